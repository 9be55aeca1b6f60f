"""The spellings of a day, a week or a month in one cell. What a cell leaves open, its column settles."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal, NamedTuple

from kermack.tables.cells.words import fold, unaccented


class Spelling(NamedTuple):
    """A date's numbers, before they are checked against the calendar.

    day            the year, month and day
    either         the year, then day and month in the order written; `mark` stands between them
    week           the year, the week and the ISO weekday or 0; `mark` is the word for week
    month          the year and month
    week_or_month  the year and a number, as in 2020-03
    serial, unix   no year, and the days since the spreadsheets' or Unix's day zero
    """

    form: Literal["day", "either", "week", "month", "week_or_month", "serial", "unix"]
    year: int
    first: int
    second: int = 0
    mark: str = ""


# The length of each unit of time.
DAYS = {
    "second": 1 / 86400,
    "minute": 1 / 1440,
    "hour": 1 / 24,
    "day": 1.0,
    "week": 7.0,
    "month": 365.25 / 12,
    "year": 365.25,
}

# English, French, German, Spanish, Italian, Portuguese, Dutch and Scandinavian, without accents.
_MONTH_NAMES = (
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz maerz mrz marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro desember",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}

_CLOCK = re.compile(
    r"(?:t|,? |,? at |:)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?"
    r" ?(?:[ap]\.?m\.?)? ?(?:[a-z]{1,4})? ?(?:[+-]\d\d(?::?\d\d)?)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4}) ?[-/. 年] ?(\d\d?) ?[-/. 月] ?(\d\d?)[.日z]?")
_COMPACT = re.compile(r"(1[6-9]\d\d|2[01]\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:t\d{4,6}z?)?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?")
_WEEK_WORD = r"(w|wk|week|kw|cw|ew|s|se|uge|v)"
_YEAR_WEEK = re.compile(rf"(\d{{4}})[-/_, ]*{_WEEK_WORD}[-. ]*(\d\d?)(?:-([1-7]))?")
_WEEK_YEAR = re.compile(rf"{_WEEK_WORD}[-. ]*(\d\d?)(?:[-/_, ]+| of )(\d{{4}})")
_YEAR_MONTH = re.compile(r"(\d{4})[- ]?[m年](\d\d?)月?")
_YEAR_NUMBER = re.compile(r"(?P<year>\d{4})[-/_ ](?P<number>\d\d?)")
_NUMBER_YEAR = re.compile(r"(?P<number>\d\d?)[-/](?P<year>\d{4})")
_WEEKDAY = re.compile(
    r"(week end(ing|ed)|w/e|(mon|tue|wed|thu|fri|sat|sun|lun|mar|mer|mie|jeu|jue|gio|ven|vie|sam|sab|dim|dom"
    r"|die|mit|don|fre|son)[a-z]{0,7}|mo|di|mi|do|fr|sa|so)[.,]* "
)
_FILLERS = frozenset({"st", "nd", "rd", "th", "er", "of", "de", "del", "den", "the"})


def spell(cell: str) -> Spelling | None:
    """How a cell spells a date, or None if it does not. A time of day is left out."""
    if not 5 <= len(cell) <= 60:
        return None
    text = unaccented(fold(cell))
    return _spell(_CLOCK.sub("", text) if ":" in text else text)


@lru_cache(maxsize=4096)
def _spell(text: str) -> Spelling | None:
    if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        return Spelling("day", int(match[1]), int(match[2]), int(match[3]))
    if match := _YEAR_LAST.fullmatch(text):
        return Spelling("either", int(match[4]), int(match[1]), int(match[3]), match[2])
    if match := _YEAR_WEEK.fullmatch(text):
        return Spelling("week", int(match[1]), int(match[3]), int(match[4] or 0), match[2])
    if match := _WEEK_YEAR.fullmatch(text):
        return Spelling("week", int(match[3]), int(match[2]), 0, match[1])
    if match := _YEAR_MONTH.fullmatch(text):
        return Spelling("month", int(match[1]), int(match[2]))
    if match := _YEAR_NUMBER.fullmatch(text) or _NUMBER_YEAR.fullmatch(text):
        return Spelling("week_or_month", int(match["year"]), int(match["number"]))
    lead = _WEEKDAY.match(text)
    return _with_month_name(text) or (_spell(text[lead.end() :]) if lead else None)


def are_seasons(cells: Iterable[str]) -> bool:
    """Whether cells are like 2019-20 and 2020/21, which name winters and not weeks or months."""
    return all(s and s.form == "week_or_month" and s.first == (s.year + 1) % 100 for s in map(spell, cells))


def month_named(word: str) -> int | None:
    return _MONTHS.get(unaccented(fold(word)).rstrip("."))


def _with_month_name(text: str) -> Spelling | None:
    words = [word for word in re.findall(r"[a-z]+|\d+|[^-/., ']", text) if word not in _FILLERS]
    months = [_MONTHS[word] for word in words if word in _MONTHS]
    numbers = [word for word in words if word.isdecimal()]
    if len(months) != 1 or len(numbers) != len(words) - 1:
        return None
    match [len(number) for number in numbers]:
        case [4]:
            return Spelling("month", int(numbers[0]), months[0])
        case [4, 1 | 2]:
            return Spelling("day", int(numbers[0]), months[0], int(numbers[1]))
        case [1 | 2, 2 | 4]:
            return Spelling("day", int(numbers[1]), months[0], int(numbers[0]))
    return None


def looks_like_mangled_range(cell: str) -> bool:
    """Whether a cell is what a spreadsheet makes of 5-9 or 10-14: 09-May, Oct-14, or a whole date."""
    words = re.findall(r"[^\W\d]+|\d+", cell)
    named = len(words) == 2 and any(map(month_named, words)) and any(map(str.isdecimal, words))
    return named or spell(cell) is not None

"""What a column's name says about the times in it, in the languages that agencies publish in."""

from __future__ import annotations

from kermack.tables.cells.words import name_words

_UNITS = {
    "week": ("week", "woche", "semaine", "semana", "settimana", "vecka", "uge", "uke", "wk", "kw", "isoyw"),
    "month": ("month", "monat", "mois", "mes", "mese", "maand"),
    "day": ("day", "tag", "jour", "dia", "giorno", "dag"),
    "year": ("year", "jahr", "annee", "ano", "anno", "jaar", "yr"),
    "date": ("date", "datum", "data", "fecha", "dato", "timestamp", "datetime"),
    "time": ("time", "t", "step", "zeit", "temps", "tiempo", "tempo", "tijd"),
}
_QUALIFIERS = frozenset(
    {"iso", "mmwr", "cdc", "epi", "epidemiological", "epidemiologica", "calendar", "report", "reporting"}
    | {"number", "num", "no", "nr", "of", "the", "in", "de", "current"}
)
_STARTS = ("start", "begin", "commenc", "debut", "inicio")
_ISO_WORDS = ("iso", "woche", "kw", "semaine", "settimana", "vecka", "uge", "uke")
_MMWR_WORDS = ("mmwr", "cdc", "epiweek", "epidemiologica")


def mentions(name: str, unit: str) -> bool:
    """Whether a unit is anywhere in a name, as "week" is in "Meldewoche" and in "week_ending"."""
    return any(_is_unit(word, unit) for word in name_words(name))


def unit_named(name: str) -> str | None:
    """The unit that a name is: "week" for "MMWR week" and "week of year", but not "cases per week"."""
    words = [word for word in name_words(name) if word not in _QUALIFIERS]
    units = [next((unit for unit in _UNITS if _is_unit(word, unit)), None) for word in words]
    if not units or units[0] is None:
        return None
    if None in units and not {"since", "after", "from", "elapsed"}.intersection(words):
        return None
    return "week" if "week" in units and "day" not in units else units[0]


def names_a_time(name: str) -> bool:
    return unit_named(name) is not None or mentions(name, "date")


def names_a_start(name: str) -> bool:
    return any(start in "".join(name_words(name)) for start in _STARTS)


def names_a_week_start(name: str) -> bool:
    """As "ISO_WEEKSTARTDATE" and "Wochenbeginn" do."""
    letters = "".join(name_words(name))
    return names_a_start(name) and any(word in letters for word in _UNITS["week"] if len(word) > 3)


def names_an_end(name: str) -> bool:
    return any(word.startswith(("end", "weekend")) or word == "fin" for word in name_words(name))


def week_system_named(name: str) -> str | None:
    words = name_words(name)
    for system, marks in (("iso", _ISO_WORDS), ("mmwr", _MMWR_WORDS)):
        if any(word.startswith(marks) or word.endswith(marks) for word in words):
            return system
    return None


def _is_unit(word: str, unit: str) -> bool:
    # A short word must stand alone; a longer one may end a compound, as in "epiweek".
    return word != "update" and any(
        word in (known, known + "s") or (len(known) > 3 and word.endswith(known)) for known in _UNITS[unit]
    )

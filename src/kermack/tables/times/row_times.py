"""The time of each row: a number, or a date as days since 1970."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from kermack.errors import KermackError, warn
from kermack.tables.cells.words import clean, option, quote
from kermack.tables.series.column_numbers import Floats, read_numbers
from kermack.tables.series.header import TableLayout
from kermack.tables.series.read_options import Options
from kermack.tables.series.scan import Column, Table
from kermack.tables.times.calendars import EPOCH, Calendar
from kermack.tables.times.dates import Spelling, spell
from kermack.tables.times.time_columns import TimeSource, part_number, spell_number, spell_under, without_unit
from kermack.tables.times.time_names import mentions, names_a_week_start, unit_named


@dataclass(frozen=True)
class Times:
    column: Column
    values: Floats
    """NaN where a row's cell is not a time."""
    form: str
    dated: bool = True
    period: str | None = None
    """"week" or "month", where that is what each cell names."""


def read_times(table: Table, source: TimeSource, options: Options) -> Times:
    if source.kind == "numbers":
        return _numeric_times(table, source.places[0], options)
    if source.kind == "parts":
        column, spellings = _joined(table, source)
        name, others = table.layout.names[source.places[-1]], []
    else:
        column = table.column(source.places[0])
        name = column.name
        spellings = [spell_under(name, cell) or spell_number(cell) for cell in column.cells]
        others = sorted(set(map(clean, table.everywhere[source.places[0]])) - set(column.cells))

    def locate(spelling: Spelling) -> str:
        if spelling not in spellings:
            cell = next(cell for cell in others if spell(cell) == spelling)
            return f"{table.layout.cells.path}: {quote(cell)} in column {quote(column.name)}"
        row = int(np.argmax(column.codes == spellings.index(spelling)))
        return f"{table.place(row)}: {quote(column.cell(row))} in column {quote(column.name)}"

    times = _dates(column, name, spellings, map(spell, others), options, locate)
    return _moved_to_week_ends(times, table) if names_a_week_start(name) else times


def read_header_times(layout: TableLayout, options: Options) -> Times:
    """The times of a table with a column for each."""
    names = [layout.names[place] for place in layout.dated]
    spellings = [spell(name) for name in names]

    def locate(spelling: Spelling) -> str:
        name = names[spellings.index(spelling)]
        return f"{layout.cells.path}:{layout.header_line}: {quote(name)} in the header"

    return _dates(Column("header", names, np.arange(len(names))), "header", spellings, (), options, locate)


def _dates(
    column: Column,
    name: str,
    spellings: list[Spelling | None],
    others: Iterable[Spelling | None],
    options: Options,
    locate: Callable[[Spelling], str],
) -> Times:
    met = dict.fromkeys(filter(None, spellings))
    calendar = Calendar(name, {*met, *filter(None, others)}, options, locate)
    days: dict[Spelling | None, float] = {each: (calendar.date(each) - EPOCH).days for each in met}
    values = np.array([days.get(each, np.nan) for each in spellings], float)[column.codes]
    periods = set(map(calendar.period, met))
    if len(periods) > 1:
        odd = next(each for each in met if calendar.period(each) != calendar.period(next(iter(met))))
        raise KermackError(
            f"{locate(odd)} is unlike those above it: days, weeks and months are mixed. Keep one."
        )
    return Times(column, values, "; ".join(sorted(calendar.forms)), period=next(iter(periods), None))


def _joined(table: Table, source: TimeSource) -> tuple[Column, list[Spelling | None]]:
    """The columns of a date in parts as one, with the spelling of each distinct cell."""
    parts = [table.column(place) for place in source.places]
    codes = np.zeros(len(table.lines), np.int64)
    for part in parts:
        codes = pd.factorize(codes * len(part.cells) + part.codes)[0]
    examples = [[part.cell(row) for part in parts] for row in np.unique(codes, return_index=True)[1]]
    spellings: list[Spelling | None] = []
    for cells in examples:
        numbers = [n for n in map(part_number, cells, source.units) if n is not None]
        if len(numbers) < len(parts):
            spellings.append(None)
        elif source.units[-1] == "day":
            spellings.append(Spelling("day", numbers[0], numbers[1], numbers[2]))
        else:
            spellings.append(
                Spelling("week" if "week" in source.units else "month", numbers[0], numbers[1], mark="parts")
            )
    name = " and ".join(part.name for part in parts)
    return Column(name, [" ".join(cells).strip() for cells in examples], codes), spellings


def _moved_to_week_ends(times: Times, table: Table) -> Times:
    days = times.values[~np.isnan(times.values)]
    if times.period or len(np.unique(days % 7)) != 1:
        return times
    warn(
        f"{table.layout.cells.path}: column {quote(times.column.name)} gives the first day of each week. "
        "A week is dated by its last day, so 6 days were added. Rename the column to keep its dates."
    )
    form = f"{times.form}; weeks, moved to their last day"
    return replace(times, values=times.values + 6, form=form, period="week")


def _numeric_times(table: Table, place: int, options: Options) -> Times:
    column = table.column(place)
    values = read_numbers(replace(column, cells=list(map(without_unit, column.cells))), table, options)[0]
    known = np.flatnonzero(~np.isnan(values))
    if unit_named(column.name) == "week" and len(known) and 52 <= values[known].max() <= 53:
        steps = np.diff(values[known])
        # One run of weeks that passes New Year, as in 51, 52, 1, 2.
        wraps = np.flatnonzero(np.abs(steps) >= 51)
        if len(wraps) and len(np.unique(values[known])) == len(known) and np.median(np.abs(steps)) == 1:
            raise KermackError(
                f"{table.place(known[wraps[0] + 1])}: the weeks in {quote(column.name)} start again at "
                'New Year, but no column gives the year. Add a column "year", or number the weeks on.'
            )
    if mentions(column.name, "date") and not options.time:
        warn(
            f"{table.layout.cells.path}: column {quote(column.name)} holds numbers and not dates, so they "
            f"were taken for model times. Confirm it with {option('time', column.name)}."
        )
    return Times(column, values, "numbers", dated=False)

"""The numbers in a column of data."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from kermack.errors import KermackError
from kermack.tables.cells.numbers import (
    decimal_by_custom,
    decimal_shown,
    has_two_readings,
    is_number,
    parse_number,
)
from kermack.tables.cells.words import option, quote
from kermack.tables.series.read_options import Options
from kermack.tables.series.scan import Column, Table

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


def read_numbers(column: Column, table: Table, options: Options) -> tuple[Floats, Mask]:
    """Each row's number or NaN, and which rows hold text that is neither a number nor a missing mark."""
    decimal = _decimal(column, table, options)
    numbers = np.array([parse_number(cell, decimal) for cell in column.cells], float)
    text = np.zeros(len(numbers), bool)
    for code in np.flatnonzero(np.isnan(numbers)):
        text[code] = not options.is_missing(column.cells[code])
    # A mark for a missing value may itself be a number, such as -99.
    marks = [mark for mark in (parse_number(mark, ".") for mark in options.missing) if mark is not None]
    numbers[np.isin(numbers, marks)] = np.nan
    return numbers[column.codes], text[column.codes]


def not_a_number(place: str, name: str, cell: str, options: Options) -> KermackError:
    start = f"{place}: {quote(cell)} in column {quote(name)}"
    if is_number(cell):
        marks = f"{option('decimal', '.')} or {option('decimal', ',')}"
        other = "the one given" if options.decimal else "the other numbers"
        return KermackError(f"{start} differs in its decimal mark from {other}. Mend it, or check {marks}.")
    if cell.startswith("="):
        return KermackError(
            f"{start} is a formula with no value. Open the file in a spreadsheet, and save it."
        )
    return KermackError(
        f"{start} is not a number. Mend it, or if it marks a missing value, give {option('missing', cell)}."
        + ("" if options.columns else f" To read other columns only, give {option('columns', 'NAME')}.")
    )


def _decimal(column: Column, table: Table, options: Options) -> str:
    cells = table.layout.cells
    if decimal := options.decimal or decimal_shown(column.cells):
        return decimal
    if not any(map(has_two_readings, column.cells)):
        return "."
    row = np.argmax(column.rows_where(map(has_two_readings, column.cells))) % len(table.lines)
    place = f"{table.place(row)}, column {quote(column.name)}"
    mend = f"Name the decimal mark with {option('decimal', '.')} or {option('decimal', ',')}."
    shown = decimal_shown(column.sample)
    return shown or decimal_by_custom(
        [*column.cells, *column.sample], cells.decimal, cells.separator, place, mend
    )

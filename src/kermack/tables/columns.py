"""The files of a model that have a row for each record: labels, a column by group, and a long-form matrix."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from kermack.errors import KermackError, did_you_mean, warn
from kermack.tables.cells.numbers import MISSING, is_number
from kermack.tables.cells.rows_of_cells import Row, open_cells, span
from kermack.tables.cells.text import FilePath
from kermack.tables.cells.words import find_name, fold, is_comment, is_note, listing, plural, quote
from kermack.tables.grids import Floats, Grid, is_counter, label_finder, places_of, unknown_label

_RULE = re.compile(r"-+|```\w*")
_FOOTNOTE = re.compile(r"[*†‡]|(source|note)s?:", re.IGNORECASE)


def read_labels(path: FilePath, column: str | None, sheet: str | None = None) -> list[str]:
    """A column's cells as they are written, in the file's order."""
    grid, place = read_named(path, column, sheet)
    lines: dict[str, int] = {}
    for line, row in grid.rows:
        label = row[place]
        if fold(label or row[0]) == "total" and line == grid.rows[-1][0] and lines:
            warn(f"{path}:{line}: the row of totals was not made a group. Remove it, or rename it.")
        elif not label:
            raise KermackError(f"{path}:{line}: column {place + 1} is blank. Give each row a label.")
        elif lines.setdefault(label, line) != line:
            raise KermackError(
                f"{path}:{line}: the label {quote(label)} is also on line {lines[label]}. "
                "Name a column that differs in every row, or keep one row for each group."
            )
    return list(lines)


def read_column(path: FilePath, labels: Sequence[str], column: str, sheet: str | None = None) -> Floats:
    """A value for each label. Rows are matched by the column that holds the most of the labels."""
    grid, place = read_named(path, column, sheet)
    find, columns = label_finder(labels), list(zip(*(row for _, row in grid.rows), strict=True))
    # Its own column is a last resort: numbered groups may turn up among any numbers.
    scores = {k: len(set(map(find, cells)) - {None}) for k, cells in enumerate(columns) if k != place}
    if not any(scores.values()):
        scores = {place: len(labels) * (set(map(find, columns[place])) >= set(labels))}
    best = max(scores.values())
    if not best:
        raise KermackError(f"{path} has no column with the groups {listing(labels, 6)}. Add one.")
    # Row numbers under no name give way to real labels.
    key, *rivals = sorted((k for k in scores if scores[k] == best), key=lambda k: not grid.names[k])
    for rival in rivals:
        if (
            best == len(labels)
            and grid.names[rival]
            and [*map(find, columns[rival])] != [*map(find, columns[key])]
        ):
            raise KermackError(
                f"{path}: the columns {quote(grid.names[key])} and {quote(grid.names[rival])} both hold the "
                "groups, in different rows. Keep one of them."
            )
    rows = [(line, row) for line, row in grid.rows if find(row[key]) is not None]
    order = places_of(path, [(line, row[key]) for line, row in rows], labels)
    if extra := [cell for cell in columns[key] if find(cell) is None and fold(cell) != "total"]:
        warn(
            f"{path}: {plural(len(extra), 'row')} of no group in the model went unused: {listing(extra, 6)}. "
            "Add the groups, or remove the rows."
        )
    return grid.column(rows, place, signed=True)[order]


def read_named(path: FilePath, column: str | None, sheet: str | None) -> tuple[Grid, int]:
    """The table under the header that has the column, and that column's place."""
    rows, separator, width = _records(path, sheet)
    # A title is narrower than the table. R leaves out the name of the first column.
    wide = [k for k, (_, row) in enumerate(rows[:300]) if len(row) >= min(width, 2)] or [0]
    start = next((k for k in wide if column and find_name(column, rows[k][1])), None)
    if column is None or start is None:
        line, names = next((rows[k] for k in wide if len(rows[k][1]) >= width), rows[0])
        fault = f"there is no column {quote(column)}.{did_you_mean(column, names)}" if column else ""
        fault = fault or f"name the column of labels, as in column = {quote(names[0])}."
        raise KermackError(f"{path}:{line}: {fault} The first row has {listing(names, 30)}.")
    line, names = rows[start]
    rows = [(number, row) for number, row in rows[start + 1 :] if row != names]
    if not rows:
        raise KermackError(f"{path} has no rows under its header. Add them.")
    if all(len(row) == len(names) + 1 for _, row in rows) and is_counter([row[0] for _, row in rows]):
        names = ["", *names]
    place, *others = find_name(column, names)
    if others:
        raise KermackError(f"{path}:{line}: several columns are named {quote(column)}. Rename all but one.")
    return Grid.padded(path, separator, (line, names), rows, len(names)), place


def pairs_in(path: FilePath, labels: Sequence[str], sheet: str | None = None) -> list[tuple[str, str]]:
    """The two groups of each row that is fit for a long-form matrix."""
    find = label_finder(labels)
    found = ((find(row[0]), find(row[1])) for _, row in _links(path, sheet)[0] if len(row) == 3)
    return [(first, second) for first, second in found if first and second]


def read_links(path: FilePath, labels: Sequence[str], sheet: str | None = None) -> Floats:
    """A matrix from three columns: the row's group, the column's group and the value. The rest is 0."""
    rows, separator = _links(path, sheet)
    find, places = label_finder(labels), {label: place for place, label in enumerate(labels)}
    start = next((k for k, (_, row) in enumerate(rows) if len(row) > 2 or all(map(find, row))), 0)
    line, top = rows[start]
    # A row of groups with no number is an entry at fault, unless it ends in a word. pandas writes 0, 1, 2.
    grouped, worded = any(map(find, top[:2])), top[-1].isidentifier() and fold(top[-1]) not in MISSING
    if (
        len(top) > 2
        and len(rows) > start + 1
        and (not grouped or worded or (top == [*"012"] and not find("0")))
    ):
        start += 1
        if grouped or is_number(top[2]):
            warn(f"{path}:{line}: this row was read as the header. Name its columns from, to, value.")
    elif top == [*"012"]:
        warn(f"{path}:{line}: this row was read as an entry. Add a header, or name it from, to, value.")
    grid = Grid.padded(path, separator, None, rows[start:], 3)
    lines: dict[tuple[int, ...], int] = {}
    for line, row in grid.rows:
        for cell in (cell for cell in row[:2] if find(cell) is None):
            raise KermackError(f"{path}:{line}: {unknown_label(cell, labels)}")
        pair = tuple(places[find(cell) or ""] for cell in row[:2])
        if lines.setdefault(pair, line) != line:
            raise KermackError(
                f"{path}:{line}: the pair {listing(row[:2])} is also on line {lines[pair]}. "
                "Keep one, or add them up."
            )
    matrix = np.zeros((len(labels), len(labels)))
    matrix[tuple(np.array(list(lines)).T)] = grid.column(grid.rows, 2)
    return matrix


def _links(path: FilePath, sheet: str | None) -> tuple[list[Row], str | None]:
    """The rows, without the row numbers of pandas and R."""
    rows, separator, width = _records(path, sheet)
    if width == 4 and is_counter([row[0] for _, row in rows if len(row) == 4 and row[0]]):
        rows = [(line, row[1:] if len(row) == 4 else row) for line, row in rows]
    return rows, separator


def _records(path: FilePath, sheet: str | None) -> tuple[list[Row], str | None, int]:
    """The rows without margin, comments and footnotes; the separator; and the usual length of a row."""
    with open_cells(path, sheet=sheet, options=False) as cells:
        rows = [(line, row[: span(row)]) for line, row in cells.filled_rows()]
    rows = [(line, row) for line, row in rows if not (is_comment(row[0]) or _RULE.fullmatch("".join(row)))]
    if not rows:
        raise KermackError(f"{path} is empty. It should be a table, as CSV or in a workbook.")
    margin = min(next(place for place, cell in enumerate(row) if cell) for _, row in rows)
    rows = [(line, row[margin:]) for line, row in rows]
    width = max(Counter(len(row) for _, row in rows).items(), key=lambda seen: seen[::-1])[0]
    while len(rows) > 1 and _is_footnote(rows[-1][1], width):
        rows.pop()
    return rows, cells.separator, width


def _is_footnote(row: list[str], width: int) -> bool:
    prose = len(row) == 1 < width and (is_note(row[0]) or row[0].count(" ") > 2)
    return prose or (len(row) < max(width, 2) and _FOOTNOTE.match(row[0]) is not None)

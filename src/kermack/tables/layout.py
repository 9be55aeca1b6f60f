"""Where a table's header stands among titles and notes, and whether it has a column for each time."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from kermack.errors import KermackError, did_you_mean
from kermack.tables.cells import SEPARATORS, Cells, Row, is_value, span
from kermack.tables.dates import spell
from kermack.tables.numbers import is_number
from kermack.tables.options import Options
from kermack.tables.time_names import names_a_time
from kermack.tables.words import find_name, listing, quote

# So many rows of values under a row show that it is the header, and not one of the details above it.
_CONVINCING_RUN = 5


@dataclass(frozen=True)
class Layout:
    cells: Cells
    names: list[str]
    header_line: int | None
    sample: list[Row]
    """The first rows of values, each as long as `names`."""
    dated: list[int]
    """The columns whose names are times; empty unless there is a column for each."""

    def find(self, name: str) -> int:
        places = find_name(name, self.names)
        place = f"{self.cells.path}:{self.header_line}" if self.header_line else f"{self.cells.path}"
        if len(places) > 1:
            raise KermackError(
                f"{place}: columns {places[0] + 1} and {places[1] + 1} are both named {quote(name)}. Rename one."
            )
        if not places:
            names = [self.names[column] for column in self.undated]
            raise KermackError(
                f"{place}: there is no column {quote(name)}.{did_you_mean(name, names)} "
                f"{'The columns are' if self.header_line else 'No header was found, so the columns are'} "
                f"{listing(names, 30) or 'all dates'}."
            )
        return places[0]

    @property
    def undated(self) -> list[int]:
        return sorted(set(range(len(self.names))).difference(self.dated))

    def sampled(self, column: int, options: Options) -> list[str]:
        return [row[column] for _, row in self.sample if not options.is_missing(row[column])]


def find_layout(cells: Cells, options: Options) -> Layout:
    rows = cells.head
    kinds = [[_kind(cell, options) for cell in row] for _, row in rows]
    spans = Counter(span(row) for (_, row), kind in zip(rows, kinds, strict=True) if _holds_values(kind))
    if not spans:
        raise _no_values(cells)
    width = max(spans, key=lambda length: (spans[length], length))
    valued = [
        _holds_values(kind) and not row[0].startswith("#") for (_, row), kind in zip(rows, kinds, strict=True)
    ]
    header, first = _find_header(rows, kinds, valued, width, options)
    if header is None:
        line, names = None, [""] * max(width, len(rows[first][1]))
    else:
        line, names = rows[header]
        names = [names[0].lstrip("# "), *names[1:]] if names[0].startswith("# ") else names
    dated = [] if header is None else _dated_columns(kinds[header], kinds[first])
    sample = [(line, (row + [""] * len(names))[: len(names)]) for line, row in rows[first:]]
    return Layout(cells, [name or f"column {k}" for k, name in enumerate(names, 1)], line, sample, dated)


def _kind(cell: str, options: Options) -> str:
    if options.is_missing(cell):
        return "missing" if cell else ""
    return "date" if spell(cell) else "number" if is_number(cell) else "text"


def _holds_values(kinds: list[str]) -> bool:
    return "number" in kinds or "date" in kinds


def _dated_columns(above: list[str], below: list[str]) -> list[int]:
    dated = [column for column, kind in enumerate(above) if kind == "date"]
    under = [below[column] for column in dated if column < len(below)]
    values = under.count("number") + under.count("missing") + under.count("")
    return dated if len(dated) > 1 and values > len(under) / 2 else []


def _find_header(
    rows: list[Row], kinds: list[list[str]], valued: list[bool], width: int, options: Options
) -> tuple[int | None, int]:
    """The places in `rows` of the header, if there is one, and of the first row of values."""
    filled = [sum(map(bool, row)) for _, row in rows]
    wide_enough = [
        span(row) * 2 >= width and count >= min(2, width)
        for (_, row), count in zip(rows, filled, strict=True)
    ]
    candidates = {}
    for above in range(len(rows) - 1):
        # Lines such as "Region A" may stand between the header and its values.
        below = next(
            (k for k in range(above + 1, min(above + 5, len(rows))) if valued[k] or wide_enough[k]), None
        )
        if below is None or not valued[below] or not wide_enough[above]:
            continue
        pairs = list(zip(kinds[above], kinds[below], strict=False))
        heads = ("text", "number") in pairs or ("text", "date") in pairs
        continues = ("date", "date") in pairs or (
            valued[above]
            and above > 0
            and valued[above - 1]
            and kinds[above - 1][0] == kinds[above][0] != "text"
        )
        if _dated_columns(kinds[above], kinds[below]) or (heads and not continues):
            run = valued[below : below + _CONVINCING_RUN]
            candidates[above] = (sum(run) if all(run) else run.index(False), below)
            if len(candidates) > 20:
                break
    if not candidates:
        return None, next((k for k, enough in enumerate(wide_enough) if enough and valued[k]), 0)

    def merit(row: int) -> tuple[int, bool]:
        names = rows[row][1]
        asked = sum(
            bool(find_name(name, names)) for name in [*options.columns, *options.time, *options.where]
        )
        return asked, any(map(names_a_time, names))

    def is_detail(row: int) -> bool:
        """Whether a row is like "Source, ONS" above "Updated, 2024-01-31", with the real header to come."""
        run, below = candidates[row]
        if valued[row] and _dated_columns(kinds[row], kinds[below]):
            return False
        later = [other for other in candidates if other >= below + run and rows[other][1] != rows[row][1]]
        unlike_a_series = all(kinds[k][0] == "text" and filled[k] <= 3 for k in range(below, below + run))
        return bool(later) and unlike_a_series and not any(merit(row))

    header = next(row for row in candidates if not is_detail(row))
    first = candidates[header][1]
    if valued[header]:
        return header, first
    # Of a stack of rows of text, the others are groups above the names, or units below them.
    stack = [header]
    while stack[-1] > 0 and len(stack) < 4 and wide_enough[stack[-1] - 1] and not valued[stack[-1] - 1]:
        stack.append(stack[-1] - 1)
    full = [row for row in stack if row == header or filled[row] >= filled[header]]
    return max(
        full,
        key=lambda row: (
            merit(row)[0],
            not rows[row][1][0].startswith(("#", "(", "[")),
            filled[row],
            merit(row)[1],
        ),
    ), first


def _no_values(cells: Cells) -> KermackError:
    line, row = cells.head[-1]
    if len(cells.head) == 1 and not any(map(is_value, row)):
        return KermackError(f"{cells.path} has no rows of data, only the header on line {line}.")
    return KermackError(
        f"{cells.path} has no numbers or dates in its first {len(cells.head)} rows; line {line} begins "
        f"{quote(row[0])}. A table has its cells separated by {', '.join(SEPARATORS.values())}, and dates "
        "written like 2024-01-31."
    )

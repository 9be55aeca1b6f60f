"""From the rows of a file to one row for each time: sorting, adding, counting and differencing."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from kermack.errors import KermackError, warn
from kermack.tables.cells.numbers import MISSING
from kermack.tables.cells.rows_of_cells import is_value
from kermack.tables.cells.text import FilePath
from kermack.tables.cells.words import fold, listing, option, plural, quote
from kermack.tables.series.column_numbers import Floats
from kermack.tables.series.header import TableLayout
from kermack.tables.series.read_options import Options
from kermack.tables.series.scan import Integers
from kermack.tables.times.interval import Interval, steps_between
from kermack.tables.times.row_times import Times

_MOST_COUNTED_TIMES = 1_000_000


@dataclass(frozen=True)
class Records:
    """Values with their times, in the file's order and perhaps several to a time."""

    times: Floats
    lines: Integers
    values: dict[str, Floats]


def one_row_a_time(records: Records, times: Times, layout: TableLayout, options: Options) -> pd.DataFrame:
    codes, distinct = pd.factorize(records.times, sort=True)
    index = _index(distinct, times)
    sizes = np.bincount(codes)
    if sizes.max() > 1 and not options.combine:
        shared = codes[np.argmax(sizes[codes] > 1)]
        raise _several_rows(layout, records.lines[codes == shared], label(index[shared]), options)
    # A NaN among the parts makes the sum NaN: a total with a part missing is not known.
    sums = {name: np.bincount(codes, values) for name, values in records.values.items()}
    if sizes.min() < sizes.max():
        fewest = int(np.argmin(sizes))
        warn(
            f"{layout.cells.path}: the sums are of unequal numbers of rows, from {sizes[fewest]} for "
            f"{label(index[fewest])} to {sizes.max()}. An absent row adds nothing."
        )
    if sizes.max() > 1:
        for name, values in records.values.items():
            if _warn_of_totals(name, values, codes, records, layout):
                break
    return pd.DataFrame(sums, index)


def counted(records: Records, times: Times, name: str, path: FilePath) -> pd.DataFrame:
    """The number of rows at each time from the first to the last, with 0 where there are none."""
    first, last = records.times.min(), records.times.max()
    if (records.times % 1).any() or last - first > _MOST_COUNTED_TIMES:
        raise KermackError(
            f"{path}: {option('count', True)} needs dates, or whole times at most "
            f"{_MOST_COUNTED_TIMES:,} apart, in column {quote(times.column.name)}."
        )
    counts = np.bincount((records.times - first).astype(np.int64))
    index = _index(first + np.arange(len(counts)), times)
    frame = pd.DataFrame({name: counts.astype(float)}, index)
    if isinstance(index, pd.DatetimeIndex) and times.period:
        return frame[index.is_month_end] if times.period == "month" else frame.iloc[::7]
    return frame


def new_counts(frame: pd.DataFrame, interval: Interval | None, path: FilePath) -> pd.DataFrame:
    """The rise of running totals since the row before; NaN in the first row and after a gap."""
    rises = frame.diff()
    for name in frame.columns:
        known = frame[name].dropna()
        falls = np.flatnonzero(np.diff(known.to_numpy()) < 0)
        if len(falls):
            before, after = known.iloc[falls[0]], known.iloc[falls[0] + 1]
            warn(
                f"{path}: the running total {quote(name)} falls {plural(len(falls), 'time')}, first on "
                f"{label(known.index[falls[0] + 1])} from {before:.15g} to {after:.15g}. A fall is kept as a "
                f"negative count. If these are not running totals, leave out {option('cumulative', True)}."
            )
    if interval is not None:
        rises.iloc[np.flatnonzero(steps_between(frame.index, interval) > 1) + 1] = np.nan
    elif len(frame) > 1:
        warn(
            f"{path}: the times are irregular, so each new count covers a different span. To fit such data, "
            f"leave out {option('cumulative', True)} and observe total(flow)."
        )
    return rises


def label(time: object) -> str:
    return time.date().isoformat() if isinstance(time, pd.Timestamp) else f"time {time:.15g}"


def _index(values: Floats, times: Times) -> pd.Index[Any]:
    if times.dated:
        return pd.DatetimeIndex(values.astype("datetime64[D]").astype("datetime64[us]"), name="date")
    whole = not (values % 1).any() and np.abs(values).max() < 2**53
    return pd.Index(values.astype(np.int64) if whole else values, name="time")


def _several_rows(layout: TableLayout, lines: Integers, time: str, options: Options) -> KermackError:
    """Name what tells the rows apart, for which they are read again."""
    shown = [int(line) for line in np.unique(lines)[:50]]
    if len(shown) == 1:
        return KermackError(
            f"{layout.cells.path}:{layout.header_line}: several columns are for {time}. Remove one, or add "
            f"them with {option('combine', 'sum')}."
        )
    above = takewhile(lambda row: row[0] <= shown[-1], layout.cells.rows())
    rows = [[cell.strip() for cell in row] + [""] * len(layout.names) for line, row in above if line in shown]
    differing = {
        layout.names[place]: cells
        for place in layout.undated
        if len(cells := list(dict.fromkeys(row[place] for row in rows))) > 1
    }
    labels = [name for name, cells in differing.items() if any(map(_is_label, cells))]
    labels = labels or [name for name in differing if options.columns and name not in options.columns]
    mends = [f"add them with {option('combine', 'sum')}"]
    if labels:
        name = min(labels, key=lambda name: "" in differing[name])
        cell = next(filter(None, differing[name]))
        mends.insert(0, f"choose among them, as in {option('where', (name, cell))}")
    mends.append(
        f"name rows as series, as in {option('columns', cell)}"
        if layout.dated and labels
        else f"if each is a case, count them with {option('count', True)}"
    )
    differences = listing(labels or differing, 5)
    how = f"They differ in {differences}" if differing else "They are the same, or differ in time only"
    return KermackError(
        f"{layout.cells.path}:{shown[1]}: several rows ({len(lines):,}) are for {time}: this, and line "
        f"{shown[0]}. {how}. Either {'; or '.join(mends)}."
    )


def _is_label(cell: str) -> bool:
    return fold(cell) not in MISSING and not is_value(cell)


def _warn_of_totals(
    name: str, values: Floats, codes: Integers, records: Records, layout: TableLayout
) -> bool:
    """Warn if one row is nearly always the total of the others: by one grouping, or by two or three."""
    values = np.nan_to_num(values)
    sums, largest = np.bincount(codes, values), np.zeros(codes.max() + 1)
    np.maximum.at(largest, codes, values)
    telling = np.flatnonzero((largest >= 10) & (np.bincount(codes) > 1))
    for times_over in (2, 4, 8):
        agrees = np.abs(sums[telling] / times_over - largest[telling]) <= 0.005 * largest[telling]
        if len(telling) > 1 and agrees.mean() >= 0.8:
            time = telling[np.argmax(agrees)]
            line = records.lines[np.argmax((codes == time) & (values == largest[time]))]
            warn(
                f"{layout.cells.path}:{line}: this row looks like a total of the others for its time, or a "
                f"repeat, so the sum of {quote(name)} may count everyone {times_over} times. "
                f"Choose the total or its parts with {option('where', ('COLUMN', 'VALUE'))}."
            )
            return True
    return False

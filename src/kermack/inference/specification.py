"""What `fit` was asked, checked and brought to one form."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from kermack.engines.request import STOCHASTIC
from kermack.errors import KermackError, did_you_mean
from kermack.experiments.arguments import positive, shown
from kermack.inference.timeline import show
from kermack.model.model import Model
from kermack.tables.interval import reporting_interval

DataSource: TypeAlias = "pd.DataFrame | pd.Series[Any] | str | os.PathLike[str]"

_TIME_NAMES = frozenset({"date", "time", "t", "day", "week", "month", "year"})


class Specification(NamedTuple):
    model: Model
    data: pd.DataFrame  # the observed columns as floats, sorted by a unique index
    observe: dict[str, str]
    estimate: dict[str, Any]  # None, a prior's text, or a pair of bounds
    likelihood: dict[str, str]  # for each column
    origin: Any
    interval: float | None
    options: dict[str, Any]  # those of simulate that were given


def specify(
    model: Model,
    data: DataSource,
    observe: Any,
    estimate: Any,
    likelihood: Any,
    origin: Any,
    interval: Any,
    options: Mapping[str, Any],
) -> Specification:
    if not isinstance(observe, Mapping) or not observe:
        raise KermackError(
            f'observe must be a dict of column to expression, such as {{"in_bed": "I"}}, '
            f"not {shown(observe)}."
        )
    for column, text in observe.items():
        if not (isinstance(column, str) and isinstance(text, str) and text.strip()):
            raise KermackError(
                f"observe gives {shown(text)} for {shown(column)}. Give a column's name and an expression, "
                'both in quotes, as in {"cases": "rho * infection"}.'
            )
    if options["method"] in STOCHASTIC:
        raise KermackError(
            f'A fit cannot use the stochastic method "{options["method"]}", because its likelihood needs one '
            'path for each set of values. Use "ode" or "euler"; the fitted model can '
            "then be run by any method."
        )
    table = as_table(data, list(observe))
    return Specification(
        model,
        table,
        dict(observe),
        _estimated(estimate),
        _likelihoods(likelihood, list(observe)),
        origin,
        _read_interval(data, table.index) if interval is None else positive("interval", interval),
        {name: value for name, value in options.items() if value is not None},
    )


def _read_interval(data: DataSource, index: pd.Index) -> float | None:
    """The interval that read_data found in the whole file, if too few rows are left to show it."""
    read = getattr(data, "attrs", {}).get("interval")
    if not isinstance(read, dict) or read.get("unit") == "month" or reporting_interval(index):
        return None
    return float(read["step"])


def _estimated(estimate: Any) -> dict[str, Any]:
    if isinstance(estimate, str):
        estimate = [estimate]
    names = list(estimate) if isinstance(estimate, Iterable) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise KermackError(
            'estimate must list names, as in ["beta", "gamma"], or give each its bounds or prior, as in '
            f'{{"beta": (0, 5)}}, but is {shown(estimate)}.'
        )
    if isinstance(estimate, Mapping):
        return dict(estimate)
    for name in names:
        if names.count(name) > 1:
            raise KermackError(f'estimate lists "{name}" twice. Keep one.')
    return dict.fromkeys(sorted(names) if isinstance(estimate, set | frozenset) else names)


def _likelihoods(likelihood: Any, columns: list[str]) -> dict[str, str]:
    if not isinstance(likelihood, Mapping):
        return dict.fromkeys(columns, likelihood)
    for column in likelihood:
        if column not in columns:
            raise KermackError(
                f'likelihood names the column "{column}", which is not in observe. Give one for any of '
                f"{', '.join(columns)}.{did_you_mean(str(column), columns)}"
            )
    return {column: likelihood.get(column, "negative_binomial") for column in columns}


def as_table(data: DataSource, columns: list[str] | None) -> pd.DataFrame:
    """Those columns (or all) as floats, sorted by an index of dates or numbers that has no repeats."""
    if isinstance(data, str | os.PathLike):
        from kermack.tables.read import read_data

        return read_data(data, columns)
    if isinstance(data, pd.Series):
        data = data.to_frame(columns[0] if columns and data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise KermackError(
            "data must be a pandas DataFrame, as read_data gives, or a file's path, "
            f"not {type(data).__name__}."
        )
    index, names = _index(data), list(data.columns)
    numbers = {}
    for name in columns or [name for name in names if pd.api.types.is_numeric_dtype(data[name])]:
        if names.count(name) != 1:
            raise KermackError(
                f'The data have {names.count(name) or "no"} columns named "{name}". Their columns are '
                f"{', '.join(map(str, names[:30]))}.{did_you_mean(name, map(str, names))}"
            )
        numbers[name] = _numbers(data[name], index)
    table = pd.DataFrame(numbers, index)
    return table if index.is_monotonic_increasing else table.sort_index()


def _index(data: pd.DataFrame) -> pd.Index:
    index = data.index
    if not len(index):
        raise KermackError("The data have no rows. Check the file, and any selection of rows.")
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end").normalize()
    elif index.inferred_type in ("date", "datetime"):
        index = pd.DatetimeIndex(index)
    if isinstance(index, pd.DatetimeIndex):
        index = index.tz_localize(None) if index.tz else index
    else:
        # pandas numbers the rows of a table that has no index, and those numbers are not times.
        timed = [
            name
            for name, dtype in data.dtypes.items()
            if dtype.kind == "M" or str(name).lower() in _TIME_NAMES
        ]
        if timed and index.name is None:
            raise KermackError(
                f'The data\'s times seem to be in the column "{timed[0]}", but they must be the index. '
                f'Use data.set_index("{timed[0]}"), or read the file with read_data.'
            )
        if index.dtype.kind not in "iuf" or np.isinf(index.to_numpy(float)).any():
            raise KermackError(
                f"The data's index must hold dates or finite numbers, but starts with {shown(index[0])}. "
                "Read the file with read_data, or convert the index with pandas.to_datetime."
            )
    if index.hasnans:
        raise KermackError("A row of the data has no date or time. Give it one, or drop the row.")
    if not index.is_unique:
        raise KermackError(
            f"The data have several rows for {show(index[index.duplicated()][0])}. Keep one series, with "
            'read_data\'s where, or add them up with combine="sum".'
        )
    return index.rename("date" if isinstance(index, pd.DatetimeIndex) else "time")


def _numbers(column: pd.Series[Any], index: pd.Index) -> np.ndarray[Any, Any]:
    numeric = column if column.dtype.kind in "iufb" else pd.to_numeric(column.astype(object), errors="coerce")
    numbers = numeric.to_numpy(float, na_value=np.nan)
    for row in np.flatnonzero(~np.isfinite(numbers)).tolist():
        if not pd.isna(column.iloc[row]):
            raise KermackError(
                f'The column "{column.name}" holds {shown(column.iloc[row])} at {show(index[row])}, which is '
                "not a finite number. Correct it, or make it NaN if it is missing."
            )
    return numbers

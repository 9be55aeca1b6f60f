"""How often a series is reported."""

from __future__ import annotations

from typing import Any, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import NDArray


class Interval(TypedDict):
    step: float
    unit: str | None
    """"day", "month", or None for numeric times."""


def reporting_interval(index: pd.Index[Any]) -> Interval | None:
    """The step of a sorted index that is regular but for gaps, or None."""
    if len(index) < 2:
        return None
    if not isinstance(index, pd.DatetimeIndex):
        step = _regular_step(_gaps(index, None))
        return None if step is None else {"step": step, "unit": None}
    if index.is_month_end.all() or (len(set(index.day)) == 1 and len(index) > 2):
        months = _regular_step(_gaps(index, "month"))
        if months is not None:
            return {"step": int(months), "unit": "month"}
    steps = _gaps(index, "day")
    days = 7.0 if steps.min() == 7 and not (steps % 7).any() else _regular_step(steps)
    return None if days is None else {"step": int(days) if days.is_integer() else days, "unit": "day"}


def steps_between(index: pd.Index[Any], interval: Interval) -> NDArray[np.float64]:
    """How many intervals lie between each row and the next: more than one is a gap."""
    return np.round(_gaps(index, interval["unit"]) / interval["step"])


def describe(interval: Interval | None) -> str:
    if interval is None:
        return "none (irregular times, or one row)"
    step, unit = interval["step"], interval["unit"]
    if unit == "day" and step % 7 == 0:
        step, unit = step / 7, "week"
    return f"{step:g}" if unit is None else f"{step:g} {unit}{'' if step == 1 else 's'}"


def _gaps(index: pd.Index[Any], unit: str | None) -> NDArray[np.float64]:
    if not isinstance(index, pd.DatetimeIndex):
        return np.diff(index.to_numpy(float))
    if unit == "month":
        return np.diff(np.asarray(index.year * 12 + index.month, float))
    return np.asarray(np.diff(index.to_numpy()) / np.timedelta64(1, "D"), float)


def _regular_step(steps: NDArray[np.float64]) -> float | None:
    """The smallest step, if it is at least half of all steps and the others are multiples of it."""
    with np.errstate(all="ignore"):
        multiples = np.round(steps / steps.min())
        # Times such as 1/7 are written to a few digits, so the whole span gives the step more exactly.
        step = float(f"{steps.sum() / multiples.sum():.12g}")
        regular = np.all(np.abs(steps / step - multiples) < 0.01) and np.mean(multiples == 1) >= 0.5
    return step if regular and step > 0 else None

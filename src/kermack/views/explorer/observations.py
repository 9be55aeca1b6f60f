"""Observations to draw over the curves, placed on the model's time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from kermack.errors import KermackError
from kermack.inference.observation.timeline import Timeline, show
from kermack.model.model import Model
from kermack.system.system import Floats

_MOST_VALUES = 50_000


class Observed(NamedTuple):
    columns: dict[str, tuple[Floats, Floats]]  # times and values, with no gaps
    first: float  # the time of the first row
    interval: float | None  # between rows
    since: str  # the date of time 0, where the rows have dates


def place(data: pd.DataFrame, origin: str | None, model: Model) -> Observed:
    """As in a fit, time 0 is the model's origin, or by default one interval before the first date."""
    if not 0 < data.size <= _MOST_VALUES:
        raise KermackError(
            f"The data have {data.size:,} values, and the explorer draws from 1 to {_MOST_VALUES:,}. "
            "Choose some with --column and --where."
        )
    timeline = Timeline.of(data.index, model.time_unit)
    if model.origin and timeline.dated:
        if origin is not None and timeline.moment(origin, "--origin") != pd.Timestamp(model.origin):
            raise KermackError(
                f"--origin is {origin}, but the model's is {model.origin}. Leave out the flag."
            )
        origin = model.origin
    if origin is not None:
        zero = timeline.moment(origin, "--origin")
    elif not timeline.dated:
        zero = 0.0
    else:
        zero = (timeline.shifted(data.index[:1], -1) if timeline.step else data.index)[0]
    times = timeline.elapsed(data.index) - timeline.elapsed([zero])
    columns = {}
    for name, column in data.items():
        values = column.to_numpy(float)
        columns[str(name)] = times[np.isfinite(values)], values[np.isfinite(values)]
    interval = timeline.step / timeline.unit if timeline.step else None
    return Observed(columns, float(times[0]), interval, show(zero) if timeline.dated else "")

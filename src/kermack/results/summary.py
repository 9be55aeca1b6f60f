"""Statistics over the runs of a result, with NumPy alone."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kermack.results.contents import SERIES_KINDS, Contents, Quantity
from kermack.results.dates import date_at
from kermack.system.system import Floats

if TYPE_CHECKING:
    import pandas as pd

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
COLUMNS = ("mean", "standard_error", "sd", *(f"{100 * q:g}%" for q in QUANTILES), "runs", "nan_runs")


class Outcome(NamedTuple):
    """A number for each point and run."""

    name: str
    units: str
    values: Floats


class Row(NamedTuple):
    point: dict[str, Any]  # the swept values or the scenario
    name: str
    units: str
    mean: float
    standard_error: float
    sd: float
    quantiles: tuple[float, ...]
    runs: int
    nan_runs: int  # left out of the statistics
    date: str  # of the mean, if it is a time and the model has an origin


def heading(contents: Contents) -> str:
    subject = f"{len(contents.scenarios)} scenarios" if contents.scenarios else contents.model.name or "Model"
    return f"{subject}: {how_run(contents)}"


def how_run(contents: Contents) -> str:
    """Such as "gillespie, day 0 to 100, 30 runs, seed 1"."""
    options = contents.options
    parts = [options["method"] + (f" with dt {options['dt']:.10g}" if "dt" in options else "")]
    parts.append(f"{contents.model.time_unit} {options['start']:.10g} to {options['until']:.10g}")
    if all(dates := [date_at(contents.model, options[end]) for end in ("start", "until")]):
        parts[-1] += f" ({' to '.join(dates)})"
    if "seed" in options:
        parts += [f"{options['runs']:,} run" + "s" * (options["runs"] > 1), f"seed {options['seed']}"]
    return ", ".join(parts)


def rows(contents: Contents, series: bool = False) -> Iterator[Row]:
    """A row for each point and measure. With no measures, or if asked, rows about the series instead."""
    tables = [
        (name, units, statistics(contents, values)) for name, units, values in outcomes(contents, series)
    ]
    points = {name: values.tolist() for name, values in contents.points().items()}
    for index in range(math.prod(contents.point_shape)):
        point = {name: values[index] for name, values in points.items()}
        for name, units, table in tables:
            mean, error, sd, *quantiles, runs, nan_runs = table[index].tolist()
            date = date_at(contents.model, mean) if units == contents.model.time_unit else ""
            yield Row(point, name, units, mean, error, sd, tuple(quantiles), int(runs), int(nan_runs), date)


def summary_frame(contents: Contents) -> pd.DataFrame:
    import pandas as pd

    found = list(outcomes(contents))
    tables = {name: statistics(contents, values) for name, _, values in found}
    levels = [contents.coordinates[dim].values for dim in contents.point_dims]
    index = (
        pd.MultiIndex.from_product(
            [*map(list, levels), list(tables)], names=[*contents.point_dims, "measure"]
        )
        if levels
        else pd.Index(list(tables), name="measure")
    )
    table = np.stack(list(tables.values()), axis=1) if tables else np.zeros(0)
    frame = pd.DataFrame(table.reshape(-1, len(COLUMNS)), index=index, columns=list(COLUMNS))
    if contents.model.origin and any(timed := [each.units == contents.model.time_unit for each in found]):
        frame["date"] = contents.dates(frame["mean"].where(np.resize(timed, len(frame))))
    return frame.astype({"runs": int, "nan_runs": int})


def outcomes(contents: Contents, series: bool = False) -> Iterator[Outcome]:
    """The measures; or with none, or if asked, what the recorded series tell."""
    shape = (math.prod(contents.point_shape), contents.sizes.get("run", 1))
    series = series or all(quantity.kind != "measure" for quantity in contents.quantities.values())
    for name, quantity in contents.quantities.items():
        if series and quantity.kind in SERIES_KINDS:
            for label, units, values in _read_off(contents, name, quantity):
                yield Outcome(label, units, values.reshape(shape))
        elif not series and quantity.kind == "measure":
            yield Outcome(name, quantity.units, quantity.values.reshape(shape))


def _read_off(contents: Contents, name: str, quantity: Quantity) -> Iterator[Outcome]:
    """An outcome has a measure's name only where it equals that measure: the grid may miss a peak."""
    time = contents.coordinates["time"]
    first, last = time.values[[0, -1]]
    to_the_end = last == contents.options["until"]
    strata = quantity.dims[quantity.dims.index("time") + 1 :]
    if strata and quantity.kind == "definition":
        # It may be a share or a rate, which cannot be added up over groups.
        for group in np.ndindex(quantity.values.shape[-len(strata) :]):
            labels = ", ".join(
                contents.coordinates[dim].values[i] for dim, i in zip(strata, group, strict=True)
            )
            part = quantity._replace(dims=quantity.dims[: -len(strata)], values=quantity.values[..., *group])
            yield from _read_off(contents, f"{name}[{labels}]", part)
        return
    values = total_over(quantity.values, tuple(range(-len(strata), 0)))
    if quantity.kind == "flow":
        whole_run = to_the_end and first == contents.options["start"]
        label = f"total({name})" if whole_run else f"{name} from {first:.10g} to {last:.10g}"
        yield Outcome(label, quantity.units, values[..., 1:].sum(axis=-1) + 0 * values[..., 0])
        return
    yield Outcome(
        f"final({name})" if to_the_end else f"at({name}, {last:.10g})", quantity.units, values[..., -1]
    )
    highest = values.max(axis=-1)
    yield Outcome(f"highest recorded {name}", quantity.units, highest)
    when = np.where(np.isnan(highest), np.nan, time.values[values.argmax(axis=-1)])
    yield Outcome(f"time of highest recorded {name}", time.units, when)


def total_over(values: Floats, axes: tuple[int, ...]) -> Floats:
    """The sum over groups. A group that only other scenarios have is NaN here, and counts for nothing."""
    if not axes:
        return values
    total: Floats = values.sum(axis=axes)
    if np.isnan(total).any():
        return np.where(np.isnan(values).all(axis=axes), np.nan, np.nansum(values, axis=axes))
    return total


def mean_and_sd(values: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean and sd of each row without its NaNs, and how many numbers it has."""
    known = ~np.isnan(values)
    count = known.sum(axis=-1).astype(np.float64)
    with np.errstate(all="ignore"):
        mean = values.sum(axis=-1, where=known) / count
        squares = values - mean[..., None]
        squares *= squares
        sd = np.sqrt(squares.sum(axis=-1, where=known) / (count - 1))
    return mean, np.where(count > 1, sd, np.nan), count


def statistics(contents: Contents, values: Floats) -> Floats:
    """A row of COLUMNS for each point of an outcome."""
    mean, sd, count = mean_and_sd(values)
    if "run" not in contents.coordinates:
        sd = np.where(count > 0, 0.0, np.nan)
    with np.errstate(all="ignore"):
        error = sd / np.sqrt(count)
    runs = np.full(len(values), values.shape[1])
    return np.column_stack([mean, error, sd, *quantiles_of(values), runs, runs - count])


def quantiles_of(values: Floats) -> Floats:
    """Each of QUANTILES along the last axis, without its NaNs. np.nanquantile loops in Python."""
    ordered = np.array(values, order="C")
    ordered.sort()  # NaN goes last
    position = np.maximum((~np.isnan(ordered)).sum(axis=-1, keepdims=True) - 1, 0) * np.array(QUANTILES)
    below, above = (np.take_along_axis(ordered, to(position).astype(int), -1) for to in (np.floor, np.ceil))
    with np.errstate(all="ignore"):
        return np.moveaxis(np.where(below == above, below, below + (above - below) * (position % 1)), -1, 0)


def half_width(runs: Floats | int) -> Floats:
    """Half of a 95% interval for the mean of so many runs, in standard errors."""
    from scipy.special import stdtrit

    return np.asarray(stdtrit(np.subtract(runs, 1.0), 0.975))

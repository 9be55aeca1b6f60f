"""Running a model over a grid or a table of values."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kermack.engines.running.progress import Reporter
from kermack.engines.running.settings import Batch
from kermack.errors import KermackError
from kermack.experiments.arguments import number_array, shown
from kermack.experiments.experiment import issue
from kermack.experiments.options import ModelSource, Options, as_model, resolve
from kermack.experiments.varying import Varied, checked_name
from kermack.model.model import Model
from kermack.results.contents import Contents, Quantity, unused_name
from kermack.results.result import Result
from kermack.system.system import Floats

if TYPE_CHECKING:
    import pandas as pd

MOST_POINTS = 20_000_000
# Finding the cause of a failure may take a run of its own.
_MOST_EXPLAINED = 20
_MOST_IN_WARNING = 3


def sweep(
    model: ModelSource, over: Mapping[str, ArrayLike] | pd.DataFrame, **options: Unpack[Options]
) -> Result:
    """Run a model at every combination of the values in a dict, or at each row of a DataFrame.

    The names are those of `Model.with_values`: parameters, initial sizes, and switch times such as
    "lockdown.start". Each becomes a dimension, an initial size I as "I_initial"; a DataFrame gives the one
    dimension "sample". A point that fails is NaN, is marked in the coordinate "failed", and is named in a
    warning. The options are those of `simulate`.
    """
    model = as_model(model, options.get("values"))
    settings = resolve(model, options)
    columns = _columns(over)
    on_grid = isinstance(over, Mapping)
    points = _grid(columns) if on_grid else np.column_stack(list(columns.values()))
    varied = Varied(model, settings, list(columns), points)
    experiment = varied.experiment

    coordinates = {} if on_grid else {"sample": Quantity(("sample",), np.arange(len(points)))}
    outputs = [*(series.name for series in experiment.system.series), *dict(settings.measures)]
    for name, values in columns.items():
        label = _label(model, name)
        if label in outputs:
            raise KermackError(
                f'"{label}" is swept, so it cannot also be recorded or label a measure. '
                "Leave it out of record, or give the measure another label."
            )
        coordinates[label] = Quantity((label if on_grid else "sample",), values)
    sizes = {name: len(axis.values) for name, axis in coordinates.items() if axis.dims == (name,)}

    inputs = varied.inputs(points)
    logged = experiment.logs_switches(len(points))
    with Reporter(settings.progress) as report:
        batch = experiment.run(inputs, report, log_switches=logged)
    batch = _failing_blanks(batch, np.flatnonzero(np.isnan(points).any(axis=1)))
    failures = _failures(varied, points, batch)
    if batch.failed.all():
        raise KermackError(f"Every point of the sweep failed. {failures[0]}")
    coordinates |= experiment.coordinates()
    mark = unused_name("failed", [*outputs, *coordinates])
    coordinates[mark] = Quantity(tuple(sizes), batch.failed.any(axis=1).reshape(*sizes.values()))
    return Result(
        Contents(
            model=model,
            options=settings.as_options(),
            quantities=experiment.quantities(batch, inputs, sizes),
            coordinates=coordinates,
            switches=experiment.switch_log(batch, logged),
            warnings=issue(
                experiment.advice() + batch.warnings + _failure_warning(failures, len(points), mark)
            ),
            point_dims=tuple(sizes),
            failures=failures,
        )
    )


def _columns(over: Any) -> dict[str, Floats]:
    on_grid = isinstance(over, Mapping)
    if not on_grid and not hasattr(over, "columns"):
        raise KermackError(
            f'sweep needs a dict such as {{"beta": [0.2, 0.3]}} or a DataFrame of points, not {shown(over)}.'
        )
    columns = {}
    for name in over if on_grid else over.columns:
        values = np.atleast_1d(number_array(f'The values of "{checked_name(name)}"', over[name]))
        if values.ndim > 1:
            raise KermackError(
                f'The values of "{name}" must be one flat list, not of shape {values.shape}. '
                f'Name each once, and sweep a single group as "{name}[group]".'
            )
        if on_grid:
            ordered = np.sort(values)
            for repeated in ordered[1:][ordered[1:] == ordered[:-1]][:1]:
                raise KermackError(f'The values of "{name}" have {repeated:.10g} twice. Drop the repeat.')
        columns[str(name)] = values
    if not columns:
        raise KermackError('There is nothing to sweep. Name a value to vary, as in {"beta": [0.2, 0.3]}.')
    return columns


def _grid(columns: Mapping[str, Floats]) -> Floats:
    count = math.prod(map(len, columns.values()))
    if count > MOST_POINTS:
        raise KermackError(
            f"The grid has {count:,} points, and the limit is {MOST_POINTS:,}. "
            "Use fewer values, or a DataFrame of sampled points."
        )
    return np.stack(np.meshgrid(*columns.values(), indexing="ij", copy=False), axis=-1).reshape(count, -1)


def _label(model: Model, name: str) -> str:
    """The name of a swept value in the result, where I is already the series."""
    stem, bracket, group = name.partition("[")
    return f"{stem}_initial{bracket}{group}" if stem in model.compartments else name


def _failing_blanks(batch: Batch, blank: NDArray[np.intp]) -> Batch:
    """A NaN that is only ever compared, as a threshold is, would otherwise give a plausible run."""
    if not blank.size:
        return batch
    batch.series[blank], batch.probes[blank], batch.failed[blank] = np.nan, np.nan, True
    return replace(
        batch,
        switches=batch.switches[~np.isin(batch.switches["point"], blank)],
        explain=lambda point: "a value is not a number." if point in blank else batch.explain(point),
    )


def _failures(varied: Varied, points: Floats, batch: Batch) -> tuple[str, ...]:
    failures: list[str] = []
    for index in np.flatnonzero(batch.failed.any(axis=1)).tolist():
        cause = batch.explain(index) if len(failures) < _MOST_EXPLAINED else "simulate it to see the cause."
        failures.append(f"At {varied.describe(points[index])}: {cause}")
    return tuple(failures)


def _failure_warning(failures: tuple[str, ...], points: int, mark: str) -> tuple[str, ...]:
    if not failures:
        return ()
    lines = [
        f"{len(failures):,} of the sweep's {points:,} points failed. They are NaN, "
        f'and marked in the coordinate "{mark}".',
        *failures[:_MOST_IN_WARNING],
    ]
    if len(failures) > _MOST_IN_WARNING:
        lines.append("The result's .failures names the rest.")
    return ("\n".join(lines),)

"""Running a model over a grid or a table of values."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kermack.engines.running.ensemble import Batch
from kermack.engines.running.progress import Reporter
from kermack.engines.running.settings import Progress
from kermack.errors import KermackError
from kermack.experiments.after import After, settings_for
from kermack.experiments.arguments import number_array, shown
from kermack.experiments.experiment import issue
from kermack.experiments.options import as_time, knows_its_options
from kermack.experiments.varying import Varied, checked_name, swept_label
from kermack.formats.load import ModelSource, as_model
from kermack.model.model import Model
from kermack.results.contents import Contents, Quantity, unused_name
from kermack.results.result import Result
from kermack.system.system import Floats

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import pandas as pd

MOST_POINTS = 20_000_000
# Finding the cause of a failure may take a run of its own.
_MOST_EXPLAINED = 20
_MOST_IN_WARNING = 3


@knows_its_options
def sweep(
    model: ModelSource,
    over: Mapping[str, ArrayLike] | pd.DataFrame,
    *,
    until: float | None = None,
    start: float | None = None,
    every: float | None = None,
    times: ArrayLike | None = None,
    stop_when: str | None = None,
    method: str | None = None,
    dt: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    runs: int | None = None,
    seed: int | None = None,
    values: Mapping[str, Any] | None = None,
    after: After | None = None,
    measures: Sequence[str] | Mapping[str, str] | None = None,
    record: Sequence[str] | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool | Progress | None = None,
) -> Result:
    """Run a model at every combination of the values in a dict, or at each row of a DataFrame.

    A point that fails is NaN, is marked in the coordinate "failed", and is named in a warning.

    Parameters
    ----------
    model : Model, str or path
    over : dict or DataFrame
        The names are those of `Model.with_values`: parameters, initial sizes, and switch times such as
        "lockdown.start". Each becomes a dimension, an initial size I as "I_initial". A DataFrame gives the
        one dimension "sample".
    until, start, every, times, stop_when, method, dt, rtol, atol, runs, seed : optional
    values, after, measures, record, threads, executor, progress : optional
        As in `simulate`.

    Returns
    -------
    Result

    Examples
    --------
    >>> import kermack as km
    >>> result = km.sweep("sir", {"beta": [0.2, 0.3, 0.4]}, measures=["peak(I)"])
    >>> result["peak(I)"].round().values
    array([158., 304., 406.])
    """
    options = dict(locals())
    model = as_model(model, values)
    settings = settings_for(model, options)
    columns = _columns(model, over)
    on_grid = isinstance(over, Mapping)
    points = _grid(columns) if on_grid else np.column_stack(list(columns.values()))
    varied = Varied(model, settings, list(columns), points)
    experiment = varied.experiment

    coordinates = {} if on_grid else {"sample": Quantity(("sample",), np.arange(len(points)))}
    outputs = [*(series.name for series in experiment.system.series), *dict(settings.measures)]
    for name, column in columns.items():
        label = swept_label(model, name)
        if label in outputs:
            raise KermackError(
                f'"{label}" is swept, so it cannot also be recorded or label a measure. '
                "Leave it out of record, or give the measure another label."
            )
        coordinates[label] = Quantity((label if on_grid else "sample",), column)
    sizes = {name: len(axis.values) for name, axis in coordinates.items() if axis.dims == (name,)}

    with Reporter(settings.progress) as report:
        batch = varied.run(points, report, of_points=len(points))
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
            quantities=experiment.quantities(batch, sizes),
            coordinates=coordinates,
            switches=experiment.switch_log(batch, len(points)),
            warnings=issue(
                experiment.advice() + batch.warnings + _failure_warning(failures, len(points), mark)
            ),
            point_dims=tuple(sizes),
            failures=failures,
            starts=(batch.start,) if batch.start else (),
            ends=(batch.end,) if batch.end else (),
        )
    )


def _columns(model: Model, over: Any) -> dict[str, Floats]:
    on_grid = isinstance(over, Mapping)
    if not on_grid and not hasattr(over, "columns"):
        raise KermackError(
            f'sweep needs a dict such as {{"beta": [0.2, 0.3]}} or a DataFrame of points, not {shown(over)}.'
        )
    columns = {}
    for name in over if on_grid else over.columns:
        values = np.atleast_1d(
            number_array(what := f'The values of "{checked_name(name)}"', as_time(model, what, over[name]))
        )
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

"""Sobol indices: the share of a measure's variance that each uncertain value accounts for.

Under a stochastic method the indices are those of the measure's mean. The estimators are quadratic, so the
noise left in a mean of few runs would bias them. With the runs at each point in two halves, whose means are
a and b, (a + b)/2 holds the signal and noise, and (a - b)/2 as much noise alone: taking the second's
variances from the first's leaves the signal.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from kermack.engines.running.progress import Reporter
from kermack.engines.running.settings import Progress
from kermack.errors import KermackError
from kermack.experiments.after import After, settings_for_measure
from kermack.experiments.arguments import shown, whole
from kermack.experiments.experiment import issue
from kermack.experiments.options import choose_seed, knows_its_options
from kermack.experiments.varying import Varied, checked_name, checked_range
from kermack.formats.load import ModelSource, as_model
from kermack.model.model import Model
from kermack.system.system import Floats

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import pandas as pd
    from matplotlib.axes import Axes

DEFAULT_SAMPLES, DEFAULT_NOISY_SAMPLES = 4096, 1024
DEFAULT_RUNS = 16
_LEAST_SAMPLES, _MOST_SAMPLES = 64, 2**20
# Each block of samples has random streams of its own, so resampling blocks takes in the runs' noise too.
_MOST_BLOCKS = 256
_RESAMPLES = 400


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """Sobol indices by name, with 95% intervals."""

    measure: str
    ranges: dict[str, tuple[float, float]]
    first_order: dict[str, float]  # the share of the variance that the value explains alone
    total_order: dict[str, float]  # with its interactions
    first_order_intervals: dict[str, tuple[float, float]]
    total_order_intervals: dict[str, tuple[float, float]]
    chance_share: float | None  # of a single run's variance, what no value explains; None if deterministic
    samples: int
    runs: int
    seed: int
    warnings: tuple[str, ...]

    def to_dataframe(self) -> pd.DataFrame:
        import pandas as pd

        rows = [
            [
                self.first_order[x],
                *self.first_order_intervals[x],
                self.total_order[x],
                *self.total_order_intervals[x],
            ]
            for x in self.ranges
        ]
        columns = [order + end for order in ("first_order", "total_order") for end in ("", "_low", "_high")]
        return pd.DataFrame(rows, index=pd.Index(list(self.ranges), name="name"), columns=columns)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the indices with their intervals, and return the Matplotlib Axes."""
        from kermack.views.plots.bar_plots import plot_sensitivity

        return plot_sensitivity(self.measure, self.to_dataframe(), ax)

    def __repr__(self) -> str:
        return f"Sobol indices of {self.measure}\n{self.to_dataframe().round(3).to_string(index_names=False)}"


@knows_its_options
def sensitivity(
    model: ModelSource,
    ranges: Mapping[str, tuple[float, float] | None] | Sequence[str],
    *,
    measure: str,
    samples: int | None = None,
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
) -> Sensitivity:
    """Sobol indices of a measure, or of its mean over runs, with each name uniform over its range.

    Parameters
    ----------
    model : Model, str or path
    ranges : dict or list
        (low, high) by name, or the names of parameters that have a range in the model.
    measure : str
    samples : int, optional
        Rounded up to a power of 2: 4096 by default, or 1024 under a stochastic method. The model runs at
        samples * (names + 2) points.
    until, start, every, times, stop_when, method, dt, rtol, atol, runs, seed : optional
    values, after, measures, record, threads, executor, progress : optional
        As in `simulate`, but `runs` is 16 at each point, and `seed` also chooses the points.

    Returns
    -------
    Sensitivity
        With `first_order` and `total_order` by name, and their intervals.

    Examples
    --------
    >>> import kermack as km
    >>> ranges = {"beta": (0.2, 0.6), "gamma": (0.09, 0.11)}
    >>> found = km.sensitivity("sir", ranges, measure="peak(I)", samples=256, seed=1)
    >>> found.first_order["beta"] > 0.9
    True
    """
    options = dict(locals())
    model = as_model(model, values)
    bounds = _bounds(model, ranges)
    settings = settings_for_measure(model, options, measure, runs=DEFAULT_RUNS)
    if settings.random:
        # Two halves are needed to tell the noise from the signal.
        settings = settings._replace(runs=settings.runs + settings.runs % 2)
    if samples is None:
        samples = DEFAULT_NOISY_SAMPLES if settings.random else DEFAULT_SAMPLES
    samples = 1 << (whole("samples", samples, _LEAST_SAMPLES) - 1).bit_length()
    if samples > _MOST_SAMPLES:
        raise KermackError(f"samples may be at most {_MOST_SAMPLES:,}. Ask for fewer.")
    seed = choose_seed(
        settings.seed if settings.random else model.simulation.get("seed") if seed is None else seed
    )
    random = np.random.default_rng(seed)

    design = _design(np.array(list(bounds.values())), samples, random)
    varied = Varied(model, settings, list(bounds), design[:, 0])
    with Reporter(settings.progress) as report:
        outputs, within, warnings = _run(varied, design, report)
    variance = _signal_variance(outputs)
    if not variance > (1e-12 * np.abs(outputs).max()) ** 2:
        cause = (
            "by more than its noise. Use more runs, or" if within else "at all, so it has no indices. Please"
        )
        raise KermackError(f'"{measure}" does not vary over these ranges {cause} widen the ranges.')
    indices, (low, high) = _indices(outputs), _intervals(outputs, random)
    first, total = (dict(zip(bounds, row, strict=True)) for row in indices.tolist())
    ends = np.stack([np.minimum(low, indices), np.maximum(high, indices)], axis=-1).tolist()
    first_ends, total_ends = (
        {name: (a, b) for name, (a, b) in zip(bounds, row, strict=True)} for row in ends
    )
    return Sensitivity(
        measure=measure,
        ranges=bounds,
        first_order=first,
        total_order=total,
        first_order_intervals=first_ends,
        total_order_intervals=total_ends,
        chance_share=within / (within + variance) if settings.random else None,
        samples=samples,
        runs=settings.runs,
        seed=seed,
        warnings=issue(varied.experiment.advice() + warnings),
    )


def _bounds(model: Model, ranges: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(ranges, Mapping):
        listed = [ranges] if isinstance(ranges, str) or not isinstance(ranges, Iterable) else ranges
        ranges = dict.fromkeys(map(checked_name, listed))
    if not ranges:
        raise KermackError(f'sensitivity needs ranges such as {{"beta": (0.1, 1)}}, not {shown(ranges)}.')
    return {
        checked_name(name): checked_range(model, name, pair, f'{{"{name}": (0.1, 1)}}')
        for name, pair in ranges.items()
    }


def _design(bounds: Floats, samples: int, random: np.random.Generator) -> Floats:
    """Saltelli's points by (sample, matrix, name). The matrices are A, B, and A with each column from B."""
    count = len(bounds)
    # Shuffled, so that no block inherits a pattern from the sequence.
    unit = random.permutation(stats.qmc.Sobol(2 * count, bits=64, rng=random).random(samples))
    a, b = (bounds[:, 0] + half * (bounds[:, 1] - bounds[:, 0]) for half in np.split(unit, 2, axis=1))
    return np.stack([a, b, *(np.where(swapped, b, a) for swapped in np.eye(count, dtype=bool))], axis=1)


def _run(varied: Varied, design: Floats, report: Reporter) -> tuple[Floats, float, tuple[str, ...]]:
    """The means and their noise (0 if deterministic), each by matrix and sample.

    Also the variance among the runs at one point, and the engine's first warnings.
    """
    settings = varied.experiment.settings
    count = min(len(design), _MOST_BLOCKS) if settings.random else 1
    blocks = np.split(design.reshape(-1, design.shape[-1]), count)
    outputs, variances = [], []
    warnings: tuple[str, ...] = ()
    for index, block in enumerate(blocks):
        for points, progress in varied.in_parts(block, report.part(index, len(blocks))):
            values, said = varied.measure(points, progress, first_run=index * settings.runs)
            warnings = warnings or said
            for point, run in np.argwhere(~np.isfinite(values))[:1]:
                raise KermackError(
                    f'"{settings.measures[0][0]}" is {values[point, run]} at '
                    f"{varied.describe(points[point])}, and Sobol indices need a number everywhere. "
                    "Narrow the ranges, or lengthen the run."
                )
            if settings.random:
                a, b = (half.mean(axis=1) for half in np.split(values, 2, axis=1))
                outputs.append(np.stack([a + b, a - b]) / 2)
                variances.append(values.var(axis=1, ddof=1))
            else:
                outputs.append(np.stack([values[:, 0], np.zeros(len(values))]))
    joined = np.concatenate(outputs, axis=1).reshape(2, *design.shape[:2])
    return joined.swapaxes(1, 2), float(np.concatenate(variances).mean()) if variances else 0.0, warnings


def _signed_variances(outputs: Floats) -> Floats:
    return np.asarray(outputs[:, :2].var(axis=(1, 2)) * [1, -1])


def _signal_variance(outputs: Floats) -> float:
    return float(_signed_variances(outputs).sum())


def _indices(outputs: Floats) -> Floats:
    """First and total order, by name."""
    matrices: Any = {"f_A": outputs[:, 0], "f_B": outputs[:, 1], "f_AB": outputs[:, 2:].swapaxes(0, 1)}
    found = stats.sobol_indices(func=matrices, n=outputs.shape[-1])
    shares = np.reshape([found.first_order, found.total_order], (2, 2, -1))
    variances = _signed_variances(outputs)
    with np.errstate(all="ignore"):
        return np.asarray(variances @ shares / variances.sum())


def _intervals(outputs: Floats, random: np.random.Generator) -> tuple[Floats, Floats]:
    count = min(outputs.shape[-1], _MOST_BLOCKS)
    blocks = outputs.reshape(*outputs.shape[:2], count, -1)

    def statistic(chosen: NDArray[np.int64]) -> Floats:
        return np.nan_to_num(_indices(blocks[:, :, chosen].reshape(outputs.shape)))

    bootstrap: Any = stats.bootstrap
    found = bootstrap(
        (np.arange(count),),
        statistic,
        n_resamples=_RESAMPLES,
        method="percentile",
        vectorized=False,
        rng=random,
    )
    return found.confidence_interval.low, found.confidence_interval.high

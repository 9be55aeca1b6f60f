"""Finding the value at which a measure meets a target."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kermack.engines.running.progress import Reporter
from kermack.engines.running.settings import Progress
from kermack.errors import KermackError
from kermack.experiments.after import After, settings_for_measure
from kermack.experiments.arguments import finite_array
from kermack.experiments.crossings import Crossings, scan_points
from kermack.experiments.curve import Curve
from kermack.experiments.experiment import Experiment, issue
from kermack.experiments.options import knows_its_options
from kermack.experiments.starts import Earlier
from kermack.experiments.varying import Varied, checked_name, checked_range
from kermack.formats.load import ModelSource, as_model
from kermack.system.system import Floats

if TYPE_CHECKING:
    from concurrent.futures import Executor

DEFAULT_RUNS = 10_000
# A root is no better than the measure, so the integrator must do much better than 1e-8.
DEFAULT_RTOL = 1e-11
_LEAST_RUNS = 10
_SCAN, _NOISY_SCAN = 65, 17


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """What `solve` found. Each number is a float, or an array in the shape of `equals`."""

    name: str
    measure: str
    equals: Any
    value: Any
    interval: tuple[Any, Any] | None  # 95%, for the error of sampling; None under a deterministic method
    achieved: Any  # the measure, or its mean, at `value`
    runs: int
    seed: int | None
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        subject = self.measure if self.interval is None else f"The mean of {self.measure}"
        if np.ndim(self.value):
            values = np.array2string(self.value, threshold=12)
            return f"{subject} meets its {self.value.size:,} targets at {self.name} = {values}"
        if self.interval is None:
            return f"{subject} equals {self.equals:.10g} at {self.name} = {self.value:.8g}"
        low, high = self.interval
        return (
            f"{subject} equals {self.equals:.10g} at {self.name} = {self.value:.5g} "
            f"(95% interval {low:.5g} to {high:.5g}; {self.runs:,} runs, seed {self.seed})"
        )


@knows_its_options
def solve(
    model: ModelSource,
    name: str,
    between: tuple[float, float] | None = None,
    *,
    measure: str,
    equals: ArrayLike,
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
) -> Solution:
    """Find the value of `name` at which a measure, or its mean over the runs, equals a target.

    A deterministic answer is good to 1e-8 relative. A stochastic one uses the same random numbers at every
    value, and comes with a 95% interval. A target that is out of reach, or that the measure jumps across, is
    an error.

    Parameters
    ----------
    model : Model, str or path
    name : str
        A parameter, an initial size or a switch time.
    between : (float, float), optional
        Where to look; by default the parameter's range.
    measure : str
    equals : float or array_like
        The target. An array of them is solved together.
    until, start, every, times, stop_when, method, dt, rtol, atol, runs, seed : optional
    values, after, measures, record, threads, executor, progress : optional
        As in `simulate`, but `runs` is 10,000 and `rtol` 1e-11 by default.

    Returns
    -------
    Solution
        With `value`, `achieved` and `interval`.

    Examples
    --------
    >>> import kermack as km
    >>> round(km.solve("sir", "beta", between=(0.1, 1), measure="peak(I)", equals=100).value, 4)
    0.1669
    """
    options = dict(locals())
    model = as_model(model, values)
    name = checked_name(name)
    low, high = checked_range(model, name, between, "between=(0, 1)")
    targets = finite_array("equals", equals)
    settings = settings_for_measure(model, options, measure, runs=DEFAULT_RUNS, rtol=DEFAULT_RTOL)
    # The model's own defaults were chosen for looking at runs, and must not coarsen the answer.
    if rtol is None:
        settings = settings._replace(rtol=min(settings.rtol, DEFAULT_RTOL))
    inherited = settings.runs >= _LEAST_RUNS and isinstance(settings.after, Earlier) and settings.after.random
    if settings.random and runs is None and not inherited:
        settings = settings._replace(runs=max(settings.runs, DEFAULT_RUNS))
    if settings.random and settings.runs < _LEAST_RUNS:
        raise KermackError(
            f"runs={settings.runs} is too few to tell a mean from its noise. "
            f"Give at least {_LEAST_RUNS}, or leave it out for {DEFAULT_RUNS:,}."
        )

    scan = scan_points(low, high, _NOISY_SCAN if settings.random else _SCAN)
    with Reporter(settings.progress) as report:
        curve = Curve(Varied(model, settings, [name], scan[:, None]), report)
        found = Crossings(curve, scan, targets.ravel())
        # Only the warnings that hold at the answer matter, not those from the far ends of the bracket.
        curve.run(found.value)
    advice = Experiment(model.with_values({name: float(found.value[0])}), settings).advice()

    def shaped(values: Floats) -> Any:
        return values.reshape(targets.shape) if targets.ndim else float(values.item())

    return Solution(
        name=name,
        measure=measure,
        equals=shaped(targets),
        value=shaped(found.value),
        interval=(shaped(found.interval[0]), shaped(found.interval[1])) if settings.random else None,
        achieved=shaped(curve(found.value).mean),
        runs=settings.runs,
        seed=settings.seed,
        warnings=issue([*advice, *curve.warnings, *found.warnings]),
    )

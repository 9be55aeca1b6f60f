"""What follows from a model's equations."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.analysis import advice, lint, markov
from kermack.analysis.transmission.extinction import extinction_probability
from kermack.analysis.transmission.reproduction import NoInfection, Transmission
from kermack.engines.running.settings import DEFAULT_DT, METHODS, STOCHASTIC, Request
from kermack.errors import KermackError, did_you_mean
from kermack.model.flatten import flatten
from kermack.model.model import Model
from kermack.system.system import Floats, System
from kermack.version import __version__

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes

    from kermack.analysis.steady_state import SteadyState
    from kermack.results.result import Result


_STEPS_TRIED = 1000  # by the euler check, when the model does not say how long to run


def analyze(
    model: Model | str | os.PathLike[str],
    *,
    values: Mapping[str, Any] | None = None,
    infected: Sequence[str] | None = None,
    method: str | None = None,
    dt: float | None = None,
    start: float | None = None,
    until: float | None = None,
) -> Analysis:
    """Analyse a model, given as a Model, the name of a built-in or a path.

    values: changes to the model, as `Model.with_values` takes them.
    infected: the infected compartments. By default they are inferred from the flows.
    method, dt: the way of running it that the warnings are about.
    start: the time at which interventions and schedules are read.
    until: the end of the runs that the euler check and the cross-check make.

    The last four come from the model's [simulation] if left out.
    """
    if isinstance(model, str | os.PathLike):
        from kermack.formats.load import load

        model = load(model)
    if not isinstance(model, Model):
        raise KermackError(
            f'Expected a Model, the name of a built-in such as "sir", or a path, not {type(model).__name__}.'
        )
    if values is not None:
        model = model.with_values(values)
    options = {"method": method, "dt": dt, "start": start, "until": until}
    given = {name: value for name, value in options.items() if value is not None}
    return Analysis(model, _infected(model, infected), given)


class Analysis:
    """What `analyze` gives. Each part is worked out when it is first asked for."""

    def __init__(self, model: Model, infected: Sequence[str] | None, given: Mapping[str, Any]) -> None:
        options = {**model.simulation, **given}
        self._model, self._named = model, infected
        self._system = flatten(model, record=())
        self._method = options.get("method", "ode")
        if not isinstance(self._method, str) or self._method not in METHODS:
            raise KermackError(
                f'There is no method "{self._method}".{did_you_mean(str(self._method), METHODS)} '
                f"The methods are {', '.join(METHODS)}."
            )
        self._dt = _number("dt", options["dt"], above=0) if "dt" in options else None
        # The methods and steps that the warnings are about. A dt with no method of steps is for both.
        stepped = [self._method] if self._method in DEFAULT_DT else DEFAULT_DT if "dt" in given else []
        self._steps = {method: self._dt or DEFAULT_DT[method] for method in stepped}
        self._start = _number("start", options.get("start", 0))
        self._until = _number("until", options["until"], above=self._start) if "until" in options else None

    @property
    def model(self) -> Model:
        """The model, with the option `values` applied."""
        return self._model

    @property
    def method(self) -> str:
        return str(self._method)

    @property
    def dt(self) -> float | None:
        """The method's step, or None if it has none."""
        return self._steps.get(self._method)

    @property
    def states(self) -> tuple[str, ...]:
        """Each compartment in each group and stage, in the order of the transition matrix."""
        return tuple(part.name for part in self._system.compartments)

    @property
    def equations(self) -> list[str]:
        """The differential equations, and the definitions that they use."""
        from kermack.views.equations import equations

        return equations(self._model)

    @property
    def infected(self) -> tuple[str, ...]:
        """The compartments from which infection can be passed on, now or later."""
        return self._transmission.names

    @cached_property
    def r0(self) -> float:
        """The spectral radius of the next-generation matrix at the start, with the infected put back."""
        return float(self._transmission.radius(self._slopes)[0])

    @cached_property
    def r0_formula(self) -> str | None:
        """R0 as an expression, or None if it would be long. A compartment means its disease-free size."""
        from kermack.analysis.transmission.formula import r0_formula

        return r0_formula(self._transmission, self._model.parameters, self.r0)

    @cached_property
    def growth_rate(self) -> float:
        """r in exp(r t), which cases follow while they are few. It is negative where R0 is below 1."""
        new, onward = self._transmission.matrices(self._slopes)
        if not np.isfinite(new - onward).all():
            return self.r0
        return float(np.linalg.eigvals(new[0] - onward[0]).real.max())

    @property
    def doubling_time(self) -> float:
        """The time in which early cases double: infinite if they do not grow."""
        return math.inf if self.growth_rate <= 0 else math.log(2) / self.growth_rate

    @property
    def herd_immunity_threshold(self) -> float:
        """1 - 1/R0: the share of the susceptible, in every group alike, whose immunity stops growth."""
        return 0.0 if self.r0 <= 1 else 1 - 1 / self.r0

    @cached_property
    def extinction_probability(self) -> float:
        """The chance that the initial cases (with none, one typical case) start no major outbreak."""
        return extinction_probability(self._transmission, self._slopes, self.r0)

    @property
    def endemic_equilibrium(self) -> dict[str, float] | None:
        """The sizes at which the infection persists, or None. A tally that goes on growing is left out."""
        if self._equilibrium is None:
            return None
        sizes: dict[str, float] = {}
        for slot, size in zip(self._equilibrium.slots, self._equilibrium.sizes.tolist(), strict=True):
            part = self._system.compartments[slot]
            name = self._system.compartments[slot - part.stage].name.removesuffix(" (stage 1)")
            sizes[name] = sizes.get(name, 0.0) + size
        return sizes

    @cached_property
    def endemic_stable(self) -> bool | None:
        """Whether small disturbances of the endemic equilibrium stay small; None if there is none."""
        return None if self._equilibrium is None else self._equilibrium.stable

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What looks wrong with the model, or with its method and step. Each comes with its mend."""
        found = advice.transposed_matrices(self._system, self._start)
        try:
            found += lint.missing_division(self._transmission, self.r0)
            found += lint.constant_exits(self._transmission)
            for method, dt in self._steps.items():
                found += advice.coarse_step(self._transmission, self._slopes, method, dt)
        except KermackError as error:
            found.append(str(error))
        found += self._euler_warnings()
        found += lint.unused_parameters(self._model)
        found += lint.unreachable_compartments(self._system, self._start)
        return tuple(found)

    def transition_matrix(
        self, state: Mapping[str, float] | Sequence[float] | Floats, t: float = 0, dt: float = 1
    ) -> Floats:
        """P of one euler step, in the order of `states`: the next state is P.T @ state.

        `state` is a list in that order, or a dict in which a name that is left out is 0.
        """
        t, dt = _number("t", t), _number("dt", dt, above=0)
        return markov.transition_matrix(self._system, self._start, state, t, dt)

    def effective_r(self, result: Result) -> xr.DataArray:
        """The effective reproduction number along a result of `simulate`, by run and output time."""
        import xarray as xr

        from kermack.analysis.transmission.effective import effective_r

        dataset = getattr(result, "dataset", None)
        if (
            dataset is None
            or "time" not in dataset.dims
            or set(dataset.dims) - {"run", "time", *result.model.strata}
        ):
            raise KermackError(
                "effective_r takes a result of simulate that has output times: no sweep or comparison, and "
                "not record=[]. Simulate the one case that you want it for."
            )
        options = result.options
        if result.seed is not None and result.version != __version__:
            raise KermackError(f"Version {result.version} made these runs, so simulate them again first.")
        system = flatten(result.model, record=(), stop_when=options.get("stop_when"))
        transmission = _transmission(system, options["start"], self._named)
        numbers = effective_r(transmission, options, dataset["time"].to_numpy())
        dims = ("run", "time") if options["method"] in STOCHASTIC else ("time",)
        coordinates = {dim: dataset[dim] for dim in dims}
        return xr.DataArray(numbers if "run" in dims else numbers[0], coordinates, dims, name="effective_r")

    def cross_check(self, *, seed: int = 1) -> pd.DataFrame:
        """Run every method, and half the step: a row for each, with its gap from ode and the reason."""
        import pandas as pd

        from kermack.analysis.cross_check import cross_check

        if not isinstance(seed, Integral) or not 0 <= seed < 2**64:
            raise KermackError(f"seed must be a whole number from 0 to 2**64 - 1, not {seed!r}.")
        if self._until is None:
            raise KermackError(
                "The cross-check needs to know how long to run. Give analyze the option until."
            )
        try:
            transmission = self._transmission
        except NoInfection:
            transmission = None
        dt = self._dt or self.dt
        return pd.DataFrame(cross_check(self._system, transmission, self._start, self._until, dt, int(seed)))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the stock-and-flow diagram."""
        from kermack.views.diagram.drawing import draw_diagram

        return draw_diagram(self._model, ax)

    def __repr__(self) -> str:
        from kermack.analysis.findings import summary_rows

        lines = [f"{label}: {text}" for label, text in summary_rows(self)]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    @cached_property
    def _transmission(self) -> Transmission:
        return _transmission(self._system, self._start, self._named)

    @cached_property
    def _slopes(self) -> Floats:
        slopes = self._transmission.slopes(self._transmission.start)
        for flow, row, new in zip(
            self._transmission.flows, slopes[0], self._transmission.is_new, strict=True
        ):
            if np.isnan(row).any() or (not new and np.isinf(row).any()):
                raise KermackError(
                    f'There is no R0, because flow "{flow.name}" has no rate for each case when cases are '
                    "few. Look in it for a negative factor, a division by 0, or a root or logarithm of 0."
                )
        return slopes

    @cached_property
    def _equilibrium(self) -> SteadyState | None:
        from kermack.analysis.equilibrium import endemic_equilibrium

        return endemic_equilibrium(self._transmission)

    def _euler_warnings(self) -> list[str]:
        """What the engine says of a run, since only a run shows whether a step has to scale outflows."""
        if not (dt := self._steps.get("euler")):
            return []
        from kermack.engines.running.ensemble import run_batch

        until = self._until or self._start + _STEPS_TRIED * dt
        try:
            batch = run_batch(self._system, Request("euler", self._start, until, np.zeros(0), dt))
        except KermackError as error:
            return [str(error)]
        return [*batch.warnings, *([batch.explain(0)] if batch.failed.any() else [])]


def _transmission(system: System, start: float, named: Sequence[str] | None) -> Transmission:
    transmission = Transmission(system, start, named)
    if named and transmission.radius(transmission.slopes(transmission.start))[0] == 0:
        with suppress(NoInfection):
            inferred = Transmission(system, start).names
            if not set(inferred) <= set(named):
                raise KermackError(
                    f"No chain of infection runs through {', '.join(named)} alone, so R0 would be 0. Name "
                    f"every compartment on the way, latent ones too. The flows suggest {', '.join(inferred)}."
                )
    return transmission


def _infected(model: Model, names: Any) -> list[str] | None:
    if names is None:
        return None
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not listed:
        raise KermackError("infected is empty. Name at least one compartment, or leave it out to infer them.")
    for name in listed:
        if not isinstance(name, str) or name not in model.compartments:
            mend = did_you_mean(str(name), model.compartments)
            raise KermackError(
                f'infected names "{name}", which is not a compartment.{mend} '
                f"The compartments are {', '.join(model.compartments)}."
            )
    return listed


def _number(name: str, value: Any, above: float = -math.inf) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float | np.integer | np.floating)
        or not max(above, -1e300) < value < 1e300
    ):
        bound = f" above {above:g}" if math.isfinite(above) else ""
        raise KermackError(f"{name} must be a finite number{bound}, not {value!r}.")
    return float(value)

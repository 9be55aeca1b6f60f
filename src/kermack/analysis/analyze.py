"""What follows from a model's equations."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.analysis import advice, lint, markov
from kermack.analysis.meeting import never_meeting
from kermack.analysis.moments import along_runs, at_start
from kermack.analysis.priority import refilled_priorities
from kermack.analysis.properties import Properties, checked_transmission
from kermack.analysis.transmission.reproduction import NoInfection
from kermack.engines.running.ensemble import Ensemble
from kermack.engines.running.settings import Settings
from kermack.errors import KermackError, did_you_mean
from kermack.formats.load import ModelSource, as_model
from kermack.methods import METHODS, ODE, Method, method_named
from kermack.model.input.dates import Calendar
from kermack.model.language.constants import constant_in
from kermack.model.language.mistakes import Mistake
from kermack.model.model import Model
from kermack.results.replay import as_it_ran
from kermack.results.result import Result, contents_of
from kermack.system.system import Floats

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes


_STEPS_TRIED = 1000  # by the euler check, when the model does not say how long to run


def analyze(
    model: ModelSource,
    *,
    values: Mapping[str, Any] | None = None,
    infected: Sequence[str] | None = None,
    method: str | None = None,
    dt: float | str | None = None,
    start: float | str | datetime.date | None = None,
    until: float | str | datetime.date | None = None,
) -> Analysis:
    """Analyse a model, given as a Model, the name of a built-in or a path.

    Parameters
    ----------
    model : Model, str or path
    values : dict, optional
        Changes to the model, as `Model.with_values` takes them.
    infected : list of str, optional
        The infected compartments. By default they are the model's own, or inferred from the flows.
    method : str, optional
    dt : float or str, optional
        The way of running it that the warnings are about.
    start : float or date, optional
        The time at which interventions and schedules are read.
    until : float or date, optional
        The end of the runs that the check of fixed steps and the cross-check make. These last four come
        from the model's [simulation] if left out.

    Returns
    -------
    Analysis

    Examples
    --------
    >>> import kermack as km
    >>> round(km.analyze("sir", values={"beta": 0.25}).r0, 6)
    2.5
    """
    model = as_model(model, values)
    options = {"method": method, "dt": dt, "start": start, "until": until}
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() & {"start", "until"}:
        given[name] = Calendar(model.origin, model.time_unit).option(name, given[name])
    if isinstance(dt, str):
        with suppress(Mistake):  # it is then refused as no number
            given["dt"] = constant_in(dt, ("dt",))
    return Analysis(model, _infected(model, infected), given)


class Analysis(Properties):
    """What `analyze` gives. Each part is worked out when it is first asked for.

    Examples
    --------
    >>> import kermack as km
    >>> analysis = km.analyze("sirs")
    >>> analysis.infected, analysis.r0_formula, analysis.endemic_stable
    (('I',), 'beta/gamma', True)
    """

    def __init__(self, model: Model, infected: Sequence[str] | None, given: Mapping[str, Any]) -> None:
        options = {**model.simulation, **given}
        self._method = method_named(options.get("method", ODE.name))
        self._dt = _number("dt", options["dt"], above=0) if "dt" in options else None
        # The methods and steps that the warnings are about. A dt with no method of steps is for them all.
        about = METHODS.values() if "dt" in given and not self._method.dt else [self._method]
        self._steps = {method: self._dt or method.dt for method in about if method.dt}
        super().__init__(model, infected, _number("start", options.get("start", 0)))
        self._until = _number("until", options["until"], above=self._start) if "until" in options else None

    @property
    def method(self) -> str:
        """The method that the warnings are about."""
        return self._method.name

    @property
    def dt(self) -> float | None:
        """The method's step, or None if it has none."""
        return self._steps.get(self._method)

    @property
    def equations(self) -> list[str]:
        """The differential equations, and the definitions that they use."""
        from kermack.views.equations import equations

        return equations(self._model)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What looks wrong with the model, or with its method and step. Each comes with its mend."""
        from kermack.analysis.equilibrium import left_out_pulses

        start = at_start(self._system, None, self._start)
        found = advice.transposed_matrices(self._system, start) + never_meeting(self._system, start)
        try:
            found += lint.missing_division(self._transmission, self.r0)
            found += lint.constant_exits(self._transmission)
            found += left_out_pulses(self._transmission)
            if self.r0 < math.inf and self.herd_immunity_threshold == 1:
                found.append(
                    "No share of immunity stops growth: infected births, or a reservoir's own growth, keep "
                    "the infection going alone. Check their rates against those at which it ends."
                )
            for method, dt in self._steps.items():
                found += advice.coarse_step(self._transmission, self._slopes, method, dt)
        except KermackError as error:
            found.append(str(error))
        for method, dt in self._steps.items():
            found += refilled_priorities(self._system, start, method.name, dt)
            found += [] if method.stochastic else self._run_warnings(method, dt)
        found += lint.unused_parameters(self._model)
        found += lint.unreachable_compartments(self._system, self._start)
        return tuple(found)

    def transition_matrix(
        self, state: Mapping[str, float] | Sequence[float] | Floats, t: float = 0, dt: float = 1
    ) -> Floats:
        """P of one euler step, in the order of `states`: the next state is P.T @ state.

        Parameters
        ----------
        state : list or dict
            A list in that order, or a dict in which a name that is left out is 0.
        t, dt : float, optional

        Examples
        --------
        >>> import kermack as km
        >>> km.analyze("sir").transition_matrix({"S": 900, "I": 100})[0].round(3)
        array([0.97, 0.03, 0.  ])
        """
        t, dt = _number("t", t), _number("dt", dt, above=0)
        return markov.transition_matrix(self._system, self._start, state, t, dt)

    def effective_r(self, result: Result) -> xr.DataArray:
        """The effective reproduction number along a result of `simulate`, by run and output time.

        Parameters
        ----------
        result : Result

        Examples
        --------
        >>> import kermack as km
        >>> round(km.analyze("sir").effective_r(km.simulate("sir"))[0].item(), 2)
        2.97
        """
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
        system, settings, start = as_it_ran(contents_of(result))
        settings = settings._replace(times=dataset["time"].to_numpy())
        transmission = checked_transmission(system, settings.start, self._named)
        numbers = effective_r(transmission, along_runs(system, settings, None, start)).reshape(
            settings.runs, -1
        )
        dims = ("run", "time") if settings.random else ("time",)
        coordinates = {dim: dataset[dim] for dim in dims}
        return xr.DataArray(numbers if "run" in dims else numbers[0], coordinates, dims, name="effective_r")

    def cross_check(self, *, seed: int = 1) -> pd.DataFrame:
        """Run every method, and half the step: a row for each, with its gap from ode and the reason.

        Parameters
        ----------
        seed : int, optional

        Examples
        --------
        >>> import kermack as km
        >>> list(km.analyze("sir").cross_check()["method"])
        ['ode', 'euler', 'euler', 'gillespie', 'binomial', 'binomial']
        """
        import pandas as pd

        from kermack.analysis.cross_check import cross_check

        if not isinstance(seed, Integral) or not 0 <= seed < 2**64:
            raise KermackError(f"seed must be a whole number from 0 to 2**64 - 1, not {seed!r}.")
        if self._until is None:
            raise KermackError(
                "The cross-check needs to know how long to run. Give analyze the option until."
            )
        if self._system.chance:
            raise KermackError(
                "The cross-check cannot tell a method's error from the model's own draws, drift or noise. "
                "Give those parameters plain numbers with the option values."
            )
        try:
            transmission = self._transmission
        except NoInfection:
            transmission = None
        dt = self._dt or self.dt
        return pd.DataFrame(cross_check(self._system, transmission, self._start, self._until, dt, int(seed)))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the stock-and-flow diagram.

        Parameters
        ----------
        ax : Axes, optional

        Examples
        --------
        >>> import kermack as km
        >>> ax = km.analyze("seir").plot()
        """
        from kermack.views.diagram.drawing import draw_diagram

        return draw_diagram(self._model, ax)

    def __repr__(self) -> str:
        from kermack.analysis.findings import summary_rows

        lines = [f"{label}: {text}" for label, text in summary_rows(self)]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def _run_warnings(self, method: Method, dt: float) -> list[str]:
        """What the engine says of a run, since only a run shows whether a step has to scale outflows."""
        settings = Settings(method, self._start, self._until or self._start + _STEPS_TRIED * dt, dt=dt)
        try:
            batch = Ensemble(self._system, settings).run()
        except KermackError as error:
            return [str(error)]
        return [*batch.warnings, *([batch.explain(0)] if batch.failed.any() else [])]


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

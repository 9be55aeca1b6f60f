"""The options that simulate, sweep, solve, compare and sensitivity share, and their checks."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from kermack.engines.running.settings import DEFAULT_DT, DEFAULT_RTOL, METHODS, STOCHASTIC, Method, Progress
from kermack.errors import KermackError, did_you_mean
from kermack.experiments.arguments import expression, finite, finite_array, positive, quoted, shown, whole
from kermack.experiments.output_times import output_times
from kermack.model.flatten import flatten
from kermack.model.model import Model
from kermack.system.system import Floats

if TYPE_CHECKING:
    from concurrent.futures import Executor

ModelSource: TypeAlias = Model | str | os.PathLike[str]


class Options(TypedDict, total=False):
    """The keywords of `simulate`, which describes them. None stands for the default."""

    until: float | None
    start: float | None
    every: float | None
    times: ArrayLike | None
    stop_when: str | None
    method: str | None
    dt: float | None
    rtol: float | None
    atol: float | None
    runs: int | None
    seed: int | None
    values: Mapping[str, Any] | None
    measures: Sequence[str] | Mapping[str, str] | None
    record: Sequence[str] | None
    threads: int | None
    executor: Executor | None
    progress: bool | Progress | None


_NAMES = frozenset(Options.__annotations__)
_USED_BY = {"dt": tuple(DEFAULT_DT), "rtol": ("ode",), "atol": ("ode",), "runs": STOCHASTIC}
_NO_TIMES = np.zeros(0)
# Below this, rounding alone exceeds the tolerance and the steps shrink without end.
_LEAST_RTOL = 1e-14


class Settings(NamedTuple):
    """Options that have been checked, with the defaults filled in."""

    method: Method
    start: float
    until: float
    every: float | None  # None when the times were listed, or nothing is recorded
    times: Floats
    stop_when: str | None
    dt: float | None
    rtol: float
    atol: float | None
    runs: int
    seed: int | None  # None under a deterministic method
    measures: tuple[tuple[str, str], ...]
    record: tuple[str, ...] | None
    threads: int | None
    executor: Executor | None
    progress: bool | Progress | None
    warnings: tuple[str, ...]

    @property
    def stochastic(self) -> bool:
        return self.method in STOCHASTIC

    def as_options(self) -> dict[str, Any]:
        """The options that decide the answer, as plain data that `simulate` takes back."""
        options = {
            "method": self.method,
            "start": self.start,
            "until": self.until,
            "every": self.every,
            "times": self.times.tolist() if self.every is None and self.times.size else None,
            "stop_when": self.stop_when,
            "dt": self.dt,
            "rtol": self.rtol if self.method == "ode" else None,
            "atol": self.atol,
            "runs": self.runs if self.stochastic else None,
            "seed": self.seed,
            "measures": dict(self.measures) or None,
            "record": None if self.record is None else list(self.record),
        }
        return {name: value for name, value in options.items() if value is not None}


def as_model(source: ModelSource, values: Mapping[str, Any] | None = None) -> Model:
    """The model, or the built-in or file that `source` names, with the option `values` applied."""
    if isinstance(source, str | os.PathLike):
        from kermack.formats.load import load

        source = load(source)
    if not isinstance(source, Model):
        raise KermackError(
            f'Expected a Model, the name of a built-in such as "sir", or a path, not {shown(source)}.'
        )
    if values is None:
        return source
    # A row of a DataFrame is no Mapping, but has items.
    if not hasattr(values, "items"):
        raise KermackError(f'values must be a dict such as {{"beta": 0.4}}, not {shown(values)}.')
    return source.with_values(dict(values.items())) if len(values) else source


def resolve(
    model: Model, options: Mapping[str, Any], *, runs: int = 1, rtol: float = DEFAULT_RTOL
) -> Settings:
    """Check the options. Those not given come from the model's [simulation], then from the keywords."""
    if not options.keys() <= _NAMES:
        _refuse_unknown(model, options)
    given = {name: value for name, value in options.items() if value is not None}
    chosen: dict[str, Any] = {**model.simulation, **given}
    method = _method(chosen.get("method", "ode"))
    warnings = []
    for name, methods in _USED_BY.items():
        if name in chosen and method not in methods:
            value = chosen.pop(name)
            if name in given and (name != "runs" or whole(name, value, 1) > 1):
                warnings.append(
                    f'{name}={shown(value)} is ignored, because the method "{method}" has no use for it. '
                    f"Leave it out, or choose the method {' or '.join(map(quoted, methods))}."
                )
    stochastic = method in STOCHASTIC
    record = _record(chosen["record"]) if "record" in chosen else None
    start, until, every, times = _span(chosen, given, recording=record != ())
    seed = choose_seed(chosen.get("seed")) if stochastic or "seed" in chosen else None
    return Settings(
        method=method,
        start=start,
        until=until,
        every=every,
        times=times,
        stop_when=expression("stop_when", chosen["stop_when"]) if "stop_when" in chosen else None,
        dt=positive("dt", chosen["dt"]) if "dt" in chosen else DEFAULT_DT.get(method),
        rtol=_rtol(chosen["rtol"]) if "rtol" in chosen else rtol,
        atol=positive("atol", chosen["atol"]) if "atol" in chosen else None,
        runs=_runs(chosen.get("runs", runs)) if stochastic else 1,
        seed=seed if stochastic else None,
        measures=_measures(chosen["measures"]) if "measures" in chosen else (),
        record=record,
        threads=whole("threads", chosen["threads"], 1) if "threads" in chosen else None,
        executor=_executor(chosen.get("executor")),
        progress=_progress(chosen.get("progress")),
        warnings=tuple(warnings),
    )


def resolve_measure(model: Model, options: Mapping[str, Any], measure: str, **defaults: Any) -> Settings:
    """The settings for a verb that keeps one measure of each run and nothing else."""
    measure = expression("measure", measure)
    asked = {**options, "measures": [measure], "record": []}
    endless = all(asked.get(name) is None and name not in model.simulation for name in ("until", "times"))
    if endless and not flatten(model, record=(), measures=((measure, measure),)).probes:
        # A measure such as r0() does not read the path, so any length of run will do.
        start = model.simulation.get("start", 0) if asked.get("start") is None else asked["start"]
        asked["until"] = finite("start", start) + 1
    settings = resolve(model, asked, **defaults)
    unused = tuple(
        f'{name} is ignored, because only the measure "{measure}" is worked out here.'
        for name in ("measures", "record")
        if options.get(name) is not None and _texts(name, options[name])
    )
    return settings._replace(warnings=settings.warnings + unused)


def choose_seed(seed: Any) -> int:
    if seed is None:
        # Short enough to type again, and exact in JSON and in a spreadsheet.
        return int.from_bytes(os.urandom(6))
    checked = whole("seed", seed, 0)
    if checked >= 2**64:
        raise KermackError("seed must be below 2**64. Choose a smaller one.")
    return checked


def _refuse_unknown(model: Model, options: Mapping[str, Any]) -> None:
    name = next(name for name in options if name not in _NAMES)
    if name in model.parameters or name in model.compartments:
        mend = f' To change it in the model, write values={{"{name}": {shown(options[name])}}}.'
    else:
        mend = did_you_mean(name, _NAMES) or f" The options are {', '.join(Options.__annotations__)}."
    raise KermackError(f'There is no option "{name}".{mend}')


def _method(method: Any) -> Method:
    for known in METHODS:
        if isinstance(method, str) and method == known:
            return known
    raise KermackError(
        f'There is no method "{method}".{did_you_mean(str(method), METHODS)} '
        f"The methods are {', '.join(METHODS)}."
    )


def _span(
    chosen: Mapping[str, Any], given: Mapping[str, Any], *, recording: bool
) -> tuple[float, float, float | None, Floats]:
    """start, until, every and the output times."""
    if "every" in given and "times" in given:
        raise KermackError("every and times both say when to record. Give one of them.")
    start = finite("start", chosen.get("start", 0.0))
    listed = _listed_times(chosen["times"]) if "times" in chosen and "every" not in given else None
    if "until" in chosen:
        until = finite("until", chosen["until"])
    elif listed is not None:
        until = float(listed[-1])
    else:
        raise KermackError(
            "The model does not say how long to run. Give the option until, "
            "or put a line such as until = 100 in the model's [simulation]."
        )
    if listed is not None:
        if "until" not in given:
            until = max(until, float(listed[-1]))
        elif "times" not in given:
            listed = np.append(listed[listed < until], until)
    if until < start:
        raise KermackError(
            f"until ({until:.10g}) comes before start ({start:.10g}). "
            "It is the time at which the run ends, not the run's length."
        )
    if listed is None:
        every = positive("every", chosen.get("every", 1.0))
        if recording:
            return start, until, every, output_times(start, until, every)
    elif listed[0] < start or listed[-1] > until:
        raise KermackError(
            f"times go from {listed[0]:.10g} to {listed[-1]:.10g}, but the run goes from start = "
            f"{start:.10g} to until = {until:.10g}. Widen the run, or leave out the times outside it."
        )
    elif recording:
        return start, until, None, listed
    return start, until, None, _NO_TIMES


def _listed_times(values: Any) -> Floats:
    times = np.atleast_1d(finite_array("times", values))
    if times.ndim > 1:
        raise KermackError(f"times must be a flat list, not an array of shape {times.shape}.")
    for at in np.flatnonzero(np.diff(times) <= 0)[:1]:
        raise KermackError(
            f"times must increase, but {times[at + 1]:.10g} follows {times[at]:.10g}. "
            "Sort them and drop the repeats."
        )
    return times


def _runs(value: Any) -> int:
    finite("runs", runs := whole("runs", value, 1))
    return runs


def _rtol(value: Any) -> float:
    rtol = finite("rtol", value)
    if not _LEAST_RTOL <= rtol < 1:
        raise KermackError(f"rtol must be at least {_LEAST_RTOL} and below 1, not {shown(value)}.")
    return rtol


def _texts(name: str, values: Any) -> list[Any]:
    if isinstance(values, str):
        return [values]
    if not isinstance(values, Iterable):
        raise KermackError(f"{name} must be a list, not {shown(values)}.")
    # A set has no order of its own that lasts from one process to the next.
    return sorted(values, key=str) if isinstance(values, set | frozenset) else list(values)


def _record(values: Any) -> tuple[str, ...]:
    names = _texts("record", values)
    for name in names:
        if not isinstance(name, str):
            raise KermackError(f'record must list names, such as ["I", "infection"], not {shown(name)}.')
    return tuple(dict.fromkeys(map(str, names)))


def _measures(values: Any) -> tuple[tuple[str, str], ...]:
    pairs = values.items() if isinstance(values, Mapping) else [(x, x) for x in _texts("measures", values)]
    measures = {}
    for label, text in pairs:
        expression("A measure", text)
        if not isinstance(label, str) or not label.strip():
            raise KermackError(f'The label of the measure "{text}" must be some text, not {shown(label)}.')
        measures[str(label)] = str(text)
    return tuple(measures.items())


def _executor(executor: Any) -> Executor | None:
    if executor is not None and not hasattr(executor, "submit"):
        raise KermackError(f"executor must be a concurrent.futures.Executor, not {shown(executor)}.")
    return executor  # type: ignore[no-any-return]


def _progress(progress: Any) -> bool | Progress | None:
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise KermackError(
            f"progress must be True, False or a function of the share done, not {shown(progress)}."
        )
    return progress  # type: ignore[no-any-return]

"""What the page asks to be run, checked. Nothing that it sends is trusted."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from kermack.engines.running.settings import Settings
from kermack.errors import KermackError
from kermack.experiments.arguments import finite
from kermack.experiments.options import resolve
from kermack.methods import ODE, method_named
from kermack.model.flatten import flatten, has_chance
from kermack.model.model import Model
from kermack.views.explorer import limits
from kermack.views.explorer.sliders import as_numbers, moved

T = TypeVar("T")

_RUNS = 100
_SEED = 1
_SPAN = 100


class Scenario(NamedTuple):
    model: Model  # with the sliders and switches applied
    options: dict[str, Any]  # those that the page sets, as simulate takes them
    settings: Settings


def field(fields: Mapping[str, Any], name: str, kind: type[T], default: T) -> T:
    value = fields.get(name)
    if value is not None and not isinstance(value, kind):
        raise KermackError(f'The question\'s "{name}" must be of type {kind.__name__}.')
    return default if value is None else value


def names(fields: Mapping[str, Any], name: str) -> tuple[str, ...]:
    listed: list[Any] = field(fields, name, list, [])
    if not all(isinstance(entry, str) for entry in listed):
        raise KermackError(f'The question\'s "{name}" must be a list of names.')
    return tuple(listed)


@lru_cache(maxsize=16)
def written_model(text: str, name: str, off: tuple[str, ...]) -> Model:
    return written_model(text, name, ()).without(*off) if off else limits.read_model(text, name)


def default_options(model: Model) -> dict[str, Any]:
    """The model's own choices. A seed is always fixed, so that only the sliders move the curves."""
    own = model.simulation
    last = own["times"][-1] if own.get("times") else own.get("start", 0) + _SPAN
    return {
        "method": own.get("method", ODE.name),
        "until": own.get("until", last),
        "dt": own.get("dt"),
        "runs": min(own.get("runs", _RUNS), limits.MOST_RUNS),
        "seed": str(own.get("seed", _SEED)),
    }


def read_scenario(fields: Mapping[str, Any], name: str, *, quick: bool = False) -> Scenario:
    """With `quick`, the model is not one to hand back: its "1/7" has become 0.142857..."""
    off = names(fields, "off")
    model = written_model(field(fields, "text", str, ""), name, off)
    # Numbers alone: with_values would also take a table that names a file.
    given: dict[str, Any] = field(fields, "values", dict, {})
    values = {key: finite(key, value) for key, value in given.items() if key.rpartition(".")[0] not in off}
    model = moved(as_numbers(model) if quick else model, values)

    options = default_options(model)
    options |= {key: fields[key] for key in options if fields.get(key) is not None}
    method = method_named(field(options, "method", str, ""))
    if not method.dt or options["dt"] is None:
        del options["dt"]
    if method.stochastic or has_chance(model):
        seed = field(options, "seed", str, "").strip()
        options["seed"] = int(seed) if seed.isdecimal() and len(seed) <= 20 else seed
    else:
        del options["runs"], options["seed"]
    settings = resolve(model, {**options, "record": []})
    limits.require(settings.runs, limits.MOST_RUNS, "runs", "Ask for fewer")
    if settings.dt:
        work = (settings.until - settings.start) / settings.dt * max(len(flatten(model).flows), 1)
        limits.require(work, limits.MOST_FLOW_STEPS, "steps of flows", "Take longer steps or a shorter time")
    return Scenario(model, options, settings)

"""How much work one question from the page may cause."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

from kermack.engines.running.settings import Progress
from kermack.errors import KermackError
from kermack.formats.toml_read import read_toml
from kermack.model.flatten import flatten
from kermack.model.model import Model
from kermack.system.nodes import walk

MOST_TEXT = 1_000_000  # characters
MOST_STATES = 600  # compartments, in all groups and stages
MOST_TERMS = 30_000  # in the expanded equations
MOST_RUNS = 10_000
MOST_CURVE_NUMBERS = 25_000_000
MOST_CSV_NUMBERS = 5_000_000
MOST_FLOW_STEPS = 100_000_000  # fixed steps times flows, in one run
SECONDS = 10

_CHARACTERS_A_TERM = 20
_ELSEWHERE = "kermack simulate has no such limit."


def require(count: float, most: int, what: str, mend: str) -> None:
    if count > most:
        shown = f"{count:,.0f}" if count < 1e15 else "far too many"
        raise KermackError(
            f"That is {shown} {what}, and the explorer's limit is {most:,}. {mend}; {_ELSEWHERE}"
        )


def read_model(text: str, name: str) -> Model:
    """The model in a text that may name no file. Building and compiling cannot be interrupted, so the size
    is judged roughly before the first, and exactly before the second."""
    require(len(text), MOST_TEXT, "characters of model text", "Shorten it")
    tables = read_toml(text, name)
    sizes = {name: len(labels) for name, labels in _section(tables, "strata").items() if type(labels) is list}
    groups, stages = math.prod(sizes.values()), _section(tables, "stages")
    states = sum(
        _group_count(spec, sizes) * _stage_count(stages.get(name))
        for name, spec in _section(tables, "compartments").items()
    )
    require(states, MOST_STATES, "compartments in all groups and stages", "Use fewer groups or stages")
    expressions = [_section(tables, key) for key in ("definitions", "flows", "derivatives")]
    length = sum(len(value) for table in expressions for value in table.values() if isinstance(value, str))
    _require_terms(groups * length // _CHARACTERS_A_TERM)

    model = Model.from_toml(text, name=name, folder=None)
    system = flatten(model, record=())
    nodes = [*system.values, *(flow.rate for flow in system.flows)]
    nodes += [value for event in system.events for _, value in event.assignments]
    _require_terms(sum(1 for node in nodes for _ in walk(node)))
    return model


def deadline(is_closed: Callable[[], bool]) -> Progress:
    """A `progress` that stops a simulation when its time is up, or the explorer is."""
    end = time.monotonic() + SECONDS

    def progress(share: float) -> None:
        if share < 1 and (is_closed() or time.monotonic() > end):
            raise KermackError(
                f"This was stopped after the explorer's limit of {SECONDS:g} seconds. Ask for fewer runs or "
                f"a shorter time, or use binomial for a large population; {_ELSEWHERE}"
            )

    return progress


def _require_terms(count: int) -> None:
    require(count, MOST_TERMS, "terms in the equations of all groups", "Use fewer groups or flows")


def _section(tables: dict[str, Any], key: str) -> dict[str, Any]:
    """A table, or nothing where it is malformed: the model itself will say what is wrong."""
    section = tables.get(key)
    return section if isinstance(section, dict) else {}


def _group_count(spec: Any, sizes: dict[str, int]) -> int:
    own = spec.get("strata") if isinstance(spec, dict) and "value" in spec else None
    return math.prod(size for name, size in sizes.items() if type(own) is not list or name in own)


def _stage_count(spec: Any) -> float:
    count = spec.get("count") if isinstance(spec, dict) else spec
    return min(count, 1e18) if isinstance(count, int | float) and count >= 1 else 1

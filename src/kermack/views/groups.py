"""Which strata each compartment has, and how each move takes people between their groups."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from kermack.model.expansion.scopes import Scope
from kermack.model.flatten import quantities_of
from kermack.model.language.stackless import run
from kermack.model.model import Model


class Route(NamedTuple):
    stratum: str
    by_matrix: bool  # or else to the next group
    compartments: tuple[str, ...]


def strata_of(model: Model, compartment: str) -> tuple[str, ...]:
    return quantities_of(model).known[compartment].dims


@lru_cache(maxsize=4)
def routes(model: Model) -> Mapping[str, Route]:
    if not model.moves:
        return {}
    # Of a copy, since lowering a value adds to the quantities.
    quantities, found = quantities_of(Model(**model.to_dict())), {}
    for name, spec in model.moves.items():
        x = run(quantities.value(spec.get("rate", spec.get("share")), Scope("rate", (), firing=[])))
        stratum = spec.get("along") or x.along or next(iter(x.dims or model.strata))
        having = tuple(each for each in model.compartments if stratum in strata_of(model, each))
        found[name] = Route(stratum, bool(x.along), spec.get("compartments", having))
    return found


def not_by(strata: list[str]) -> str:
    """What follows the name of a series that is drawn among groups which it does not have."""
    return f" (not by {' or '.join(strata)})" if strata else ""

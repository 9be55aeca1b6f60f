"""Chance in values, for which SBML's core has no words."""

from __future__ import annotations

from collections.abc import Collection

from kermack.errors import KermackError, warn
from kermack.system.distributions import DISTRIBUTIONS, NUMBERED
from kermack.system.nodes import Node, parts_of
from kermack.system.system import System


def check_chance(system: System, moves: Collection[str]) -> None:
    """Refuse what every method draws, and warn of what is written as its mean."""
    places: dict[str, list[Node]] = {}
    for variable in system.variables:
        if variable.key[:1] in (("drift",), ("noise",)):
            key, name = variable.key[:2]
            raise KermackError(
                f'SBML cannot say the "{key}" of the parameter "{name}". '
                "Remove it, or save the model as .toml."
            )
        places.setdefault(f'"{variable.name.partition("[")[0]}"', []).append(variable.initial)
    for event in system.events:
        moved = [people for _, people in event.counts]
        key = "share" if event.source in moves else "move"
        places.setdefault(f'the "{key}" of "{event.source}"', []).extend(moved)
        places.setdefault(f'the "set" of "{event.source}"', []).extend(x for _, x in event.assignments)
    told: set[Node] = set()
    for place, nodes in places.items():
        draws = {part for part in parts_of(system.values, nodes) if part.op in ("draw", "drawn")} - told
        told |= draws
        for name in sorted({NUMBERED[draw.slot][0] for draw in draws} & DISTRIBUTIONS.keys()):
            if not DISTRIBUTIONS[name].individual:
                raise KermackError(
                    f"SBML cannot say the draw from {name}() in {place}. Put a fixed value in its place, "
                    "or save the model as .toml."
                )
            warn(f"SBML has no draws, so the {name} draw in {place} is written as its mean.")

"""A flat system's rates, with the rule for an empty source written out."""

from __future__ import annotations

import math
from graphlib import CycleError, TopologicalSorter

from kermack.errors import KermackError
from kermack.formats.sbml.reading.ranges import ANY, SIZE, Bounds, Range
from kermack.formats.sbml.terms import (
    ONE,
    ZERO,
    Term,
    apply,
    named,
    number,
    weighted_sum,
)
from kermack.formats.sbml.writing.symbols import Symbols
from kermack.system.nodes import leaf
from kermack.system.system import System


def limited_rates(system: System, symbols: Symbols) -> tuple[list[Term], set[str]]:
    """Each flow's rate under the rule for an empty source, and the ids of the factors that enforce it.

    While a source is empty, the flows that would drain it share what arrives.
    """
    rates = [symbols.term(flow.rate) for flow in system.flows]
    changes = [flow.change for flow in system.flows]
    draining = _draining(system, symbols, rates)
    feeders = {
        slot: [other for other, flows in draining.items() if any(changes[j].get(slot, 0) > 0 for j in flows)]
        for slot in draining
    }
    try:
        upstream_first = list(TopologicalSorter(feeders).static_order())
    except CycleError as error:
        circle = " -> ".join(system.compartments[slot].name for slot in error.args[1])
        raise KermackError(
            f"SBML cannot say what flows round {circle} once all are empty, as none of those flows slows "
            "with its source. Make one of their rates fall to 0 with its source, as min(30, 100 * S) does."
        ) from None
    shares = set()
    for slot in upstream_first:
        size = symbols.term(leaf("state", slot))
        wanted = weighted_sum((number(-changes[j][slot]), rates[j]) for j in draining[slot])
        arriving = weighted_sum(
            (number(change[slot]), rates[j])
            for j, change in enumerate(changes)
            if change.get(slot, 0) > 0 or (slot in change and system.flows[j].signed)
        )
        arriving = ZERO if arriving == ZERO else apply("max", arriving, ZERO)
        enough = apply("or", apply("gt", size, ZERO), apply("le", wanted, arriving))
        share = symbols.helper_id(f"{size.name}_share")
        symbols.rules[share] = apply("where", enough, ONE, apply("div", arriving, wanted))
        shares.add(share)
        for j in draining[slot]:
            rates[j] = apply("mul", rates[j], named(share))
    return rates, shares


def _draining(system: System, symbols: Symbols, rates: list[Term]) -> dict[int, list[int]]:
    """For each compartment, the flows out of it that do not stop by themselves as it empties."""
    # Only the signs of the numbers are used, so that the file stays right when someone changes them.
    positive = Range(1e-300, math.inf)
    ranges = dict.fromkeys(symbols.species, SIZE)
    for id_, first in symbols.parameters.items():
        ranges[id_] = ANY if first.op != "number" or first.value < 0 else positive if first.value else SIZE
    for event in system.events:
        ranges |= {symbols.term(target).name: ANY for target, _ in event.assignments if target.op != "state"}
    bounds = Bounds(symbols.rules)
    draining: dict[int, list[int]] = {}
    for j, flow in enumerate(system.flows):
        for slot, people in () if flow.signed else flow.change.items():
            if people < 0 and bounds.drains(rates[j], symbols.term(leaf("state", slot)).name, ranges):
                draining.setdefault(slot, []).append(j)
    return draining

"""A flat system's flows, interventions and events as SBML's reactions, rate rules and events."""

from __future__ import annotations

import math
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from kermack.errors import KermackError, warn
from kermack.formats.sbml.reading.ranges import ANY, SIZE, Bounds, Range
from kermack.formats.sbml.terms import (
    ONE,
    TIME,
    ZERO,
    Term,
    apply,
    at_thresholds,
    named,
    number,
    weighted_sum,
)
from kermack.formats.sbml.writing.symbols import Symbols
from kermack.system.evaluate import Evaluator
from kermack.system.nodes import Node, leaf, parts_of, walk
from kermack.system.system import System


class Switch(NamedTuple):
    name: str
    trigger: Term
    assignments: dict[str, Term]
    at_start: bool = True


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


def switches(system: System, symbols: Symbols, start: float) -> Iterator[Switch]:
    """The events that stand for interventions and events, in the order in which they fire at one instant."""

    def moment(name: str, node: Node) -> Term:
        # A time is worked out before the run, and so must not follow a parameter that changes.
        term = symbols.term(node)
        return term if node.op in ("input", "number") else symbols.parameter(name, term)

    def condition(name: str, node: Node, at_start: bool = True) -> Term:
        if any(part.op == "eq" and _reads(system, part, "time", "state") for part in walk(node)):
            warn(f'The trigger of "{name}" tests an equality, which other simulators may miss. Use >= or <=.')

        def passed(time: Term) -> Term:
            # kermack's output at 30 shows what t > 30 has done, and SBML's only what t >= 30 has. But
            # t >= 0 would hold at the start already, and so never turn true.
            return apply("gt" if time == number(start) and not at_start else "ge", TIME, time)

        return at_thresholds(symbols.term(node), passed)

    for slot, each in enumerate(system.interventions):
        flag = symbols.term(leaf("active", slot))
        end = each.end and moment(f"{each.name}_end", each.end)
        on = {flag.name: apply("where", apply("lt", TIME, end), ONE, ZERO) if end else ONE}
        if each.start_when:
            yield Switch(f"{each.name}_on", condition(each.name, each.start_when), on)
        else:
            begins = moment(f"{each.name}_start", each.start) if each.start else number(start)
            yield Switch(f"{each.name}_on", apply("ge", TIME, begins), on)
        if end:
            yield Switch(f"{each.name}_off", apply("ge", TIME, end), {flag.name: ZERO})
        if each.end_when:
            lifted = apply("and", apply("eq", flag, ONE), condition(each.name, each.end_when))
            yield Switch(f"{each.name}_lifted", lifted, {flag.name: ZERO})
    evaluate = Evaluator(system, t=start)
    for event in system.events:
        assignments = {symbols.term(target).name: symbols.term(value) for target, value in event.assignments}
        times = event.times
        if event.when and event.at_start and _is_instant(system, event.when):
            times = event.when.args[1:]
        elif event.when:
            trigger = condition(event.name, event.when, event.at_start)
            yield Switch(event.name, trigger, assignments, event.at_start)
        for time in times:
            due = apply("ge", TIME, moment(f"{event.name}_at", time))
            yield Switch(event.name, due, assignments, at_start=bool(evaluate(time) >= start))


def _reads(system: System, node: Node, *ops: str) -> bool:
    return any(part.op in ops for part in parts_of(system.values, [node]))


def _is_instant(system: System, trigger: Node) -> bool:
    """Whether the trigger is `t == x`, for an x that never changes."""
    changing = ("time", "state", "count", "variable", "active", "schedule")
    of_time = trigger.op == "eq" and trigger.args[0].op == "time"
    return of_time and not _reads(system, trigger.args[1], *changing)

"""A rule that waits for a compartment to be empty, which under fixed steps a refilled one seldom is."""

from __future__ import annotations

import numpy as np

from kermack.analysis.jacobian import states_read
from kermack.analysis.moments import Moment
from kermack.analysis.rewriting import opened
from kermack.analysis.transmission.infected import trial_rates
from kermack.system.nodes import COMPARISONS, Node, parts_of, walk
from kermack.system.system import Flow, System

_LEAST_REFILL = 0.02  # of the rule's threshold, in one step


def refilled_priorities(system: System, start: Moment, method: str, dt: float) -> list[str]:
    """Of the first such rule: the others are mostly its copies in other groups."""
    parts, free = parts_of(system.values, [flow.rate for flow in system.flows]), None
    for rule in dict.fromkeys(part for part in parts if part.op in COMPARISONS):
        left, right = (states_read(system, [side]) for side in rule.args)
        if bool(left) == bool(right) or any(part.op in ("entry", "column") for part in walk(rule)):
            continue
        watched, free = left or right, free or opened(system)
        nets = [sum(n for slot, n in flow.change.items() if slot in watched) for flow in system.flows]
        drains, refills = (
            [flow for flow, net in zip(free.flows, nets, strict=True) if net * sign > 0] for sign in (-1, 1)
        )
        if not (
            _runs_out(free, start, watched, drains)
            and _matters(free, start, watched, rule, dt, drains, refills)
        ):
            continue
        # A rule that only stops a flow once its own source is empty does no harm.
        for flow, net in zip(system.flows, nets, strict=True):
            if not net and rule in parts_of(system.values, [flow.rate]):
                return [
                    f'Flow "{flow.source or flow.name}" waits for "{system.compartments[min(watched)].name}" '
                    f'to run out, but "{refills[0].source}" refills that in each step of the {method} '
                    "method, so the flow may move far fewer people than in continuous time. Give the first "
                    "in line min(doses, size / lag), with a lag of a few steps, and the next what is left "
                    "of the doses. Or use a method with no step."
                ]
    return []


def _runs_out(system: System, start: Moment, watched: set[int], drains: list[Flow]) -> bool:
    """Whether one of the flows keeps its pace as the compartments empty, as so many doses a day do."""
    states = np.ones((len(system.compartments), 2))
    states[list(watched)] = 1e-12, 1e-9
    rates = trial_rates(system, drains, states, float(start.t[0]))
    return bool((rates[:, 0] > 0.5 * abs(rates[:, 1])).any())


def _matters(
    system: System, start: Moment, watched: set[int], rule: Node, dt: float, *sides: list[Flow]
) -> bool:
    """Whether the rule's threshold means empty, and one step's refill can come near it.

    The flows are taken with every other compartment as large as the largest, and interventions off and on.
    """
    both, largest = start.take([0, 0]), abs(start.state).max()
    both.active[:, 1], both.state[:] = 1, largest
    both.state[list(watched)] = 0
    drain, refill = (both.stack(system, [flow.rate for flow in side]).sum(axis=0) * dt for side in sides)
    threshold = abs(both.stack(system, rule.args)).max(axis=0)
    empty = threshold <= np.fmax(drain, min(1, largest / 1000))
    return bool((empty & (refill > _LEAST_REFILL * threshold)).any())

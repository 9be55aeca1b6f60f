"""R0 over a cycle: the divisor of new infections at which it brings no growth (Wang and Zhao 2008)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from kermack.analysis.disease_free.cycle import Cycle
from kermack.analysis.jacobian import TRACE, AlongState
from kermack.analysis.rewriting import rewritten, substituted
from kermack.analysis.transmission.reproduction import Transmission
from kermack.system.nodes import ZERO, Node, NodeBuilder, leaf, number
from kermack.system.system import Floats, System

_FURTHEST = 25.0  # of log R0, beyond which R0 is 0 or infinite


def linearised(transmission: Transmission, cycle: Cycle) -> System:
    """The system while cases are few: the infected follow linear equations, and the others take no notice.

    Its last two inputs divide the new infections, and the growth of reservoirs.
    """
    system, column = cycle.system, transmission.column
    g, count = NodeBuilder(system.values), len(system.values)
    nobody = {leaf("state", slot): ZERO for slot in column}

    def near(part: Node) -> Node:
        if part.op == "direction":
            return leaf("state", part.slot) if part.slot in column else ZERO
        if part.op == "state" and part.slot in column:
            return number(TRACE)
        return part._replace(value=part.slot + count) if part.op == "value" else part

    exact, per_head = AlongState(g, False), AlongState(g, True)
    imports = transmission.disease_free(transmission.start).stack(
        transmission.system, [flow.rate for flow in transmission.flows]
    )
    flows = [flow._replace(rate=substituted(flow.rate, nobody)) for flow in system.flows]
    for k, flow in enumerate(cycle.infected):
        rate = rewritten((per_head if imports[k, 0] > 0 else exact)([flow.rate])[0], near)
        if transmission.is_new[k] or transmission.breeds[k]:
            rate = g("div", rate, leaf("input", len(system.inputs) + int(transmission.breeds[k])))
        takes, gives = (tuple(end for end in side if end[0] in column) for side in (flow.takes, flow.gives))
        flows.append(flow._replace(takes=takes, gives=gives, rate=rate, signed=True))
    events = tuple(
        event._replace(
            assignments=tuple(
                (x, rewritten(exact([value])[0], near) if x in nobody else substituted(value, nobody))
                for x, value in event.assignments
            ),
            when=event.when and substituted(event.when, nobody),
        )
        for event in system.events
    )
    interventions = tuple(
        each._replace(
            start_when=each.start_when and substituted(each.start_when, nobody),
            end_when=each.end_when and substituted(each.end_when, nobody),
        )
        for each in system.interventions
    )
    values = (*(substituted(x, nobody) for x in system.values), *(rewritten(x, near) for x in g.values))
    inputs = np.append(system.inputs, [1.0, 1.0])
    return replace(
        system, flows=tuple(flows), events=events, interventions=interventions, values=values, inputs=inputs
    )


def divisor(growth: Callable[[NDArray[np.intp], Floats], Floats], guesses: Floats) -> Floats:
    """For each point, the root of growth(points, divisors), which falls as they rise. NaN if none shows.

    It takes secant steps in the logarithm, and halves the bracket where they leave it.
    """
    x = np.log(np.where((guesses > 1e-6) & (guesses < 1e6), guesses, 1.0))
    low, high, last, at_last = (np.full(len(x), fill) for fill in (-np.inf, np.inf, np.nan, np.nan))
    found, points = np.full(len(x), np.nan), np.arange(len(x))
    for turn in range(100):
        y = growth(points, np.exp(x))
        low, high, reach = np.where(y > 0, x, low), np.where(y > 0, high, x), 0.25 * 2.0**turn
        secant = x - y * (x - last) / (y - at_last)
        usable = (low <= secant) & (secant <= high) & np.isfinite(y - at_last) & (abs(secant - x) < reach)
        blind = np.where(
            np.isfinite(high - low), (low + high) / 2, x + np.where(y > 0, 1, -1) * min(reach, 8)
        )
        last, at_last, x = x, y, np.where(usable, secant, blind)
        close, beyond = usable & (abs(x - last) < 1e-8), abs(x) > _FURTHEST
        found[points[close]] = np.exp(x[close])
        found[points[beyond]] = np.where(x[beyond] > 0, np.inf, 0)
        going = ~(close | beyond)
        points, x, low, high, last, at_last = (each[going] for each in (points, x, low, high, last, at_last))
        if not going.any():
            break
    return found

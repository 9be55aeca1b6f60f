"""The herd-immunity threshold: the share of the susceptible whose immunity brings growth to 0."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kermack.analysis.jacobian import Jacobian
from kermack.analysis.transmission.infected import reachable
from kermack.analysis.transmission.reproduction import Transmission, next_generation_radius
from kermack.system.nodes import Node, apply, leaf
from kermack.system.system import Floats


@np.errstate(all="ignore")
def herd_threshold(transmission: Transmission, slopes: Floats) -> float:
    """At one point, where R0 is above 1. Immunity stops no infected birth, and no growth of a reservoir."""
    onward, born = transmission.onward(), transmission.breeds.copy()
    for k, flow in enumerate(transmission.flows):
        if min(flow.change.values()) > 0:
            born[k] |= not transmission.origins.keys().isdisjoint(reachable(onward, flow.change))
    contacts = transmission.is_new & ~born
    new, leaving = transmission.split(slopes, contacts)
    if (born & transmission.is_new).any() and np.linalg.eigvals(np.nan_to_num(-leaving[0])).real.max() > 0:
        return 1.0
    radius, thinned = float(next_generation_radius(new, leaving)[0]), _thinned(transmission)
    whole = thinned(1.0)

    def left(share: float) -> Floats:
        """Of each slope. A rate that does not name the susceptible is taken to be in proportion to them."""
        ratio = thinned(share) / whole
        return np.where(np.isfinite(ratio) & (ratio != 1) & contacts[:, None], ratio, share)

    if not 1 < radius < np.inf or np.allclose(left(1 / radius), 1 / radius, rtol=1e-9, atol=0):
        return 1 - 1 / max(radius, 1)
    from scipy.optimize import brentq

    def excess(share: float) -> float:
        return float(
            next_generation_radius(transmission.split(slopes * left(share), contacts)[0], leaving)[0] - 1
        )

    return 1.0 if excess(0) >= 0 else 1 - float(brentq(excess, 0, 1, xtol=1e-14))


def _thinned(transmission: Transmission) -> Callable[[float], Floats]:
    """The slopes with a share of the susceptible left. The rest still count in a sum with other people."""
    system, count = transmission.system, len(transmission.system.values)
    susceptible = {
        slot for flow in transmission.infections for slot, moved in flow.change.items() if moved < 0
    }
    totals: dict[Node, bool] = {}

    def has_others(node: Node) -> bool:
        if node.op == "add":
            return any(map(has_others, node.args))
        return node.slot not in susceptible if node.op == "state" else totals.get(node, False)

    def thin(node: Node) -> Node:
        if node.op == "state" and node.slot in susceptible:
            return apply("mul", node, leaf("input", len(system.inputs)))
        if node.op == "value":
            return node._replace(value=node.slot + count)
        return (
            node if node.op == "add" and has_others(node) else node._replace(args=tuple(map(thin, node.args)))
        )

    for slot, value in enumerate(system.values):
        totals[leaf("value", slot)] = has_others(value)
    jacobian = Jacobian(
        replace(system, values=(*system.values, *map(thin, system.values))),
        [thin(flow.rate) for flow in transmission.flows],
    )
    moment = transmission.disease_free(transmission.start)
    return lambda share: jacobian.at(
        moment._replace(input=np.vstack([moment.input, [share]])), transmission.slots
    )

"""Net rates and derivatives taken apart into flows that run one way."""

from __future__ import annotations

from collections import Counter
from itertools import product
from math import prod

from kermack.system.nodes import Node, apply
from kermack.system.system import Flow, System

_MOST_TERMS = 64

# A sign, the factors above the line and those below it.
_Term = tuple[int, tuple[Node, ...], tuple[Node, ...]]


def one_way_flows(system: System) -> list[Flow]:
    """The system's flows, with a flow for each term of a signed one. The equations stay the same.

    A term that one derivative loses and another gains becomes a flow between the two.
    """
    flows: list[Flow] = []
    unpaired: dict[tuple[object, ...], list[int]] = {}
    for flow in system.flows:
        if not flow.signed:
            flows.append(flow)
            continue
        for sign, above, below in _terms(flow.rate):
            rate = _times(above) if not below else apply("ratio", _times(above), _times(below))
            takes, gives = (flow.takes, flow.gives)[::sign]
            if not flow.source:
                factors = (frozenset(Counter(above).items()), frozenset(Counter(below).items()))
                if opposite := unpaired.get((-sign, *factors)):
                    slot = opposite.pop()
                    other = flows[slot]
                    if (other.takes or other.gives) != (takes or gives):
                        flows[slot] = other._replace(takes=takes or other.takes, gives=gives or other.gives)
                        continue
                unpaired.setdefault((sign, *factors), []).append(len(flows))
            flows.append(flow._replace(takes=takes, gives=gives, rate=rate))
    return flows


def _times(factors: tuple[Node, ...]) -> Node:
    return apply("mul", *factors) if len(factors) > 1 else factors[0]


def _terms(node: Node) -> list[_Term]:
    op, args = node.op, node.args
    if op == "number" and node.value < 0:
        return [(-1, (node._replace(value=-node.value),), ())]
    if op == "add":
        return [term for arg in args for term in _terms(arg)]
    if op == "neg":
        return [(-sign, above, below) for sign, above, below in _terms(args[0])]
    if op == "sub" and args[0].op != "number":  # 1 - p is a share, not a gain and a loss
        return _terms(args[0]) + _terms(apply("neg", args[1]))
    if op in ("div", "ratio"):
        return [(sign, above, (*below, args[1])) for sign, above, below in _terms(args[0])]
    if op == "mul":
        sums = [_terms(arg) for arg in args]
        if prod(map(len, sums)) <= _MOST_TERMS:
            return [
                (prod(signs), sum(aboves, ()), sum(belows, ()))
                for signs, aboves, belows in (zip(*picked, strict=True) for picked in product(*sums))
            ]
    return [(1, (node,), ())]

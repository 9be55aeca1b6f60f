"""Bounds on an expression while the time runs from `time` to `time_end` and the state stands still.

They are what makes thinning exact, and what finds a short pulse that no sample would land on.
"""

from __future__ import annotations

import math
from typing import TypeAlias

from kermack.engines.planning.graph import CLOCK, INFINITY, TIME_END, Graph
from kermack.system.nodes import TIME, Node, leaf

Interval: TypeAlias = tuple[Node, Node]

_INCREASING = frozenset({"add", "min", "max", "exp", "tanh", "floor", "ceil"})


class Bounds:
    def __init__(self, graph: Graph) -> None:
        self._g = graph
        self._values: dict[int, Interval] = {}

    def __call__(self, nodes: list[Node]) -> list[Interval]:
        for slot in self._g.needed(nodes):
            if slot not in self._values and self._g.depends(leaf("value", slot)) & CLOCK:
                self._values[slot] = self._bound(self._g.values[slot])
        return [self._bound(node) for node in nodes]

    def _bound(self, node: Node) -> Interval:
        g, op = self._g, node.op
        if not g.depends(node) & CLOCK:
            shared = g.share(node)
            return shared, shared
        if op == "time":
            return TIME, TIME_END
        if op == "value":
            return self._values[node.slot]
        if op == "mix":
            return self._mix(node)
        args = [self._bound(arg) for arg in node.args]
        (low, high), last = args[0], args[-1]
        if op in ("and", "or"):
            args = [self._truth(arg) for arg in args]
        if op in _INCREASING or op in ("and", "or"):
            return g(op, *(arg[0] for arg in args)), g(op, *(arg[1] for arg in args))
        match op:
            case "sub":
                return g("sub", low, last[1]), g("sub", high, last[0])
            case "neg":
                return g("neg", high), g("neg", low)
            case "log" | "sqrt":
                return g(op, g("max", low, 0)), g(op, high)
            case "abs":
                return g("max", low, g("neg", high), 0), g("max", high, g("neg", low))
            case "mul":
                product = args[0]
                for factor in args[1:]:
                    product = self._hull(self._corners("mul", product, factor))
                return product
            case "div" | "ratio":
                return self._quotient(op, args[0], last)
            case "pow":
                return self._power(args[0], last)
            case "sin" | "cos":
                return self._wave(op, low, high)
            case "lt" | "le":
                return g(op, high, last[0]), g(op, low, last[1])
            case "gt" | "ge":
                return g(op, low, last[1]), g(op, high, last[0])
            case "eq" | "ne":
                differ = self._truth((g("sub", low, last[1]), g("sub", high, last[0])))
                return differ if op == "ne" else (g("not", differ[1]), g("not", differ[0]))
            case "not":
                surely, maybe = self._truth(args[0])
                return g("not", maybe), g("not", surely)
        surely, maybe = self._truth(args[0])
        return self._where(surely, maybe, args[1], args[2])

    def _where(self, surely: Node, maybe: Node, a: Interval, b: Interval) -> Interval:
        g = self._g
        return (
            g("where", surely, a[0], g("where", maybe, g("min", a[0], b[0]), b[0])),
            g("where", surely, a[1], g("where", maybe, g("max", a[1], b[1]), b[1])),
        )

    def _truth(self, x: Interval) -> Interval:
        g = self._g
        return g("or", g("gt", x[0], 0), g("lt", x[1], 0)), g("or", g("ne", x[0], 0), g("ne", x[1], 0))

    def _corners(self, op: str, a: Interval, b: Interval) -> list[Node]:
        return [self._g(op, x, y) for x in dict.fromkeys(a) for y in dict.fromkeys(b)]

    def _hull(self, nodes: list[Node]) -> Interval:
        return self._g.fold("min", nodes, INFINITY), self._g.fold("max", nodes, INFINITY)

    def _quotient(self, op: str, a: Interval, b: Interval) -> Interval:
        g = self._g
        low, high = self._hull(self._corners(op, a, b))
        if b[0] == b[1]:
            return low, high
        pole = g("and", g("le", b[0], 0), g("ge", b[1], 0), self._truth(a)[1])
        return g("where", pole, -math.inf, low), g("where", pole, INFINITY, high)

    def _power(self, base: Interval, exponent: Interval) -> Interval:
        g = self._g
        # A negative base has only whole powers, and a range of bases that passes 0 turns there.
        whole = g("and", g("eq", *exponent), g("eq", g("floor", exponent[0]), exponent[0]))
        low = g("where", whole, base[0], g("max", base[0], 0))
        nearest_zero = g("min", g("max", low, 0), base[1])
        corners = self._corners("pow", (low, base[1]), exponent)
        return self._hull(corners + self._corners("pow", (nearest_zero, nearest_zero), exponent))

    def _wave(self, op: str, low: Node, high: Node) -> Interval:
        g = self._g
        ends = self._hull([g(op, low), g(op, high)])

        def passes(phase: float) -> Node:
            return g("ne", *(g("floor", g("div", g("sub", end, phase), math.tau)) for end in (low, high)))

        crest = math.pi / 2 if op == "sin" else 0.0
        return g("where", passes(crest + math.pi), -1, ends[0]), g("where", passes(crest), 1, ends[1])

    def _mix(self, node: Node) -> Interval:
        """By midpoints and radii, since the weights may have either sign."""
        g = self._g

        def ball(x: Interval) -> Interval:
            return g("mul", g("add", *x), 0.5), g("mul", g("sub", x[1], x[0]), 0.5)

        weight, weight_radius = ball(self._bound(node.args[0]))
        operands = [ball(self._bound(operand)) for operand in g.operands(node)]
        middle = g.share(g.mix(weight, [x for x, _ in operands]))
        radius = g(
            "add",
            g.mix(g("abs", weight), [r for _, r in operands]),
            g.mix(weight_radius, [g("add", g("abs", x), r) for x, r in operands]),
        )
        return g("sub", middle, radius), g("add", middle, radius)

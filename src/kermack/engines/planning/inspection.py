"""What can be read off an expression's form: its slope, its zeros, and the comparisons in it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

from kermack.engines.planning.graph import CLOCK, ONE, ROW, STATE, ZERO, Graph
from kermack.system.nodes import COMPARISONS, Node, leaf

_FLAT = COMPARISONS | {"and", "or", "not", "floor", "ceil"}


class Slopes:
    """Rates of change in time. With `moving` the states change too, as their `slope` leaves say."""

    def __init__(self, graph: Graph, moving: bool) -> None:
        self._g, self._varies = graph, CLOCK | STATE * moving
        self._values: dict[int, Node] = {}

    def __call__(self, node: Node) -> Node:
        for slot in self._g.needed([node]):
            if slot not in self._values:
                self._values[slot] = self._slope(self._g.values[slot])
        return self._slope(node)

    def _sum(self, terms: Iterable[Node]) -> Node:
        return self._g.fold("add", (term for term in terms if term != ZERO), ZERO)

    def _times(self, slope: Node, *factors: Node) -> Node:
        return ZERO if slope == ZERO else self._g("mul", slope, *factors)

    def _slope(self, node: Node) -> Node:
        g, op, args = self._g, node.op, node.args
        if op in _FLAT or not g.depends(node) & self._varies:
            return ZERO
        if op == "value":
            return self._values[node.slot]
        if not args:
            return ONE if op == "time" else leaf("slope", node.slot)
        if op == "mix":
            operands, of_weight = g.operands(node), self._slope(args[0])
            of_operands = g.mix(args[0], [self._slope(operand) for operand in operands])
            return g.share(
                self._sum([of_operands, ZERO if of_weight == ZERO else g.mix(of_weight, operands)])
            )
        if op in ("mul", "min", "max") and len(args) > 2:
            half = len(args) // 2
            args = tuple(Node(op, part) if len(part) > 1 else part[0] for part in (args[:half], args[half:]))
        slopes = [self._slope(arg) for arg in args]
        (a, *_), (da, *_), b, db = args, slopes, args[-1], slopes[-1]
        match op:
            case "add":
                return self._sum(slopes)
            case "sub":
                return g("sub", da, db)
            case "neg":
                return g("neg", da)
            case "mul":
                return self._sum([self._times(da, b), self._times(db, a)])
            case "div" | "ratio":
                return g("ratio", g("sub", da, self._times(db, node)), b)
            case "min" | "max":
                return g("where", g("lt" if op == "min" else "gt", a, b), da, db)
            case "where":
                return g("where", a, slopes[1], db)
            case "pow":
                by_base = self._times(da, b, g("pow", a, g("sub", b, 1)))
                return self._sum([by_base, self._times(db, node, g("log", a))])
        return g("mul", da, self._derivative(node))

    def _derivative(self, node: Node) -> Node:
        g, (a,) = self._g, node.args
        match node.op:
            case "exp":
                return node
            case "log":
                return g("div", 1, a)
            case "sqrt":
                return g("div", 0.5, node)
            case "sin":
                return g("cos", a)
            case "cos":
                return g("neg", g("sin", a))
            case "tanh":
                return g("sub", 1, g("mul", node, node))
        return g("where", g("lt", a, 0), -1, 1)


def zeros(graph: Graph, nodes: list[Node]) -> list[frozenset[int] | None]:
    """For each node, the compartments whose being empty is enough to make it 0. None for the number 0."""
    known: dict[int, frozenset[int] | None] = {}

    def of(node: Node) -> frozenset[int] | None:
        op = node.op
        if node == ZERO:
            return None
        if op == "state":
            return frozenset([node.slot])
        if op == "value":
            return known[node.slot]
        positive_power = op == "pow" and node.args[1].op == "number" and node.args[1].value > 0
        if positive_power or op in ("div", "ratio", "neg", "sqrt", "abs", "tanh", "sin", "floor", "ceil"):
            return of(node.args[0])
        if op not in ("mul", "min", "add", "sub", "max", "where"):
            return frozenset()
        found = [of(arg) for arg in node.args[op == "where" :]]
        sets = [each for each in found if each is not None]
        if op in ("mul", "min"):
            return frozenset[int]().union(*sets)
        return frozenset.intersection(*sets) if sets else None

    for slot in graph.needed(nodes):
        known[slot] = of(graph.values[slot])
    return [of(node) for node in nodes]


def comparisons(graph: Graph, conditions: Iterable[Node]) -> list[Node]:
    """The comparisons that decide the conditions and can change between switches."""
    found: dict[Node, None] = {}
    stack, seen = list(conditions), set()
    while stack:
        node = graph.expand(stack.pop())
        if node in seen or not graph.depends(node):
            continue
        seen.add(node)
        if node.op in ("and", "or", "not"):
            stack.extend(node.args)
        else:
            found[node if node.op in COMPARISONS else Node("ne", (node, ZERO))] = None
    return list(found)


def _parts_of_state(graph: Graph, nodes: list[Node]) -> list[Node]:
    return [part for part in graph.parts(nodes) if part.args and graph.depends(part) & (STATE | ROW) == STATE]


def corners(graph: Graph, nodes: list[Node]) -> list[Node]:
    """Expressions that change sign where the nodes have a jump or a corner that the state brings about."""
    found: list[Node] = []
    for part in _parts_of_state(graph, nodes):
        if part.op == "abs":
            found.append(graph.share(part.args[0]))
        elif part.op in ("floor", "ceil"):
            found.append(graph("sin", graph("mul", part.args[0], math.pi)))
        elif part.op in ("lt", "le", "gt", "ge", "min", "max") and len(part.args) <= 3:
            found += (graph("sub", a, b) for a, b in combinations(part.args, 2))
    return [node for node in dict.fromkeys(found) if graph.depends(node)]


def waves(graph: Graph, nodes: list[Node]) -> list[Node]:
    """The parts of the nodes that can go up and down many times while the state moves one way."""
    parts = _parts_of_state(graph, nodes)
    return list(dict.fromkeys(part for part in parts if part.op in ("sin", "cos", "floor", "ceil")))


class _Reading(NamedTuple):
    times: int  # how often a node reads the time, up to 2
    curved: bool  # as a function of the time
    pure: bool  # it reads no state


class Forcings:
    """The curved functions of the time alone that some nodes contain."""

    def __init__(self, graph: Graph, nodes: list[Node]) -> None:
        self._simple: dict[Node, None] = {}
        self._compound: dict[Node, None] = {}
        self._values: dict[int, _Reading] = {}
        for slot in graph.needed(nodes):
            self._values[slot] = self._survey(graph.values[slot])
        readings = [self._survey(node) for node in nodes]
        self._note_simple(nodes, readings)
        # The largest that read the time once, so that their bounds are tight.
        self.simple = list(self._simple)
        self.compound = list(self._compound)  # curved operations on what reads it more often
        self.combined = [node for node, reading in zip(nodes, readings, strict=True) if reading.times > 1]

    def _note_simple(self, nodes: Iterable[Node], readings: list[_Reading]) -> None:
        self._simple.update((n, None) for n, r in zip(nodes, readings, strict=True) if r == (1, True, True))

    def _survey(self, node: Node) -> _Reading:
        if node.op == "value":
            return self._values[node.slot]
        if not node.args:
            return _Reading(int(node.op == "time"), False, node.op not in ("state", "entry"))
        parts = [self._survey(arg) for arg in node.args]
        times, pure = min(sum(p.times for p in parts), 2), node.op != "mix" and all(p.pure for p in parts)
        straight = node.op in ("add", "sub", "mul", "neg") or (
            node.op in ("div", "ratio") and not parts[1].times
        )
        if times > 1 or not pure:
            self._note_simple(node.args, parts)
        if times > 1 and pure and not straight:
            self._compound[node] = None
        return _Reading(times, not straight or any(p.curved for p in parts if p.times), pure)

"""Interval arithmetic: `rule(g, op, *args)` is the lowest and highest value, given those of each argument."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import TypeAlias

from kermack.system.nodes import Node, NodeBuilder

Interval: TypeAlias = tuple[Node, Node]
IntervalRule: TypeAlias = Callable[..., Interval]


def rising(g: NodeBuilder, op: str, *args: Interval) -> Interval:
    """For what never falls as an argument rises."""
    return g(op, *(low for low, _ in args)), g(op, *(high for _, high in args))


def rising_from_zero(g: NodeBuilder, op: str, x: Interval) -> Interval:
    return g(op, g("max", x[0], 0)), g(op, x[1])


def falling(g: NodeBuilder, op: str, x: Interval) -> Interval:
    return g(op, x[1]), g(op, x[0])


def rising_and_falling(g: NodeBuilder, op: str, a: Interval, b: Interval) -> Interval:
    return g(op, a[0], b[1]), g(op, a[1], b[0])


def falling_and_rising(g: NodeBuilder, op: str, a: Interval, b: Interval) -> Interval:
    return g(op, a[1], b[0]), g(op, a[0], b[1])


def magnitude(g: NodeBuilder, op: str, x: Interval) -> Interval:
    return g("max", x[0], g("neg", x[1]), 0), g("max", x[1], g("neg", x[0]))


def product(g: NodeBuilder, op: str, *args: Interval) -> Interval:
    return reduce(lambda a, b: _hull(g, _corners(g, op, a, b)), args)


def quotient(g: NodeBuilder, op: str, a: Interval, b: Interval) -> Interval:
    low, high = _hull(g, _corners(g, op, a, b))
    if b[0] == b[1]:
        return low, high
    pole = g("and", g("le", b[0], 0), g("ge", b[1], 0), _truth(g, a)[1])
    return g("where", pole, -math.inf, low), g("where", pole, math.inf, high)


def power(g: NodeBuilder, op: str, base: Interval, exponent: Interval) -> Interval:
    # A negative base has only whole powers, and a range of bases that passes 0 turns there.
    whole = g("and", g("eq", *exponent), g("eq", g("floor", exponent[0]), exponent[0]))
    low = g("where", whole, base[0], g("max", base[0], 0))
    nearest_zero = g("min", g("max", low, 0), base[1])
    corners = _corners(g, op, (low, base[1]), exponent)
    return _hull(g, corners + _corners(g, op, (nearest_zero, nearest_zero), exponent))


def sinusoid(crest: float, g: NodeBuilder, op: str, x: Interval) -> Interval:
    def passes(phase: float) -> Node:
        return g("ne", *(g("floor", g("div", g("sub", end, phase), math.tau)) for end in x))

    ends = _hull(g, [g(op, end) for end in x])
    return g("where", passes(crest + math.pi), -1, ends[0]), g("where", passes(crest), 1, ends[1])


def equality(g: NodeBuilder, op: str, a: Interval, b: Interval) -> Interval:
    differ = _truth(g, rising_and_falling(g, "sub", a, b))
    return differ if op == "ne" else falling(g, "not", differ)


def logic(g: NodeBuilder, op: str, *args: Interval) -> Interval:
    truths = [_truth(g, arg) for arg in args]
    return falling(g, op, *truths) if op == "not" else rising(g, op, *truths)


def choice(g: NodeBuilder, op: str, condition: Interval, a: Interval, b: Interval) -> Interval:
    surely, maybe = _truth(g, condition)
    return (
        g(op, surely, a[0], g(op, maybe, g("min", a[0], b[0]), b[0])),
        g(op, surely, a[1], g(op, maybe, g("max", a[1], b[1]), b[1])),
    )


def _truth(g: NodeBuilder, x: Interval) -> Interval:
    """Whether it is surely true, and whether it may be."""
    return g("or", g("gt", x[0], 0), g("lt", x[1], 0)), g("or", g("ne", x[0], 0), g("ne", x[1], 0))


def _corners(g: NodeBuilder, op: str, a: Interval, b: Interval) -> list[Node]:
    return [g(op, x, y) for x in dict.fromkeys(a) for y in dict.fromkeys(b)]


def _hull(g: NodeBuilder, nodes: list[Node]) -> Interval:
    return g.fold("min", nodes), g.fold("max", nodes)

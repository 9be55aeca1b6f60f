"""How each operation changes: `rule(g, node, changes)` is the node's rate of change, given its arguments'.

The order of the arithmetic decides the last bit of a peak's time, which is on record.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

from kermack.system.nodes import ZERO, Node, NodeBuilder

DerivativeRule: TypeAlias = Callable[[NodeBuilder, Node, Sequence[Node]], Node]


def total(g: NodeBuilder, terms: Iterable[Node]) -> Node:
    return g.fold("add", (term for term in terms if term != ZERO))


def _times(g: NodeBuilder, change: Node, factor: Node, singular: bool = False) -> Node:
    """With `singular`, the factor may be infinite, and what does not change still adds nothing."""
    if change == ZERO:
        return ZERO
    return g("where", change, g("mul", change, factor), 0) if singular else g("mul", change, factor)


def chain(derivative: Callable[[NodeBuilder, Node, Node], Node], singular: bool = False) -> DerivativeRule:
    """The rule of a function y of one argument x, from `derivative(g, x, y)`."""
    return lambda g, node, changes: _times(g, changes[0], derivative(g, node.args[0], node), singular)


def linear(g: NodeBuilder, node: Node, changes: Sequence[Node]) -> Node:
    return total(g, changes) if node.op == "add" else g(node.op, *changes)


def product(g: NodeBuilder, node: Node, changes: Sequence[Node]) -> Node:
    return total(g, [_times(g, changes[0], node.args[1]), _times(g, changes[1], node.args[0])])


def quotient(g: NodeBuilder, node: Node, changes: Sequence[Node]) -> Node:
    return g("ratio", g("sub", changes[0], _times(g, changes[1], node)), node.args[1])


def power(g: NodeBuilder, node: Node, changes: Sequence[Node]) -> Node:
    base, exponent = node.args
    by_base = _times(g, _times(g, changes[0], exponent), g("pow", base, g("sub", exponent, 1)), True)
    return total(g, [by_base, _times(g, _times(g, changes[1], node), g("log", base), True)])


def extreme(comparison: str) -> DerivativeRule:
    """The rule of what gives its first argument where the comparison holds, and otherwise its second."""
    return lambda g, node, changes: g("where", g(comparison, *node.args), *changes)


def choice(g: NodeBuilder, node: Node, changes: Sequence[Node]) -> Node:
    return g("where", node.args[0], *changes[1:])

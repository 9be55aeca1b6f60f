"""Expressions with some of their parts replaced."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

from kermack.system.nodes import COMPARISONS, ONE, Node, apply
from kermack.system.system import System


def rewritten(node: Node, change: Callable[[Node], Node]) -> Node:
    """With `change` applied to each part, arguments first. It follows no `value` leaf."""
    return change(
        node._replace(args=tuple(rewritten(arg, change) for arg in node.args)) if node.args else node
    )


def substituted(node: Node, leaves: Mapping[Node, Node]) -> Node:
    return rewritten(node, lambda part: part if part.args else leaves.get(part, part))


def opened(system: System) -> System:
    """With every condition met and both sides of each choice taken, to show what a flow can ever do."""

    def change(part: Node) -> Node:
        return apply("add", *part.args[1:]) if part.op == "where" else ONE if part.op in COMPARISONS else part

    return replace(
        system,
        values=tuple(rewritten(node, change) for node in system.values),
        flows=tuple(flow._replace(rate=rewritten(flow.rate, change)) for flow in system.flows),
    )

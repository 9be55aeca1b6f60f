"""The expressions of a system, and the ways through them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple


class Node(NamedTuple):
    """A scalar expression. Truth is 1 or 0, and anything but 0 counts as true.

    Leaves, whose `value` is an index unless said otherwise:
      number    the constant `value`
      time      t
      input     System.inputs[value], which may differ from one point of a batch to the next
      state     the size of System.compartments[value]
      value     System.values[value]
      variable  the present value of System.variables[value]
      active    1 while System.interventions[value] is on
      schedule  System.schedules[value] at t
      count     the people that System.flows[value] has moved since the start
      entry     System.data[value + j], in the weight of a `mix` only
      probe     the result of System.probes[value], in a Measure only
      r0        the basic reproduction number, in a Measure only

    Operations:
      add mul min max and or    two or more arguments, taken from left to right
      sub div pow lt le gt ge eq ne
      ratio                     `div`, but 0/0 is 0
      neg not exp log sqrt sin cos tanh abs floor ceil
      where                     (condition, then, otherwise)
      mix                       (weight, first): the sum for j < `value` of weight * values[first.value + j]
    """

    op: str
    args: tuple[Node, ...] = ()
    value: float = 0

    @property
    def slot(self) -> int:
        """`value`, where it is an index or a count."""
        return int(self.value)


TIME = Node("time")
COMPARISONS = frozenset({"lt", "le", "gt", "ge", "eq", "ne"})


def number(value: float) -> Node:
    return Node("number", (), float(value))


def leaf(op: str, slot: int) -> Node:
    return Node(op, (), slot)


def apply(op: str, *args: Node) -> Node:
    return Node(op, args)


def walk(node: Node) -> Iterator[Node]:
    """The node and all below it, without following `value` leaves."""
    stack = [node]
    while stack:
        node = stack.pop()
        yield node
        stack.extend(node.args)


def values_read(node: Node) -> set[int]:
    """The slots of System.values that a node reads directly."""
    slots: set[int] = set()
    for part in walk(node):
        if part.op == "value":
            slots.add(part.slot)
        elif part.op == "mix":
            slots.update(range(part.args[1].slot, part.args[1].slot + part.slot))
    return slots


def values_needed(values: tuple[Node, ...] | list[Node], nodes: Iterable[Node]) -> list[int]:
    """The slots of `values` that the nodes read, directly or not, in an order fit for computing them."""
    needed: set[int] = set()
    stack = list(nodes)
    while stack:
        fresh = values_read(stack.pop()) - needed
        needed |= fresh
        stack.extend(values[slot] for slot in fresh)
    return sorted(needed)

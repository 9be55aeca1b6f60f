"""Code for a graph's nodes. Nodes of one shape, such as a flow in each group, share one loop."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property, reduce

from kermack.compiler import maths
from kermack.compiler.builder import Builder, Index
from kermack.compiler.draws import Draws
from kermack.compiler.memory import Array, Buffer, Local, Scratch
from kermack.compiler.values import Operand, Term, Value, where
from kermack.engines.planning.graph import Graph
from kermack.system.distributions import NUMBERED
from kermack.system.nodes import Node
from kermack.system.operations import OPERATIONS, Operation

Store = Callable[[Index, Value], None]

_SHORTEST_LOOP = 4


def _shape(node: Node) -> Hashable:
    if not node.args:
        return node.op
    if node.op in ("pow", "div") and node.args[1].op == "number":
        return node.op, node.args[1].value, _shape(node.args[0])
    return node.op, node.value, *map(_shape, node.args)


class Expressions:
    """The storage behind a graph, which must be complete."""

    def __init__(self, k: Builder, graph: Graph, data: Buffer) -> None:
        self.k, self.graph, self.data = k, graph, data
        self.cells = Array(k, graph.cells)
        self.held = Array(k, max(graph.held, default=-1) + 1)
        self.values = Scratch(k, len(graph.values))

    @cached_property
    def draws(self) -> Draws:
        return Draws(self.k)


class Scope:
    """Nodes at one time and state. Values are computed on first use, so a scope belongs to one block."""

    def __init__(
        self,
        store: Expressions,
        t: Term,
        state: Array,
        *,
        slopes: Array | None = None,
        end: Term | None = None,
    ) -> None:
        self._k, self._store, self._graph = store.k, store, store.graph
        self._times = {"time": t.get(), "time_end": (t if end is None else end).get()}
        self._arrays = {"state": state, "cell": store.cells, "held": store.held, "value": store.values}
        self._arrays["live"] = store.cells
        if slopes is not None:
            self._arrays["slope"] = slopes
        self._computed: set[int] = set()

    def __call__(self, node: Node) -> Value:
        self._compute(self._graph.needed([node]))
        return self._emit([node], 0).to_float()

    def holds(self, node: Node) -> Value:
        self._compute(self._graph.needed([node]))
        return self._emit([node], 0).to_truth()

    def fill(self, store: Store, nodes: Sequence[Node]) -> None:
        """Call store(position, value) for each node, in any order."""
        self._compute(self._graph.needed(nodes))
        self._families(store, range(len(nodes)), nodes)

    def refresh(self) -> None:
        """Work out every held value anew."""
        held = sorted(self._graph.held)
        self._compute([*held, *self._graph.needed(self._graph.values[slot] for slot in held)])

    def _compute(self, slots: Iterable[int]) -> None:
        graph, store = self._graph, self._store
        batches: dict[tuple[int, bool], list[int]] = {}
        for slot in slots:
            if slot not in self._computed:
                self._computed.add(slot)
                batches.setdefault((graph.levels[slot], slot in graph.held), []).append(slot)
        for (_, held), batch in sorted(batches.items()):
            array = store.held if held else store.values
            self._families(array.put, batch, [graph.values[slot] for slot in batch])

    def _families(self, store: Store, positions: Iterable[int], nodes: Sequence[Node]) -> None:
        k = self._k
        families: dict[Hashable, list[tuple[int, Node]]] = {}
        for position, node in zip(positions, nodes, strict=True):
            families.setdefault(position if k.unrolled else _shape(node), []).append((position, node))
        for family in families.values():
            places, members = zip(*family, strict=True)
            for i in k.loop(0, len(family)) if len(family) >= _SHORTEST_LOOP else range(len(family)):
                store(k.pick_index(places, i), self._emit(members, i).to_float())

    def _emit(self, nodes: Sequence[Node], i: Index, column: Index = 0) -> Value:
        """The i-th of some nodes that have one shape. `column` is the place along a matrix's row."""
        if isinstance(i, int):
            nodes, i = [nodes[i]], 0
        k, first = self._k, nodes[0]
        op = first.op
        if not first.args:
            return self._leaf(nodes, i, column)
        if op == "mix":
            return self._mix(nodes, i)
        if op == "column":
            return self._store.values[k.pick_index([node.args[0].slot for node in nodes], i) + column]
        long = len(first.args) > 2 * _SHORTEST_LOOP and not k.unrolled
        if long and len({_shape(arg) for arg in first.args}) == 1:
            return self._long_fold(nodes, i, column)
        args = [self._emit([node.args[a] for node in nodes], i, column) for a in range(len(first.args))]
        constant = first.args[-1].value if first.args[-1].op == "number" else 0
        if op == "pow" and constant in (0.5, 1, 2, 3, 4):
            base = args[0].to_float()
            return maths.sqrt(base) if constant == 0.5 else reduce(operator.mul, [base] * int(constant))
        if op == "div" and abs(math.frexp(constant)[0]) == 0.5 and 1e-300 < abs(constant) < 1e300:
            return args[0].to_float() * (1 / constant)  # exact, for a power of two
        if op == "draw":
            key, firing, site, *given = (arg.to_float() for arg in args)
            return self._store.draws.draw(NUMBERED[first.slot][0], key, site, firing, given)
        if op == "latch":
            return args[0]
        if op == "knots":
            return self._knots(args[0].to_int(), args[1].to_int(), args[2])
        if op == "datum":
            return self._store.data[args[0].to_int()]
        return self._operate(OPERATIONS[op], args)

    def _operate(self, operation: Operation, args: list[Value]) -> Value:
        args = [arg.to_truth() if a < operation.conditions else arg.to_float() for a, arg in enumerate(args)]
        if operation.outlined:
            return self._k.apply(operation.code, *args)
        return reduce(operation.code, args) if operation.arity == math.inf else operation.code(*args)

    def _leaf(self, nodes: Sequence[Node], i: Index, column: Index) -> Value:
        k, op = self._k, nodes[0].op
        if op == "number":
            return k.value(k.pick([node.value for node in nodes], i))
        if op in self._times:
            return self._times[op]
        slot = k.pick_index([node.slot for node in nodes], i)
        return self._store.data[slot + column] if op == "entry" else self._arrays[op][slot]

    def _long_fold(self, nodes: Sequence[Node], i: Index, column: Index) -> Value:
        operation, count = OPERATIONS[nodes[0].op], len(nodes[0].args)
        args = [arg for node in nodes for arg in node.args]
        result = Local(self._k, self._emit(args, i * count, column).to_float())
        for j in self._k.loop(1, count):
            result.put(self._operate(operation, [result.get(), self._emit(args, j + i * count, column)]))
        return result.get()

    def _mix(self, nodes: Sequence[Node], i: Index) -> Value:
        k = self._k
        first = k.pick_index([node.args[1].slot for node in nodes], i)
        total = Local(k, -0.0)
        for j in k.each(nodes[0].slot):
            weight = self._emit([node.args[0] for node in nodes], i, j).to_float()
            total.put(total + weight * self._store.values[first + j])
        return total.get()

    def _knots(self, offset: Value, count: Operand, shift: Value) -> Value:
        k = self._k
        low, high = Local(k, 0, "i64"), Local(k, count, "i64")
        with k.repeat(lambda: low < high):
            middle = (low + high) >> 1
            reached = self._store.data[offset + middle] + shift <= self._times["time"]
            low.set(where(reached, middle + 1, low))
            high.set(where(reached, high, middle))
        return low.to_float()

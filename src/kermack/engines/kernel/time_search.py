"""Finds when a step function of the time, such as `sin(t) > 0` or `floor(t / 7)`, next changes."""

from __future__ import annotations

import math

from kermack.compiler.builder import subroutine
from kermack.compiler.memory import Local
from kermack.compiler.values import Operand, Value, maximum, minimum, where
from kermack.engines.kernel.lanes import Lanes
from kermack.engines.planning.graph import Graph
from kermack.engines.planning.intervals import Bounds
from kermack.system.nodes import ONE, Node


class Steps:
    """The nodes that a search needs, added to the graph."""

    def __init__(self, g: Graph, nodes: list[Node]) -> None:
        self.nodes = nodes
        self.cells = [g.cell() for _ in nodes]
        pairs = list(zip(self.cells, nodes, Bounds(g)(nodes), strict=True))
        self.same = g.fold("and", (g("eq", cell, node) for cell, node, _ in pairs), ONE)
        self.surely_same = g.fold("and", (g("eq", cell, end) for cell, _, ends in pairs for end in ends), ONE)


class Search:
    def __init__(self, lanes: Lanes, steps: Steps) -> None:
        self.k, self._lanes, self._steps = lanes.k, lanes, steps

    @subroutine
    def first_change(self, after: Operand, limit: Operand) -> Value:
        """The first time in (after, limit] at which any of the nodes differs, or infinity.

        Stretches that the bounds clear are passed in growing strides. Where they cannot decide even a
        tiny one, its end is tested. The size that counts as tiny grows as it goes, so that the search ends.
        """
        k, lanes, steps = self.k, self._lanes, self._steps
        low, high, stride = Local(k, after), Local(k, math.inf), Local(k, 1.0)
        tiny = Local(k, maximum(abs(low), 1.0) * 1e-10)
        slots = [cell.slot for cell in steps.cells]
        lanes.at(low).fill(lambda i, value: lanes.cells.put(k.pick_index(slots, i), value), steps.nodes)
        with k.repeat(lambda: (low < limit) & high.eq(math.inf)):
            end = minimum(low + maximum(stride, abs(low) * 1e-15), limit)
            clear = Local(k, lanes.at(low, end=end).holds(steps.surely_same))
            with k.when(~clear & (stride <= tiny)):
                clear.set(lanes.at(end).holds(steps.same))
                high.set(where(clear.get(), high, end))
                tiny.set(tiny * 1.01)
            tiny.set(tiny * 1.0001)
            stride.set(where(clear.get(), stride * 2, stride * 0.5))
            low.set(where(clear.get(), end, low))

        def middle() -> Value:
            return low + (high - low) * 0.5

        with k.repeat(lambda: (middle() > low) & (middle() < high) & (high - low > 1e-18)):
            time = middle()
            same = lanes.at(time).holds(steps.same)
            low.set(where(same, time, low))
            high.set(where(same, high, time))
        return high.get()

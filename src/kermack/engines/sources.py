"""The ODE's rule for an empty source: its outflows take what arrives, and no more."""

from __future__ import annotations

from graphlib import CycleError, TopologicalSorter

from kermack.compiler.memory import Array, Local, Scratch
from kermack.compiler.values import Value, maximum, minimum, where
from kermack.engines.graph import ONE
from kermack.engines.lanes import Lanes
from kermack.engines.plan import Plan, Rows, transpose
from kermack.model.system import Node, leaf

_PASSES_ROUND_A_CYCLE = 200


class Sources:
    """The compartments that a flow can run dry, upstream ones first, and a flag for each."""

    def __init__(self, plan: Plan) -> None:
        g, changes = plan.graph, plan.changes()
        dry = {
            s
            for flow, slots in zip(plan.flows, plan.drains, strict=True)
            for s in slots
            if flow.change.get(s, 0) < 0
        }
        feeders: dict[int, set[int]] = {slot: set() for slot in sorted(dry)}
        for flow in plan.flows:
            for slot in dry.intersection(s for s, people in flow.change.items() if people > 0):
                feeders[slot] |= dry.intersection(s for s, people in flow.change.items() if people < 0)
        try:
            self.slots, self._passes = list(TopologicalSorter(feeders).static_order()), 1
        except CycleError:
            self.slots, self._passes = sorted(dry), _PASSES_ROUND_A_CYCLE
        self._flags = [g.cell().slot for _ in self.slots]
        # Each changes sign when its compartment runs dry.
        self.levels = [
            g.share(Node("where", (leaf("cell", flag), ONE, leaf("state", slot))))
            for slot, flag in zip(self.slots, self._flags, strict=True)
        ]
        columns = transpose(changes, plan.size)
        self._outflows: Rows = [
            [(j, -n) for j, n in columns[s] if n < 0 and not plan.flows[j].signed] for s in self.slots
        ]
        self._inflows: Rows = [
            [(j, n) for j, n in columns[s] if n > 0 or plan.flows[j].signed] for s in self.slots
        ]

    def throttle(self, lanes: Lanes, rates: Array, net: Scratch) -> None:
        """Cut the rates. `net` gets a source's exact rate of change where they were cut, and else NaN."""
        k = lanes.k
        for i in k.each(len(self.slots)):
            net[i] = float("nan")
        for _ in k.loop(0, self._passes) if self._passes > 1 else range(1):
            for i in k.each(len(self.slots)):
                arriving, wanted = (
                    lanes.weighted(self._inflows, i, rates),
                    lanes.weighted(self._outflows, i, rates),
                )
                short = (
                    lanes.cells[k.pick_index(self._flags, i)].to_truth() & (wanted > arriving) & (wanted > 0)
                )
                share = where(short, maximum(arriving, 0.0) / wanted, 1.0)
                for flow, _ in k.row(self._outflows, i):
                    rates[flow] = rates[flow] * share
                net[i] = where(short, minimum(arriving, 0.0), net[i])

    def ran_dry(self, lanes: Lanes, state: Array) -> Value:
        """Whether a source that was not empty is so in this state."""
        return self._any(lanes, state, flagged=False)

    def refilled(self, lanes: Lanes) -> Value:
        return self._any(lanes, lanes.x, flagged=True)

    def _any(self, lanes: Lanes, state: Array, flagged: bool) -> Value:
        k = lanes.k
        found = Local(k, False, "i1")
        for i in k.each(len(self.slots)):
            flag, size = lanes.cells[k.pick_index(self._flags, i)], state[k.pick_index(self.slots, i)]
            found.put(found | (flag.ne(0) & size.ne(0) if flagged else flag.eq(0) & (size <= 0)))
        return found.get()

    def level_off(self, lanes: Lanes) -> None:
        """Take away the hair by which a source has overshot 0."""
        k = lanes.k
        for i in k.each(len(self.slots)):
            slot, flag = k.pick_index(self.slots, i), lanes.cells[k.pick_index(self._flags, i)]
            signed = k.value(k.pick([s in lanes.plan.signed for s in self.slots], i)).to_truth()
            lanes.x[slot] = where(signed & flag.ne(0), lanes.x[slot], maximum(lanes.x[slot], 0.0))

    def flag(self, lanes: Lanes) -> None:
        k = lanes.k
        for i in k.each(len(self.slots)):
            lanes.cells[k.pick_index(self._flags, i)] = lanes.x[k.pick_index(self.slots, i)] <= 0

"""The ODE's rule for an empty source: its outflows take what arrives, and no more."""

from __future__ import annotations

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter

from kermack.compiler.builder import Index
from kermack.compiler.memory import Array, Local, Scratch
from kermack.compiler.values import Value, maximum, minimum, where
from kermack.engines.kernel.lanes import Lanes
from kermack.engines.planning.plan import Plan, Rows, transpose
from kermack.system.nodes import ONE, ZERO, Node, leaf, number

_MOST_PASSES = 5000  # round a cycle of empty sources


class Drained:
    """The compartments that a flow can run dry, upstream ones first, and what the graph needs for them."""

    def __init__(self, plan: Plan) -> None:
        g = plan.graph
        taken = [[s for s, n in flow.change.items() if n < 0 and not flow.signed] for flow in plan.flows]
        dry = {s for slots, drains in zip(taken, plan.drains, strict=True) for s in slots if s in drains}
        feeders: dict[int, set[int]] = {slot: set() for slot in sorted(dry)}
        for flow, slots in zip(plan.flows, taken, strict=True):
            for slot in dry.intersection(s for s, people in flow.change.items() if people > 0):
                feeders[slot] |= dry.intersection(slots)
        try:
            self.slots, self.cyclic = list(TopologicalSorter(feeders).static_order()), False
        except CycleError:
            self.slots, self.cyclic = sorted(dry), True
        position = {slot: i for i, slot in enumerate(self.slots)}
        self.sources: Rows = [[(position[s], 1) for s in slots if s in dry] for slots in taken]
        all_columns = transpose(plan.changes(), plan.size)
        columns = [all_columns[slot] for slot in self.slots]
        self.outflows = [[(j, -n) for j, n in c if n < 0 and not plan.flows[j].signed] for c in columns]
        self.inflows = [[(j, n) for j, n in c if n > 0 or plan.flows[j].signed] for c in columns]

        self.flags = [g.cell() for _ in self.slots]  # 1 while empty
        # These change sign when a source runs dry, and when more arrives at a dry one than is wanted.
        self.levels: list[Node] = []
        self.surpluses: list[Node] = []
        for slot, flag, column in zip(self.slots, self.flags, columns, strict=True):
            net = g.fold("add", (Node("mul", (plan.rates[j], number(n))) for j, n in column), ZERO)
            self.levels.append(g("where", flag, ONE, leaf("state", slot)))
            self.surpluses.append(g("where", flag, net, ONE))


class Sources:
    def __init__(self, lanes: Lanes, drained: Drained) -> None:
        self.k, self._lanes, self._drained, self.slots = lanes.k, lanes, drained, drained.slots
        self._shares = Scratch(self.k, len(self.slots))

    def _slot(self, i: Index) -> Index:
        return self.k.pick_index(self.slots, i)

    def _flag(self, i: Index) -> Index:
        return self.k.pick_index([flag.slot for flag in self._drained.flags], i)

    def _empty(self, i: Index) -> Value:
        return self._lanes.cells[self._flag(i)].to_truth()

    def _allowed(self, flow: Index, rates: Array) -> Value:
        share = Local(self.k, 1.0)
        for source, _ in self.k.row(self._drained.sources, flow):
            share.put(minimum(self._shares[source], share))
        return rates[flow] * share

    def throttle(self, rates: Array, state: Array) -> None:
        """Cut the rates. Shares rise from 0, so that no source gives more than arrives, and nobody goes
        round a cycle of empty sources who did not come into it."""
        k, drained = self.k, self._drained
        for i in k.each(len(self.slots)):
            self._shares[i] = ~self._empty(i)
        if drained.cyclic:
            rising, passes = Local(k, True, "i1"), Local(k, 0, "i64", uniform=True)
            with k.repeat(lambda: rising.get().any() & (passes < _MOST_PASSES)):
                rising.put(self._raise_shares(rates, state))
                passes.set(passes + 1)
        else:
            self._raise_shares(rates, state)
        for flow in k.among([j for j, row in enumerate(drained.sources) if row]):
            rates[flow] = self._allowed(flow, rates)

    def _raise_shares(self, rates: Array, state: Array) -> Value:
        k, drained = self.k, self._drained
        rose = Local(k, False, "i1")
        for i in k.each(len(self.slots)):
            arriving, wanted = Local(k, 0.0), self._lanes.weighted(drained.outflows, i, rates)
            for flow, people in k.row(drained.inflows, i):
                arriving.put(arriving + self._allowed(flow, rates) * people)
            # A signed flow may have put the source in debt, which comes first.
            spare = where(state[self._slot(i)] < 0, 0.0, maximum(arriving, 0.0))
            share = where(self._empty(i) & (wanted > spare), spare / wanted, 1.0)
            rose.put(rose | (share > self._shares[i]))
            self._shares[i] = share
        return rose.get()

    def balance(self, rates: Array, slopes: Array) -> None:
        """Take away the rounding that would lift an empty source off 0."""
        for i in self.k.each(len(self.slots)):
            slot, leaving = self._slot(i), self._lanes.weighted(self._drained.outflows, i, rates)
            slopes[slot] = where(self._empty(i) & (abs(slopes[slot]) <= leaving * 1e-12), 0.0, slopes[slot])

    def held(self, slopes: Array) -> Iterator[tuple[Index, Value]]:
        """Each source, and whether it is empty and staying so."""
        for i in self.k.each(len(self.slots)):
            yield self._slot(i), self._empty(i) & slopes[self._slot(i)].eq(0)

    def ran_dry(self, state: Array) -> Value:
        found = Local(self.k, False, "i1")
        for i in self.k.each(len(self.slots)):
            found.put(found | (~self._empty(i) & (state[self._slot(i)] <= 0)))
        return found.get()

    def refilled(self) -> Value:
        found = Local(self.k, False, "i1")
        for i in self.k.each(len(self.slots)):
            found.put(found | (self._empty(i) & self._lanes.x[self._slot(i)].ne(0)))
        return found.get()

    def level_off(self, first: Value) -> None:
        """Take away the hair by which a source has overshot 0."""
        k, x = self.k, self._lanes.x
        for i in k.each(len(self.slots)):
            slot = self._slot(i)
            signed = k.pick_truth([s in self._lanes.plan.signed for s in self.slots], i)
            x[slot] = where(signed & (self._empty(i) | first), x[slot], maximum(x[slot], 0.0))

    def flag(self) -> None:
        for i in self.k.each(len(self.slots)):
            self._lanes.cells[self._flag(i)] = self._lanes.x[self._slot(i)] <= 0

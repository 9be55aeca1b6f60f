"""What an event does when it fires."""

from __future__ import annotations

from kermack.compiler import maths
from kermack.compiler.builder import Index
from kermack.compiler.draws import run_key
from kermack.compiler.memory import Array, Local
from kermack.compiler.values import Value, maximum, where
from kermack.engines.kernel.expressions import Scope
from kermack.engines.kernel.lanes import Fault, Lanes
from kermack.system.distributions import site
from kermack.system.nodes import ZERO


class Assignments:
    def __init__(self, lanes: Lanes) -> None:
        self.k, self._lanes, self._plan = lanes.k, lanes, lanes.plan
        self._new = Array(self.k, max((len(event.assignments) for event in lanes.plan.events), default=0))
        self._people = Array(self.k, max((len(event.counts) for event in lanes.plan.events), default=0))
        self._tests = Array(self.k, max((len(event.checks) for event in lanes.plan.events), default=0))
        # Draws are numbered by their event's firing, so that each is the same in every scenario.
        self._firings = Array(self.k, len(lanes.plan.events))
        self._keyed = bool(self._plan.events) and (self._plan.lowering.draws or self._plan.method.stochastic)
        if self._keyed:
            lanes.carry(("draw", "key"), lanes.cells, self._plan.lowering.key.slot)
        for index, event in enumerate(self._plan.events):
            lanes.carry(("firings", event.name), self._firings, index)

    def begin(self) -> None:
        lanes = self._lanes
        if self._keyed:
            key = run_key(lanes.header.seed, lanes.run() + lanes.header.first_run)
            lanes.initialise(lanes.cells, key, self._plan.lowering.key.slot)
        for index in self.k.each(self._firings.length):
            lanes.initialise(self._firings, 0.0, index)

    def make(self, event: int) -> None:
        """Work out every new value from the old state, and then assign them all."""
        k, lanes, plan = self.k, self._lanes, self._plan
        assignments, counts = plan.events[event].assignments, plan.events[event].counts
        lanes.cells[plan.lowering.firing.slot] = self._firings[event] = self._firings[event] + 1
        scope = lanes.at()
        self._check(event, scope)
        scope.fill(self._new.put, [value for _, value in assignments])
        scope.fill(self._people.put, [people for _, people in counts])
        flows = {flow: position for position, (flow, _) in enumerate(counts)}
        counters = [
            (slot, flows[flow]) for (flow, _), slot in plan.lowering.counters.items() if flow in flows
        ]
        for i in k.each(len(counters)):
            slot, position = (k.pick_index([pair[side] for pair in counters], i) for side in (0, 1))
            lanes.x[slot] = lanes.x[slot] + self._people[position]
        before = lanes.total(plan.closed)
        slots = [target.slot for target, _ in assignments]
        sizes = [position for position, (target, _) in enumerate(assignments) if target.op == "state"]
        carried = Local(k, 0.0)
        if plan.method.stochastic and sizes:
            key, place = lanes.cells[plan.lowering.key.slot], k.value(site(plan.events[event].name))
            ends = [k.value(0.0), k.value(1.0)]
            carried.set(lanes.expressions.draws.draw("uniform", key, place, self._firings[event], ends))
        for position in k.among(sizes):
            self._resize(event, position, k.pick_index(slots, position), carried)
        for position in k.among([position for position in range(len(slots)) if position not in sizes]):
            value = self._new[position]
            with k.when(~maths.is_finite(value), rare=True):
                lanes.fail(Fault.EVENT, event, position, value)
            lanes.cells[k.pick_index(slots, position)] = value
        lanes.people.set(lanes.people + (lanes.total(plan.closed) - before))

    def _check(self, event: int, scope: Scope) -> None:
        k, plan, checks = self.k, self._plan, self._plan.events[event].checks
        if not checks:
            return
        scope.fill(self._tests.put, [check.holds for check in checks])
        failed = Local(k, -1, "i64")
        for position in k.loop(0, len(checks)):
            failed.set(where((failed < 0) & self._tests[position].eq(0), position, failed))
        with k.when(failed >= 0, rare=True):
            shown = []
            for which in (0, 1):
                self._lanes.at().fill(
                    self._tests.put, [(*check.shown, ZERO, ZERO)[which] for check in checks]
                )
                shown.append(self._tests[failed.get()])
            first = len(plan.guards) + sum(len(earlier.checks) for earlier in plan.events[:event])
            self._lanes.fail(Fault.GUARD, failed + first, *shown)

    def _resize(self, event: int, position: Index, slot: Index, carried: Local) -> None:
        k, lanes, plan = self.k, self._lanes, self._plan
        old, new = lanes.x[slot], self._new[position]
        signed = k.pick_truth([c in plan.signed for c in range(plan.compartments)], slot)
        with k.when(~(maths.is_finite(new) & (signed | (new >= old * -1e-12))), rare=True):
            lanes.fail(Fault.EVENT, event, position, new)
        if plan.method.stochastic:
            new = _whole(new, carried)
        lanes.x[slot] = where(signed, new, maximum(new, 0.0))


def _whole(size: Value, carried: Local) -> Value:
    """Round a size at random, passing the remainder on to the next, so that the event loses nobody.

    `carried` starts as a uniform draw, which makes this systematic sampling.
    """
    nearest = maths.floor(size + 0.5)
    whole = where(abs(size - nearest) < 1e-9, nearest, maths.floor(size + carried))
    carried.set(carried + (size - whole))
    return whole

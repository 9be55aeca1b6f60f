"""What an event does when it fires."""

from __future__ import annotations

from kermack.compiler import maths
from kermack.compiler.builder import Index
from kermack.compiler.memory import Array, Local
from kermack.compiler.values import Value, maximum, where
from kermack.engines.kernel.lanes import Fault, Lanes


class Assignments:
    def __init__(self, lanes: Lanes) -> None:
        self.k, self._lanes, self._plan = lanes.k, lanes, lanes.plan
        self._new = Array(self.k, max((len(event.assignments) for event in lanes.plan.events), default=0))

    def make(self, event: int) -> None:
        """Work out every new value from the old state, and then assign them all."""
        k, lanes, plan = self.k, self._lanes, self._plan
        assignments = plan.events[event].assignments
        lanes.at().fill(self._new.put, [value for _, value in assignments])
        before = lanes.total(plan.closed)
        carried = Local(k, 0.0)
        slots = [target.slot for target, _ in assignments]
        sizes = [position for position, (target, _) in enumerate(assignments) if target.op == "state"]
        for position in k.among(sizes):
            self._resize(event, position, k.pick_index(slots, position), carried)
        for position in k.among([position for position in range(len(slots)) if position not in sizes]):
            value = self._new[position]
            with k.when(~maths.is_finite(value), rare=True):
                lanes.fail(Fault.EVENT, event, position, value)
            lanes.cells[k.pick_index(slots, position)] = value
        lanes.people.set(lanes.people + (lanes.total(plan.closed) - before))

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
    """Round a size, passing the remainder on to the next, so that moving half of 101 people loses nobody."""
    nearest = maths.floor(size + 0.5)
    whole = where(abs(size - nearest) < 1e-9, nearest, maths.floor(size + carried + (0.5 + 1e-9)))
    carried.set(carried + (size - whole))
    return whole

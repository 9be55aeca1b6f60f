"""Interventions, events and `stop_when`: everything that changes a run at an instant.

All of it is the code of one lane, but for `triggered`.
"""

from __future__ import annotations

import math

from kermack.compiler.builder import subroutine
from kermack.compiler.memory import Array, Local, Variable
from kermack.compiler.values import Operand, Term, Value, maximum, minimum, where
from kermack.engines.kernel.assignments import Assignments
from kermack.engines.kernel.lanes import DONE, LOG_FIELDS, Fault, Lanes
from kermack.engines.kernel.measures import Measures
from kermack.engines.kernel.time_search import Search, Steps
from kermack.engines.planning.plan import Plan
from kermack.system.nodes import Node

_MOST_AT_ONCE = 1000  # triggered switches at one instant


def log_margin(plan: Plan) -> int:
    """The most rows that settling one instant can add to the log."""
    timed = sum(len(event.times) for event in plan.events)
    return _MOST_AT_ONCE + 4 * len(plan.interventions) + timed + 2 if plan.interventions or plan.events else 0


class Switches:
    def __init__(self, lanes: Lanes, measures: Measures, steps: Steps) -> None:
        self.k, self._lanes, self._plan, self._measures = lanes.k, lanes, lanes.plan, measures
        k, plan = self.k, self._plan
        self._search, self._assignments = Search(lanes, steps), Assignments(lanes)
        self.next = Variable(k)  # the time of the next switch that has one
        self.latest = Variable(k)  # the last switch made, as the log numbers it
        self.silent = Variable(k)  # a trial is under way, and is not to be logged
        self._fresh, self._pending_stop = Variable(k), Variable(k)
        self._begun, self._on_at = (Array(k, len(plan.interventions)) for _ in range(2))
        self._pending, self._cursors = Array(k, len(plan.events)), Array(k, len(plan.events), "i64")
        # By intervention and then event, whether its trigger held when last tested. NaN before that.
        self._held = Array(k, len(plan.interventions) + len(plan.events))
        self._fired = Array(k, len(plan.events))
        lanes.carry(("stopped",), self._pending_stop)
        for index, (each, cell) in enumerate(
            zip(plan.interventions, plan.lowering.cells["active"], strict=True)
        ):
            lanes.carry(("on", each.name), lanes.cells, cell.slot)
            lanes.carry(("begun", each.name), self._begun, index)
        for index, switch in enumerate((*plan.interventions, *plan.events)):
            lanes.carry(("held", switch[0]), self._held, index)
        for index, event in enumerate(plan.events):
            lanes.carry(("fired", event.name), self._fired, index)

    def begin(self) -> None:
        lanes, plan = self._lanes, self._plan
        self.next.set(-math.inf)
        self._fresh.set(1.0)
        lanes.initialise(self._pending_stop, 0.0)
        for index in range(self._held.length):
            lanes.initialise(self._held, math.nan, index)
        for index, cell in enumerate(plan.lowering.cells["active"]):
            lanes.initialise(lanes.cells, 0.0, cell.slot)
            lanes.initialise(self._begun, 0.0, index)
            self._on_at[index] = math.nan
        for index, column in enumerate(plan.layout.event_times):
            self._pending[index] = 0.0
            self._cursors[index] = column
            lanes.initialise(self._fired, math.nan, index)
            if plan.resumes:
                self._pass_times(index)
        if plan.lowering.last_settled:
            lanes.cells[plan.lowering.last_settled.slot] = lanes.t - maximum(abs(lanes.t), 1.0) * 1e-12

    def _pass_times(self, event: int) -> None:
        """Move past the times of an event that lie in an earlier part of the run."""

        def past() -> Value:
            time = self._lanes.row(self._cursors[event])
            return (time < self._lanes.t) | (time <= self._fired[event])

        with self.k.repeat(past):
            self._cursors[event] = self._cursors[event] + 1

    def triggered(self, t: Term | None = None, state: Array | None = None) -> Value:
        """Whether any trigger's condition differs from when it was last tested."""
        scope, changed = self._lanes.at(t, state), self.k.value(False, "i1")
        for holds, held_before in self._plan.triggers.values():
            changed = changed | (scope.holds(holds) ^ scope.holds(held_before))
        return changed

    def due(self, now: Term) -> Value:
        return (self.next <= now) | self.triggered()

    @subroutine
    def settle(self, now: Value) -> None:
        """Make every switch that is due by `now`, and those that they set off, until none is left."""
        k, lanes, plan = self.k, self._lanes, self._plan
        self._follow_clock(now)
        unsettled, first, made = Local(k, True, "i1"), Local(k, True, "i1"), Local(k, 0.0)
        with k.repeat(lambda: unsettled & lanes.running()):
            lanes.at(now).refresh()
            if plan.switching and (plan.method.continuous or plan.events or plan.lowering.last_settled):
                # What an event at the start replaces was never part of the path.
                with k.when(first & self._fresh.eq(0) if plan.events else first.get()):
                    self._measures.observe_lane()
            before = made.get()
            self._test_triggers(now, made)
            unsettled.set(made > before)
            with k.when(~unsettled):
                self._fire_one(now, unsettled, made)
            if self.end_instant(now):
                unsettled.set(unsettled | first)
            first.set(False)
            with k.when(made > _MOST_AT_ONCE, rare=True):
                lanes.fail(Fault.ENDLESS, self.latest)
        self._check_guards()
        self._find_next(now)
        if plan.stop_when:
            with k.when(lanes.running() & self._pending_stop.to_truth()):
                lanes.status.set(DONE)

    def end_instant(self, now: Value) -> bool:
        """Equalities that held only for this instant stop holding. Returns whether the model has any."""
        lowering, cells = self._plan.lowering, self._lanes.cells
        for cell in lowering.crossings.values():
            cells[cell.slot] = 0.0
        if lowering.last_settled:
            cells[lowering.last_settled.slot] = now
        return bool(lowering.crossings or lowering.last_settled)

    def _log(self, switch: int, time: Operand) -> None:
        header = self._lanes.header
        self.latest.set(switch)
        with self.k.when((header.logged < header.log_room) & self.silent.eq(0)):
            for field, entry in enumerate((self._lanes.job, switch, time)):
                header.log[header.logged * LOG_FIELDS + field] = entry
            header.logged.set(header.logged + 1)

    def _active(self, index: int) -> Value:
        return self._cell(self._plan.lowering.cells["active"][index]).to_truth()

    def _turn(self, index: int, on: bool, time: Operand) -> None:
        self._lanes.cells[self._plan.lowering.cells["active"][index].slot] = float(on)
        self._log(2 * index + (not on), time)

    def _cell(self, node: Node | None, otherwise: float = 0.0) -> Value:
        return self.k.value(otherwise) if node is None else self._lanes.cells[node.slot]

    def _follow_clock(self, now: Value) -> None:
        k = self.k
        for index, each in enumerate(self._plan.interventions):
            end = self._cell(each.end, math.inf)
            if each.start or not each.start_when:
                start = maximum(self._cell(each.start, -math.inf), self._lanes.start)
                if self._plan.resumes:
                    # Its times may have been changed since the earlier part.
                    with k.when(self._fresh.to_truth()):
                        self._begun[index] = (
                            self._begun[index].ne(0) & (start <= now) if each.end_when else end <= now
                        )
                        with k.when(self._active(index) & (start > now)):
                            self._turn(index, False, self._lanes.t)
                with k.when(self._begun[index].eq(0) & (start <= now)):
                    self._begun[index] = 1.0
                    with k.when((start < end) & ~self._active(index)):
                        self._turn(index, True, start)
            with k.when(self._active(index) & (end <= now)):
                self._turn(index, False, end)

    def _test_triggers(self, now: Value, made: Local) -> None:
        k, lanes, plan = self.k, self._lanes, self._plan
        scope = lanes.at()
        holds = {node: scope.holds(node) for node in plan.triggers}
        for node, before in plan.triggers.values():
            lanes.cells[before.slot] = holds[node]
        for index, event in enumerate(plan.events):
            if event.when:
                fires = self._turned(len(plan.interventions) + index, holds[event.when], event.at_start)
                self._pending[index] = where(fires, 1.0, self._pending[index])
        if plan.stop_when:
            self._pending_stop.set(where(holds[plan.stop_when], 1.0, self._pending_stop))
        for index, each in enumerate(plan.interventions):
            active = self._active(index)
            if each.start_when:
                turned = self._turned(index, holds[each.start_when])
                with k.when(turned & ~active & (now < self._cell(each.end, math.inf))):
                    self._turn(index, True, lanes.t)
                    self._on_at[index] = now
                    made.set(made + 1)
            if each.end_when:
                with k.when(holds[each.end_when] & active):
                    self._turn(index, False, lanes.t)
                    made.set(made + 1)
                    if each.start_when:
                        with k.when(holds[each.start_when] & self._on_at[index].eq(now), rare=True):
                            lanes.fail(Fault.ENDLESS, 2 * index)
        self._fresh.set(0.0)

    def _turned(self, switch: int, holds: Value, at_start: bool = True) -> Value:
        """Whether a trigger has turned true. `at_start` says whether one that is true at first has."""
        before = self._held[switch]
        if self._plan.resumes and self._plan.lowering.last_settled:
            # The instant at which `t == start` holds is over for a trigger that has seen it.
            holds = where(self._fresh.to_truth() & before.eq(before), before.ne(0), holds)
        self._held[switch] = holds
        return holds & (~(before > 0) if at_start else before.eq(0))

    def _fire_one(self, now: Value, fired: Local, made: Local) -> None:
        k, lanes, plan = self.k, self._lanes, self._plan
        for index in range(len(plan.events)):
            time = lanes.row(self._cursors[index])
            timed = time <= now
            with k.when(~fired & (timed | self._pending[index].to_truth())):
                self._cursors[index] = where(timed, self._cursors[index] + 1, self._cursors[index])
                self._pending[index] = where(timed, self._pending[index], 0.0)
                self._fired[index] = where(timed, time, self._fired[index])
                made.set(made + (~timed).to_float())
                self._log(2 * len(plan.interventions) + index, where(timed, time, lanes.t))
                self._assignments.make(index)
                fired.set(True)

    def _check_guards(self) -> None:
        lanes = self._lanes
        for index, (guard, shown) in enumerate(zip(self._plan.guards, self._plan.shown, strict=True)):
            with self.k.when(~lanes.at().holds(guard), rare=True):
                lanes.fail(Fault.GUARD, index, *map(lanes.at(), shown[:2]))

    def _find_next(self, now: Value) -> None:
        lanes, plan = self._lanes, self._plan
        scope = lanes.at()
        times = [scope(node) for node in plan.lowering.switch_times]
        times += [lanes.row(self._cursors[index]) for index in range(len(plan.events))]
        for each in plan.interventions:
            bounds = (self._cell(node) for node in (each.start, each.end) if node)
            times += [where(time > now, time, math.inf) for time in bounds]
        soonest = self.k.value(math.inf)
        for time in times:
            soonest = minimum(time, soonest)
        if plan.lowering.searched:
            # A little past the end, where a fixed step may land by rounding.
            limit = minimum(soonest, lanes.until + (abs(lanes.until) + lanes.header.dt) * 1e-8)
            soonest = minimum(self._search.first_change(now, limit), soonest)
        self.next.set(soonest)

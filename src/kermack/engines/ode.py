"""Everything in solving the ODE but the stepping: its right-hand side, and what happens inside a step.

A stepper leaves each step as a quartic in the share of the step gone by. Outputs are read from it, and
the roots of triggers and measures are found on it, so neither moves a step.
"""

from __future__ import annotations

import math
from abc import abstractmethod

from kermack.compiler.builder import Index, subroutine
from kermack.compiler.memory import Array, Local, Scratch, Variable
from kermack.compiler.values import Operand, Term, Value, maximum, minimum, where
from kermack.engines import measures
from kermack.engines.calculus import Slopes, comparisons, forcings
from kermack.engines.engine import Engine
from kermack.engines.expressions import Scope, Store
from kermack.engines.graph import CLOCK
from kermack.engines.lanes import DONE, Fault
from kermack.engines.plan import Plan, transpose
from kermack.engines.sources import Sources

_MOST_ROOTS_IN_A_STEP = 100
_MOST_CUTS_AT_ONCE = 1000


def _differ(a: Value, b: Value) -> Value:
    return ((a > 0) ^ (b > 0)) | ((a < 0) ^ (b < 0))


class Ode(Engine):
    def __init__(self, plan: Plan, lanes: int) -> None:
        g = plan.graph
        self.sources = Sources(plan)
        # A watched expression changes sign at each root. Its slope is watched too, so that a path
        # that only grazes a threshold within one step is seen.
        slope = Slopes(g, moving=True)
        levels = [
            g("sub", *node.args) for node in comparisons(g, measures.conditions(plan))
        ] + self.sources.levels
        watched = dict.fromkeys([*levels, *map(slope, [*levels, *measures.followed(plan)])])
        self._watched = [node for node in watched if g.depends(node)]
        # Error control covers the compartments, the counts of flows that vary with the time, and the
        # integrals of any functions of time that are watched; never what is merely recorded.
        plan.rates += forcings(g, [*levels, *measures.followed(plan)])
        timed = [plan.lowering.counter(j) for j, rate in enumerate(plan.rates) if g.depends(rate) & CLOCK]
        self.controlled = [*range(plan.compartments), *timed]
        self.prepare(plan)
        super().__init__(plan, lanes)
        k, size = self.k, plan.size
        self._columns = transpose(plan.changes(), size)
        unsigned = [slot not in plan.signed for slot in range(plan.compartments)]
        unsigned += [j < len(plan.flows) and not plan.flows[j].signed for j, _ in plan.lowering.counters]
        self._floors = [0.0 if flag else -math.inf for flag in unsigned]
        self._loose_floors = [-math.inf if s in self.sources.slots else f for s, f in enumerate(self._floors)]
        self.y, self.dy, self._net = Scratch(k, size), Scratch(k, size), Scratch(k, len(self.sources.slots))
        self.slope = Array(k, size)  # at the lane's own time and state
        self.quartic = [Array(k, size) for _ in range(5)]
        self.began, self.per_length = Variable(k), Variable(k)  # of the last step
        self.stop, self.atol = Variable(k), Variable(k)
        self._horizon, self._turned, self._cuts = Variable(k), Variable(k), Variable(k)
        self._signs, self._trial = Array(k, len(self._watched)), Scratch(k, len(self._watched))
        self._read_at = Variable(k)
        self.reads_inside_steps = bool(plan.columns or self._watched or self.measures.has_readings)

    def prepare(self, plan: Plan) -> None:
        """Add to the graph what the stepper needs."""

    @abstractmethod
    def restarted(self) -> None:
        """The state or the equations have jumped, and `slope` is new."""

    def supervise(self) -> None:
        """The stepper's own part of attending to a lane."""

    def begin(self) -> None:
        self.atol.set(self.lanes.row(self.plan.layout.atol))
        for variable in (self._turned, self._cuts):
            variable.set(0.0)
        self.stop.set(self.lanes.t)
        self._stand_still()

    def allowed_loss(self, people: Value) -> Value:
        return people * (self.header.rtol * 1000 + 1e-7) + self.atol * 1000

    def floor(self, slot: Index, value: Value, *, dry: bool = True) -> Value:
        """Undo an overshoot below 0. Without `dry`, a source keeps its own, so that the root can be found."""
        floor = self.k.pick(self._floors if dry else self._loose_floors, slot)
        return value if isinstance(floor, float) and floor < 0 else maximum(floor, value)

    def differentiate(self, t: Term) -> None:
        """dy = f(t, y). A large model has this as one subroutine; a small one has it in line."""
        if self.k.unrolled:
            self._differentiate(t)
        else:
            self._read_at.set(t)
            self._differentiate_apart()

    @subroutine
    def _differentiate_apart(self) -> None:
        self._differentiate(self._read_at)

    def _differentiate(self, t: Term) -> None:
        k, sources = self.k, self.sources
        self.rates.compute(t, self.y)
        if sources.slots:
            sources.throttle(self.lanes, self.rates.values, self._net)
        for slot in k.each(self.plan.size):
            self.dy[slot] = self.lanes.weighted(self._columns, slot, self.rates.values)
        for i in k.each(len(sources.slots)):
            slot, net = k.pick_index(sources.slots, i), self._net[i]
            self.dy[slot] = where(net.eq(net), net, self.dy[slot])

    def stepped(self, accepted: Value) -> Value:
        """The lanes' time, state and slope are those after a step. Which of them need attention?"""
        k, lanes = self.k, self.lanes
        turned = Local(k, False, "i1")
        if self._watched:
            self._watch(lanes.t, lanes.x, self.slope, self._trial.put)
            for i in k.each(len(self._watched)):
                turned.put(turned | _differ(self._trial[i], self._signs[i]))
            self._turned.set(turned & accepted)
            for i in k.each(len(self._watched)):
                self._signs[i] = where(accepted & ~turned, self._trial[i], self._signs[i])
        return accepted & ((lanes.t >= self._horizon) | turned | self.sources.refilled(lanes))

    def _watch(self, t: Term, state: Array, slopes: Array, store: Store) -> None:
        Scope(self.lanes.expressions, t, state, slopes=slopes).fill(store, self._watched)

    def _stand_still(self) -> None:
        for slot in self.k.each(self.plan.size):
            for power, coefficients in enumerate(self.quartic):
                coefficients[slot] = 0.0 if power else self.lanes.x[slot]
        self.began.set(self.lanes.t)
        self.per_length.set(0.0)

    def _interpolate(self, time: Term, *, dry: bool = True) -> None:
        share = (time - self.began) * self.per_length
        for slot in self.k.each(self.plan.size):
            a, b, c, d, e = (coefficients[slot] for coefficients in self.quartic)
            self.y[slot] = self.floor(slot, a + share * (b + share * (c + share * (d + share * e))), dry=dry)

    def view(self, time: Value) -> tuple[Term, Array]:
        self._interpolate(time)
        return minimum(time, self.lanes.t), self.y

    def restart_tally(self, slot: Index, shown: Value) -> None:
        for array in (self.quartic[0], self.lanes.x):
            array[slot] = array[slot] - shown

    def attend(self) -> Value:
        k, lanes = self.k, self.lanes
        cut = Local(k, False, "i1")
        if self._watched:
            with k.when(self._turned.to_truth()):
                cut.set(self._visit_roots())
                self._turned.set(0.0)
        self.recorder.record(lanes.t)
        with k.when(cut | (lanes.t >= self.stop) | self.sources.refilled(lanes)):
            self._restart()
        self.supervise()
        self._horizon.set(minimum(self.recorder.next, self.stop))
        return k.value(False, "i1")

    @subroutine
    def _restart(self) -> None:
        k, lanes, switches = self.k, self.lanes, self.switches
        self.sources.level_off(lanes)
        if self.plan.switching:
            with k.when(switches.next > -math.inf):
                self.measures.observe_lane()
        switches.settle(lanes.t.get())
        self.sources.flag(lanes)
        self._stand_still()
        with k.when(lanes.running() & (lanes.t >= lanes.until)):
            lanes.status.set(DONE)
        with k.when(lanes.running()):
            self.stop.set(minimum(switches.next, lanes.until))
            for slot in k.each(self.plan.size):
                self.y[slot] = lanes.x[slot]
            self.differentiate(lanes.t)
            for slot in k.each(self.plan.size):
                self.slope[slot] = self.dy[slot]
            # Later, a rate a hair below 0 may be the stepper's overshoot, and is the stepper's to judge.
            self.rates.judge(
                self.rates.doubtful() & (lanes.t.eq(self.header.start) | ~(self.rates.lowest() < 0)), lanes.t
            )
            self._watch(lanes.t, lanes.x, self.slope, self._signs.put)
            self.restarted()

    def _look(self, time: Term, store: Store) -> None:
        """The watched expressions at a time inside the last step. Leaves the state there in y."""
        share = (time - self.began) * self.per_length
        self._interpolate(time, dry=False)
        for slot in self.k.each(self.plan.size):
            _, b, c, d, e = (coefficients[slot] for coefficients in self.quartic)
            self.dy[slot] = (b + share * (c * 2 + share * (d * 3 + share * e * 4))) * self.per_length
        self._watch(time, self.y, self.dy, store)

    @subroutine
    def _has_turned(self, time: Operand) -> Value:
        turned = Local(self.k, False, "i1")
        self._look(self.k.value(time), lambda i, value: turned.set(turned | _differ(value, self._signs[i])))
        return turned.get()

    @subroutine
    def _visit_roots(self) -> Value:
        """Show the measures each root in the last step. Cut the step at the first that sets anything off."""
        k, lanes = self.k, self.lanes
        end, low = lanes.t.get(), Local(k, self.began)
        precision = maximum(maximum(abs(end), abs(low)), end - low) * 4e-16
        cut, roots = Local(k, False, "i1"), Local(k, 0.0)
        with k.repeat(lambda: ~cut & (roots < _MOST_ROOTS_IN_A_STEP) & (low < end) & self._has_turned(end)):
            high = Local(k, end)
            with k.repeat(lambda: high - low > precision):
                middle = (low + high) * 0.5
                turned = self._has_turned(middle)
                high.set(where(turned, middle, high))
                low.set(where(turned, low, middle))
            self.recorder.record(high)
            self._look(high, self._trial.put)
            for difference, cell in self.plan.lowering.crossings.items():
                if difference in self._watched:
                    before, after = (a[self._watched.index(difference)] for a in (self._signs, self._trial))
                    lanes.cells[cell.slot] = before.ne(0) & _differ(before, after)
            for i in k.each(len(self._watched)):
                self._signs[i] = self._trial[i]
            cut.set(self.sources.ran_dry(lanes, self.y))
            self._interpolate(high)
            self.measures.observe(high, self.y)
            cut.set(cut | self.switches.triggered(high, self.y))
            with k.when(cut.get()):
                self._cut(high.get())
            with k.when(~cut):
                for cell in self.plan.lowering.crossings.values():
                    lanes.cells[cell.slot] = 0.0
            low.set(high)
            roots.set(roots + 1)
        return cut.get()

    def _cut(self, time: Value) -> None:
        k, lanes = self.k, self.lanes
        for slot in k.each(self.plan.size):
            lanes.x[slot] = self.y[slot]
        lanes.t.set(time)
        at_once = time - self.began <= maximum(abs(time), 1.0) * 1e-9
        self._cuts.set(where(at_once, self._cuts + 1, 0.0))
        with k.when(self._cuts > _MOST_CUTS_AT_ONCE, rare=True):
            lanes.fail(Fault.ENDLESS, self.switches.latest)

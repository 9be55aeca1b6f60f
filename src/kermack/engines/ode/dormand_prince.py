"""The explicit stepper: Dormand and Prince's pair of orders 5 and 4, with its quartic dense output."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from operator import add

from kermack.compiler import maths
from kermack.compiler.builder import Index, subroutine
from kermack.compiler.memory import Local, Scratch, Variable
from kermack.compiler.values import Value, maximum, minimum, where
from kermack.engines.lanes import Fault
from kermack.engines.ode.engine import Ode
from kermack.engines.ode.pace import Pace
from kermack.engines.plan import Plan, Rows

NODES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1)
STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
)
SOLUTION = (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84)
ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
# The dense output is Hermite's cubic plus this combination times share^2 (1 - share)^2.
BULGE = (
    -12715105075 / 11282082432,
    0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
)


class DormandPrince(Ode):
    def __init__(self, plan: Plan, lanes: int) -> None:
        super().__init__(plan, lanes)
        k = self.k
        self._pace = Pace(self)
        self._stages = [self.slope, *(Scratch(k, plan.size) for _ in range(6))]
        self._end = Scratch(k, plan.size)
        self._length = Variable(k)  # to try next
        self._longest, self._growth, self._stalled = Variable(k), Variable(k), Variable(k)
        self._unit = Variable(k)  # the scale of time near t = 0
        self._doubt_until = Variable(k)  # a rate was negative before this time, which steps now close in on
        self._touched: Rows = [[(slot, 1) for slot in flow.change] for flow in plan.flows]

    def begin(self) -> None:
        super().begin()
        self._pace.begin()
        self._length.set(0.0)
        self._stalled.set(0.0)
        self._longest.set((self.lanes.until - self.lanes.t) * 0.125)
        self._unit.set(minimum(self._longest, 1.0))
        self._growth.set(5.0)
        self._doubt_until.set(-math.inf)

    def restarted(self) -> None:
        k, x = self.k, self.lanes.x
        with k.when(self._length.eq(0)):
            pace = Local(k, 0.0)
            for slot in k.each(self.plan.compartments):
                pace.set(maximum(where(x[slot].ne(0), abs(self.slope[slot] / x[slot]), 0.0), pace))
            guess = 1 / (pace * maths.fifth_root_reciprocal(self.header.rtol.get()))
            self._length.set(maximum(minimum(guess, self._longest * 0.1), self._unit * 1e-9))

    def cornered(self) -> None:
        # What has begun here may end again before the first sample of a long step.
        self._length.set(minimum(self._length, maximum(abs(self.lanes.t), self._unit) * 1e-6))

    def allowed_loss(self, people: Value) -> Value:
        # Fixed steps leave a size that slides along 0 up to one step's worth below it.
        return super().allowed_loss(people) + where(self._pace.fixed > 0, people * 1e-4, 0.0)

    def _combine(self, weights: Sequence[float], slot: Index) -> Value:
        return reduce(add, (stage[slot] * w for stage, w in zip(self._stages, weights, strict=False) if w))

    def _stage(self, index: int, t: Value) -> None:
        self.field.differentiate(t)
        for slot in self.k.each(self.plan.size):
            self._stages[index][slot] = self.field.dy[slot]

    def _finest(self) -> Value:
        return maximum(abs(self.lanes.t), self._unit * 1e-100) * 1e-14

    def step(self, live: Value) -> Value:
        k, plan, field, pace, x, t = (
            self.k,
            self.plan,
            self.field,
            self._pace,
            self.lanes.x,
            self.lanes.t.get(),
        )
        self.measures.observe()
        shortest = maximum(self._finest(), pace.fixed)
        wanted = maximum(self._length, shortest)
        end = minimum(t + wanted, self.stop)
        h = end - t
        for index, (node, weights) in enumerate(zip(NODES, STAGES, strict=True)):
            for slot in k.each(plan.compartments):
                field.y[slot] = field.floor(slot, x[slot] + h * self._combine(weights, slot))
            self._stage(index + 1, t + h * node)
        for slot in k.each(plan.size):
            self._end[slot] = x[slot] + h * self._combine(SOLUTION, slot)
            field.y[slot] = field.floor(slot, self._end[slot])
        self._stage(6, end)

        error = Local(k, self._error(h))
        doubted = self._refuse_negative_rates(live, error, end, wanted <= shortest)
        if plan.varies:
            missed = self.pulses.hidden(self.lanes, end, NODES[1:3]) | self._emptied_by_second_stage(h)
            error.put(where(missed & (error <= 1), 50.0, error))
        accepted, stalled = Local(k, error <= 1), Local(k, False, "i1")
        self.setbacks.set(self.setbacks + (~accepted).to_float())
        with k.when(~accepted & (wanted <= shortest) & live, rare=True):
            # A jump in a rate cannot be resolved further, and is crossed.
            accepted.set(error < where(pace.fixed > 0, math.inf, 1e12))
            stalled.set(~accepted)
            self._stalled.set(stalled)

        factor = maths.fifth_root_reciprocal(minimum(maximum(1e-5, error), 2000.0)) * 0.9
        proposed = h * minimum(factor, self._growth)
        cut_short = accepted & end.eq(self.stop)
        self._length.set(minimum(where(cut_short, maximum(proposed, wanted), proposed), self._longest))
        self._growth.set(where(error <= 1, 5.0, 1.0))
        self._commit(accepted.get(), h, end)
        pace.steps.set(pace.steps + 1)
        return self.stepped(accepted.get()) | stalled | doubted | pace.due()

    def _error(self, h: Value) -> Value:
        """The largest error as a share of its tolerance; NaN if any is."""
        k, x = self.k, self.lanes.x
        largest, total = Local(k, 0.0), Local(k, -0.0)
        # After a refusal the absolute tolerance is back, so that noise in a tiny size cannot stall the run.
        tiny = where(self._growth > 1, self.tiny, self.atol)
        for i in k.each(len(self.controlled)):
            slot = k.pick_index(self.controlled, i)
            before, after = abs(x[slot]), abs(self._end[slot])
            modest = (after < before * 16) & k.value(k.pick(self.proportional, i)).to_truth()
            scale = maximum(before, after) * self.header.rtol + where(modest, tiny, self.atol)
            error = abs(self._combine(ERROR, slot)) / scale
            largest.put(maximum(error, largest))
            total.put(total + error)
        return where(total.eq(total), largest * h, math.nan)

    def _emptied_by_second_stage(self, h: Value) -> Value:
        """The error estimate gives that stage no weight, and the next would see a pulse act on nobody."""
        k, emptied = self.k, Local(self.k, False, "i1")
        for slot in k.among(
            [slot for slot, flag in zip(self.controlled, self.proportional, strict=True) if flag]
        ):
            emptied.put(emptied | (h * self._stages[1][slot] < abs(self.lanes.x[slot]) * -4 - self.atol))
        return emptied.get()

    def _refuse_negative_rates(self, live: Value, error: Local, end: Value, shortest: Value) -> Value:
        """A rate that is below 0 by more than overshoot explains makes steps close in on where it turned."""
        k, t, rates = self.k, self.lanes.t, self.rates
        doubted = Local(k, False, "i1")
        with k.when((rates.lowest() < 0) & (error <= 1) & live, rare=True):
            real = Local(k, t < self._doubt_until)
            for flow in k.among(rates.unsigned):
                least = Local(k, math.inf)
                for slot, _ in k.row(self._touched, flow):
                    least.put(minimum(abs(self.field.y[slot]), least))
                overshoot = (least * self.header.rtol + self.atol) * 100
                real.put(real | (rates.values[flow] * (end - t) < -overshoot))
            close = shortest | (end - t <= maximum(abs(t), self._unit) * 1e-8)
            with k.masked(real & ~close):
                self._doubt_until.set(maximum(self._doubt_until, end))
                error.set(math.inf)
            doubted.set(real & close)
        rates.judge(doubted.get(), t)
        return doubted.get()

    def _commit(self, accepted: Value, h: Value, end: Value) -> None:
        k, lanes, x = self.k, self.lanes, self.lanes.x
        # Fixed steps along 0 overshoot it half the time, and to undo that would make people.
        floor = where(self._pace.fixed > 0, -math.inf, 0.0)
        for slot in k.each(self.plan.size):
            if self.reads_inside_steps:
                rise, first, last = self._end[slot] - x[slot], h * self.slope[slot], h * self._stages[6][slot]
                bulge, bend = h * self._combine(BULGE, slot), first + last - rise - rise
                terms = x[slot], first, rise - first - bend + bulge, bend - bulge - bulge, bulge
                for coefficients, term in zip(self.quartic.coefficients, terms, strict=True):
                    coefficients[slot] = term
            x[slot] = where(
                accepted, self.field.floor_on_path(slot, self._end[slot], x[slot], floor), x[slot]
            )
            self.slope[slot] = where(accepted, self._stages[6][slot], self.slope[slot])
        self.quartic.began.set(lanes.t)
        self.quartic.per_length.set(1 / h)
        lanes.t.set(where(accepted, end, lanes.t))

    def supervise(self) -> None:
        with self.k.when(self._stalled.to_truth(), rare=True):
            self._diagnose()
        with self.k.when(self._pace.due() & self.lanes.running(), rare=True):
            self._pace.check()

    @subroutine
    def _diagnose(self) -> None:
        """No step is short enough. Name a rate that goes wrong just ahead, or else the largest size."""
        k, lanes, field = self.k, self.lanes, self.field
        ahead = Local(k, self._finest())
        for _ in k.loop(0, 16):
            for slot in k.each(self.plan.size):
                field.y[slot] = field.floor(slot, lanes.x[slot] + ahead * self.slope[slot])
            field.differentiate(lanes.t + ahead)
            self.rates.judge(self.rates.doubtful(), lanes.t)
            ahead.set(ahead * 2)
        lanes.blame_largest(Fault.STALLED)

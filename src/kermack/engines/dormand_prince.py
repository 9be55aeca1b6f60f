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
from kermack.engines.calculus import forcings
from kermack.engines.intervals import Bounds
from kermack.engines.lanes import Fault
from kermack.engines.ode import Ode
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

_FIRST_CHECK = 2000.0  # steps before the first test for stiffness; the gaps double from there
_WORTH_HANDING_OVER = 2e5  # steps still to come, from which SciPy's slower steps are the quicker way
_MOST_STEPS = 1e8
_MOST_FORCED = 1000


class DormandPrince(Ode):
    def prepare(self, plan: Plan) -> None:
        self._forcings = forcings(plan.graph, plan.rates)
        self._widths = [plan.graph("sub", high, low) for low, high in Bounds(plan.graph)(self._forcings)]

    def __init__(self, plan: Plan, lanes: int) -> None:
        super().__init__(plan, lanes)
        k = self.k
        self._stages = [self.slope, *(Scratch(k, plan.size) for _ in range(6))]
        self._end = Scratch(k, plan.size)
        self._samples = [Scratch(k, len(self._forcings)) for _ in range(4)]
        self._length = Variable(k)  # to try next
        self._longest, self._growth = Variable(k), Variable(k)
        self._unit = Variable(k)  # the scale of time near t = 0
        self._tiny = Variable(
            k
        )  # the absolute tolerance of a compartment that changes in proportion to itself
        self._doubt_until = Variable(k)  # a rate was negative before this time, which steps now close in on
        self._trouble, self._forced = Variable(k), Variable(k)
        self._steps, self._check_at, self._checked_at = Variable(k), Variable(k), Variable(k)
        exempt = plan.signed | set(self.sources.slots)
        self._relative = [slot < plan.compartments and slot not in exempt for slot in self.controlled]
        self._touched: Rows = [[(slot, 1) for slot in flow.change] for flow in plan.flows]

    def begin(self) -> None:
        super().begin()
        lanes, header = self.lanes, self.header
        for variable in (self._length, self._trouble, self._forced, self._steps):
            variable.set(0.0)
        self._longest.set((lanes.until - lanes.t) * 0.125)
        self._unit.set(minimum(self._longest, 1.0))
        self._growth.set(5.0)
        self._tiny.set(where(header.defaults.to_truth(), self.atol * 1e-90, self.atol))
        self._doubt_until.set(-math.inf)
        self._check_at.set(minimum(header.max_steps, _FIRST_CHECK))
        self._checked_at.set(lanes.t)

    def restarted(self) -> None:
        k, x = self.k, self.lanes.x
        with k.when(self._length.eq(0)):
            pace = Local(k, 0.0)
            for slot in k.each(self.plan.compartments):
                pace.set(maximum(where(x[slot].ne(0), abs(self.slope[slot] / x[slot]), 0.0), pace))
            guess = 1 / (pace * maths.fifth_root_reciprocal(self.header.rtol.get()))
            self._length.set(maximum(minimum(guess, self._longest * 0.1), self._unit * 1e-9))

    def _combine(self, weights: Sequence[float], slot: Index) -> Value:
        return reduce(add, (stage[slot] * w for stage, w in zip(self._stages, weights, strict=False) if w))

    def _stage(self, index: int, t: Value) -> None:
        self.differentiate(t)
        for slot in self.k.each(self.plan.size):
            self._stages[index][slot] = self.dy[slot]

    def step(self, live: Value) -> Value:
        k, plan, x, t = self.k, self.plan, self.lanes.x, self.lanes.t.get()
        self.measures.observe()
        shortest = maximum(abs(t), self._unit * 1e-100) * 1e-14
        wanted = maximum(self._length, shortest)
        end = minimum(t + wanted, self.stop)
        h = end - t
        for index, (node, weights) in enumerate(zip(NODES, STAGES, strict=True)):
            for slot in k.each(plan.compartments):
                self.y[slot] = self.floor(slot, x[slot] + h * self._combine(weights, slot))
            self._stage(index + 1, t + h * node)
        for slot in k.each(plan.size):
            self._end[slot] = x[slot] + h * self._combine(SOLUTION, slot)
            self.y[slot] = self.floor(slot, self._end[slot])
        self._stage(6, end)

        error = Local(k, self._error(h))
        doubted = self._refuse_negative_rates(live, error, end)
        if self._forcings:
            self._refuse_hidden_pulses(error, end)
        accepted = Local(k, error <= 1)
        at_floor = ~accepted & (wanted <= shortest) & live
        with k.when(at_floor, rare=True):
            # A jump in a rate cannot be resolved further, and is crossed.
            accepted.set(error < 1e12)
            self._forced.set(self._forced + 1)
            self._trouble.set(~accepted | (self._forced > _MOST_FORCED))

        proposed = h * minimum(
            maths.fifth_root_reciprocal(minimum(maximum(1e-5, error), 2000.0)) * 0.9, self._growth
        )
        cut_short = accepted & end.eq(self.stop)
        self._length.set(minimum(where(cut_short, maximum(proposed, wanted), proposed), self._longest))
        self._growth.set(where(accepted.get(), 5.0, 1.0))
        self._commit(accepted.get(), h, end)
        self._steps.set(self._steps + 1)
        return self.stepped(accepted.get()) | at_floor | doubted | (self._steps >= self._check_at)

    def _error(self, h: Value) -> Value:
        """The largest error as a share of its tolerance; NaN if any is.

        Between waves, I may fall far below any absolute tolerance, and when it comes back depends on how
        far. So a size that changes by a modest factor is held to the relative tolerance alone.
        """
        k, x = self.k, self.lanes.x
        largest, total = Local(k, 0.0), Local(k, -0.0)
        for i in k.each(len(self.controlled)):
            slot = k.pick_index(self.controlled, i)
            before, after = abs(x[slot]), abs(self._end[slot])
            modest = (
                (after < before * 16) & (self._growth > 1) & k.value(k.pick(self._relative, i)).to_truth()
            )
            scale = maximum(before, after) * self.header.rtol + where(modest, self._tiny, self.atol)
            error = abs(self._combine(ERROR, slot)) / scale
            largest.put(maximum(error, largest))
            total.put(total + error)
        return where(total.eq(total), largest * h, math.nan)

    def _refuse_negative_rates(self, live: Value, error: Local, end: Value) -> Value:
        """A rate that is below 0 by more than overshoot explains makes steps close in on where it turned."""
        k, t, rates = self.k, self.lanes.t, self.rates
        doubted = Local(k, False, "i1")
        with k.when((rates.lowest() < 0) & (error <= 1) & live, rare=True):
            real = Local(k, t < self._doubt_until)
            for flow in k.among(rates.unsigned):
                least = Local(k, math.inf)
                for slot, _ in k.row(self._touched, flow):
                    least.put(minimum(abs(self.y[slot]), least))
                real.put(
                    real | (rates.values[flow] * (end - t) < (least * self.header.rtol + self.atol) * -100)
                )
            close = end - t <= maximum(abs(t), self._unit) * 1e-8
            with k.masked(real & ~close):
                self._doubt_until.set(maximum(self._doubt_until, end))
                error.set(math.inf)
            doubted.set(real & close)
        rates.judge(doubted.get(), t)
        return doubted.get()

    def _refuse_hidden_pulses(self, error: Local, end: Value) -> None:
        """Refuse a step over which a function of time moves much more than its samples show."""
        k, lanes, t = self.k, self.lanes, self.lanes.t
        for samples, time in zip(self._samples, (t, t + (end - t) * 0.4, end), strict=False):
            lanes.at(time).fill(samples.put, self._forcings)
        lanes.at(t, end=end).fill(self._samples[3].put, self._widths)
        for i in k.each(len(self._forcings)):
            a, b, c, width = (samples[i] for samples in self._samples)
            seen = maximum(maximum(a, b), c) - minimum(minimum(a, b), c)
            hidden = (width > seen * 2 + (abs(a) * 1e-9 + 1e-14)) & (end - t > self._unit * 1e-9)
            error.put(where(hidden & (error <= 1), 50.0, error))

    def _commit(self, accepted: Value, h: Value, end: Value) -> None:
        k, lanes, x = self.k, self.lanes, self.lanes.x
        for slot in k.each(self.plan.size):
            if self.reads_inside_steps:
                rise, first, last = self._end[slot] - x[slot], h * self.slope[slot], h * self._stages[6][slot]
                bulge, bend = h * self._combine(BULGE, slot), first + last - rise - rise
                terms = x[slot], first, rise - first - bend + bulge, bend - bulge - bulge, bulge
                for coefficients, term in zip(self.quartic, terms, strict=True):
                    coefficients[slot] = term
            x[slot] = where(accepted, self.floor(slot, self._end[slot], dry=False), x[slot])
            self.slope[slot] = where(accepted, self._stages[6][slot], self.slope[slot])
        self.began.set(lanes.t)
        self.per_length.set(1 / h)
        lanes.t.set(where(accepted, end, lanes.t))

    def supervise(self) -> None:
        with self.k.when(self._trouble.to_truth(), rare=True):
            self._diagnose()
        with self.k.when((self._steps >= self._check_at) & self.lanes.running(), rare=True):
            self._check_pace()

    @subroutine
    def _diagnose(self) -> None:
        """No step is short enough. Name a rate that goes wrong just ahead, or else the largest size."""
        k, lanes = self.k, self.lanes
        ahead = Local(k, maximum(abs(lanes.t), self._unit * 1e-100) * 1e-14)
        for _ in k.loop(0, 16):
            for slot in k.each(self.plan.size):
                self.y[slot] = self.floor(slot, lanes.x[slot] + ahead * self.slope[slot])
            self.differentiate(lanes.t + ahead)
            self.rates.judge(self.rates.doubtful(), lanes.t)
            ahead.set(ahead * 2)
        lanes.blame_largest(Fault.STALLED)

    @subroutine
    def _check_pace(self) -> None:
        """A run is stiff when its steps are as short as the quickest stay, however little is changing."""
        k, lanes, header, x = self.k, self.lanes, self.header, self.lanes.x
        mean = (lanes.t - self._checked_at) / maximum(self._steps * 0.5, _FIRST_CHECK)
        with k.when(self._steps >= minimum(header.max_steps, _MOST_STEPS)):
            lanes.fail(Fault.STEPS, value=self._steps)
        with k.when((lanes.until - lanes.t > mean * _WORTH_HANDING_OVER) & header.max_steps.eq(math.inf)):
            quickest = Local(k, 0.0)
            for slot in k.loop(0, self.plan.compartments):
                kept = x[slot]
                nudge = abs(kept) * 1e-3 + self.atol
                x[slot] = kept + nudge
                for i in k.each(self.plan.size):
                    self.y[i] = x[i]
                x[slot] = kept
                self.differentiate(lanes.t)
                for i in k.each(self.plan.compartments):
                    own = k.value(i, "i64").eq(slot)
                    quickest.set(maximum(where(own, (self.slope[i] - self.dy[i]) / nudge, 0.0), quickest))
            with k.when(quickest * mean > 0.3):
                lanes.fail(Fault.STIFF)
        self._check_at.set(minimum(self._steps * 2, minimum(header.max_steps, _MOST_STEPS)))
        self._checked_at.set(lanes.t)
        self._forced.set(0.0)

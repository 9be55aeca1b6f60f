"""The chain binomial: each person leaves with probability 1 - exp(-hazard * dt), by competing exits."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import accumulate

import numpy as np

from kermack.compiler import maths
from kermack.compiler.builder import Index
from kermack.compiler.memory import Array, Local, Scratch
from kermack.compiler.samplers import Samplers
from kermack.compiler.values import Value, maximum, minimum, where
from kermack.engines.fixed_step import FixedStep
from kermack.engines.kernel.engine import Form
from kermack.engines.planning.plan import Plan, Rows, transpose
from kermack.system.system import Floats

# x / (e^x - 1) + x / 2, in powers of x^2.
_BERNOULLI = (1, 1 / 12, -1 / 720, 1 / 30240, -1 / 1209600, 1 / 47900160, -691 / 1307674368000)


class Binomial(FixedStep):
    GUARDED = True
    SECONDS = 5e-10
    STEP_ERROR = "Hazards are held for a whole step, and nobody moves twice in one."

    def __init__(self, plan: Plan, form: Form) -> None:
        super().__init__(plan, form)
        k = self.k
        self._samplers = self.quantiles if plan.filters else Samplers(self.lanes.stream)
        self._sources: Rows = [[(s, -n) for s, n in flow.change.items() if n < 0] for flow in plan.flows]
        single = [
            sum(n for _, n in flow.takes) == 1 and bool(row)
            for flow, row in zip(plan.flows, self._sources, strict=True)
        ]
        self._exits = transpose(
            [row if one else [] for row, one in zip(self._sources, single, strict=True)], plan.size
        )
        self._poisson = [flow for flow, one in enumerate(single) if not one]
        kept = Scratch if plan.filters else Array  # a filter writes its loops out, where it can
        self._rates, self._moved = kept(k, self.rates.count), kept(k, self.rates.count)
        self._left, self._go, self._stay = (kept(k, plan.size) for _ in range(3))
        self._stretch = kept(k, plan.compartments * plan.filters)

    @staticmethod
    def chance_of_leaving(hazard: Floats) -> Floats:
        return -np.expm1(-hazard)

    def move(self, live: Value) -> None:
        k, lanes, x = self.k, self.lanes, self.lanes.x
        each = k.each if self.plan.filters else partial(k.loop, 0)
        self.compute_rates(live, lanes.t + self.length * 0.5)
        for flow in k.each(self.rates.count):
            self._rates[flow] = where(live, self.rates.values[flow], 0.0)
        if self._poisson:
            for slot in k.each(self.plan.compartments):
                self._left[slot] = x[slot]
        slots = [slot for slot, row in enumerate(self._exits) if row]
        if self.plan.filters and k.unrolled:
            self.quantiles.prepare(sum(map(len, self._exits)) + len(self._poisson))
        # Two loops, because the processor can overlap the chances but not the draws, with their branches.
        for stage in (self._find_chances, self._leave) if slots else ():
            for i in each(len(slots)):
                stage(slots, i)
        for position in each(len(self._poisson)) if self._poisson else ():
            self._arrive(k.pick_index(self._poisson, position))
        for slot in k.each(self.plan.size):
            x[slot] = x[slot] + self.change(slot, self._moved)

    def _exits_of(self, slots: list[int], i: Index) -> tuple[Index, Callable[[Index], Index]]:
        """How many exits a compartment has, and the flow at each position among them."""
        k, rows = self.k, [self._exits[slot] for slot in slots]
        count, flows = k.pick_index([len(row) for row in rows], i), [flow for row in rows for flow, _ in row]
        first = k.pick_index([0, *accumulate(map(len, rows[:-1]))], i)
        return count, lambda position: k.pick_index(flows, first + position)

    def _find_chances(self, slots: list[int], i: Index) -> None:
        k, slot, (count, exit_at) = self.k, self.k.pick_index(slots, i), self._exits_of(slots, i)
        # Summed from the last exit back, and kept, so that what the later exits share is never a difference.
        total = Local(k, -0.0)
        for position in k.each(count):
            flow = exit_at(count - 1 - position)
            self._moved[flow] = total
            total.put(total + self._rates[flow])
        exponent = -(total * self.length) / maximum(self.lanes.x[slot], 1.0)
        if self.plan.filters:
            self._find_quickly(slot, exponent)
        else:
            stay, change = maths.exp_and_expm1(exponent)
            self._go[slot], self._stay[slot] = -change, stay

    def _find_quickly(self, slot: Index, exponent: Value) -> None:
        """The hazard over the chance of leaving is a short series, where the hazard is under a half."""
        k = self.k
        stretch = Local(k, maths.polynomial(exponent * exponent, _BERNOULLI) - exponent * 0.5)
        go = Local(k, -exponent / stretch)
        stay = Local(k, 1 - go)
        with k.when(exponent < -0.5):
            rest, change = maths.exp_and_expm1(exponent)
            stay.set(rest)
            go.set(-change)
            stretch.set(exponent / change)
        self._go[slot], self._stay[slot], self._stretch[slot] = go, stay, stretch

    def _leave(self, slots: list[int], i: Index) -> None:
        k, slot, (count, exit_at) = self.k, self.k.pick_index(slots, i), self._exits_of(slots, i)
        rates, people = self._rates, self.lanes.x[slot]
        known = [self._stretch[slot]] if self.plan.filters else []
        leaving = Local(k, self._samplers.binomial(people, self._go[slot], self._stay[slot], *known))
        if self._poisson:
            self._left[slot] = people - leaving
        for position in k.each(count - 1):
            flow = exit_at(position)
            rate, later = rates[flow], self._moved[flow]
            both = maximum(rate + later, 1e-300)
            taken = self._samplers.binomial(leaving, rate / both, later / both)
            self._moved[flow] = taken
            leaving.put(leaving - taken)
        self._moved[exit_at(count - 1)] = leaving

    def _arrive(self, flow: Index) -> None:
        k = self.k
        count = Local(k, self._samplers.poisson(self._rates[flow] * self.length))
        for source, people in k.row(self._sources, flow):
            count.put(minimum(count, maths.floor(self._left[source] / people)))
        for source, people in k.row(self._sources, flow):
            self._left[source] = self._left[source] - count * people
        self._moved[flow] = count

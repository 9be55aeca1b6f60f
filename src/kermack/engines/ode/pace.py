"""Tells why a stepper is crawling, and acts on it.

A stiff run has steps as short as its quickest stay, however little is changing, and is run again by the
stiff stepper. A run that slides along a jump in a rate, such as `where(H < beds, admissions, 0)`, has step
after step refused. No tolerance can be met there, so it goes on in short fixed steps, which keep it at the
jump on average.
"""

from __future__ import annotations

import math

from kermack.compiler.builder import cold_subroutine
from kermack.compiler.memory import Local, Variable
from kermack.compiler.values import Operand, Value, maximum, minimum, where
from kermack.engines.lanes import FLIPPING, Fault
from kermack.engines.ode.engine import Ode
from kermack.engines.ode.linear import stiff_step_cost

_FIRST_CHECK = 2000.0  # steps; the gaps double from there
_SLOW = 3e4  # steps still to come
_STIFF_STEPS = 1500  # about as many as a stiff run takes
_MOST_STIFF_COMPARTMENTS = 2000  # its matrix is dense
_FIXED_STEPS = 1e6  # to a whole run
_MOST_STEPS = 1e8


class Pace:
    def __init__(self, ode: Ode, implicit: bool) -> None:
        self._implicit = implicit
        self.k, self._ode, self._lanes, self._header = ode.k, ode, ode.lanes, ode.header
        self.steps, self._check_at, self._checked_at = (Variable(self.k) for _ in range(3))
        self.fixed = Variable(self.k)  # the length of a step that is taken whatever its error; 0 at first

    def begin(self) -> None:
        self.steps.set(0.0)
        self.fixed.set(0.0)
        self._check_at.set(minimum(self._header.max_steps, _FIRST_CHECK))
        self._checked_at.set(self._lanes.t)

    def due(self) -> Value:
        return self.steps >= self._check_at

    @cold_subroutine
    def check(self) -> None:
        k, ode, lanes, header = self.k, self._ode, self._lanes, self._header
        most, taken = minimum(header.max_steps, _MOST_STEPS), maximum(self.steps * 0.5, _FIRST_CHECK)
        mean = (lanes.t - self._checked_at) / taken
        with k.when(self.steps >= most):
            lanes.fail(Fault.STEPS, value=self.steps)
        to_come = (lanes.until - lanes.t) / mean
        with k.when((to_come > _SLOW) & header.max_steps.eq(math.inf) & self.fixed.eq(0)):
            quickest = k.value(1e-300)
            if not self._implicit:
                with k.when((to_come > self._price_of_stiff_run()) & (self._quickest(1e-6) * mean > 0.3)):
                    lanes.fail(Fault.STIFF)
                quickest = self._quickest(1e-2)
            hopeless = (to_come > _MOST_STEPS) & (quickest * mean < 1e-6) & (not self._implicit)
            fixed = minimum((lanes.until - header.start) / _FIXED_STEPS, 0.5 / quickest)
            with k.when(lanes.running() & ((ode.setbacks > taken * 0.2) | hopeless) & (fixed > mean * 2)):
                self.fixed.set(fixed)
                lanes.cells[ode.watched.coarse.slot] = 1.0
                header.common[FLIPPING] = 1
                ode.restart()
        self._check_at.set(minimum(self.steps * 2, most))
        self._checked_at.set(lanes.t)
        ode.setbacks.set(0.0)

    def _price_of_stiff_run(self) -> float:
        """In explicit steps, each of six stages."""
        plan = self._ode.plan
        if plan.compartments > _MOST_STIFF_COMPARTMENTS:
            return math.inf
        return _STIFF_STEPS * stiff_step_cost(plan) / (6 * plan.cost)

    @cold_subroutine
    def _quickest(self, share: Operand) -> Value:
        """The highest rate at which a compartment would lose this share of all people, if added to it."""
        k, ode, lanes, compartments = self.k, self._ode, self._lanes, self._ode.plan.compartments
        people = lanes.total(list(range(compartments)), magnitudes=True)
        quickest = Local(k, 1e-300)
        for slot in k.loop(0, compartments):
            kept = lanes.x[slot]
            nudge = abs(kept) * 1e-3 + people * share + ode.atol
            lanes.x[slot] = kept + nudge
            ode.field.differentiate_here()
            lanes.x[slot] = kept
            for i in k.each(compartments):
                loss = (ode.slope[i] - ode.field.dy[i]) / nudge
                quickest.set(maximum(where(slot.eq(i), loss, 0.0), quickest))
        return quickest.get()

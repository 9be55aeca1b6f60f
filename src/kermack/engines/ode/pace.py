"""Tells why a stepper is crawling, so that the run can be made again in a better way.

A stiff run has steps as short as its quickest stay, however little is changing. A run that slides along a
jump in a rate has step after step refused, or steps that nothing else explains.
"""

from __future__ import annotations

import math

from kermack.compiler.builder import cold_subroutine
from kermack.compiler.memory import Local, Variable
from kermack.compiler.values import Value, maximum, minimum, where
from kermack.engines.kernel.lanes import Fault
from kermack.engines.ode.integrator import Ode
from kermack.engines.ode.linear import stiff_step_cost

_FIRST_CHECK = 2000.0  # steps; the gaps double from there
_SLOW = 3e4  # steps still to come
_STIFF_STEPS = 1500  # about as many as a stiff run takes
_MOST_STIFF_COMPARTMENTS = 2000  # its matrix is dense
_HOPELESS = 1e8  # steps still to come
_TRANSIENT = 30_000  # stiff steps that following a fast decay may take


class Pace:
    def __init__(self, ode: Ode, implicit: bool) -> None:
        self._implicit = implicit
        self.k, self._ode, self._lanes, self._header = ode.k, ode, ode.lanes, ode.header
        self.steps, self._check_at, self._checked_at = (Variable(self.k) for _ in range(3))

    def begin(self) -> None:
        self.steps.set(0.0)
        self._check_at.set(minimum(self._header.max_steps, _FIRST_CHECK))
        self._checked_at.set(self._lanes.t)

    def due(self) -> Value:
        return self.steps >= self._check_at

    @cold_subroutine
    def check(self) -> None:
        k, ode, lanes, header = self.k, self._ode, self._lanes, self._header
        most = minimum(header.max_steps, 1e7 if self._implicit else 1e8)
        taken = maximum(self.steps * 0.5, _FIRST_CHECK)
        mean = (lanes.t - self._checked_at) / taken
        with k.when(self.steps >= most):
            lanes.fail(Fault.STEPS, value=self.steps)
        to_come = (lanes.until - lanes.t) / mean
        slow = _SLOW if self._implicit else max(_SLOW, self._price_of_stiff_run())
        with k.when((to_come > slow) & header.max_steps.eq(math.inf)):
            if not self._implicit:
                with k.when(self._quickest() * mean > 0.3):
                    lanes.fail(Fault.STIFF)
            if ode.may_slide:
                hopeless = (to_come > _HOPELESS) & (self.steps > _TRANSIENT * self._implicit)
                with k.when((ode.setbacks > taken * 0.2) | hopeless):
                    lanes.fail(Fault.SLIDING)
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
    def _quickest(self) -> Value:
        """The highest rate at which a compartment would lose a few people, if they were added to it."""
        k, ode, lanes, compartments = self.k, self._ode, self._lanes, self._ode.plan.compartments
        people = lanes.everyone()
        quickest = Local(k, 1e-300)
        for slot in k.loop(0, compartments):
            kept = lanes.x[slot]
            nudge = abs(kept) * 1e-3 + people * 1e-6 + ode.atol
            lanes.x[slot] = kept + nudge
            ode.field.differentiate_here()
            lanes.x[slot] = kept
            for i in k.each(compartments):
                loss = (ode.slope[i] - ode.field.dy[i]) / nudge
                quickest.set(maximum(where(slot.eq(i), loss, 0.0), quickest))
        return quickest.get()

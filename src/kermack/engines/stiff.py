"""Stiff runs: SciPy's LSODA steps on the compiled right-hand side, and the kernel does the rest."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from kermack.compiler.jit import Workspace
from kermack.compiler.memory import Array, Variable
from kermack.compiler.values import Value
from kermack.engines.lanes import Fault
from kermack.engines.ode import Ode
from kermack.engines.plan import Plan
from kermack.model.system import Floats

_MOST_STEPS = 200_000  # between two switches
# Where a step is sampled, and the matrix that turns the rises there into a quartic's coefficients.
_SHARES = np.array([0.15, 0.5, 0.85, 1.0])
_FIT = np.linalg.inv(_SHARES[:, None] ** np.arange(1, 5))
# Before SciPy 1.17, LSODA keeps its state in globals.
_ONE_AT_A_TIME = threading.Lock()


class Stiff(Ode):
    """One run, in lane 0. Each step that the kernel takes is the one that `solve` has left for it."""

    def __init__(self, plan: Plan, lanes: int) -> None:
        super().__init__(plan, lanes)
        k = self.k
        self._end, self._end_time = Array(k, plan.size), Variable(k)
        self._ready, self._restarted, self._gave_up = Variable(k), Variable(k), Variable(k)

    @staticmethod
    def unrolls(cost: int) -> bool:
        return False  # Python reads and writes its arrays

    def write(self) -> None:
        super().write()
        self.k.entry("differentiate", self._differentiate_lane)

    def _differentiate_lane(self) -> None:
        with self.k.in_lane(0):
            for slot in self.k.each(self.plan.size):
                self.y[slot] = self.floor(slot, self.y[slot])
            self.differentiate(self._end_time)

    def restarted(self) -> None:
        self._restarted.set(1.0)

    def step(self, live: Value) -> Value:
        k, lanes = self.k, self.lanes
        ready = self._ready.to_truth()
        with k.when(ready):
            self.measures.observe()
            self.began.set(lanes.t)
            self.per_length.set(1 / (self._end_time - lanes.t))
            lanes.t.set(self._end_time)
            for slot in k.each(self.plan.size):
                _, b, c, d, e = (coefficients[slot] for coefficients in self.quartic)
                self.quartic[0][slot] = lanes.x[slot]
                lanes.x[slot] = self.floor(slot, self._end[slot], dry=False)
                self.slope[slot] = (b + c * 2 + d * 3 + e * 4) * self.per_length
        self._ready.set(0.0)
        return self.stepped(ready) | ready | self._gave_up.to_truth()

    def supervise(self) -> None:
        k, lanes, rates = self.k, self.lanes, self.rates
        with k.when(lanes.running()):
            for slot in k.each(self.plan.size):
                self.y[slot] = lanes.x[slot]
            self.differentiate(lanes.t)
            people = lanes.total(list(range(self.plan.compartments)), magnitudes=True)
            overshoot = (people * self.header.rtol + self.atol) * self.per_length * 100
            negative = (
                (rates.lowest() < -overshoot)
                & (rates.lowest() < rates.total() * -1e-4)
                & (self.per_length > 0)
            )
            rates.judge(rates.doubtful() & (negative | ~(rates.lowest() < 0)), lanes.t)
        with k.when(self._gave_up.to_truth()):
            lanes.blame_largest(Fault.STALLED)

    def solve(self, work: Workspace, rtol: float, resume: Callable[[int], bool]) -> None:
        """Run the workspace's one job. resume(fuel) calls the kernel, and says whether work is left."""
        from scipy.integrate import LSODA

        def lane(place: Array | Variable) -> Floats:
            return work.lanes(place if isinstance(place, Array) else place.array)[:, 0]

        x, y, dy, end = map(lane, (self.lanes.x, self.y, self.dy, self._end))
        t, time = map(lane, (self.lanes.t, self._end_time))
        ready, restarted, gave_up = map(lane, (self._ready, self._restarted, self._gave_up))
        quartic = [lane(coefficients) for coefficients in self.quartic[1:]]
        compartments = self.plan.compartments

        def differentiate(at: float, state: Any) -> Floats:
            time[0], y[:] = at, state
            work.call("differentiate")
            return dy.copy()

        with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"):
            while resume(4):
                if work[self.header.waiting] or ready[0]:
                    continue
                if restarted[0]:
                    restarted[0], steps = 0, 0
                    atol = np.full(len(x), 1e100)
                    atol[self.controlled] = lane(self.atol)[0]
                    stop = float(lane(self.stop)[0])
                    # LSODA's error grows faster over a run than the explicit stepper's, at one tolerance.
                    tolerance = max(rtol / 10, 1e-13)
                    solver = LSODA(differentiate, t[0], x.copy(), stop, rtol=tolerance, atol=atol)
                before, steps = solver.y.copy(), steps + 1
                if stop - t[0] <= 1e-13 * abs(stop):  # too short for LSODA, and for anything to happen
                    rises, time[0] = np.zeros((4, len(x))), stop
                elif (
                    solver.step() is None
                    and steps < _MOST_STEPS
                    and np.isfinite(solver.y).all()
                    and solver.t > t[0]
                ):
                    rises = solver.dense_output()(t[0] + _SHARES * (solver.t - t[0])).T - before
                    time[0] = solver.t
                else:
                    gave_up[0] = 1
                    continue
                for coefficients, fitted in zip(quartic, _FIT @ rises, strict=True):
                    coefficients[:] = fitted
                # Counters go by their rise, since the kernel restarts a tally at each output.
                end[:] = x + rises[-1]
                end[:compartments] = (before + rises[-1])[:compartments]
                ready[0] = 1

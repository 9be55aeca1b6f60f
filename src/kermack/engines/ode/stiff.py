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
from kermack.engines.ode.engine import Ode
from kermack.engines.plan import Plan
from kermack.model.system import Floats

_MOST_STEPS = 300_000
# Where a step is sampled, and the matrix that turns the rises there into a quartic's coefficients.
_SHARES = np.array([0.15, 0.5, 0.85, 1.0])
_FIT = np.linalg.inv(_SHARES[:, None] ** np.arange(1, 5))
# Before SciPy 1.17, LSODA keeps its state in globals.
_ONE_AT_A_TIME = threading.Lock()


class Stiff(Ode):
    """The kernel's side: one run, in lane 0. Each step is the one that a `Stepper` has left for it."""

    def __init__(self, plan: Plan, lanes: int) -> None:
        super().__init__(plan, lanes)
        self.end, self.end_time = Array(self.k, plan.size), Variable(self.k)
        self.ready, self.jumped, self.refused, self.gave_up = (Variable(self.k) for _ in range(4))

    @staticmethod
    def unrolls(cost: int) -> bool:
        return False  # Python reads and writes its arrays

    def write(self) -> None:
        super().write()
        self.k.entry("differentiate", self._differentiate_lane)

    def _differentiate_lane(self) -> None:
        field = self.field
        with self.k.in_lane(0):
            for slot in self.k.each(self.plan.size):
                field.y[slot] = field.floor(slot, field.y[slot])
            field.differentiate(self.end_time)

    def restarted(self) -> None:
        self.jumped.set(1.0)

    def step(self, live: Value) -> Value:
        k, lanes, quartic = self.k, self.lanes, self.quartic
        ready, hidden = self.ready.to_truth(), self.pulses.hidden(lanes, self.end_time.get(), ())
        with k.when(ready & hidden):
            self.refused.set(1.0)
        with k.when(ready & ~hidden):
            self.measures.observe()
            quartic.began.set(lanes.t)
            quartic.per_length.set(1 / (self.end_time - lanes.t))
            lanes.t.set(self.end_time)
            for slot in k.each(self.plan.size):
                _, b, c, d, e = (coefficients[slot] for coefficients in quartic.coefficients)
                quartic.coefficients[0][slot] = lanes.x[slot]
                lanes.x[slot] = self.field.floor_on_path(slot, self.end[slot], lanes.x[slot])
                self.slope[slot] = (b + c * 2 + d * 3 + e * 4) * quartic.per_length
        self.ready.set(0.0)
        return self.stepped(ready & ~hidden) | (ready & ~hidden) | self.gave_up.to_truth()

    def supervise(self) -> None:
        k, lanes, rates, per_length = self.k, self.lanes, self.rates, self.quartic.per_length
        with k.when(lanes.running()):
            self.field.differentiate_here()
            people = lanes.total(list(range(self.plan.compartments)), magnitudes=True)
            overshoot = (people * self.header.rtol + self.atol) * per_length * 100
            lowest = rates.lowest()
            negative = (lowest < -overshoot) & (lowest < rates.total() * -1e-4) & (per_length > 0)
            rates.judge(rates.doubtful() & (negative | ~(lowest < 0)), lanes.t)
        with k.when(self.gave_up.to_truth()):
            lanes.blame_largest(Fault.STALLED)


class Stepper:
    """SciPy's side."""

    def __init__(self, engine: Stiff, work: Workspace, rtol: float) -> None:
        self._engine, self._work, self._views = engine, work, dict[Array | Variable, Floats]()
        # LSODA's error grows faster over a run than the explicit stepper's, at one tolerance.
        self._rtol = max(rtol / 10, 1e-13)
        self._proportional = np.zeros(engine.plan.size, bool)
        self._proportional[engine.controlled] = engine.proportional
        self._steps = 0

    def _lane(self, place: Array | Variable) -> Floats:
        if place not in self._views:
            self._views[place] = self._work.lanes(place if isinstance(place, Array) else place.array)[:, 0]
        return self._views[place]

    def run(self, resume: Callable[[int], bool]) -> None:
        """resume(fuel) calls the kernel, and says whether work is left."""
        engine, lane = self._engine, self._lane
        with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"):
            while resume(4):
                if self._work[engine.header.waiting] or lane(engine.ready)[0]:
                    continue
                if lane(engine.refused)[0]:
                    self._start((lane(engine.lanes.t)[0] + lane(engine.end_time)[0]) / 2)
                elif lane(engine.jumped)[0] or self._solver.status != "running":
                    self._start(lane(engine.stop)[0])
                elif (lane(engine.lanes.x)[self._unborn] > lane(engine.atol)[0] * 1e3).any():
                    self._start(self._bound)
                if not self._step():
                    # Holding tiny sizes to the relative tolerance may be what it cannot do.
                    lane(engine.gave_up)[0] = self._steps > _MOST_STEPS or not self._proportional.any()
                    self._proportional[:] = False
                    lane(engine.jumped)[0] = 1

    def _start(self, bound: float) -> None:
        """A solver whose clock starts at 0, where floating point has room for very short first steps."""
        from scipy.integrate import LSODA

        engine, lane = self._engine, self._lane
        lane(engine.jumped)[0] = lane(engine.refused)[0] = 0
        x, time, y, dy = (lane(a) for a in (engine.lanes.x, engine.end_time, engine.field.y, engine.field.dy))
        self._origin, self._bound = float(lane(engine.lanes.t)[0]), float(bound)
        self._unborn = self._proportional & (x <= 0)
        atol = np.full(len(x), 1e100)
        atol[engine.controlled] = lane(engine.atol)[0]
        atol[self._proportional & (x > 0)] = lane(engine.tiny)[0]

        def differentiate(elapsed: float, state: Any) -> Floats:
            time[0], y[:] = self._origin + elapsed, state
            self._work.call("differentiate")
            return dy.copy()

        self._solver = LSODA(differentiate, 0.0, x.copy(), bound - self._origin, rtol=self._rtol, atol=atol)

    def _step(self) -> bool:
        engine, lane, solver = self._engine, self._lane, self._solver
        before, t = solver.y.copy(), lane(engine.lanes.t)[0]
        began, end = solver.t, t
        while end <= t:
            self._steps += 1
            if solver.step() is not None or self._steps > _MOST_STEPS or not np.isfinite(solver.y).all():
                return False
            end = self._bound if solver.status == "finished" else min(self._origin + solver.t, self._bound)
        if solver.t_old == began:
            rises = solver.dense_output()(began + _SHARES * (solver.t - began)).T - before
        else:  # several steps, each too short for the run's clock to show
            rises = np.outer(_SHARES, solver.y - before)
        for coefficients, fitted in zip(engine.quartic.coefficients[1:], _FIT @ rises, strict=True):
            lane(coefficients)[:] = fitted
        # Counters go by their rise, since the kernel restarts a tally at each output.
        compartments = engine.plan.compartments
        lane(engine.end)[:] = lane(engine.lanes.x) + rises[-1]
        lane(engine.end)[:compartments] = solver.y[:compartments]
        lane(engine.end_time)[0], lane(engine.ready)[0] = end, 1
        return True

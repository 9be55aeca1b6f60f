"""Notices a smooth pulse in time that a step's samples all miss."""

from __future__ import annotations

from kermack.compiler.memory import Local, Scratch
from kermack.compiler.values import Value, maximum, minimum
from kermack.engines.calculus import forcings
from kermack.engines.intervals import Bounds
from kermack.engines.lanes import Lanes
from kermack.engines.plan import Plan


class Pulses:
    def __init__(self, plan: Plan) -> None:
        self._forcings = forcings(plan.graph, plan.rates)
        self._widths = [plan.graph("sub", high, low) for low, high in Bounds(plan.graph)(self._forcings)]

    def hidden(self, lanes: Lanes, end: Value) -> Value:
        """Whether, from now to `end`, a function of time moves much more than three samples of it show."""
        k, t, count = lanes.k, lanes.t.get(), len(self._forcings)
        samples = [Scratch(k, count) for _ in range(4)]
        for values, time in zip(samples, (t, t + (end - t) * 0.4, end), strict=False):
            lanes.at(time).fill(values.put, self._forcings)
        lanes.at(t, end=end).fill(samples[3].put, self._widths)
        hidden = Local(k, False, "i1")
        for i in k.each(count):
            a, b, c, width = (values[i] for values in samples)
            seen = maximum(maximum(a, b), c) - minimum(minimum(a, b), c)
            hidden.put(hidden | (width > seen * 2 + (abs(a) * 1e-9 + 1e-14)))
        return hidden & (end - t > maximum(abs(t), 1.0) * 1e-10) if count else k.value(False, "i1")

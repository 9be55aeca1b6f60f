"""The model as it stands at one instant: at the start of a run, or along it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kermack.engines.running.ensemble import Ensemble
from kermack.engines.running.settings import Settings
from kermack.engines.running.state import State
from kermack.system.evaluate import Evaluator
from kermack.system.nodes import Node, leaf
from kermack.system.system import Floats, Series, System

NUMBERS_AT_ONCE = 4_000_000


class Moment(NamedTuple):
    """All that a rate may read, at each of several points. Every array has the points along its last axis."""

    input: Floats
    t: Floats
    state: Floats
    variable: Floats
    active: Floats

    def evaluator(self, system: System) -> Evaluator:
        return Evaluator(
            system, self.input, self.t, state=self.state, variable=self.variable, active=self.active
        )

    def stack(self, system: System, nodes: Sequence[Node]) -> Floats:
        """The nodes' values: (node, point)."""
        return self.evaluator(system).stack(nodes, self.t.shape)

    def take(self, points: Any) -> Moment:
        return Moment(*(part[..., points] for part in self))

    def parts(self, numbers_each: int) -> Iterator[Moment]:
        """The points in runs short enough to hold that many numbers for each."""
        step = max(1, NUMBERS_AT_ONCE // max(1, numbers_each))
        for first in range(0, len(self.t), step):
            yield self.take(slice(first, first + step))


def along_runs(system: System, settings: Settings, inputs: Floats | None, start: State | None) -> Moment:
    """By point, run and output time. The runs are made anew, since a result's series lack the stages."""
    counts = {
        "state": len(system.compartments),
        "variable": len(system.variables),
        "active": len(system.interventions),
    }
    nodes = tuple(leaf(op, slot) for op, count in counts.items() for slot in range(count))
    ensemble = Ensemble(
        replace(system, series=(Series("all", "definition", nodes),)), settings, inputs, start
    )
    path = ensemble.run().series.reshape(-1, len(nodes)).T
    points = np.concatenate(ensemble.inputs)
    times = np.resize(settings.times, path.shape[1])
    return Moment(
        points.T.repeat(len(times) // len(points), axis=1),
        times,
        *np.split(path, np.cumsum([*counts.values()])[:2]),
    )


def at_start(system: System, inputs: Floats | None, start: float) -> Moment:
    """Each point's state, after the events and interventions that fall due at the start itself.

    `inputs` has a row for each point; None is the model's own.
    """
    columns = np.atleast_2d(system.inputs if inputs is None else inputs).T
    shape = columns.shape[1:]
    before = Evaluator(system, columns, start)
    now = Moment(
        columns,
        np.full(shape, float(start)),
        before.stack((compartment.initial for compartment in system.compartments), shape),
        before.stack((variable.initial for variable in system.variables), shape),
        np.zeros((len(system.interventions), *shape)),
    )
    _switch(system, before, now)
    for event in system.events:
        evaluate = now.evaluator(system)
        due = (before.stack(event.times, shape) == start).any(axis=0)
        if event.when is not None and event.at_start:
            due = due | (evaluate(event.when) != 0)
        if due.any():
            values = evaluate.stack((value for _, value in event.assignments), shape)
            for (target, _), value in zip(event.assignments, values, strict=True):
                getattr(now, target.op)[target.slot, due] = value[due]
            _switch(system, before, now)
    return now


def at_time(system: System, start: float, t: float, state: Floats) -> Moment:
    """The model at a later time and a given state, as far as that is known without the path between."""
    before = Evaluator(system, None, start)
    now = at_start(system, None, start)._replace(state=state[:, None])
    due = [(float(before(time)), k) for k, event in enumerate(system.events) for time in event.times]
    for time, k in sorted(pair for pair in due if start < pair[0] <= t):
        changes = [pair for pair in system.events[k].assignments if pair[0].op == "variable"]
        values = now._replace(t=np.array([time])).stack(system, [value for _, value in changes])
        now.variable[[target.slot for target, _ in changes]] = values
    now = now._replace(t=np.array([float(t)]), active=np.zeros_like(now.active))
    _switch(system, before, now)
    return now


def _switch(system: System, before: Evaluator, now: Moment) -> None:
    for slot, intervention in enumerate(system.interventions):
        evaluate = now.evaluator(system)
        on = np.ones(now.t.shape, dtype=bool)
        if intervention.start is not None:
            on &= before(intervention.start) <= now.t
        if intervention.start_when is not None:
            on &= (evaluate(intervention.start_when) != 0) | (now.active[slot] != 0)
        if intervention.end is not None:
            on &= now.t < before(intervention.end)
        if intervention.end_when is not None:
            on &= evaluate(intervention.end_when) == 0
        now.active[slot] = on

"""The model as it stands at the start of a run."""

from __future__ import annotations

import numpy as np

from kermack.analysis.jacobian import Moment
from kermack.system.evaluate import Evaluator
from kermack.system.system import Floats, System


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

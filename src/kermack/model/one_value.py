"""The one number that a name stands for in a model."""

from __future__ import annotations

import numpy as np

from kermack.errors import KermackError
from kermack.model.flatten import flatten, quantities_of
from kermack.model.language.mistakes import Mistake
from kermack.model.language.parser import parse
from kermack.model.language.syntax import Name
from kermack.model.model import Model
from kermack.system.evaluate import Evaluator
from kermack.system.nodes import Node


def model_value(model: Model, name: str, start: float) -> float:
    """The one number that a parameter, initial size or switch time has in the model."""
    system = flatten(model)
    if slots := system.input_slots.get(name):
        values = system.inputs[list(slots)]
    else:
        values = Evaluator(system, t=start).stack(_nodes(model, name))
    if not np.isfinite(values).all():
        raise KermackError(
            f'"{name}" is {values[0]} in the model. Give it a finite first guess, with values.'
        )
    if np.ptp(values) > 0:
        groups = list(system.strata.values())
        mend = f'Estimate groups one by one, as in "{name}[{groups[0][0]}]", or' if groups else "Instead,"
        raise KermackError(
            f'"{name}" has several values in the model, so it cannot be estimated as one number. '
            f"{mend} write them in terms of a parameter and estimate that."
        )
    return float(values[0])


def _nodes(model: Model, name: str) -> tuple[Node, ...]:
    """Those of a name whose value is an expression."""
    system, quantities = flatten(model), quantities_of(model)
    switch, _, key = name.rpartition(".")
    fields = [each._asdict() for each in system.interventions if each.source == switch]
    fields += [
        each._asdict() | {"at": each.times} for each in system.events if switch and each.source == switch
    ]
    if fields and key in {"start", "end", "at", "delay", "duration", "every"} & fields[0].keys():
        if not fields[0][key]:
            raise KermackError(f'The model gives "{name}" no time. Give it a first guess, with values.')
        return tuple(node for each in fields for node in (each[key] if key == "at" else [each[key]]))
    try:
        tree = parse(name)
    except Mistake:
        tree = None
    base = tree.name if isinstance(tree, Name) else ""
    base = base if base in quantities.known else base.removesuffix("_initial")
    try:
        if not isinstance(tree, Name) or base not in quantities.known:
            raise Mistake("is not a parameter, an initial size or a switch time.")
        x = quantities.baselines.get(base, quantities.known[base])
        if x.along or (x.reads and base not in model.compartments):
            raise Mistake(
                "is a matrix or changes during a run, so it is not one number. "
                "Write it in terms of a parameter, and estimate that."
            )
        picks = quantities.groups.picks(tree.picks) if tree.picks else {}
        return quantities.algebra.copy().pick(x, picks).nodes
    except Mistake as mistake:
        if base not in quantities.known:
            model.with_values({name: 1.0})  # for its message, which suggests a name
        raise KermackError(f'estimate has "{name}", which {mistake.fault}') from None

"""The columns of a fit: their data, their likelihoods, and the unknowns that they bring."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kermack.errors import KermackError
from kermack.inference.likelihood.families import Family, parse_likelihood
from kermack.inference.likelihood.space import Unknown
from kermack.inference.likelihood.unknowns import model_value, noise_unknown, value_unknown
from kermack.inference.observation.observed import Observed, Observer, names_in
from kermack.inference.observation.specification import Specification
from kermack.inference.observation.timeline import show
from kermack.model.flatten import flatten, quantities_of
from kermack.model.model import Model
from kermack.system.nodes import Node, leaf, number
from kermack.system.system import Floats


class Column(NamedTuple):
    name: str
    text: str
    family: Family
    mean: Observed
    noise: Node
    rows: NDArray[np.intp]  # those that are not missing
    seen: Floats  # at those rows


class Parts(NamedTuple):
    model: Model  # with a plain number for each unknown
    columns: list[Column]
    unknowns: list[Unknown]
    slots: dict[str, tuple[int, ...]]  # the inputs of those unknowns that are the model's
    observer: Observer


def assemble(asked: Specification, origin: Unknown | None, start: float) -> Parts:
    model = asked.model
    own = {*quantities_of(model).kinds, *model.strata, "t", "pi"}
    likelihoods = {name: parse_likelihood(text, name) for name, text in asked.likelihood.items()}
    data = {name: _values(asked, name, family) for name, (family, _) in likelihoods.items()}
    used = set[str]().union(
        *(names_in(text, f'observe for "{name}"') for name, text in asked.observe.items()),
        *(names_in(text, f'The likelihood of "{name}"') for name, (_, text) in likelihoods.items() if text),
    )
    noises = _noise_names(likelihoods, model, own)

    unknowns: dict[str, Unknown] = {}
    inside = []
    for name, given in asked.estimate.items():
        if name == "origin" and origin:
            unknowns[name] = origin
        elif name in used - own:
            unknowns[name] = value_unknown(name, given, None, None)
        elif name not in noises.values():
            allowed = model.ranges.get(name.partition("[")[0])
            unknowns[name] = value_unknown(name, given, model_value(model, name, start), allowed)
            inside.append(name)
    for column, name in noises.items():
        seen = None if likelihoods[column][0].counts else data[column][1]
        guess = model_value(model, name, start) if name in own else None
        given = asked.estimate.get(name)
        unknowns[name] = noise_unknown(name, model.ranges.get(name) if given is None else given, guess, seen)
    inside += own.intersection(noises.values())

    derived = [name for name in inside if name not in flatten(model).input_slots]
    if derived:
        model = model.with_values({name: model_value(model, name, start) for name in derived})
    places = {name: slot for slot, name in enumerate(unknowns)}
    observer = Observer(model, ((name, places[name]) for name in (used - own) & places.keys()))
    columns = []
    for name, (family, text) in likelihoods.items():
        mean = observer.observed(asked.observe[name], f'observe for "{name}"')
        noise = leaf("extra", places[noises[name]]) if name in noises else number(1)
        if text:
            noise = observer.observed(text, f'The likelihood of "{name}"').node
        columns.append(Column(name, asked.observe[name], family, mean, noise, *data[name]))
    return Parts(model, columns, list(unknowns.values()), _slots(model, inside), observer)


def _noise_names(
    likelihoods: dict[str, tuple[Family, str | None]], model: Model, own: set[str]
) -> dict[str, str]:
    """Counts share one size. Standard deviations have their columns' units, so each column has its own."""
    open_ones = {
        name: family for name, (family, text) in likelihoods.items() if family.noise_name and not text
    }
    several = sum(not family.counts for family in open_ones.values()) > 1
    names = {}
    for column, family in open_ones.items():
        name = str(family.noise_name)
        taken = name in own and not _is_spare(model, name)
        names[column] = f"{name}[{column}]" if taken or (several and not family.counts) else name
    return names


def _is_spare(model: Model, name: str) -> bool:
    """Whether it is a parameter that the model does not use, and so is there as the noise's first guess."""
    data = model.to_dict()
    if data.get("parameters", {}).pop(name, None) is None:
        return False
    try:
        Model(**data)
    except KermackError:
        return False
    return True


def _values(asked: Specification, name: str, family: Family) -> tuple[NDArray[np.intp], Floats]:
    values = asked.data[name].to_numpy()
    rows = np.flatnonzero(~np.isnan(values))
    if not len(rows):
        raise KermackError(f'The column "{name}" has no values. Leave it out of observe, or check the file.')
    if not family.counts:
        return rows, values[rows]
    for row in np.flatnonzero(values < 0).tolist():
        raise KermackError(
            f'The column "{name}" is {values[row]:g} at {show(asked.data.index[row])}, but a count cannot be '
            'negative. If it is a correction, make it missing (NaN); otherwise use the likelihood "normal".'
        )
    seen = values[rows]
    return rows, np.where(np.abs(seen - seen.round()) > 1e-6, seen, seen.round())


def _slots(model: Model, names: list[str]) -> dict[str, tuple[int, ...]]:
    slots = {name: flatten(model).input_slots[name] for name in names}
    owners: dict[int, str] = {}
    for name, own in slots.items():
        for slot in own:
            if owners.setdefault(slot, name) != name:
                raise KermackError(f'"{owners[slot]}" and "{name}" are the same value. Estimate one of them.')
    return slots

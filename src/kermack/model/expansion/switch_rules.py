"""Interventions and events as the engines see them, and the conditions that they must meet."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from kermack.model.expansion.algebra import added, plain, single
from kermack.model.expansion.flows import StateLayout
from kermack.model.expansion.groups import within
from kermack.model.expansion.quantities import Change, Effect, Quantities
from kermack.model.expansion.requirements import Bounds
from kermack.model.expansion.scopes import Scope
from kermack.model.expansion.stages import resized
from kermack.model.language.mistakes import KeyPath, Mistake, quoted
from kermack.model.language.stackless import run
from kermack.system.nodes import Node, apply, leaf, number
from kermack.system.system import Event, Intervention

# Testing before the run takes work for each pair of interventions. Past this many, guards alone do it.
_MAX_PAIRED = 24


def build_intervention(name: str, spec: Mapping[str, Any], quantities: Quantities) -> Intervention:
    path = ("interventions", name)
    start, end = (
        _time(spec[key], (*path, key), quantities) if key in spec else None for key in ("start", "end")
    )
    start_when, end_when = (
        quantities.condition(spec[key], (*path, key)) if key in spec else None
        for key in ("start_when", "end_when")
    )
    if start and end:
        fault = "ends at {}, before its start at {}. Make the end later, or the start earlier."
        quantities.checks.require(apply("ge", end, start), path, fault, end, start)
    return Intervention(name, start, end, start_when, end_when)


def build_event(name: str, spec: Mapping[str, Any], quantities: Quantities, layout: StateLayout) -> Event:
    path = ("events", name)
    assignments: dict[Node, Node] = {}
    for change in quantities.changes(*path):
        try:
            for target, value in _assignments(change, quantities, layout):
                if target in assignments:
                    raise Mistake("sets a group that this event sets already. Set each group once.")
                assignments[target] = value
        except Mistake as mistake:
            raise mistake.at(change.path) from None
    at = spec.get("at", ())
    if isinstance(at, tuple):
        times = tuple(_time(time, (*path, "at", i), quantities) for i, time in enumerate(at))
    else:
        times = (_time(at, (*path, "at"), quantities),)
    when = quantities.condition(spec["when"], (*path, "when")) if "when" in spec else None
    return Event(name, tuple(assignments.items()), times, when, spec.get("at_start", True))


def _time(spec: float | str, path: KeyPath, quantities: Quantities) -> Node:
    x = run(quantities.value(spec, Scope("parameters", path), f"{path[1]}.{path[2]}"))
    if x.dims:
        raise Mistake(f"differs by {x.dims[0]}, but must be one time. Write a switch for each group.", path)
    node = quantities.algebra.named(x.nodes[0])
    quantities.checks.require(apply("eq", node, node), path, "is {}. Give a time.", node)
    return node


def _assignments(change: Change, quantities: Quantities, layout: StateLayout) -> Iterator[tuple[Node, Node]]:
    name, algebra, groups = change.name, quantities.algebra, quantities.groups
    store = quantities.stores.get(name)
    # In beta = "beta / 2", an intervention that is on must not be halved into the stored value.
    scope = Scope("rate", change.path, own=(name, quantities.baselines[name]) if store else None)
    value = plain(run(quantities.value(change.value, scope)))
    target = store.value if store else quantities.known[name]
    if loose := [stratum for stratum in value.dims if stratum not in target.dims]:
        raise Mistake(
            f'differs by {loose[0]}, but "{name}" does not. Use sum(...), or give "{name}" a value by group.'
        )
    for i, (group, new) in enumerate(
        zip(groups.each(target.dims), algebra.spread(value, target.dims), strict=True)
    ):
        if not within(group, change.picks):
            continue
        if store is None:
            states = layout.states(name, group)
            algebra.spend(10 * len(states))
            yield from zip(states, resized(algebra, states, target.nodes[i], new), strict=True)
        else:
            yield target.nodes[i], new
            if store.is_set:
                yield store.is_set.nodes[i], number(1)


def check_overlaps(name: str, interventions: Sequence[Intervention], quantities: Quantities) -> None:
    """No two interventions may set a quantity at once."""
    sets = [effect for effect in quantities.effects[name] if effect.change.path[2] == "set"]
    mend = "Keep their times apart, or use scale, whose factors multiply."
    if len(sets) > _MAX_PAIRED:
        dims = quantities.groups.among(*(effect.change.picks for effect in sets))
        quantities.algebra.spend(len(sets) * quantities.groups.count(dims))
        for group in quantities.groups.each(dims):
            on = [leaf("active", e.intervention) for e in sets if within(group, e.change.picks)]
            fault = f"is set by interventions that overlap. {mend}"
            path = (f"{quantities.kinds[name]}s", name)
            quantities.checks.guard(apply("le", added([number(0), *on]), number(1)), path, fault)
        return
    for pair in itertools.combinations(sets, 2):
        if not within(pair[0].change.picks, pair[1].change.picks):
            continue
        first, second = (interventions[effect.intervention] for effect in pair)
        path = ("interventions", second.name)
        fault = f'overlaps {quoted(first.name)}, and both set "{name}". {mend}'
        both = apply("and", *(leaf("active", effect.intervention) for effect in pair))
        quantities.checks.guard(apply("not", both), path, fault)
        if _is_timed(first) and _is_timed(second):
            starts, ends = zip(_period(first), _period(second), strict=True)
            quantities.checks.require(apply("ge", apply("max", *starts), apply("min", *ends)), path, fault)


def check_range(
    name: str, bounds: Bounds, interventions: Sequence[Intervention], quantities: Quantities
) -> None:
    """A parameter must keep to its range, whatever changes it."""
    checks, effects = quantities.checks, quantities.effects[name]
    checks.range(name, quantities.baselines[name], bounds)
    for level in checks.levels.get(name, []):
        checks.range(name, level, bounds, " in its schedule")
    now = quantities.known[name]
    if "change" in now.reads and any(node.op != "schedule" for node in now.nodes):
        checks.range(name, now, bounds, " during the run", during=True)
    if len(effects) > _MAX_PAIRED or not _known_before(name, effects, interventions, quantities):
        return
    periods = {effect.intervention: _period(interventions[effect.intervention]) for effect in effects}
    for switched, period in periods.items():
        for verb, time in zip(("starts", "ends"), period, strict=True):
            on = {
                i: single(apply("and", apply("le", start, time), apply("lt", time, end)))._replace(depth=2)
                for i, (start, end) in periods.items()
            }
            if verb == "starts" or len(periods) > 1:
                when = f" once {quoted(interventions[switched].name)} {verb}"
                checks.range(name, quantities.changed(name, on), bounds, when)


def _known_before(
    name: str, effects: Sequence[Effect], interventions: Sequence[Intervention], quantities: Quantities
) -> bool:
    parts = [quantities.baselines[name], *(effect.value for effect in effects)]
    steady = not any("change" in x.reads for x in parts)
    return steady and all(_is_timed(interventions[effect.intervention]) for effect in effects)


def _is_timed(intervention: Intervention) -> bool:
    return intervention.start_when is None and intervention.end_when is None


def _period(intervention: Intervention) -> tuple[Node, Node]:
    return intervention.start or number(-math.inf), intervention.end or number(math.inf)

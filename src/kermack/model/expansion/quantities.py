"""Parameters and definitions as nodes: their numbers, schedules, and what switches do to them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from kermack.model.expansion.algebra import GroupAlgebra, Grouped, constant, single
from kermack.model.expansion.groups import Dims, Picks
from kermack.model.expansion.inputs import Inputs
from kermack.model.expansion.requirements import Checks
from kermack.model.expansion.scopes import ELEMENTWISE, Resolver, Scope, parsed
from kermack.model.input.value_forms import is_matrix, is_schedule, split_range
from kermack.model.language.mistakes import KeyPath, Mistake, quoted, subject, suggestion
from kermack.model.language.stackless import Step
from kermack.model.language.syntax import Call, Expression, Name, Number, Operation, fold
from kermack.system.nodes import TIME, Node, leaf, number, walk
from kermack.system.operations import worked_out
from kermack.system.system import Schedule, Variable

# Parameters that an earlier part of the run may have set, with the strata by which they differ.
Kept: TypeAlias = Mapping[str, Dims]


class Change(NamedTuple):
    """One entry of a `set` or `scale`."""

    name: str
    picks: Picks
    value: Any
    path: KeyPath  # (section, switch, "set" or "scale", key)


class Effect(NamedTuple):
    """What one intervention does to one quantity."""

    intervention: int
    change: Change
    value: Grouped


class Store(NamedTuple):
    """The variables behind a parameter that events set."""

    value: Grouped
    is_set: Grouped | None  # for one that follows its expression until then


class Quantities(Resolver):
    """Lowers each parameter and definition when it is first used, and so finds cycles."""

    def __init__(
        self, data: Mapping[str, Any], algebra: GroupAlgebra, kinds: Mapping[str, str], kept: Kept
    ) -> None:
        super().__init__(algebra, kinds)
        self._data, self._kept = data, kept
        self.inputs = Inputs(self.groups)
        self.checks = Checks(algebra)
        self.numbers: list[float] = []
        self.matrices: dict[str, tuple[str, int]] = {}
        self.schedules: list[Schedule] = []
        self.variables: list[Variable] = []
        self.stores: dict[str, Store] = {}
        self.baselines: dict[str, Grouped] = {}
        self.effects: dict[str, list[Effect]] = {}
        self._open: dict[str, None] = {}
        self._interventions = {name: i for i, name in enumerate(data["interventions"])}
        self._changes: dict[tuple[str, str], list[Change]] = {}
        for section in ("interventions", "events"):
            for switch in data[section]:
                for change in self.changes(section, switch):
                    self._changes.setdefault((section, change.name), []).append(change)

    def changes(self, section: str, switch: str) -> list[Change]:
        """What an intervention or event changes."""
        spec = self._data[section][switch]
        allowed = ("parameter", "compartment" if section == "events" else "definition")
        changes = []
        for action in ("set", "scale"):
            for key, value in spec.get(action, {}).items():
                try:
                    name, picks = self._target(key, allowed)
                except Mistake as mistake:
                    raise Mistake(mistake.fault, (section, switch, action), key=key) from None
                changes.append(Change(name, picks, value, (section, switch, action, key)))
        return changes

    def _target(self, key: str, allowed: tuple[str, str]) -> tuple[str, Picks]:
        tree = parsed(key, ())
        if not isinstance(tree, Name) or tree.name not in self.kinds:
            names = (name for name, kind in self.kinds.items() if kind in allowed)
            raise Mistake(f"changes {quoted(key)}, which is not defined.{suggestion(key, names, 'names')}")
        kind = self.kinds[tree.name]
        if kind not in allowed:
            mend = "Use an event for that." if kind == "compartment" else "Change a parameter that it uses."
            raise Mistake(f'changes the {kind} "{tree.name}", but takes a {" or a ".join(allowed)}. {mend}')
        return tree.name, self.groups.picks(tree.picks)

    def quantity(self, name: str) -> Step[Grouped]:
        return self.known.get(name) or (yield self._resolve(name))

    def value(self, spec: Any, scope: Scope, name: str = "", group: Picks | None = None) -> Step[Grouped]:
        """A number, an expression or a table. Its plain numbers become inputs, known by `name`."""
        group = group or {}
        if isinstance(spec, dict) and not is_schedule(spec) and not is_matrix(spec):
            ((stratum, entries),) = spec.items()
            lowered = []
            for i, entry in enumerate(entries):
                inner = scope._replace(path=(*scope.path, stratum, i))
                lowered.append((yield self.value(entry, inner, name, {**group, stratum: i})))
            try:
                return self.algebra.stack(stratum, lowered)
            except Mistake as mistake:
                raise mistake.at(scope.path) from None
        if isinstance(spec, dict):
            self.inputs.skip(name, group)
            if is_matrix(spec):
                return self._matrix(spec, name)
            return (yield from self._schedule(spec, scope))
        if isinstance(spec, str):
            tree, scope = parsed(spec, scope.path), scope._replace(text=spec)
            spec = _constant_value(tree)
            if spec is None:
                self.inputs.skip(name, group)
                return (yield from self.lower(tree, scope))
            if not math.isfinite(spec):
                raise scope.mistake(f"comes to {spec}. Give a finite number.", tree.span)
        return single(self.inputs.add(spec, scope.path, name, group))

    def _resolve(self, name: str) -> Step[Grouped]:
        section = f"{self.kinds[name]}s"
        path: KeyPath = (section, name)
        if name in self._open:
            cycle = [*itertools.dropwhile(name.__ne__, self._open), name]
            shown = " -> ".join(cycle if len(cycle) < 12 else [*cycle[:10], "...", name])
            raise Mistake(
                f"depends on itself, in a cycle: {shown}. Give one of them a value of its own.", path
            )
        self._open[name] = None
        written = self._data[section][name]
        spec, bounds = split_range(written)
        scope = Scope("parameters" if section == "parameters" else "rate", path)
        if bounds and "value" in written:
            scope = scope._replace(path=(*path, "value"))
        try:
            x = self.algebra.share((yield self.value(spec, scope, name)))
            if bounds:
                self.checks.written_range(name, spec, bounds)
            self.baselines[name] = x = self._stored(name, x)
            self.effects[name] = []
            for change in self._changes.get(("interventions", name), []):
                value = yield self.value(change.value, Scope("parameters", change.path, own=(name, x)))
                self.effects[name].append(Effect(self._interventions[str(change.path[1])], change, value))
            switches = {
                e.intervention: single(leaf("active", e.intervention), "change") for e in self.effects[name]
            }
            self.known[name] = self.algebra.share(self.changed(name, switches))
        except Mistake as mistake:
            raise mistake.at(path) from None
        del self._open[name]
        return self.known[name]

    def changed(self, name: str, on: Mapping[int, Grouped]) -> Grouped:
        """A quantity under its interventions, given whether each is on."""
        x, combine = self.baselines[name], self.algebra.combine
        factors = []
        for intervention, change, value in self.effects[name]:
            if change.path[2] == "set":
                x = self._in_groups(change.picks, combine("where", on[intervention], value, x), x)
            else:
                factor = combine("where", on[intervention], value, constant(1))
                factors.append(self._in_groups(change.picks, factor, constant(1)))
        return combine("mul", x, *factors) if factors else x

    def _in_groups(self, picks: Picks, inside: Grouped, outside: Grouped) -> Grouped:
        for stratum, position in picks.items():
            entries = [inside if i == position else outside for i in range(self.groups.count([stratum]))]
            inside = self.algebra.stack(stratum, entries)
        return inside

    def _stored(self, name: str, x: Grouped) -> Grouped:
        """`x`, or what events have set it to."""
        changes = self._changes.get(("events", name), [])
        if not changes and (name not in self._kept or x.along):
            return x
        if x.along:
            raise Mistake("changes a matrix, which only an intervention can do.", changes[0].path)
        dims = self.groups.among(
            x.dims, self._kept.get(name, ()), *({*c.picks, *_strata_of(c.value)} for c in changes)
        )
        initial = self.algebra.spread(x, dims)
        if all(node.op == "input" for node in initial):
            self.stores[name] = Store(self._variables(name, dims, initial), None)
            return self.stores[name].value
        zeros = [number(0)] * len(initial)
        value, is_set = (
            self._variables(name, dims, zeros, flagged=True),
            self._variables(f"{name} is set", dims, zeros),
        )
        self.stores[name] = Store(value, is_set)
        return self.algebra.share(self.algebra.combine("where", is_set, value, x))

    def _variables(self, name: str, dims: Dims, initial: Sequence[Node], flagged: bool = False) -> Grouped:
        first = len(self.variables)
        for group, node in zip(self.groups.each(dims), initial, strict=True):
            key = (name, *itertools.chain(*zip(dims, self.groups.labels(group), strict=True)))
            flag = len(self.variables) + len(initial) if flagged else None  # the flags come next
            self.variables.append(
                Variable(name + self.groups.suffix(group), node, key * (name in self.kinds), flag)
            )
        nodes = tuple(leaf("variable", slot) for slot in range(first, len(self.variables)))
        return Grouped(nodes, dims, reads=frozenset({"change"}))

    def _matrix(self, spec: Mapping[str, Any], name: str) -> Grouped:
        ((stratum, rows),) = spec.items()
        offset = len(self.numbers)
        self.numbers.extend(itertools.chain.from_iterable(rows))
        if name:
            self.matrices.setdefault(name, (stratum, offset))
        nodes = tuple(leaf("entry", offset + i * len(rows)) for i in range(len(rows)))
        return Grouped(nodes, (stratum,), along=stratum)

    def _schedule(self, spec: Mapping[str, Any], scope: Scope) -> Step[Grouped]:
        times, values = spec["times"], spec["values"]
        linear, strict = spec.get("interpolate") == "linear", spec.get("outside") == "error"
        fixed_times = all(isinstance(time, int | float) for time in times)
        if fixed_times and all(isinstance(value, int | float) for value in values):
            return self._table(scope, times, values, linear, strict)
        if strict and not fixed_times:
            raise Mistake('has outside = "error", which needs times that are plain numbers.', scope.path)
        if strict:
            # Read by nothing: it is there for the engines to hold the run against its times.
            self._table(scope, times, [0] * len(times), linear, strict)
        knots, levels = [], []
        for i, (time, level) in enumerate(zip(times, values, strict=True)):
            knot = yield self.value(time, scope._replace(path=(*scope.path, "times", i)))
            knots.append(self.algebra.share(knot))
            level = yield self.value(level, scope._replace(path=(*scope.path, "values", i)))
            levels.append(self.algebra.share(level))
        self.checks.knots(scope.path, knots, levels)
        return self._chain(knots, levels, linear)

    def _table(
        self, scope: Scope, times: Sequence[float], values: Sequence[float], linear: bool, strict: bool
    ) -> Grouped:
        name = str(scope.path[1]) if scope.path[0] in ("parameters", "definitions") else subject(scope.path)
        self.schedules.append(Schedule(name, len(self.numbers), len(times), linear, strict))
        self.numbers.extend([*times, *values])
        return single(leaf("schedule", len(self.schedules) - 1), "change")

    def _chain(self, knots: list[Grouped], levels: list[Grouped], linear: bool) -> Grouped:
        combine, now = self.algebra.combine, single(TIME, "change")
        x = levels[0]
        for i in range(0 if linear else 1, len(knots)):
            level = levels[i]
            if linear and i + 1 < len(knots):
                share = combine(
                    "ratio", combine("sub", now, knots[i]), combine("sub", knots[i + 1], knots[i])
                )
                level = combine("add", level, combine("mul", combine("sub", levels[i + 1], level), share))
            x = combine("where", combine("ge", now, knots[i]), level, x)
        return x


def _strata_of(spec: Any) -> set[str]:
    """The strata of a value that is written by group."""
    if not isinstance(spec, dict) or is_schedule(spec):
        return set()
    return set(spec).union(*(_strata_of(entry) for entries in spec.values() for entry in entries))


def _constant_value(tree: Expression) -> float | None:
    """The value of an expression of numbers alone."""
    for part in walk(tree):
        if isinstance(part, Name) and part != Name("pi"):
            return None
        if isinstance(part, Call):
            least, most = ELEMENTWISE.get(part.function, (1, 0))
            if not least <= len(part.args) <= most:
                return None
    with np.errstate(all="ignore"):
        return fold(tree, _work_out)


def _work_out(part: Expression, args: list[float]) -> float:
    if isinstance(part, Number | Name):
        return part.value if isinstance(part, Number) else math.pi
    return float(worked_out(part.op if isinstance(part, Operation) else part.function, args))

"""The flat system's quantities under SBML ids, and its nodes as terms of them."""

from __future__ import annotations

import itertools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from kermack.errors import warn
from kermack.formats.sbml.reading.network import Names
from kermack.formats.sbml.terms import TIME, ZERO, Term, apply, named, number
from kermack.model.input.schema import RESERVED
from kermack.system.distributions import NUMBERED
from kermack.system.nodes import Node, leaf, values_needed, walk
from kermack.system.system import Schedule, System

# A shared part of a formula is written out in place when it is this small, or used once and this shallow.
_SMALL, _SHALLOW = 8, 40


def as_id(name: str) -> str:
    """An id has only ASCII letters, digits and underscores, so I[0-4] is I_0_4 and β is beta."""
    spelt = ""
    for letter in unicodedata.normalize("NFKD", name):
        words = unicodedata.name(letter, "").split()
        greek = words[:1] == ["GREEK"] and words[-1].replace("LAMDA", "LAMBDA")
        spelt += (greek.title() if letter.isupper() else greek.lower()) if greek else letter
    spelt = "_".join(re.findall(r"[A-Za-z0-9_]+", spelt))
    return spelt if re.match("[A-Za-z_]", spelt) else f"_{spelt}"


class Symbols:
    """Each quantity is one of: a species, a parameter with a first value, or one that a rule gives."""

    def __init__(self, system: System, flows: Iterable[str]) -> None:
        self._system = system
        # Names that are ids as they stand are kept from the others.
        self._kept = {name for name in (*system.names, *flows) if as_id(name) == name}
        self._names = Names(self._kept | RESERVED)
        self.labels: dict[str, str] = {}  # by id: the name in the model
        self.species: dict[str, Term] = {}
        self.parameters: dict[str, Term] = {}
        self.rules: dict[str, Term] = {}
        self.totals: set[str] = set()  # the rules that add up the parts of a compartment
        self.counters: dict[int, str] = {}  # by flow: the species that counts whom it has moved
        self._leaves: dict[Node, Term] = {}

        for slot, compartment in enumerate(system.compartments):
            self._leaves[leaf("state", slot)] = named(self.new_id(compartment.name))
        quantities = self._name_quantities()
        self._name_inputs(quantities)
        for slot, intervention in enumerate(system.interventions):
            self._leaves[leaf("active", slot)] = self.parameter(f"{intervention.name}_active", ZERO)
        owners = self._claim(quantities)
        self._define(owners)
        for id_, node in quantities.items():
            if self.term(node) != named(id_):
                self.rules[id_] = self.term(node)
        for slot, compartment in enumerate(system.compartments):
            self.species[self._leaves[leaf("state", slot)].name] = self.term(compartment.initial)
        # In the model's order, with what was made for the export last.
        self.order = list(dict.fromkeys([*quantities, *self.labels]))

    def new_id(self, name: str) -> str:
        id_ = name if name in self._kept else self._names.fresh(as_id(name))
        self._kept.discard(name)
        self.labels[id_] = name
        return id_

    def helper_id(self, name: str) -> str:
        """An id for something that the model does not name."""
        id_ = self._names.fresh(as_id(name))
        self.labels[id_] = id_
        return id_

    def parameter(self, name: str, first: Term) -> Term:
        id_ = self.helper_id(name)
        self.parameters[id_] = first
        return named(id_)

    def rule(self, name: str, term: Term) -> Term:
        id_ = self.helper_id(name)
        self.rules[id_] = term
        return named(id_)

    def _name_quantities(self) -> dict[str, Node]:
        """The node of each parameter and definition by group, and of each sum of stages or groups."""
        system = self._system
        quantities: dict[str, Node] = {}
        compartments = {compartment.source for compartment in system.compartments}
        for name, (dims, nodes) in system.names.items():
            named_here = {}
            for suffix, node in zip(self._suffixes(dims), nodes, strict=True):
                if name not in compartments or node.op != "state":
                    named_here[self.new_id(name + suffix)] = node
            if name in compartments:
                if dims:
                    named_here[self.new_id(name)] = Node("add", nodes)
                self.totals |= named_here.keys()
            quantities |= named_here
        return quantities

    def _suffixes(self, dims: tuple[str, ...]) -> list[str]:
        groups = itertools.product(*(self._system.strata[stratum] for stratum in dims))
        return [f"[{', '.join(group)}]" if group else "" for group in groups]

    def _name_inputs(self, quantities: dict[str, Node]) -> None:
        """Make a parameter of each plain number but initial sizes and factors, which are written in place."""
        system = self._system
        compartments = {compartment.source for compartment in system.compartments}
        stored = {variable.initial for variable in system.variables}
        holders: dict[tuple[str, Node], str] = {}
        for id_, node in quantities.items():
            holders.setdefault((self.labels[id_].partition("[")[0], node), id_)
        for name, slots in system.input_slots.items():
            if name.removesuffix("_initial") in compartments:
                continue
            for k, node in enumerate(leaf("input", slot) for slot in slots):
                value = number(system.inputs[node.slot])
                if holder := holders.get((name, node)):
                    self.parameters[holder], self._leaves[node] = value, named(holder)
                elif node not in stored:
                    wanted = f"{name}_baseline" if name in system.names else name
                    suffix = f"_{k + 1}" if len(slots) > 1 else ""
                    self._leaves[node] = self.parameter(wanted + suffix, value)

    def _claim(self, quantities: dict[str, Node]) -> dict[Node, str]:
        """The id of each value, schedule and variable that is a named quantity as it stands."""
        system = self._system
        own = {leaf("variable", k): x.name for k, x in enumerate(system.variables) if x.initial.op != "key"}
        own |= {leaf("schedule", k): schedule.name for k, schedule in enumerate(system.schedules)}
        owners: dict[Node, str] = {}
        for id_, node in quantities.items():
            if node.op == "value" or own.get(node) == self.labels[id_]:
                owners.setdefault(node, id_)
        for node, name in own.items():
            if node not in owners:
                owners[node] = self.helper_id(
                    name if " " in name.partition("[")[0] or name.endswith(" is set") else f"{name}_baseline"
                )
        return owners

    def _define(self, owners: dict[Node, str]) -> None:
        system = self._system
        self._leaves |= {node: named(id_) for node, id_ in owners.items()}
        for slot, schedule in enumerate(system.schedules):
            self.rules[owners[leaf("schedule", slot)]] = self._schedule(schedule)
        roots = [*_roots(system), *owners]
        slots = values_needed(system.values, roots)
        nodes = (*roots, *(system.values[slot] for slot in slots))
        uses = Counter(part for node in nodes for part in walk(node) if part.op == "value")
        for slot in slots:
            node, term = leaf("value", slot), self.term(system.values[slot])
            if node in owners:
                self.rules[owners[node]] = term
            elif term.size <= _SMALL or (uses[node] == 1 and term.depth <= _SHALLOW):
                self._leaves[node] = term
            else:
                self._leaves[node] = self.rule("term", term)
        for slot, variable in enumerate(system.variables):
            if id_ := owners.get(leaf("variable", slot)):
                self.parameters[id_] = self.term(variable.initial)

    def _schedule(self, schedule: Schedule) -> Term:
        times, values = self._system.data[schedule.offset :][: 2 * schedule.knots].reshape(2, -1).tolist()
        if schedule.outside_error:
            warn(f'SBML cannot forbid times outside the schedule "{schedule.name}". Its end values hold.')
        now, every = TIME, number(schedule.every)
        if schedule.every:
            cycles = apply("floor", apply("div", apply("sub", TIME, number(times[0])), every))
            now = apply("sub", TIME, apply("mul", cycles, every))
        pieces = [apply("lt", now, number(times[0])), number(values[0])] if schedule.linear else []
        for (begin, low), (end, high) in itertools.pairwise(zip(times, values, strict=True)):
            level = number(low)
            if schedule.linear and high != low and end > begin:
                share = apply("div", apply("sub", now, number(begin)), number(end - begin))
                level = apply("add", level, apply("mul", number(high - low), share))
            pieces += [apply("lt", now, number(end)), level]
        return apply("where", *pieces, number(values[-1])) if pieces else number(values[0])

    def term(self, node: Node, column: int = 0) -> Term:
        op = node.op
        if op == "column":
            return self.term(leaf("value", node.args[0].slot + column))
        if op == "mix":
            weight, first = node.args
            operands = (self.term(leaf("value", first.slot + j)) for j in range(node.slot))
            return apply("add", *(apply("mul", self.term(weight, j), x) for j, x in enumerate(operands)))
        if op in ("draw", "drawn"):  # of those that have a mean under the ODE
            skip = 1 if op == "draw" else 4
            mean: Term = NUMBERED[node.slot][1].typical(apply, *map(self.term, node.args[skip:]))
            for limit, bound in zip(("max", "min"), node.args[2:skip], strict=False):
                mean = mean if math.isinf(bound.value) else apply(limit, mean, self.term(bound))
            return mean
        if node.args:
            args = [self.term(arg, column) for arg in node.args]
            return apply("div" if op == "ratio" and self._never_zero(node.args[1]) else op, *args)
        if op == "count" and node not in self._leaves:
            id_ = self.counters[node.slot] = self.helper_id(f"total_{self._system.flows[node.slot].name}")
            self.species[id_], self._leaves[node] = ZERO, named(id_)
        if node in self._leaves:
            return self._leaves[node]
        if op == "entry":
            return number(self._system.data[node.slot + column])
        return (
            TIME if op == "time" else number(self._system.inputs[node.slot] if op == "input" else node.value)
        )

    def _never_zero(self, node: Node) -> bool:
        return node.op == "input" and bool(self._system.inputs[node.slot] != 0)


def _roots(system: System) -> list[Node]:
    """All the nodes that the export writes."""
    nodes: list[Node | None] = [compartment.initial for compartment in system.compartments]
    nodes += [flow.rate for flow in system.flows]
    nodes += [variable.initial for variable in system.variables]
    for intervention in system.interventions:
        nodes += [field for field in intervention if isinstance(field, Node)]
    for event in system.events:
        nodes += [event.when, event.delay, event.every, event.end, *event.times]
        nodes += [value for _, value in (*event.assignments, *event.counts)]
    return [node for node in nodes if node is not None]

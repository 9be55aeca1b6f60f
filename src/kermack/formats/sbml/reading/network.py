"""What an SBML model means: its equations, in amounts and under names that kermack allows."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from kermack.formats.sbml.terms import TIME, ZERO, Term, apply, in_order, named, names_in, number, replace
from kermack.system.nodes import walk

_COPASI_ALIAS = re.compile(r"(ModelValue|Metabolite|Compartment)_\d+")


class Reaction(NamedTuple):
    name: str
    takes: dict[str, Term]  # the amount of each species that one unit of the reaction uses
    gives: dict[str, Term]
    rate: Term
    reversible: bool
    was_flow: bool  # kermack wrote it, from an ordinary flow

    def change(self, species: str) -> Term:
        gain, loss = self.gives.get(species, ZERO), self.takes.get(species, ZERO)
        return number(gain.value - loss.value) if gain.op == loss.op == "number" else apply("sub", gain, loss)

    @property
    def species(self) -> list[str]:
        return list(self.takes | self.gives)


class Event(NamedTuple):
    name: str
    trigger: Term
    assignments: dict[str, Term]
    at_start: bool
    priority: Term | None
    persistent: bool
    values_from_trigger: bool
    delay: Term | None
    volumes: list[Term]  # by which its concentrations were made amounts


class Names:
    """Hands out names that are not yet in use."""

    def __init__(self, used: Iterable[str]) -> None:
        self._used = set(used)

    def fresh(self, wanted: str) -> str:
        name, count = wanted, 1
        while name in self._used:
            count += 1
            name = f"{wanted}_{count}"
        self._used.add(name)
        return name


@dataclass
class Network:
    names: Names
    sizes: dict[str, Term] = field(default_factory=dict)  # at the start, of what changes continuously
    parameters: dict[str, Term] = field(default_factory=dict)  # at the start, of what only events change
    formulas: dict[str, Term] = field(default_factory=dict)
    derivatives: dict[str, Term] = field(default_factory=dict)
    reactions: list[Reaction] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    species: list[str] = field(default_factory=list)

    def terms(self) -> Iterator[Term]:
        for table in (self.sizes, self.parameters, self.formulas, self.derivatives):
            yield from table.values()
        for reaction in self.reactions:
            yield from (reaction.rate, *reaction.takes.values(), *reaction.gives.values())
        for event in self.events:
            yield from (
                event.trigger,
                event.priority or ZERO,
                event.delay or ZERO,
                *event.assignments.values(),
            )

    def drop_aliases(self) -> None:
        """Write the original in place of each ModelValue_12, by which COPASI refers to an initial value."""
        kept = {*self.assigned(), *self.species}
        aliases = {
            name: term
            for name, term in self.parameters.items()
            if term.op == "name" and _COPASI_ALIAS.fullmatch(name) and name not in kept
        }
        aliases = {name: term for name, term in aliases.items() if term.name not in aliases}

        def direct(term: Term) -> Term:
            return replace(term, lambda leaf: aliases.get(leaf.name, leaf))

        for name in aliases:
            del self.parameters[name]
        tables = [self.sizes, self.parameters, self.formulas, self.derivatives]
        tables += [side for reaction in self.reactions for side in (reaction.takes, reaction.gives)]
        for table in tables + [event.assignments for event in self.events]:
            table.update({name: direct(term) for name, term in table.items()})
        self.reactions = [reaction._replace(rate=direct(reaction.rate)) for reaction in self.reactions]
        self.events = [
            event._replace(
                trigger=direct(event.trigger),
                priority=event.priority and direct(event.priority),
                delay=event.delay and direct(event.delay),
            )
            for event in self.events
        ]

    def assigned(self) -> set[str]:
        return {name for event in self.events for name in event.assignments}

    def is_constant(self, term: Term) -> bool:
        names = set(names_in(term))
        return (
            TIME not in walk(term)
            and names <= self.parameters.keys()
            and all(names.isdisjoint(e.assignments) for e in self.events if names)
        )

    def define(self, wanted: str, term: Term) -> Term:
        """A name for a term that is to be used more than once."""
        if not term.args:
            return term
        name = self.names.fresh(wanted)
        self.formulas[name] = term
        return named(name)

    def settle(self, start: float) -> None:
        """Make parameters of the formulas that never change, and give initial values by parameters alone.

        An initial assignment reads other quantities as they are at the start, and does not follow them
        afterwards. So what it reads, if that can change, gets a parameter for its first value.
        """
        constant = self.parameters.keys() - self.assigned()
        for name in in_order(self.formulas):
            term = self.formulas[name]
            if TIME not in walk(term) and constant.issuperset(names_in(term)):
                constant.add(name)
                self.parameters[name] = self.formulas.pop(name)

        first: dict[str, Term] = {}
        pending = [(table, name) for table in (self.sizes, self.parameters) for name in table]

        def at_start(leaf: Term) -> Term:
            if leaf.op != "name" or leaf.name in constant:
                return number(start) if leaf.op == "time" else leaf
            if leaf.name not in first:
                name = self.names.fresh(f"{leaf.name}_0")
                constant.add(name)
                first[leaf.name] = named(name)
                tables = (self.sizes, self.parameters, self.formulas)
                self.parameters[name] = next(table[leaf.name] for table in tables if leaf.name in table)
                pending.append((self.parameters, name))
            return first[leaf.name]

        for table, name in pending:
            table[name] = replace(table[name], at_start)
        for table in (self.sizes, self.parameters):
            table.update({name: first[name] for name in first if name in table})

"""Reactions as flows.

An ordinary flow is never negative and takes no more than there is, where an SBML reaction simply follows its
law. So a reaction becomes an ordinary flow, which every method can run, only where that changes nothing.
"""

from __future__ import annotations

import random
from collections.abc import Mapping
from functools import reduce

from kermack.formats.sbml.reading.network import Network, Reaction
from kermack.formats.sbml.reading.ranges import ANY, NOTHING, SIZE, Bounds, Range
from kermack.formats.sbml.terms import ZERO, Term, apply, named, text, weighted_sum
from kermack.model.language.parser import MAX_PEOPLE

_TRIALS = 64
_ROUNDS = 8


def flows_of(network: Network) -> dict[str, str]:
    """The text of each flow. Definitions that the flows need are added to the network."""
    signs = _Signs(network)
    plans = [signs.plan(reaction) for reaction in network.reactions]
    if network.derivatives or "signed" in plans or not signs.counts_people():
        # Nothing is gained for the stochastic methods now, so nothing need be taken on trust.
        signs.allow_negative_sizes()
        plans = ["ordinary" if signs.plan(r) == "ordinary" else "signed" for r in network.reactions]
    flows: dict[str, str] = {}
    for reaction, plan in zip(network.reactions, plans, strict=True):
        if not reaction.species:
            network.formulas[reaction.name] = reaction.rate
        elif not _is_whole(reaction):
            flows |= _by_species(network, reaction)
        elif plan == "signed":
            flows[reaction.name] = _flow(*_counts(reaction), "<->", reaction.rate)
        else:
            takes, gives = signs.without_idle_catalysts(reaction)
            if plan == "ordinary":
                flows[reaction.name] = _flow(takes, gives, "->", reaction.rate)
            else:
                flows |= _both_ways(network, reaction, takes, gives, signs.drained_backwards(reaction))
    return flows


def _is_whole(reaction: Reaction) -> bool:
    amounts = (*reaction.takes.values(), *reaction.gives.values())
    return all(a.op == "number" and a.value.is_integer() and 0 < a.value <= MAX_PEOPLE for a in amounts)


def _counts(reaction: Reaction) -> tuple[dict[str, int], dict[str, int]]:
    takes, gives = ({name: int(a.value) for name, a in side.items()} for side in reaction[1:3])
    return takes, gives


def _flow(takes: Mapping[str, int], gives: Mapping[str, int], arrow: str, rate: Term) -> str:
    left, right = (
        " + ".join(name if count == 1 else f"{count} {name}" for name, count in side.items() if count)
        for side in (takes, gives)
    )
    return f"{left} {arrow} {right}: {text(rate)}".lstrip()


def _by_species(network: Network, reaction: Reaction) -> dict[str, str]:
    """A flow moves whole people, so each species gets its own. They are signed, as no jump process fits."""
    rate = network.define(f"{reaction.name}_rate", reaction.rate)
    return {
        network.names.fresh(f"{reaction.name}_{name}"): _flow(
            {}, {name: 1}, "<->", weighted_sum([(reaction.change(name), rate)])
        )
        for name in reaction.species
    }


def _both_ways(
    network: Network, reaction: Reaction, takes: dict[str, int], gives: dict[str, int], drained: list[str]
) -> dict[str, str]:
    """The positive and the negative part of a rate, as two ordinary flows."""
    rate = network.define(f"{reaction.name}_rate", reaction.rate)
    forwards = apply("max", rate, ZERO)
    if drained:
        # Where SBML would go below zero, leave the rate negative: the run then ends with an error.
        stocked = apply("and", *(apply("gt", named(name), ZERO) for name in drained))
        forwards = apply("where", stocked, forwards, rate)
    change = {name: int(reaction.change(name).value) for name in reaction.species}
    gained, lost = ({name: max(sign * n, 0) for name, n in change.items()} for sign in (1, -1))
    backwards = _flow(gained, lost, "->", apply("max", apply("neg", rate), ZERO))
    return {
        reaction.name: _flow(takes, gives, "->", forwards),
        network.names.fresh(f"{reaction.name}_backwards"): backwards,
    }


class _Signs:
    """What can be proved of the rates, with the parameters as the file gives them."""

    def __init__(self, network: Network) -> None:
        self._network = network
        at_start = Bounds(network.parameters | network.sizes)
        names = [*network.parameters, *network.sizes]
        self._initial = dict(zip(names, at_start.all(list(map(named, names)), {}), strict=True))
        self._bounds = Bounds(network.formulas)
        self._ranges = self._initial | dict.fromkeys(network.sizes, SIZE)
        self._settings: dict[str, list[Term]] = {}
        for event in network.events:
            for name, term in event.assignments.items():
                self._settings.setdefault(name, []).append(term)
        self._widen_parameters()

    def _widen_parameters(self) -> None:
        """Widen each parameter's range until it holds all that events can make of it."""
        rounds, changed = 0, True
        while changed:
            rounds, changed = rounds + 1, False
            for name, terms in self._settings.items():
                old = self._ranges[name]
                new = reduce(Range.hull, map(self._range, terms), old)
                if name in self._network.parameters and new != old:
                    unbounded = SIZE if new.low >= 0 else ANY
                    self._ranges[name], changed = new if rounds < _ROUNDS else unbounded, True

    def _range(self, term: Term) -> Range:
        return self._bounds.of(term, self._ranges)

    def _when_empty(self, term: Term, name: str) -> Range:
        return self._bounds.when_empty(term, name, self._ranges)

    def counts_people(self) -> bool:
        """Whether the sizes start whole, and none plainly starts below zero or is set there."""
        sizes = [self._initial[name].low for name in self._network.sizes]
        settings = (term for name in self._network.sizes for term in self._settings.get(name, ()))
        whole = all(size >= 0 and abs(size % 1 - 0.5) > 0.5 - 1e-6 for size in sizes)
        return whole and all(self._range(term).high >= 0 for term in settings)

    def allow_negative_sizes(self) -> None:
        """Find the sizes that may go below zero: by starting or being set there, or by falling at 0."""
        network = self._network
        changes = {name: [network.derivatives.get(name, ZERO)] for name in network.sizes}
        for reaction in network.reactions:
            for name in () if reaction.was_flow else reaction.species:
                changes[name].append(apply("mul", reaction.change(name), reaction.rate))

        def may_fall(name: str) -> bool:
            lows = [self._initial[name].low, *(self._when_empty(term, name).low for term in changes[name])]
            return min(lows) < 0 or any(self._range(term).low < 0 for term in self._settings.get(name, ()))

        rounds = 0
        # Each size found may bring down others. A long cascade is cut short by giving up on them all.
        while falling := [name for name in changes if rounds > _ROUNDS or may_fall(name)]:
            rounds += 1
            for name in falling:
                self._ranges[name] = ANY
                del changes[name]
            self._widen_parameters()

    def plan(self, reaction: Reaction) -> str:
        if not _is_whole(reaction):
            return "signed"
        if not reaction.species or reaction.was_flow:
            return "ordinary"
        if reaction.reversible or any(self._initial[name].low < 0 for name in reaction.species):
            return "signed"
        used = [name for name in reaction.species if reaction.change(name).value < 0]
        if any(self._ranges[n] == ANY or self._when_empty(reaction.rate, n).high > 0 for n in used):
            return "signed"
        if self._range(reaction.rate).low >= 0:
            return "ordinary"
        two_way = not self.drained_backwards(reaction) or self._positive_on_counts(reaction.rate)
        changes_something = any(reaction.change(name) != ZERO for name in reaction.species)
        return "both ways" if two_way and changes_something else "signed"

    def drained_backwards(self, reaction: Reaction) -> list[str]:
        """The products that a negative rate may take below zero."""
        made = [name for name in reaction.species if reaction.change(name).value > 0]
        return [name for name in made if self._when_empty(reaction.rate, name).low < 0]

    def _positive_on_counts(self, rate: Term) -> bool:
        """Whether a rate such as P * (P - 1) seems to be negative only between whole numbers."""
        chance = random.Random(0)
        for _ in range(_TRIALS):
            sizes = {name: float(chance.choice((0, 0, 1, 2, 3, 10, 1000))) for name in self._network.sizes}
            state = {name: Range(size, size) for name, size in sizes.items()}
            if self._bounds.of(rate, self._ranges | state).low < 0:
                return False
        return True

    def without_idle_catalysts(self, reaction: Reaction) -> tuple[dict[str, int], dict[str, int]]:
        """The two sides, less the people who are given back and whose absence would not stop the law."""
        takes, gives = _counts(reaction)
        for name in () if reaction.was_flow else takes.keys() & gives.keys():
            needed = self._ranges[name] != ANY and self._when_empty(reaction.rate, name) == NOTHING
            if takes[name] > 1 or not needed:
                returned = min(takes[name], gives[name])
                takes[name], gives[name] = takes[name] - returned, gives[name] - returned
        return takes, gives

"""libSBML's model read as a Network. All that SBML says of symbols, amounts and concentrations is here."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from kermack.errors import KermackError, warn
from kermack.formats.sbml.annotations import is_flow, is_share, own_name
from kermack.formats.sbml.reading.index import Index, Refusal, has_math, local_parameters
from kermack.formats.sbml.reading.mathml import Mathematics, finite
from kermack.formats.sbml.reading.network import Event, Network, Reaction
from kermack.formats.sbml.terms import ONE, ZERO, Term, apply, named, names_in, weighted_sum


def interpret(model: Any) -> Network:
    return _Interpreter(model).network


class _Interpreter(Index):
    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self._mathematics = Mathematics({f.getId(): f for f in model.getListOfFunctionDefinitions()})
        self.network = Network(self._new_names)
        # A concentration cannot be integrated as an amount without the derivative of its compartment's size.
        self._concentrations = {
            id_: self._fresh(f"{self._names[id_]}_concentration")
            for id_ in self._rate_rules
            if self._compartment_of(id_) in self._assignment_rules
        }
        self._rates: dict[str, Term] = {}  # the reactions whose rates other formulas read
        self._slopes: dict[str, Term] = {}  # the quantities whose rates of change they read
        self._valueless: dict[str, Any] = {}
        self._unsized: set[str] = set()

        network = self.network
        for id_, element in self._elements.items():
            if element.getElementName() != "reaction":
                self._add_quantity(id_, element)
        network.reactions = [self._reaction(reaction) for reaction in model.getListOfReactions()]
        network.events = [
            self._event(event)
            for event in model.getListOfEvents()
            if has_math(event.getTrigger()) and any(map(has_math, event.getListOfEventAssignments()))
        ]
        self._add_rates()
        for name in self._valueless.keys() & {*names_in(*network.terms()), *network.assigned()}:
            raise Refusal(self._valueless[name], "is used but has no value. Give it one")
        for id_ in sorted(self._unsized):
            warn(f'The SBML compartment "{id_}" has no size, so it is taken to be 1.')
        if model.getNumConstraints():
            warn("The SBML model has constraints, which change no result and are not checked.")

    def _volume(self, id_: str) -> Term:
        compartment = self._compartment_of(id_)
        return self._symbol(compartment) if compartment else ONE

    def _symbol(self, id_: str) -> Term:
        """What an id stands for in a formula."""
        kind = self._kind(id_)
        if not kind:
            raise KermackError(f'uses "{id_}", which the file does not define')
        element, name = self._elements[id_], self._names[id_]
        if kind == "reaction":
            if id_ not in self._rates:
                self._rates[id_] = named(self._fresh(f"{name}_rate"))
            return self._rates[id_]
        if id_ in self._concentrations:
            return named(self._concentrations[id_])
        if kind == "compartment" and self._is_plain(id_) and not element.isSetSize():
            self._unsized.add(id_)
        return self._written_in(id_) or apply("div", named(name), self._volume(id_))

    def _written_in(self, id_: str) -> Term | None:
        """The value of what needs no name: a fixed size of 1, a stoichiometry, a source's share."""
        kind, element = self._kind(id_), self._elements[id_]
        if kind == "compartment" and self._is_plain(id_):
            return ONE if not element.isSetSize() or element.getSize() == 1 else None
        if kind == "speciesReference" and self._is_plain(id_):
            return self._stoichiometry(element)
        return ONE if is_share(element) else None

    def _math(self, holder: Any, owner: Any = None, local: Mapping[str, Term] | None = None) -> Term:
        def resolve(term: Term) -> Term:
            if term.op == "rate_of":
                return ZERO if term.args[0].name in (local or ()) else self._slope(term.args[0].name)
            if term.op == "name":
                return (local or {}).get(term.name) or self._symbol(term.name)
            return apply(term.op, *[resolve(arg) for arg in term.args]) if term.args else term

        try:
            return resolve(self._mathematics.term(holder.getMath(), named))
        except Refusal:
            raise
        except KermackError as error:
            raise Refusal(holder if owner is None else owner, str(error)) from None

    def _slope(self, id_: str) -> Term:
        """The rate of change of what an id stands for."""
        self._symbol(id_)
        if self._kind(id_) == "reaction" or {id_, self._compartment_of(id_)} & self._assignment_rules.keys():
            raise KermackError(f'uses rateOf("{id_}"), which would need the derivative of a formula')
        if id_ not in self._rate_rules and self._kind(id_) != "species":
            return ZERO
        if id_ not in self._slopes:
            self._slopes[id_] = named(self._fresh(f"rate_of_{self._names[id_]}"))
        return self._slopes[id_]

    def _dilution(self, id_: str) -> Term:
        """The concentration times the growth of its compartment."""
        compartment = self._compartment_of(id_)
        if compartment not in self._rate_rules:
            return ZERO
        return apply("mul", self._symbol(id_), self._slope(compartment))

    def _add_quantity(self, id_: str, element: Any) -> None:
        if self._written_in(id_):
            return
        network, name = self.network, self._names[id_]
        if self._kind(id_) == "species":
            network.species.append(name)
        if id_ in self._assignment_rules:
            network.formulas[name] = apply("mul", self._math(self._assignment_rules[id_]), self._volume(id_))
            return
        initial = self._initial_value(id_, element)
        if initial is None:
            if self._kind(id_) != "parameter" or id_ in self._rate_rules:
                raise Refusal(element, "has no initial value. Give it one")
            self._valueless[name] = element
        elif id_ in self._concentrations:
            state = self._concentrations[id_]
            network.sizes[state] = apply("div", initial, self._volume(id_))
            network.derivatives[state] = self._math(self._rate_rules[id_])
            network.formulas[name] = apply("mul", named(state), self._volume(id_))
        elif id_ in self._rate_rules:
            network.sizes[name] = initial
            change = apply("mul", self._math(self._rate_rules[id_]), self._volume(id_))
            network.derivatives[name] = apply("add", change, self._dilution(id_))
        elif self._kind(id_) != "species" or element.getBoundaryCondition() or element.getConstant():
            # A fixed species too, so that no stochastic method rounds it as it would a size.
            network.parameters[name] = initial
        else:
            network.sizes[name] = initial

    def _initial_value(self, id_: str, element: Any) -> Term | None:
        if id_ in self._initial:
            return apply("mul", self._math(self._initial[id_]), self._volume(id_))
        kind = self._kind(id_)
        if kind == "speciesReference":
            return self._stoichiometry(element)
        if kind != "species":
            return _given(element.getSize() if kind == "compartment" else _value(element))
        if element.isSetInitialAmount():
            return _given(element.getInitialAmount())
        concentration = (
            _given(element.getInitialConcentration()) if element.isSetInitialConcentration() else None
        )
        if self._kind(element.getCompartment()) != "compartment":
            raise Refusal(element, f'lies in "{element.getCompartment()}", which is no compartment')
        return concentration and apply("mul", concentration, self._symbol(element.getCompartment()))

    def _stoichiometry(self, reference: Any) -> Term:
        if reference.isSetStoichiometryMath():
            return self._math(reference.getStoichiometryMath())
        given = _given(reference.getStoichiometry())
        if given is None:
            warn(f'A reaction gives no stoichiometry for "{reference.getSpecies()}", so it is taken to be 1.')
        return given or ONE

    def _reaction(self, reaction: Any) -> Reaction:
        law, name = reaction.getKineticLaw(), self._names[reaction.getId()]
        if reaction.isSetFast() and reaction.getFast():
            raise Refusal(reaction, "is a fast reaction, which kermack cannot honour. Give it a finite rate")
        if not has_math(law):
            raise Refusal(reaction, "has no kinetic law, so it cannot be simulated. Give it one")
        local = {}
        for parameter in local_parameters(reaction):
            id_, value = parameter.getId(), _given(_value(parameter))
            shared = self._local_ids[id_] > 1 or id_ in self._elements
            own = self._fresh(f"{name}_{id_}" if shared else id_)
            local[id_] = named(own)
            if value is None:
                self._valueless[own] = parameter
            else:
                self.network.parameters[own] = value
        rate = self._math(law, reaction, local)
        takes = self._side(reaction, reaction.getListOfReactants())
        gives = self._side(reaction, reaction.getListOfProducts())
        return Reaction(name, takes, gives, rate, reaction.getReversible(), is_flow(reaction))

    def _side(self, reaction: Any, references: Any) -> dict[str, Term]:
        side: dict[str, Term] = {}
        for reference in references:
            id_ = reference.getSpecies()
            if self._kind(id_) != "species":
                raise Refusal(reaction, f'changes "{id_}", which is no species of the model')
            species, name = self._elements[id_], self._names[id_]
            if species.getBoundaryCondition() or species.getConstant():
                continue
            if self._has_rule(id_):
                raise Refusal(reaction, f'changes "{id_}", which a rule sets. Make it a boundary species')
            amount = (
                self._symbol(reference.getId()) if reference.isSetId() else self._stoichiometry(reference)
            )
            factor = species.getConversionFactor() or self._model.getConversionFactor()
            if factor:
                if self._kind(factor) != "parameter":
                    raise Refusal(species, f'has the conversion factor "{factor}", which is no parameter')
                amount = apply("mul", amount, self._symbol(factor))
            before = side.get(name, ZERO)
            both_numbers = before.op == amount.op == "number"
            side[name] = finite(before.value + amount.value) if both_numbers else apply("add", before, amount)
        return {name: amount for name, amount in side.items() if amount != ZERO}

    def _event(self, event: Any) -> Event:
        trigger, assignments, volumes = event.getTrigger(), {}, []
        for assignment in filter(has_math, event.getListOfEventAssignments()):
            id_ = assignment.getVariable()
            if id_ in self._assignment_rules:
                raise Refusal(event, f'sets "{id_}", which an assignment rule gives. Remove one of them')
            name, value = self._names[id_], self._math(assignment, event)
            if id_ not in self._concentrations:
                # The size before the event, even if the event changes it too.
                volumes.append(self._volume(id_))
                value = apply("mul", value, volumes[-1])
            assignments[self._concentrations.get(id_, name)] = value
        return Event(
            self._fresh(own_name(event) or event.getId() or "event"),
            self._math(trigger, event),
            assignments,
            at_start=not trigger.getInitialValue(),
            priority=self._math(event.getPriority(), event) if has_math(event.getPriority()) else None,
            persistent=trigger.getPersistent(),
            values_from_trigger=event.getUseValuesFromTriggerTime(),
            delay=self._delay(event) if has_math(event.getDelay()) else None,
            volumes=volumes,
        )

    def _delay(self, event: Any) -> Term | None:
        delay = self._math(event.getDelay(), event)
        id_ = event.getDelay().getMath().getName()
        plain = delay.op == "name" and self._kind(id_) == "parameter" and self._is_plain(id_)
        if plain and self.network.parameters.get(delay.name) == ZERO:
            warn(f'The event "{event.getId()}" has the delay "{id_}", of 0. Changing it does nothing.')
            return None
        return None if delay == ZERO else delay

    def _add_rates(self) -> None:
        """Define the reactions' rates and the rates of change that formulas turned out to read."""
        network, sources = self.network, list(self._model.getListOfReactions())
        done: set[str] = set()
        while pending := [id_ for id_ in self._slopes if id_ not in done]:
            for id_ in pending:
                done.add(id_)
                name = self._names[id_]
                change = network.derivatives.get(name) or weighted_sum(
                    (reaction.change(name), self._symbol(source.getId()))
                    for reaction, source in zip(network.reactions, sources, strict=True)
                    if reaction.change(name) != ZERO
                )
                change = apply("div", apply("sub", change, self._dilution(id_)), self._volume(id_))
                network.formulas[self._slopes[id_].name] = change
        for k, source in enumerate(sources):
            if rate := self._rates.get(source.getId()):
                network.formulas[rate.name] = network.reactions[k].rate
                network.reactions[k] = network.reactions[k]._replace(rate=rate)


def _value(parameter: Any) -> float:
    return float(parameter.getValue()) if parameter.isSetValue() else math.nan


def _given(value: float) -> Term | None:
    return None if math.isnan(value) else finite(value)

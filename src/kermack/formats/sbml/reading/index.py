"""An SBML model's elements by id: what sets each, and the name that it will have."""

from __future__ import annotations

from collections import Counter
from typing import Any

from kermack.errors import KermackError, warn
from kermack.formats.sbml.annotations import own_name
from kermack.formats.sbml.reading.network import Names
from kermack.model.input.schema import RESERVED


class Refusal(KermackError):
    """What is wrong with one element of the file."""

    def __init__(self, element: Any, cause: str) -> None:
        kind = element.getElementName()
        label = element.getId() or element.getName()  # of a rule or an assignment, its variable
        super().__init__(f'{kind} "{label}" {cause}.' if label else f"{kind} {cause}.")
        self.line: int = element.getLine()


class Index:
    def __init__(self, model: Any) -> None:
        self._model = model
        self._elements: dict[str, Any] = {}
        reactions = list(model.getListOfReactions())
        references = [r for x in reactions for r in (*x.getListOfReactants(), *x.getListOfProducts())]
        quantities = (*model.getListOfSpecies(), *model.getListOfParameters(), *model.getListOfCompartments())
        for element in (*quantities, *reactions, *(r for r in references if r.isSetId())):
            if self._elements.setdefault(element.getId(), element) is not element:
                raise Refusal(element, "has the id of something else. Give each its own")
        self._assignment_rules: dict[str, Any] = {}
        self._rate_rules: dict[str, Any] = {}
        for rule in filter(has_math, model.getListOfRules()):
            if rule.isAlgebraic():
                raise Refusal(
                    rule, "cannot be honoured: kermack solves no algebraic rules. Use an assignment rule"
                )
            if self._has_rule(self._target(rule, rule.getVariable())):
                raise Refusal(rule, "is the second rule for its variable. Remove one")
            (self._rate_rules if rule.isRate() else self._assignment_rules)[rule.getVariable()] = rule
        self._initial = {
            self._target(assignment, assignment.getSymbol()): assignment
            for assignment in filter(has_math, model.getListOfInitialAssignments())
        }
        self._set_by_events = {
            self._target(assignment, assignment.getVariable())
            for event in model.getListOfEvents()
            for assignment in event.getListOfEventAssignments()
        }
        self._local_ids = Counter(local.getId() for x in reactions for local in local_parameters(x))
        self._choose_names()

    def _choose_names(self) -> None:
        wanted = {id_: own_name(element) or id_ for id_, element in self._elements.items()}
        # The swept initial size of X is the dimension X_initial.
        changing = (id_ for id_ in wanted if self._kind(id_) == "species" or id_ in self._rate_rules)
        reserved = RESERVED | {f"{wanted[id_]}_initial" for id_ in changing}
        self._new_names = Names([*wanted.values(), *reserved])
        self._names, given = {}, set()
        for id_, name in wanted.items():
            if name in reserved or name in given:
                name = self._fresh(f"{name}_")
                warn(f'The SBML id "{id_}" has another meaning in kermack, so it is renamed "{name}".')
            self._names[id_] = name
            given.add(name)

    def _fresh(self, wanted: str) -> str:
        return self._new_names.fresh(f"{wanted}_" if wanted in RESERVED else wanted)

    def _target(self, element: Any, id_: str) -> str:
        if self._kind(id_) in ("", "reaction"):
            raise Refusal(
                element, f'sets "{id_}", which is no species, parameter or compartment of the model'
            )
        return id_

    def _kind(self, id_: str) -> str:
        return self._elements[id_].getElementName() if id_ in self._elements else ""

    def _has_rule(self, id_: str) -> bool:
        return id_ in self._assignment_rules or id_ in self._rate_rules

    def _is_plain(self, id_: str) -> bool:
        """Whether the quantity keeps the number that its element gives it."""
        return not (self._has_rule(id_) or id_ in self._initial or id_ in self._set_by_events)

    def _compartment_of(self, id_: str) -> str | None:
        """The compartment whose size divides the amount, if the symbol stands for a concentration."""
        species = self._elements[id_]
        if self._kind(id_) != "species" or species.getHasOnlySubstanceUnits():
            return None
        if self._kind(species.getCompartment()) != "compartment":
            raise Refusal(species, f'lies in "{species.getCompartment()}", which is no compartment')
        compartment = self._elements[species.getCompartment()]
        return None if compartment.getSpatialDimensionsAsDouble() == 0 else str(compartment.getId())


def has_math(element: Any) -> bool:
    """Level 3 Version 2 lets an element leave its mathematics out, and it then has no effect."""
    return element is not None and bool(element.isSetMath())


def local_parameters(reaction: Any) -> list[Any]:
    law = reaction.getKineticLaw()
    return [] if law is None else [law.getParameter(k) for k in range(law.getNumParameters())]

"""SBML models written in a line or two, and their curves by libroadrunner and by kermack."""

import re

import numpy as np
import pytest

import kermack as km

libsbml = pytest.importorskip("libsbml")
roadrunner = pytest.importorskip("roadrunner")


def formula(text):
    node = libsbml.parseL3Formula(str(text))
    assert node is not None, libsbml.getLastParseL3Error()
    return node


def configure(element, **attributes):
    for key, value in attributes.items():
        if value is not None:
            getattr(element, f"set{key[0].upper()}{key[1:]}")(value)
    return element


def document(
    species=(),
    parameters=(),
    reactions=(),
    *,
    compartments=(("cell", 1),),
    functions=(),
    initial=(),
    rules=(),
    rates=(),
    events=(),
    level=(3, 2),
):
    """A species is its amount, or its attributes. A reaction is "2 A -> B: law", or that and its locals.

    A stoichiometry may be an id, which then starts at 1. An event is (trigger, assignments, attributes).
    """
    built = libsbml.SBMLDocument(*level)
    model = configure(built.createModel(), id="example")
    for id_, text in dict(functions).items():
        configure(model.createFunctionDefinition(), id=id_, math=formula(text))
    for id_, size in dict(compartments).items():
        configure(model.createCompartment(), id=id_, size=size, constant=False, spatialDimensions=3)
    usual = {"compartment": "cell", "hasOnlySubstanceUnits": False, "boundaryCondition": False}
    for id_, given in dict(species).items():
        given = given if isinstance(given, dict) else {"initialAmount": given}
        configure(model.createSpecies(), id=id_, **usual | {"constant": False} | given)
    for id_, value in dict(parameters).items():
        configure(model.createParameter(), id=id_, value=value, constant=False)
    for id_, text in dict(initial).items():
        configure(model.createInitialAssignment(), symbol=id_, math=formula(text))
    for table, create in ((rules, model.createAssignmentRule), (rates, model.createRateRule)):
        for id_, text in dict(table).items():
            configure(create(), variable=id_, math=formula(text))
    for id_, given in dict(reactions).items():
        add_reaction(model, id_, *([given] if isinstance(given, str) else given))
    for id_, (trigger, assignments, *options) in dict(events).items():
        add_event(model, id_, trigger, assignments, **(options[0] if options else {}))
    return built


def add_reaction(model, id_, text, local=()):
    left, arrow, right, law = re.fullmatch(r"(.*?)(<->|->)(.*?):(.*)", text).groups()
    reaction = configure(model.createReaction(), id=id_, reversible=arrow == "<->", fast=False)
    for side, create in ((left, reaction.createReactant), (right, reaction.createProduct)):
        for *count, name in filter(None, map(str.split, side.split("+"))):
            reference = configure(create(), species=name, stoichiometry=1.0, constant=False)
            if count and count[0].isidentifier():
                reference.setId(count[0])
            elif count:
                reference.setStoichiometry(float(count[0]))
    kinetics = configure(reaction.createKineticLaw(), math=formula(law))
    for name, value in dict(local).items():
        create = kinetics.createLocalParameter if model.getLevel() == 3 else kinetics.createParameter
        configure(create(), id=name, value=value)


def add_event(model, id_, trigger, assignments, *, priority=None, delay=None, at_trigger=True, **attributes):
    event = configure(model.createEvent(), id=id_, useValuesFromTriggerTime=at_trigger)
    attributes = {"initialValue": True, "persistent": True} | attributes
    configure(event.createTrigger(), math=formula(trigger), **attributes)
    if priority is not None:
        event.createPriority().setMath(formula(priority))
    if delay is not None:
        event.createDelay().setMath(formula(delay))
    for name, text in assignments.items():
        configure(event.createEventAssignment(), variable=name, math=formula(text))


def save(built, folder):
    path = folder / "model.xml"
    path.write_text(libsbml.writeSBMLToString(built), encoding="utf-8")
    return path


def roadrunner_curves(path, names, times):
    """Amounts of species, and values of all else."""
    runner = roadrunner.RoadRunner(str(path))
    runner.integrator.relative_tolerance = 1e-10
    runner.integrator.absolute_tolerance = 1e-12
    runner.integrator.maximum_num_steps = 200_000
    rows = runner.simulate(times[0], times[-1], len(times), selections=list(names))
    return dict(zip(names, np.array(rows).T, strict=True))


def kermack_curves(model, names, times):
    result = km.simulate(model, method="ode", until=times[-1], times=times, record=list(names))
    return {name: result[name].values for name in names}


def assert_same_curves(found, expected):
    assert found.keys() == expected.keys()
    for name, curve in expected.items():
        assert np.isfinite(curve).all(), name
        np.testing.assert_allclose(
            found[name], curve, rtol=0, atol=1e-6 * abs(curve).max() + 1e-9, err_msg=name
        )

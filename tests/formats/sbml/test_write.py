"""Exported models validate in libSBML, give the same curves in libroadrunner, and read back."""

from pathlib import Path

import numpy as np
import pytest
from sbml_models import assert_same_curves, kermack_curves, libsbml, roadrunner_curves

import kermack as km
from kermack.cli.main import main
from kermack.model import builtin

TIMES = np.linspace(0, 98.7, 32)
SIR = {
    "compartments": {"S": "population - 10", "I": 10, "R": 0},
    "parameters": {"population": 1000, "beta": 0.4, "gamma": "1 / period", "period": 8},
    "definitions": {"N": "S + I + R"},
    "flows": {"infection": "S -> I: beta * S * I / N", "recovery": "I -> R: gamma * I"},
}
AGES = {"age": ["0-4", "adult"]}


def sir(**changes):
    return km.Model(**SIR | {key: SIR.get(key, {}) | table for key, table in changes.items()})


CASES = {
    "timed interventions": sir(
        parameters={"day": 10},
        interventions={
            "closing schools": {"start": "day", "end": "day + 20", "scale": {"beta": 0.5}},
            "masks": {"start": 20, "scale": {"beta": 0.8}},
            "treatment": {"end": 15, "set": {"period": 5}},
        },
    ),
    "a short pulse": sir(
        parameters={"nu": 0, "beta": 0},
        flows={"vaccination": "S -> R: nu * S"},
        interventions={"campaign": {"start": 80, "end": 80.05, "set": {"nu": 10}}},
    ),
    "a short pulse in a schedule": sir(
        parameters={"nu": {"times": [0, 80, 80.05], "values": [0, 10, 0]}, "beta": 0},
        flows={"vaccination": "S -> R: nu * S"},
    ),
    "a short pulse in an expression": sir(
        parameters={"beta": 0}, flows={"vaccination": "S -> R: where(t > 80 and t < 80.05, 10, 0) * S"}
    ),
    "triggered interventions": sir(
        interventions={
            "lockdown": {"start_when": "I > 60", "end_when": "I < 30", "end": 70, "scale": {"beta": 0.1}},
            "care": {"start": 5, "end_when": "total(infection) > 300", "scale": {"gamma": 1.2}},
        }
    ),
    "schedules": sir(
        parameters={
            "beta": {"times": [5, 20, 60], "values": [0.2, 0.6, 0.1], "interpolate": "linear"},
            "period": {"times": [0, 30], "values": [8, "population / 200"]},
        }
    ),
    "events": sir(
        events={
            "travellers": {"at": [20, 50], "set": {"I": "I + 5"}},
            "doubling": {"at": 20, "set": {"I": "2 * I", "beta": "beta / 2"}},
            "instant": {"when": "t == 33.3", "set": {"S": "S + 50"}},
            "cure": {"when": "R > 300", "set": {"gamma": 0.3}},
            "seed": {"when": "I > 1", "set": {"R": 7}},
            "at once": {"when": "t > 0", "at_start": False, "set": {"beta": "beta * 1.2"}},
            "never": {"when": "S > 1", "at_start": False, "set": {"R": 99}},
        }
    ),
    "an empty source": sir(flows={"doses": "S -> R: 30"}),
    "a source that is refilled": sir(
        compartments={"V": 0, "W": 0},
        flows={
            "waning": "R -> S: 0.02 * R",
            "doses": "S -> V: 30",
            "more": "S -> W: 5",
            "boost": "V -> W: 20",
        },
    ),
    "doses shared among groups": sir(strata=AGES, flows={"doses": "S -> R: 90 * S / sum(S)"}),
    "stages": sir(
        stages={"I": {"count": 3, "exits": ["recovery"]}},
        flows={"death": "I -> : 0.01 * I"},
        events={"isolation": {"at": 15, "set": {"I": "I / 2"}}},
    ),
    "strata and stages": sir(
        strata=AGES,
        stages={"I": 2},
        parameters={"C": {"age": [[2, 1], [0.5, 1]]}, "population": {"age": [400, 900]}, "beta": 0.2},
        flows={"infection": "S -> I: beta * S * mix(C, I / N)", "ageing": 'S["0-4"] -> S[adult]: 0.01 * S'},
        interventions={"schools": {"start": 9, "end": 30, "scale": {"C": 0.5, "beta[adult]": 0.7}}},
    ),
    "signed flows and derivatives": sir(
        compartments={"x": -1, "y": 0},
        flows={"swap": "R <-> y: 0.1 * (R - y) - 3"},
        derivatives={"x": "cos(t / 9) - 0.1 * x"},
    ),
    "everyone dies": sir(compartments={"S": 0, "I": 0}, flows={"birth": "-> R: where(t > 30, 1, 0)"}),
    "functions and truths": sir(
        definitions={"k": "(t > 20) * sqrt(abs(sin(t))) + where(floor(t / 30), tanh(log(2 + t)), -1)^2"},
        flows={"import": "-> 2 I + R: max(0.1, min(k, ceil(exp(-t)))) * (not (t > 60 or I > 1e4))"},
    ),
}
DOSES = {"S": "0.9 * S", "R": "R + 0.1 * S"}
HALVED = {"scale": {"beta": 0.3}}
POSTPONED = {"news": {"at": 12, "set": {"day": 31, "gap": 17}}, "late": {"at": 60, "set": {"day": 55}}}
MOVING = {"day": 20, "gap": 9}


def swinging(**changes):
    """x passes 0.5 upwards every 12.6 days."""
    return sir(compartments={"x": 0}, derivatives={"x": "cos(t / 2) / 2"}, parameters=MOVING, **changes)


CASES |= {
    f"an event with {timing}": swinging(events={"e": {**timing, "set": DOSES}, **POSTPONED})
    for timing in (
        {"at": 5, "delay": 3},
        {"at": [0, 14], "every": 7, "end": 63},
        {"at": -3, "every": 10.1},
        {"at": [10, 50], "end": 40},
        {"at": "day"},
        {"at": "day - 8"},
        {"at": "day", "every": "gap"},
        {"when": "x > 0.5", "end": 40},
        {"when": "x > 0.5", "delay": 3},
        {"when": "x > 0.5", "delay": 15},
        {"when": "x > 0.5", "delay": "gap"},
        {"when": "x > 0.5", "delay": 2, "every": 9, "end": 70},
        {"when": "t == 7", "delay": 2},
        {"when": "recent(infection, 3) > 60"},
    )
} | {
    f"an intervention with {timing}": swinging(interventions={"i": timing | HALVED}, events=POSTPONED)
    for timing in (
        {"duration": 15},
        {"start": 5, "delay": 3, "end": 30},
        {"start": 5, "end": 9, "every": 14},
        {"start": -4, "duration": 7, "every": 7},
        {"start": 5, "end_when": "x < -0.5", "every": 20},
        {"start": "day", "duration": "gap"},
        {"start": 2, "end": "day - 10"},
        {"start": "day - 15", "duration": 4, "every": "gap"},
        {"start_when": "x > 0.5", "duration": 15},
        {"start_when": "x > 0.5", "delay": 14, "duration": 3},
        {"start_when": "x > 0.5", "delay": 2, "end_when": "x < -0.5", "end": 42},
        {"start_when": "x > 0.5", "duration": 3, "every": 8},
        {"start_when": "x > 0.5", "end_when": "x < -0.5", "every": 17, "end": 55},
    )
}
CASES |= {
    "an event that moves its own time": sir(
        parameters=MOVING, events={"e": {"at": "day", "set": DOSES | {"day": "1.5 * day"}}}
    ),
    "each group": sir(
        strata=AGES,
        parameters={"beta": {"age": [0.3, 0.5]}, "day": {"age": [10, 20]}},
        interventions={"i": {"start_when": "I > 50", "delay": 2, "duration": 9, "each": "age", **HALVED}},
        events={"e": {"at": "day", "every": 30, "each": "age", "move": "S -> R: 100"}},
    ),
    "moves that are counted": sir(
        stages={"I": 2},
        events={
            "doses": {"at": 5, "every": 10, "move": ["S -> R: 150", "I -> : I / 4", "-> S: 20"]},
            "more": {"when": "total(doses) > 400", "set": {"I": "I + 30"}},
        },
    ),
    "moves between groups": sir(
        strata=AGES,
        stages={"I": 2},
        parameters={"M": {"age": [[0, 1], [3, 0]]}},
        moves={"travel": {"rate": "0.01 * transpose(M)"}, "ageing": {"rate": {"age": [0.01, 0.002]}}},
    ),
    "own strata and restarts": sir(
        strata=AGES,
        compartments={"W": {"value": 0, "strata": []}},
        stages={"R": {"count": 3, "restarts": ["boost"]}},
        flows={"shed": "-> W: 0.1 * I", "boost": "R -> R: 1e-4 * W * R", "waning": "R -> S: R / 20"},
    ),
    "repeating schedules, mod and round": sir(
        parameters={
            "beta": {"times": [3, 10], "values": [0.2, 0.6], "every": 14, "interpolate": "linear"},
            "period": {"times": [0, 11], "values": [8, 4], "every": 20},
            "k": {"times": [0, 11], "values": [1, "period"], "every": 25},
        },
        flows={"import": "-> I: k * (mod(t, 30) < 10) + round(t / 40)"},
    ),
    "dates": km.Model(
        **SIR,
        origin="2020-03-01",
        interventions={"i": {"start": "2020-03-10", "end": "2020-04-01", **HALVED}},
        simulation={"until": "2020-06-01"},
    ),
}


def export(model, folder):
    path = folder / "model.xml"
    model.save(path)
    document = libsbml.readSBMLFromFile(str(path))
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.checkConsistency()
    faults = [document.getError(k) for k in range(document.getNumErrors())]
    assert [fault.getMessage() for fault in faults if not fault.isWarning()] == []
    assert document.getLevel() == 3
    return path


@pytest.mark.parametrize("case", [*builtin.names(), *CASES])
def test_same_curves_there_and_back(case, tmp_path):
    model = CASES[case] if case in CASES else km.load(case)
    assert_same_there_and_back(model, export(model, tmp_path))


def assert_same_there_and_back(model, path):
    names = list(model.compartments)
    curves = kermack_curves(model, names, TIMES)
    totals = {name: curve.reshape(len(TIMES), -1).sum(axis=1) for name, curve in curves.items()}
    assert_same_curves(roadrunner_curves(path, names, TIMES), totals)
    assert_same_curves(kermack_curves(km.load(path), names, TIMES), totals)


@pytest.mark.parametrize(
    ("changes", "place"),
    [
        ({"events": {"e": {"at": 9, "move": "S -> R: binomial(S, 0.3)"}}}, 'binomial .* "move" of "e"'),
        ({"events": {"e": {"at": 9, "set": {"I": "I + poisson(7)"}}}}, 'poisson .* "set" of "e"'),
        ({"compartments": {"I": "poisson(10)"}}, 'poisson .* "I"'),
        ({"parameters": {"period": {"value": "poisson(9)", "range": [1, 6]}}}, 'poisson .* "period"'),
        ({"strata": AGES, "moves": {"m": {"share": 0.2, "at": 9, "every": 20}}}, '"share" of "m"'),
    ],
)
def test_chance_among_people_is_written_as_its_mean(changes, place, tmp_path):
    with pytest.warns(km.KermackWarning, match=place):
        path = export(sir(**changes), tmp_path)
    assert_same_there_and_back(sir(**changes), path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": {"beta": {"value": 0.4, "drift": 0.1}}}, '"drift" of the parameter "beta"'),
        ({"parameters": {"beta": {"value": 0.4, "noise": 0.1}}}, '"noise" of the parameter "beta"'),
        ({"parameters": {"beta": "lognormal(-1, 0.2)"}}, r'lognormal\(\) in "beta"'),
        ({"compartments": {"I": "uniform(1, 9)"}}, r'uniform\(\) in "I"'),
        ({"events": {"e": {"at": 1, "set": {"beta": "gamma(2, 5)"}}}}, r'gamma\(\) in the "set" of "e"'),
        ({"events": {"e": {"at": 1, "move": "S -> R: negative_binomial(9, 2)"}}}, '"move" of "e"'),
    ],
)
def test_other_chance_is_refused_by_name(changes, message, tmp_path):
    with pytest.raises(km.KermackError, match=message):
        sir(**changes).save(tmp_path / "model.xml")


def test_the_origin_reads_back_and_infected_is_said_not_to(tmp_path):
    model = km.Model(**SIR, origin="2020-03-01")
    assert km.load(export(model, tmp_path)) == model
    with pytest.warns(km.KermackWarning, match="infected"):
        export(km.Model(**SIR, infected=["I"]), tmp_path)


def test_groups_have_ids_of_their_own(tmp_path):
    model = CASES["strata and stages"]
    infants = kermack_curves(model, ["I"], TIMES)["I"][:, 0]
    assert_same_curves(roadrunner_curves(export(model, tmp_path), ["I_0_4"], TIMES), {"I_0_4": infants})


def test_a_plain_model_reads_back_as_it_was(tmp_path):
    model = km.Model(
        name='Flu <b> & "friends"',
        time_unit="week",
        compartments={"S": "population - 10", "I": 10, "Ré": 0},
        parameters={"population": 1000, "β": 0.4, "beta": 2, "lambda": "β * beta", "avogadro": 0.1},
        definitions={"N": "S + I + Ré"},
        flows={
            "infection": "S -> I: lambda * S * I / N",
            "guérison": "I -> Ré: avogadro * I",
            "doses": "S -> Ré: 3",
        },
        simulation={"until": 30, "method": "gillespie", "seed": 4},
    )
    assert km.load(export(model, tmp_path)) == model


def test_outputs_that_fall_on_a_trigger(tmp_path):
    model, times = sir(events={"e": {"when": "t > 3", "set": {"I": 500}}}), np.arange(6.0)
    curves = kermack_curves(model, ["I"], times)
    assert_same_curves(roadrunner_curves(export(model, tmp_path), ["I"], times), curves)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"events": {"e": {"when": "I == 50", "set": {"I": 0}}}}, '"e" tests an equality'),
        ({"simulation": {"stop_when": "I < 1"}}, "stop_when"),
        (
            {"parameters": {"beta": {"times": [0, 9], "values": [1, 2], "outside": "error"}}},
            'schedule "beta"',
        ),
    ],
)
def test_what_sbml_cannot_carry_is_said(changes, message, tmp_path):
    with pytest.warns(km.KermackWarning, match=message):
        export(sir(**changes), tmp_path)


def test_a_later_start(tmp_path):
    model = sir(simulation={"start": 10}, events={"past": {"at": 5, "set": {"I": 500}}})
    with pytest.warns(km.KermackWarning, match="starts at time 10"):
        back = km.load(export(model, tmp_path))
    expected = kermack_curves(sir(simulation={"start": 10}), ["I"], TIMES + 10)
    assert_same_curves(kermack_curves(back, ["I"], TIMES + 10), expected)


def test_a_circle_of_empty_sources_is_refused_and_nothing_is_lost(tmp_path):
    (tmp_path / "old.xml").write_text("kept")
    with pytest.raises(km.KermackError, match=r"round [SR] -> [SR] -> [SR]"):
        sir(flows={"there": "S -> R: 5", "back": "R -> S: 3"}).save(tmp_path / "old.xml")
    assert (tmp_path / "old.xml").read_text() == "kept"


def test_a_file_of_the_first_format_still_reads():
    model = km.load(Path(__file__).with_name("written_1.xml"))
    assert model.flows == {"doses": "S -> V: ν"}
    assert km.simulate(model)["V"].values[[20, 40]] == pytest.approx([600, 1000])


def test_convert_both_ways(tmp_path, capsys):
    sbml, toml = str(tmp_path / "sir.xml"), str(tmp_path / "sir.toml")
    assert main(["convert", "sir", sbml, "--set", "beta=0.7"]) == 0
    assert main(["convert", sbml, toml]) == 0
    assert km.load(toml).flows == km.load("sir").flows
    assert km.load(toml).parameters["beta"] == 0.7
    assert main(["convert", sbml]) == 0
    assert capsys.readouterr().out == Path(toml).read_text()
    assert main(["convert", toml, toml]) == 2
    assert main(["convert", toml, str(tmp_path / "sir.csv")]) == 2

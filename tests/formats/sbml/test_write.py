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
    path, names = export(model, tmp_path), list(model.compartments)
    curves = kermack_curves(model, names, TIMES)
    totals = {name: curve.reshape(len(TIMES), -1).sum(axis=1) for name, curve in curves.items()}
    assert_same_curves(roadrunner_curves(path, names, TIMES), totals)
    assert_same_curves(kermack_curves(km.load(path), names, TIMES), totals)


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

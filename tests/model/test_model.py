import copy
import gc
import pickle
import random
import weakref

import numpy as np
import pandas as pd
import pytest

import kermack as km
from kermack.model import builtin
from kermack.model.flatten import flatten
from kermack.system.evaluate import Evaluator

FLU = {
    "compartments": {"S": "population - 10", "I": 10, "R": 0},
    "parameters": {
        "population": 1000,
        "beta": {"value": 0.5, "range": [0, 1]},
        "gamma": "1/7",
        "ratio": "beta / gamma",
        "season": {"times": [0, 90], "values": [1, 0.7], "range": [0, 1]},
    },
    "definitions": {"N": "S + I + R"},
    "flows": {"infection": "S -> I: season * beta * S * I / N", "recovery": "I -> R: gamma * I"},
    "interventions": {"lockdown": {"start": 30, "end": 90, "scale": {"beta": 0.3}}},
    "events": {"travellers": {"at": 120, "set": {"I": "I + 5"}}},
}
AGES = {"age": ["child", "adult"]}


def flu(**changes):
    return km.Model(**FLU | {key: FLU.get(key, {}) | value for key, value in changes.items()})


def now(model, name, **where):
    system = flatten(model)
    return Evaluator(system, **where).stack(system.names[name][1]).tolist()


def test_a_model_is_immutable_data():
    model = flu()
    assert model == flu() == pickle.loads(pickle.dumps(model)) == copy.deepcopy(model)
    assert model == km.Model(**model.to_dict()) != model.with_values({"beta": 0.1})
    assert len({model, flu()}) == 1
    assert model.parameters["beta"] == 0.5
    assert model.ranges == {"beta": (0, 1), "season": (0, 1)}
    assert "recovery = I -> R: gamma * I" in repr(model)
    with pytest.raises(AttributeError):
        model.name = "other"
    with pytest.raises(TypeError):
        model.interventions["lockdown"]["scale"]["beta"] = 1
    model.to_dict()["flows"].clear()
    assert len(model.flows) == 2


@pytest.mark.parametrize("key", ["beta", "gamma", "I", "I_initial", "lockdown.start", "travellers.at"])
def test_a_plain_number_changes_only_the_inputs(key):
    model = flu()
    changed = model.with_values({key: np.float32(0.25)})
    before, after = flatten(model), flatten(changed)
    assert [name for name, part in vars(after).items() if part is not vars(before)[name]] == ["inputs"]
    assert tuple(np.flatnonzero(before.inputs != after.inputs)) == after.input_slots[key]
    assert list(flatten(km.Model(**changed.to_dict())).inputs) == list(after.inputs)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"beta": 2}, r"is 2, outside its range \[0, 1\]"),
        ({"beta": "4 * 0.5"}, "outside its range"),
        ({"population": 3}, '"S" starts at -7'),
        ({"lockdown.end": 29}, "ends at 29, before its start at 30"),
        ({"season": [1, 1.5]}, "is 1.5 at time 90, outside its range"),
        ({"season": [1, 1, 1]}, "2 times and 3 values"),
        ({"gamma": float("nan")}, "finite"),
        ({"gamma": True}, "number"),
        ({"gamma": None}, "number"),
        ({"gamma": [1, 2]}, "bare list"),
        ({"gama": 1}, 'Did you mean "gamma"'),
        ({"lockdown.stop": 1}, 'Did you mean "lockdown.'),
        ({"I[child]": 1}, "not a group"),
        ([1], "table"),
    ],
)
def test_with_values_is_checked(values, message):
    with pytest.raises(km.KermackError, match=message):
        flu().with_values(values)


def test_with_values_takes_other_shapes():
    model = flu()
    assert now(model.with_values({"N": "S", "beta": "gamma * 7"}), "N") == [990]
    assert (
        model.with_values({"lockdown.start": 100, "lockdown.end": 100}).interventions["lockdown"]["end"]
        == 100
    )
    assert model.with_values({"travellers.at": np.arange(2)}).events["travellers"]["at"] == (0, 1)
    for season in ([1, 0.2], {"values": np.array([1, 0.2])}, pd.Series([1, 0.2], index=[0, 90])):
        changed = model.with_values({"season": season})
        assert (now(changed, "season", t=95), changed.ranges["season"]) == ([0.2], (0, 1))


def test_with_values_on_one_group():
    model = flu(strata={"age": ["0-4", "5+"], "region": ["north", "south"]})
    model = model.with_values({'I["5+"]': 1, "S[0-4, south]": 7})
    assert now(model, "I") == [10, 10, 1, 1]
    assert now(model, "S") == [990, 7, 990, 990]
    slots = flatten(model).input_slots
    assert slots["I[5+]"] == slots["I_initial['5+']"] == slots["I"][1:]
    assert "S" not in slots and "S[0-4, south]" in slots and "I[north]" not in slots


def test_numpy_and_pandas_labels_are_matched():
    frame = pd.DataFrame([[5, 1], [4, 8]], index=["adult", "child"], columns=["adult", "child"])
    given = {"C": frame, "D": {"age": np.array([[8, 4], [1, 5]])}, "F": frame.reset_index(drop=True)}
    sizes = {"S": pd.Series({"adult": 8, "child": 2}), "I": {"age": {"adult": 8, "child": np.int64(2)}}}
    model = flu(strata={"age": pd.Index(AGES["age"])}, parameters=given, compartments=sizes)
    assert [model.parameters[name] for name in "CDF"] == [{"age": ((8, 4), (1, 5))}] * 3
    assert model.compartments["S"] == model.compartments["I"] == {"age": (2, 8)}


def test_interventions_multiply_and_derived_parameters_follow():
    model = flu(
        interventions={
            "masks": {"start_when": "I > 50", "scale": {"beta": 0.7, "season": 0.5}},
            "fixed": {"start": 0, "set": {"beta": "beta / 5"}},
        }
    )
    assert now(model, "beta", active=[0, 0, 0]) == [0.5]
    assert now(model, "beta", active=[1, 1, 0]) == pytest.approx([0.5 * 0.21])
    assert now(model, "ratio", active=[1, 0, 1]) == pytest.approx([0.1 * 0.3 * 7])
    assert now(model, "season", active=[0, 1, 0], t=90) == [0.35]


@pytest.mark.parametrize(
    ("how", "expected"), [("step", [2, 2, 0.5, 0.5, 0]), ("linear", [2, 1.25, 0.5, 0.25, 0])]
)
def test_a_schedule_of_expressions(how, expected):
    schedule = {"times": [10, "day", 30], "values": [2, "beta", 0], "interpolate": how}
    model = flu(parameters={"day": 20, "k": schedule})
    assert now(model, "k", t=np.array([0, 15, 20, 25, 99])) == [expected]
    with pytest.raises(km.KermackError, match="increasing order"):
        model.with_values({"day": 31})


def test_equal_probes_are_shared_and_the_cache_is_bounded():
    model = flu()
    system = flatten(model, measures=(("a", "peak(I) / final(N)"), ("b", "peak( I ) > 10")))
    assert [probe.kind for probe in system.probes] == ["peak", "final"]
    assert flatten(model) is flatten(model)
    kept = weakref.ref(system)
    del system
    for i in range(100):
        flatten(model, stop_when=f"I > {i}")
    gc.collect()
    assert kept() is None


@pytest.mark.parametrize("name", builtin.names())
def test_built_in_models(name):
    model = km.load(name)
    assert builtin.text(name).startswith("# ")
    assert model == km.Model.from_toml(model.to_toml())
    assert all(size == int(size) for compartment in model.compartments for size in now(model, compartment))


def test_fuzzed_data_raises_nothing_else():
    rng = random.Random(2)
    base = flu(strata=AGES, stages={"I": {"count": 2, "exits": ["recovery"]}}).to_dict()
    base["parameters"] |= {"C": {"age": [[1, 2], [3, 4]]}, "v": {"age": [1, "beta"]}}
    base["simulation"] = {"until": 9, "measures": ["peak(I)"], "record": ["N"], "stop_when": "I < 1"}
    base["parameters"] |= {
        "d": {"value": "gamma(2, 2)", "drift": 0.1, "revert": 0.1, "every": 2, "range": [0, 9]},
        "w": {"value": 1, "noise": "d"},
        "term": {"times": ["2020-01-01", 9], "values": [1, 2], "every": 20},
    }
    base["compartments"]["W"] = {"value": "poisson(3)", "strata": []}
    base["stages"]["I"]["restarts"], base["flows"]["boost"] = ["boost"], "I -> I: w * I"
    span = {"start_when": "recent(recovery, 7) > 1", "delay": 1, "duration": 2, "every": 9, "each": "age"}
    base |= {
        "origin": "2020-01-01",
        "infected": ["I"],
        "interventions": base.get("interventions", {}) | {"span": span | {"scale": {"v": 0.5}}},
        "events": base.get("events", {})
        | {"jab": {"at": "2020-01-05", "every": 3, "end": 8, "move": ["S -> R: 1"]}},
        "moves": {"go": {"rate": "C", "compartments": ["S"]}, "grow": {"share": 0.1, "at": 1, "every": 1}},
    }
    junk = [None, True, -1, 0, 2, 10**400, 1e308, float("nan"), 1j, b"x", "", "S", "C", "v", "t", "mix(C, v)",
            "\ud800", [], [[]], [1, 2], [[1], 2], ["C", "v"], {}, {1: 2}, {"age": {}}, {"age": []},
            {"age": [[1, 2], [3, 4]]}, {"age": [1, 2]}, {"times": [0], "values": ["C"]}, {"file": 3},
            {"times": ["v", "C"], "values": [1, 2]}, {"value": {}}, np.zeros((2, 2, 2)),
            np.array(["a", "b"]), np.array(1), np.datetime64("2020"), pd.Series([1, None]),
            pd.DataFrame(), pd.NA, {"age": None}, "age", ["age"], "2020-02-30", "2020-02-03", "normal(0, v)",
            "normal(0, C)", "S -> R: C", "-> W: S", "transpose(v)", "recent(go, 2) > 1", "d"]  # fmt: skip
    keys = ["age", "S", "I[child]", "C[adult]", "v", "beta", "range", "value", "when", "end_when", "set", 5]
    keys += ["every", "each", "delay", "move", "share", "along", "drift", "noise", "strata", "jab.every", "d"]
    made = 0
    for _ in range(2500):
        data = place = copy.deepcopy(base)
        while True:
            key = rng.choice(list(place) if isinstance(place, dict) else range(len(place)))
            if not (isinstance(place[key], dict | list) and place[key]) or rng.random() < 0.15:
                break
            place = place[key]
        if isinstance(place, dict) and place is not data and rng.random() < 0.3:
            key = rng.choice(keys)
        place[key] = rng.choice(junk)
        try:
            model = km.Model(**data)
            made += 1
            assert km.Model.from_toml(model.to_toml()) == model
            model.with_values({rng.choice(keys): rng.choice(junk)})
        except km.KermackError as error:
            assert type(error) is km.KermackError
    assert 100 < made < 2000

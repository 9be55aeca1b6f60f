"""Strata, stages, switches and measures, run by every method against closed forms."""

import math

import numpy as np
import pytest
from scipy import linalg, stats

import kermack as km

METHODS = {
    "ode": {},
    "euler": {"dt": 0.002},
    "gillespie": {"runs": 200, "seed": 1},
    "binomial": {"runs": 200, "seed": 1, "dt": 0.005},
}
AGES = {"age": ["child", "adult"]}
every_method = pytest.mark.parametrize("method", METHODS)


def assert_means(model, method, until, expected):
    result = km.simulate(
        model, until=until, method=method, measures=list(expected), record=[], **METHODS[method]
    )
    for measure, value in expected.items():
        runs = np.ravel(result[measure])
        noise = 4 * runs.std() / math.sqrt(runs.size)
        step = 1e-6 + METHODS[method].get("dt", 0)  # first-order methods, with rates of order 1
        assert abs(runs.mean() - value) <= noise + step * max(abs(value), 1), measure


@every_method
def test_three_stages(method):
    model = km.Model(compartments={"E": 1000, "I": 0}, stages={"E": 3}, flows={"onset": "E -> I: E / 6"})
    assert_means(model, method, 6, {"final(E)": 423.190, "total(onset)": 576.810, "peak(E + I)": 1000})


@every_method
@pytest.mark.parametrize("rate", ["0.3 * E", "leaving", "max(0.3 * E, 0)"])
def test_stages_keep_the_shares_of_their_exits(method, rate):
    model = km.Model(
        compartments={"E": 1000, "A": 0, "B": 0},
        stages={"E": 4},
        definitions={"leaving": "0.1 * E + 0.2 * E"},
        flows={"a": f"E -> A: {rate}", "b": "E -> B: 0.1 * E"},
    )
    left = 1000 * stats.gamma.cdf(3, 4, scale=1 / 1.6)
    assert_means(model, method, 3, {"final(A)": 0.75 * left, "total(b)": 0.25 * left})


@every_method
def test_ageing_death_and_shedding_act_on_every_stage(method):
    model = km.Model(
        strata=AGES,
        compartments={"E": {"age": [1000, 0]}, "I": 0, "W": 0},
        stages={"E": {"count": 3, "exits": ["onset"]}},
        flows={
            "onset": "E -> I: E / 6",
            "death": "E -> : 0.05 * E",
            "ageing": "E[child] -> E[adult]: 0.2 * E",
            "shedding": "E -> E + W: 0.1 * E",
        },
    )
    left = 423.19008 * math.exp(-0.3)
    expected = {"final(E)": left, "final(E[child])": left * math.exp(-1.2), "final(W - total(shedding))": 0}
    assert_means(
        model, method, 6, expected | {"final(onset)": 1000 * math.exp(-0.3) * stats.gamma.pdf(6, 3, scale=2)}
    )


@every_method
def test_events_add_to_the_first_stage_and_remove_from_all(method):
    model = km.Model(
        strata=AGES,
        compartments={"E": 1000},
        stages={"E": 3},
        flows={"onset": "E -> : E / 6"},
        events={
            "arrive": {"at": 3, "set": {"E[adult]": "E + 500"}},
            "leave": {"at": 4, "set": {"E[child]": "E - 300"}},
        },
    )
    stay = stats.gamma(3, scale=2).sf
    expected = {
        "final(E[adult])": 1000 * stay(6) + 500 * stay(3),
        "final(E[child])": (1000 * stay(4) - 300) * stay(6) / stay(4),
        "final(E) + total(onset)": 2200,
    }
    assert_means(model, method, 6, expected)


def test_removal_from_stages_is_exact_in_whole_people():
    model = km.Model(
        compartments={"E": 50},
        stages={"E": 5},
        flows={"onset": "E -> : E / 6"},
        events={"leave": {"at": 3, "set": {"E": 7}}},
    )
    result = km.simulate(model, until=3, method="gillespie", runs=100, seed=1, measures=["final(E)"])
    assert set(result["final(E)"].values) == {7}


@every_method
def test_travel_with_two_strata_and_an_intervention_on_one_group(method):
    model = km.Model(
        strata=AGES | {"region": ["north", "south"]},
        compartments={"S": {"age": [{"region": [400, 0]}, {"region": [600, 100]}]}, "V": 0},
        parameters={"move": {"age": [0.1, 0.3]}, "nu": 0.1},
        flows={"travel": "S[north] -> S[south]: move * S", "dose": "S[south] -> V: nu * S"},
        interventions={"ban": {"start": 2, "scale": {"move[adult]": 0}}},
    )

    def after(days, move, sizes):
        return linalg.expm(days * np.array([[-move, 0], [move, -0.1]])) @ sizes

    children, adults = after(4, 0.1, [400, 0]), after(2, 0, after(2, 0.3, [600, 100]))
    expected = {
        "final(S[child, south])": children[1],
        "final(S[north])": children[0] + adults[0],
        "final(sum(sum(S, age)))": children.sum() + adults.sum(),
        "total(travel[adult])": 600 - adults[0],
        "final(V[north])": 0,
    }
    assert_means(model, method, 4, expected)


@every_method
def test_settings_are_scaled_apart(method):
    home, school = np.array([[1, 2], [0.5, 1]]), np.array([[6, 1], [0, 0]])
    model = km.Model(
        strata=AGES,
        compartments={"S": 1000, "X": {"age": [1, 3]}},
        parameters={"home": home, "school": school, "C": "home + 0.5 * school"},
        flows={"infection": "S -> : 0.02 * S * mix(C, X)"},
        interventions={"closure": {"start": 1, "end": 3, "scale": {"school": 0.2}}},
    )
    left = 1000 * np.exp(-0.02 * (4 * home + 0.5 * 2.4 * school) @ [1, 3])
    assert_means(model, method, 4, {"final(S[child])": left[0], "final(S[adult])": left[1]})


@every_method
def test_events_set_parameters(method):
    model = km.Model(
        compartments={"A": 1000, "B": 1000},
        parameters={"k": 0.1, "derived": "2 * k"},
        flows={"a": "A -> : k * A", "b": "B -> : derived * B"},
        interventions={"pause": {"start": 0.5, "end": 1.5, "scale": {"k": 0}}},
        events={"triple": {"at": 1, "set": {"k": "3 * k"}}, "stop": {"at": 2, "set": {"derived": 0}}},
    )
    assert_means(model, method, 3, {"final(A)": 1000 * math.exp(-0.5), "final(B)": 1000 * math.exp(-0.4)})


def test_a_matrix_acts_along_its_own_stratum():
    ages, regions = np.array([[8, 4], [1, 5]]), np.arange(9).reshape(3, 3)
    sizes = np.array([[1, 2, 3], [5, 7, 11]])
    model = km.Model(
        strata=AGES | {"region": ["a", "b", "c"]},
        compartments={"X": {"age": [{"region": row} for row in sizes]}},
        parameters={"A": {"age": ages}, "B": {"region": regions}},
        definitions={"both": "mix(A, mix(B, X))", "share": "X / sum(X, age)", "cells": "sum(1)"},
    )
    first = km.simulate(model, until=1, record=["both", "share", "cells"]).dataset.isel(time=0)
    np.testing.assert_allclose(first["both"], ages @ sizes @ regions.T)
    np.testing.assert_allclose(first["share"], sizes / sizes.sum(axis=0))
    assert first["cells"] == 6


def test_a_derivative_may_be_negative():
    model = km.Model(compartments={"x": -1, "y": 0}, derivatives={"x": "-y", "y": "x"})
    assert_means(model, "ode", 2, {"final(x)": -math.cos(2), "final(y)": -math.sin(2)})


def sir_by_age(labels, sizes, contacts, chance):
    return km.Model(
        strata={"age": labels},
        compartments={"S": "(1 - 1e-5) * size", "I": "1e-5 * size", "R": 0},
        parameters={"size": {"age": sizes}, "C": {"age": contacts}, "p": chance},
        definitions={"N": "S + I + R"},
        flows={"infection": "S -> I: p * S * mix(C, I / N)", "recovery": "I -> R: 0.25 * I"},
    )


def attack_rates(model, *groups):
    measures = [f"1 - final(S{group}) / final(N{group})" for group in groups]
    result = km.simulate(model, until=1000, measures=measures, record=[])
    return [float(result[measure]) for measure in measures]


def test_a_row_is_the_person_making_the_contacts():
    model = sir_by_age(AGES["age"], [2e5, 8e5], [[8, 4], [1, 5]], 0.05)
    assert attack_rates(model, "[child]", "[adult]") == pytest.approx([0.812468, 0.467308], abs=1e-6)


def test_a_published_matrix(reference_data):
    folder = reference_data / "contacts"
    labels = [f"{age}-{age + 4}" for age in range(0, 75, 5)] + ["75+"]
    model = sir_by_age(labels, folder / "GBR_population.csv", folder / "GBR_all.csv", 0.03)
    assert attack_rates(model, "", '["15-19"]') == pytest.approx([0.568083, 0.842284], abs=1e-6)


@every_method
def test_a_trigger_reads_totals(method):
    model = km.Model(
        strata=AGES,
        compartments={"V": 0},
        parameters={"doses": 100},
        flows={"dose": "-> V: doses"},
        interventions={"enough": {"start_when": "total(dose) >= 500", "set": {"doses": 0}}},
    )
    assert_means(model, method, 5, {"final(V)": 500, "first_time(V >= 400)": 2})

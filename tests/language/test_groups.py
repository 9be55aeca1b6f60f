"""Moves between groups, restarts, and compartments with strata of their own, against known answers."""

import numpy as np
import pytest
from engines.models import METHODS, STOCHASTIC
from language.answers import assert_near, run
from scipy.linalg import expm
from scipy.sparse import csr_matrix

import kermack as km

pytestmark = pytest.mark.filterwarnings("ignore:With dt =")

AGES = [f"a{k}" for k in range(20)]
M = [[0, 0.1], [0.05, 0]]


def vaccinated(**tables):
    return km.Model(
        strata={"age": AGES},
        compartments={"V": {"age": [1000] + [0] * 19}},
        stages={"V": 4},
        flows={"waning": "V -> : V / 10"},
        **tables,
    )


def towns(**tables):
    return km.Model(
        strata={"town": ["a", "b"]} | tables.pop("strata", {}),
        compartments={"X": {"town": [1000, 0]}} | tables.pop("compartments", {}),
        parameters={"M": {"town": M}} | tables.pop("parameters", {}),
        **tables,
    )


@pytest.mark.parametrize("method", METHODS)
def test_ageing_keeps_stages(method):
    model = vaccinated(moves={"birthdays": {"share": 1, "at": 1, "every": 1}})
    left = run(model, method, until=15, dt=0.002, runs=40)["V"].sel(time=15)
    assert_near(method, left.sum("age"), 151.204)
    np.testing.assert_array_equal(left.sel(age="a15"), left.sum("age"))


def test_ageing_by_an_event_gets_a_warning():
    sets = {f"V[{age}]": f"V[{AGES[k - 1]}]" if k else 0 for k, age in enumerate(AGES)}
    with pytest.warns(km.KermackWarning, match=r'"birthdays".*\[moves\]'):
        result = km.simulate(
            vaccinated(events={"birthdays": {"at": list(range(1, 16)), "set": sets}}), until=15
        )
    assert result["V"].sel(time=15).sum() == pytest.approx(988.419, abs=5e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("restarts", "left"), [([], 151.204), (["boost"], 768.511)])
@pytest.mark.filterwarnings("ignore:Flow .boost. moves nobody")
def test_boosting(method, restarts, left):
    model = km.Model(
        compartments={"R": 1000, "S": 0},
        stages={"R": {"count": 4, "restarts": restarts}},
        flows={"waning": "R -> S: R / 10", "boost": "R -> R: 0.5 * R"},
    )
    assert_near(method, run(model, method, until=15, runs=100)["R"].sel(time=15), left)


def test_travel_as_a_flow_gets_a_warning():
    with pytest.warns(km.KermackWarning, match=r"\[moves\]"):
        km.simulate(towns(flows={"travel": "X -> X: mix(M, X)"}), until=1)


@pytest.mark.parametrize("method", METHODS)
def test_travel(method):
    result = run(towns(moves={"travel": {"rate": "M"}}), method, until=10)
    assert_near(method, result["X"].sel(time=10, town="a"), 482.087)
    assert_near(method, result["X"].sel(time=10, town="b"), 517.913)
    assert_near(method, result["travel"].sel(town="a").sum("time"), 678.609)


def test_a_matrix_may_come_from_scipy():
    assert towns(parameters={"M": {"town": csr_matrix(M)}}) == towns()


def test_travellers_keep_their_other_groups_and_only_the_listed_travel():
    model = towns(
        strata={"age": ["young", "old"]},
        compartments={"H": {"town": [7, 0]}, "W": {"value": 3, "strata": []}},
        parameters={"keen": {"age": [2, 0.5]}},
        moves={"travel": {"rate": "keen * transpose(M)", "compartments": ["X"]}},
    )
    last = km.simulate(model, until=10).dataset.sel(time=10)
    for age, keen in {"young": 2, "old": 0.5}.items():
        rates = keen * np.transpose(M)
        expected = [1000, 0] @ expm(10 * (rates - np.diag(rates.sum(axis=1))))
        np.testing.assert_allclose(last["X"].sel(age=age), expected, rtol=1e-6)
    assert last["H"].sel(age="old").values.tolist() == [7, 0]


@pytest.mark.parametrize("method", METHODS)
def test_a_rate_by_group_leads_to_the_next_and_out_of_the_last(method):
    result = run(towns(parameters={"r": {"town": [0.2, 0.1]}}, moves={"on": {"rate": "r"}}), method, until=5)
    assert_near(method, result["X"].sel(time=5, town="b"), 2000 * (np.exp(-0.5) - np.exp(-1)))
    np.testing.assert_allclose(
        result["X"].sel(time=5).sum("town") + result["on"].sel(town="b").sum("time"), 1000
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_matrix_of_shares_is_multinomial(method):
    model = km.Model(
        strata={"town": ["a", "b", "c"]},
        compartments={"X": {"town": [1000, 0, 0]}},
        parameters={"P": {"town": [[0.2, 0.3, 0.5], [0, 0, 1], [0, 0, 0]]}},
        moves={"holiday": {"share": "P", "at": 1}},
    )
    last = run(model, method, until=1, dt=1)["X"].sel(time=1)
    for town, p in zip("abc", [0.2, 0.3, 0.5], strict=True):
        assert_near(method, last.sel(town=town), 1000 * p, sd=(1000 * p * (1 - p)) ** 0.5)
    np.testing.assert_allclose(last.sum("town"), 1000)


@pytest.mark.parametrize("share", [1.2, -0.1, "20 * M", "t"])
def test_a_share_is_from_0_to_1(share):
    with pytest.raises(km.KermackError, match=r"(?s)holiday.*from 0 to 1"):
        km.simulate(towns(moves={"holiday": {"share": share, "at": 2}}), until=3)


def test_row_sums_and_nested_mixing():
    C = np.array([[6.0, 1], [2, 4]])
    x = np.array([[1.0, 2], [3, 5]])
    model = km.Model(
        strata={"town": ["a", "b"], "age": ["young", "old"]},
        compartments={"X": 0, "Y": 0},
        parameters={"M": {"town": M}, "C": {"age": C.tolist()}, "x": {"town": [{"age": list(r)} for r in x]}},
        flows={"nested": "-> X: mix(C, mix(M, x))", "sums": "-> Y: mix(transpose(C), 1)"},
    )
    last = km.simulate(model, until=1).dataset.sel(time=1)
    np.testing.assert_allclose(last["X"], M @ x @ C.T)
    np.testing.assert_allclose(last["Y"], [C.sum(axis=0)] * 2)


def cholera(well):
    return km.Model(
        strata={"ward": ["a", "b"]},
        compartments={"S": {"ward": [6999, 3000]}, "I": {"ward": [1, 0]}, "R": 0, "W": well},
        flows={
            "infection": "S -> I: S * W / (1e6 + W)",
            "recovery": "I -> R: 0.2 * I",
            "shedding": "-> W: 10 * I",
            "decay": "W -> : 0.33 * W",
        },
    )


def test_one_well():
    assert km.analyze(cholera(0)).r0 == pytest.approx(1.06061, abs=5e-6)
    assert km.analyze(cholera({"value": 0, "strata": []})).r0 == pytest.approx(1.51515, abs=5e-6)
    assert km.simulate(cholera({"value": 0, "strata": []}), until=1)["W"].dims == ("time",)


@pytest.mark.parametrize("method", METHODS)
def test_a_flow_to_fewer_strata_adds_up(method):
    model = towns(
        strata={"age": ["young", "old"]},
        compartments={"D": {"value": 0, "strata": ["town"]}},
        flows={"death": "X -> D: 0.1 * X"},
    )
    dead = run(model, method, until=5)["D"].sel(time=5)
    assert set(dead.dims) == {"town", *["run"] * (method in STOCHASTIC)}
    assert_near(method, dead.sel(town="a"), 2000 * (1 - np.exp(-0.5)))

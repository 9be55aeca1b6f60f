"""Draws, drift and noise in values, against known answers."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from engines.models import METHODS, STOCHASTIC, decay, sir
from language.answers import assert_near
from scipy import stats

import kermack as km

pytestmark = pytest.mark.filterwarnings("ignore:With dt =")


def runs(model, method="ode", count=4000, dt=0.005, **chosen):
    chosen |= {"dt": dt} if method in ("euler", "binomial") else {}
    return km.simulate(model, method=method, runs=count, seed=1, **chosen)


def values_of(spec, *times, method="ode", **tables):
    names = [f"at(b, {time})" for time in times]
    model = decay("0 * b * S", parameters={"b": spec} | tables.pop("parameters", {}), **tables)
    result = runs(model, method, dt=0.5, until=max(*times, 1), record=[], measures=names)
    return np.squeeze([result[name].values for name in names])


@pytest.mark.parametrize("method", METHODS)
def test_drawn_once(method):
    left = runs(decay("k * S", parameters={"k": "uniform(0.1, 0.3)"}), method, 1000, times=[10])["S"]
    assert_near(method, left, 159.046, sd=None if method in STOCHASTIC else 88.986)


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("normal(1, 2)", stats.norm(1, 2)),
        ("lognormal(-1, 0.2)", stats.lognorm(0.2, 0, np.exp(-1))),
        ("exponential(4)", stats.expon(0, 0.25)),
        ("gamma(3, 2)", stats.gamma(3, 0, 0.5)),
        ("beta(2, 5)", stats.beta(2, 5)),
        ("half_normal(3)", stats.halfnorm(0, 3)),
        ("student_t(4, 1, 2)", stats.t(4, 1, 2)),
        ("normal(0, 3) + normal(0, 4)", stats.norm(0, 5)),
        ("normal(uniform(2, 2), 1)", stats.norm(2, 1)),
    ],
)
def test_distributions_in_a_parameter_and_in_an_event(text, law):
    assert stats.kstest(values_of(text, 1), law.cdf).pvalue > 1e-4
    first, second = values_of(0, 1, 2, events={"e": {"at": 0.5, "every": 1, "set": {"b": text}}})
    assert stats.kstest([*first, *second], law.cdf).pvalue > 1e-4
    assert abs(stats.spearmanr(first, second).statistic) < 4 / first.size**0.5


@pytest.mark.parametrize(("low", "high"), [(0, 1), (9, 10), (-np.inf, -7)])
def test_a_parameter_is_truncated_to_its_range(low, high):
    drawn = values_of({"value": "normal(0, 1)", "range": [max(low, -99), high]}, 1)
    assert stats.kstest(drawn, stats.truncnorm(low, high).cdf).pvalue > 1e-4


def test_a_draw_inside_an_expression_is_not_truncated():
    with pytest.raises(km.KermackError, match="range"):
        values_of({"value": "1 * normal(0.5, 1)", "range": [0, 1]}, 1)


def test_groups_draw_apart_only_if_the_arguments_are_by_group():
    model = km.Model(
        strata={"age": ["young", "old"]},
        compartments={"X": "uniform(0, top)", "Y": "uniform(0, 1)"},
        parameters={"top": {"age": [1, 1]}},
        flows={"idle": "X -> Y: 0"},
    )
    first = runs(model, until=1).dataset.sel(time=0)
    assert abs(np.corrcoef(first["X"].T)[0, 1]) < 0.07
    np.testing.assert_array_equal(*first["Y"].T)


@pytest.mark.parametrize("method", METHODS)
def test_chance_among_individuals_is_for_stochastic_methods(method):
    model = decay("0", size="poisson(40)")
    if method in STOCHASTIC:
        assert_near(method, runs(model, method, dt=1, until=1)["S"].sel(time=0), 40, sd=40**0.5)
    else:
        assert km.simulate(model, method=method, until=1)["S"].values.tolist() == [40, 40]


@pytest.mark.parametrize(
    "tables", [{"flows": {"f": "X -> : normal(1, 2)"}}, {"definitions": {"d": "gamma(1, 2)"}}]
)
def test_no_draw_in_a_rate_or_a_definition(tables):
    with pytest.raises(km.KermackError, match=r"(?s)drift.*noise"):
        km.Model(compartments={"X": 1}, **{"flows": {"f": "X -> : X"}} | tables)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("normal(0, -1)", "sd -1"),
        ("gamma(0, 1)", "shape 0"),
        ("uniform(2, 1)", "Swap"),
        ("binomial(3, 2)", "p 2"),
    ],
)
def test_impossible_arguments(text, words):
    with pytest.raises(km.KermackError, match=rf'(?s)"b".*{words}'):
        values_of(text, 1)
    with pytest.raises(km.KermackError, match=rf'(?s)"jolt".*{words}'):
        values_of(0, 1, events={"jolt": {"at": 0.5, "set": {"b": text}}})


@pytest.mark.parametrize("method", METHODS)
def test_drift(method):
    before, first, later = np.log(
        values_of({"value": 0.5, "drift": 0.05, "every": 2}, 1.5, 2, 101, method=method)
    )
    np.testing.assert_allclose(before, np.log(0.5))
    assert_near(method, first, np.log(0.5), sd=0.05 * 2**0.5)
    assert_near(method, later, np.log(0.5), sd=0.5)


@pytest.mark.parametrize("every", [0.25, 2, 50])
def test_revert(every):
    late = np.log(values_of({"value": 0.5, "drift": 0.05, "revert": 0.1, "every": every}, 101))
    assert_near("ode", late, np.log(0.5), sd=0.0125**0.5)


def test_drift_is_reflected_at_its_range():
    late = np.log(values_of({"value": 1, "drift": 1.5, "range": [0.5, 2]}, 20))
    assert stats.kstest(late, stats.uniform(np.log(0.5), np.log(4)).cdf).pvalue > 1e-4


@pytest.mark.parametrize("method", METHODS)
def test_noise(method):
    model = decay("0.1 * w * S", parameters={"w": {"value": 1, "noise": 0.5}})
    left = runs(model, method, dt=0.02, times=[10])["S"]
    # Euler's steps take 1 - 0.1 w dt, where the rest take exp(-0.1 w dt).
    mean = 1000 * (1 - 0.002) ** 500 if method == "euler" else 372.431
    assert_near(method, left, mean, sd={"ode": 57.802, "euler": None}.get(method, 59.762))


UNSURE = sir(
    2000,
    10,
    beta={"value": "lognormal(-1, 0.2)", "drift": "volatility"},
    gamma="gamma(40, 200)",
    parameters={"volatility": 0.1, "cut": 1},
    interventions={"lockdown": {"start": 10, "scale": {"gamma": "cut"}}},
    simulation={"until": 20},
)


@pytest.mark.parametrize("method", METHODS)
def test_a_run_has_the_same_draws_at_every_value_and_on_any_executor(method):
    chosen = {"method": method, "runs": 9, "seed": 4, "measures": ["at(beta, 15)", "final(R)"]}
    alone = km.simulate(UNSURE, **chosen)
    swept = km.sweep(UNSURE, {"cut": [1, 2]}, **chosen)
    compared = km.compare({"as is": UNSURE, "none": UNSURE.without("lockdown")}, **chosen)
    assert np.unique(alone["at(beta, 15)"]).size == 9
    for other in (swept, compared):
        assert (other["at(beta, 15)"] == alone["at(beta, 15)"]).all()
    with ThreadPoolExecutor(2) as pool:
        spread = km.sweep(UNSURE, {"cut": [1, 2]}, executor=pool, **chosen)
    np.testing.assert_array_equal(spread["final(R)"], swept["final(R)"])


def test_the_size_of_a_drift_may_be_swept():
    swept = km.sweep(
        UNSURE, {"volatility": [0, 0.1, 0.2]}, runs=5, seed=1, measures=["log(at(beta, 9) / at(beta, 0))"]
    )
    still, some, more = swept["log(at(beta, 9) / at(beta, 0))"].values
    np.testing.assert_allclose([still, more], [0 * some, 2 * some], atol=1e-12)


def test_the_analysis_takes_the_mean_within_the_range():
    model = sir(1e9, 1, beta={"value": "normal(0.1, 0.3)", "range": [0, 1]}, gamma=0.1)
    assert km.analyze(model).r0 == pytest.approx(10 * stats.truncnorm(-1 / 3, 3, 0.1, 0.3).mean(), rel=1e-3)


@pytest.mark.parametrize("change", [{"move": "-> V: poisson(50)"}, {"set": {"V": "poisson(50)"}}])
def test_each_group_of_people_has_its_own_luck(change):
    model = decay("0", strata={"age": ["young", "old"]}, events={"e": {"at": 1} | change})
    arrived = runs(model, "gillespie", until=1)["V"].sel(time=1)
    assert abs(np.corrcoef(arrived.T)[0, 1]) < 0.07


@pytest.mark.parametrize("method", METHODS)
def test_one_drifting_run_may_have_many_futures(method):
    model = decay("b * S", parameters={"b": {"value": 0.1, "drift": 0.1}})
    past = runs(model, method, count=1, until=2)
    futures = km.simulate(model, after=past, until=5, runs=3, measures=["final(b)"])["final(b)"].values
    assert len(set(futures)) == 3
    assert futures[0] == runs(model, method, count=1, until=5, measures=["final(b)"])["final(b)"].item()


@pytest.mark.parametrize("method", METHODS)
def test_a_drift_steps_before_an_event_of_the_same_time(method):
    model = decay(
        "b * S",
        parameters={"b": {"value": 0.1, "drift": 0.3}, "seen": 0},
        events={"look": {"at": 1, "set": {"seen": "b"}}, "reset": {"at": 2, "set": {"b": 0.5}}},
    )
    result = runs(model, method, count=2, until=3, record=["b", "seen"])
    np.testing.assert_array_equal(result["seen"].sel(time=1), result["b"].sel(time=1))
    np.testing.assert_array_equal(result["b"].sel(time=2), 0.5)
    assert result.switches()["name"].tolist() == ["look", "reset"] * 2


def test_noise_is_drawn_again_for_another_step():
    model = decay("0.1 * w * S", parameters={"w": {"value": 1, "noise": 0.5}})
    past = runs(model, "euler", dt=0.05, until=1)
    result = km.simulate(model, after=past, method="ode", until=2, measures=["integral(w)"])
    assert_near("ode", result["integral(w)"], 1, sd=0.5)


@pytest.mark.parametrize("key", ["drift", "noise"])
@pytest.mark.parametrize(
    "switch",
    [
        {"events": {"e": {"at": 1, "set": {"b[north]": 0.2}}}},
        {"interventions": {"i": {"start": 1, "scale": {"b[north]": 0.5}}}},
    ],
)
def test_a_switch_in_one_group_leaves_the_draws_of_the_others(key, switch):
    tables = {"strata": {"region": ["north", "south"]}, "parameters": {"b": {"value": 0.1, key: 0.3}}}
    plain, changed = (runs(decay("b * S", **tables, **more), count=3, until=4) for more in ({}, switch))
    np.testing.assert_allclose(changed["S"].sel(region="south"), plain["S"].sel(region="south"), rtol=1e-6)

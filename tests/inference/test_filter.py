"""The particle filter's likelihood, against exact values and plain twins."""

import itertools
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from engines.models import METHODS, STOCHASTIC, decay, sir
from inference.chance_problems import LOG_LEVEL, SCHOOL, TINY, consett, eyam, london
from scipy import integrate, special, stats

import kermack as km

pytestmark = pytest.mark.filterwarnings("error", "ignore:With dt =")


def at_values(problem, **changes):
    return km.fit(**problem | {"estimate": []} | changes)


def assert_likelihood(fit, exact, error=0.0):
    assert fit.log_likelihood_error < 0.3
    assert abs(fit.log_likelihood - exact) < 4.5 * np.hypot(fit.log_likelihood_error, error) + 1e-6


def changed(problem, **tables):
    data = problem["model"].to_dict()
    return km.Model(**data | {key: data.get(key, {}) | table for key, table in tables.items()})


@pytest.mark.parametrize(
    ("changes", "exact"),
    [
        ({}, -11.413932),
        ({"likelihood": "poisson"}, -13.243165),
        ({"method": "binomial", "dt": 0.25}, -11.116216),
        ({"method": "binomial", "dt": 0.25, "likelihood": "poisson"}, -12.965501),
    ],
)
def test_tiny_outbreak(changes, exact):
    assert_likelihood(at_values(TINY, **changes), exact)


@pytest.mark.parametrize("method", METHODS)
def test_log_level(method):
    fit = at_values(LOG_LEVEL, method=method)
    assert_likelihood(fit, -6.808878)
    last = fit.paths["x"].sel(time=15)
    assert (last.mean(), last.std()) == pytest.approx((2.301468, 0.201533), abs=4 * 0.2 / last.size**0.5)


def test_boarding_school():
    assert_likelihood(at_values(SCHOOL), -60.401075)


def test_eyam(reference_data):
    fit = at_values(eyam(reference_data))
    assert_likelihood(fit, -40.517993)
    assert fit.particles > 1500


def test_consett(reference_data):
    assert_likelihood(at_values(consett(reference_data)), -104.32, 0.03)


def test_london(reference_data):
    assert at_values(london(reference_data, 104), particles=20_000).log_likelihood == pytest.approx(
        -571.5, abs=2
    )


def test_one_pass_is_unbiased_and_knows_its_error():
    fits = [at_values(TINY, particles=50, seed=seed) for seed in range(150)]
    ratios = np.exp([fit.log_likelihood + 11.413932 for fit in fits])
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios)
    assert np.mean([fit.log_likelihood_error for fit in fits[:10]]) == pytest.approx(
        np.log(ratios).std(), rel=0.3
    )
    assert fits[0].particles == 50 and fits[0].aic == -2 * fits[0].log_likelihood


def test_knots_off_the_grid_that_change_nothing_bias_nothing():
    model = changed(TINY, parameters={"beta": {"times": [0, 0.6, 3.1, 4.9], "values": [1.0] * 4}})
    assert_likelihood(at_values(TINY, model=model, method="binomial", dt=0.25), -11.116216)


@pytest.mark.parametrize("method", STOCHASTIC)
@pytest.mark.parametrize(
    "tables",
    [
        {"parameters": {"k": {"times": [0, 1.3, 2.6], "values": [0.1, 0.4, 0.1]}}},
        {"parameters": {"k": "0.1"}, "interventions": {"i": {"start": 1.3, "end": 2.6, "set": {"k": 0.4}}}},
        {"definitions": {"k": "where(mod(t + 8.7, 10) < 1.3, 0.4, 0.1)"}},
        {"parameters": {"k": 0.1}, "events": {"e": {"at": [1.3, 2.6], "set": {"k": "0.5 - k"}}}},
    ],
)
def test_rows_and_switches_between_steps(method, tables):
    """People leave one by one at a known hazard, so each count is binomial given the one before."""
    times, left = np.array([0.7, 1.5, 2.2, 4.1]), np.array([37, 33, 25, 19])
    hazards = np.diff(0.1 * times + 0.3 * np.clip(times - 1.3, 0, 1.3), prepend=0)
    exact = stats.binom.logpmf(left, [40, *left[:-1]], np.exp(-hazards)).sum()
    problem = {"model": decay("k * S", 40, **tables), "data": pd.DataFrame({"S": left}, times)}
    assert_likelihood(at_values(problem, observe={"S": "S"}, likelihood="exact", method=method), exact)


@pytest.mark.parametrize("method", STOCHASTIC)
def test_columns_blanks_gaps_strata_and_other_columns(method):
    """Arrivals are Poisson and independent, and so are reports of them."""
    model = km.Model(
        strata={"age": ["young", "old"]},
        compartments={"X": 0},
        parameters={"rate": {"age": [4, 9]}},
        flows={"arrival": "-> X: rate"},
    )
    data = pd.DataFrame(
        {"young": [1, np.nan, 3, 2], "old": [4, 6, np.nan, 2], "share": [0.5, 0.6, 0.7, 0.2]}, [1, 2, 3, 6]
    )
    groups = {"young": 4, "old": 9}
    fit = km.fit(
        model,
        data,
        {age: f"share * arrival[{age}]" for age in groups},
        [],
        likelihood={age: f"binomial(arrival[{age}])" for age in groups},
        method=method,
        interval=1,
    )
    assert_likelihood(
        fit, sum(np.nansum(stats.poisson.logpmf(data[x], r * data["share"])) for x, r in groups.items())
    )
    assert fit.reports.dims == ("column", "run", "time")


def test_reporting_intervals_that_overlap():
    model = km.Model(compartments={"X": 0}, flows={"arrival": "-> X: 2"})
    data = pd.DataFrame({"sum": [3, 5, 4]}, [2, 3, 4])
    days = (np.array(x) for x in itertools.product(range(6), repeat=4))
    exact = special.logsumexp(
        [stats.poisson.logpmf(x, 2).sum() for x in days if list(x[1:] + x[:-1]) == [3, 5, 4]]
    )
    fit = km.fit(model, data, {"sum": "arrival"}, [], likelihood="exact", method="gillespie", interval=2)
    assert_likelihood(fit, exact)


@pytest.mark.parametrize("method", METHODS)
def test_noise_is_a_gamma_for_each_step(method):
    model = km.Model(
        compartments={"X": 0}, parameters={"w": {"value": 6, "noise": 0.5}}, flows={"f": "-> X: w"}
    )
    data, stepped = pd.DataFrame({"y": [3, 9, 5, 14]}, range(1, 5)), method in ("euler", "binomial")
    likelihood = "exact" if method in STOCHASTIC else "poisson"
    fit = km.fit(
        model, data, {"y": "f"}, [], likelihood=likelihood, method=method, dt=0.25 if stepped else None
    )
    assert_likelihood(fit, stats.nbinom.logpmf(data["y"], 4, 0.4).sum())


def test_a_value_that_is_drawn_once():
    model = decay("k * S", parameters={"k": "uniform(0.1, 0.3)"})
    data = pd.DataFrame({"y": [800, 690, 550]}, [1, 2, 3])
    chance = integrate.quad(
        lambda k: 5 * stats.norm.pdf(data["y"], 1000 * np.exp(-k * data.index), 30).prod(), 0.1, 0.3
    )
    fit = km.fit(model, data, {"y": "S"}, [], likelihood="normal(30)")
    assert_likelihood(fit, np.log(chance[0]))
    assert fit.paths["k"].std() < 0.02


@pytest.mark.parametrize("method", METHODS)
def test_triggers_stages_and_drift_against_plain_weighing(method):
    """With so little data, the mean chance of it over plain runs is the likelihood."""
    model = sir(
        200,
        10,
        {"value": 0.6, "drift": 0.15},
        0.2,
        stages={"I": 2},
        interventions={
            "i": {"start_when": "total(infection) > 15", "delay": 0.7, "duration": 2, "scale": {"beta": 0.2}}
        },
        events={"e": {"when": "recent(recovery, 2) > 6", "move": "S -> R: binomial(S, 0.2)"}},
    )
    data, step = (
        pd.DataFrame({"y": [17, 24, 22, 20]}, [2, 4, 6, 8]),
        {"dt": 0.5} if method in ("euler", "binomial") else {},
    )
    runs = km.simulate(model, method=method, runs=20_000, seed=1, times=[2, 4, 6, 8], record=["I"], **step)
    chances = stats.norm.pdf(data["y"], runs["I"], 5).prod(axis=1)
    fit = km.fit(model, data, {"y": "I"}, [], likelihood="normal(5)", method=method, **step)
    assert_likelihood(fit, np.log(chances.mean()), stats.sem(chances) / chances.mean())
    smoothed = np.average(runs["I"], axis=0, weights=chances)
    np.testing.assert_allclose(fit.paths["I"].mean("run")[1:], smoothed, atol=0.6)


def test_a_stiff_model():
    model = km.Model(
        compartments={"A": 100, "B": 0},
        parameters={"k": "uniform(0.1, 0.1)"},
        flows={"on": "A -> B: 1e7 * A", "off": "B -> A: 1e7 * B", "out": "B -> : 2 * k * B"},
    )
    fit = km.fit(
        model, pd.DataFrame({"y": [90, 82]}, [1, 2]), {"y": "A + B"}, [], likelihood="normal(1)", particles=8
    )
    assert fit.log_likelihood == pytest.approx(
        stats.norm.logpdf([90, 82], 100 * np.exp([-0.1, -0.2])).sum(), abs=1e-4
    )


def test_threads_and_executors_change_nothing():
    def answer(**how):
        fit = km.fit(**TINY, estimate=["beta"], particles=60, **how)
        return fit.estimates, fit.log_likelihood

    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(1, get_context("spawn")) as processes:
        assert (
            answer(threads=1) == answer(threads=3) == answer(executor=threads) == answer(executor=processes)
        )
    assert answer(seed=1) != answer()


def test_a_row_that_no_particle_can_explain():
    data = TINY["data"].copy()
    data.loc[4] = 19
    with pytest.warns(km.KermackWarning, match=r"No particle can explain the row at 4 \(cases = 19\).*blank"):
        fit = at_values(TINY, data=data, particles=500)
    assert fit.log_likelihood == -np.inf
    with pytest.raises(km.KermackError, match="past 4"):
        _ = fit.paths


def test_particles_that_collapse():
    data = SCHOOL["data"].copy()
    data.iloc[9] = 400
    with pytest.warns(km.KermackWarning, match="collapse at the row at 1978-01-31"):
        at_values(SCHOOL, data=data, particles=500)


def test_particles_that_fail_are_told_of():
    model = decay("k * S", parameters={"k": "normal(0.2, 0.1)"})
    data = pd.DataFrame({"y": [800]}, [1])
    with pytest.warns(km.KermackWarning, match="particles failed.*negative"):
        km.fit(model, data, {"y": "S"}, [], likelihood="normal(50)", particles=500)
    with pytest.raises(km.KermackError, match="negative"):
        km.fit(model, data, {"y": "S"}, [], likelihood="normal(50)", values={"k": "uniform(-2, -1)"})


@pytest.mark.parametrize("options", [{"method": "gillespie"}, {"method": "binomial", "dt": 0.125}])
@pytest.mark.parametrize("tables", [{}, {"interventions": {"more": {"start": 1.5, "set": {"rate": 100}}}}])
def test_a_copy_that_replaces_a_failed_particle_keeps_time(options, tables):
    flows = {"tick": "-> X: rate", "slip": "-> Y: 0.5", "broken": "-> Y: -Y"}
    model = km.Model(compartments={"X": 0, "Y": 0}, parameters={"rate": 50}, flows=flows, **tables)
    data = pd.DataFrame({"y": 0}, [1, 2, 3])
    with pytest.warns(km.KermackWarning, match="particles failed"):
        fit = km.fit(model, data, {"y": "Y"}, [], likelihood="exact", particles=400, **options)
    assert_likelihood(fit, -1.5)
    ticks = np.diff(fit.paths["X"], axis=1).mean(axis=0)
    assert ticks == pytest.approx([50, 75, 100] if tables else [50, 50, 50], abs=2)


def test_particles_that_cannot_start_count_against_the_likelihood():
    model = decay("0 * S", size="100 * k", parameters={"k": "uniform(-1, 1)"})
    with pytest.warns(km.KermackWarning, match="particles failed"):
        fit = km.fit(
            model, pd.DataFrame({"y": [0]}, [1]), {"y": "V"}, [], likelihood="poisson", particles=500
        )
    assert_likelihood(fit, np.log(0.5))


def test_noise_is_drawn_after_a_row_that_rounding_puts_off_the_grid():
    model = decay("w", parameters={"w": {"value": 1, "noise": 0.3}})
    data = pd.DataFrame({"y": 1.0}, np.arange(1, 13) / 10)
    fit = km.fit(model, data, {"y": "V"}, [], likelihood="normal(10)", method="euler", dt=0.1, particles=100)
    assert np.diff(fit.paths["w"], axis=1).all()

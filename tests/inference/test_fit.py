"""Fits whose answers are known, because the data were made from them."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kermack as km

pytestmark = pytest.mark.filterwarnings("error", "ignore:The fit leaves out chance")

DECAY = km.Model(
    compartments={"I": 1000, "R": 0}, parameters={"gamma": 0.25}, flows={"recovery": "I -> R: gamma * I"}
)
CITY = {"S": 999_990, "I": 10, "beta": 1, "gamma": 0.5}


def made(model, names, **options):
    """Noiseless data from the model, totalled over groups, without the row at the start."""
    result = km.simulate(model, record=list(names.values()), **options)
    columns = {column: result[name].sum(list(model.strata)) for column, name in names.items()}
    return pd.DataFrame({name: x.values for name, x in columns.items()}, result["time"].values).iloc[1:]


def noisy(data, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).poisson(data), data.index, data.columns)


@pytest.mark.parametrize("likelihood", ["normal", "poisson"])
def test_clean_data_give_the_parameters_back(likelihood):
    city = km.load("sir").with_values(CITY)
    data = made(city, {"cases": "infection"}, until=60)
    data = data if likelihood == "normal" else data.round()
    wrong = city.with_values({"beta": 3, "gamma": 0.17})
    with (
        pytest.warns(km.KermackWarning, match="all but exactly") if likelihood == "normal" else nullcontext()
    ):
        fit = km.fit(wrong, data, {"cases": "infection"}, ["beta", "gamma"], likelihood=likelihood)
    assert [fit.estimates[name] for name in ("beta", "gamma", "R0")] == pytest.approx([1, 0.5, 2], rel=1e-4)


def test_intervals_cover_95_percent_of_the_time():
    city = km.load("sir").with_values(CITY)
    clean, truth, fits = made(city, {"cases": "infection"}, until=60), {"beta": 1, "gamma": 0.5, "R0": 2}, 200
    covered = dict.fromkeys(truth, 0)
    for seed in range(fits):
        data = noisy(clean, seed)
        fit = km.fit(city, data, {"cases": "infection"}, ["beta", "gamma"], likelihood="poisson", starts=1)
        for name, (low, high) in fit.intervals.items():
            covered[name] += low <= truth[name] <= high
    for count in covered.values():
        assert count / fits == pytest.approx(0.95, abs=3 * (0.95 * 0.05 / fits) ** 0.5)


@pytest.mark.parametrize("gap", ["row", "value"])
@pytest.mark.parametrize("dated", [True, False])
def test_a_missing_week_does_not_lengthen_the_next(gap, dated):
    weeks = np.arange(1, 6)
    mean = 1000 * (np.exp(-0.7 * (weeks - 1)) - np.exp(-0.7 * weeks))
    assert mean[2] == pytest.approx(124.141, abs=1e-3)
    index = pd.date_range("2024-01-06", periods=5, freq="7D") if dated else 7 * weeks
    data = pd.DataFrame({"recovered": np.where(weeks == 2, np.nan, mean)}, index)
    data = data.dropna() if gap == "row" else data
    fit = km.fit(DECAY, data, {"recovered": "recovery"}, "gamma", likelihood="normal(1)")
    assert fit.estimates == pytest.approx({"gamma": 0.1}, rel=1e-6)
    assert fit.log_likelihood == pytest.approx(4 * stats.norm.logpdf(0), abs=1e-6)


def test_months_have_their_own_lengths():
    ends = pd.date_range("2023-12-31", periods=7, freq="ME")
    data = pd.DataFrame({"n": -np.diff(1000 * np.exp(-0.01 * (ends - ends[0]).days))}, ends[1:])
    fit = km.fit(DECAY, data, {"n": "recovery"}, {"gamma": (0, 1)}, likelihood="normal(1)")
    assert fit.log_likelihood == pytest.approx(6 * stats.norm.logpdf(0), abs=1e-6)
    assert fit.origin == ends[0]
    assert list(km.forecast(fit, 2).to_hub()["target_end_date"].unique()) == ["2024-07-31", "2024-08-31"]


def test_dates_are_turned_into_the_models_unit_of_time():
    data = pd.DataFrame(
        {"ill": 1000 * np.exp(-0.1 * np.arange(3, 13))}, pd.date_range("2024-01-04", periods=10)
    )
    in_weeks = km.Model(**DECAY.to_dict() | {"time_unit": "week"})
    fit = km.fit(in_weeks, data, {"ill": "I"}, "gamma", likelihood="normal(1)", origin="2024-01-01")
    assert fit.estimates["gamma"] == pytest.approx(0.7, rel=1e-6)


def test_an_interval_can_be_given_for_irregular_rows():
    days = np.array([7, 10, 19, 30])
    data = pd.DataFrame({"n": 1000 * (np.exp(-0.1 * (days - 7)) - np.exp(-0.1 * days))}, days)
    fit = km.fit(DECAY, data, {"n": "recovery"}, "gamma", likelihood="normal(1)", interval=7)
    assert fit.estimates["gamma"] == pytest.approx(0.1, rel=1e-6)


def test_a_linear_model_has_the_textbook_interval():
    times = np.arange(1.0, 9)
    shape = np.exp(-0.25 * times)
    seen = 800 * shape + np.random.default_rng(0).normal(0, 10, 8)
    fit = km.fit(DECAY, pd.DataFrame({"ill": seen}, times), {"ill": "I"}, "I", likelihood="normal(10)")
    best, error = shape @ seen / (shape @ shape), 10 / np.sqrt(shape @ shape)
    assert fit.intervals["I"] == pytest.approx(stats.norm.interval(0.95, best, error), abs=1e-3)


def test_mcmc_and_the_mode_match_a_conjugate_posterior():
    times = np.arange(1.0, 9)
    shape, seen = np.exp(-0.25 * times), np.array([3, 2, 2, 0, 1, 0, 0, 1])
    asked = (DECAY, pd.DataFrame({"ill": seen}, times), {"ill": "I"}, {"I": "gamma(2, 0.5)"})
    posterior = stats.gamma(2 + seen.sum(), scale=1 / (0.5 + shape.sum()))
    fit = km.fit(*asked, likelihood="poisson", inference="mcmc")
    error = (0.025 * 0.975 / fit.summary()["effective_size"]["I"]) ** 0.5
    assert posterior.cdf(fit.intervals["I"]) == pytest.approx([0.025, 0.975], abs=4 * error)
    mode = km.fit(*asked, likelihood="poisson").estimates["I"]
    assert mode == pytest.approx((1 + seen.sum()) / (0.5 + shape.sum()), rel=1e-4)


@pytest.mark.parametrize("seen", ["infection", "I"])
@pytest.mark.parametrize("factor", [1 / 3, 3])
def test_a_switch_time_and_its_strength(town, seen, factor):
    data = town.to_dict()
    data["parameters"] |= {"beta": 0.4, "cut": 0.4}
    model = km.Model(**data, interventions={"lockdown": {"start": 24.6, "scale": {"beta": "cut"}}})
    counts, names = noisy(made(model, {"n": seen}, until=60)), ["beta", "cut", "lockdown.start"]
    guess = {"beta": 0.4 * factor, "cut": 0.4 / factor, "lockdown.start": 24.6 * factor}
    fit = km.fit(model, counts, {"n": seen}, names, likelihood="poisson", values=guess)
    from_truth = km.fit(model, counts, {"n": seen}, names, likelihood="poisson", starts=1)
    assert fit.log_likelihood > from_truth.log_likelihood - 1e-4
    assert [fit.estimates[name] for name in names] == pytest.approx([0.4, 0.4, 24.6], rel=0.02)
    assert fit.model.interventions["lockdown"]["start"] == fit.estimates["lockdown.start"]


def test_two_series_with_a_reporting_fraction_and_an_initial_size(town):
    data = made(town, {"cases": "infection", "ill": "I"}, until=140, every=7) * [0.3, 1]
    data.iloc[3, 0] = data.iloc[8, 1] = np.nan
    fit = km.fit(
        town.with_values({"beta": 0.9, "I": 60}),
        data,
        {"cases": "rho * infection", "ill": "I"},
        {"beta": None, "I_initial": None, "rho": (0, 1)},
        likelihood={"cases": "normal(1)", "ill": "normal(0.1 * I)"},
    )
    found = [fit.estimates[name] for name in ("beta", "I_initial", "rho")]
    assert found == pytest.approx([0.3, 20, 0.3], rel=1e-3)


def test_each_normal_column_has_its_own_sd(town):
    data = made(town, {"ill": "I", "immune": "R"}, until=140)
    errors = np.random.default_rng(0).normal(0, [5, 500], data.shape)
    fit = km.fit(town, data + errors, {"ill": "I", "immune": "R"}, "beta", likelihood="normal")
    assert [fit.estimates["sd[ill]"], fit.estimates["sd[immune]"]] == pytest.approx(errors.std(0), rel=0.02)


def test_groups_totals_and_parameters_that_switch():
    model = km.Model(
        strata={"age": ["child", "adult"]},
        compartments={"I": {"age": [300, 700]}, "R": 0},
        parameters={"gamma": 0.1, "rho": {"age": [0.2, 0.5]}, "tested": 0.5},
        flows={"recovery": "I -> R: gamma * I"},
        interventions={"screening": {"start": 4.5, "set": {"tested": 1}}},
    )
    t = np.arange(1.0, 11)
    child, adult = 300 * np.exp(-0.3 * t), 700 * np.exp(-0.1 * t)
    expected = {
        "I[child]": child,
        "tested * I": np.where(t > 4.5, 1, 0.5) * (child + adult),
        "1 + total(recovery)": 1001 - child - adult,
        "sum(rho * recovery)": 0.2 * child * np.expm1(0.3) + 0.5 * adult * np.expm1(0.1),
        "t + total(recovery[adult])": t + 700 - adult,
    }
    observe = {text: text for text in expected}
    fit = km.fit(model, pd.DataFrame(expected, t), observe, "gamma[child]", likelihood="normal(1)")
    assert fit.estimates["gamma[child]"] == pytest.approx(0.3, rel=1e-6)
    assert fit.log_likelihood == pytest.approx(50 * stats.norm.logpdf(0), abs=1e-5)


def test_a_derived_parameter_and_a_negative_one():
    model = km.Model(
        compartments={"x": 10},
        parameters={"half": -0.4, "r": "2 * half", "push": 0},
        derivatives={"x": "r * x + push"},
    )
    t = np.arange(1.0, 15)
    data = pd.DataFrame({"x": 14 * np.exp(-0.25 * t) - 4}, t)
    fit = km.fit(model, data, {"x": "x"}, {"r": None, "push": (-5, 5)}, likelihood="normal(0.01)")
    assert fit.estimates == pytest.approx({"r": -0.25, "push": -1}, rel=1e-5)


@pytest.mark.filterwarnings("ignore:With dt")
@pytest.mark.parametrize("method", ["ode", "euler"])
def test_the_origin_is_found_and_the_model_keeps_its_method(town, method):
    data = made(town, {"cases": "infection"}, until=120, method=method).iloc[29:]
    data.index = pd.date_range("2024-03-01", periods=len(data))
    names, guess = ["beta", "origin"], {"beta": 0.5}
    fit = km.fit(
        town, data, {"cases": "infection"}, names, likelihood="normal(1)", method=method, values=guess
    )
    assert abs(fit.estimates["origin"] - pd.Timestamp("2024-01-31")) < pd.Timedelta(minutes=1)
    assert fit.origin == fit.estimates["origin"]
    again = km.simulate(fit.model, until=120)["infection"].values[30:]
    assert again == pytest.approx(data["cases"].to_numpy(), rel=1e-4)


def test_a_stiff_model_can_be_fitted():
    model = km.load("sir").with_values(CITY).to_dict()
    model["compartments"]["E"] = 0
    model["flows"] |= {"infection": "S -> E: beta * S * I / N", "onset": "E -> I: 1e4 * E"}
    data = made(km.Model(**model), {"cases": "onset"}, until=20).round()
    fit = km.fit(
        km.Model(**model),
        data,
        {"cases": "onset"},
        "beta",
        likelihood="poisson",
        values={"beta": 0.8},
        starts=2,
    )
    assert fit.estimates["beta"] == pytest.approx(1, rel=1e-4)


def test_a_spare_parameter_named_dispersion_is_the_size(sir, school, school_fit):
    data = sir.to_dict()
    data["parameters"]["dispersion"] = 5
    fit = km.fit(km.Model(**data), school, {"in_bed": "I"}, ["beta", "gamma", "dispersion"])
    assert fit.estimates == pytest.approx(school_fit.estimates, rel=1e-4)
    assert fit.model.parameters["dispersion"] == fit.estimates["dispersion"]


def test_a_fit_is_repeatable_and_leaves_global_random_state_alone(sir, school, school_fit):
    state = np.random.get_state()[1].copy()
    assert km.fit(sir, school[::-1], {"in_bed": "I"}, ["beta", "gamma"]).estimates == school_fit.estimates
    with pytest.warns(km.KermackWarning, match="MCMC has not converged.*R-hat"):
        a, b, c = (
            km.fit(sir, school, {"in_bed": "I"}, "beta", inference="mcmc", steps=20, seed=seed).samples
            for seed in (1, 1, 2)
        )
    assert a.equals(b)
    assert not a.equals(c)
    assert (np.random.get_state()[1] == state).all()

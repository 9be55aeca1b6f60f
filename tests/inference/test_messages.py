"""What a fit says unasked, and how it refuses."""

import functools
import re

import numpy as np
import pandas as pd
import pytest

import kermack as km
from kermack.inference.estimation import optimise
from kermack.inference.estimation.search import Optimum

pytestmark = pytest.mark.filterwarnings("error")
# These outbreaks start from a few cases, and with no method each would be warned of chance as well.
fit_ode = functools.partial(km.fit, method="ode")


def warned(*arguments, **options):
    with pytest.warns(km.KermackWarning) as caught:
        fit = fit_ode(*arguments, **options)
    assert tuple(str(warning.message) for warning in caught) == fit.warnings
    return fit, "\n".join(fit.warnings)


def early_growth(cases):
    model = km.load("sir").with_values({"S": 1.4e9 - cases, "I": cases, "beta": 0.5, "gamma": 0.1})
    return model, km.simulate(model, until=12)["I"].to_pandas().iloc[1:].round().to_frame("ill")


@pytest.mark.parametrize("likelihood", ["negative_binomial", "poisson", "normal"])
@pytest.mark.parametrize("noise", [False, True])
def test_too_early_only_the_growth_rate_is_known(likelihood, noise):
    model = km.load("sir").with_values({"S": 1.4e9 - 45, "I": 45, "beta": 0.5, "gamma": 0.1})
    ill = km.simulate(model, until=12)["I"].to_pandas().iloc[1:]
    ill[:] = np.random.default_rng(0).poisson(ill) if noise else ill.round()
    fit, said = warned(model, ill.to_frame("ill"), {"ill": "I"}, ["beta", "gamma"], likelihood=likelihood)
    assert 'cannot tell "beta" and "gamma" apart' in said
    assert "only beta - gamma (about 0.4" in said
    low, high = fit.intervals["R0"]
    assert low < 1.5
    assert high > 100


@pytest.mark.parametrize(
    "estimate",
    [
        {"beta": (0.3, 0.7), "gamma": (0.05, 0.2)},
        {"beta": "lognormal(-0.7, 1)", "gamma": "lognormal(-2.3, 1)"},
    ],
)
def test_bounds_and_vague_priors_do_not_hide_a_ridge(estimate):
    model = km.load("sir").with_values({"S": 1.4e9 - 45, "I": 45, "beta": 0.5, "gamma": 0.1})
    ill = km.simulate(model, until=12)["I"].to_pandas().round().to_frame("ill")
    assert "only beta - gamma" in warned(model, ill, {"ill": "I"}, estimate, likelihood="poisson")[1]


@pytest.mark.parametrize("cases", range(40, 60))
def test_a_ridge_gets_one_verdict_wherever_on_it_the_search_ends(cases):
    """Rounding decides whether these searches end on gamma = 0, just beside it, or far from it."""
    fit, said = warned(*early_growth(cases), {"ill": "I"}, ["beta", "gamma"], likelihood="normal", seed=0)
    assert "only beta - gamma (about 0.4" in said
    assert len(fit.warnings) == 1


@pytest.mark.parametrize("gamma", [0, 1e-10, 1e-7, 1e-5, 0.1, 0.6])
def test_a_ridge_is_seen_from_any_point_on_it(gamma, monkeypatch):
    """The search is replaced, so that the ends of the ridge are tried on every processor."""

    def search(problem, random, starts):
        point = problem.space.points(np.array([0.4 + gamma, gamma, 0.215]))
        return Optimum(point, float(problem.cost(point[None])[0]), True, 4, 4, point[None])

    monkeypatch.setattr("kermack.inference.fit.search", search)
    estimate = {"beta": (0, 1), "gamma": None}
    fit, said = warned(*early_growth(45), {"ill": "I"}, estimate, likelihood="normal")
    assert "only beta - gamma (about 0.4" in said
    assert len(fit.warnings) == 1


def test_a_posterior_does_not_pile_up_where_its_ridge_meets_0():
    options = {"likelihood": "normal", "inference": "mcmc", "steps": 300}
    fit, _ = warned(*early_growth(45), {"ill": "I"}, ["beta", "gamma"], **options)
    assert fit.intervals["gamma"][1] > 1


def test_an_interval_that_the_bound_of_another_unknown_ends_is_not_called_tight():
    estimate = {"beta": (0.3, 0.7), "gamma": (0.05, 0.2)}
    fit, _ = warned(*early_growth(45), {"ill": "I"}, estimate, likelihood="normal")
    assert fit.intervals["beta"] == pytest.approx((0.45, 0.6), abs=1e-4)
    assert len(fit.warnings) == 1


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("bounds", [None, (0.1, 2)])
def test_a_level_ridge_gets_one_verdict_however_short(town, weekly, bounds, seed):
    estimate = {"beta": None, "a": bounds, "b": bounds}
    fit, said = warned(town, weekly, {"cases": "a * b * infection"}, estimate, seed=seed)
    assert "only a * b" in said
    assert fit.intervals["a"][1] >= 2
    assert len(fit.warnings) == 1


def test_a_product_of_unknowns_is_named(town, weekly):
    _, said = warned(town, weekly, {"cases": "a * b * infection"}, {"beta": None, "a": None, "b": None})
    assert 'cannot tell "a" and "b" apart' in said
    assert "only a * b" in said


def test_an_unknown_with_no_effect(sir, school):
    model = km.Model(**sir.to_dict() | {"parameters": {**sir.parameters, "idle": 2}})
    fit, said = warned(model, school, {"in_bed": "I"}, ["beta", "gamma", "idle"])
    assert '"idle" is not identifiable' in said
    assert fit.intervals["idle"] == (0, np.inf)
    assert fit.estimates["beta"] == pytest.approx(1.72664, abs=1e-4)


def test_an_estimate_on_a_bound(sir, school):
    fit, said = warned(sir, school, {"in_bed": "I"}, {"beta": (0, 1.5), "gamma": None})
    assert '"beta" sits on its upper bound, 1.5' in said
    assert fit.estimates["beta"] == pytest.approx(1.5)
    assert fit.intervals["beta"][1] == 1.5


def test_a_range_in_the_model_is_the_default_bound(sir, school):
    _, said = warned(
        sir, school, {"in_bed": "I"}, ["beta", "gamma"], values={"gamma": {"value": 0.7, "range": [0.6, 1]}}
    )
    assert '"gamma" sits on its lower bound, 0.6' in said


def test_a_rate_that_runs_off_leaves_the_others_their_intervals(town):
    ill = km.simulate(town, until=140, every=7)["I"].to_pandas().round().to_frame("ill")
    model = town.to_dict()
    model["compartments"]["E"] = 0
    model["parameters"]["sigma"] = 5
    model["definitions"]["N"] += " + E"
    model["flows"] |= {"infection": "S -> E: beta * S * I / N", "onset": "E -> I: sigma * E"}
    fit, said = warned(
        km.Model(**model), ill, {"ill": "I"}, ["beta", "sigma"], likelihood="poisson", starts=2
    )
    assert '"sigma" ran off' in said
    assert fit.intervals["sigma"][1] == np.inf
    assert fit.intervals["beta"] == pytest.approx((0.3, 0.3), rel=0.02)


def test_a_search_that_is_cut_short(sir, school, monkeypatch):
    monkeypatch.setattr(optimise, "MOST_ITERATIONS", 2)
    assert "has not converged" in warned(sir, school, {"in_bed": "I"}, ["beta", "gamma"])[1]


def test_running_totals_fitted_as_new_counts_and_the_reverse(town, weekly):
    assert "looks cumulative" in warned(town, weekly.cumsum(), {"cases": "infection"}, "beta")[1]
    assert "often falls" in warned(town, weekly, {"cases": "total(infection)"}, "beta")[1]


def test_a_short_rise_is_judged_by_which_reading_fits_better(town):
    mean = km.simulate(town, until=77, every=7)["infection"].to_pandas().iloc[1:]
    cases = pd.DataFrame({"n": np.random.default_rng(0).poisson(mean)}, mean.index)
    assert cases["n"].is_monotonic_increasing
    asked = {"observe": {"n": "rho * infection"}, "estimate": ["beta", "I", "rho"], "likelihood": "poisson"}
    assert fit_ode(town, cases, **asked).warnings == ()
    assert "looks cumulative" in warned(town, cases.cumsum(), **asked)[1]


def test_a_running_total_in_exponential_growth_is_told_by_its_noise(town):
    mean = km.simulate(town.with_values({"S": 1e8}), until=30)["infection"].to_pandas().iloc[1:]
    asked = {"observe": {"n": "rho * infection"}, "estimate": ["beta", "rho"], "likelihood": "poisson"}
    for counts in (np.random.default_rng(0).poisson(1000 * mean), (1000 * mean).round()):
        cases = pd.DataFrame({"n": counts}, mean.index)
        assert cases["n"].is_monotonic_increasing
        assert fit_ode(town, cases, **asked, values={"S": 1e8}).warnings == ()
        assert "looks cumulative" in warned(town, cases.cumsum(), **asked, values={"S": 1e8})[1]


def test_counts_that_rise_from_a_baseline_are_no_running_total(town):
    cases = pd.DataFrame({"n": [1000, 1100, 1350, 1500, 1850, 2600, 3200, 4200, 5700]}, 7 * np.arange(1, 10))
    assert fit_ode(town, cases, {"n": "infection"}, ["beta", "I"], values={"S": 1e8}).warnings == ()


@pytest.mark.parametrize("likelihood", ["negative_binomial", "poisson"])
def test_counts_that_are_not_whole_are_fitted_with_a_warning(town, likelihood):
    clean = km.simulate(town, until=140, every=7)["infection"].to_pandas().iloc[1:].to_frame("n")
    guess = town.with_values({"beta": 0.9, "gamma": 0.07})
    fit, said = warned(guess, clean, {"n": "infection"}, ["beta", "gamma"], likelihood=likelihood)
    assert "is for whole counts" in said
    assert [fit.estimates["beta"], fit.estimates["gamma"]] == pytest.approx([0.3, 0.2], rel=1e-4)


def test_a_second_peak_is_named():
    """The arrivals at the end of two stays are the same whichever stay is the longer."""
    flows = {"first": "A -> B: a * A", "second": "B -> : b * B"}
    model = km.Model(compartments={"A": 1e5, "B": 0}, parameters={"a": 0.5, "b": 0.2}, flows=flows)
    data = km.simulate(model, until=30)["second"].to_pandas().round().to_frame("n")
    fit, said = warned(model, data, {"n": "second"}, ["a", "b"], likelihood="poisson")
    other = re.search(r"a separate one, with a = ([\d.]+)", said)
    assert sorted([float(other[1]), fit.estimates["a"]]) == pytest.approx([0.2, 0.5], rel=0.01)
    assert (
        fit_ode(model, data, {"n": "second"}, {"a": (0.3, 1), "b": None}, likelihood="poisson").warnings == ()
    )


def test_an_interval_that_ends_at_a_jump_is_not_quietly_tight(sir, school):
    fit = fit_ode(sir, school, {"in_bed": "where(beta > 1.75, 0.1 * I, I)"}, "beta", values={"gamma": 0.54})
    with pytest.warns(km.KermackWarning, match='may be too tight for "beta"'):
        assert fit.intervals["beta"][1] == pytest.approx(1.75, abs=1e-3)


def test_a_switch_that_is_planned_for_after_the_data_is_no_fault(sir, school):
    model = km.Model(**sir.to_dict(), interventions={"closure": {"start": 16, "scale": {"beta": 0.5}}})
    assert fit_ode(model, school, {"in_bed": "I"}, ["beta", "gamma"]).warnings == ()


def test_too_few_values(sir, school):
    _, said = warned(sir, school[4:6], {"in_bed": "I"}, ["beta", "gamma"], origin="1978-01-21")
    assert "no more values in the data (2) than unknowns (3)" in said


def test_sound_fits_say_nothing(town, weekly):
    assert fit_ode(town, weekly, {"cases": "infection"}, ["beta", "gamma", "I"]).warnings == ()
    growing = km.simulate(town, until=20)["infection"].to_pandas().round().to_frame("cases")
    assert fit_ode(town, growing, {"cases": "infection"}, "beta", likelihood="poisson").warnings == ()


def test_cases_where_the_model_has_none(sir, school):
    _, said = warned(sir, school, {"in_bed": "where(t > 2, I, 0)"}, ["beta", "gamma"], likelihood="poisson")
    assert 'gives nobody for "in_bed" in 2 rows' in said


def test_rows_between_euler_steps(sir, school):
    _, said = warned(sir, school, {"in_bed": "I"}, ["beta", "gamma"], method="euler", dt=0.3)
    assert "between euler's steps" in said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observe": ["in_bed"]}, "observe must be a dict"),
        ({"observe": {"in_bed": 3}}, "both in quotes"),
        ({"observe": {"inbed": "I"}}, 'no columns named "inbed".*Did you mean "in_bed"'),
        (
            {"observe": {"in_bed": "infecton"}},
            'observe for "in_bed" uses "infecton".*Did you mean "infection"',
        ),
        ({"observe": {"in_bed": "I +"}}, 'observe for "in_bed"'),
        ({"observe": {"in_bed": "__import__('os')"}}, 'observe for "in_bed"'),
        ({"observe": {"in_bed": "total(I)"}}, "needs the name of a flow"),
        ({"observe": {"in_bed": "peak(I)"}}, "known only after a run"),
        ({"observe": {"in_bed": "-I"}}, "not negative"),
        ({"estimate": [3]}, "estimate must list names"),
        ({"estimate": ["beta", "beta"]}, "twice"),
        ({"estimate": ["gama"]}, 'Did you mean "gamma"'),
        ({"estimate": ["infection"]}, "no parameter"),
        ({"estimate": ["N"]}, "changes during a run"),
        ({"estimate": ["I", "I_initial"]}, "the same value"),
        ({"estimate": {"beta": 2}}, "first guess goes in the model"),
        ({"estimate": {"beta": (3, 1)}}, "the lower first"),
        ({"estimate": {"beta": (0, np.nan)}}, "two numbers"),
        ({"estimate": {"beta": "norml(2, 1)"}}, 'Did you mean "normal"'),
        ({"estimate": {"beta": "normal(2)"}}, r"normal\(mean, sd\)"),
        ({"estimate": {"beta": "normal(2, -1)"}}, "sd must be above 0"),
        ({"estimate": {"origin": "normal(2, 1)"}}, "takes no prior"),
        ({"estimate": {"origin": ("1978-03-01", "1978-04-01")}}, "before the first row"),
        ({"likelihood": "poison"}, 'Did you mean "poisson"'),
        ({"likelihood": "poisson(3)"}, "no other parameter"),
        ({"likelihood": "negative_binomial(k)"}, 'likelihood of "in_bed" uses "k"'),
        ({"likelihood": "normal(0)"}, "must be above 0"),
        ({"likelihood": {"cases": "poisson"}}, "not in observe"),
        ({"inference": "bayes"}, '"mle" or "mcmc"'),
        ({"method": "gillespie", "particles": 1}, "particles"),
        ({"method": "rk4"}, "no method"),
        ({"origin": "01/02/1978"}, "year first"),
        ({"origin": "1978-01-25"}, "before it starts"),
        ({"origin": "1978-01-22", "observe": {"in_bed": "infection"}}, "earlier origin, such as 1978-01-21"),
        ({"starts": 0}, "starts must be a whole number"),
        ({"steps": 100}, "option of MCMC"),
        ({"values": {"beta": {"times": [0, 5], "values": [1, 2]}}}, "changes during a run"),
    ],
)
def test_bad_options_are_refused(sir, school, options, message):
    with pytest.raises(km.KermackError, match=message):
        fit_ode(sir, school, **{"observe": {"in_bed": "I"}, "estimate": ["beta"]} | options)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data - 4, "-1 at 1978-01-22.*cannot be negative"),
        (lambda data: data * np.nan, "has no values"),
        (lambda data: data * np.inf, "not a finite number"),
        (lambda data: data.astype(object).replace(26, "n/a"), "'n/a' at 1978-01-24"),
        (lambda data: data.iloc[:0], "no rows"),
        (lambda data: pd.concat([data, data]), "several rows for 1978-01-22"),
        (lambda data: data.reset_index().assign(day=1), "any of the columns index, day"),
        (lambda data: data.set_axis(data.index.strftime("%d/%m/%Y")), "must hold dates"),
        (lambda data: data.iloc[[0, 2, 5, 9]], "irregular.*origin"),
        (lambda data: data.to_numpy(), "must be a pandas DataFrame"),
    ],
)
def test_bad_data_are_refused(sir, school, spoil, message):
    with pytest.raises(km.KermackError, match=message):
        fit_ode(sir, spoil(school), {"in_bed": "I"}, ["beta"])


def test_irregular_rows_have_no_counts_and_no_forecast(sir, school):
    data = school.iloc[[0, 2, 5, 9, 12]]
    with pytest.raises(km.KermackError, match=r"total\(flow\)"):
        fit_ode(sir, data, {"in_bed": "infection"}, "beta", origin="1978-01-21")
    fit = fit_ode(sir, data, {"in_bed": "I"}, ["beta", "gamma"], origin="1978-01-21")
    with pytest.raises(km.KermackError, match="interval=7"):
        km.forecast(fit)

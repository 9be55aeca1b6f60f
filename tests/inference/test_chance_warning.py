"""A deterministic fit warns where chance in transmission would widen its intervals."""

import re

import numpy as np
import pandas as pd
import pytest

import kermack as km

pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
SMALL = km.load("sir").with_values({"S": 1995, "I": 5, "beta": 0.4, "gamma": 0.2})


def said(fit):
    return "".join(message for message in fit.warnings if "method=" in message)


def factor(fit):
    return float(re.search(r"be ([\d.]+) times as wide", said(fit))[1])


def fitted(model, reports, **options):
    data = pd.DataFrame({"cases": reports}, range(1, len(reports) + 1))
    return km.fit(model, data, {"cases": "0.5 * infection"}, ["beta", "gamma"], **options)


def means(model):
    return 0.5 * km.simulate(model, until=70, method="ode")["infection"].values[1:]


@pytest.mark.parametrize("likelihood", ["poisson", "negative_binomial"])
def test_small_outbreaks_are_warned_of(likelihood):
    runs = km.simulate(SMALL, method="gillespie", until=70, runs=12, seed=1)["infection"]
    moved = runs.transpose("run", "time").values[:, 1:].astype(int)
    for reports in np.random.default_rng(0).binomial(moved[moved.sum(axis=1) > 400], 0.5):
        assert "chance in transmission" in said(fitted(SMALL, reports, likelihood=likelihood))


def test_large_outbreaks_are_not():
    model = SMALL.with_values({"S": 1e7 - 2e4, "I": 2e4})
    for reports in np.random.default_rng(0).negative_binomial(10, 10 / (10 + means(model)), (10, 70)):
        assert not said(fitted(model, reports))


def test_a_method_silences_it_and_changes_no_number():
    reports = np.random.default_rng(0).poisson(means(SMALL))
    unasked, asked = fitted(SMALL, reports), fitted(SMALL, reports, method="ode")
    assert said(unasked)
    assert asked.warnings == ()
    assert (asked.estimates, asked.intervals) == (unasked.estimates, unasked.intervals)


def test_a_stochastic_model_is_always_warned_of():
    model = km.Model(
        **SMALL.with_values({"S": 1e7, "I": 2e4}).to_dict() | {"simulation": {"method": "binomial"}}
    )
    reports = np.random.default_rng(0).negative_binomial(10, 10 / (10 + means(model)))
    assert 'method is "binomial"' in said(fitted(model, reports))
    assert not said(fitted(model, reports, method="ode"))


DOUBLINGS = {
    "none": {},
    "intervention": {"interventions": {"faster": {"start": 10, "scale": {"speed": 2}}}},
    "event": {"events": {"faster": {"at": 10, "set": {"speed": 2}}}},
}


@pytest.mark.parametrize("doubling", DOUBLINGS)
@pytest.mark.parametrize("observe", ["A", "900 - total(move)", "900 * A / (A + B)"])
def test_the_widening_is_that_of_a_death_process(observe, doubling):
    """The survivors at two times have the covariance n p(later) (1 - p(earlier))."""
    model = km.Model(
        compartments={"A": 900, "B": 0},
        parameters={"rate": 0.05, "speed": 1},
        flows={"move": "A -> B: speed * rate * A"},
        **DOUBLINGS[doubling],
    )
    days = np.arange(2.0, 42, 2)
    exposure = days + (doubling != "none") * np.maximum(days - 10, 0)
    p = np.exp(-0.05 * exposure)
    covariance, slopes = 900 * np.minimum.outer(p, p) * (1 - np.maximum.outer(p, p)), exposure * p
    expected = np.sqrt(1 + slopes @ covariance @ slopes / (slopes @ slopes) / 5**2)
    fit = km.fit(model, pd.DataFrame({"a": 900 * p}, days), {"a": observe}, "rate", likelihood="normal(5)")
    assert factor(fit) == pytest.approx(expected, abs=0.06)


def test_the_scatter_of_a_count_itself_is_left_to_the_likelihood():
    model = km.Model(compartments={"A": 0}, parameters={"rate": 20}, flows={"arrival": "-> A: rate"})
    data = pd.DataFrame({"n": [18, 25, 21, 17]}, [1, 2, 3, 4])
    assert not said(km.fit(model, data, {"n": "arrival"}, "rate", likelihood="poisson"))


@pytest.mark.parametrize(("size", "arrow"), [(1, "->"), (900, "<->")])
def test_models_that_count_no_people_are_left_alone(size, arrow):
    flows = {"move": f"A {arrow} B: rate * A"}
    model = km.Model(compartments={"A": size, "B": 0}, parameters={"rate": 0.05}, flows=flows)
    data = pd.DataFrame({"a": size * np.exp(-0.05 * np.arange(1, 9))}, range(1, 9))
    assert not said(km.fit(model, data, {"a": "A"}, "rate", likelihood="normal(0.01)"))

"""Fits that others have published, each from first guesses that are out by a factor of 3."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import kermack as km

pytestmark = pytest.mark.filterwarnings("error", "ignore:The fit leaves out chance")


def wrong_guesses(values):
    for factors in itertools.product((1 / 3, 3), repeat=len(values)):
        yield {name: value * factor for (name, value), factor in zip(values.items(), factors, strict=True)}


@pytest.mark.parametrize(
    ("likelihood", "beta", "gamma", "log_likelihood"),
    [
        ("negative_binomial", 1.72664, 0.54105, -60.8350),
        ("poisson", 1.68943, 0.47612, -76.2891),
        ("normal", 1.66923, 0.44345, None),
    ],
)
def test_boarding_school(sir, school, likelihood, beta, gamma, log_likelihood):
    for guess in wrong_guesses({"beta": beta, "gamma": gamma}):
        fit = km.fit(sir, school, {"in_bed": "I"}, ["beta", "gamma"], likelihood=likelihood, values=guess)
        assert fit.estimates["beta"] == pytest.approx(beta, abs=1e-5)
        assert fit.estimates["gamma"] == pytest.approx(gamma, abs=1e-5)
        if log_likelihood:
            assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-4)
        if likelihood == "negative_binomial":
            assert fit.estimates["dispersion"] == pytest.approx(11.974, abs=1e-3)


def test_boarding_school_posterior(school_posterior):
    """Grinsztajn, Semenova, Margossian and Riou's case study, to its rounding and Monte Carlo error."""
    published = {"beta": (1.74, 1.64, 1.85), "gamma": (0.54, 0.46, 0.64), "R0": (3.21, 2.74, 3.79)}
    for name, values in published.items():
        found = (school_posterior.estimates[name], *school_posterior.intervals[name])
        assert found == pytest.approx(values, rel=0.025)
    table = school_posterior.summary().drop("R0")
    assert (table["r_hat"] < 1.01).all()
    assert (table["effective_size"] > 2000).all()
    assert list(school_posterior.samples) == ["beta", "gamma", "phi_inv", "R0"]
    assert school_posterior.warnings == ()


@pytest.mark.parametrize(
    ("name", "side"), [("beta", 0), ("gamma", 1), ("R0", 0), ("R0", 1), ("dispersion", 1)]
)
def test_scipy_finds_the_likelihood_down_by_1_92_at_the_ends_of_intervals(school_fit, school, name, side):
    held = school_fit.intervals[name][side]

    def cost(logs):
        a, b = np.exp(logs)
        beta, gamma, k = {
            "beta": (held, a, b),
            "gamma": (a, held, b),
            "R0": (held * a, a, b),
            "dispersion": (a, b, held),
        }[name]
        path = integrate.odeint(
            lambda x, _: (-beta * x[0] * x[1] / 763, beta * x[0] * x[1] / 763 - gamma * x[1]),
            (762, 1),
            range(15),
        )
        return -stats.nbinom.logpmf(school["in_bed"], k, k / (k + path[1:, 1])).sum()

    first = {"gamma": (1.7, 10), "dispersion": (1.7, 0.5)}.get(name, (0.5, 10))
    best = optimize.minimize(cost, np.log(first), method="Nelder-Mead")
    assert school_fit.log_likelihood + best.fun == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=2e-3)


def test_bombay(reference_data):
    data = km.read_data(reference_data / "outbreaks/bombay.csv")
    model = km.Model(
        time_unit="week",
        compartments={"S": 1, "I": 1, "R": 0},
        parameters={"beta": 1},
        flows={"infection": "S -> I: beta * S * I", "removal": "I -> R: 4.11 * I"},
    )
    published = {"beta": 9.2023e-5, "S": 49224, "I": 0.9405}
    for guess in wrong_guesses(published):
        fit = km.fit(model, data, {"mort": "removal"}, list(published), values=guess)
        assert {name: fit.estimates[name] for name in published} == pytest.approx(published, rel=1e-3)
        assert fit.estimates["dispersion"] == pytest.approx(48.82, rel=1e-3)
        assert fit.log_likelihood == pytest.approx(-137.098, abs=1e-3)


EBOLA = {
    "compartments": {"S": 1e6 - 1, "E": 0, "I": 1, "R": 0, "D": 0},
    "parameters": {"beta0": 0.3, "k": 0, "f": {"value": 0.6, "range": [0, 1]}},
    "definitions": {"N": "S + E + I + R"},
    "flows": {
        "infection": "S -> E: beta0 * exp(-k * t) * S * I / N",
        "onset": "E -> I: E / 5.3",
        "recovery": "I -> R: (1 - f) * I / 5.61",
        "death": "I -> D: f * I / 5.61",
    },
}


@pytest.mark.parametrize(
    ("country", "near", "r0"),
    [
        ("Guinea", {"beta0": 0.27, "k": 0.0023, "f": 0.74}, 1.51),
        ("SierraLeone", {"beta0": 0.45, "k": 0.0097, "f": 0.48, "origin": 34.0}, 2.53),
        ("Liberia", {"beta0": 0.28, "f": 0.71, "origin": 63.0}, 1.59),
    ],
)
def test_ebola(reference_data, country, near, r0):
    """Althaus (2014)."""
    observe = {f"{country}_Cases": "1 + total(onset)", f"{country}_Death": "total(death)"}
    data = km.read_data(
        reference_data / "outbreaks/Ebola_outbreak_West_Africa_data.csv", list(observe)
    ).dropna()
    day = pd.Timedelta(days=1)
    for guess in wrong_guesses(near):
        origin = data.index[0] - guess.pop("origin") * day if "origin" in near else "2013-12-02"
        values = guess | {"f": min(guess["f"], 1)}
        fit = km.fit(
            km.Model(**EBOLA), data, observe, list(near), likelihood="poisson", origin=origin, values=values
        )
        assert fit.estimates["R0"] == pytest.approx(r0, abs=0.005)
        if "origin" in near:
            assert (data.index[0] - fit.estimates["origin"]) / day == pytest.approx(near["origin"], abs=0.05)
    assert all(low < fit.estimates[name] < high for name, (low, high) in fit.intervals.items())

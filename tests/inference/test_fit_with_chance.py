"""Estimates, intervals, paths, files and forecasts of fits with chance."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from engines.models import assert_mean, sir
from inference.chance_problems import LOG_LEVEL, SCHOOL, TINY, consett
from scipy import optimize, stats

import kermack as km

pytestmark = pytest.mark.filterwarnings("error", "ignore:With dt =")


@pytest.fixture(scope="module")
def tiny():
    return km.fit(**TINY, estimate=["beta"], values={"beta": 0.2})


def test_tiny_outbreak(tiny):
    assert tiny.estimates["beta"] == pytest.approx(1.01645, rel=0.03)
    assert tiny.intervals["beta"] == pytest.approx((0.49349, 1.88429), rel=0.03)
    assert tiny.intervals["R0"] == pytest.approx((0.49349 / 0.3, 1.88429 / 0.3), rel=0.03)
    assert tiny.log_likelihood == pytest.approx(-11.412764, abs=0.04)
    assert tiny.aic == 2 - 2 * tiny.log_likelihood
    assert "200 particles" in repr(tiny) and "cooled" in repr(tiny)


def test_posterior_of_the_tiny_outbreak():
    fit = km.fit(**TINY, estimate={"beta": "uniform(0, 3)", "gamma": "uniform(0, 1)"}, inference="mcmc")
    for name, (mean, sd) in {"beta": (1.12775, 0.44876), "gamma": (0.28606, 0.21929)}.items():
        error = 4 * sd / fit.summary()["effective_size"][name] ** 0.5
        assert (fit.samples[name].mean(), fit.samples[name].std()) == pytest.approx((mean, sd), abs=error)


def test_a_chain_that_has_not_settled():
    with pytest.warns(km.KermackWarning, match="MCMC has not converged"):
        km.fit(**TINY, estimate=["beta"], inference="mcmc", steps=20, particles=50)


def test_boarding_school():
    """Over seeds, the estimates have an sd of about 0.7%."""
    fit = km.fit(**SCHOOL, estimate=["beta", "gamma"], values={"beta": 0.5, "gamma": 0.1})
    assert [fit.estimates["beta"], fit.estimates["gamma"]] == pytest.approx([1.845, 0.479], rel=0.03)
    assert fit.log_likelihood == pytest.approx(-60.303, abs=0.2)


def test_consett(reference_data):
    guess = {"beta": 10, "rho": 0.3, "eta": 0.3}
    assert (
        km.fit(**consett(reference_data), estimate=list(guess), values=guess).log_likelihood > -104.32 - 0.5
    )


@pytest.mark.filterwarnings("ignore:The best value of .sd.")
def test_a_profile_against_the_kalman_filter():
    def cost(pull, sd):
        mean, variance, total = 1.5, 0.0, 0.0
        for seen in LOG_LEVEL["data"]["y"]:
            mean, variance = 2 + pull * (mean - 2), pull**2 * variance + 0.09
            total -= stats.norm.logpdf(seen, mean, (variance + sd**2) ** 0.5)
            gain = variance / (variance + sd**2)
            mean, variance = mean + gain * (seen - mean), (1 - gain) * variance
        return total

    def profile(pull):
        return optimize.minimize_scalar(lambda sd: cost(pull, sd), bounds=(0.15, 1)).fun

    best = optimize.minimize_scalar(profile, bounds=(-2, 2))
    ends = [optimize.brentq(lambda x: profile(x) - best.fun - 1.92, best.x, end) for end in (-2, 2)]
    bounds = {"pull": (-2, 2), "sd": (0.15, 1)}
    fit = km.fit(**LOG_LEVEL | {"likelihood": "normal"}, estimate=bounds, method="euler")
    assert fit.estimates["pull"] == pytest.approx(best.x, abs=0.04)
    assert fit.intervals["pull"] == pytest.approx(ends, abs=0.04)


def test_too_few_particles_swamp_an_interval():
    with pytest.warns(km.KermackWarning) as caught:
        km.fit(**SCHOOL, estimate=["beta", "gamma"], particles=4).summary()
    assert any("Monte Carlo error swamps" in str(each.message) for each in caught)


@pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
def test_intervals_and_bands_cover():
    truth, random, covered, inside = sir(400, 5, 0.6, 0.3), np.random.default_rng(1), [], []
    runs = km.simulate(truth, method="gillespie", runs=12, seed=1, until=30).dataset
    for run in np.flatnonzero(runs["R"][:, -1] > 100)[:4]:
        own = runs.sel(run=run)
        data = pd.DataFrame({"y": random.binomial(own["infection"].astype(int), 0.5)}, own["time"])[1:]
        asked = {"y": "0.5 * infection"}, ["beta", "gamma"]
        fit = km.fit(truth, data, *asked, likelihood="binomial(infection)", method="gillespie", particles=200)
        covered += [low < truth.parameters[x] < high for x, (low, high) in fit.intervals.items() if x != "R0"]
        low, high = fit.paths["I"].quantile([0.025, 0.975], "run")
        inside.append(((low <= own["I"]) & (own["I"] <= high)).mean())
    assert sum(covered) >= 6 and np.mean(inside) > 0.8


def test_paths_agree_with_the_data_and_with_themselves(tiny):
    paths = tiny.paths
    assert dict(paths["I"].sizes) == {"run": 1000, "time": 11}
    assert (paths["infection"][:, 1:] >= TINY["data"]["cases"].to_numpy()).all()
    np.testing.assert_array_equal(18 - paths["infection"].cumsum("time"), paths["S"])
    assert_mean((tiny.reports - 0.6 * paths["infection"]).sum("time"), 0)
    betas = km.simulate(tiny.model, after=tiny, until=11, measures=["final(beta)"])["final(beta)"]
    np.testing.assert_allclose(tiny.effective_r, betas / 0.3 * paths["S"] / 20)
    with pytest.raises(km.KermackError, match="cannot be made again"):
        paths.jumps()


@pytest.mark.parametrize("name", ["fit.json", "fit.nc"])
def test_a_saved_fit_opens_whole(tiny, tmp_path, name):
    tiny.save(tmp_path / name)
    again = km.Fit.open(tmp_path / name)
    assert repr(again) == repr(tiny)
    np.testing.assert_array_equal(again.paths["I"], tiny.paths["I"])


def test_the_sample_of_format_2():
    path = Path(__file__).with_name("fit_format_2.json")
    fit = km.Fit.open(path)
    assert json.loads(path.read_text())["format"] == 2
    assert fit.intervals["beta"] == pytest.approx((0.49349, 1.88429), rel=0.1)
    assert fit.particles == 100 and fit.paths["I"].shape == (1000, 11)


def test_a_forecast_carries_on_from_the_filtered_state():
    ahead = km.forecast(
        km.fit(**LOG_LEVEL, estimate=[], method="euler"), 2, quantiles=[0.1, 0.5, 0.9]
    ).quantiles[0]
    mean, variance = 2.301468, 0.201533**2
    for row in ahead:
        mean, variance = 2 + 0.8 * (mean - 2), 0.64 * variance + 0.09
        np.testing.assert_allclose(
            row, stats.norm.ppf(row["quantile"], mean, (variance + 0.0625) ** 0.5), atol=0.07
        )


def test_progress_is_shown_and_can_stop_the_work():
    shares = []
    km.fit(**TINY, estimate=["beta"], particles=50, progress=shares.append)
    assert shares == sorted(shares) and len(shares) > 10 and shares[-1] == 1

    def interrupt(share):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        km.fit(**SCHOOL, estimate=[], particles=500_000, progress=interrupt)


def test_a_deterministic_fit_has_no_use_for_particles():
    with pytest.warns(km.KermackWarning, match="particles is ignored"):
        fit = km.fit(**SCHOOL | {"method": "ode"}, estimate=[], particles=9)
    means = km.simulate(SCHOOL["model"], until=14)["I"][1:]
    assert fit.log_likelihood == pytest.approx(stats.poisson.logpmf(SCHOOL["data"]["in_bed"], means).sum())
    assert (fit.particles, fit.log_likelihood_error) == (None, 0)
    np.testing.assert_allclose(fit.paths["I"][0, 1:], means, rtol=1e-6)


def test_a_fit_with_no_intervals_opens(tmp_path):
    problem = TINY | {"data": pd.DataFrame({"cases": [1, 50]}, [1, 2])}
    with pytest.warns(km.KermackWarning, match="No particle can explain|has not settled"):
        fit = km.fit(**problem, estimate=["beta"], particles=100, starts=1)
    fit.save(tmp_path / "fit.json")
    assert repr(km.Fit.open(tmp_path / "fit.json")) == repr(fit)

import numpy as np
import pytest


def test_the_risk_against_numpy(results):
    rng, count, dt = np.random.default_rng(1), 4000, 0.05
    cases, immune = rng.lognormal(np.log(200), 0.5, count), rng.beta(20, 80, count)
    r0, ill, severe = rng.normal(1.9, 0.15, count), rng.gamma(64, 1 / 16, count), rng.beta(16, 1984, count)
    S, E, I = (1 - immune) * 1e6 - 2 * cases, cases, cases
    H = peak = walk = np.zeros(count)
    for _ in range(300):
        rate = np.exp(walk) * r0 / ill / 1e6
        for _ in range(round(1 / dt)):
            new, onset, out = dt * rate * S * I, dt * E / 2, dt * I / ill
            S, E, I, H = S - new, E + new - onset, I + onset - out, H + severe * out - dt * H / 7
        peak = np.maximum(peak, H)
        walk = walk * np.exp(-0.05) + rng.normal(0, 0.02 * np.sqrt((1 - np.exp(-0.1)) / 0.1), count)
    for name, expected in {"peak": peak, "overflow": peak > 400}.items():
        found = results[name].sel(scenario="no advice")
        error = expected.std() * np.sqrt(1 / count + 1 / found.size)
        assert found.mean() == pytest.approx(expected.mean(), abs=4 * error)


def test_both_scenarios_have_the_same_draws(results):
    np.testing.assert_array_equal(*results["r0"])
    assert np.unique(results["r0"]).size == 2000
    assert not results.warnings


def test_the_median_curve_hides_the_risk(results):
    runs = results.dataset.sel(scenario="no advice")
    assert runs["H"].median("run").max() < 400 < runs["peak"].median()


def test_the_script_prints_and_draws(study, results, figures, capsys):
    study.report(results)
    assert "overflow" in capsys.readouterr().out
    assert len(figures["beds"].axes) == 3

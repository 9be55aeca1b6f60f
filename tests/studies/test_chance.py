from decimal import Decimal

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import kermack as km

MEASURES = ["peak(I)", "peak_time(I)", "final(D)"]
ODES = {
    "plain": ("v=0", ["79.504478", "4.0192", "9.181616"]),
    "v = 5": ("v=5", ["63.411989", "3.9245", "7.084438"]),
    "waning": ("omega=0.5", ["83.380817", "4.3557", "54.381765"]),
}
# Means and standard deviations from 4 million runs; the rest is exact.
MOMENTS = {
    "plain": {
        "duration": (47.26, 16.0),
        "deaths": (8.676, 3.50),
        "time of peak": (3.958, 1.23),
        "peak": (77.32, 19.0),
    },
    "reinfection": {
        "duration": (75.31, 25.0),
        "deaths": (15.453, 5.19),
        "time of peak": (4.257, 1.32),
        "peak": (82.80, 20.1),
    },
}
MAJOR_DURATION = {"plain": 50.02, "reinfection": 79.72}
RISK = {"plain": 0.944384, "reinfection": 0.944401}
HALVING = {"plain": 53.666, "reinfection": 53.996}


def shown(text):
    """A reference value, to the digits that it is written with."""
    return pytest.approx(float(text), abs=0.5 * 10.0 ** Decimal(text).as_tuple().exponent)


def sampled(mean, sd, runs):
    """A reference mean, to 4 standard errors of so many runs."""
    return pytest.approx(mean, abs=4 * sd / np.sqrt(runs))


def binomial_sd(share):
    return np.sqrt(share * (1 - share))


def exact_risk(variant, v=0.0, mixing=1):
    """The chance that I passes 10, from the linear equations of the jump chain over S, I and N."""
    shape = (102, 12, 102)
    S, I, N = (axis.ravel() for axis in np.indices(shape))
    going = np.flatnonzero((I >= 1) & (I <= 10) & (S + I <= N))
    S, I, N, major = S[going], I[going], N[going], (I == 11).astype(float)
    unprotected = 0.5 if variant == "reinfection" else 0
    jumps = [
        (2 * S * I / N, (S - 1, I + 1, N)),
        (0.1 * (1 - unprotected) * I, (S, I - 1, N)),
        (0.1 * unprotected * I, (S + 1, I - 1, N)),
        (0.01 * I, (S, I - 1, N - 1)),
        (v * (S > 0), (S - 1, I, N - 1 + mixing)),
    ]
    total = sum(rate for rate, _ in jumps)
    chances = sum(
        sparse.csr_array(
            (rate / total, (np.arange(len(going)), np.ravel_multi_index(to, shape, mode="clip"))),
            shape=(len(going), len(major)),
        )
        for rate, to in jumps
    )
    equations = sparse.eye_array(len(going), format="csr") - chances[:, going]
    # In this order the equations are nearly triangular already.
    risk = spsolve(equations, chances @ major, permc_spec="NATURAL")
    return risk[(S == 100) & (I == 1) & (N == 101)].item()


@pytest.mark.parametrize("scenario", ODES)
def test_the_odes(results, scenario):
    found = [results[0][measure].sel(scenario=scenario).item() for measure in MEASURES]
    assert found == [shown(text) for text in ODES[scenario][1]]


@pytest.mark.parametrize("every", ["0.5", "33"])
@pytest.mark.parametrize("scenario", ODES)
def test_the_odes_from_the_command_line_on_any_grid(measured, scenario, every):
    rows = measured("chance/outbreak.toml", MEASURES, "--set", ODES[scenario][0], "--every", every)
    assert [row["mean"] for row in rows] == [shown(text) for text in ODES[scenario][1]]


def test_the_doses_run_out_of_people(results):
    assert results[0]["first_time(S <= 0)"].sel(scenario="v = 5").item() == shown("4.6139")


def test_deaths_by_beta(results):
    expected = ["0.710846", "7.037665", "9.100889", "9.181158", "9.181818"]
    assert list(results[1]["final(D)"].values) == [shown(text) for text in expected]


@pytest.mark.parametrize("variant", MOMENTS)
def test_exact_runs(results, variant):
    runs = results[3][variant][0]
    for name, (mean, sd) in MOMENTS[variant].items():
        assert runs[name].mean().item() == sampled(mean, sd, 3000), name
        # The reference has no fourth moments, so the error of a variance comes from the runs.
        squares = (runs[name].values - mean) ** 2
        assert squares.mean() == sampled(sd**2, squares.std(ddof=1), 3000), name
    major = runs["duration"].values[runs["major"] == 1]
    assert major.mean() == sampled(MAJOR_DURATION[variant], major.std(ddof=1), major.size)
    assert runs["major"].mean().item() == sampled(RISK[variant], binomial_sd(RISK[variant]), 3000)
    # About 1 run in 6,000 has such a peak, so 5 or more in 3,000 would have a chance of 2e-4.
    assert ((runs["peak"] >= 3) & (runs["peak"] <= 60)).sum() < 5


def test_mean_deaths_from_the_command_line(measured):
    flags = ["--method", "gillespie", "--runs", "3000", "--seed", "2", "--until", "1000", "--record", ""]
    (deaths,) = measured("chance/outbreak.toml", ["final(D)"], *flags)
    assert deaths["mean"] == sampled(*MOMENTS["plain"]["deaths"], 3000)


def test_durations_and_peaks_ignore_the_output_times(study, results):
    bare = km.simulate(study.PLAIN, runs=3000, every=400, measures=study.OUTCOMES, **study.EXACT)
    for name in study.OUTCOMES:
        np.testing.assert_array_equal(bare[name], results[3]["plain"][0][name], err_msg=name)


@pytest.mark.parametrize("variant", HALVING)
def test_the_jump_chain_gives_the_reference_values(variant):
    assert exact_risk(variant) == shown(str(RISK[variant]))
    fewer, more = (exact_risk(variant, HALVING[variant] + step, mixing=0) for step in (-0.0005, 0.0005))
    assert fewer > exact_risk(variant) / 2 > more


@pytest.mark.parametrize("variant", HALVING)
def test_the_doses_that_halve_the_risk(results, variant):
    _, _, v_out, v_in, vaccinated = results[3][variant]
    half = RISK[variant] / 2
    assert 2 * v_out.equals == sampled(RISK[variant], binomial_sd(RISK[variant]), 200_000)
    # The error of v is that of the risk which it gives, and that is binomial.
    risk_out, risk_in = exact_risk(variant, v_out.value, mixing=0), exact_risk(variant, v_in.value)
    assert risk_out == sampled(half, binomial_sd(half), 10_000)
    assert risk_in == sampled(half, binomial_sd(half), 3000)
    assert vaccinated["major"].mean().item() == sampled(risk_out, binomial_sd(risk_out), 3000)
    error = (v_out.interval[1] - v_out.interval[0]) / (2 * 1.96)
    assert error < 1
    assert v_out.value == pytest.approx(HALVING[variant], abs=4 * error)


@pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
@pytest.mark.parametrize("method", ["ode", "euler", "gillespie", "binomial"])
def test_the_four_invariants_under_constant_doses(study, method):
    runs = {"runs": 20, "seed": 1} if method in ("gillespie", "binomial") else {}
    result = km.sweep(study.PLAIN, {"v": [0, 5, 54], "omega": [0, 0.5]}, method=method, **runs)
    np.testing.assert_allclose(sum(result[name] for name in "SIRDV"), 101, rtol=1e-9)
    for name in "SIRDV":
        assert 0 <= result[name].values.min() <= result[name].values.max() <= 101, name
    assert result["D"].diff("time").values.min() >= 0


def test_the_script_prints_and_draws(study, results, figures, capsys):
    study.report(*results)
    assert capsys.readouterr().out.count("95% interval") == 4
    assert [len(figure.axes) for figure in figures.values()] == [3, 2, 2, 4, 2, 2, 4, 2]

import numpy as np
import pytest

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


def near(sample, mean):
    sample = np.asarray(sample)
    return abs(sample.mean() - mean) < 4 * sample.std(ddof=1) / np.sqrt(sample.size)


@pytest.mark.parametrize("scenario", ODES)
def test_the_odes(results, shown, scenario):
    found = [results[0][measure].sel(scenario=scenario).item() for measure in MEASURES]
    assert found == [shown(text) for text in ODES[scenario][1]]


@pytest.mark.parametrize("every", ["0.5", "33"])
@pytest.mark.parametrize("scenario", ODES)
def test_the_odes_from_the_command_line_on_any_grid(measured, shown, scenario, every):
    rows = measured("chance/outbreak.toml", MEASURES, "--set", ODES[scenario][0], "--every", every)
    assert [row["mean"] for row in rows] == [shown(text) for text in ODES[scenario][1]]


def test_the_doses_run_out_of_people(results, shown):
    assert results[0]["first_time(S <= 0)"].sel(scenario="v = 5").item() == shown("4.6139")


def test_deaths_by_beta(results, shown):
    expected = ["0.710846", "7.037665", "9.100889", "9.181158", "9.181818"]
    assert list(results[1]["final(D)"].values) == [shown(text) for text in expected]


@pytest.mark.parametrize("variant", MOMENTS)
def test_exact_runs(results, variant):
    runs = results[3][variant][0]
    for name, (mean, sd) in MOMENTS[variant].items():
        assert near(runs[name], mean), name
        assert near((runs[name] - mean) ** 2, sd**2), name
    assert near(runs["duration"][runs["major"] == 1], MAJOR_DURATION[variant])
    assert near(runs["major"], RISK[variant])
    # About 1 run in 6,000 has such a peak, so 5 or more in 3,000 would have a chance of 2e-4.
    assert ((runs["peak"] >= 3) & (runs["peak"] <= 60)).sum() < 5


def test_mean_deaths_from_the_command_line(measured):
    flags = ["--method", "gillespie", "--runs", "3000", "--seed", "2", "--until", "1000", "--record", ""]
    (deaths,) = measured("chance/outbreak.toml", ["final(D)"], *flags)
    assert abs(deaths["mean"] - 8.676) < 4 * deaths["standard_error"]


def test_durations_and_peaks_ignore_the_output_times(study, results):
    bare = km.simulate(study.PLAIN, runs=3000, every=400, measures=study.OUTCOMES, **study.EXACT)
    for name in study.OUTCOMES:
        np.testing.assert_array_equal(bare[name], results[3]["plain"][0][name], err_msg=name)


@pytest.mark.parametrize("variant", HALVING)
def test_the_doses_that_halve_the_risk(results, variant):
    _, _, v_out, v_in, vaccinated = results[3][variant]
    error = (v_out.interval[1] - v_out.interval[0]) / (2 * 1.96)
    assert error < 1
    assert abs(v_out.value - HALVING[variant]) < 4 * error
    assert v_in.value == pytest.approx(30, abs=3)
    assert near(vaccinated["major"], RISK[variant] / 2)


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

"""The kernels against their twins, on random models small enough for registers and large enough for loops."""

import numpy as np
import pytest
from engines.twins import Twin, splitmix
from scipy.signal import find_peaks

import kermack as km

pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
MODELS = pytest.mark.parametrize(("seed", "size"), list(enumerate([2, 3, 3, 4, 6, 9, 20])))


def sizes(twin, result):
    return np.stack([result[name] for name in twin.names], axis=-1)


def test_the_twin_has_splitmix64s_published_output():
    assert splitmix(1234567 + 0x9E3779B97F4A7C15) == 6457827717110365317


@MODELS
def test_ode(seed, size):
    twin = Twin.random(seed, size, timed=True)
    result = km.simulate(twin.model(), until=12, every=0.5)
    np.testing.assert_allclose(sizes(twin, result), twin.ode(result["time"].values), rtol=1e-6, atol=1e-9)


@MODELS
@pytest.mark.parametrize("dt", [0.25, 3])
def test_euler(seed, size, dt):
    twin = Twin.random(seed, size, timed=True)
    result = km.simulate(twin.model(), method="euler", dt=dt, every=dt, until=12)
    np.testing.assert_allclose(sizes(twin, result), twin.euler(dt, round(12 / dt)), rtol=1e-9, atol=1e-6)


@MODELS
def test_gillespie_event_for_event(seed, size):
    twin = Twin.random(seed, size, timed=False)
    result = km.simulate(
        twin.model(), method="gillespie", until=2, every=0.125, runs=19, seed=2**64 - 1 - seed
    )
    for run in (0, 18):
        np.testing.assert_array_equal(
            sizes(twin, result)[run], twin.gillespie(result.seed, run, result["time"].values)
        )


@MODELS
def test_binomial_in_its_means_and_variances(seed, size):
    twin, rng = Twin.random(seed, size, timed=True), np.random.default_rng(seed)
    ours = sizes(twin, km.simulate(twin.model(), method="binomial", dt=1, until=3, runs=20_000, seed=seed))[
        :, -1
    ]
    theirs = np.array([twin.binomial(rng, 1, 3) for _ in range(500)])
    for power in (1, 2):
        a, b = ((sample - ours.mean(0)) ** power for sample in (ours, theirs))
        assert (abs(a.mean(0) - b.mean(0)) <= 4 * a.std(0) * np.sqrt(1 / len(a) + 1 / len(b))).all()


@pytest.mark.parametrize("size", [3, 12])
def test_thinning_has_the_mean_of_a_linear_model(size):
    texts = ["{k} * {a} * (1 + 0.5 * sin(t))", "{k} * {a}"]
    twin = Twin([60.0] * size, [(i, (i + 1) % size, texts[i % 2], 0.3 + i / 10, 0) for i in range(size)])
    runs = sizes(twin, km.simulate(twin.model(), method="gillespie", until=4, runs=2000, seed=3))[:, -1]
    assert (abs(runs.mean(0) - twin.ode([4])[0]) <= 4 * runs.std(0) / np.sqrt(len(runs))).all()


@pytest.mark.parametrize("method", ["ode", "euler"])
@pytest.mark.parametrize(
    "x", ["I", "sqrt(I) * exp(-R / 90)", "log(1 + I) / (1 + S^0.3)", "tanh(min(I, S, 99) / 50)"]
)
def test_measures_are_what_a_fine_grid_shows(method, x):
    model = km.Model(
        compartments={"S": 98, "I": 2, "R": 0},
        definitions={"x": x},
        flows={"a": "S -> I: 0.008 * S * I", "b": "I -> R: I / 4", "c": "R -> S: R / 66"},
    )
    measures = [
        "peak(x)",
        "peak_time(x)",
        "wave_peak(x, 2)",
        "wave_time(x, 2)",
        "wave_time(x, 1, 1e9)",
        "at(x, 33)",
    ]
    step = 0.001 if method == "ode" else 1
    fine = km.simulate(model, method=method, until=200, every=step, record=["x"])["x"]
    result = km.simulate(model, method=method, until=200, record=[], measures=measures)
    second = fine[find_peaks(fine.values)[0][1]]
    heights, times = [fine.max(), second, fine.sel(time=33)], [fine.idxmax(), second["time"], np.nan]
    np.testing.assert_allclose(
        [result[measures[i]] for i in (0, 2, 5)], heights, rtol=1e-4 if "min" in x else 1e-7
    )
    np.testing.assert_allclose([result[measures[i]] for i in (1, 3, 4)], times, atol=step * (method == "ode"))


@pytest.mark.parametrize("rtol", [1e-4, 1e-8, 1e-11])
def test_ripple_at_an_equilibrium_is_no_wave(rtol):
    result = km.simulate(
        km.load("sis"), until=20_000, rtol=rtol, record=[], measures={"w": "wave_peak(I, 1)"}
    )
    assert np.isnan(result["w"])


def test_a_wave_of_exactly_the_least_swing_counts():
    sizes = [3, 5, 4, 9, 7, 8, 2]
    model = km.Model(
        compartments={"X": 3},
        parameters={"next": {"times": list(range(7)), "values": sizes}},
        events={"jump": {"at": list(range(7)), "set": {"X": "next"}}},
    )
    measures = {
        "any": "wave_peak(X, 3)",
        "two": "wave_peak(X, 1, 2)",
        "none": "wave_peak(X, 2, 2)",
        "one": "wave_time(X, 1, 1)",
    }
    result = km.simulate(model, method="gillespie", seed=1, until=7, measures=measures)
    np.testing.assert_array_equal([result[label].item() for label in measures], [8, 9, np.nan, 1])


@pytest.mark.parametrize("method", ["ode", "euler", "gillespie", "binomial"])
def test_a_run_that_ends_once_its_measures_are_known_gives_the_same(method):
    measures = ["wave_peak(I, 1, 5)", "wave_time(I, 2, 5)", "first_time(R > 30)", "at(S, 40)"]
    chosen = {"method": method, "until": 500, "record": []} | (
        {} if method in ("ode", "euler") else {"runs": 9, "seed": 1}
    )
    early, whole = (
        km.sweep(km.load("sirs"), {"beta": [0.05, 0.3, 0.5]}, measures=measures + more, **chosen)
        for more in ([], ["final(S)"])
    )
    for measure in measures:
        np.testing.assert_array_equal(early[measure], whole[measure])

import io
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import kermack as km
from kermack.engines.running import progress


def test_series_follow_the_closed_form(decay):
    result = km.simulate(decay)
    expected = 1000 * np.exp(-0.1 * np.arange(11))
    assert result["I"].dims == ("time",)
    np.testing.assert_allclose(result["I"], expected, rtol=1e-7)
    np.testing.assert_allclose(result["recovery"], -np.diff(expected, prepend=1000), rtol=1e-6)
    assert result.seed is None


def test_a_name_or_a_path_stands_for_a_model(decay, tmp_path):
    decay.save(tmp_path / "decay.toml")
    assert km.simulate(tmp_path / "decay.toml").model == decay
    assert km.simulate("sir").model == km.load("sir")
    with pytest.raises(km.KermackError, match="Expected a Model"):
        km.simulate(3)


@pytest.mark.parametrize(
    ("options", "times"),
    [
        ({"until": 1, "every": 0.1}, [k / 10 for k in range(11)]),
        ({"start": 0.1, "until": 0.7, "every": 0.2}, [0.1, 0.3, 0.5, 0.7]),
        ({"until": 3, "every": 1 / 7}, [k / 7 for k in range(22)]),
        ({"until": 2.5}, [0, 1, 2, 2.5]),
        ({"start": -2, "until": 1, "every": 100}, [-2, 1]),
        ({"times": [1, 2.5, 20]}, [1, 2.5, 20]),
    ],
)
def test_output_times_are_the_numbers_one_would_write(decay, options, times):
    assert km.simulate(decay, **options)["time"].values.tolist() == times


def test_listed_times_do_not_shorten_the_run(decay):
    result = km.simulate(decay, times=[0, 1], measures=["final(I)"])
    assert float(result["final(I)"]) == pytest.approx(1000 / np.e)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"untill": 5}, 'Did you mean "until"'),
        ({"gamma": 0.2}, r'values=\{"gamma": 0.2\}'),
        ({"method": "gilespie"}, 'Did you mean "gillespie"'),
        ({"start": 20}, r"until \(10\) comes before start \(20\)"),
        ({"until": float("nan")}, "until must be a finite number"),
        ({"until": "10"}, "until must be a finite number"),
        ({"every": 0}, "every must be above 0"),
        ({"every": 1e-12}, r"every.*record=\[\]"),
        ({"every": 1, "times": [1]}, "Give one of them"),
        ({"times": [2, 1]}, "1 follows 2"),
        ({"times": []}, "times must hold"),
        ({"times": [1, 20], "until": 10}, "Widen the run"),
        ({"method": "gillespie", "runs": 2.5}, "runs must be a whole number"),
        ({"method": "gillespie", "runs": 10**12}, "record"),
        ({"method": "gillespie", "seed": -1}, "seed must be a whole number"),
        ({"method": "gillespie", "seed": 2**64}, "seed must be below"),
        ({"method": "euler", "dt": -1}, "dt must be above 0"),
        ({"rtol": 0}, "rtol must be at least"),
        ({"measures": {"I": "peak(I)"}}, "another label"),
        ({"measures": [max]}, "expression in quotes"),
        ({"record": ["recovry"]}, "recovery"),
        ({"threads": 0}, "threads must be"),
        ({"executor": 4}, "executor must be"),
        ({"progress": "yes"}, "progress must be"),
        ({"values": [1]}, "values must be a dict"),
    ],
)
def test_bad_options_are_named(decay, options, message):
    with pytest.raises(km.KermackError, match=message):
        km.simulate(decay, **options)


def test_a_model_with_no_end_needs_until():
    with pytest.raises(km.KermackError, match="until"):
        km.simulate(km.Model(compartments={"I": 1}, flows={"exit": "I -> : I"}))


@pytest.mark.parametrize("options", [{"runs": 10}, {"dt": 0.1}, {"method": "euler", "rtol": 1e-3}])
def test_an_option_that_the_method_cannot_use_gets_a_warning(decay, options):
    with pytest.warns(km.KermackWarning, match="is ignored") as caught:
        result = km.simulate(decay, **options)
    assert result.warnings == (str(caught[0].message),)
    assert caught[0].filename == __file__


def test_the_models_defaults_give_way_to_options(decay):
    model = km.Model(
        **decay.to_dict() | {"simulation": {"until": 4, "method": "euler", "dt": 0.5, "every": 2}}
    )
    np.testing.assert_allclose(km.simulate(model)["I"], 1000 * 0.95 ** np.array([0, 4, 8]))
    assert km.simulate(model, method="ode", times=[4])["I"].item() == pytest.approx(1000 * np.exp(-0.4))


def test_a_drawn_seed_and_the_options_repeat_the_run(decay):
    first, second = (km.simulate(decay, method="gillespie", runs=5, values={"gamma": 0.2}) for _ in range(2))
    assert first.seed != second.seed
    assert first["I"].dims == ("run", "time")
    assert km.simulate(first.model, **first.options).dataset.identical(first.dataset)


def test_an_executor_gives_the_same_runs(decay):
    options = {"method": "binomial", "runs": 50, "seed": 1}
    with ThreadPoolExecutor(2) as pool:
        assert km.simulate(decay, executor=pool, **options)["I"].equals(km.simulate(decay, **options)["I"])


def test_measures_combine_with_parameters(lockdown):
    measures = {"attack": "total(infection) / population", "big": "peak(I) > 100", "R0": "r0()"}
    result = km.simulate(
        lockdown, method="gillespie", runs=20, seed=1, measures=[*measures.values(), "peak(I)"]
    )
    np.testing.assert_allclose(result[measures["attack"]], result["infection"].sum("time") / 1000)
    np.testing.assert_array_equal(result[measures["big"]], result["peak(I)"] > 100)
    np.testing.assert_allclose(result["r0()"], 3)


def test_stop_when_holds_the_state(decay):
    assert km.simulate(decay, stop_when="I < 500")["I"][-1] == pytest.approx(500)


def test_a_failed_run_raises_with_its_cause(decay):
    model = km.Model(**decay.to_dict() | {"flows": {"recovery": "I -> R: 5 - t"}})
    with pytest.raises(km.KermackError, match="recovery"):
        km.simulate(model)


def test_measures_alone_take_a_few_numbers_a_run(decay):
    options = {"method": "gillespie", "seed": 1, "record": [], "values": {"I": 3}}
    options["measures"] = ["peak(R)", "peak_time(R)", "final(I)", "first_time(I == 0)"]
    km.simulate(decay, **options).summary()
    tracemalloc.start()
    try:
        result = km.simulate(decay, runs=200_000, **options)
        result.summary()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert dict(result.dataset.sizes) == {"run": 200_000}
    assert peak < 150 * 200_000


def test_progress_rises_to_one(decay):
    shares = []
    km.simulate(decay, method="gillespie", runs=100, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1


@pytest.mark.parametrize(
    ("asked", "terminal", "quiet_seconds", "shown"),
    [(True, False, 0, True), (None, True, 0, True), (None, False, 0, False), (False, True, 0, False),
     (True, True, 1000, False)],
)  # fmt: skip
def test_progress_shows_only_on_long_work(monkeypatch, asked, terminal, quiet_seconds, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "QUIET_SECONDS", quiet_seconds)
    with progress.Reporter(asked) as report:
        report.part(0, 2)(0.5)
        report.part(1, 2)(0.5)
    assert ("25%" in stream.getvalue()) == shown


def test_a_run_and_its_text_import_no_heavy_library():
    script = "import sys, kermack; repr(kermack.simulate('sir')); print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert not {"pandas", "xarray", "scipy", "matplotlib", "rich"} & set(modules.split())


def test_options_may_come_from_a_result_or_a_table():
    first = km.simulate("sir", measures=["peak_time(I)", "peak(I)"])
    row = pd.DataFrame({"beta": [0.3, 0.5]}).iloc[0]
    to_the_peak = km.simulate("sir", until=first["peak_time(I)"], values=row)
    assert to_the_peak["I"].values[-1] == pytest.approx(first["peak(I)"].item())

"""Mistakes that simulators are known to make, each with its closed form."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from engines.models import METHODS, STOCHASTIC, assert_mean, decay, options, sir
from scipy.integrate import solve_ivp

import kermack as km


@pytest.mark.parametrize("every", [0.1, 1, 37, 200])
def test_final_size_and_peak_on_any_grid(every):
    result = km.simulate(sir(), until=200, every=every, measures=["peak(I)"])
    assert 1 - result["S"][-1] / 1e6 == pytest.approx(0.796816, abs=5e-7)
    assert result["peak(I)"] == pytest.approx(153431.41, abs=0.005)


def latent(rate):
    return km.Model(
        compartments={"S": 999990, "E": 0, "I": 10, "R": 0},
        parameters={"sigma": rate},
        flows={
            "infection": "S -> E: S * I / 1e6",
            "onset": "E -> I: sigma * E",
            "recovery": "I -> R: 0.5 * I",
        },
    )


@pytest.mark.parametrize("rate", [1e4, 1e9])
def test_a_stiff_model_agrees_with_radau(rate):
    result = km.simulate(latent(rate), until=200, measures=["peak(I)", "total(onset)"])
    assert 1 - result["S"][-1] / 1e6 == pytest.approx(0.796816, abs=5e-7)

    def slope(t, y):
        infection = y[0] * y[2] / 1e6
        return [-infection, infection - rate * y[1], rate * y[1] - 0.5 * y[2]]

    exact = solve_ivp(
        slope, (0, 200), [999990, 0, 10], "Radau", rtol=1e-10, atol=1e-10, dense_output=True
    ).sol
    np.testing.assert_allclose(result["I"][:80], exact(np.arange(80))[2], rtol=1e-6)
    assert result["peak(I)"] == pytest.approx(exact(np.linspace(15, 30, 30001))[2].max(), rel=1e-6)
    assert result["onset"].sum() == pytest.approx(float(result["total(onset)"]), rel=1e-9)
    assert result["total(onset)"] == pytest.approx(999990 - float(result["S"][-1]), rel=1e-6)


def test_stiff_and_ordinary_points_share_a_sweep_with_their_switches():
    switched = {
        "parameters": {"sigma": 1, "k": 1},
        "interventions": {"on": {"start_when": "I > 1000", "scale": {"k": 2}}},
    }
    model = km.Model(**latent(1).to_dict() | switched)
    swept = km.sweep(model, {"sigma": [1, 1e6, 2]}, until=100)
    for sigma, time in zip([1, 1e6, 2], swept.switches()["time"], strict=True):
        alone = km.simulate(model, values={"sigma": sigma}, until=100, measures=[f"at(I, {time!r})"])
        np.testing.assert_array_equal(swept["I"].sel(sigma=sigma), alone["I"])
        assert alone.summary()["mean"].item() == pytest.approx(1000, rel=1e-9)


def test_flows_are_counts_and_not_rates():
    model = km.Model(
        compartments={"S": 28650, "I": 100}, flows={"infection": "S -> I: 0.68 * S * I / (S + I)"}
    )
    np.testing.assert_allclose(km.simulate(model, until=1)["infection"], [0, 96.7214], atol=5e-5)


@pytest.mark.parametrize("method", METHODS)
def test_the_first_output_counts_nobody_and_the_rest_add_up(method):
    result = km.simulate(decay("0.1 * S"), times=[3, 4.5, 9], **options(method, runs=5))
    np.testing.assert_array_equal(result["move"].isel(time=0), 0)
    np.testing.assert_allclose(result["move"].values[..., 1:], np.diff(result["V"]), rtol=1e-12)


def test_competing_exits():
    model = km.Model(compartments={"I": 1000, "A": 0, "B": 0}, flows={"a": "I -> A: 2 * I", "b": "I -> B: I"})
    end = km.simulate(model, until=1, **options("binomial", dt=1)).dataset.isel(time=-1)
    for name, mean in {"I": 49.787, "A": 633.475, "B": 316.738}.items():
        assert_mean(end[name], mean)
    assert (end["I"] + end["A"] + end["B"] == 1000).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rate", ["30", "where(S > 0, 30, 0)"])
def test_doses_stop_when_the_source_is_empty(method, rate):
    result = km.simulate(
        decay(rate), until=45, measures=["first_time(S == 0)"], **options(method, 500, dt=0.01)
    )
    assert result["S"].min() == 0
    np.testing.assert_allclose(result["V"].sel(time=45), 1000, rtol=1e-12)
    if method in STOCHASTIC:
        assert_mean(result["V"].sel(time=20), 600)
    else:
        assert result["V"].sel(time=20) == pytest.approx(600, rel=1e-10)
        assert result["first_time(S == 0)"] == pytest.approx(100 / 3, abs=1e-9 if method == "ode" else 0.01)


@pytest.mark.parametrize("rate", ["30", "30 * (S > 0)"])
def test_a_refilled_source_gives_what_arrives(rate):
    model = km.Model(
        compartments={"S": 100, "R": 1000, "V": 0},
        flows={"waning": "R -> S: 0.01 * R", "doses": f"S -> V: {rate}"},
    )
    result = km.simulate(model, until=20, every=0.1)
    assert result["V"][-1] == pytest.approx(281.26925, abs=5e-6)
    assert (result["S"].sel(time=slice(5, None)) == 0).all()


def test_a_source_fills_again_when_arrivals_outgrow_the_doses():
    model = km.Model(compartments={"S": 0, "V": 0}, flows={"births": "-> S: 2 * t", "doses": "S -> V: 10"})
    result = km.simulate(model, until=9)
    np.testing.assert_allclose(result["S"], np.maximum(np.arange(10) - 5, 0) ** 2, atol=1e-6)


def test_empty_sources_in_a_chain_and_in_a_cycle():
    flows = {"c": "B -> C: 50", "b": "A -> B: 30", "a": "-> A: 2"}
    for more in ({}, {"back": "B -> A: 10"}):
        model = km.Model(compartments={"A": 10, "B": 5, "C": 0}, flows=flows | more)
        assert km.simulate(model, until=10)["C"][-1] == pytest.approx(35, rel=1e-8)


def test_three_people():
    result = km.simulate(
        sir(3, 1, beta=2, gamma=1),
        until=100,
        record=[],
        measures=["total(infection)"],
        **options("gillespie", 200_000),
    )
    for cases, chance in enumerate([3 / 7, 36 / 175, 64 / 175]):
        assert_mean(result["total(infection)"] == cases, chance)


@pytest.mark.parametrize("method", STOCHASTIC)
def test_flows_of_several_people_never_overdraw(method):
    model = km.Model(
        compartments={"A": 11, "B": 4, "C": 0}, flows={"join": "2 A + B -> C: 50", "pair": "2 A -> 2 C: 0.1"}
    )
    result = km.simulate(model, until=400, **options(method, 200))
    assert result["B"].min() >= 0
    assert (result["A"].isel(time=-1) == 1).all()


@pytest.mark.parametrize("method", STOCHASTIC)
def test_births_are_poisson(method):
    model = km.Model(compartments={"X": 0}, flows={"births": "-> X: 7"})
    born = km.simulate(model, until=3, **options(method, 20_000))["X"].isel(time=-1)
    assert_mean(born, 21)
    assert_mean((born - 21) ** 2, 21)


def test_a_deep_trough_does_not_move_the_next_wave():
    """I falls to about 1e-26, far below any absolute tolerance."""
    model = sir(1e6, 1, beta=1.5, interventions={"halt": {"start": 0, "end": 120, "scale": {"beta": 0}}})
    result = km.simulate(model, until=300, measures=["first_time(I > 2)"])
    assert result["first_time(I > 2)"] == pytest.approx(120 + 60 + np.log(2), rel=1e-5)


def test_tiny_fractions_are_as_accurate_as_people():
    scaled = km.simulate(sir(1.0, 1e-8), until=80)["I"] * 1e8
    np.testing.assert_allclose(scaled, km.simulate(sir(1e8, 1), until=80, rtol=1e-12)["I"], rtol=1e-6)


def test_euler_converges_at_first_order_and_the_ode_follows_its_tolerance():
    def error(**chosen):
        return abs(float(km.simulate(sir(), until=20, **chosen)["I"][-1]) / exact - 1)

    exact = solve_ivp(
        lambda t, y: [-y[0] * y[1] / 1e6, y[0] * y[1] / 1e6 - y[1] / 2],
        (0, 20),
        [999990, 10],
        "DOP853",
        rtol=1e-13,
        atol=1e-13,
    ).y[1, -1]
    assert error(method="euler", dt=0.002) / error(method="euler", dt=0.001) == pytest.approx(2, rel=0.01)
    for rtol in (1e-4, 1e-7, 1e-10):
        assert error(rtol=rtol) < 10 * rtol


@pytest.mark.parametrize("method", METHODS)
def test_the_path_ignores_outputs_records_threads_and_neighbours(method):
    model, chosen = sir(500, 3, beta=0.4, gamma=0.1), options(method, 37) | {"until": 60}
    base = km.simulate(model, **chosen)["I"]
    coarse = km.simulate(
        model, times=[0.05, 7, 7.77, 60], record=["I"], threads=1, measures=["peak(I)"], **chosen
    )
    np.testing.assert_array_equal(coarse["I"].sel(time=[7, 60]), base.sel(time=[7, 60]))
    swept = km.sweep(
        model, {"beta": [0.1, 0.4, 0.9] + [0.5 + i for i in np.arange(20) / 99]}, threads=3, **chosen
    )
    np.testing.assert_array_equal(swept["I"].sel(beta=0.4), base)
    if method in STOCHASTIC:
        np.testing.assert_array_equal(km.simulate(model, **chosen | {"runs": 5})["I"], base[:5])
        assert not np.array_equal(km.simulate(model, **chosen | {"seed": 2})["I"], base)


SCRIPT = """
import hashlib, json, kermack as km
seasonal = km.Model(
    compartments={"S": 900, "I": 20}, parameters={"p": 1.1},
    flows={"a": "S -> I: 0.3 * (1.5 + sin(t)) * S * I ^ p / 920", "b": "I -> S: 0.2 * I * exp(-t / 90)"},
)
runs = [
    km.simulate(model, until=30, method=method, measures=["peak(I)"], **more)
    for model in (km.load("sir"), seasonal)
    for method, more in [("ode", {}), ("euler", {"dt": 0.01}), ("gillespie", RUNS), ("binomial", RUNS)]
]
bits = [r["I"].values.tobytes() + r["peak(I)"].values.tobytes() for r in runs]
print(json.dumps([hashlib.sha256(each).hexdigest() for each in bits]))
""".replace("RUNS", "{'runs': 11, 'seed': 5}")


def test_results_are_the_same_bits_in_another_process_on_a_generic_cpu():
    def digests(**environment):
        done = subprocess.run(
            [sys.executable, "-c", SCRIPT], env=os.environ | environment, capture_output=True
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    assert digests(PYTHONHASHSEED="1") == digests(PYTHONHASHSEED="2", KERMACK_CPU="generic")

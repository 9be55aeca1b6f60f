"""Schedules, interventions, events and stop_when, in every method."""

import numpy as np
import pytest
from engines.models import METHODS, STOCHASTIC, assert_mean, assert_sd, decay, options, sir
from scipy import stats
from scipy.integrate import quad

import kermack as km

PULSES = {
    "intervention": decay(
        "h * S", parameters={"h": 0}, interventions={"p": {"start": 100, "end": 100.5, "set": {"h": 1}}}
    ),
    "schedule": decay("h * S", parameters={"h": {"times": [0, 100, 100.5], "values": [0, 1, 0]}}),
    "comparison": decay("where(t >= 100 and 100.5 > t, S, 0)"),
    "distance": decay("S * (abs(t - 100.25) < 0.25)"),
    "floor": decay("S * (floor(2 * t) == 200)"),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", PULSES)
def test_a_short_pulse_is_never_stepped_over(method, form):
    moved = km.simulate(PULSES[form], until=365, every=365, **options(method, 500, dt=0.73))["V"].isel(
        time=-1
    )
    if method in STOCHASTIC:
        assert_mean(moved, 393.4693)
        assert_sd(moved, 15.448)
    else:  # the pulse takes 0.01 of one euler step and 0.49 of the next
        assert moved == pytest.approx(393.46934 if method == "ode" else 1000 * (1 - 0.99 * 0.51), rel=1e-7)


HAZARDS = {
    "0.02 * t": lambda t: 0.02 * t,
    "0.1 * (1 + cos(3 * t)) + 0.01 * abs(sin(t))": lambda t: (
        0.1 * (1 + np.cos(3 * t)) + 0.01 * abs(np.sin(t))
    ),
    "20 * exp(-((t - 7) / 0.02)^2)": lambda t: 20 * np.exp(-(((t - 7) / 0.02) ** 2)),
    "max(0, 1 - abs(t - 7))": lambda t: max(0, 1 - abs(t - 7)),
    "sqrt(t) / (1 + t^1.5) * 0.3": lambda t: np.sqrt(t) / (1 + t**1.5) * 0.3,
    "log(1 + t) * (1 - tanh(t - 3)) / 9": lambda t: np.log(1 + t) * (1 - np.tanh(t - 3)) / 9,
    "where(sin(2 * t) > 0.5, t / 20, 0.01)": lambda t: t / 20 if np.sin(2 * t) > 0.5 else 0.01,
    "ramp": lambda t: np.interp(t, [2, 5, 8], [0, 0.3, 0]),
}


@pytest.mark.parametrize("hazard", HAZARDS)
def test_a_hazard_that_varies_is_followed_between_outputs(hazard):
    ramp = {"ramp": {"times": [2, 5, 8], "values": [0, 0.3, 0], "interpolate": "linear"}}
    model = decay(f"({hazard}) * S", 100, parameters=ramp)
    kinks = [2, 5, 6, 6.9, 7, 7.1, 8, *(np.pi * np.arange(1, 38) / 12)]
    chance = 1 - np.exp(-quad(HAZARDS[hazard], 0, 10, points=kinks, limit=500, epsabs=1e-12)[0])
    assert km.simulate(model, times=[0, 10])["V"][-1] == pytest.approx(100 * chance, rel=1e-6)
    assert km.simulate(model, times=[0, 10], method="euler", dt=1e-4)["V"][-1] == pytest.approx(
        100 * chance, rel=1e-3
    )
    for chosen in (options("gillespie", 20_000), options("binomial", 1000, dt=0.01)):
        moved = km.simulate(model, times=[0, 10], **chosen)["V"].isel(time=-1)
        assert_mean(moved, 100 * chance)
        assert_sd(moved, np.sqrt(100 * chance * (1 - chance)))


def test_waiting_times_under_a_rising_hazard_have_their_exact_law():
    model = decay("0.02 * t * S", 1)
    times = km.simulate(
        model, until=99, record=[], measures={"t": "first_time(S == 0)"}, **options("gillespie", 100_000)
    )
    assert stats.kstest(times["t"], stats.weibull_min(2, scale=10).cdf).pvalue > 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_overlapping_scales_multiply_and_derived_values_follow(method):
    interventions = {
        "a": {"start": 2, "end": 6, "scale": {"beta": 0.7}},
        "b": {"start": 4, "end": 8, "scale": {"beta": 0.3}},
    }
    model = sir(100, parameters={"twice": "2 * beta"}, interventions=interventions)
    result = km.simulate(model, until=9, record=["twice"], **options(method, 1))
    np.testing.assert_allclose(
        result["twice"].values.ravel() / 2, [1, 1, 0.7, 0.7, 0.21, 0.21, 0.3, 0.3, 1, 1]
    )


LOCKDOWN = {"lockdown": {"start_when": "I > 10000", "end_when": "I < 2000", "scale": {"beta": 0.2}}}


@pytest.mark.parametrize(("chosen", "tolerance"), [({}, 5e-5), ({"method": "euler", "dt": 0.001}, 0.02)])
def test_a_lockdown_goes_on_and_off(chosen, tolerance):
    log = km.simulate(sir(beta=0.3, gamma=0.1, interventions=LOCKDOWN), until=100, **chosen).switches()
    assert list(log["change"]) == ["on", "off", "on"]
    np.testing.assert_allclose(log["time"], [34.6524, 73.5902, 82.0297], atol=tolerance)


def test_an_exact_run_switches_at_the_very_event():
    model = sir(beta=0.3, gamma=0.1, infected=5000, interventions=LOCKDOWN)
    result = km.simulate(model, until=30, measures={"t": "first_time(I > 10000)"}, **options("gillespie", 9))
    np.testing.assert_array_equal(result.switches().groupby("run")["time"].first(), result["t"])


@pytest.mark.parametrize("method", STOCHASTIC)
@pytest.mark.parametrize("season", ["1", "(1 + 0.3 * sin(t))"])
def test_runs_are_paired_until_an_intervention_changes_something(method, season):
    def run(**more):
        model = sir(2000, beta=0.25, gamma=0.1, **more).to_dict()
        model["flows"]["infection"] = f"S -> I: {season} * beta * S * I / N"
        return km.simulate(km.Model(**model), until=80, **options(method, 50))["I"]

    plain = run()
    changed = run(interventions={"x": {"start": 30.03, "scale": {"beta": 0.5}}})
    np.testing.assert_array_equal(changed[:, :31], plain[:, :31])
    assert (changed[:, 40:] != plain[:, 40:]).any("time").all()
    idle = {
        "interventions": {
            "x": {"start": 30.03, "end": 41.77, "scale": {"beta": 1}},
            "y": {"start_when": "I > 50", "end_when": "I < 45", "scale": {"gamma": 1}},
        },
        "events": {"z": {"at": [5.55, 20], "set": {"I": "I + 0"}}},
    }
    np.testing.assert_array_equal(run(**idle), plain)


def test_a_switch_splits_a_fixed_step_and_the_grid_goes_on():
    model = decay("h * S", parameters={"h": 0.1}, interventions={"x": {"start": 1.25, "set": {"h": 0.4}}})
    result = km.simulate(model, method="euler", times=[1, 1.2, 1.25, 1.9, 2, 3, 3.5])
    np.testing.assert_allclose(result["S"], 900 * np.cumprod([1, 1, 0.975, 1, 0.7, 0.6, 0.8]))


def test_euler_reads_the_time_at_the_start_of_a_step_and_binomial_at_the_middle():
    model = km.Model(compartments={"X": 0}, flows={"births": "-> X: 100 * t"})
    assert km.simulate(model, method="euler", start=1, until=3)["X"].values.tolist() == [0, 100, 300]
    assert_mean(km.simulate(model, start=1, until=3, **options("binomial", dt=1))["X"][:, -1], 400)


@pytest.mark.parametrize("method", METHODS)
def test_outputs_show_the_state_after_an_event(method):
    events = {
        "listed": {"at": [3, 0, 0.3, 5], "set": {"S": "S + 1"}},
        "exact": {"when": "t == 2", "set": {"V": "V + 10"}},
        "swap": {"when": "V >= 10", "set": {"S": "V", "V": "S"}},
    }
    result = km.simulate(
        decay("0", 0, events=events), times=[0, 0.3, 1.9, 2, 3, 5], **options(method, 1, dt=0.1)
    )
    assert result["S"].values.ravel().tolist() == [1, 2, 2, 10, 11, 12]
    assert result["V"].values.ravel().tolist() == [0, 0, 0, 2, 2, 2]


@pytest.mark.parametrize("method", METHODS)
def test_a_condition_fires_each_time_it_turns_true(method):
    model = km.Model(
        compartments={"X": 0, "culls": 0},
        flows={"births": "-> X: 4"},
        events={"cull": {"when": "X >= 10", "set": {"X": "X - 10", "culls": "culls + 1"}}},
    )
    result = km.simulate(
        model, until=26, measures=["total(births)", "peak(X)"], **options(method, 20, dt=0.25)
    )
    np.testing.assert_allclose(result["culls"].isel(time=-1), result["total(births)"] // 10)
    assert (result["peak(X)"] >= 10).all()


@pytest.mark.parametrize("method", ["ode", "gillespie"])
def test_time_alone_can_bring_a_condition_about(method):
    model = decay("0", 30, events={"e": {"when": "t * t > S", "set": {"V": 1}}})
    measures = {"first": "first_time(V > 0)", "top": "peak(S * sin(t))", "when": "peak_time(S * sin(t / 3))"}
    result = km.simulate(model, until=10, measures=measures, **options(method, 3))
    for label, expected in {"first": np.sqrt(30), "top": 30, "when": 1.5 * np.pi}.items():
        np.testing.assert_allclose(result[label], expected, rtol=1e-9)


def test_a_threshold_that_the_path_only_grazes_is_seen():
    result = km.simulate(
        sir(), until=100, measures={"a": "first_time(I > 153431)", "b": "first_time(I == 1000)"}
    )
    check = km.simulate(sir(), until=100, times=[float(result["b"]), float(result["a"])])
    np.testing.assert_allclose(check["I"], [1000, 153431], rtol=1e-9)


@pytest.mark.parametrize("method", STOCHASTIC)
def test_an_event_that_moves_a_share_keeps_people_whole_and_all(method):
    model = decay("0", 101, events={"half": {"at": 1, "set": {"S": "S / 2", "V": "V + S / 2"}}})
    end = km.simulate(model, until=2, **options(method, 1)).dataset.isel(time=-1, run=0)
    assert sorted([end["S"].item(), end["V"].item()]) == [50, 51]


@pytest.mark.parametrize("method", METHODS)
def test_stop_when_holds_the_state(method):
    result = km.simulate(
        decay("0.1 * S"),
        until=30,
        stop_when="V >= 500",
        measures=["final(V)", "at(V, 29)"],
        **options(method, 5),
    )
    assert (
        (result["final(V)"] >= 500)
        & (result["final(V)"] < (530 if method in ("euler", "binomial") else 500.001))
    ).all()
    assert (result["V"].sel(time=slice(12, None)) == result["final(V)"]).all()
    assert (result["at(V, 29)"] == result["final(V)"]).all()
    assert (result["move"].sel(time=slice(13, None)) == 0).all()


@pytest.mark.parametrize("method", METHODS)
def test_each_lane_has_its_own_switch_time(method):
    model = decay("h * S", parameters={"h": 0.1}, interventions={"stop": {"start": 1, "set": {"h": 0}}})
    starts, chosen = np.linspace(0.5, 9, 23), options(method, 3) | {"until": 10}
    swept = km.sweep(model, {"stop.start": starts}, **chosen)["V"]
    for index in (0, 9, 22):
        np.testing.assert_array_equal(
            swept[index], km.simulate(model, values={"stop.start": starts[index]}, **chosen)["V"]
        )


def test_a_long_log_of_switches_is_whole():
    model = decay("0", events={"tick": {"when": "sin(t) > 0", "set": {"V": "V + 1"}}})
    result = km.simulate(model, until=2 * np.pi * 900 - 1, every=1e4, **options("gillespie", 60))
    assert result.switches().groupby("run").size().tolist() == [900] * 60


@pytest.mark.parametrize("method", STOCHASTIC)
def test_runs_are_paired_until_a_ramp_or_a_new_flow_begins(method):
    plain = sir(2000, beta=0.25, gamma=0.1)
    ramped = plain.with_values({"beta": {"times": [30, 40], "values": [0.25, 0.1], "interpolate": "linear"}})
    dosed = plain.to_dict()
    dosed["flows"] |= {"doses": "S -> R: 9 * (t > 30)", "visitors": "-> I: t > 30"}
    paths = km.compare(
        {"plain": plain, "ramped": ramped, "dosed": km.Model(**dosed)}, until=50, **options(method, 50)
    )["I"]
    same = paths[1:] == paths[0]
    assert same.sel(time=slice(30)).all()
    assert not same.all("time").any()

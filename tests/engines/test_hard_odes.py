"""ODEs whose rates jump, whose sources run dry together, or whose steps could pass over something."""

import functools

import numpy as np
import pytest
from engines.models import METHODS, decay, options, sir
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import kermack as km
from kermack.engines.running.ensemble import Ensemble
from kermack.engines.running.settings import Settings
from kermack.methods import ODE
from kermack.model.flatten import flatten

REFILLED = {"compartments": {"S": 100, "R": 1000, "V": 0}, "definitions": {"guarded": "where(S > 0, 30, 0)"}}


def refilled(rate, **more):
    return km.Model(**REFILLED, flows={"waning": "R -> S: 0.01 * R", "doses": f"S -> V: {rate}"}, **more)


def end(model, name, until, **chosen):
    return float(km.simulate(model, until=until, **chosen)[name][-1])


@pytest.mark.parametrize("rate", ["where(S <= 0, 0, 30)", "guarded"])
def test_a_guard_on_the_source_does_not_chatter(rate):
    result = km.simulate(refilled(rate), until=20)
    assert result["V"][-1] == pytest.approx(281.26925, abs=5e-6)
    assert not result.warnings


@pytest.mark.parametrize(
    ("model", "name", "until", "expected"),
    [
        (refilled("30", stages={"S": 3}), "V", 20, 281.26925),
        (refilled("where(S >= 1, 30, 0)"), "V", 20, 280.26925),
        (
            km.Model(
                compartments={"S": 30, "R": 70, "V": 0},
                flows={"a": "-> S: 5", "b": "S -> V: 30 * S / (S + R)", "c": "R -> V: 30 * R / (S + R)"},
            ),
            "V",
            20,
            200,
        ),
        (
            km.Model(
                compartments={"I": 1000, "H": 0, "R": 0},
                flows={"admission": "I -> H: where(H < 50, 0.1 * I, 0)", "discharge": "H -> R: 0.1 * H"},
            ),
            "H",
            100,
            50,
        ),
    ],
)
def test_a_path_that_slides_along_a_jump_is_followed(model, name, until, expected):
    assert end(model, name, until) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("until", [365, 36500])
def test_a_bed_limit_holds_and_makes_no_waves(until):
    model = sir(beta=0.3, gamma=0.1).to_dict()
    model["compartments"]["H"] = 0
    model["flows"] |= {"in": "I -> H: where(H < 500 and I > 1, 0.05 * I, 0)", "out": "H -> R: 0.1 * H"}
    result = km.simulate(km.Model(**model), until=until, record=[], measures=["peak(H)", "wave_time(I, 2)"])
    assert 500 * (1 - 1e-6) <= result["peak(H)"] <= 500
    assert np.isnan(result["wave_time(I, 2)"])


def test_doses_shared_among_groups_go_on_as_immunity_wanes():
    model = km.Model(
        strata={"age": ["young", "old"]},
        compartments={"S": {"age": [2e5, 8e5]}, "V": 0},
        flows={"doses": "S -> V: 1e4 * S / sum(S)", "waning": "V -> S: 0.002 * V"},
    )
    result = km.simulate(model, until=3650)
    np.testing.assert_allclose(result["V"][-1], [2e5, 8e5], rtol=1e-8)
    np.testing.assert_allclose(result["doses"][-1], [400, 1600], rtol=1e-6)


def test_doses_run_out_in_a_stiff_model():
    model = km.Model(
        strata={"age": ["a", "b"]},
        compartments={"S": 1e6, "E": 0, "I": 5, "R": 0, "V": 0},
        parameters={"C": {"age": [[0.3, 0.3], [0.8, 0.1]]}},
        flows={
            "infection": "S -> E: S * mix(C, I) / 1e6",
            "onset": "E -> I: 1000 * E",
            "recovery": "I -> R: 0.2 * I",
            "waning": "R -> S: 0.01 * R",
            "doses": "S -> V: 40000",
        },
    )
    result = km.simulate(model, until=100)
    assert (result["S"].sel(time=slice(30, None)) == 0).all()
    np.testing.assert_allclose(
        result["V"][-1], km.simulate(model, until=100, method="euler", dt=1e-4)["V"][-1], rtol=1e-6
    )


def test_a_condition_that_bounds_cannot_decide_is_searched_in_finite_time():
    model = km.Model(compartments={"X": 0}, flows={"f": "-> X: sin(t)^2 + cos(t)^2 > 0.999999"})
    assert end(model, "X", 36500) == pytest.approx(36500)


@pytest.mark.parametrize(("a", "b"), [(5, 1), (1, 5)])
def test_a_flow_with_two_empty_sources_goes_at_the_pace_of_the_slower(a, b):
    flows = {"a": f"-> A: {a}", "b": f"-> B: {b}", "join": "A + B -> C: 100"}
    result = km.simulate(km.Model(compartments=dict.fromkeys("ABC", 0), flows=flows), until=10)
    np.testing.assert_allclose([result[x][-1] for x in "ABC"], [10 * a - 10, 10 * b - 10, 10], atol=1e-6)


def test_a_cycle_of_empty_sources_makes_nobody():
    flows = {"out": "A -> B: 100", "back": "B -> A: 99", "exit": "B -> C: 2"}
    empty = dict.fromkeys("ABC", 0)
    assert end(km.Model(compartments=empty, flows=flows | {"in": "-> A: 1"}), "C", 10) == pytest.approx(10)
    assert end(km.Model(compartments=empty, flows=flows), "out", 10) == 0


def test_a_source_in_debt_to_a_signed_flow_gives_nothing():
    model = km.Model(
        compartments={"A": 10, "B": 0, "C": 0},
        flows={"swing": "A <-> B: 6 * cos(t / 3)", "take": "A -> C: 1"},
    )
    assert end(model, "C", 30) == pytest.approx(end(model, "C", 30, method="euler", dt=1e-5), rel=1e-4)


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("where(X > 100 and X < 100.5, 1, 0)", 0.5),
        ("max(0, 1 - abs(X - 100))", 1),
        ("(t > X / 2 + 50) * (t < 101)", 1),
    ],
)
def test_a_pulse_in_the_state_is_not_stepped_over(rate, expected):
    model = km.Model(compartments={"X": 0, "Y": 0}, flows={"clock": "-> X: 1", "pulse": f"-> Y: {rate}"})
    assert end(model, "Y", 365) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("condition", "times"), [("sin(X) > 0.5", 16), ("X - floor(X) > 0.5", 100)])
def test_a_condition_that_wiggles_on_a_straight_path_fires_each_time(condition, times):
    events = {"count": {"when": condition, "set": {"n": "n + 1"}}}
    assert (
        end(km.Model(compartments={"X": 0, "n": 0}, flows={"clock": "-> X: 1"}, events=events), "n", 100)
        == times
    )


def test_a_source_that_fills_briefly_is_seen():
    model = km.Model(
        compartments={"S": 0, "V": 0}, flows={"in": "-> S: t * (100 - t)", "out": "S -> V: 2499"}
    )
    assert km.simulate(model, until=99, measures={"top": "peak(S)"})["top"] == pytest.approx(4 / 3, rel=1e-6)


def test_decay_never_reaches_zero():
    assert np.isnan(km.simulate(decay("S"), until=2000, measures={"t": "first_time(S == 0)"})["t"])


def test_a_stiff_run_keeps_its_troughs_and_pulses():
    model = km.Model(
        compartments={"A": 1000, "B": 0, "I": 1, "Y": 0},
        flows={
            "there": "A -> B: 1e6 * A",
            "back": "B -> A: 1e6 * B",
            "pulse": "-> Y: exp(-((t - 170) / 0.1)^2)",
            "growth": "-> I: (t > 100) * I",
            "decay": "I -> : 0.5 * I",
        },
    )
    result = km.simulate(model, until=200)
    np.testing.assert_allclose([result["I"][-1], result["Y"][-1]], [1, 0.1 * np.sqrt(np.pi)], rtol=1e-5)


def test_a_second_wave_survives_a_very_short_latent_stage():
    model = km.Model(
        compartments={"S": 999990, "E": 0, "I": 10, "R": 0},
        parameters={"beta": 1, "sigma": 1},
        flows={"a": "S -> E: beta * S * I / 1e6", "b": "E -> I: sigma * E", "c": "I -> R: 0.5 * I"},
        interventions={"lockdown": {"start": 10, "end": 130, "scale": {"beta": 0.1}}},
    )
    result = km.sweep(model, {"sigma": [1e3, 1e4, 1e8]}, until=365, record=[], measures={"t": "peak_time(I)"})
    # The delay that the stage adds is in proportion to its length.
    slow, quick, instant = result["t"].values
    assert (slow - instant) / (quick - instant) == pytest.approx(10, rel=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_the_start_is_an_instant_like_any_other(method):
    chosen = options(method, 1)
    replaced = decay("0.1 * S", events={"seed": {"when": "t <= 0", "set": {"S": 10}}})
    assert km.simulate(replaced, until=5, measures={"top": "peak(S)"}, **chosen)["top"] == 10
    assert km.simulate(decay("S"), until=5, measures={"t": "first_time(t <= 0)"}, **chosen)["t"] == 0
    assert km.simulate(replaced, until=0, **chosen)["S"].item() == 10


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("(tanh(20 * (t - c)) - tanh(20 * (t - c - 0.5))) / 2", 0.5),
        ("max(0, 1 - abs(t - c))", 1),
        ("exp(-((t - c) / 0.5)^2)", np.sqrt(np.pi) / 2),
        ("exp(-(t - c) * (t - c) / 0.25)", np.sqrt(np.pi) / 2),
        ("max(0, (t - c) * (c + 1 - t))", 1 / 6),
    ],
)
def test_a_smooth_pulse_is_found_wherever_it_lies(pulse, area):
    model = decay(f"S * {pulse}", parameters={"c": 10})
    result = km.sweep(model, {"c": np.arange(10, 360)}, until=365, record=[], measures=["final(S)"])
    np.testing.assert_allclose(result["final(S)"], 1000 * np.exp(-area), rtol=1e-5)


def test_measures_and_triggers_that_oscillate_with_the_time():
    events = {"count": {"when": "S * sin(2 * pi * t / 7) > 2", "set": {"V": "V + 1"}}}
    assert end(decay("0", 5, events=events), "V", 367) == 53
    measures = {"second": "wave_time(S * (2 + sin(t)), 2)"}
    assert km.simulate(decay("0"), until=365, measures=measures)["second"] == pytest.approx(2.5 * np.pi)


def test_a_fast_transient_may_begin_late():
    model = km.Model(
        compartments={"A": 100, "B": 0},
        parameters={"k": 0},
        flows={"there": "A -> B: k * A", "back": "B -> A: 1e6 * B"},
        interventions={"on": {"start": 130, "set": {"k": 1e6}}},
    )
    assert end(model, "B", 150, start=100) == pytest.approx(50)


def test_a_stiff_run_follows_a_tiny_size_whose_rate_curves():
    model = km.Model(
        compartments={"A": 1e9, "B": 0, "X": 1e-3},
        flows={"there": "A -> B: 1e6 * A", "back": "B -> A: 1e6 * B", "pairs": "X -> : 1e4 * X^2"},
    )
    assert end(model, "X", 1000) == pytest.approx(1 / (1e3 + 1e7), rel=1e-7)


@pytest.mark.parametrize(
    ("rate", "expected"), [("floor(X)", 4950), ("ceil(X / 10)", 550), ("min(t, 30) == t", 30)]
)
def test_a_staircase_is_climbed_step_by_step(rate, expected):
    model = km.Model(compartments={"X": 0, "Y": 0}, flows={"clock": "-> X: 1", "stairs": f"-> Y: {rate}"})
    assert end(model, "Y", 100) == pytest.approx(expected, rel=1e-6)


def with_births(people, lifetime, infected=1, latent=0, stiff=False):
    """An SIR whose first wave leaves a trough that is the deeper the longer people live."""
    sizes = {"S": people - infected, "I": infected, "R": 0} | ({"E": 0} if latent else {})
    flows = {f"death_{name}": f"{name} -> : mu * {name}" for name in sizes}
    flows |= {"birth": "-> S: mu * N", "recovery": "I -> R: 0.1 * I"}
    flows["infection"] = f"S -> {'E' if latent else 'I'}: 0.5 * S * I / N"
    if latent:
        flows["onset"] = "E -> I: 0.5 * E"
    stages = {"E": {"count": latent, "exits": ["onset"]}} if latent else {}
    model = {"compartments": sizes, "flows": flows, "definitions": {"N": " + ".join(sizes)}}
    model |= {"parameters": {"mu": 1 / lifetime}, "stages": stages}
    return stiffened(model) if stiff else model


def stiffened(model):
    return model | {
        "compartments": model["compartments"] | {"A": 1, "B": 0},
        "flows": model["flows"] | {"there": "A -> B: 1e6 * A", "back": "B -> A: 1e6 * B"},
    }


def second_wave(model, until, **measures):
    measures |= {"top": "wave_peak(I, 2)", "when": "wave_time(I, 2)"}
    return km.simulate(km.Model(**model), until=until, measures=measures)


@pytest.mark.parametrize(
    ("people", "top", "digit", "when"), [(100, 4.52467, 1e-5, 11529.08), (1e6, 45222.4, 0.1, 11548.15)]
)
def test_the_second_wave_comes_from_below_1e_minus_100(people, top, digit, when):
    result = second_wave(with_births(people, 25550), 15000)
    assert 0 < result["I"].min() < 1e-100
    assert result["top"] == pytest.approx(top, abs=digit / 2)
    assert result["when"] == pytest.approx(when, abs=0.005)


@functools.cache
def second_wave_in_logarithms(lifetime, latent):
    """(peak, time, trough) of `with_births` in fractions, from 1e-6 infected."""
    mu, onward = 1 / lifetime, [0.5 * latent] * latent
    leaving = np.r_[onward, 0.1] + mu

    def slopes(t, y):
        arriving = np.r_[0.5 * y[0], onward] * np.exp(np.roll(y[1:], 1) - y[1:])
        return np.r_[mu * (1 - y[0]) - 0.5 * y[0] * np.exp(y[-1]), arriving - leaving]

    def plain(t, y):
        arriving = np.r_[0.5 * y[0], onward] * np.roll(y[1:], 1)
        return np.r_[mu * (1 - y[0]) - arriving[0], arriving - leaving * y[1:]]

    # An empty stage has no logarithm, so the first day is in plain sizes.
    y = solve_ivp(plain, (0, 1), [1 - 1e-6, *[0] * latent, 1e-6], "DOP853", rtol=1e-12, atol=1e-24).y[:, -1]
    start, turning = np.r_[y[0], np.log(y[1:])], lambda t, y: slopes(t, y)[-1]
    path = solve_ivp(
        slopes, (1, 0.55 * lifetime), start, "LSODA", events=turning, rtol=1e-12, atol=1e-12, max_step=20
    )
    times, sizes = path.t_events[0], np.exp(path.y_events[0][:, -1])
    trough = sizes.argmin()
    return sizes[trough + 1], times[trough + 1], sizes[trough]


@pytest.mark.parametrize("stiff", [False, True])
@pytest.mark.parametrize(
    ("people", "latent", "lifetime", "watched"),
    [(1e6, 0, 58000, False), (1e6, 0, 58000, True), (1, 0, 56500, True), (1e6, 3, 62500, True)],
)
def test_a_trough_near_1e_minus_250_is_followed(people, latent, lifetime, watched, stiff):
    top, when, trough = second_wave_in_logarithms(lifetime, latent)
    assert 1e-250 < trough * people < 1e-245
    model = with_births(people, lifetime, people * 1e-6, latent, stiff)
    if watched:
        model["events"] = {"gone": {"when": "I == 0", "set": {"mu": 0}}}
    result = second_wave(model, 0.55 * lifetime, **({"end": "first_time(I == 0)"} if watched else {}))
    assert result["top"] == pytest.approx(top * people, rel=1e-6)
    assert result["when"] == pytest.approx(when, abs=0.001)
    assert float(result["I"].min()) == pytest.approx(trough * people, rel=1e-4, abs=0)
    assert not watched or np.isnan(result["end"])


@pytest.mark.parametrize("stiff", [False, True])
@pytest.mark.parametrize("latent", [False, True])
@pytest.mark.parametrize("lifted", [60, 400, 1140])
def test_a_switch_may_start_a_fast_wave_from_a_trough(lifted, latent, stiff):
    """The steps before the switch are many times too long for what follows it."""
    model = {
        "compartments": {"E": 0, "I": 1},
        "parameters": {"beta": 50},
        "flows": {
            "in": f"-> {'E' if latent else 'I'}: beta * I",
            "on": "E -> I: 20 * E",
            "out": "I -> : 0.5 * I",
        },
        "interventions": {"halt": {"start": 0, "end": lifted, "scale": {"beta": 0}}},
    }
    slopes = np.array([[-20, 50 * latent], [20, 50 * (not latent) - 0.5]])
    span = lifted * 0.5 / np.linalg.eigvals(slopes).max()
    result = km.simulate(
        km.Model(**(stiffened(model) if stiff else model)), until=lifted + span, measures=["final(I)"]
    )
    assert result["final(I)"] == pytest.approx(expm(slopes * span)[1, 1] * np.exp(-0.5 * lifted), rel=1e-5)


def test_events_may_be_all_that_lifts_a_size_out_of_its_trough():
    model = decay("S", 1, events={"boost": {"when": "t >= 500", "set": {"S": "S * exp(500)"}}})
    assert end(model, "S", 501) == pytest.approx(np.exp(-1), rel=1e-5)


def test_a_size_that_is_gone_for_good_costs_a_bounded_number_of_steps():
    def finishes(model, until, steps):
        settings = Settings(ODE, 0.0, until, max_steps=steps)
        return not Ensemble(flatten(model, record=()), settings).run().failed.any()

    assert finishes(sir(events={"gone": {"when": "I == 0", "set": {"beta": 0}}}), 1e9, 8000)
    assert finishes(decay("1e9 * S"), 365.0, 3500)  # it seeds nothing, and so is not followed as far
    assert not finishes(decay("1e9 * S"), 365.0, 100)

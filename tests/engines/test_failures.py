"""Runs that go wrong end with a message, promptly, and never take the process with them."""

import signal
import subprocess
import sys

import numpy as np
import pytest
from engines.models import METHODS, STOCHASTIC, decay, options, sir

import kermack as km


@pytest.mark.parametrize("method", METHODS)
def test_a_rate_that_turns_negative_names_its_flow_and_time(method):
    with pytest.raises(km.KermackError, match=r'flow "move" is negative .* at t = (5|6|4\.9999)'):
        km.simulate(decay("0.01 * (5 - t) * S"), until=30, **options(method, 3))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("rate", "cause"),
    [("sqrt(5 - t)", "NaN"), ("log(V - 1)", "NaN"), ("1 / V", "infinite"), ("-S", "negative")],
)
def test_a_rate_that_is_no_rate_is_named(method, rate, cause):
    with pytest.raises(km.KermackError, match=f'flow "move" is {cause}'):
        km.simulate(decay(rate), until=30, **options(method, 3))


def test_an_ode_rate_that_starts_at_zero_and_falls_is_named():
    model = km.Model(compartments={"X": 1, "P": 1}, flows={"f": "-> X: P - 1", "g": "P -> : P"})
    with pytest.raises(km.KermackError, match='flow "f" is negative'):
        km.simulate(model, until=3)


@pytest.mark.parametrize("method", METHODS)
def test_nothing_over_nothing_and_rounding_below_zero_are_no_errors(method):
    model = km.Model(
        compartments={"S": 0, "I": 5, "D": 0},
        parameters={"p": 0.9, "q": 0.1},
        flows={"a": "S -> I: S * I / (S + I)", "b": "I -> D: I", "c": "I -> S: (1 - p - q) * I"},
    )
    np.testing.assert_allclose(km.simulate(model, until=900, **options(method, 3))["D"].isel(time=-1), 5)


@pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rate", ["X", "X * X"])
def test_a_model_that_explodes_ends_with_a_message(method, rate):
    model = km.Model(compartments={"X": 10}, flows={"births": f"-> X: {rate}"})
    with pytest.raises(km.KermackError, match="explodes"):
        km.simulate(model, until=5000, **options(method, 100))


@pytest.mark.parametrize("method", METHODS)
def test_an_event_cannot_make_a_size_negative(method):
    model = decay("0", 10, events={"cull": {"at": 2.5, "set": {"S": "S - 11"}}})
    with pytest.raises(km.KermackError, match=r'Event "cull" at t = 2\.5.* "S" negative \(-1\)'):
        km.simulate(model, until=5, **options(method, 3))


@pytest.mark.parametrize("method", METHODS)
def test_triggers_that_fire_without_end_are_named(method):
    events = {"up": {"when": "V == 0", "set": {"V": 1}}, "down": {"when": "V == 1", "set": {"V": 0}}}
    with pytest.raises(km.KermackError, match=r'Event "(up|down)" fires without end at t = 0'):
        km.simulate(decay("0", events=events), until=5, **options(method, 3))
    both = {"x": {"start_when": "I > 100", "end_when": "I > 50", "scale": {"beta": 0.5}}}
    with pytest.raises(km.KermackError, match='Intervention "x" turns on and off without end'):
        km.simulate(sir(interventions=both), until=50, **options(method, 3))


def test_an_ode_that_chatters_at_one_threshold_is_told_to_leave_a_gap():
    model = sir(interventions={"x": {"start_when": "I > 100", "end_when": "I < 100", "scale": {"beta": 0.1}}})
    with pytest.raises(km.KermackError, match="Leave a gap"):
        km.simulate(model, until=50)


@pytest.mark.parametrize("method", METHODS)
def test_sets_that_come_to_overlap_are_an_error(method):
    interventions = {
        "a": {"start": 1, "set": {"beta": 0.9}},
        "b": {"start_when": "I > 99", "set": {"beta": 0.2}},
    }
    with pytest.raises(km.KermackError, match=r'At t = .*"beta"'):
        km.simulate(sir(interventions=interventions), until=50, **options(method, 3))


@pytest.mark.parametrize("method", STOCHASTIC)
def test_stochastic_methods_refuse_signed_flows_by_name(method):
    model = km.Model(compartments={"A": 5, "B": 9}, flows={"swap": "A <-> B: A - B"})
    np.testing.assert_allclose(km.simulate(model, until=20)["A"][-1], 7, rtol=1e-7)
    with pytest.raises(km.KermackError, match='signed flow "swap"'):
        km.simulate(model, until=5, method=method)
    with pytest.raises(km.KermackError, match='derivative of "x"'):
        km.simulate(km.Model(compartments={"x": 1}, derivatives={"x": "-x"}), until=5, method=method)


def test_a_derivative_may_pass_through_zero():
    model = km.Model(compartments={"x": 1, "v": 0}, derivatives={"x": "v", "v": "-x"})
    result = km.simulate(model, until=10)
    np.testing.assert_allclose(result["x"], np.cos(result["time"]), atol=1e-7)


def test_warnings_of_the_run():
    def warned(model, **chosen):
        with pytest.warns(km.KermackWarning) as caught:
            km.simulate(model, until=5, **chosen)
        return " ".join(str(warning.message) for warning in caught)

    assert "S = 10.4 to 10" in warned(decay("S", 10.4), method="gillespie")
    assert 'scale the outflows of "S"' in warned(decay("3 * S"), method="euler")
    assert '"early" at t = -1 is before the start' in warned(
        decay("S", events={"early": {"at": -1, "set": {"S": 1}}})
    )
    assert '"late" lies wholly outside' in warned(
        sir(interventions={"late": {"start": 9, "scale": {"beta": 0}}})
    )
    assert "outside the run" in warned(decay("S"), measures=["at(S, 6)"])
    assert not km.simulate(decay("300", 1000 + 1e-7), until=5, method="gillespie").warnings
    assert not km.simulate(decay("300"), until=5, method="euler").warnings


def test_a_schedule_can_refuse_times_outside_its_own():
    model = decay("h * S", parameters={"h": {"times": [0, 4], "values": [1, 2], "outside": "error"}})
    assert km.simulate(model, until=4)["S"][-1] == pytest.approx(1000 * np.exp(-4))
    with pytest.raises(km.KermackError, match='Schedule "h" covers t = 0 to 4'):
        km.simulate(model, until=5)


def test_work_that_cannot_fit_is_refused_before_it_starts():
    with pytest.raises(km.KermackError, match=r'GB.*"record".*"every"'):
        km.simulate(sir(), until=10_000, method="gillespie", runs=10**8)
    with pytest.raises(km.KermackError, match='"dt"'):
        km.simulate(sir(), until=100, method="euler", dt=1e-300)


@pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
@pytest.mark.parametrize("method", METHODS)
def test_extreme_values_give_sizes_or_a_marked_failure(method):
    extremes = [0, 5e-324, 1e-9, 1, 1e300]
    grid = {"beta": extremes, "gamma": extremes, "I": [0, 1]}
    result = km.sweep(sir(51, 1), grid, until=3, **options(method, 3))
    total = (result["S"] + result["I"] + result["R"] - result["I_initial"]).values
    failed = result["failed"].values
    np.testing.assert_allclose(total[~failed], 50, rtol=1e-6)
    assert np.isnan(total[failed]).all()
    assert not failed[:4, :4].any()


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("method", METHODS)
def test_ctrl_c_stops_a_run_that_would_take_hours(method):
    script = f"""
import kermack as km, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
model = km.Model(compartments={{"S": 1e6, "I": 1e6}}, parameters={{"k": 1}},
                 flows={{"a": "S -> I: k * S * (2 + sin(t))", "b": "I -> S: I"}})
try:
    km.sweep(model, {{"k": [1 + i / 1e4 for i in range(9999)]}}, method="{method}", until=1e6, record=[],
             threads=2, measures=["final(I)"], progress=lambda share: print("running", flush=True),
             **({{"dt": 0.01}} if "{method}" in ("euler", "binomial") else {{}}))
except KeyboardInterrupt:
    raise SystemExit(7)
"""
    with subprocess.Popen(
        [sys.executable, "-W", "ignore", "-c", script], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            while process.stdout.readline() and process.stdout.readline() != "running\n":
                pass
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 7
        finally:
            process.kill()

"""The piece that every verb stands on: runs that advance, are read and are reordered."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from engines.models import decay

import kermack as km
from kermack.engines.running.ensemble import Ensemble
from kermack.engines.running.settings import Settings
from kermack.methods import METHODS
from kermack.model.flatten import flatten

MODEL = decay("k * S", parameters={"k": 0.1})
SYSTEM = flatten(MODEL, record=())
each_method = pytest.mark.parametrize("method", METHODS.values(), ids=list(METHODS))


def ensemble(method, rates, **more):
    inputs = np.tile(SYSTEM.inputs, (1, len(rates), 1))
    inputs[0, :, SYSTEM.input_slots["k"][0]] = rates
    settings = Settings(
        method, 0.0, 0.0, dt=method.dt, runs=len(rates), seed=1, executor=more.pop("executor", None)
    )
    return Ensemble(SYSTEM, settings, inputs, **more)


def sizes(runs):
    return runs.state.read([("size", "S")])[0, :, 0]


@each_method
def test_each_run_has_its_own_parameters(method):
    rates = np.linspace(0, 0.5, 20)
    runs = ensemble(method, rates)
    for time in (1, 2, 5):
        runs.advance(time)
    swept = km.sweep(
        MODEL,
        {"k": rates},
        until=5,
        method=method.name,
        **{"runs": 20, "seed": 1} if method.stochastic else {},
    )
    final = swept["S"].sel(time=5).values
    np.testing.assert_allclose(sizes(runs), final.diagonal() if method.stochastic else final, rtol=1e-7)
    assert (runs.state.time == 5).all()


@each_method
def test_a_copy_takes_the_state_and_parameters_but_not_the_stream(method):
    runs, twin = (ensemble(method, [0.0, 0.2, 0.3]) for _ in range(2))
    runs.advance(1)
    before = sizes(runs)
    runs.reorder([2, 0, 2, 2])
    np.testing.assert_array_equal(sizes(runs), before[[2, 0, 2, 2]])
    runs.advance(3)
    twin.advance(3)
    np.testing.assert_allclose(sizes(runs)[:2], sizes(twin)[[2, 0]], rtol=1e-7)
    assert len(set(sizes(runs)[[0, 2, 3]])) == (3 if method.stochastic else 1)


def test_no_stream_is_ever_handed_out_twice():
    runs, seen = ensemble(METHODS["binomial"], [0.0] * 4), set()
    runs.advance(0)
    for _ in range(5):
        runs.reorder([0] * 4)
        runs.advance(0)
        seen |= {stream.tobytes() for stream in runs.state.streams[0]}
    assert len(seen) == 1 + 5 * 3


@each_method
@pytest.mark.parametrize("remote", [False, True])
def test_a_failed_run_is_named_and_lost_alone(method, remote):
    rates = np.where(np.arange(40) == 33, -1, 0.1)
    with ThreadPoolExecutor(2) as pool:
        runs = ensemble(method, rates, tolerant=True, executor=pool if remote else None)
        first, second = runs.advance(1), runs.advance(2)
    assert "is negative" in first.explain(0, 33) and "in run 33" in first.explain(0)
    np.testing.assert_array_equal(second.failed[0], rates < 0)
    np.testing.assert_array_equal(np.isnan(sizes(runs)), rates < 0)


def test_simulate_names_the_first_run_that_fails():
    model = decay("where(V == 2 and t < 0.1, -1, 1)")
    chosen = {"method": "gillespie", "until": 1, "seed": 5}
    early = (
        km.simulate(decay(1), runs=3000, measures=["first_time(V == 2)"], **chosen)["first_time(V == 2)"]
        < 0.1
    )
    for threads in (1, 2):
        with pytest.raises(km.KermackError, match=f"in run {early.values.argmax()}\\."):
            km.simulate(model, runs=3000, threads=threads, **chosen)

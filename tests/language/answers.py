"""Holding every method to the answer of continuous time."""

import numpy as np
import pytest
from engines.models import STOCHASTIC

import kermack as km


def run(model, method, dt=0.005, runs=300, **chosen):
    chosen |= {"runs": runs, "seed": 1} if method in STOCHASTIC else {}
    chosen |= {"dt": dt} if method in ("euler", "binomial") else {}
    return km.simulate(model, method=method, **chosen)


def assert_near(method, values, mean, sd=None):
    """Within 4 standard errors over runs. One value must have the digits given, but for its step's error."""
    values = np.asarray(values)
    if values.size == 1:
        assert values.item() == pytest.approx(mean, rel=6e-6 if method == "ode" else 2e-3, abs=1e-9)
        return
    assert abs(values.mean() - mean) <= 4 * values.std() / values.size**0.5 + 1e-9
    if sd is not None:
        squares = (values - mean) ** 2
        assert abs(squares.mean() - sd**2) <= 4 * squares.std() / values.size**0.5


def spans(result):
    """The times of the first run's switches."""
    switches = result.switches()
    return switches["time"][switches["run"] == 0].tolist()

"""Models and checks that the engines' tests share."""

import numpy as np

import kermack as km

METHODS = ["ode", "euler", "gillespie", "binomial"]
STOCHASTIC = METHODS[2:]


def sir(population=1e6, infected=10, beta=1.0, gamma=0.5, **more):
    return km.Model(
        compartments={"S": population - infected, "I": infected, "R": 0},
        parameters={"beta": beta, "gamma": gamma, **more.pop("parameters", {})},
        definitions={"N": "S + I + R"},
        flows={"infection": "S -> I: beta * S * I / N", "recovery": "I -> R: gamma * I"},
        **more,
    )


def decay(rate, size=1000, **more):
    return km.Model(compartments={"S": size, "V": 0}, flows={"move": f"S -> V: {rate}"}, **more)


def options(method, runs=4000, dt=None):
    """What a method needs beside the model."""
    chosen = {"method": method}
    if method in STOCHASTIC:
        chosen |= {"runs": runs, "seed": 1}
    if dt and method in ("euler", "binomial"):
        chosen["dt"] = dt
    return chosen


def assert_mean(sample, expected):
    sample = np.asarray(sample, float)
    assert abs(sample.mean() - expected) <= 4 * sample.std(ddof=1) / np.sqrt(sample.size)


def assert_sd(sample, expected):
    """Within four standard errors, for a sample that is close to normal."""
    sample = np.asarray(sample)
    assert abs(sample.std(ddof=1) - expected) <= 4 * expected / np.sqrt(2 * sample.size)

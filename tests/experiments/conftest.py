import warnings

import pytest

import kermack as km


@pytest.fixture(autouse=True)
def no_unexpected_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", km.KermackWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture
def decay():
    """I(t) = 1000 exp(-gamma t), and the mean of the stochastic process too."""
    return km.Model(
        name="decay",
        compartments={"I": 1000, "R": 0},
        parameters={"gamma": {"value": 0.1, "range": [0, 5]}},
        flows={"recovery": "I -> R: gamma * I"},
        simulation={"until": 10},
    )


@pytest.fixture
def lockdown():
    return km.Model(
        name="lockdown",
        compartments={"S": "population - 10", "I": 10, "R": 0},
        parameters={"population": 1000, "beta": 0.3, "gamma": "1/10", "factor": 0.2},
        definitions={"N": "S + I + R"},
        flows={"infection": "S -> I: beta * S * I / N", "recovery": "I -> R: gamma * I"},
        interventions={"lockdown": {"start": 10, "end": 40, "scale": {"beta": "factor"}}},
        events={"travellers": {"at": 50, "set": {"I": "I + 5"}}},
        simulation={"until": 60},
    )


@pytest.fixture
def by_age():
    return km.Model(
        name="by age",
        strata={"age": ["=child", "adulté"]},
        compartments={"I": {"age": [200, 800]}, "R": 0},
        parameters={"gamma": {"age": [0.2, 0.1]}},
        definitions={"share": "I / (I + R)"},
        flows={"recovery": "I -> R: gamma * I"},
        simulation={"until": 10},
    )

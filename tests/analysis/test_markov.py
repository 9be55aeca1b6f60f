import numpy as np
import pytest
from analysis.kinds import by_age, model, seir_with_births, sir

import kermack as km

HOSPITAL = model(
    {"S": 0.95, "I": 0.05, "H": 0, "R": 0, "D": 0},
    [
        "S -> I: 0.05 * deter * S * I",
        "I -> H: 0.01 * I",
        "I -> R: 0.02 * I",
        "H -> R: 0.1 * H",
        "H -> D: 0.003 * H",
    ],
    parameters={"deter": {"times": [0, 30], "values": [1, 0.2]}},
)


def test_the_hospital_chain():
    analysis = km.analyze(HOSPITAL)
    expected = [
        [0.9975, 0.0025, 0, 0, 0],
        [0, 0.97, 0.01, 0.02, 0],
        [0, 0, 0.897, 0.1, 0.003],
        [0, 0, 0, 1, 0],
        [0, 0, 0, 0, 1],
    ]
    assert analysis.states == ("S", "I", "H", "R", "D")
    np.testing.assert_allclose(analysis.transition_matrix([0.95, 0.05, 0, 0, 0]), expected, atol=1e-15)
    assert analysis.transition_matrix({"S": 0.95, "I": 0.05}, t=30, dt=2)[0, 1] == pytest.approx(0.001)


@pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
@pytest.mark.parametrize(
    "given",
    [
        HOSPITAL,
        sir(beta=9, more=["I -> S: 2 * I", "S -> R: 300"]),
        sir(more=["I -> : 0.1 * I", "R -> S: 40"]),
        sir(beta=5, infection="S + I -> 2 I: beta * S * I / N"),
        sir(interventions={"x": {"start": 3, "end": 6, "scale": {"beta": 0.1}}}),
        sir(events={"x": {"at": [1.5, 3], "set": {"beta": "2 * beta"}}}),
        by_age([[8, 4], [1, 5]], [2e5, 8e5], contact=0.5),
    ],
)
def test_it_is_the_euler_step(given):
    result = km.simulate(given, method="euler", dt=1.5, every=1.5, until=36)
    states = np.column_stack([result[name] for name in given.compartments])
    analysis = km.analyze(given)
    for k in range(24):
        matrix = analysis.transition_matrix(states[k], t=1.5 * k, dt=1.5)
        assert matrix.min() >= 0 and matrix.sum(axis=1).max() <= 1 + 1e-15
        np.testing.assert_allclose(matrix.T @ states[k], states[k + 1], rtol=1e-12, atol=1e-9)


def test_stages_have_rows_of_their_own():
    analysis = km.analyze(sir(stages={"I": 2}, gamma=0.1))
    assert analysis.states == ("S", "I (stage 1)", "I (stage 2)", "R")
    np.testing.assert_allclose(
        analysis.transition_matrix({"S": 1})[1:3], [[0, 0.8, 0.2, 0], [0, 0, 0.8, 0.2]]
    )


@pytest.mark.parametrize(
    ("given", "arguments", "message"),
    [
        (sir(), ([1, 2],), "list of 3 numbers for S, I, R"),
        (sir(), ("SIR",), "list of 3 numbers"),
        (sir(), ({"s": 1},), 'Did you mean "S"'),
        (sir(), ([1, -1, 0],), '"I" the size -1'),
        (sir(), ([1, np.nan, 0],), '"I" the size nan'),
        (sir(), ([1, 1, 0], 0, 0), "dt must be"),
        (sir(more=["R -> S: 5 - t"]), ([1, 1, 0], 6), 'Flow "f0" has the rate -1'),
        (seir_with_births(), ([1, 1, 1, 1],), 'flow "f3" does not move one person'),
    ],
)
def test_refusals(given, arguments, message):
    with pytest.raises(km.KermackError, match=message):
        km.analyze(given).transition_matrix(*arguments)

import numpy as np
import pytest
from analysis.kinds import DOZEN, by_age, model, seir_with_births, sir

import kermack as km


def test_sir():
    assert km.analyze(sir()).equations == [
        "dS/dt = -beta * S * I / N",
        "dI/dt = beta * S * I / N - gamma * I",
        "dR/dt = gamma * I",
        "N = S + I + R",
    ]


def test_several_people_signed_flows_and_derivatives():
    flows = ["2 A + B -> 3 B: A * B", "A <-> B: A - B", "-> A: 1 + t"]
    given = model({"A": 1, "B": 1, "x": 0, "idle": 0}, flows, N="A", derivatives={"x": "A-x"})
    assert km.analyze(given).equations[:4] == [
        "dA/dt = -2 * A * B - (A - B) + (1 + t)",
        "dB/dt = 2 * A * B + (A - B)",
        "dx/dt = A - x",
        "didle/dt = 0",
    ]


def test_groups_and_many_stages():
    given = by_age([[8, 4], [1, 5]], [1, 2], stages={"I": 6}, flows={"ageing": "R[g0] -> R[g1]: 0.1 * R"})
    assert km.analyze(given).equations[1:7] == [
        "dI_1/dt = q * S * mix(C, I / N) - 6 * gamma * I_1",
        "dI_k/dt = 6 * gamma * I_(k-1) - 6 * gamma * I_k, for k = 2 to 6",
        "I = I_1 + ... + I_6",
        "dR/dt = 6 * gamma * I_6",
        "dR[g0]/dt += -0.1 * R",
        "dR[g1]/dt += 0.1 * R, as in group g0",
    ]


@pytest.mark.parametrize(
    "given",
    [
        DOZEN,
        sir(infection="S + I -> 2 I: beta * S * I / N", stages={"I": 2}),
        seir_with_births(stages={"E": 3, "I": {"count": 2, "exits": ["f2"]}}),
        sir(recovery="I -> R: min(20, gamma * I)", stages={"I": 3}),
    ],
)
def test_solving_the_text_gives_the_same_curves(given):
    sides = dict(line.split(" = ") for line in km.analyze(given).equations)
    derivatives = {left[1:-3]: right for left, right in sides.items() if left.endswith("/dt")}
    written = km.Model(
        compartments={name: given.compartments.get(name.removesuffix("_1"), 0) for name in derivatives},
        parameters=given.parameters,
        definitions={left: right for left, right in sides.items() if not left.endswith("/dt")},
        derivatives=derivatives,
    )
    a, b = (km.simulate(each, until=30, record=["I", "R"]) for each in (given, written))
    for name in "IR":
        np.testing.assert_allclose(a[name], b[name], rtol=1e-5, atol=1e-6)

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import kermack as km

MU = 1 / 25550
BIRTHS = ["-> S: mu * N", "S -> : mu * S", "I -> : mu * I", "R -> : mu * R"]


def sir(*more, sizes=None, rate="beta * S * I / N", parameters=None, **keys):
    sizes = sizes or {"S": 390, "I": 10, "R": 600}
    flows = [f"S -> I: {rate}", "I -> R: gamma * I", *more]
    return km.Model(
        compartments=sizes,
        parameters={"beta": 0.5, "gamma": 0.1, "mu": MU, **(parameters or {})},
        definitions={"N": " + ".join(sizes)},
        flows={f"f{k}": flow for k, flow in enumerate(flows)},
        **keys,
    )


def r0(model, **options):
    return km.analyze(model, **options).r0_disease_free


def seir(beta, **keys):
    return km.Model(
        compartments={"S": 999, "E": 0, "I": 1, "R": 0},
        parameters={"beta": beta},
        flows={"a": "S -> E: beta * S * I / 1000", "b": "E -> I: E / 8", "c": "I -> R: 0.2 * I"},
        **keys,
    )


WITH_V = {"S": 190, "V": 200, "I": 10, "R": 600}
AGES = {"strata": {"age": ["young", "old"]}}


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (sir(), 5),
        (sir("R -> S: R / 100", stages={"R": 3, "I": 2}), 5),
        (sir("S -> I: 0.001 * S"), 5),
        (sir(*BIRTHS), 0.5 / (0.1 + MU)),
        (sir(*BIRTHS, "S -> R: 3 * mu * S"), 0.125 / (0.1 + MU)),
        (sir(*BIRTHS, "-> S: 0.01 * N"), 0.5 / (0.1 + MU)),
        (sir("R -> I: 0.1 * R * I / N"), 5),
        (sir(sizes=WITH_V), 4),
        (sir("S -> V: v * S", "R -> V: v * R", sizes=WITH_V, parameters={"v": 0}), 4),
        (sir("V -> I: 0.1 * V * I / N", "R -> S: R / 50", sizes=WITH_V), 4.2),
        (sir("S -> V: 0.03 * S", "V -> S: 0.01 * V", sizes=WITH_V), 1.25),
        (sir("S -> V: 2", "V -> S: 0.01 * V", sizes=WITH_V), 4),
        (sir("S -> V: 5", sizes=WITH_V), 0),
        (sir("R -> V: R / 9", "V -> J: V * (I + J) / N", "J -> : J", sizes=WITH_V | {"J": 0}), 5),
        (sir(interventions={"shut": {"start_when": "I > 5", "scale": {"beta": 0.1}}}), 5),
        (sir(interventions={"shut": {"start": 30, "scale": {"beta": 0.1}}}), 5),
        (sir(parameters={"beta": {"value": 0.5, "drift": 0.1}, "gamma": {"value": 0.1, "noise": 0.3}}), 5),
        (sir(rate="beta * exp(-t / 50) * (1 + 0.5 * cos(2 * pi * (t - 9) / 365)) * S * I / N"), 5),
        (sir(rate="(1 + 0.5 * sin(2 * pi * t / 30)) * where(mod(t, 7) < 7, beta, 0) * S * I / N"), 5),
        (sir(rate="where(mod(t, 7) < 0.1, beta, 0) * S * I / N"), 5 / 70),
        (
            sir(events={"cull": {"at": 3, "every": 10, "move": "I -> R: binomial(I, 0.5)"}}),
            5 / (1 + np.log(2)),
        ),
        (sir(events={"seed": {"at": 3, "every": 10, "move": "S -> I: 1"}}), 5),
        (sir(rate="1e-3 * S * I", sizes={"S": {"age": [90, 9]}, "I": 1, "R": {"age": [9, 290]}}, **AGES), 3),
    ],
)
def test_closed_forms(model, expected):
    assert r0(model) == pytest.approx(expected, rel=1e-7, abs=1e-8)


def test_vectors_reach_their_own_numbers():
    flows = ["S -> I: S*Y/5000", "I -> R: I/8", "U -> Y: U*I/5000", "-> U: 500", "U -> : U/10", "Y -> : Y/10"]
    sizes = {"S": 999, "I": 1, "R": 0, "U": 50, "Y": 0}
    analysis = km.analyze(km.Model(compartments=sizes, flows={f"f{k}": x for k, x in enumerate(flows)}))
    assert (analysis.r0, analysis.r0_disease_free) == pytest.approx((0.4, 4))
    assert "R0: 0.4 as things stand" in str(analysis) and "Disease-free R0: 4 in" in str(analysis)
    assert "Disease-free" not in str(km.analyze("sir"))


@pytest.mark.parametrize(
    "model",
    [
        seir({"times": [0, 100], "values": [1, 3], "every": 365}),
        seir(3, interventions={"off": {"start": 730, "duration": 100, "every": 365, "set": {"beta": 1}}}),
        seir(
            1,
            events={
                n: {"at": t, "every": 365, "set": {"beta": b}} for n, t, b in [("a", 0, 1), ("b", 100, 3)]
            },
        ),
        seir(
            1, interventions={"on": {"start_when": "mod(t, 365) > 100", "duration": 265, "set": {"beta": 3}}}
        ),
    ],
)
def test_terms_however_they_are_written(model):
    def growth(divisor):
        low, high = (np.array([[-1 / 8, beta / divisor], [1 / 8, -0.2]]) for beta in (1, 3))
        return np.log(abs(np.linalg.eigvals(expm(265 * high) @ expm(100 * low))).max())

    assert r0(model) == pytest.approx(brentq(growth, 5, 15), rel=1e-7)


def test_pulses_over_a_sweep():
    pulse = {"at": 365, "every": "gap", "move": "S -> R: p * S"}
    model = sir(*BIRTHS, parameters={"p": 0.5, "gap": 365}, events={"pulse": pulse})
    shares, gaps = np.linspace(0, 0.9, 4), np.array([365, 1000])
    result = km.sweep(model, {"p": shares, "gap": gaps}, until=1, measures={"r": "r0_disease_free()"})
    p, x = shares[:, None], MU * gaps
    mean = 1 - p * -np.expm1(-x) / (x * (1 - (1 - p) * np.exp(-x)))
    assert result["r"].values == pytest.approx(0.5 / (0.1 + MU) * mean, rel=1e-6)


def test_yearly_ageing():
    model = sir(
        "-> S[young]: 2",
        rate="k * S * sum(I)",
        parameters={"k": {"age": [1e-4, 3e-4]}},
        moves={"birthday": {"share": 1, "at": 365, "every": 365}},
        **AGES,
    )

    def growth(divisor):
        def slope(t, y):
            return np.array([1e-4 * 2 * t, 3e-4 * 730]) * y.sum() / divisor - 0.1 * y

        return np.log(solve_ivp(slope, (0, 365), [0, 1], rtol=1e-10, atol=1e-30).y[0, -1])

    assert r0(model) == pytest.approx(brentq(growth, 2, 4), rel=1e-6)


def test_solving_and_carrying_on():
    model = sir(*BIRTHS, "S -> R: v * S", parameters={"v": 0})
    needed = km.solve(model, "v", between=(0, 0.01), measure="r0_disease_free()", equals=1).value
    assert needed == pytest.approx(MU * (0.5 / (0.1 + MU) - 1), rel=1e-5)
    first = km.simulate(sir(), until=50, method="gillespie", runs=5, seed=1)
    later = km.simulate(sir(), after=first, until=60, measures={"r": "r0_disease_free()"})
    assert later["r"].values == pytest.approx([5] * 5)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (sir(rate="(2 + sin(t) + sin(sqrt(2) * t)) * S * I / N"), "common multiple"),
        (sir(rate="(2 + sin(t * t)) * S * I / N"), '"f0" swings'),
        (sir("-> S: 1", rate="1e-3 * S * I"), "does not settle"),
        (sir(events={"flip": {"at": 1, "every": 7, "set": {"beta": "0.8 - beta"}}}), "does not settle"),
        (
            sir(parameters={"due": 9}, events={"on": {"at": "due", "set": {"due": "due + 9", "S": "S / 2"}}}),
            '"on" sets its own',
        ),
    ],
)
def test_it_says_where_there_is_none(model, words):
    with pytest.raises(km.KermackError, match=words):
        r0(model)

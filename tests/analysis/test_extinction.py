import math

import pytest
from analysis.kinds import RESERVOIR, TWO_STRAINS, by_age, model, seir_with_births, sir

import kermack as km

# Healthy vectors are not born and do not die here, which would be millions of events.
BITES = model(
    {"Sh": 10**6, "Ih": 1, "Sv": 5 * 10**6, "Iv": 0},
    [
        "Sh -> Ih: 0.15 * Sh * Iv / N",
        "Sv -> Iv: 0.12 * Sv * Ih / N",
        "Ih -> Sh: 0.1 * Ih",
        "Iv -> Sv: 0.2 * Iv",
    ],
    N="Sh + Ih",
)


@pytest.mark.parametrize(
    ("given", "chance"),
    [
        (sir(I=1), 0.5),
        (sir(I=3), 0.125),
        (sir(I=0), 0.5),
        (sir(S=0.95, I=0.05), 0.5),
        (sir(I=1, infection="S + I -> 2 I: beta * S * I / N"), 0.5),
        (sir(I=1, beta=0.5), 1),
        (sir(I=1, beta=0.3), 1),
        (sir(I=1, beta=0.5005), 1 / 1.001),
        (sir(I=1, gamma=0), 0),
        (seir_with_births(), 0.231**10),
        (TWO_STRAINS, 1 / 6),
        (TWO_STRAINS.with_values({"a": 0.1}), 1 / 3),
        (TWO_STRAINS.with_values({"B": 0, "a": 0.05}), 1),
        # Two at once: q = (1 + 2 q^3) / 3.
        (sir(I=1, infection="2 S -> 2 I: beta * S * I / N"), (math.sqrt(3) - 1) / 2),
    ],
)
def test_closed_forms(given, chance):
    assert km.analyze(given).extinction_probability == pytest.approx(chance, rel=1e-6)


def test_three_infectious_stages():
    assert km.analyze(sir(I=1, stages={"I": 3})).extinction_probability == pytest.approx(0.330533, abs=5e-7)


@pytest.mark.parametrize(
    ("given", "size"),
    [
        (sir(S=10**6, I=2, stages={"I": 3}), "I"),
        (BITES, "Ih + Iv"),
        (RESERVOIR.with_values({"S": 10**6, "K": 1e6, "xi": 0.2}), "I + W"),
        (by_age([[8, 4], [1, 5]], [2e5, 8e5]).with_values({"I": {"age": [0, 2]}}), "I"),
    ],
)
def test_against_gillespie(given, size):
    runs = 10_000
    result = km.simulate(
        given,
        method="gillespie",
        runs=runs,
        seed=1,
        until=1e4,
        stop_when=f"{size} == 0 or {size} >= 60",
        measures={"died": f"final({size}) == 0"},
        record=[],
    )
    chance = km.analyze(given).extinction_probability
    assert 0.05 < chance < 0.95
    assert abs(result["died"].mean() - chance) < 4 * math.sqrt(chance * (1 - chance) / runs)


def test_a_signed_flow_has_no_branching_process():
    analysis = km.analyze(model({"S": 99, "I": 1}, ["S <-> I: 2 * S * I / N - I"]))
    assert analysis.r0 == pytest.approx(2)
    with pytest.raises(km.KermackError, match='flow "f0"'):
        _ = analysis.extinction_probability

import numpy as np
import pytest
from analysis.kinds import RESERVOIR, TWO_STRAINS, VECTOR_HOST, by_age, model, seir_with_births, sir

import kermack as km

WANING = ["R -> S: 0.1 * R"]


def test_seir_with_births():
    analysis = km.analyze(seir_with_births())
    shares = [analysis.endemic_equilibrium[name] / 1000 for name in "SEI"]
    assert shares == pytest.approx([0.231, 0.036619, 0.066580], abs=5e-7)
    assert analysis.endemic_stable is True


@pytest.mark.parametrize(("mu", "beta"), [(1 / (80 * 365), 1.8), (1e-7, 0.5), (0.01, 0.1156)])
def test_slow_births_and_r0_near_1(mu, beta):
    r0 = beta * 0.2 / ((0.2 + mu) * (0.1 + mu))
    found = km.analyze(seir_with_births(mu=mu, beta=beta)).endemic_equilibrium
    assert (found["S"], found["I"]) == pytest.approx((1000 / r0, 1000 * mu * (r0 - 1) / beta), rel=1e-8)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (sir(more=WANING), {"S": 500, "I": 500 / 6, "R": 2500 / 6}),
        (sir(S=1000, I=0, more=WANING), {"S": 500, "I": 500 / 6, "R": 2500 / 6}),
        (sir(more=WANING, stages={"I": 3}), {"S": 500, "I": 500 / 6, "R": 2500 / 6}),
        (sir(more=[*WANING, "S -> R: 10"]), {"S": 500, "I": 400 / 6, "R": 2600 / 6}),
        (TWO_STRAINS, {"S": 1000 / 3, "A": 0, "B": 2000 / 3}),
        (model({"S": 99, "I": 1}, ["S -> I: S * I / N"]), {"S": 0, "I": 100}),
    ],
)
def test_closed_forms(given, expected):
    assert km.analyze(given).endemic_equilibrium == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "given",
    [
        sir(),
        RESERVOIR,
        sir(beta=0.4, more=WANING),
        sir(more=[*WANING, "I -> : 0.01 * I"]),
        sir(more=[*WANING, "I -> : 0.01 * I"], infection="S -> I: 0.001 * beta * S * I"),
        sir(more=[*WANING, "S -> R: 300"]),
        sir(more=["-> S: 0.02 * N", *(f"{x} -> : 0.01 * {x}" for x in "SIR")]),
        sir(more=["-> S: 0.01 * N", *(f"{x} -> : 0.02 * {x}" for x in "SIR")]),
        sir(more=["-> S: 0.1 * N", *(f"{x} -> : 0.1 * {x}" for x in "SIR"), "S -> R: 0.1 * S"]),
        seir_with_births(beta=0.1),
        model(
            {"S": 2e7, "E": 0, "I": 2e5, "R": 0},
            ["S -> E: 0.168 * S * I / N", "E -> I: 2.65 * E", "I -> R: 0.298 * I", "R -> S: 0.0211 * R"],
        ),
    ],
)
def test_none(given):
    analysis = km.analyze(given)
    assert (analysis.endemic_equilibrium, analysis.endemic_stable) == (None, None)


def test_a_growing_tally_is_left_out():
    flows = ["S -> I: S * I / N", "I -> D: 0.4 * I", "-> S: 10", "S -> : 0.1 * S", "I -> : 0.1 * I"]
    found = km.analyze(model({"S": 99, "I": 1, "D": 0}, flows, N="S + I")).endemic_equilibrium
    assert found == pytest.approx({"S": 50 / 3, "I": 50 / 3}, rel=1e-9)


def test_an_equilibrium_that_cycles_surround():
    # Immunity of nearly fixed length makes SIRS oscillate (Hethcote, Stech and van den Driessche 1981).
    given = sir(more=["R -> S: 0.02 * R"], stages={"R": 20})
    analysis = km.analyze(given)
    assert analysis.endemic_equilibrium["S"] == pytest.approx(500, rel=1e-9)
    assert analysis.endemic_stable is False
    late = km.simulate(given, until=3000)["S"][-300:]
    assert late.max() - late.min() > 100


def test_an_equilibrium_with_r0_below_1():
    # With R three times as susceptible as S: 0.4 (S + 3 R) / N = 0.5, and 0.4 S I / N = 0.01 R.
    analysis = km.analyze(sir(beta=0.4, more=["R -> I: 3 * beta * R * I / N", "R -> S: 0.01 * R"]))
    s, i, r = analysis.endemic_equilibrium.values()
    assert analysis.r0 < 1
    assert (s + 3 * r, 0.04 * s * i, s + i + r) == pytest.approx((1250, r, 1000))
    assert analysis.endemic_stable


@pytest.mark.parametrize(
    "given", [VECTOR_HOST, by_age([[8, 4], [1, 5]], [2e5, 8e5], flows={"waning": "R -> S: 0.05 * R"})]
)
def test_it_is_where_a_long_run_ends(given):
    end = km.simulate(given, until=5000, every=5000).dataset.isel(time=-1)
    expected = np.concatenate([np.ravel(end[name]) for name in given.compartments])
    assert list(km.analyze(given).endemic_equilibrium.values()) == pytest.approx(expected, rel=1e-6)


def test_groups_are_named():
    given = by_age([[8, 4], [1, 5]], [2e5, 8e5], flows={"waning": "R -> S: R"}, stages={"I": 2})
    assert list(km.analyze(given).endemic_equilibrium)[:4] == ["S[g0]", "S[g1]", "I[g0]", "I[g1]"]


def deadly_first_infection(I0=10, mass_action=False, **keys):
    """Only a first infection kills, so the population that is left depends on the first wave."""
    force = "beta * (I0 + I) / " + ("1000" if mass_action else "N")
    flows = [f"S0 -> I0: {force} * S0", "I0 -> D: 0.1 * I0", "I0 -> S: 0.2 * I0"]
    flows += [f"S -> I: {force} * S", "I -> S: 0.2 * I"]
    sizes = {"S0": 990, "I0": I0, "S": 0, "I": 0, "D": 0}
    return model(sizes, flows, N="S0 + I0 + S + I", parameters={"beta": 0.9}, **keys)


def deadly_rival(mass_action=False, A=50, **keys):
    """Strain A kills, until B displaces it."""
    divisor = "1000" if mass_action else "N"
    flows = [f"S -> A: a * S * A / {divisor}", f"S -> B: 0.3 * S * B / {divisor}"]
    flows += ["A -> S: 0.25 * A", "A -> D: 0.02 * A", "B -> S: 0.1 * B"]
    sizes = {"S": 949, "A": A, "B": min(A, 1), "D": 0}
    return model(sizes, flows, N="S + A + B", parameters={"a": 0.6}, **keys)


@pytest.mark.parametrize("mass_action", [False, True])
@pytest.mark.parametrize("kind", [deadly_first_infection, deadly_rival])
def test_deaths_on_the_way_count(kind, mass_action):
    given = kind(mass_action=mass_action)
    end = km.simulate(given, until=5000, every=5000).dataset.isel(time=-1)
    expected = {name: float(end[name]) for name in given.compartments}
    assert expected["D"] > 100
    assert km.analyze(given).endemic_equilibrium == pytest.approx(expected, rel=1e-6, abs=1e-6)


def test_the_path_is_that_of_the_model_as_it_stands_at_the_start():
    later = {"interventions": {"masks": {"start": 5, "scale": {"a": 0}}}}
    expected = km.analyze(deadly_rival()).endemic_equilibrium
    assert km.analyze(deadly_rival(**later)).endemic_equilibrium == pytest.approx(expected, rel=1e-7)


def test_with_no_path_to_follow_it_says_so():
    analysis = km.analyze(deadly_rival(A=0))
    with pytest.raises(km.KermackError, match=r"depend on the path.*starts with no cases"):
        _ = analysis.endemic_equilibrium
    assert "depend on the path" in repr(analysis)


@pytest.mark.filterwarnings("error")
def test_overflow_is_no_numpy_warning():
    with pytest.raises(km.KermackError, match="did not settle"):
        _ = km.analyze(sir(S=1e300, more=WANING, infection="S -> I: 1e7 * S * I")).endemic_equilibrium

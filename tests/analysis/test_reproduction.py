"""R0, its formula and the growth rate, against closed forms."""

import math

import numpy as np
import pytest
from analysis.kinds import DOZEN, RESERVOIR, TWO_STRAINS, VECTOR_HOST, by_age, model, seir_with_births, sir

import kermack as km

SEIR = ["S -> E: 0.6 * S * I / N", "E -> I: 0.2 * E", "I -> R: 0.3 * I"]
VACCINE = ["S -> I: S * I / N", "I -> R: I / 4", "S -> V: 30"]
LEAKY = ["V -> I: 0.25 * V * I / N", *VACCINE]

# Each is (model, its infected compartments, R0).
KINDS = {
    "sir": (sir(), "I", 2),
    "sis": (model({"S": 9, "I": 1}, ["S -> I: 3 * S * I / N", "I -> S: I"]), "I", 3),
    "sirs": (sir(more=["R -> S: 0.1 * R"]), "I", 2),
    "seeded in E": (model({"S": 900, "E": 100, "I": 0, "R": 0}, SEIR), "E I", 2),
    "nobody infected": (sir(I=0), "I", 2),
    "everybody infected": (sir(S=0), "I", 2),
    "some immune": (model({"S": 490, "E": 0, "I": 10, "R": 500}, SEIR), "E I", 1),
    "quarantine": (
        model(
            {"S": 99, "E": 0, "I": 1, "Q": 0, "R": 0}, [*SEIR, "E -> Q: 0.6 * E", "Q -> R: Q", "R -> S: R"]
        ),
        "E I",
        0.5,
    ),
    "hospital": (
        model(
            {"S": 0.95, "I": 0.05, "H": 0, "R": 0, "D": 0},
            ["S -> I: 0.05 * S * I", "I -> H: 0.01 * I", "I -> R: 0.02 * I", "H -> R: H", "H -> D: H"],
        ),
        "I",
        0.05 / 0.03,
    ),
    "vaccine": (model({"S": 490, "I": 10, "R": 0, "V": 500}, VACCINE), "I", 2),
    "leaky vaccine": (model({"V": 900, "S": 90, "I": 10, "R": 0}, LEAKY), "I", 4 * (0.1 + 0.25 * 0.9)),
    "vaccination out of fear": (
        model({"S": 99, "I": 1, "R": 0, "V": 0}, [*LEAKY, "S -> V: 5 * S * I / N", "V -> S: V"]),
        "I",
        4,
    ),
    "vaccination by head of population": (
        model({"S": 99, "I": 1, "R": 0, "V": 0}, [*VACCINE[:2], "S -> V: 0.01 * N"]),
        "I",
        4,
    ),
    "reinfection": (sir(more=["R -> I: 3 * beta * R * I / N", "R -> S: R"]), "I", 2),
    "relapse": (sir(more=["R -> I: 0.1 * R", "R -> S: 0.1 * R"]), "I R", 4),
    "exogenous reinfection": (
        model({"S": 99, "E": 0, "I": 1, "R": 0}, [*SEIR, "E -> I: 0.4 * E * I / N"]),
        "E I",
        2,
    ),
    "imports": (sir(I=0, more=["S -> I: 0.5", "-> I: 2", "R -> S: R"]), "I", 2),
    "imports in the force": (sir(infection="S -> I: beta * S * I / N + 1e-3", more=["R -> S: R"]), "I", 2),
    "born infected": (sir(more=["-> I: 0.25 * I", "-> S: 0.25 * (S + R)"]), "I", 2.5),
    "reaction": (sir(infection="S + I -> 2 I: beta * S * I / N"), "I", 2),
    "reed-frost": (sir(infection="S -> I: S * (1 - exp(-beta * I / N))"), "I", 2),
    "escape": (sir(infection="S -> I: S * (1 - 0.999^I)"), "I", -2000 * math.log(0.999)),
    "saturating": (sir(infection="S -> I: beta * S * I / (N + 40 * I)"), "I", 2),
    "only when present": (sir(infection="S -> I: where(I > 0, beta * S * abs(I) / N, 0)"), "I", 2),
    "capacity": (sir(more=["I -> R: min(5, 0.5 * I)"]), "I", 1),
    "nought over nought": (
        model(
            {"S": 99, "I": 1, "A": 0},
            [
                "S -> I: S * (I + A) / N * (3 * I + A) / (I + A)",
                "I -> A: (I + A) * I / (I + A)",
                "A -> : 0.5 * A",
            ],
        ),
        "I A",
        3 + 2,
    ),
    "stages": (sir(stages={"I": 5}), "I", 2),
    "stages with deaths": (
        sir(more=["I -> : 0.1 * I"], stages={"I": {"count": 3, "exits": ["recovery"]}}),
        "I",
        (1 - (1.5 / 1.6) ** 3) / 0.1,
    ),
    "vector and host": (VECTOR_HOST, "Ih Ev Iv", math.sqrt(0.3**2 * 0.5 * 0.4 * 5 * 0.5 / 0.01)),
    "reservoir": (RESERVOIR, "I W", (0.1 + 1000 * 0.5 / 1e5 * 20 / 0.25) / 0.2),
    "two strains": (TWO_STRAINS, "A B", 3),
    "superinfection": (
        model(
            dict(TWO_STRAINS.compartments),
            [*TWO_STRAINS.flows.values(), "B -> A: A * B / N"],
            parameters=TWO_STRAINS.parameters,
        ),
        "A B",
        3,
    ),
    "ages": (by_age([[8, 4], [1, 5]], [2e5, 8e5]), "I", 1.8),
    "an empty group": (by_age([[8, 4], [1, 5]], [2e5, 0]), "I", 1.6),
    "a dozen": (DOZEN, "E P A I", 0.5 * (2 + 0.4 * 0.5 / 0.15 + 0.6 / 0.26)),
    "derivatives": (
        km.Model(
            compartments={"S": 0.99, "E": 0, "I": 0.01},
            parameters={"b": 0.6, "s": 0.2, "g": 0.2, "m": 0.1},
            derivatives={
                "S": "m - (b * I + m) * S",
                "E": "b * S * I - (s + m) * E",
                "I": "s * E - (g + m) * I",
            },
        ),
        "E I",
        0.6 * 0.2 / 0.09,
    ),
    "a rate with its own equation": (
        model(
            {"S": 99, "I": 1, "b": 3},
            ["S -> I: b * S * I / N", "I -> : I"],
            N="S + I",
            derivatives={"b": "-b"},
        ),
        "I",
        3,
    ),
    "no recovery": (model({"S": 99, "I": 1}, ["S -> I: S * I / N"]), "I", math.inf),
    "no transmission": (sir(beta=0), "I", 0),
    "less than linear": (sir(infection="S -> I: S * I^0.97 / N"), "I", math.inf),
    "more than linear": (sir(infection="S -> I: S * I^1.03 / N"), "I", 0),
}


@pytest.mark.parametrize("kind", KINDS)
def test_r0_and_the_infected(kind):
    given, infected, r0 = KINDS[kind]
    analysis = km.analyze(given)
    assert analysis.infected == tuple(infected.split())
    assert analysis.r0 == pytest.approx(r0, rel=1e-11)
    assert np.sign(round(analysis.growth_rate, 12)) == np.sign(round(r0 - 1, 12))
    assert "R0" in repr(analysis)


@pytest.mark.parametrize("names", ["SEIR", "RISE", ("healthy", "x", "lambda", "I")])
def test_names_change_nothing(names):
    analysis = km.analyze(seir_with_births(names))
    assert analysis.r0 == pytest.approx(4.329004, abs=5e-7)
    assert analysis.infected == tuple(names[1:3])


def test_growth_and_herd_immunity():
    analysis = km.analyze(seir_with_births())
    growth = (-0.32 + math.sqrt(0.1**2 + 4 * 0.5 * 0.2)) / 2
    assert analysis.growth_rate == pytest.approx(growth, rel=1e-12)
    assert analysis.doubling_time == pytest.approx(math.log(2) / growth)
    assert analysis.herd_immunity_threshold == pytest.approx(0.769)
    fading = km.analyze(sir(), values={"beta": 0.25})
    assert (fading.growth_rate, fading.doubling_time, fading.herd_immunity_threshold) == (-0.25, math.inf, 0)


@pytest.mark.parametrize(
    ("keys", "start", "r0"),
    [
        ({"interventions": {"x": {"start": 0, "scale": {"beta": 0.25}}}}, 0, 0.5),
        ({"interventions": {"x": {"start": 5, "end": 9, "scale": {"beta": 0.25}}}}, 0, 2),
        ({"interventions": {"x": {"start": 5, "end": 9, "scale": {"beta": 0.25}}}}, 5, 0.5),
        ({"interventions": {"x": {"start": 5, "end": 9, "scale": {"beta": 0.25}}}}, 9, 2),
        ({"interventions": {"x": {"start_when": "I > 5", "scale": {"beta": 0.25}}}}, 0, 0.5),
        ({"interventions": {"x": {"start_when": "I > 50", "scale": {"beta": 0.25}}}}, 0, 2),
        ({"events": {"x": {"at": 0, "set": {"beta": 3}}}}, 0, 6),
        ({"events": {"x": {"at": 1, "set": {"beta": 3}}}}, 0, 2),
        ({"beta": {"times": [0, 10], "values": [0, 2], "interpolate": "linear"}}, 0, 0),
        ({"beta": {"times": [0, 10], "values": [0, 2], "interpolate": "linear"}}, 2.5, 1),
    ],
)
def test_switches_and_schedules_stand_as_at_the_start(keys, start, r0):
    assert km.analyze(sir(**keys), start=start).r0 == pytest.approx(r0, rel=1e-12)


def test_the_real_matrix(reference_data):
    files = reference_data / "contacts"
    sizes = np.genfromtxt(files / "GBR_population.csv", delimiter=",", skip_header=1)[:, -1]
    matrix = np.genfromtxt(files / "GBR_all.csv", delimiter=",", skip_header=1)[:, -16:]
    assert km.analyze(by_age(matrix.tolist(), sizes.tolist(), 0.03)).r0 == pytest.approx(1.725707, abs=5e-7)


def test_a_large_model():
    matrix = np.random.default_rng(1).random((150, 150))
    analysis = km.analyze(by_age(matrix.tolist(), [1e4] * 150))
    assert analysis.r0 == pytest.approx(0.2 * np.linalg.eigvals(matrix).real.max(), rel=1e-11)
    assert (analysis.r0_formula, analysis.endemic_equilibrium) == (None, None)


def test_the_measure_over_a_sweep():
    beta, mu = np.linspace(0, 2, 101), np.linspace(0, 0.1, 41)
    result = km.sweep(seir_with_births(), {"beta": beta, "mu": mu}, measures=["r0()"], record=[], until=1)
    np.testing.assert_allclose(result["r0()"], beta[:, None] * 0.2 / ((0.2 + mu) * (0.1 + mu)), rtol=1e-12)


def test_a_sweep_through_no_recovery():
    result = km.sweep(sir(), {"gamma": [0, 0.5]}, measures=["r0()"], record=[], until=1)
    assert result["r0()"].values.tolist() == [math.inf, 2]


def test_the_infected_can_be_named():
    births = model({"X": 1}, ["-> X: 3 * X", "X -> : X"], N="X")
    analysis = km.analyze(births)
    with pytest.raises(km.KermackError, match=r"cannot be inferred.*infected="):
        _ = analysis.r0
    assert "cannot be inferred" in analysis.warnings[0]
    named = km.analyze(births, infected=["X"])
    assert (named.r0, named.extinction_probability) == pytest.approx((3, 1 / 3))


def test_names_that_break_the_chain_are_refused():
    with pytest.raises(km.KermackError, match="The flows suggest E, I"):
        _ = km.analyze("seir", infected=["I"]).r0
    assert km.analyze(TWO_STRAINS, infected=["A"]).r0 == pytest.approx(2 * 0.999)


def test_imports_are_no_part_of_what_a_case_causes():
    flows = ["S -> E: 0.6 * S * (I + 5) / N", *SEIR[1:]]
    analysis = km.analyze(model({"S": 99, "E": 0, "I": 1, "R": 0}, flows))
    assert (analysis.r0, analysis.extinction_probability) == pytest.approx((2, 0.5), rel=1e-11)


def test_naming_a_dead_end_changes_nothing():
    given = KINDS["quarantine"][0]
    assert km.analyze(given, infected=["E", "I", "Q"]).r0 == pytest.approx(0.5)
    assert km.analyze(given, infected=["E", "I", "Q", "R"]).r0 == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("given", "formula"),
    [
        (sir(), "beta/gamma"),
        (sir(stages={"I": 4}), "beta/gamma"),
        (sir(infection="S -> I: beta * S * I"), "S*beta/gamma"),
        (sir(infection="S -> I: (1 - q) * beta * S * I / N", parameters={"q": 0.1}), "beta*(1 - q)/gamma"),
        (sir(interventions={"x": {"start": 0, "scale": {"beta": 0.25}}}), "beta/(4*gamma)"),
        (seir_with_births(), "beta*sigma/((gamma + mu)*(mu + sigma))"),
        (TWO_STRAINS, "max(a/g, b/g)"),
    ],
)
def test_formula(given, formula):
    assert km.analyze(given).r0_formula == formula


@pytest.mark.parametrize(
    ("given", "sizes"),
    [(VECTOR_HOST, {"Sh": 1000, "Sv": 5000}), (RESERVOIR, {"S": 1000}), (DOZEN, {"beds": 100})],
)
def test_formula_holds_at_other_values(given, sizes):
    values = {name: 1.1**k * value for k, (name, value) in enumerate(given.parameters.items())}
    formula = km.analyze(given).r0_formula
    worked_out = km.Model(compartments={"x": formula}, parameters=values | sizes, flows={"f": "x -> : 0"})
    expected = km.analyze(given, values=values).r0
    assert km.simulate(worked_out, until=1)["x"][0] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"infected": ["i"]}, 'Did you mean "I"'),
        ({"infected": []}, "infected is empty"),
        ({"infected": 3}, "not a compartment"),
        ({"method": "eular"}, 'Did you mean "euler"'),
        ({"dt": 0}, "dt must be"),
        ({"dt": math.nan}, "dt must be"),
        ({"start": "3"}, "start must be"),
        ({"start": 5, "until": 5}, "until must be"),
        ({"values": {"bta": 1}}, "beta"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(km.KermackError, match=message):
        km.analyze(sir(), **options)


def test_a_formula_with_a_number_of_many_digits():
    analysis = km.analyze(sir(more=["I -> : mu * I * (2 + 1e-300 + S)"], parameters={"mu": 0}))
    assert analysis.r0 == pytest.approx(2)
    assert "beta" in analysis.r0_formula


@pytest.mark.parametrize("beta", [np.nextafter(0.3, 0), 0.3, 0.1 + 0.2])
def test_rounding_does_not_take_a_model_over_the_threshold(beta):
    analysis = km.analyze("sir", values={"beta": beta, "gamma": 0.3})
    assert (analysis.r0, analysis.doubling_time, analysis.extinction_probability) == (1, np.inf, 1)

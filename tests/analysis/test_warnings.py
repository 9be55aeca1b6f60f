import warnings

import numpy as np
import pytest
from analysis.kinds import DOZEN, RESERVOIR, VECTOR_HOST, by_age, model, seir_with_births, sir

import kermack as km
from kermack.model.builtin import names

MATRIX, SIZES = np.array([[8, 4], [1, 5]]), [2e5, 8e5]


def only_warning(given, **options):
    (said,) = km.analyze(given, **options).warnings
    return said


@pytest.mark.parametrize("given", [*names(), DOZEN, RESERVOIR, VECTOR_HOST, seir_with_births(), sir(I=0)])
def test_no_false_alarm(given):
    assert km.analyze(given).warnings == ()


@pytest.mark.parametrize(
    ("sizes", "flows", "options"),
    [
        ({"S": 98, "I": 2, "R": 0}, ["S -> I: 0.009 * S * I", "I -> R: I / 4", "R -> S: R / 66"], {"dt": 1}),
        ({"S": 6e7, "I": 10, "R": 0}, ["S -> I: 5e-9 * S * I", "I -> R: 0.07 * I"], {"dt": 0.25}),
        ({"S": 100, "I": 1, "R": 0}, ["S -> I: 2 * S * I / N", "I -> R: 0.11 * I", "S -> R: 5"], {}),
        ({"S": 99, "I": 1, "R": 0}, ["S -> I: 0.2 * S * I", "I -> R: I / 4 + I / 30"], {}),
    ],
)
def test_no_false_alarm_on_mass_action_and_doses(sizes, flows, options):
    method = "euler" if options else "ode"
    assert km.analyze(model(sizes, flows), method=method, until=300, **options).warnings == ()


def test_a_binomial_step_that_moves_r0():
    given = sir(S=999_990)
    said = only_warning(given, method="binomial", dt=1)
    assert "real R0 is 2.5415" in said and "dt = 0.05 or less" in said
    assert km.analyze(given, method="binomial", dt=0.05).warnings == ()
    with pytest.warns(km.KermackWarning, match=r"real R0 is 2\.5415"):
        result = km.simulate(given, method="binomial", dt=1, until=200, runs=20, seed=1, record=["R"])
    assert result["R"][:, -1].mean() / 1e6 == pytest.approx(0.898, abs=1e-3)


def test_the_step_comes_from_the_model():
    given = sir(simulation={"method": "binomial", "dt": 1})
    assert "2.5415" in only_warning(given)
    assert km.analyze(given, method="ode").warnings == ()
    assert "binomial method's real R0 is 2.5415" in only_warning(sir(), dt=1)


def test_an_euler_step_longer_than_the_stay():
    said = km.analyze(sir(gamma=2), method="euler").warnings
    assert "real R0 is 1, not the model's 0.5" in said[0]


def test_an_euler_step_that_scales_outflows():
    given = sir(beta=6, simulation={"method": "euler", "until": 20})
    with pytest.warns(km.KermackWarning) as caught:
        km.simulate(given)
    assert only_warning(given) == str(caught[0].message)


@pytest.mark.parametrize(("matrix", "rates"), [(MATRIX, [0.812468, 0.467308]), (MATRIX.T, None)])
def test_orientation(matrix, rates):
    given = by_age(matrix.tolist(), SIZES)
    analysis = km.analyze(given)
    with warnings.catch_warnings(record=True):
        result = km.simulate(given, until=1000, every=1000)
    assert analysis.r0 == pytest.approx(1.8)
    assert result.warnings == analysis.warnings
    attack = 1 - result["S"][-1].values / SIZES
    if rates:
        assert analysis.warnings == ()
        assert attack == pytest.approx(rates, abs=1e-6)
    else:
        assert "Transpose the matrix" in analysis.warnings[0]
        assert attack @ SIZES / 1e6 == pytest.approx(0.732435, abs=1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        {"infection": "S -> I: q * S * mix(C, I) / N"},
        {"infection": "S -> I: q * S * I / N", "flows": {"arrivals": "-> S: 1e-3 * mix(C, S)"}},
    ],
)
def test_a_matrix_that_mixes_counts_may_balance_the_other_way(keys):
    assert km.analyze(by_age(MATRIX.T.tolist(), SIZES, **keys)).warnings == ()


def test_orientation_along_the_second_stratum():
    given = by_age(MATRIX.T.tolist(), SIZES).to_dict()
    given["strata"] = {"region": ["north", "south", "east"], **given["strata"]}
    assert "age groups" in only_warning(km.Model(**given))


@pytest.mark.parametrize("setting", ["all", "home", "work", "school", "others"])
def test_real_matrices_that_are_not_reciprocal(reference_data, setting):
    files = reference_data / "contacts"
    sizes = np.genfromtxt(files / "GBR_population.csv", delimiter=",", skip_header=1)[:, 1]
    matrix = np.genfromtxt(files / f"GBR_{setting}.csv", delimiter=",", skip_header=1)[:, 1:]
    assert km.analyze(by_age(matrix.tolist(), sizes.tolist())).warnings == ()


def test_a_real_matrix_that_is_reciprocal(reference_data):
    stem = reference_data / "contacts" / "United-Kingdom_country_level"
    sizes = np.loadtxt(f"{stem}_age_distribution_18.csv", delimiter=",")[:, 1].tolist()
    matrix = np.loadtxt(f"{stem}_M_overall_contact_matrix_18.csv", delimiter=",")
    assert km.analyze(by_age(matrix.tolist(), sizes)).warnings == ()
    assert "transposed" in only_warning(by_age(matrix.T.tolist(), sizes))


def test_a_missing_division():
    said = only_warning(sir(infection="S -> I: beta * S * I"))
    assert "R0 is 2,000" in said and '"/ N" missing from "infection"' in said and "about 2." in said
    assert km.analyze(sir(gamma=0.001)).warnings == ()


def test_an_unused_parameter():
    spare = {"spare": 1, "size": 990, "factor": 0.5, "day": 3, "days": 2}
    switch = {"x": {"start": "day", "scale": {"beta": "factor", "spare": 2}}}
    assert '"spare" is never used' in only_warning(
        sir(S="size", gamma="1 / days", parameters=spare, interventions=switch)
    )


def test_an_unreachable_compartment():
    sizes, flows = {"S": 99, "I": 1, "V": 0}, ["S -> I: S * I / N", "I -> S: I", "V -> S: V"]
    assert 'reach the compartment "V"' in only_warning(model(sizes, flows))
    assert km.analyze(model(sizes, flows, events={"x": {"at": 1, "set": {"V": 5}}})).warnings == ()


def test_a_constant_exit_of_the_infected():
    assert 'Flow "f0" removes the infected' in only_warning(sir(more=["I -> R: 3"]))


def test_a_rate_with_no_slope():
    given = sir(infection="S -> I: beta * S * I / N * sqrt(I - 5)")
    assert 'flow "infection"' in only_warning(given, infected=["I"])


@pytest.mark.parametrize(("values", "flow"), [({"beta": -1}, "infection"), ({"gamma": -0.5}, "recovery")])
def test_a_negative_rate_gives_no_r0(values, flow):
    with pytest.raises(km.KermackError, match=f'no R0, because flow "{flow}"'):
        _ = km.analyze(sir(), values=values).r0

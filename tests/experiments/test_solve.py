import numpy as np
import pytest

import kermack as km


def outbreak(to_s):
    """An outbreak among 100 people, with vaccination at a constant rate and perhaps reinfection."""
    return km.Model(
        compartments={"S": 100, "I": 1, "R": 0, "D": 0, "V": 0},
        parameters={"v": 0, "to_s": to_s},
        flows={
            "infection": "S -> I: 2 * S * I / (S + I + R)",
            "recovery": "I -> R: 0.1 * (1 - to_s) * I",
            "relapse": "I -> S: 0.1 * to_s * I",
            "death": "I -> D: 0.01 * I",
            "vaccination": "S -> V: v",
        },
        simulation={"until": 1000, "method": "gillespie", "stop_when": "I == 0 or I > 10"},
    )


def formula(model, measure, between, equals, **options):
    """A measure that is a known function of gamma."""
    return km.solve(model, "gamma", between=between, measure=measure, equals=equals, until=1, **options)


def test_the_quarantine_rate_that_ends_the_disease():
    model = km.Model(
        compartments={"S": 99, "E": 0, "I": 1, "Q": 0, "R": 0},
        parameters={"q": 0, "nu": 0.5},
        flows={
            "infection": "S -> E: 0.05 * S * I",
            "onset": "E -> I: (1 - q) * 0.5 * E",
            "quarantine": "E -> Q: q * 0.5 * E",
            "recovery": "I -> R: nu * I",
            "release": "Q -> R: nu * Q",
            "waning": "R -> S: 0.1 * R",
        },
    )
    solution = km.solve(model, "q", between=(0, 1), measure="r0()", equals=1)
    assert solution.value == pytest.approx(0.9, rel=1e-8)
    assert solution.interval is None
    assert str(solution) == "r0() equals 1 at q = 0.9"
    with pytest.raises(km.KermackError, match=r"10 at nu = 0\.5 and 5 at nu = 1"):
        km.solve(model, "nu", between=(0.5, 1), measure="r0()", equals=1)


def test_many_targets_are_solved_together_in_few_rounds(decay, monkeypatch):
    from kermack.engines.running.ensemble import Ensemble

    rounds, run = [], Ensemble.run
    monkeypatch.setattr(Ensemble, "run", lambda *a, **k: rounds.append(1) or run(*a, **k))
    targets = np.linspace(1, 990, 500).reshape(20, 25)
    solution = km.solve(decay, "gamma", measure="final(I)", equals=targets)
    np.testing.assert_allclose(solution.value, np.log(1000 / targets) / 10, rtol=1e-8)
    np.testing.assert_allclose(solution.achieved, targets, rtol=1e-8)
    assert len(rounds) <= 12


def test_a_switch_time_can_be_solved_for(decay):
    model = km.Model(**decay.to_dict() | {"interventions": {"pause": {"start": 1, "scale": {"gamma": 0}}}})
    solution = km.solve(model, "pause.start", between=(0, 10), measure="final(I)", equals=500)
    assert solution.value == pytest.approx(10 * np.log(2), rel=1e-8)


@pytest.mark.parametrize(
    ("measure", "between", "equals", "root"),
    [
        ("gamma", (0, 1), 0, 0),
        ("gamma", (0, 1), 0.5, 0.5),
        ("gamma", (0, 1), 1, 1),
        ("1 / gamma", (0, 1), 1e3, 1e-3),
        ("log(gamma)", (1e-15, 1), -25, np.exp(-25)),
        ("tanh(1e7 * (gamma - 0.3))", (0, 1), 0.5, 0.3 + 1e-7 * np.arctanh(0.5)),
    ],
)
def test_awkward_roots(decay, measure, between, equals, root):
    assert formula(decay, measure, between, equals).value == pytest.approx(root, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("measure", "equals", "message"),
    [
        ("gamma", 2, "0 at gamma = 0 and 1 at gamma = 1"),
        ("gamma", [0.5, 2, 3], "equals 2.* 1 more"),
        ("gamma > 0.3", 0.5, r"jumps from 0 to 1 at gamma = 0\.3"),
        ("gamma > 0", 0.5, "jumps from 0 to 1"),
        ("floor(1e6 * gamma)", 300000.5, "jumps from 300000 to 300001"),
        ("1 / (gamma - 0.3)", 0, "jumps"),
        ("gamma > 0.3", 1, "no single answer"),
        ("first_time(I > 2000)", 1, "NaN at 65 of the 65"),
        ("gamma + 0 * sqrt(abs(gamma - 0.3) - 0.001)", 0.3, "NaN at gamma = 0.[23]"),
    ],
)
def test_no_root_is_a_message_with_the_values_found(decay, measure, equals, message):
    with pytest.raises(km.KermackError, match=message):
        formula(decay, measure, (0, 1), equals)


def test_several_crossings_are_noticed(decay):
    with pytest.warns(km.KermackWarning, match="several answers"):
        assert formula(decay, "gamma * (1 - gamma)", (0, 1), 0.21).value == pytest.approx(0.3)


def test_nan_in_part_of_the_bracket_is_told(decay):
    with pytest.warns(km.KermackWarning, match="NaN at gamma = 0"):
        solution = km.solve(decay, "gamma", measure="first_time(I < 500)", equals=2)
    assert solution.value == pytest.approx(np.log(2) / 2, rel=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"between": (1, 0)}, "a low and a higher"),
        ({"between": (0, 9)}, "fails at gamma = 5"),
        ({"equals": np.nan}, "finite"),
        ({"measure": ["final(I)"]}, "expression in quotes"),
        ({"method": "gillespie", "runs": 1}, "too few"),
        ({"betwen": (0, 1)}, "no option"),
    ],
)
def test_bad_calls_are_named(decay, options, message):
    with pytest.raises(km.KermackError, match=message):
        km.solve(decay, "gamma", **{"measure": "final(I)", "equals": 500} | options)


@pytest.mark.parametrize(("to_s", "major", "exact"), [(0, 0.944384, 53.666), (0.5, 0.944401, 53.996)])
def test_the_vaccination_rate_that_halves_the_risk(to_s, major, exact):
    solution = km.solve(
        outbreak(to_s), "v", between=(0, 100), measure="peak(I) > 10", equals=major / 2, runs=40_000, seed=1
    )
    low, high = solution.interval
    assert low < solution.value < high < low + 1.5
    assert abs(solution.value - exact) < 4 * (high - low) / (2 * 1.96)


def covered(solutions, exact):
    return np.mean([(s.interval[0] <= exact) & (exact <= s.interval[1]) for s in solutions], axis=0)


def test_the_interval_of_a_probability_covers_95_percent():
    question = {"between": (0, 100), "measure": "peak(I) > 10", "equals": 0.944384 / 2, "runs": 300}
    model = outbreak(0)
    share = covered([km.solve(model, "v", seed=seed, **question) for seed in range(200)], 53.666)
    assert abs(share - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 200)


def test_the_interval_of_a_mean_covers_95_percent(decay):
    model, targets = decay.with_values({"I": 20}), np.array([5, 15])
    question = {
        "between": (0, 0.5),
        "measure": "final(I)",
        "equals": targets,
        "method": "gillespie",
        "runs": 100,
    }
    share = covered(
        [km.solve(model, "gamma", seed=seed, **question) for seed in range(200)], np.log(20 / targets) / 10
    )
    assert (abs(share - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 200)).all()


def test_noisy_trouble_is_told(decay):
    model, noisy = decay.with_values({"I": 20}), {"method": "gillespie", "runs": 200, "seed": 1}
    with pytest.raises(km.KermackError, match="jumps"):
        formula(model, "final(I) + 100 * (gamma > 0.3)", (0, 1), 60, **noisy)
    with pytest.raises(km.KermackError, match=r"NaN \(in 200 of 200 runs\)"):
        formula(model, "first_time(I == 0)", (0, 1), 0.5, **noisy)
    with pytest.warns(km.KermackWarning, match="several answers"):
        formula(model, "abs(final(I) - 10)", (0, 5), 6, **noisy)
    middle = formula(model, "final(I)", (0, 1), 12, **noisy).value
    with pytest.warns(km.KermackWarning, match="interval is cut"):
        formula(model, "final(I)", (0, middle + 0.01), 12, **noisy)


def test_a_solution_shows_itself_as_a_sentence():
    assert repr(km.solve("sir", "beta", (0, 1), measure="r0()", equals=2)) == "r0() equals 2 at beta = 0.2"


def test_a_misspelt_name_is_not_blamed_on_the_bracket():
    with pytest.raises(km.KermackError, match='Did you mean "beta"'):
        km.solve("sir", "bta", measure="r0()", equals=2)


def test_verdicts_do_not_hang_on_the_last_bit():
    for target in (np.nextafter(3, 0), 3, np.nextafter(3, 4)):
        assert km.solve("sir", "beta", (0.1, 0.3), measure="r0()", equals=target).value == pytest.approx(0.3)
    with pytest.raises(km.KermackError, match="no single answer"):
        km.solve("sir", "beta", (0.1, 1), measure="final(S + I + R)", equals=1000)

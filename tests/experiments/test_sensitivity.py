import numpy as np
import pytest

import kermack as km


def test_the_ishigami_function_has_its_known_indices():
    model = km.Model(
        compartments={"X": 0},
        parameters={"a": 0, "b": 0, "c": 0},
        flows={"growth": "-> X: 20 + sin(a) + 7 * sin(b)^2 + 0.1 * c^4 * sin(a)"},
    )
    found = km.sensitivity(model, dict.fromkeys("abc", (-np.pi, np.pi)), measure="final(X)", until=1, seed=1)
    a, b, ac = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    table = found.to_dataframe()
    for order, variances in {"first_order": [a, b, 0], "total_order": [a + ac, b, ac]}.items():
        exact = np.array(variances) / (a + b + ac)
        np.testing.assert_allclose(table[order], exact, atol=0.02)
        assert ((table[f"{order}_low"] <= exact) & (exact <= table[f"{order}_high"])).all()
        assert (table[f"{order}_high"] - table[f"{order}_low"] < 0.15).all()
    assert found.chance_share is None


def test_noise_does_not_bias_the_indices_of_the_mean():
    """X is Poisson with mean a + 2b: the mean has variance 5/12, and chance adds 3/2 to a single run's."""
    model = km.Model(
        compartments={"X": 0, "Y": 0},
        parameters={"a": 0, "b": 0, "idle": 0},
        flows={"arrival": "-> X: a + 2 * b", "other": "-> Y: 20 * idle"},
    )
    ranges = dict.fromkeys(["a", "b", "idle"], (0, 1))
    options = {"measure": "final(X)", "until": 1, "method": "gillespie", "samples": 1024, "runs": 8}
    found = [km.sensitivity(model, ranges, seed=seed, **options) for seed in range(10)]
    for order in ("first_order", "total_order"):
        estimates = np.array([list(getattr(each, order).values()) for each in found])
        error = estimates.std(axis=0, ddof=1) / np.sqrt(len(found))
        assert (abs(estimates.mean(axis=0) - [0.2, 0.8, 0]) < 4 * error).all()
        assert (error < 0.04).all()
    assert np.mean([each.chance_share for each in found]) == pytest.approx(1.5 / (1.5 + 5 / 12), abs=0.03)


def test_one_name_with_the_models_range_explains_everything(decay):
    found = km.sensitivity(decay, ["gamma"], measure="at(I, 0.5)", samples=1000)
    assert (found.ranges, found.samples) == ({"gamma": (0, 5)}, 1024)
    assert found.total_order["gamma"] == pytest.approx(1, abs=0.05)
    again = km.sensitivity(decay, ["gamma"], measure="at(I, 0.5)", samples=1000, seed=found.seed)
    assert str(again) == str(found)


@pytest.mark.parametrize(
    ("ranges", "measure", "message"),
    [
        (["I"], "final(I)", "no finite range"),
        ({"gamma": (1, 1)}, "final(I)", "a low and a higher"),
        ({"gamma": (0, 9)}, "final(I)", "fails at gamma"),
        ({"gamma": (0, 1)}, "peak(I)", "does not vary"),
        ({"gamma": (0, 1)}, "first_time(I < 10)", "nan at gamma"),
        ({}, "final(I)", "needs ranges"),
    ],
)
def test_bad_questions_are_named(decay, ranges, measure, message):
    with pytest.raises(km.KermackError, match=message):
        km.sensitivity(decay, ranges, measure=measure, samples=64, seed=1)

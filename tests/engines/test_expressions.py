"""Random expressions: their compiled values, bounds and slopes against NumPy's values."""

import numpy as np
import pytest
from engines.models import assert_mean

import kermack as km

NAMES = {
    name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "floor", "ceil")
}
NAMES |= {"min": np.minimum, "max": np.maximum, "where": lambda c, a, b: np.where(c, a, b)}
SMOOTH = [
    "({} + {})",
    "({} - {})",
    "({} * {})",
    "({} / (1.5 + sin({})))",
    "exp(tanh({}))",
    "log(2 + cos({}))",
    "sqrt(1 + {} ** 2)",
    "((1.2 + sin({})) ** tanh({}))",
    "(-{})",
]
ROUGH = [
    "abs({})",
    "min({}, {})",
    "max({}, {})",
    "floor({})",
    "ceil({})",
    "where({} < {}, {}, {})",
    "({} ** 3 / 9)",
]


def expression(rng, forms, leaves, depth=3):
    if not depth:
        return rng.choice([*leaves, f"{rng.uniform(0.1, 2):.3f}"])
    form = rng.choice(forms)
    return form.format(
        *(expression(rng, forms, leaves, rng.integers(depth)) for _ in range(form.count("{}")))
    )


def value(text, **names):
    return eval(text, NAMES | names) + 0 * names["t"]


@pytest.mark.parametrize("count", [3, 150])
def test_values_in_registers_and_in_loops(count):
    rng = np.random.default_rng(count)
    texts = {f"d{i}": expression(rng, SMOOTH + ROUGH, ["t", "X", "p"]) for i in range(count)}
    model = km.Model(
        compartments={"X": 0.37}, parameters={"p": 0.71}, definitions=texts, flows={"f": "-> X: 0.5"}
    )
    result = km.simulate(model, method="euler", dt=0.125, every=0.125, until=3, record=["X", *texts])
    for name, text in texts.items():
        expected = value(text, t=result["time"].values, X=result["X"].values, p=0.71)
        np.testing.assert_allclose(result[name], expected, rtol=1e-10, atol=1e-13, err_msg=text)


def test_arrivals_under_any_rate_have_its_integral_as_their_mean():
    """Thinning would lose arrivals wherever a bound was too low."""
    rng, t = np.random.default_rng(1), (np.arange(400_000) + 0.5) / 1e5
    texts = [f"min(abs({expression(rng, SMOOTH + ROUGH, ['t', 't', '(t - 2)'])}), 5)" for _ in range(24)]
    for text in texts:
        model = km.Model(compartments={"X": 0}, flows={"f": f"-> X: {text}"})
        runs = km.simulate(
            model, method="gillespie", until=4, runs=4000, seed=1, record=[], measures={"x": "final(X)"}
        )
        assert_mean(runs["x"], value(text, t=t).mean() * 4)


def test_the_peak_of_any_smooth_expression_is_found_between_steps():
    rng, t = np.random.default_rng(2), np.linspace(0, 4, 400_001)
    texts = [f"sin(X * 3) * tanh({expression(rng, SMOOTH, ['t', 'X'])})" for _ in range(16)]
    model = km.Model(compartments={"X": 2}, flows={"f": "X -> : 0.4 * X"})
    result = km.simulate(model, until=4, record=[], measures={text: f"peak({text})" for text in texts})
    for text in texts:
        assert result[text] == pytest.approx(value(text, t=t, X=2 * np.exp(-0.4 * t)).max(), abs=1e-7), text


def test_a_contact_matrix_whose_weights_vary_with_the_time_is_exact():
    model = km.Model(
        strata={"g": ["a", "b"]},
        compartments={"I": {"g": [10, 30]}, "X": 0},
        parameters={"C": {"g": [[1, 2], [0, 3]]}},
        flows={"f": "-> X: mix(C * (1 + sin(t)) + 0.5, I * t / 50)"},
    )
    runs = km.simulate(model, method="gillespie", until=3, runs=4000, seed=1)["X"].isel(time=-1)
    for group, contacts in {"a": 70, "b": 90}.items():
        assert_mean(runs.sel(g=group), (contacts * (4.5 + np.sin(3) - 3 * np.cos(3)) + 20 * 4.5) / 50)

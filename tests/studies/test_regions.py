import numpy as np
import pytest
from scipy.integrate import solve_ivp


def test_every_day_against_scipy(results):
    people, seeds = np.array([3e6, 1.2e6, 4e5]), np.array([200, 0, 0])
    trips = np.array([[0, 4e-4, 1e-4], [1e-3, 0, 1e-4], [7.5e-4, 3e-4, 0]])

    def change(_, x, beta, trips):
        S, E, I, _ = free = x.reshape(6, 3)[:4]
        new = beta * S * I / free.sum(axis=0)
        travel = free @ trips - free * trips.sum(axis=1)
        admission, discharge = 0.02 * I / 5, x[15:] / 10
        course = np.array([-new, new - E / 3, E / 3 - I / 5, 0.98 * I / 5 + discharge])
        return np.ravel([*(course + travel), admission, admission - discharge])

    x = np.concatenate([people - seeds, seeds, np.zeros(12)])
    admitted, start, was_over = [x[12:15]], np.full(3, -np.inf), np.zeros(3, bool)
    for day in range(273):
        over = admitted[-1] - admitted[max(day - 7, 0)] > 20 * people / 1e5
        start, was_over = np.where(over & ~was_over & (day >= start + 28), day + 3, start), over
        shut = (start <= day) & (day < start + 28)
        beta = np.where(shut, 0.3, 1) * [0.36, 0.33, 0.3]
        today = trips * np.where(shut, 0.2, 1)[:, None] * (4 if 110 <= day < 124 else 1)
        x = solve_ivp(change, (0, 1), x, args=(beta, today), rtol=1e-9, atol=1e-10).y[:, -1]
        admitted.append(x[12:15])
    np.testing.assert_allclose(results[0]["admission"].cumsum("time"), admitted, rtol=1e-5, atol=1e-5)


def test_the_figures_of_the_page(results):
    result, policies = results
    assert policies["admissions"].values == pytest.approx([20_681, 19_431, 63_747], abs=0.5)
    assert policies["most in hospital"].values == pytest.approx([1517, 1704, 8659], abs=0.5)
    shut = [policies[f"days shut, {name}"] for name in ("city", "coast", "hills")]
    np.testing.assert_allclose(shut, [[99, 84, 0], [76, 84, 0], [56, 84, 0]])
    assert not result.warnings and not policies.warnings


def test_the_script_prints_and_draws(study, results, figures, capsys):
    study.report(*results)
    assert "2030-11-11" in capsys.readouterr().out
    assert len(figures["lockdowns"].axes) == 3

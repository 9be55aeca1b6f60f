import numpy as np
import pytest
from scipy.integrate import solve_ivp

import kermack as km


def test_two_years_against_scipy(study):
    years, pupil = np.array([1] * 10 + [52.5]), np.isin(range(11), range(5, 10))
    susceptible = np.array(study.MEASLES.parameters["susceptible"]["age"])
    x = 80_000 * years * np.array([susceptible, 0 * years, 0 * years, 1 - susceptible])

    def change(_, x, term):
        S, E, I, _ = x = x.reshape(4, 11)
        force = 1.6 * (I.sum() + 1) / x.sum() + term * pupil * 1.2 * I[pupil].sum() / x[:, pupil].sum()
        return np.ravel([np.eye(11)[0] * 80_000 / 365 - force * S, force * S - E / 8, E / 8 - I / 5, I / 5])

    for _ in range(2):
        leaving = x / years
        x -= leaving
        x[:, 1:] += leaving[:, :-1]
        for k, days in enumerate(np.diff([0, 105, 120, 205, 220, 315, 364.999999])):
            path = solve_ivp(change, (0, days), x.ravel(), args=[1 - k % 2], rtol=1e-9)
            x = path.y[:, -1].reshape(4, 11)
    found = km.simulate(study.MEASLES, until=729.999998)
    np.testing.assert_allclose([found[name][-1] for name in "SEIR"], x, rtol=1e-5)


def test_a_campaign_protects_its_share_of_its_ages(study):
    result = km.simulate(study.MEASLES, values={"campaign.at": 30}, until=30, every=30)
    protected, left = result["campaign"][-1], result["S"][-1]
    np.testing.assert_allclose(protected / (protected + left), [0] + [0.6] * 4 + [0] * 6)


def test_the_figures_of_the_page(study, results):
    cases = study.yearly_cases(results)
    assert cases.sum("age").values == pytest.approx([79_760, 22_200], abs=5)
    assert cases.sel(age=["9", "10+"]).sum("age").values == pytest.approx([3080, 4100], abs=5)
    assert not results.warnings


def test_the_script_prints_and_draws(study, results, figures, capsys):
    study.report(results)
    assert "79760" in capsys.readouterr().out
    assert len(figures["campaigns"].axes) == 3

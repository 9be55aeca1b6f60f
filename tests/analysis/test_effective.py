import numpy as np
import pytest
from analysis.kinds import by_age, sir

import kermack as km


def effective(given, **options):
    result = km.simulate(given, **{"until": 40, **options})
    return km.analyze(given).effective_r(result), result


@pytest.mark.parametrize("stages", [{}, {"I": 4}])
@pytest.mark.parametrize("options", [{}, {"method": "gillespie", "runs": 5}, {"until": 200}])
def test_r0_times_the_share_susceptible(stages, options):
    found, result = effective(sir(stages=stages), **options)
    assert found.dims == result["S"].dims
    np.testing.assert_allclose(found, 2 * result["S"] / 1000, rtol=1e-7)


def test_it_follows_triggers_and_events():
    given = sir(
        interventions={"x": {"start_when": "I > 50", "end_when": "I < 20", "scale": {"beta": 0.25}}},
        events={"y": {"at": 30, "set": {"gamma": 0.25}}},
    )
    found, result = effective(given, record=["S", "N"], until=31)
    switches = result.switches().query("name == 'x'")["time"].to_numpy()
    on = np.searchsorted(switches, result["time"], side="right") % 2
    expected = np.where(on, 0.25, 1) / np.where(result["time"] < 30, 0.5, 0.25) * result["S"] / 1000
    assert on.any()
    np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize(
    "given",
    [sir(infection="S -> I: S * (1 - exp(-beta * I / N))"), sir(recovery="I -> R: min(60, gamma * I)")],
)
def test_it_is_infections_for_each_recovery_when_rates_saturate(given):
    found, result = effective(given, until=15)
    s, i = result["S"], result["I"]
    saturates = "exp" in given.flows["infection"]
    expected = (
        s * (1 - np.exp(-i / 1000)) / (0.5 * i) if saturates else s * i / 1000 / np.minimum(60, 0.5 * i)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_groups():
    matrix, sizes = np.array([[8, 4], [1, 5]]), np.array([2e5, 8e5])
    found, result = effective(by_age(matrix.tolist(), sizes.tolist()), until=100, every=10)
    expected = [np.linalg.eigvals(0.2 * (s / sizes)[:, None] * matrix).max() for s in result["S"].values]
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_other_results_are_refused():
    others = [
        km.sweep(sir(), {"beta": [1, 2]}, until=5),
        km.simulate(sir(), until=5, record=[], measures=["peak(I)"]),
        "result.nc",
    ]
    for other in others:
        with pytest.raises(km.KermackError, match="a result of simulate"):
            km.analyze(sir()).effective_r(other)

import numpy as np
import pytest
from compiler.kernels import vectorised

from kermack.compiler import maths

RNG = np.random.default_rng(0)
SPECIAL = np.array([0.0, -0.0, 1, -1, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 1.7e308, -1.7e308])
NEAR_ZERO = RNG.normal(size=20_000) * 10 ** RNG.uniform(-20, 1, 20_000)


def ulps(got, expected):
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(got[~finite], expected[~finite])
    return np.max(np.abs(got[finite] - expected[finite]) / np.spacing(np.abs(expected[finite])))


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("exp", np.r_[RNG.uniform(-750, 712, 100_000), NEAR_ZERO, SPECIAL]),
        ("log", np.r_[10 ** RNG.uniform(-323, 308, 100_000), 1 + NEAR_ZERO, SPECIAL]),
        ("tanh", np.r_[RNG.uniform(-30, 30, 50_000), NEAR_ZERO, SPECIAL]),
        ("sin", np.r_[RNG.uniform(-1e5, 1e5, 50_000), NEAR_ZERO, np.pi * np.arange(99), SPECIAL[:-2]]),
        ("cos", np.r_[RNG.uniform(-1e5, 1e5, 50_000), NEAR_ZERO, np.pi / 2 * np.arange(99), SPECIAL[:-2]]),
    ],
)
def test_functions_are_within_a_few_ulp_of_numpy(name, x):
    with np.errstate(all="ignore"):
        assert ulps(vectorised(getattr(maths, name))(x), getattr(np, name)(x)) <= 3


def test_the_short_logarithm_of_waiting_times():
    x = np.r_[
        RNG.uniform(size=200_000), 10 ** RNG.uniform(-16, 0, 50_000), 1 - 10 ** RNG.uniform(-16, 0, 50_000)
    ]
    assert ulps(vectorised(lambda k, x: maths.minus_log(x))(x), -np.log(x)) <= 3


def test_floor_is_exact():
    x = np.r_[
        NEAR_ZERO, np.arange(-50, 50) / 2, 2.0**52 - np.arange(9) / 2, -(2.0**52) + np.arange(9) / 2, SPECIAL
    ]
    np.testing.assert_array_equal(vectorised(lambda k, x: maths.floor(x))(x), np.floor(x))


def test_power_follows_numpy_and_is_exact_on_small_whole_numbers():
    power = vectorised(maths.power, 2)
    x, y = (
        a.ravel()
        for a in np.meshgrid([-3, -1, -0.5, 0, 0.3, 1, 2, 10, np.inf], [-3, -0.5, 0, 0.5, 1, 2, 7.7, 101])
    )
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(power(x, y), x**y, rtol=1e-13)
    np.testing.assert_array_equal(power(10.0, np.arange(20.0)), [float(10**i) for i in range(20)])


def test_rough_fifth_root_keeps_its_bound():
    x = 10 ** np.linspace(-6, 6, 5000)
    np.testing.assert_allclose(vectorised(lambda k, x: maths.fifth_root_reciprocal(x))(x), x**-0.2, rtol=0.07)

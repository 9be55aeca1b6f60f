import numpy as np
import pytest
from compiler.kernels import LANES, elementwise, sampler, vectorised
from scipy import stats

from kermack.compiler.maths import rough_log
from kermack.compiler.random import Stream
from kermack.compiler.samplers import INVERSION_BELOW, log_ratio_bounds

DRAWS = 1_000_000


def test_xoshiro_gives_its_published_output():
    """The reference implementation's first outputs from the state (1, 2, 3, 4)."""

    def make_body(k):
        stream = Stream(k)

        def set_up():
            for word in range(4):
                stream.state[word] = word + 1

        return set_up, lambda _: stream.bits(1)[0].reinterpret("double")

    outputs = elementwise(make_body, 1)(np.zeros(6 * LANES)).view(np.uint64)[::LANES]
    assert outputs.tolist() == [
        41943041,
        58720359,
        3588806011781223,
        3591011842654386,
        9228616714210784205,
        9973669472204895162,
    ]


def assert_follows(draws, law):
    """A chi-squared test whose outer bins are the last 2, 10 and 100 in 100,000 of each tail."""
    tail = np.array([2e-5, 1e-4, 1e-3])
    edges = np.unique(np.r_[law.ppf(tail), law.ppf(np.linspace(0.01, 0.99, 99)), law.isf(tail) - 1])
    expected = np.diff(np.r_[0, law.cdf(edges), 1]) * draws.size
    observed = np.bincount(np.searchsorted(edges, draws), minlength=expected.size)
    assert np.array_equal(draws, np.round(draws))
    assert law.support()[0] <= draws.min() <= draws.max() <= law.support()[1]
    assert not observed[expected == 0].any()
    assert stats.chisquare(observed[expected > 0], expected[expected > 0]).pvalue > 1e-4


@pytest.fixture(scope="module")
def binomial():
    return sampler("binomial", 3, seed=1)


@pytest.mark.parametrize(
    ("n", "p"),
    [
        (1, 0.3),
        (5, 0.5),
        (20, 0.93),
        (79, 0.5),
        (80, 0.5),
        (1000, 1e-4),
        (1000, 0.039),
        (1000, 0.041),
        (1000, 0.7),
        (100_000, 0.02),
        (10**9, 3e-9),
        (10**9, 5e-8),
        (10**9, 0.4),
        (10**13, 1e-11),
    ],
)
def test_binomial_follows_its_law(binomial, n, p):
    assert_follows(binomial(np.full(DRAWS, n), p, 1 - p), stats.binom(n, p))


def test_the_quick_bounds_hold_with_room_for_the_rough_logarithm():
    x = np.geomspace(1e-60, 10, 100_000)
    assert abs(vectorised(lambda k, x: rough_log(x))(x) - np.log(x)).max() < 1e-4
    below, above = (vectorised(lambda k, x, *law, i=i: log_ratio_bounds(*law)(x)[i], 4) for i in range(2))
    rng = np.random.default_rng(0)
    for _ in range(400):
        p = min(10 ** rng.uniform(-3, 0), 0.5)
        n = np.ceil(INVERSION_BELOW * 1000 ** rng.random() ** 3 / p)
        x = np.arange(min(n, 5 * n * p) + 1)
        exact = np.r_[0, np.cumsum(np.log((n - x[:-1]) / x[1:] * p / (1 - p)))]
        exact -= exact.max()
        assert np.all(below(x, n * p, p, 1 - p) + 1e-4 < exact)
        assert np.all(above(x, n * p, p, 1 - p) - 1e-4 > exact)


def test_binomial_at_its_edges(binomial):
    assert binomial([0, 7, 7, 1e15, 1e15], [0.5, 0, 1, 0, 1], [0.5, 1, 0, 1, 0]).tolist() == [
        0,
        0,
        7,
        0,
        1e15,
    ]


@pytest.mark.parametrize("mean", [1e-3, 0.7, 9.0, 39.9, 40.0, 300.0, 1e6, 1e10])
def test_poisson_follows_its_law(mean):
    assert_follows(sampler("poisson", 1, seed=2)(np.full(DRAWS, mean)), stats.poisson(mean))


def test_a_lane_draws_the_same_whatever_its_neighbours_draw(binomial):
    n = np.tile(np.resize([5.0, 500, 1e6], 999)[:, None], LANES)
    others = n.copy()
    others[:, 1:] = np.random.default_rng(0).integers(0, 2000, (999, LANES - 1))
    np.testing.assert_array_equal(
        binomial(n.ravel(), 0.2, 0.8)[::LANES], binomial(others.ravel(), 0.2, 0.8)[::LANES]
    )

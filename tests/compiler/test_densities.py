"""The compiled log-probabilities of reports, against SciPy and exact sums."""

import functools
import itertools
import math

import numpy as np
import pytest
from compiler.kernels import elementwise
from scipy import integrate, stats

from kermack.compiler.densities import DENSITIES
from kermack.compiler.memory import Variable
from kermack.inference.likelihood.families import FAMILIES

INF, NAN = math.inf, math.nan
COUNTS = [0, 1, 2, 3, 7, 40, 1000]
MEANS = [1e-250, 1e-9, 0.02, 1, 6.5, 45, 1010, 1e6, 1e12]
SIZES = [1e-8, 1e-3, 0.4, 1, 3.7, 250, 1e7, 1e14]
SHARES = [1e-100, 1e-9, 0.01, 0.6, 0.999]


@functools.cache
def compiled(name):
    def make_body(k):
        held = Variable(k)

        def body(seen, *parts):
            held.set(seen)
            with k.in_lane(0):
                uniform = held.get()
            return DENSITIES[name](k, uniform, *parts)

        return lambda: None, body

    return elementwise(make_body, 2 + len(FAMILIES[name].brackets))


def density(name, *parts):
    """Each case fills a block of lanes, which share their report."""
    return compiled(name)(*(np.repeat(x, 8) for x in np.broadcast_arrays(*parts)))[3::8]


def grid(*axes):
    return np.array(list(itertools.product(*axes)), float).T


@np.vectorize
def rising(x, count):
    """SciPy's differences of log-gammas lose too many digits where x is large."""
    return math.fsum(np.log(x + np.arange(count)))


def close(expected, error=1e-10):
    return pytest.approx(expected, rel=1e-12, abs=error)


def test_every_family_has_one():
    assert DENSITIES.keys() == FAMILIES.keys()


def test_poisson():
    seen, mean = grid([*COUNTS, 1e6, 1e9], MEANS)
    assert density("poisson", seen, mean) == close(stats.poisson.logpmf(seen, mean), 1e-8)


def test_negative_binomial():
    seen, mean, k = grid(COUNTS, MEANS, SIZES)
    expected = rising(k, seen) - rising(1, seen) - k * np.log1p(mean / k) + seen * np.log(mean / (mean + k))
    assert density("negative_binomial", seen, mean, k) == close(expected)
    seen, mean, k = grid([5, 1e6], [3, 9e5], [0.5, 20])
    assert density("negative_binomial", seen, mean, k) == close(
        stats.nbinom.logpmf(seen, k, k / (k + mean)), 1e-8
    )
    assert density("negative_binomial", 40, 45, INF) == close(stats.poisson.logpmf(40, 45))


def test_binomial():
    seen, rest, p = grid(COUNTS, [0.5, 1, 2, 30, 1e4, 1e9], SHARES)
    expected = rising(rest + 1, seen) - rising(1, seen) + seen * np.log(p) + rest * np.log1p(-p)
    assert density("binomial", seen, p * (seen + rest), seen + rest) == close(expected)
    seen, n = grid(COUNTS, [1, 7, 50, 2000])
    assert density("binomial", seen, 0.6 * n, n) == close(stats.binom.logpmf(seen, n, 0.6))


def test_beta_binomial():
    seen, rest, p, k = grid(COUNTS[1:], [0, 1, 30, 5000], SHARES, SIZES)
    n = seen + rest
    expected = rising(rest + 1, seen) - rising(1, seen) + rising(p * k, seen) + rising((1 - p) * k, rest)
    assert density("beta_binomial", seen, p * n, n, k) == close(expected - rising(k, n), 1e-9)
    seen, n = grid(COUNTS, [1, 7, 50, 1e6])
    assert density("beta_binomial", seen, 0.6 * n, n, 5) == close(stats.betabinom.logpmf(seen, n, 3, 2), 1e-8)


def test_normal_and_lognormal():
    seen, mean, sd = grid([1e-8, 0.3, 40, 1e9], MEANS, [1e-9, 0.2, 3, 1e8])
    assert density("normal", -seen, mean, sd) == close(stats.norm.logpdf(-seen, mean, sd))
    expected = stats.norm.logpdf(np.log(seen), np.log(mean), sd) - np.log(seen)
    assert density("lognormal", seen, mean, sd) == close(expected)
    assert density("lognormal", 3, 2, 0.4) == close(stats.lognorm.logpdf(3, 0.4, scale=2))


@np.vectorize
def log_area(seen, mean, sd):
    low, high = (seen - 0.5 - mean) / sd, (seen + 0.5 - mean) / sd
    if not seen:
        return stats.norm.logcdf(high)
    if sd < 100:
        near, far = stats.norm.logsf([low, high] if seen > mean else [-high, -low])
        return near + np.log(-np.expm1(far - near))
    z = (seen - mean) / sd
    area, _ = integrate.quad(lambda x: np.exp(-x / sd * (z + x / sd / 2)), -0.5, 0.5)
    return stats.norm.logpdf(z) + np.log(area / sd)


def test_rounded_normal():
    sds = [1e-3, 0.1, 0.7, 4, 90, 900, 1100, 1e5, 1e12]
    seen, z, sd = grid([0, 1, 50, 1e6], [-1e4, -100, -9, -1.3, -0.01, 0, 0.4, 2, 5, 38, 100, 1e4], sds)
    mean = seen + z * sd
    assert density("rounded_normal", seen, mean, sd) == close(log_area(seen, mean, sd))
    assert np.exp(density("rounded_normal", np.arange(60), 2.2, 3.1)).sum() == close(1, 1e-13)


@pytest.mark.parametrize(
    ("name", "certain", "unreachable", "impossible"),
    [
        ("poisson", [(0, 0)], [(1, 0)], [(0, -1e-9), (1, INF)]),
        ("negative_binomial", [(0, 0, 2), (0, 0, 0)], [(3, 0, 2)], [(0, -1, 2), (1, 1, 0), (0, 0, -1)]),
        (
            "binomial",
            [(0, 0, 0), (0, 0, 5), (5, 5, 5), (3, 0.1 * 3 * 10, 3)],
            [(1, 0, 0), (1, 0, 5), (4, 5, 5), (6, 3, 5)],
            [(1, 5.001, 5), (0, 1, 0), (0, -1, 5), (0, 0, -1)],
        ),
        (
            "beta_binomial",
            [(0, 0, 0, 2), (0, 0, 5, 2), (5, 5, 5, 2)],
            [(1, 0, 0, 2), (1, 0, 5, 2), (4, 5, 5, 2), (6, 3, 5, 2)],
            [(1, 6, 5, 2), (1, 2, 5, 0), (1, -1, 5, 2)],
        ),
        ("normal", [(2, 2, 0)], [(2, 1, 0)], [(1, 1, -1)]),
        ("lognormal", [(2, 2, 0)], [(2, 0, 1), (2, 1, 0)], [(1, -1, 1), (1, -1, 0), (1, 1, -1)]),
        (
            "rounded_normal",
            [(0, 0, 0), (0, -3, 0), (3, 2.5, 0), (0, 0, 1e-18), (4, 4.2, 1e-200)],
            [(1, 0, 0), (2, 2.5, 0), (0, 0.5, 0), (3, 4.2, 1e-200)],
            [(1, 1, -1e-9)],
        ),
        ("exact", [(0, 0), (0.3, 0.1 * 3), (-2, -2)], [(1, 0), (1e9, 1e9 + 1)], [(1, INF)]),
    ],
)
def test_edges(name, certain, unreachable, impossible):
    for cases, expected in ((certain, 0), (unreachable, -INF), (impossible, NAN)):
        np.testing.assert_array_equal(density(name, *np.array(cases, float).T), expected)
    for case in certain + unreachable:
        spoilt = np.where(np.eye(len(case))[1:], NAN, case)
        assert np.isnan(density(name, *spoilt.T)).all()

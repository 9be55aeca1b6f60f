import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from compiler.kernels import LANES, elementwise, vectorised
from compiler.test_random import assert_follows
from scipy import special, stats

from kermack.compiler.builder import Builder
from kermack.compiler.draws import Draws, draw_array, run_key, run_keys
from kermack.compiler.laws import LAWS, Variates
from kermack.compiler.memory import Array, Variable
from kermack.compiler.random import Stream

COUNT = 400_000
KEYS = run_keys(1, np.arange(COUNT))
ORDINARY = {
    "normal": (3, 2),
    "lognormal": (1, 0.5),
    "exponential": (4,),
    "gamma": (2.5, 3),
    "beta": (2, 5),
    "uniform": (-1, 3),
    "half_normal": (2,),
    "student_t": (4, 1, 2),
    "poisson": (60,),
    "binomial": (300.5, 0.7),
    "negative_binomial": (50, 3),
    "rounded": (2.3,),
}


def sample(name, *args, count=COUNT):
    return draw_array(name, KEYS[:count], 0, 0, args)


def assert_bins(draws, edges, below):
    expected = np.diff(np.r_[0, below, 1]) * draws.size
    observed = np.bincount(np.searchsorted(edges, draws), minlength=expected.size)
    assert not np.isnan(draws).any()
    assert stats.chisquare(observed, expected).pvalue > 1e-4


def assert_continuous(draws, law):
    """Bins reach the last 2 in 100,000 of each tail, or as far as doubles tell values from the ends."""
    tail = np.array([2e-5, 1e-4, 1e-3])
    edges = np.unique(np.r_[law.ppf(tail), law.ppf(np.linspace(0.01, 0.99, 99)), law.isf(tail)])
    low, high = law.support()
    edges = edges[(edges > low + 1e-300) & (edges < high - 1e-13)]
    assert low <= draws.min() <= draws.max() <= high
    assert_bins(draws, edges, law.cdf(edges))


CONTINUOUS = [
    ("normal", (3, 2), stats.norm(3, 2)),
    ("lognormal", (1, 0.5), stats.lognorm(0.5, scale=np.e)),
    ("lognormal", (0, 30), stats.lognorm(30)),
    ("exponential", (4,), stats.expon(scale=0.25)),
    ("exponential", (1e-200,), stats.expon(scale=1e200)),
    ("uniform", (-1, 3), stats.uniform(-1, 4)),
    ("half_normal", (2,), stats.halfnorm(scale=2)),
    *(("gamma", (a, 4), stats.gamma(a, scale=0.25)) for a in (1e-4, 0.01, 0.5, 1, 2.5, 100, 1e5)),
    *(
        ("beta", shapes, stats.beta(*shapes))
        for shapes in [(2, 5), (1, 1), (0.5, 0.5), (0.01, 0.01), (0.01, 50), (3, 0.2), (1e6, 3e6)]
    ),
    *(("student_t", (df, 1, 2), stats.t(df, 1, 2)) for df in (0.5, 1, 4, 30, 1e9)),
    # SciPy's gamma loses its tails at such a shape, where the skewness is 2e-6.
    ("gamma", (1e12, 1), stats.norm(1e12, 1e6)),
]


@pytest.mark.parametrize(("name", "args", "law"), CONTINUOUS, ids=[f"{n}{a}" for n, a, _ in CONTINUOUS])
def test_continuous_draws_follow_their_law(name, args, law):
    assert_continuous(sample(name, *args), law)


COUNTS = [
    *(("poisson", (mean,), stats.poisson(mean)) for mean in (1e-3, 0.7, 39.9, 40, 300, 1e6)),
    *(
        ("binomial", (n, p), stats.binom(n, p))
        for n, p in [(1, 0.3), (20, 0.5), (20, 0.93), (1000, 0.7), (10**9, 3e-9), (10**9, 0.4), (10**9, 0.9)]
    ),
    *(
        ("negative_binomial", (mean, k), stats.nbinom(k, k / (k + mean)))
        for mean, k in [(3, 0.5), (50, 3), (2, 0.01), (1e6, 0.01), (1e6, 20), (5, 1e9), (1e9, 1e9)]
    ),
]


@pytest.mark.parametrize(("name", "args", "law"), COUNTS, ids=[f"{n}{a}" for n, a, _ in COUNTS])
def test_counts_follow_their_law(name, args, law):
    assert_follows(sample(name, *args), law)


def test_poisson_at_its_extremes():
    assert not sample("poisson", 1e-9).any()
    huge = sample("poisson", 1e12)
    assert_continuous(huge, stats.norm(1e12, 1e6))  # the skewness is 1e-6
    assert stats.chisquare(np.bincount((huge % 16).astype(int))).pvalue > 1e-4


def test_a_tiny_shape_underflows_as_often_as_it_should():
    zeros = np.count_nonzero(sample("gamma", 1e-4, 1) == 0)
    chance = np.exp(1e-4 * -1075 * np.log(2)) / special.gamma(1 + 1e-4)
    assert stats.binomtest(zeros, COUNT, chance).pvalue > 1e-4
    ends = sample("beta", 1e-320, 3e-320)
    assert set(ends) == {0, 1}
    assert stats.binomtest(int(ends.sum()), COUNT, 0.25).pvalue > 1e-4


@pytest.mark.parametrize(("n", "p"), [(0.4, 0.5), (3.25, 0.8), (7.5, 0.3)])
def test_a_fraction_of_a_trial_succeeds_in_proportion(n, p):
    whole, extra = int(n), n % 1 * p
    chances = np.convolve(stats.binom(whole, p).pmf(np.arange(whole + 1)), [1 - extra, extra])
    assert_bins(sample("binomial", n, p), np.arange(whole + 1), np.cumsum(chances)[:-1])


def test_rounding_adds_one_uniform():
    u = sample("uniform", 0, 1)
    for x in (0.25, 2.3, -4.6, 1e-5):
        np.testing.assert_array_equal(sample("rounded", x), np.floor(x + u))
    np.testing.assert_array_equal(sample("rounded", 2.0**51 + 0.5) - 2.0**51, np.floor(0.5 + u))
    for x in (0, 3, -3, 2.0**52 + 1, 1e300):
        assert set(sample("rounded", x)) == {x}


def test_rounding_spares_what_is_nearly_whole_even_at_the_rarest_uniforms():
    def rounded(k, x, u):
        variates = Variates(k)
        variates._unit_uniform = lambda: u
        return variates.rounded(x)

    compiled, x = vectorised(rounded, 2), 3 + np.array([-2e-9, -9e-10, 9e-10, 2e-9])
    assert compiled(x, 2.0**-53).tolist() == [2, 3, 3, 3]
    assert compiled(x, 1 - 2.0**-53).tolist() == [3, 3, 3, 4]


@pytest.mark.parametrize(
    ("name", "args", "value"),
    [
        ("normal", (0.1, 0), 0.1),
        ("lognormal", (0, 0), 1),
        ("half_normal", (0,), 0),
        ("student_t", (3, 0.1, 0), 0.1),
        ("student_t", (1e-9, 0.1, 0), 0.1),
        ("uniform", (0.1, 0.1), 0.1),
        ("poisson", (0,), 0),
        ("negative_binomial", (0, 0.01), 0),
        ("binomial", (0, 0.3), 0),
        ("binomial", (7.5, 0), 0),
        ("binomial", (7, 1), 7),
        ("binomial", (1e15, 1), 1e15),
    ],
)
def test_degenerate_limits_are_exact(name, args, value):
    assert set(sample(name, *args, count=5000)) == {value}


POSSIBLE = {
    "normal": lambda mean, sd: sd >= 0,
    "lognormal": lambda mean, sd: sd >= 0,
    "exponential": lambda rate: rate > 0,
    "gamma": lambda shape, rate: (shape > 0) & (rate > 0),
    "beta": lambda a, b: (a > 0) & (b > 0),
    "uniform": lambda low, high: low <= high,
    "half_normal": lambda sd: sd >= 0,
    "student_t": lambda df, centre, scale: (df > 0) & (scale >= 0),
    "poisson": lambda mean: mean >= 0,
    "binomial": lambda n, p: (n >= 0) & (p >= 0) & (p <= 1),
    "negative_binomial": lambda mean, k: (mean >= 0) & (k > 0),
    "rounded": np.isfinite,
}


@pytest.mark.parametrize("name", LAWS)
def test_only_impossible_arguments_give_nan_and_none_hang(name):
    values = [np.nan, np.inf, -np.inf, -1.7e308, -1, 0, 5e-324, 1e-300, 0.5, 1, 1.5, 1e17, 1e31, 1.7e308]
    args = [grid.ravel() for grid in np.meshgrid(*[values] * len(ORDINARY[name]))]
    possible = np.isfinite(args).all(axis=0) & POSSIBLE[name](*args)
    draws = draw_array(name, KEYS[:200, None], 0, 0, args)
    np.testing.assert_array_equal(np.isnan(draws), np.broadcast_to(~possible, draws.shape))


def test_a_key_site_or_counter_that_is_not_whole_gives_nan():
    bad = [np.nan, np.inf, 0.5, 2.0**53]
    for place in ((bad, 0, 0), (0, bad, 0), (0, 0, bad)):
        assert np.isnan(draw_array("normal", *place, (0, 1))).all()
    assert np.isfinite(draw_array("normal", 2.0**53 - 1, 2.0**53 - 1, [-1, 2.0**53 - 1], (0, 1))).all()


def test_a_wrong_name_or_number_of_arguments_is_an_error():
    with pytest.raises(ValueError, match="no distribution 'cauchy'"):
        sample("cauchy", 1)
    with pytest.raises(TypeError, match=r"gamma takes \(shape, rate\)"):
        sample("gamma", 1)


@pytest.mark.parametrize(
    ("name", "args", "nearby"),
    [
        *((name, args, (args[0] * 1.001, *args[1:])) for name, args in ORDINARY.items()),
        ("gamma", (0.999, 1), (1.001, 1)),
        ("poisson", (39.99,), (40.01,)),
        ("binomial", (30, 0.4999), (30, 0.5001)),
        ("binomial", (3000, 0.4999), (3000, 0.5001)),
        ("binomial", (29.99, 0.3), (30, 0.3)),
    ],
)
def test_nearby_arguments_give_nearby_values(name, args, nearby):
    a, b = (sample(name, *each, count=20_000) for each in (args, nearby))
    assert np.quantile(abs(a - b), 0.75) <= a.std() * 0.5  # it is 1.6 for independent normal draws


def assert_independent(u, v):
    cells = (u * 16).astype(int) * 16 + (v * 16).astype(int)
    assert stats.chisquare(np.bincount(cells.ravel(), minlength=256)).pvalue > 1e-4
    assert abs(np.corrcoef(u.ravel(), v.ravel())[0, 1]) < 4 / np.sqrt(u.size)


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize(("start", "stride"), [(0, 1), (2**53 - COUNT, 1), (0, 2**32)])
def test_neighbouring_keys_sites_and_counters_are_independent(axis, start, stride):
    place = [0, 0, 0]
    place[axis] = start + np.arange(COUNT) * stride
    u = draw_array("uniform", *place, (0, 1))
    assert_independent(u[::2], u[1::2])


def test_keys_sites_and_counters_do_not_stand_in_for_each_other():
    u = draw_array("uniform", *np.ogrid[:64, :64, :64], (0, 1))
    assert np.unique(u).size == u.size
    for axis in range(3):
        assert_independent(*np.split(u, 2, axis))


@pytest.mark.parametrize("seed", [0, 1, 2**63, 2**64 - 1])
def test_keys_are_the_same_compiled_and_unrelated_to_the_main_stream(seed):
    def make_first_uniform(k):
        stream = Stream(k)

        def body(run):
            stream.seed(k.value(seed, "i64"), run.to_int())
            return stream.uniforms(1)[0]

        return lambda: None, body

    runs = np.r_[np.arange(100_000), 2**52, 2**40]
    compiled = elementwise(
        lambda k: (lambda: None, lambda run: run_key(k.value(seed, "i64"), run.to_int())), 1
    )
    keys = run_keys(seed, runs)
    np.testing.assert_array_equal(compiled(runs), keys)
    assert np.array_equal(keys, np.floor(keys))
    assert np.unique(keys).size == keys.size
    assert 0 <= keys.min() <= keys.max() < 2**53
    main = elementwise(make_first_uniform, 1)(runs)
    assert_independent(keys / 2**53, main)
    assert_independent(draw_array("uniform", keys, 0, 0, (0, 1)), main)
    assert_independent(keys[::2] / 2**53, keys[1::2] / 2**53)
    assert_independent(keys / 2**53, run_keys(seed ^ 1, runs) / 2**53)


def test_lane_code_agrees_with_arrays_and_leaves_other_streams_alone():
    """Every law is drawn in one kernel, inside a subroutine, and the one asked for is kept."""

    def make_body(k):
        draws, other, given, result = Draws(k), Stream(k), Array(k, 2), Variable(k)

        def in_one_lane():
            for number, (name, args) in enumerate(ORDINARY.items()):
                value = draws.draw(name, given[0], k.value(7), k.value(9), [k.value(arg) for arg in args])
                with k.when(given[1].eq(number) & other.is_unset()):
                    result.set(value)

        def body(key, number):
            given[0], given[1] = key, number
            for lane in k.loop(0, LANES):
                with k.in_lane(lane):
                    k.call("all", in_one_lane, cold=True)
            return result.get()

        return lambda: None, body

    compiled = elementwise(make_body, 2)
    for number, (name, args) in enumerate(ORDINARY.items()):
        np.testing.assert_array_equal(compiled(KEYS[:999], number), draw_array(name, KEYS[:999], 7, 9, args))


def test_a_law_is_written_once_and_only_if_used():
    k = Builder(LANES, unrolled=True)
    draws, empty = Draws(k), k.text()
    assert "define" not in empty
    one = k.value(1.0)
    draws.draw("gamma", one, one, one, [one, one])
    once = k.text()
    draws.draw("gamma", one, one, one, [one, one])
    assert k.text() == once != empty


def test_arrays_broadcast_and_threads_agree():
    assert draw_array("normal", 1, 2, 3, (0, 1)).shape == ()
    assert draw_array("normal", [], 2, 3, (0, 1)).shape == (0,)
    grid = draw_array("normal", KEYS[:6:2, None], 2, np.arange(4), (0, [[1], [2], [3]]))
    assert grid[2, 1] == draw_array("normal", KEYS[4], 2, 1, (0, 3))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: sample("beta", 2, 3, count=50_000), range(8)))
    np.testing.assert_array_equal(results, [sample("beta", 2, 3, count=50_000)] * 8)


def test_importing_does_not_load_llvm():
    code = "import sys, kermack.compiler.draws; sys.exit('llvmlite' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)

"""The distributions of keyed draws, each sampled exactly, in the code of one lane.

A law turns the same uniforms into nearby values for nearby arguments. The exception is a change of
argument that tips a rejection test, which is the rarer the smaller the change.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from kermack.compiler import maths
from kermack.compiler.builder import Builder, subroutine
from kermack.compiler.memory import Local, Variable
from kermack.compiler.random import Stream
from kermack.compiler.samplers import Samplers
from kermack.compiler.values import Term, Value, maximum, minimum, where

_NEARLY_WHOLE = 1e-9


class MirroredStream(Stream):
    """While `mirrored` is set, the first of each batch of uniforms is 1 - u in place of u."""

    def __init__(self, k: Builder) -> None:
        super().__init__(k)
        self.mirrored = Variable(k)

    def seed(self, seed: Term, run: Term) -> None:
        super().seed(seed, run)
        self.mirrored.set(0.0)

    def uniforms(self, count: int) -> list[Value]:
        first, *rest = super().uniforms(count)
        return [where(self.mirrored.to_truth(), 1 - first, first), *rest]


class Variates:
    """Each public method writes one draw from a freshly seeded stream, for arguments that its law allows."""

    def __init__(self, k: Builder) -> None:
        self.k, self.stream = k, MirroredStream(k)
        self._counts = Samplers(self.stream)

    @subroutine
    def _unit_uniform(self) -> Value:
        return self.stream.uniforms(1)[0]

    @subroutine
    def _unit_exponential(self) -> Value:
        return maths.minus_log(self._unit_uniform())

    @subroutine
    def _unit_normal(self) -> Value:
        """By Box and Muller's transform (1958)."""
        radius = maths.sqrt(self._unit_exponential() * 2)
        return radius * maths.cos(self.k, self._unit_uniform() * math.tau)

    @subroutine
    def _gamma_one_above(self, shape: Value) -> Value:
        """Gamma(shape + 1), by the rejection method of Marsaglia and Tsang (2000)."""
        k, d = self.k, shape + 2 / 3
        c = 1 / (maths.sqrt(d) * 3)
        cube, waiting = Local(k, 1.0), Local(k, True, "i1")
        with k.repeat(waiting.get):
            z, log_u = self._unit_normal(), -self._unit_exponential()
            root = c * z + 1
            with k.when(root > 0):
                v = root * root * root
                cube.set(v)
                waiting.set(log_u >= z * z * 0.5 + d * ((1 - v) + maths.log_positive(v)))
        return d * cube

    def _gamma_factors(self, shape: Value) -> tuple[Value, Value]:
        """(g, e) such that g exp(-e / shape) is Gamma(shape). They come apart because that may underflow.

        Only shapes below 1 need the second factor. All take it, so that draws do not jump at a shape of 1.
        """
        e = self._unit_exponential()
        return self._gamma_one_above(shape), e

    def _exp(self, x: Value) -> Value:
        return self.k.apply(maths.exp, x)

    def normal(self, mean: Value, sd: Value) -> Value:
        return mean + sd * self._unit_normal()

    def lognormal(self, log_mean: Value, log_sd: Value) -> Value:
        return self._exp(self.normal(log_mean, log_sd))

    def exponential(self, rate: Value) -> Value:
        return self._unit_exponential() / rate

    def gamma(self, shape: Value, rate: Value) -> Value:
        g, e = self._gamma_factors(shape)
        return g * self._exp(-e / shape) / rate

    def beta(self, a: Value, b: Value) -> Value:
        """x / (x + y) for two gammas, scaled so that they neither both underflow nor overflow their sum."""
        (x, e_x), (y, e_y) = self._gamma_factors(a), self._gamma_factors(b)
        least = minimum(a, b)
        lead = (e_y * (least / b) - e_x * (least / a)) / least
        behind = self._exp(-abs(lead))
        x, y = x * 0.5 * where(lead < 0, behind, 1.0), y * 0.5 * where(lead < 0, 1.0, behind)
        share = minimum(x, y) / (x + y)
        return where(x < y, share, 1 - share)

    def uniform(self, low: Value, high: Value) -> Value:
        u = self._unit_uniform()
        # high - low could overflow.
        return minimum(maximum(low * (1 - u) + high * u, low), high)

    def half_normal(self, sd: Value) -> Value:
        return sd * abs(self._unit_normal())

    def student_t(self, df: Value, centre: Value, scale: Value) -> Value:
        z = self._unit_normal()
        g, e = self._gamma_factors(df * 0.5)
        t = z * (maths.sqrt(df) / maths.sqrt(g) * math.sqrt(0.5)) * self._exp(e / df)
        return where(scale > 0, centre + scale * t, centre)  # t overflows when df is tiny

    def poisson(self, mean: Value) -> Value:
        return self._counts.poisson(mean)

    def binomial(self, n: Value, p: Value) -> Value:
        whole = maths.floor(n)
        extra = self._unit_uniform() < (n - whole) * p
        # Above a half the sampler counts failures, which would turn a high draw into a low one.
        self.stream.mirrored.set(p > 0.5)
        return self._counts.binomial(whole, p, 1 - p) + extra.to_float()

    def negative_binomial(self, mean: Value, k: Value) -> Value:
        rate = mean * self.gamma(k, k)
        finite = maths.is_finite(rate)
        return where(finite, self.poisson(where(finite, rate, 0.0)), rate)

    def rounded(self, x: Value) -> Value:
        whole = maths.floor(x)
        # The sum x + u would be rounded itself, and for a large x that would favour going up.
        short = (whole - x) + 1
        up = (self._unit_uniform() >= short) | (short <= _NEARLY_WHOLE)
        return whole + (up & (x - whole > _NEARLY_WHOLE)).to_float()


class Law(NamedTuple):
    sample: Callable[..., Value]  # a method of Variates
    allows: Callable[..., Value]  # of finite arguments

    @property
    def arguments(self) -> tuple[str, ...]:
        code = self.sample.__code__
        return code.co_varnames[1 : code.co_argcount]


LAWS = {
    law.sample.__name__: law
    for law in (
        Law(Variates.normal, lambda mean, sd: sd >= 0),
        Law(Variates.lognormal, lambda log_mean, log_sd: log_sd >= 0),
        Law(Variates.exponential, lambda rate: rate > 0),
        Law(Variates.gamma, lambda shape, rate: (shape > 0) & (rate > 0)),
        Law(Variates.beta, lambda a, b: (a > 0) & (b > 0)),
        Law(Variates.uniform, lambda low, high: low <= high),
        Law(Variates.half_normal, lambda sd: sd >= 0),
        Law(Variates.student_t, lambda df, centre, scale: (df > 0) & (scale >= 0)),
        Law(Variates.poisson, lambda mean: mean >= 0),
        Law(Variates.binomial, lambda n, p: (n >= 0) & (p >= 0) & (p <= 1)),
        Law(Variates.negative_binomial, lambda mean, k: (mean >= 0) & (k > 0)),
        Law(Variates.rounded, maths.is_finite),
    )
}

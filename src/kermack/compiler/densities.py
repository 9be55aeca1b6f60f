"""The log-probability of a report under each likelihood, with all constants.

`DENSITIES[name](k, seen, mean, *arguments)` writes it, under no mask. `seen` is uniform, the rest wide.
It is -inf where the report cannot be given, 0 where it is certain, and NaN for impossible arguments.
A count's error is about 1e-16 times its largest term, such as seen * log(seen).
"""

from __future__ import annotations

import math
from collections.abc import Callable

from kermack.compiler.builder import Builder
from kermack.compiler.maths import exp_and_expm1, is_finite, log, log1p, log_positive, polynomial
from kermack.compiler.memory import Local
from kermack.compiler.values import Operand, Value, maximum, minimum, where

_ROOT_TAU = math.sqrt(math.tau)
# Shapes are held within these. The largest is as good as infinite, and no product below overflows.
_LEAST_SHAPE, _MOST_SHAPE = 1e-200, 1e25
# x times what Stirling's formula leaves of log gamma(x), in powers of 1 / x^2. Interpolated at the Chebyshev
# points of x >= 4.
_STIRLING = (
    0.08333333333324078,
    -0.002777777670803193,
    0.0007936304837578297,
    -0.0005938017343082313,
    0.000794275141998197,
    -0.0011339911451781683,
)
# (z + 4) exp(z^2 / 2) times the normal's area above z, in powers of (z - 4) / (z + 4); likewise, for z >= 0.
_TAIL = (
    0.7552851304157369,
    -0.60789664197189,
    0.3871374007451435,
    -0.18652185796009343,
    0.060396574793629636,
    -0.007540188952442167,
    -0.00347969110601643,
    0.0016308182774070626,
    0.00013333594839788298,
    -0.00023109379270772794,
    -1.8760886118305397e-06,
    3.5140594569380776e-05,
    6.402373392165212e-07,
    -5.9115289723407805e-06,
    -5.14641922166808e-07,
    1.0110105487819955e-06,
    1.6261813128506243e-07,
    -1.4865913403439675e-07,
    -2.27211230300453e-08,
    1.3183433223495189e-08,
)


def _stirling(x: Value) -> Value:
    inverse = 1 / x
    return inverse * polynomial(inverse * inverse, _STIRLING)


def _four_factors(x: Value) -> Value:
    """x (x + 1) (x + 2) (x + 3)."""
    outer = x * (x + 3)
    return outer * (outer + 2)


def _rising(k: Builder, x: Value, count: Value, scale: Value) -> Value:
    """The log of scale^count gamma(x + count) / gamma(x), arranged so that a large x does not cancel."""
    low, high = x + 4, x + count + 4
    powers = (low - 0.5) * log1p(count / low) + where(count > 0, count * (log(k, high * scale) - 1), 0.0)
    shift = log_positive(_four_factors(x) / _four_factors(x + count))
    return powers + shift + (_stirling(high) - _stirling(low))


def _log_rising(k: Builder, x: Operand, count: Value, scale: Operand = 1.0) -> Value:
    return k.apply(_rising, k.value(x), count, k.value(scale))


def _rounding(x: Value) -> Value:
    return abs(x) * 1e-12 + 1e-9


def _certain(holds: Value) -> Value:
    return where(holds, 0.0, -math.inf)


def _exact(k: Builder, seen: Value, mean: Value) -> Value:
    return where(is_finite(mean), _certain(abs(mean - seen) <= _rounding(seen)), math.nan)


def _poisson(k: Builder, seen: Value, mean: Value) -> Value:
    density = where(seen > 0, seen * k.apply(log, mean), 0.0) - mean - _log_rising(k, 1.0, seen)
    return where((mean >= 0) & is_finite(mean), density, math.nan)


def _negative_binomial(k: Builder, seen: Value, mean: Value, size: Value) -> Value:
    valid = (mean >= 0) & is_finite(mean) & where(mean > 0, size > 0, size >= 0)
    size = minimum(maximum(size, _LEAST_SHAPE), _MOST_SHAPE)
    density = Local(k, -size * _log1p(k, mean / size))
    with k.when(seen > 0):
        share = mean / (mean + size)
        if size.wide:
            ways = _log_rising(k, size, seen, share)
        else:  # then most of the work is done once for all lanes
            ways = _log_rising(k, size, seen) + seen * log(k, share)
        density.set(density + (ways - _log_rising(k, 1.0, seen)))
    return where(valid, density, math.nan)


def _log1p(k: Builder, x: Value) -> Value:
    return log1p(x)


def _out_of(seen: Value, mean: Value, n: Value, density: Value) -> Value:
    """The density, but for where p is 0 or 1, or n is too small."""
    slack = _rounding(seen)
    density = where(mean < n, where(n >= seen - slack, density, -math.inf), _certain(abs(n - seen) <= slack))
    density = where(mean > 0, density, _certain(seen.eq(0)))
    return where((mean >= 0) & (mean <= n + _rounding(n)) & is_finite(n), density, math.nan)


def _binomial(k: Builder, seen: Value, mean: Value, n: Value) -> Value:
    p, rest = mean / n, maximum(n - seen, 0.0)
    density = _log_rising(k, rest + 1, seen, p) - _log_rising(k, 1.0, seen) + rest * k.apply(_log1p, -p)
    return _out_of(seen, mean, n, density)


def _beta_binomial(k: Builder, seen: Value, mean: Value, n: Value, size: Value) -> Value:
    valid = where(mean > 0, size > 0, size >= 0)
    size, rest = minimum(size, _MOST_SHAPE), maximum(n - seen, 0.0)
    a, b = (maximum(part / n * size, _LEAST_SHAPE) for part in (mean, n - mean))
    # The scales cancel. They keep the terms small where the size is large.
    scale = 1 / (size + n)
    density = _log_rising(k, rest + 1, seen) - _log_rising(k, 1.0, seen) + _log_rising(k, a, seen, scale)
    density += _log_rising(k, b, rest, scale) - _log_rising(k, a + b, seen + rest, scale)
    return where(valid, _out_of(seen, mean, n, density), math.nan)


def _with_sd(mean: Value, sd: Value, density: Value, meets: Value) -> Value:
    """The density, but for an sd of 0, with which only a report that `meets` the mean can be given."""
    valid = is_finite(mean) & (sd >= 0) & is_finite(sd)
    return where(valid, where(sd > 1e-300, density, _certain(meets)), math.nan)


def _bell(k: Builder, miss: Value, sd: Value) -> Value:
    z = miss / sd
    return z * z * -0.5 - k.apply(log, sd * _ROOT_TAU)


def _normal(k: Builder, seen: Value, mean: Value, sd: Value) -> Value:
    return _with_sd(mean, sd, _bell(k, seen - mean, sd), abs(mean - seen) <= _rounding(seen))


def _lognormal(k: Builder, seen: Value, mean: Value, sd: Value) -> Value:
    own = k.apply(log, seen)
    miss = own - k.apply(log, mean)
    density = _with_sd(mean, sd, _bell(k, miss, sd) - own, abs(miss) <= 1e-12)
    return where(mean >= 0, density, math.nan)


def _scaled_tail(k: Builder, z: Value) -> Value:
    """exp(z^2 / 2) times the normal's area above z, for z >= 0."""
    inverse = 1 / (z + 4)
    return inverse * polynomial(1 - inverse * 8, _TAIL)


def _log_area(k: Builder, miss: Value, sd: Value, closed: Value) -> Value:
    """Of the normal from miss - 0.5 to miss + 0.5, for miss >= 0; or with `closed` 0, to infinity."""
    width = 1 / sd
    z, near = miss * width, (miss - 0.5) * width
    # Both tails are in units of exp(-near^2 / 2), which stays a logarithm where it could underflow.
    exponent = near * near * -0.5
    inner = k.apply(_scaled_tail, abs(near))
    outer = k.apply(_scaled_tail, abs(near + width)) * k.apply(_decay, abs(z * width)) * closed
    area = where(near < 0, 1 - k.apply(_decay, -exponent) * (inner + outer), inner - outer)
    # Over a narrow span the tails would cancel, and the density at its middle is exact enough.
    narrow = (closed > 0) & ((z + 1) * width < 1e-3)
    area = where(narrow, width * (1 / _ROOT_TAU) * (1 + (z * z - 1) * width * width * (1 / 24)), area)
    return k.apply(log, area) + where(narrow, z * z * -0.5, where(near < 0, 0.0, exponent))


def _decay(k: Builder, x: Value) -> Value:
    return exp_and_expm1(-x)[0]


def _rounded_normal(k: Builder, seen: Value, mean: Value, sd: Value) -> Value:
    closed = seen > 0
    density = k.apply(_log_area, where(closed, abs(seen - mean), mean), sd, closed.to_float())
    return _with_sd(mean, sd, density, (mean < seen + 0.5) & (~closed | (mean >= seen - 0.5)))


DENSITIES: dict[str, Callable[..., Value]] = {
    "negative_binomial": _negative_binomial,
    "poisson": _poisson,
    "normal": _normal,
    "binomial": _binomial,
    "beta_binomial": _beta_binomial,
    "lognormal": _lognormal,
    "rounded_normal": _rounded_normal,
    "exact": _exact,
}

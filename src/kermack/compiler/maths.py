"""Elementary functions from additions, multiplications and bit operations.

They run in every lane at once, and give the same bits on every CPU, which the system's maths library
does not promise. Each reduces its argument to a short range and sums a polynomial there.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from kermack.compiler.builder import Builder
from kermack.compiler.memory import Local
from kermack.compiler.values import Operand, Term, Value, maximum, minimum, multiply_add, where

# Adding this to a smaller number rounds it to a whole one, and leaves that in the low bits of the sum.
_ROUNDER = 1.5 * 2**52
_ONE_BITS = 0x3FF << 52
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
# Constants in pieces whose leading ones are short, so that whole multiples of them are exact.
_LN2 = (0.6931471803691238, 1.9082149292705877e-10)
_HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
# (2 atanh(s) / s - 2) / s^2 in powers of s^2, interpolated at the Chebyshev points of |s| < 0.1716.
_ATANH = (
    0.666666666666667,
    0.39999999999899444,
    0.2857142862600327,
    0.22222211130259878,
    0.18182889455674947,
    0.15331710618210773,
    0.14616585424888623,
)


def polynomial(x: Value, coefficients: Sequence[Operand]) -> Value:
    """Lowest power first, by Estrin's scheme, whose products do not wait for each other."""
    terms: list[Operand] = list(coefficients)
    while len(terms) > 1:
        pairs: list[Operand] = [
            multiply_add(x, high, low) for low, high in zip(terms[::2], terms[1::2], strict=False)
        ]
        terms = pairs + terms[2 * len(pairs) :]
        x = x * x if len(terms) > 1 else x
    assert isinstance(terms[0], Value)
    return terms[0]


def is_finite(x: Term) -> Value:
    return abs(x) < math.inf


def sqrt(x: Term) -> Value:
    return x.intrinsic("sqrt")


def floor(x: Value) -> Value:
    shift = where(x < 0, -(2.0**52), 2.0**52)
    nearest = where(abs(x) < 2.0**52, (x + shift) - shift, x)
    return nearest - (nearest > x).to_float()


def nearest(x: Value) -> Value:
    """The nearest whole number, for x within 2^51 of 0."""
    return (x + _ROUNDER) - _ROUNDER


def _power_of_two(rounded: Value) -> Value:
    """2^n, for n + _ROUNDER."""
    return ((rounded.reinterpret("i64") << 52) + _ONE_BITS).reinterpret("double")


def _reduce_exp(x: Value) -> tuple[Value, Value]:
    """(n + _ROUNDER, f), with e^x = 2^n (1 + f)."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    n = rounded - _ROUNDER
    r = (x - n * _LN2[0]) - n * _LN2[1]
    return rounded, r + r * r * polynomial(r, [1 / math.factorial(i) for i in range(2, 14)])


def exp(k: Builder, x: Value) -> Value:
    rounded, f = _reduce_exp(minimum(710.0, maximum(-746.0, x)))
    # 2^n in two factors, so that the result overflows and underflows as it should.
    half = (rounded - _ROUNDER) * 0.5 + _ROUNDER
    return (f + 1) * _power_of_two(half) * _power_of_two(rounded - half + _ROUNDER)


def exp_and_expm1(x: Value) -> tuple[Value, Value]:
    """e^x and e^x - 1, each to full precision, for x up to 0. Below -700, x is taken as -700."""
    rounded, f = _reduce_exp(maximum(-700.0, x))
    scale = _power_of_two(rounded)
    return scale * f + scale, scale * f + (scale - 1)


def reduce_log(x: Value) -> tuple[Value, Value]:
    """(n, m) with x = 2^n m and m within a factor of sqrt(2) of 1, for positive, finite and normal x."""
    bits = x.reinterpret("i64") + (_ONE_BITS - _SQRT_HALF_BITS)
    n = ((bits >> 52) | (0x433 << 52)).reinterpret("double") - (2.0**52 + 1023)
    return n, ((bits & (2**52 - 1)) + _SQRT_HALF_BITS).reinterpret("double")


def log_positive(x: Value, exponent_offset: Operand = 0) -> Value:
    """The logarithm of a positive, finite and normal number."""
    n, m = reduce_log(x)
    n, f = n + exponent_offset, m - 1
    # log(1 + f) = 2 atanh(s), arranged so that the leading term is f itself.
    s = f / (f + 2)
    square = s * s
    return n * _LN2[0] + (f - (s * (f - square * polynomial(square, _ATANH)) - n * _LN2[1]))


def minus_log(x: Value) -> Value:
    """-log_positive(x) in fewer operations, to 3 ulp in place of 1."""
    n, m = reduce_log(x)
    s = (1 - m) / (m + 1)
    square = s * s
    return ((s + s) - n * math.log(2)) + s * square * polynomial(square, _ATANH)


def rough_log(x: Value) -> Value:
    """log_positive(x) to within 1e-4, with no division."""
    n, m = reduce_log(x)
    return n * math.log(2) + polynomial(m, [-2.0783, 3.9496673, -2.8811843, 1.2273463, -0.2174837])


def log(k: Builder, x: Value) -> Value:
    subnormal = x < 2.0**-1022
    result = log_positive(where(subnormal, x * 2.0**54, x), where(subnormal, -54.0, 0.0))
    return where(x > 0, where(x < math.inf, result, x), where(x.eq(0), -math.inf, math.nan))


def log1p(x: Value) -> Value:
    """log(1 + x), for finite x above -1."""
    whole = x + 1
    return log_positive(whole) + (x - (whole - 1)) / whole


def tanh(k: Builder, x: Value) -> Value:
    _, less_one = exp_and_expm1(abs(x) * -2)
    size = -less_one / (less_one + 2)
    return where(x < 0, -size, size)


def _sine(x: Value, quarter_turns: int) -> Value:
    rounded = x * (2 / math.pi) + _ROUNDER
    n = rounded - _ROUNDER
    r = ((x - n * _HALF_PI[0]) - n * _HALF_PI[1]) - n * _HALF_PI[2]
    square = r * r
    odd = r + r * square * polynomial(square, [(-1) ** i / math.factorial(2 * i + 1) for i in range(1, 9)])
    even = 1 + square * polynomial(square, [(-1) ** i / math.factorial(2 * i) for i in range(1, 9)])
    quadrant = rounded.reinterpret("i64") + quarter_turns
    result = where((quadrant & 1).eq(0), odd, even)
    # Past 10^15 neighbouring numbers are most of a radian apart, and a sine means nothing.
    return where(abs(x) < 1e15, where((quadrant & 2).eq(0), result, -result), math.nan)


def sin(k: Builder, x: Value) -> Value:
    return _sine(x, 0)


def cos(k: Builder, x: Value) -> Value:
    return _sine(x, 1)


def power(k: Builder, x: Value, y: Value) -> Value:
    whole = floor(y).eq(y)
    size = where(abs(x).eq(1), 1.0, k.apply(exp, y * k.apply(log, abs(x))))
    signed = where(whole, where(floor(y * 0.5).ne(y * 0.5), -size, size), math.nan)
    result = Local(k, where(x < 0, signed, size))
    # Small whole powers by squaring, so that 10^3 is 1000 exactly.
    with k.when(whole & (abs(y) <= 64)):
        product, base, left = Local(k, 1.0), Local(k, x), Local(k, abs(y))
        with k.repeat(lambda: left > 0):
            half = floor(left * 0.5)
            product.set(where((half * 2).ne(left), product * base, product))
            base.set(base * base)
            left.set(half)
        result.set(where(y < 0, 1 / product, product))
    return result.get()


def fifth_root_reciprocal(x: Value) -> Value:
    """x^(-1/5) to within 7% for x in [1e-6, 1e6]. A number's bits are nearly its logarithm."""
    bits = x.reinterpret("i64")
    shifts = (3, 4, 7, 8)  # 2^-3 + 2^-4 + 2^-7 + 2^-8 is 0.1992
    result: Operand = _ONE_BITS + sum(_ONE_BITS >> shift for shift in shifts) - (1 << 48)
    for shift in shifts:
        result = result - (bits >> shift)
    assert isinstance(result, Value)
    return result.reinterpret("double")

"""Evenly spaced output times that are the numbers a person would write."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from kermack.errors import KermackError
from kermack.system.system import Floats

MOST_TIMES = 50_000_000
_MOST_CACHED = 10_000


def output_times(start: float, until: float, every: float) -> Floats:
    """start, start + every, ... and until. The array is shared, so it is read-only."""
    steps = (until - start) / every
    if steps > MOST_TIMES:
        raise KermackError(
            f"From {start:.10g} to {until:.10g} with every = {every:.10g} is {steps:.3g} output times, "
            f"and the limit is {MOST_TIMES:,}. Raise every, or keep only measures with record=[]."
        )
    return (_cached_grid if steps <= _MOST_CACHED else _grid)(start, until, every)


def _grid(start: float, until: float, every: float) -> Floats:
    steps = (until - start) / every
    # A step that misses `until` by rounding alone is `until`.
    rounding = 1e-9 + 4 * math.ulp(max(abs(start), abs(until))) / every
    if rounding > 0.5:
        raise KermackError(
            f"every = {every:.10g} is too small to tell times near {until:.10g} apart. Raise every."
        )
    count = max(int(until > start), math.ceil(steps - rounding))
    (a, b), (c, d) = _fraction(start), _fraction(every)
    denominator = math.lcm(b, d)
    first, step = a * (denominator // b), c * (denominator // d)
    k = np.arange(count + 1, dtype=np.float64)
    # Whole numbers are exact, so one division gives 0.3 where 3 * 0.1 gives 0.30000000000000004.
    exact = max(abs(first) + count * step, denominator) < 2**53
    times = (first + k * step) / denominator if exact else start + k * every
    times[-1] = until
    times.flags.writeable = False
    return times


_cached_grid = lru_cache(maxsize=16)(_grid)


def _fraction(number: float) -> tuple[int, int]:
    """The simple fraction that rounds to the number, such as 1/10 or 1/7, or else its exact value."""
    if number.is_integer():
        return int(number), 1
    from fractions import Fraction

    simple = Fraction(number).limit_denominator(10**7)
    return (simple if float(simple) == number else number).as_integer_ratio()

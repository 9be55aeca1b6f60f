"""Checks on single arguments. Each gives back a plain value, or says what is wrong with it."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from kermack.errors import KermackError
from kermack.system.system import Floats


def shown(value: object) -> str:
    text = str(value) if isinstance(value, np.generic) else " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


def quoted(name: object) -> str:
    return f'"{name}"'


def _lone(value: Any) -> Any:
    """The number in an array of no dimensions, such as a result's measure."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def finite(name: str, value: Any) -> float:
    value = _lone(value)
    if type(value) in (int, float) or (isinstance(value, Real) and not isinstance(value, bool)):
        try:
            if math.isfinite(value):
                return float(value)
        except OverflowError:
            raise KermackError(f"{name} is too large a number.") from None
    raise KermackError(f"{name} must be a finite number, not {shown(value)}.")


def positive(name: str, value: Any) -> float:
    number = finite(name, value)
    if number <= 0:
        raise KermackError(f"{name} must be above 0, not {shown(value)}.")
    return number


def whole(name: str, value: Any, least: int) -> int:
    value = _lone(value)
    # Floats are let in because 1e6 is how people write a million.
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not is_whole or isinstance(value, bool) or value < least:
        raise KermackError(f"{name} must be a whole number, {least} or more, not {shown(value)}.")
    return int(value)


def number_array(name: str, values: Any) -> Floats:
    """A copy of one or more numbers."""
    try:
        found = np.asarray(values)
        if found.dtype.kind not in "biufO":
            raise TypeError
        array = found.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise KermackError(f"{name} must be numbers, such as [1, 2, 3], not {shown(values)}.") from None
    if not array.size:
        raise KermackError(f"{name} must hold at least one number.")
    return array


def finite_array(name: str, values: Any) -> Floats:
    array = number_array(name, values)
    if not np.isfinite(array).all():
        raise KermackError(f"{name} must be finite numbers, but one is {array[~np.isfinite(array)][0]}.")
    return array


def expression(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        example = "I == 0" if name == "stop_when" else "peak(I)"
        raise KermackError(
            f'{name} must be an expression in quotes, such as "{example}", not {shown(value)}.'
        )
    return value

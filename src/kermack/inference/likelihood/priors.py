"""Priors, written as text such as "normal(2, 1)"."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from kermack.errors import KermackError, did_you_mean
from kermack.inference.likelihood.families import split_call

# The names of each prior's arguments, and the SciPy distribution that they make.
_PRIORS: dict[str, tuple[tuple[str, ...], Callable[..., Any]]] = {
    "normal": (("mean", "sd"), lambda stats, mean, sd: stats.norm(mean, sd)),
    "half_normal": (("sd",), lambda stats, sd: stats.halfnorm(0, sd)),
    "lognormal": (("log_mean", "log_sd"), lambda stats, mean, sd: stats.lognorm(sd, 0, math.exp(mean))),
    "exponential": (("rate",), lambda stats, rate: stats.expon(0, 1 / rate)),
    "gamma": (("shape", "rate"), lambda stats, shape, rate: stats.gamma(shape, 0, 1 / rate)),
    "beta": (("a", "b"), lambda stats, a, b: stats.beta(a, b)),
    "uniform": (("low", "high"), lambda stats, low, high: stats.uniform(low, high - low)),
}
_OF_EITHER_SIGN = {"mean", "log_mean", "low", "high"}


class Prior(NamedTuple):
    kind: str
    distribution: Any  # a frozen one of scipy.stats


def parse_prior(text: str, name: str) -> Prior:
    from scipy import stats

    kind, inside = split_call(text)
    place = f'The prior of "{name}" is "{text}"'
    if kind not in _PRIORS:
        forms = ", ".join(f"{known}({', '.join(labels)})" for known, (labels, _) in _PRIORS.items())
        raise KermackError(f"{place}, which is not known. Use one of {forms}.{did_you_mean(kind, _PRIORS)}")
    labels, build = _PRIORS[kind]
    arguments = [_number(part) for part in (inside or "").split(",")]
    if len(arguments) != len(labels) or not all(map(math.isfinite, arguments)):
        raise KermackError(f"{place}. Write it as {kind}({', '.join(labels)}), with a number for each.")
    for label, value in zip(labels, arguments, strict=True):
        if value <= 0 and label not in _OF_EITHER_SIGN:
            raise KermackError(f"{place}, but its {label} must be above 0.")
    if kind == "uniform" and arguments[0] >= arguments[1]:
        raise KermackError(f"{place}, but its low end must be below its high end.")
    if kind == "lognormal" and abs(arguments[0]) > 700:
        raise KermackError(f"{place}, but its first number is the mean of the logarithm. Give that.")
    return Prior(kind, build(stats, *arguments))


def _number(text: str) -> float:
    """A number or a fraction such as 1/7; NaN for anything else."""
    top, slash, bottom = text.partition("/")
    try:
        return float(top) / float(bottom) if slash else float(top)
    except (ValueError, ZeroDivisionError):
        return math.nan

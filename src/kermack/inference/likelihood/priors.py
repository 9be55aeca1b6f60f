"""Priors, written as text such as "normal(2, 1)"."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from kermack.errors import KermackError, did_you_mean
from kermack.inference.likelihood.families import split_call
from kermack.system.distributions import DISTRIBUTIONS

_PRIORS = {
    name: DISTRIBUTIONS[name]
    for name in ("normal", "half_normal", "lognormal", "exponential", "gamma", "beta", "uniform")
}
# NumPy's exp may differ in the last bit, and a seeded chain would then take another course.
_PRIORS["lognormal"] = _PRIORS["lognormal"]._replace(frozen=lambda st, m, s: st.lognorm(s, 0, math.exp(m)))


class Prior(NamedTuple):
    kind: str
    distribution: Any  # a frozen one of scipy.stats


def parse_prior(text: str, name: str) -> Prior:
    from scipy import stats

    kind, inside = split_call(text)
    place = f'The prior of "{name}" is "{text}"'
    if kind not in _PRIORS:
        forms = ", ".join(f"{known}({', '.join(law.arguments)})" for known, law in _PRIORS.items())
        raise KermackError(f"{place}, which is not known. Use one of {forms}.{did_you_mean(kind, _PRIORS)}")
    labels, build = _PRIORS[kind].arguments, _PRIORS[kind].frozen
    assert build
    arguments = [_number(part) for part in (inside or "").split(",")]
    if len(arguments) != len(labels) or not all(map(math.isfinite, arguments)):
        raise KermackError(f"{place}. Write it as {kind}({', '.join(labels)}), with a number for each.")
    for label, value in zip(labels, arguments, strict=True):
        if value <= 0 and labels[label]:  # a prior cannot have a spread of 0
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

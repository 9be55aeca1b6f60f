"""The first guess, bounds and prior of each thing that is estimated."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from kermack.errors import KermackError
from kermack.experiments.arguments import shown
from kermack.inference.likelihood.families import NegativeBinomial
from kermack.inference.likelihood.priors import parse_prior
from kermack.inference.likelihood.space import Unknown
from kermack.inference.observation.timeline import Timeline, show
from kermack.system.system import Floats


def value_unknown(name: str, asked: Any, guess: float | None, allowed: tuple[float, float] | None) -> Unknown:
    """One of the model's values, or with no `guess` a name that only observe or a likelihood uses."""
    prior = parse_prior(asked, name) if isinstance(asked, str) else None
    typical = float(prior.distribution.median()) if prior else 1.0
    if prior:
        low, high = map(float, prior.distribution.support())
        # Rates and sizes are positive, and a normal prior on one is meant to be cut off at 0.
        if prior.kind == "normal" and not allowed and (typical if guess is None else guess) > 0:
            low = 0.0
    elif asked is not None:
        low, high = _bounds(name, asked)
    else:
        low, high = allowed or (-math.inf if guess is not None and guess < 0 else 0.0, math.inf)
    if allowed:
        low, high = max(low, allowed[0]), min(high, allowed[1])
        if low >= high:
            raise KermackError(
                f'"{name}" has the range {allowed[0]:g} to {allowed[1]:g} in the model, which leaves no '
                "room to estimate it. Widen the range, or change its bounds or prior."
            )
    if guess is None or not low <= guess <= high:
        guess = _inside(low, high, typical if prior or guess is None else guess)
    return Unknown(name, guess, low, high, prior)


def _inside(low: float, high: float, wanted: float) -> float:
    if low < wanted < high:
        return wanted
    if math.isfinite(high - low):
        return math.sqrt(low * high) if low > 0 else (low + high) / 2
    return low + (abs(low) or 1) if math.isfinite(low) else high - (abs(high) or 1)


def _pair(name: str, asked: Any) -> tuple[Any, Any]:
    if not isinstance(asked, list | tuple | np.ndarray) or np.shape(np.array(asked, dtype=object)) != (2,):
        raise KermackError(
            f'estimate gives {shown(asked)} for "{name}". Give bounds such as (0, 5), a prior such as '
            '"normal(2, 1)", or None. A first guess goes in the model, or in values.'
        )
    return asked[0], asked[1]


def _bounds(name: str, asked: Any) -> tuple[float, float]:
    low, high = _pair(name, asked)
    try:
        low, high = -math.inf if low is None else float(low), math.inf if high is None else float(high)
    except (TypeError, ValueError, OverflowError):
        low = high = math.nan
    if not low < high:
        raise KermackError(f'The bounds of "{name}" are {shown(asked)}. Give two numbers, the lower first.')
    return low, high


def noise_unknown(name: str, asked: Any, guess: float | None, seen: Floats | None) -> Unknown:
    """The negative binomial's size, or the standard deviation about the values `seen`."""
    if seen is None:
        unknown = value_unknown(name, asked, guess or 3.0, (1e-3, NegativeBinomial.most_noise))
        return unknown._replace(role="dispersion")
    spread = float(np.ptp(seen) or np.abs(seen).max() or 1.0)
    # Below this the integrator's own error would be fitted.
    allowed = (1e-5 * spread, math.inf)
    return value_unknown(name, asked, guess or spread / 4, allowed)._replace(role="sd")


def origin_unknown(asked: Any, timeline: Timeline, first_row: float, start: float) -> Unknown:
    """The time from the start of the run to the first row."""
    low, high = 0.0, math.inf
    if isinstance(asked, str):
        raise KermackError('"origin" takes no prior. Give it bounds, an earliest and a latest date.')
    if asked is not None:
        ends = [timeline.moment(end, 'A bound of "origin"') for end in _pair("origin", asked)]
        high, low = (-timeline.elapsed(ends) - start).tolist()
        low = max(low, 0.0)
        if low >= high:
            raise KermackError(
                f'The bounds of "origin" are {show(ends[0])} and {show(ends[1])}. Give the earlier first, '
                f"and let it lie before the first row, {show(timeline.index[0])}."
            )
    guess = first_row - start
    guess = guess if low <= guess <= high else _inside(low, high, guess)
    return Unknown("origin", guess, low, high, role="origin")

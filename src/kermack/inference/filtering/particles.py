"""How many particles a problem needs, and the likelihood that is reported."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from kermack.engines.running.filters import Passes
from kermack.engines.running.settings import Progress
from kermack.inference.filtering.filtered import Filtered
from kermack.system.system import Floats

FEWEST, MOST = 200, 200_000
# In the seconds of Passes.work, so that the same call always does the same work.
_LONGEST_PASS, _TUNING_ROUND = 8.0, 0.1
_REPORT = ((2.0, 12), (0.15, 100))  # times the particles: for an error of 0.1, and less if that is quick
_REPLICATES = 8


class Tuning(NamedTuple):
    particles: int
    work: float  # of one pass
    inflation: float  # the log-likelihood's variance, over the part that the weights show

    def within(self, seconds: float, least: float, most: float) -> int:
        """As many particles as a pass of that length has room for, within some multiples of these."""
        return math.ceil(self.particles * min(max(seconds / self.work, least), most))


def shown_variance(passes: Passes, particles: int) -> Floats:
    """What the weights of each row add to the log-likelihood's variance, were the rows independent."""
    variance: Floats = (1 / np.maximum(passes.effective_sizes, 1) - 1 / particles).sum(axis=1)
    return variance


def tune(
    filtered: Filtered,
    point: Floats,
    given: int | None,
    random: np.random.Generator,
    progress: Progress | None = None,
    most: int = MOST,
) -> Tuning:
    """Enough particles for a log-likelihood with an sd near 1, unless their number is given."""
    particles, replicates = given or FEWEST, 2 * _REPLICATES
    while True:
        passes = filtered.run(np.tile(point, (replicates, 1)), particles, random, progress)
        found, work = passes.log_likelihood, float(passes.work.mean())
        shown = float(shown_variance(passes, particles).mean()) + 1e-12
        explained = np.isfinite(found)
        variance = max(float(found.var(ddof=1)), shown) if explained.all() else 10 - 8 * explained.mean()
        room = min(most / particles, _LONGEST_PASS / work)
        if given or variance < 1.3 or room < 1.3:
            return Tuning(particles, work, min(max(variance / shown, 1.0), 30.0))
        growth = min(1.1 * variance, 10, room)
        particles = math.ceil(particles * growth / 100) * 100
        wanted = _TUNING_ROUND / (work * growth) if explained.any() else 0
        replicates = int(min(max(wanted, _REPLICATES if explained.any() else 2), 3 * _REPLICATES))


class Reading(NamedTuple):
    """The filter at the estimates."""

    particles: int  # of each pass
    error: float  # the Monte Carlo standard error of the log-likelihood; NaN until it is worked out
    log_likelihoods: Floats  # of each row, given those before
    effective_sizes: Floats


def read(filtered: Filtered, passes: Passes, particles: int) -> Reading:
    """Several passes as one: it is their likelihoods that are unbiased, and so averaged."""
    count, ends = len(passes.work), filtered.rows.ends
    # Particles that fail at an output with no row, such as the start, count against the next row.
    by_row = np.add.reduceat(passes.log_likelihoods, [0, *ends[:-1] + 1], axis=1)
    so_far = by_row.cumsum(axis=1)
    if count == 1:
        return Reading(particles, math.nan, by_row[0], passes.effective_sizes[0, ends])
    with np.errstate(all="ignore"):
        pooled = special.logsumexp(so_far, axis=0) - math.log(count)
        # Once no pass explains a row, the later rows are shown as if it had been blank.
        rows = np.where(
            np.isfinite(pooled),
            np.diff(pooled, prepend=0),
            special.logsumexp(by_row, axis=0) - math.log(count),
        )
        rows[np.argmin(np.isfinite(pooled))] = np.diff(pooled, prepend=0)[np.argmin(np.isfinite(pooled))]
        others = np.where(np.eye(count, dtype=bool), -np.inf, so_far[:, -1])
        error = math.sqrt(count - 1) * float(special.logsumexp(others, axis=1).std())  # the jackknife's
    error = math.inf if math.isnan(error) else error
    return Reading(particles, error, rows, passes.effective_sizes.mean(axis=0)[ends])


def closely(
    filtered: Filtered, point: Floats, tuning: Tuning, random: np.random.Generator, progress: Progress | None
) -> tuple[Passes, int]:
    particles = max(tuning.within(seconds / _REPLICATES, 1, most) for seconds, most in _REPORT)
    return filtered.run(np.tile(point, (_REPLICATES, 1)), particles, random, progress), particles


def error_of_one_pass(
    filtered: Filtered, point: Floats, particles: int, random: np.random.Generator
) -> float:
    found = filtered.run(np.tile(point, (2 * _REPLICATES, 1)), particles, random).log_likelihood
    return float(found.std(ddof=1)) if np.isfinite(found).all() else math.inf

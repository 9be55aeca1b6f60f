"""What a fit with chance says unasked."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from kermack.engines.kernel.filter import TALLIES
from kermack.engines.running.filters import Passes
from kermack.errors import KermackError
from kermack.inference.estimation.diagnostics import listed
from kermack.inference.filtering.particles import Reading
from kermack.inference.likelihood.problem import Problem
from kermack.inference.observation.timeline import show
from kermack.system.system import Floats

_FEWEST_EFFECTIVE = 5.0
_SWAMPING = 0.5  # an error in the log-likelihood at an interval's end that moves it by an eighth


def _row(problem: Problem, row: int) -> str:
    reports = problem.asked.data.iloc[row].dropna()
    seen = ", ".join(f"{name} = {value:g}" for name, value in reports.items())
    return f"the row at {show(problem.timeline.index[row])} ({seen})"


def of_reading(problem: Problem, passes: Passes, reading: Reading) -> Iterator[str]:
    failed, invalid = (passes.tallies[:, TALLIES.index(name)].mean() for name in ("failed", "invalid"))
    trouble, impossible = max(passes.trouble), np.flatnonzero(np.isinf(reading.log_likelihoods))
    if trouble and len(impossible) and impossible[-1] == len(reading.log_likelihoods) - 1:
        raise KermackError(f"The model cannot be run to the last row. {trouble}")
    if trouble:
        some = f"About {failed:.2g} of {reading.particles:,}" if failed else "Some"
        yield f"{some} particles failed, and were given weight 0. {trouble}"
    if invalid:
        yield (
            "Some particles gave a report an impossible mean or noise, and were given weight 0. Each "
            "expression in observe must be finite, for counts not negative, and at most a binomial's n."
        )
    noisy = 'a likelihood with more noise, such as "negative_binomial"'
    if len(impossible):
        others = f", nor {len(impossible) - 1} later rows" if len(impossible) > 1 else ""
        yield (
            f"No particle can explain {_row(problem, impossible[0])}{others}, so the likelihood is 0. If "
            "that report is wrong, make it blank. If the outbreak has died out by then, add imported cases "
            "or start with more infected. Otherwise give other values, more particles than "
            f"{reading.particles:,}, or {noisy}."
        )
    elif (fewest := reading.effective_sizes.min()) < min(_FEWEST_EFFECTIVE, reading.particles / 2):
        yield (
            f"The particles collapse at {_row(problem, int(reading.effective_sizes.argmin()))}: only "
            f"{fewest:.2g} of {reading.particles:,} count there, so the likelihood and the paths are unsure. "
            f"If that report is wrong, make it blank. Otherwise give more particles, noise in a rate, "
            f"or {noisy}."
        )
    elif reading.error > 1:
        yield (
            f"The log-likelihood has a Monte Carlo error of {reading.error:.2g}, and is likely too low. "
            f"Give more particles than {reading.particles:,}."
        )


def of_search(cooled: bool, settled: bool, smoothed: bool) -> Iterator[str]:
    if not smoothed:
        yield (
            "The search has not settled: it found almost no values at which the particles can give every "
            "row. Do not rely on the estimates. Give better first guesses, or more particles."
        )
    elif not (cooled and settled):
        yield (
            "The search has not settled: the likelihood was still rising when it stopped. See "
            'plot("search"). Give better first guesses or bounds, or estimate fewer things.'
        )


def of_rivals(problem: Problem, rivals: Floats) -> Iterator[str]:
    for end in rivals[:1]:
        values = zip(problem.space.names, problem.space.values(end).tolist(), strict=True)
        where = ", ".join(f"{name} = {show(problem.reported(name, value), 3)}" for name, value in values)
        yield (
            f"Another start ended at a fit about as good, with {where}. The intervals may leave it out. "
            "Give bounds or priors that rule out one of them, or add data."
        )


def of_intervals(errors: Mapping[str, float], particles: int) -> Iterator[str]:
    if swamped := [name for name, error in errors.items() if error > _SWAMPING]:
        yield (
            f"Monte Carlo error swamps the interval of {listed(swamped)}: the filter is too noisy, or the "
            "likelihood too flat, to place its ends, and it is widened to allow for that. Give more "
            f"particles than {particles:,}, give bounds, or estimate fewer things."
        )

"""A fit with chance, from its starts to its findings."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from kermack.engines.running.progress import part_of
from kermack.engines.running.settings import Progress
from kermack.errors import KermackError
from kermack.inference.estimation import diagnostics
from kermack.inference.estimation.profiles import trace
from kermack.inference.estimation.sampling import Chain, Posterior, resample
from kermack.inference.estimation.search import scatter, search
from kermack.inference.filtering import warnings
from kermack.inference.filtering.chains import sample_with_filters
from kermack.inference.filtering.filtered import Filtered
from kermack.inference.filtering.iterated import iterate, ranked
from kermack.inference.filtering.particles import FEWEST, Tuning, closely, read, tune
from kermack.inference.filtering.surface import Surface
from kermack.inference.filtering.survey import Survey
from kermack.inference.findings import ByFilter, Findings
from kermack.inference.likelihood.problem import Problem
from kermack.system.system import Floats

_STARTS = 4
_CHAIN_PASS = (
    5e-4  # seconds of work: a filter that is quicker gets more particles, for chains that stick less
)


def fit_by_filter(
    problem: Problem, seed: int, starts: int | None, mcmc: bool, steps: int | None, report: Progress
) -> Findings:
    filtered, space, random = Filtered(problem), problem.space, np.random.default_rng(seed)
    given = problem.asked.options.get("particles")
    best, found, design, chain, said = space.guess, None, None, None, list[str]()
    parts = (part_of(lambda x: report((0.4 if mcmc else 0.95) * x), index, 4) for index in range(4))
    if space.names:
        first = _starts(filtered, given or 2 * FEWEST, starts or _STARTS, random, next(parts))
        # A poor start would ask for far more particles than the top needs.
        tuning = tune(filtered, first[0], given, random, next(parts), most=25 * FEWEST)
        found, swarms = iterate(
            filtered, first, given or max(tuning.particles, 2 * FEWEST), random, next(parts)
        )
        ends = space.points(found.values[:, -3:]).mean(axis=1)
        heights = _heights(filtered, ends, found.particles, random)
        leader = int(heights.argmax())
        tuning = tune(filtered, ends[leader], given, random)
        surface, best, settled = Survey(filtered, tuning, random, bool(given)).climb(
            swarms[leader], next(parts)
        )
        said += warnings.of_search(found.settled, settled, surface is not None)
        said += warnings.of_rivals(problem, _rivals(filtered, ends, heights, found.particles, random))
        said += () if mcmc else diagnostics.bound_warnings(problem, best, [], sampled=False)
        design = surface.design if surface else None
        if mcmc:
            chain = _sample(filtered, surface, best, tuning, random, steps, lambda x: report(0.4 + 0.55 * x))
            said += diagnostics.chain_warnings(problem, chain)
    elif not given:
        tuning = tune(filtered, best, None, random, next(parts))
    point = best if chain is None else space.points(np.median(chain.values, axis=0))
    if given and not space.names:
        passes, particles = filtered.run(point[None], given, random, report), given
        tuning = Tuning(given, float(passes.work[0]), 1.0)
    else:
        passes, particles = closely(filtered, point, tuning, random, lambda x: report(0.95 + 0.05 * x))
    reading = read(filtered, passes, particles)
    said[:0] = warnings.of_reading(problem, passes, reading)
    return Findings(
        space.values(best), None, chain, seed, tuple(said), ByFilter(tuning, reading, found, design)
    )


def _starts(
    filtered: Filtered, particles: int, count: int, random: np.random.Generator, progress: Progress
) -> Floats:
    """The best of the deterministic fit, the first guess, and a scatter about that; the very best first."""
    problem = filtered.problem
    points = scatter(problem, random, 4 * count + 4 * len(problem.space.names), 1.0)
    eased = {column.name: "poisson" for column in problem.columns if column.family.needs_chance}
    asked = problem.asked._replace(likelihood=problem.asked.likelihood | eased)
    with suppress(KermackError):
        guide = search(Problem(asked, problem.threads) if eased else problem, random, 2).point
        # Chance takes up some of what a deterministic fit puts down to noise, or to a value on its bound.
        nearer = guide + np.clip(problem.space.guess - guide, -0.3, 0.3)
        points = np.vstack([guide, np.where(problem.space.noise, problem.space.guess, nearer), points])
    passes = filtered.run(points, particles, random, progress)
    if not passes.effective_sizes[:, -1].any() and all(passes.trouble):
        raise KermackError(
            f"The model cannot be fitted from its first guess, or anywhere near it. {passes.trouble[0]}"
        )
    heights = ranked(passes.log_likelihoods) - problem.space.prior_costs(points).sum(axis=1)
    chosen: Floats = points[np.argsort(-heights, kind="stable")[:count]]
    return chosen


def _heights(filtered: Filtered, points: Floats, particles: int, random: np.random.Generator) -> Floats:
    """Each from four filters, of which a filter's long lower tail may spoil two."""
    found = ranked(filtered.run(points.repeat(4, axis=0), particles, random).log_likelihoods).reshape(-1, 4)
    return np.asarray(np.sort(found)[:, 2:].mean(axis=1) - filtered.space.prior_costs(points).sum(axis=1))


def _rivals(
    filtered: Filtered, ends: Floats, heights: Floats, particles: int, random: np.random.Generator
) -> Floats:
    """The ends of other starts that are about as high as the leader's, with a valley between."""
    leader = ends[heights.argmax()]
    far = np.abs(ends - leader)[:, ~filtered.space.noise].max(axis=1, initial=0) > 0.5
    if not (far := far & (heights > heights.max() - 2)).any():
        return ends[:0]
    between = _heights(filtered, (ends[far] + leader) / 2, particles, random)
    return np.asarray(ends[far][between < heights[far] - 4])


def _sample(
    filtered: Filtered,
    surface: Surface | None,
    best: Floats,
    tuning: Tuning,
    random: np.random.Generator,
    steps: int | None,
    progress: Progress,
) -> Chain:
    if surface is None:
        raise KermackError(
            "MCMC cannot start, as the search found no values at which the particles can give every row. "
            'Fit with inference="mle" to see which rows those are.'
        )
    space = filtered.space
    posterior = Posterior(surface, trace(surface, best, space.names), bounds_are_priors=True)
    values = resample(posterior, best, random, 200)
    draws = surface.points(surface.good) if values is None else space.points(values)

    given = filtered.problem.asked.options.get("particles")
    particles = given or tuning.within(_CHAIN_PASS, 1, 4)

    def cost(points: Floats) -> Floats:
        passes = filtered.run(points, particles, random)
        total: Floats = space.prior_costs(points).sum(axis=1) - passes.log_likelihood
        return total

    return sample_with_filters(
        lambda points: posterior.log_density(points, cost),
        space,
        draws,
        tuning.work * particles / tuning.particles,
        random,
        steps,
        progress,
    )

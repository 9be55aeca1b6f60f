"""Draws of the unknowns: by MCMC, and more cheaply where the likelihood is nearly normal."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from kermack.engines.request import Progress
from kermack.inference.problem import Problem
from kermack.model.system import Floats

MOST_R_HAT = 1.05
LEAST_EFFECTIVE_SIZE = 400
_FIRST_STEPS, _MOST_STEPS = 1000, 8000
_KEPT_STEPS = 200  # of each walker, evenly spaced


class Chain(NamedTuple):
    values: Floats  # (draw, unknown), after the warm-up and thinned
    r_hat: Floats  # for each unknown, before thinning
    effective_size: Floats
    steps: int


def _log_density(points: Floats, problem: Problem) -> Floats:
    space = problem.space
    inside = ((points > space.low) & (points < space.high)).all(axis=1)
    density = np.full(len(points), -np.inf)
    if inside.any():
        density[inside] = space.log_volume(points[inside]) - problem.cost(points[inside])
    return density


def sample(
    problem: Problem,
    centres: Floats,
    random: np.random.Generator,
    steps: int | None = None,
    progress: Progress | None = None,
) -> Chain:
    """Run emcee from about the best fit, `centres[0]`, and its rivals: for `steps`, or until it has mixed."""
    import emcee

    size = centres.shape[1]
    walkers = max(40, 6 * size)
    # Differential evolution takes long strides along ridges, and its full-length steps jump between modes.
    moves = [
        (emcee.moves.DEMove(), 0.8),
        (emcee.moves.DEMove(gamma0=1.0), 0.1),
        (emcee.moves.StretchMove(), 0.1),
    ]
    sampler = emcee.EnsembleSampler(walkers, size, _log_density, args=[problem], moves=moves, vectorize=True)
    seeded = np.random.RandomState(random.integers(2**32)).get_state()
    state = emcee.State(_first_walkers(problem, centres, random, walkers), random_state=seeded)
    goal = steps or _FIRST_STEPS
    while True:
        for _ in sampler.sample(state, iterations=goal - sampler.iteration, skip_initial_state_check=True):
            if progress:
                progress(sampler.iteration / (steps or _MOST_STEPS))
        state = sampler.get_last_sample()
        points = sampler.get_chain(discard=goal // 4)
        r_hat, effective_size = mixing(points)
        if steps or goal >= _MOST_STEPS or (r_hat.max() < 1.01 and effective_size.min() > 2000):
            kept = points[:: max(len(points) // _KEPT_STEPS, 1)].reshape(-1, size)
            return Chain(problem.space.values(kept), r_hat, effective_size, goal)
        goal = min(goal * 3 // 2, _MOST_STEPS)


def _first_walkers(problem: Problem, centres: Floats, random: np.random.Generator, count: int) -> Floats:
    """A cloud of the likelihood's own shape, drawn in wherever that lands a walker somewhere unlikely."""
    space = problem.space
    homes = centres[np.where(np.arange(count) % 2, random.integers(len(centres), size=count), 0)]
    homes = np.clip(homes, space.low + 1e-7, space.high - 1e-7)
    root = np.linalg.cholesky(problem.covariance(centres[0]))
    walkers, enough = homes.copy(), _log_density(homes, problem) - 5 - len(root)
    waiting = np.arange(count)
    for attempt in range(80):
        trials = homes[waiting] + 0.8**attempt * random.standard_normal((len(waiting), len(root))) @ root.T
        trials = space.high - np.abs(space.high - space.low - np.abs(trials - space.low))
        taken = _log_density(trials, problem) > enough[waiting]
        walkers[waiting[taken]] = trials[taken]
        waiting = waiting[~taken]
        if not len(waiting):
            break
    return walkers


def mixing(points: Floats) -> tuple[Floats, Floats]:
    """R-hat and effective sample size of each unknown in a (step, walker, unknown) chain.

    R-hat is the split, rank-normalised and folded one of Vehtari et al. (2021), with walkers for chains.
    """
    import emcee

    half = len(points) // 2
    split = np.concatenate([points[:half], points[half : 2 * half]], axis=1)
    bulk, tails = _normal_scores(split), _normal_scores(np.abs(split - np.median(split, axis=(0, 1))))
    with np.errstate(all="ignore"):
        r_hat = np.maximum(_r_hat(bulk), _r_hat(tails))
        whole = np.concatenate(np.split(bulk, 2, axis=1))
        memory = emcee.autocorr.integrated_time(whole, tol=0)
    # A walker that never moved has no autocorrelation to measure.
    memory = np.clip(np.nan_to_num(memory, nan=len(whole)), 1, len(whole))
    return np.nan_to_num(r_hat, nan=np.inf, posinf=np.inf), len(whole) * whole.shape[1] / memory


def _normal_scores(points: Floats) -> Floats:
    from scipy.stats import rankdata

    ranks = rankdata(points.reshape(-1, points.shape[2]), axis=0)
    scores: Floats = special.ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4))
    return scores.reshape(points.shape)


def _r_hat(points: Floats) -> Floats:
    within, between = points.var(axis=0, ddof=1).mean(axis=0), points.mean(axis=0).var(axis=0, ddof=1)
    r_hat: Floats = np.sqrt(1 - 1 / len(points) + between / within)
    return r_hat


def resample(problem: Problem, optimum: Floats, random: np.random.Generator, count: int) -> Floats | None:
    """Values drawn from the distribution that MCMC would sample, or None if it is too far from normal.

    Draws from a wide Student's t are weighted by how likely they really are. The t is moved to the weighted
    draws' mean and covariance a few times.
    """
    freedom, size, tries = 5, len(optimum), 4 * count
    centre, covariance = optimum, problem.covariance(optimum)
    for _ in range(4):
        shocks = random.standard_normal((tries, size))
        shocks /= np.sqrt(random.chisquare(freedom, (tries, 1)) / freedom)
        points = centre + shocks @ np.linalg.cholesky(covariance + 1e-14 * np.eye(size)).T
        proposed = -(freedom + size) / 2 * np.log1p((shocks**2).sum(axis=1) / freedom)
        log_weights = _log_density(points, problem) - proposed
        if not np.isfinite(log_weights.max()):
            return None
        weights = special.softmax(log_weights)
        effective_size = 1 / (weights**2).sum()
        if effective_size > count:
            return problem.space.values(random.choice(points, count, p=weights))
        if effective_size < 5 * size:
            return None
        centre, covariance = weights @ points, np.atleast_2d(np.cov(points.T, aweights=weights))
    return None

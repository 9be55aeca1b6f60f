"""Draws of the unknowns: by MCMC, and more cheaply where the likelihood is nearly normal."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from kermack.engines.running.settings import Progress
from kermack.inference.estimation.profiles import Profile
from kermack.inference.likelihood.likelihood import Likelihood
from kermack.system.system import Floats

_FIRST_STEPS = 1000
_KEPT_STEPS = 200  # of each walker, evenly spaced


class Goal(NamedTuple):
    """How well a chain must have mixed before it stops."""

    r_hat: float
    effective_size: int
    most_steps: int


THOROUGH, ADEQUATE = Goal(1.01, 2000, 8000), Goal(1.05, 400, 4000)


class Chain(NamedTuple):
    values: Floats  # (draw, unknown), after the warm-up and thinned
    r_hat: Floats  # for each unknown, before thinning
    effective_size: Floats
    steps: int


class Posterior:
    """The likelihood times the stated priors, and a neutral prior for each unknown that has none.

    That is uniform in the search's coordinates, so mostly in a logarithm. It is uniform in the value where
    the unknown's profile reaches 0, since draws would otherwise pile up there, and with `bounds_are_priors`
    between finite bounds. `dispersion` would drift off along the plateau where counts are Poisson, so
    1/sqrt(k) is half-normal with sd 1.
    """

    def __init__(
        self, problem: Likelihood, profiles: Mapping[str, Profile], *, bounds_are_priors: bool
    ) -> None:
        self.problem = problem
        space = problem.space
        stated = np.array([each.prior is not None for each in space.unknowns])
        nil = np.array([name in profiles and profiles[name].low == 0 for name in space.names])
        self._sizes = np.array([each.role == "dispersion" for each in space.unknowns]) & ~stated
        of_value = stated | nil | (space.bounded & bounds_are_priors)
        self._of_value = of_value & space.logarithmic & ~self._sizes

    def log_density(self, points: Floats, cost: Callable[[Floats], Floats] | None = None) -> Floats:
        """`cost` stands in for the likelihood's own."""
        space = self.problem.space
        inside = ((points > space.low) & (points < space.high)).all(axis=1)
        density, points = np.full(len(points), -np.inf), points[inside]
        if len(points):
            sizes = space.values(points)[:, self._sizes]
            neutral = points[:, self._of_value].sum(axis=1) - 0.5 * (1 / sizes + np.log(sizes)).sum(axis=1)
            density[inside] = neutral - (cost or self.problem.cost)(points)
        return density


def sample(
    posterior: Posterior,
    centres: Floats,
    random: np.random.Generator,
    goal: Goal,
    steps: int | None = None,
    progress: Progress | None = None,
) -> Chain:
    """Run emcee from about the best fit, `centres[0]`, and its rivals: for `steps`, or until it has mixed."""
    import emcee

    from kermack.inference.estimation.moves import moves

    size = centres.shape[1]
    walkers = max(40, 6 * size)
    sampler = emcee.EnsembleSampler(
        walkers, size, posterior.log_density, moves=moves(posterior.problem.space), vectorize=True
    )
    seeded = np.random.RandomState(random.integers(2**32)).get_state()
    state = emcee.State(_first_walkers(posterior, centres, random, walkers), random_state=seeded)
    length = steps or _FIRST_STEPS
    while True:
        for _ in sampler.sample(state, iterations=length - sampler.iteration, skip_initial_state_check=True):
            if progress:
                progress(sampler.iteration / (steps or goal.most_steps))
        state = sampler.get_last_sample()
        points = sampler.get_chain(discard=length // 4)
        r_hat, effective_size = mixing(points)
        mixed = r_hat.max() < goal.r_hat and effective_size.min() > goal.effective_size
        if steps or mixed or length >= goal.most_steps:
            kept = points[:: max(len(points) // _KEPT_STEPS, 1)].reshape(-1, size)
            return Chain(posterior.problem.space.values(kept), r_hat, effective_size, length)
        length = min(length * 3 // 2, goal.most_steps)


def _first_walkers(posterior: Posterior, centres: Floats, random: np.random.Generator, count: int) -> Floats:
    """A cloud of the likelihood's own shape, drawn in wherever that lands a walker somewhere unlikely."""
    space = posterior.problem.space
    homes = centres[np.where(np.arange(count) % 2, random.integers(len(centres), size=count), 0)]
    homes = np.clip(homes, space.low + 1e-7, space.high - 1e-7)
    root = np.linalg.cholesky(posterior.problem.covariance(centres[0]))
    walkers, enough = homes.copy(), posterior.log_density(homes) - 5 - len(root)
    waiting = np.arange(count)
    for attempt in range(80):
        trials = homes[waiting] + 0.8**attempt * random.standard_normal((len(waiting), len(root))) @ root.T
        trials = space.reflected(trials)
        taken = posterior.log_density(trials) > enough[waiting]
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


def resample(posterior: Posterior, optimum: Floats, random: np.random.Generator, count: int) -> Floats | None:
    """Values drawn from the posterior, or None if it is too far from normal.

    Draws from a wide Student's t are weighted by how likely they really are. The t is moved to the weighted
    draws' mean and covariance a few times.
    """
    freedom, size, tries = 5, len(optimum), 4 * count
    centre, covariance = optimum, posterior.problem.covariance(optimum)
    for _ in range(4):
        shocks = random.standard_normal((tries, size))
        shocks /= np.sqrt(random.chisquare(freedom, (tries, 1)) / freedom)
        points = centre + shocks @ np.linalg.cholesky(covariance + 1e-14 * np.eye(size)).T
        proposed = -(freedom + size) / 2 * np.log1p((shocks**2).sum(axis=1) / freedom)
        log_weights = posterior.log_density(points) - proposed
        if not np.isfinite(log_weights.max()):
            return None
        weights = special.softmax(log_weights)
        effective_size = 1 / (weights**2).sum()
        if effective_size > count:
            return posterior.problem.space.values(random.choice(points, count, p=weights))
        if effective_size < 5 * size:
            return None
        centre, covariance = weights @ points, np.atleast_2d(np.cov(points.T, aweights=weights))
    return None

"""Particle MCMC: Metropolis and Hastings with a filter's likelihood (Andrieu, Doucet and Holenstein 2010).

It is exact with any number of particles, as a chain keeps the estimate with which it arrived. Most proposals
are independent of the chain, from a mixture shaped like the posterior, so they are filtered in large batches.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from kermack.engines.running.settings import Progress
from kermack.inference.estimation.sampling import ADEQUATE, THOROUGH, Chain, mixing
from kermack.inference.likelihood.space import Space
from kermack.system.system import Floats

_CHAINS, _SWEEP, _FREEDOM = 8, 10, 4
_PATIENCE = 4.0  # seconds of work, after which an adequate chain is not made thorough


class _Mixture:
    """Narrow Student's t about each of some draws, and a wide one about them all that guards the tails."""

    def __init__(self, draws: Floats) -> None:
        count, size = draws.shape
        self.root = np.linalg.cholesky(np.atleast_2d(np.cov(draws.T)) + 1e-12 * np.eye(size))
        mean, narrow = draws.mean(axis=0), min(count ** (-1 / (size + 4)) * 1.2, 0.9)
        self._centres = np.vstack([mean, mean + (draws - mean) * (1 - narrow**2) ** 0.5])
        self._widths = np.array([1.8, *[narrow] * count])
        self._shares = np.array([0.3, *[0.7 / count] * count])

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        parts = random.choice(len(self._shares), count, p=self._shares)
        shocks = random.standard_normal((count, len(self.root))) * self._widths[parts, None]
        shocks /= np.sqrt(random.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        return np.asarray(self._centres[parts] + shocks @ self.root.T)

    def log_density(self, points: Floats) -> Floats:
        size, apart = len(self.root), (points[:, None] - self._centres) @ np.linalg.inv(self.root).T
        each = -(_FREEDOM + size) / 2 * np.log1p((apart**2).sum(axis=2) / self._widths**2 / _FREEDOM)
        density: Floats = special.logsumexp(each, axis=1, b=self._shares / self._widths**size)
        return density


def sample_with_filters(
    log_density: Callable[[Floats], Floats],
    space: Space,
    draws: Floats,
    work: float,
    random: np.random.Generator,
    steps: int | None,
    progress: Progress,
) -> Chain:
    """`draws` are points from roughly the posterior, and `work` is that of one filter."""
    size, mixture = draws.shape[1], _Mixture(draws[:200])
    for done in range(8):  # the warm-up: importance sampling, which moves the mixture onto the posterior
        points = mixture.draw(random, 150 + 50 * size)
        densities = log_density(points)
        weights = special.softmax(np.maximum(densities - mixture.log_density(points), -1e300))
        mixed = np.vstack([random.choice(points, 160, p=weights), mixture.draw(random, 400)])
        mixture = _Mixture(mixed[: 160 + int(min(1000 * (weights**2).sum(), 400))])
        if done and 1 / (weights**2).sum() > len(points) / (3 + done):
            break
    first = random.choice(len(points), _CHAINS, p=weights)
    here, density, history = points[first], densities[first], list[Floats]()
    walking = _SWEEP // 2 if 1 / (weights**2).sum() < len(points) / 20 else 1

    def step(there: Floats, new: Floats, correction: Floats | float) -> None:
        with np.errstate(invalid="ignore"):
            taken = np.log(random.random(_CHAINS)) < new - density + correction
        here[taken], density[taken] = there[taken], new[taken]
        history.append(here.copy())

    length = steps or 200
    while True:
        while len(history) < length:
            points = mixture.draw(random, (_SWEEP - walking) * _CHAINS)
            batch = (np.split(x, _SWEEP - walking) for x in (points, log_density(points)))
            for there, new in zip(*batch, strict=True):
                step(there, new, mixture.log_density(here) - mixture.log_density(there))
            for _ in range(walking):
                there = here + random.standard_normal(here.shape) @ mixture.root.T * (2 / size**0.5)
                step(there, log_density(there), 0)
            progress(len(history) / (steps or len(history) + 200))
        kept = np.array(history[length // 10 : length])
        r_hat, effective_size = mixing(kept)
        goal = THOROUGH if work * length * _CHAINS < _PATIENCE else ADEQUATE
        settled = r_hat.max() < goal.r_hat and effective_size.min() > goal.effective_size
        if steps or settled or length >= ADEQUATE.most_steps:
            thinned = kept[:: max(len(kept) // 1000, 1)].reshape(-1, size)
            return Chain(space.values(thinned), r_hat, effective_size, length)
        length = min(length * 4 // 3, ADEQUATE.most_steps)

"""A smooth likelihood from noisy filters at many points: a quadratic, and a Gaussian process about it."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from kermack.inference.estimation.optimise import Expansion
from kermack.inference.likelihood.likelihood import Likelihood
from kermack.inference.likelihood.problem import Problem
from kermack.system.system import Floats

_LENGTHS, _SIZES = (1.0, 2.0, 4.0), (0.1, 0.6, 4.0)  # of the process, among which the design chooses
_MOST_POINTS = 600
_NUDGE = 1e-4


def one_thread() -> Any:
    """For work on a surface: its matrices are small, and idle threads of the BLAS would slow the filters."""
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")


class Design(NamedTuple):
    points: Floats
    costs: Floats
    variances: Floats

    def __or__(self, other: Design) -> Design:
        return Design(*map(np.concatenate, zip(self, other, strict=True)))


class Surface(Likelihood):
    """It holds where the cost is within `depth` of its least. Some way past the design, it rises steeply.

    It is fitted in places: coordinates in which the design's good points are a round cloud of sd 1.
    """

    def __init__(self, problem: Problem, design: Design) -> None:
        self.problem, self.design, self.space = problem, design, problem.space
        self.tempering = 1.0  # costs are divided by this
        size = len(self.space.names)
        self.depth = 3.5 + size / 2
        order = np.argsort(design.costs)[: np.isfinite(design.costs).sum()]
        self._least = float(np.median(design.costs[order[: size + 3]]))
        drops = design.costs - self._least
        good = design.points[order[: max(int((drops < self.depth).sum()), 3 * size + 3)]]
        self._shape(good)
        self.good, places = self.places(good), self.places(design.points)
        self._reach = 1.3 * float(np.linalg.norm(self.good, axis=1).max())

        # A far worse point tells little of the top, unless it is close enough to mark a cliff.
        ceiling = 3 * self.depth + 10
        used = np.linalg.norm(places, axis=1) < self._reach * np.where(drops < ceiling, 3, 1)
        used = np.flatnonzero(used)[-_MOST_POINTS:]
        self._places, drops = places[used], np.minimum(drops[used], ceiling)
        noise = np.minimum(design.variances[used], 25) + (0.2 * np.maximum(drops - self.depth, 0)) ** 2 + 1e-4
        self._fit(drops - self._bowl(self._places), noise)

    def _shape(self, good: Floats) -> None:
        """Near 0 a likelihood is flat in a logarithm, so an offset is added to a value that may be near it.

        A dispersion is taken by its reciprocal, which is near 0 where the counts are all but Poisson.
        """
        space = self.space
        self._inverse = np.array([each.role == "dispersion" for each in space.unknowns])
        values = self._turned(space.values(good))
        largest = max(float(np.abs(column.seen).max()) for column in self.problem.columns)
        least = np.where(self._inverse, 0.25 / (1 + largest), space.scale)
        self._offsets = np.maximum(values.max(axis=0) / 6 - values.min(axis=0), least)
        cloud = self._straightened(good)
        self._centre = cloud.mean(axis=0)
        covariance = np.atleast_2d(np.cov(cloud.T))
        # Where all the good points lie on a bound, there must still be room to look away from it.
        covariance += np.diag(np.where(np.ptp(cloud, axis=0) > 1e-9, 1e-4 * covariance.diagonal(), 1e-4))
        self._root = np.linalg.cholesky(covariance)
        self._whitening = np.linalg.inv(self._root).T

    def _turned(self, values: Floats) -> Floats:
        return np.where(self._inverse, 1 / np.maximum(values, 1e-300), values)

    def _straightened(self, points: Floats) -> Floats:
        logarithms = np.log(np.abs(self._turned(self.space.values(points))) + self._offsets)
        return np.where(self.space.logarithmic, logarithms, points)

    def places(self, points: Floats) -> Floats:
        return np.asarray((self._straightened(points) - self._centre) @ self._whitening)

    def points(self, places: Floats) -> Floats:
        """The inverse, but that what lies outside the box goes onto it."""
        space, straight = self.space, places @ self._root.T + self._centre
        values = self._turned(np.maximum(np.exp(np.minimum(straight, 300)) - self._offsets, 0))
        points = np.where(space.logarithmic, space.points(np.minimum(values, 1e290)), straight)
        return np.clip(points, space.low, space.high)

    def _bowl(self, places: Floats) -> Floats:
        """What is expected before the design is seen."""
        bowl: Floats = (places**2).sum(axis=1) * (self.depth / (places.shape[1] + 2))
        return bowl

    def _kernel(self, inner: Floats, squares: Floats, length: float, size: float) -> Floats:
        """The covariance of the cost at two places, from their inner product and squared distance."""
        scale = 2 * length**2 * (1 + len(self._centre)) / 3
        return 1e3 + inner * (10 + 2 * inner) + size**2 * np.exp(squares / -scale)

    def _between(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        inner = a @ b.T
        return inner, (a**2).sum(axis=1)[:, None] + (b**2).sum(axis=1) - 2 * inner

    def _fit(self, residuals: Floats, noise: Floats) -> None:
        """With the length and size under which the design is likeliest."""
        best, between = np.inf, self._between(self._places, self._places)
        for form in itertools.product(_LENGTHS, _SIZES):
            factor = np.linalg.cholesky(self._kernel(*between, *form) + np.diag(noise))
            weights = linalg.cho_solve((factor, True), residuals, check_finite=False)
            if (surprise := residuals @ weights / 2 + np.log(factor.diagonal()).sum()) < best:
                best, self._form, self._factor, self._weights = surprise, form, factor, weights
        self._misfit = max(float(residuals @ self._weights) / len(noise), 1.0)

    def _with_design(self, places: Floats) -> Floats:
        return self._kernel(*self._between(places, self._places), *self._form)

    def beyond(self, points: Floats) -> Floats:
        """How far each lies outside the region that the design has explored."""
        return np.asarray(np.maximum(np.linalg.norm(self.places(points), axis=1) - self._reach, 0))

    def smoothed(self, points: Floats) -> Floats:
        places = self.places(points)
        return np.asarray(self._least + self._bowl(places) + self._with_design(places) @ self._weights)

    def cost(self, points: Floats, _: object = None, /) -> Floats:
        return (self.smoothed(points) + 10 * self.beyond(points) ** 2) / self.tempering

    def error(self, points: Floats, other: Floats) -> Floats:
        """The Monte Carlo standard error of the cost at each point, less that at another."""
        places, home = self.places(points), self.places(other[None])
        lengths = (places**2).sum(axis=1)
        prior = self._kernel(lengths, 0 * lengths, *self._form)
        prior += self._kernel(*self._between(home, home), *self._form)[0]
        prior -= 2 * self._kernel(*self._between(home, places), *self._form)[0]
        told = linalg.solve_triangular(
            self._factor, (self._with_design(places) - self._with_design(home)).T, lower=True
        )
        return np.asarray(np.sqrt(np.maximum(prior - (told**2).sum(axis=0), 0) * self._misfit))

    def expand(self, points: Floats, _: object = None, /) -> Expansion:
        """By differences, about a point that is just inside the box."""
        size, nudge = points.shape[1], np.maximum(_NUDGE, 0.02 * np.minimum(self._root.diagonal(), 0.1))
        inner = np.clip(points, self.space.low + 2 * nudge, self.space.high - 2 * nudge)
        steps, (first, second) = np.diag(nudge), np.triu_indices(size, 1)
        nearby = inner[:, None] + np.concatenate([0 * steps[:1], steps, -steps, steps[first] + steps[second]])
        costs = self.cost(nearby.reshape(-1, size)).reshape(len(points), -1)
        here, above, below, both = np.split(costs, [1, 1 + size, 1 + 2 * size], axis=1)
        curvature = np.zeros((len(points), size, size))
        curvature[:, first, second] = curvature[:, second, first] = (
            both - above[:, first] - above[:, second] + here
        )
        curvature[:, range(size), range(size)] = above + below - 2 * here
        stiffness, axes = np.linalg.eigh(curvature / np.outer(nudge, nudge))
        curvature = axes * np.abs(stiffness)[:, None] @ axes.transpose(0, 2, 1)
        return Expansion(self.cost(points), (above - below) / (2 * nudge), curvature)

    def r0(self, points: Floats) -> Floats:
        return self.problem.r0(points)

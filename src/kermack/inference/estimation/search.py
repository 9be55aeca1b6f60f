"""Finding the best fit from many starts."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kermack.inference.estimation.optimise import Descent, minimise
from kermack.inference.likelihood.problem import Problem
from kermack.system.system import Floats

_TOLERANCE = 1e-9  # of the log-likelihood
SAME = 0.05  # two descents that end this close in log-likelihood found the same answer
_WIDTHS = (1.5, 2.5, 4.0)  # of each round's scatter, in the search's coordinates: factors of 4.5, 12 and 55


class Optimum(NamedTuple):
    point: Floats
    cost: float
    settled: bool
    agreeing: int  # the starts that reached it
    starts: int
    rivals: Floats  # where the other starts ended that fit about as well


def search(problem: Problem, random: np.random.Generator, starts: int | None) -> Optimum:
    """Descend from the first guess and the best of a wide scatter, and widen it until descents agree."""
    space = problem.space
    size = int(np.sum(~space.noise))
    count = starts or 4 + 4 * size
    descents: list[Descent] = []
    for width in _WIDTHS:
        points = scatter(problem, random, 12 * count, width)
        costs = problem.cost(points)
        order = np.argsort(costs)[: np.isfinite(costs).sum()]
        if not len(order):
            continue
        # The best points of a scatter often share one wrong valley, so some starts come from further down.
        best, rest = np.split(order, [(count + 1) // 2])
        others = rest[: len(rest) // 2][::8][: count - len(best)]
        chosen = np.unique(np.concatenate([[] if descents else [0], best, others])).astype(int)
        first = points[:1] if starts == 1 and np.isfinite(costs[0]) else points[chosen]
        descents.append(_descend(problem, first, race=True))
        found = _best(problem, descents)
        if found.agreeing >= min(count, max(3, found.starts // 4)):
            break
    if not descents:
        raise problem.failure()
    if (slot := problem.runaway(found.point)) is not None:
        # The limit on a run's steps stopped it. A bound just short of there leaves the others free to move.
        space.high[slot] = found.point[slot] - 1
        return descend(problem, found.point, found)
    return found


def descend(problem: Problem, point: Floats, earlier: Optimum) -> Optimum:
    """Go on from a point that proved better than the optimum."""
    found = _best(problem, [_descend(problem, point[None])])
    return found._replace(agreeing=earlier.agreeing, starts=earlier.starts)


def _descend(problem: Problem, starts: Floats, held: Any = False, *, race: bool = False) -> Descent:
    space = problem.space
    low, high = np.where(held, starts, space.low), np.where(held, starts, space.high)
    return minimise(
        problem, starts, low, high, logarithmic=space.logarithmic, tolerance=_TOLERANCE, race=race
    )


def scatter(problem: Problem, random: np.random.Generator, count: int, width: float) -> Floats:
    """The first guess, then a Latin hypercube about it, with some points anywhere between given bounds."""
    space = problem.space
    shape = (count, len(space.names))
    shares = (random.permuted(np.indices(shape)[0], axis=0) + random.random(shape)) / count
    reach = width * space.spread * ~space.noise
    low, high = np.maximum(space.centre - reach, space.low), np.minimum(space.centre + reach, space.high)
    points: Floats = low + shares * (high - low)
    for slot in np.flatnonzero(space.bounded & ~space.noise):
        values = np.zeros(shape)
        values[:, slot] = space.least[slot] + shares[:, slot] * (space.most[slot] - space.least[slot])
        points[::4, slot] = space.points(values)[::4, slot]
    points[0] = space.guess
    return np.clip(points, space.low, space.high)


def _best(problem: Problem, descents: list[Descent]) -> Optimum:
    points, costs, settled, snagged = (np.concatenate(parts) for parts in zip(*descents, strict=True))
    leader = int(costs.argmin())
    point, cost = points[leader], float(costs[leader])
    agreeing = int(np.sum(costs <= cost + (10 if snagged[leader] else 1) * SAME))
    rivals = points[costs <= cost + 4]
    if snagged[leader]:
        point, cost = _unsnag(problem, point, cost)
    # In a logarithm the last of the way to 0 gains too little to be walked, so it is tried in one jump.
    for slot in np.flatnonzero((problem.space.least == 0) & (point > 0) & (point < 3)):
        held = np.arange(len(point)) == slot
        descent = _descend(problem, np.where(held, 0, point)[None], held)
        if descent.cost[0] <= cost + 1e-6:
            point, cost = descent.points[0], float(descent.cost[0])
    return Optimum(point, cost, bool(settled[leader]), agreeing, len(costs), rivals)


def _unsnag(problem: Problem, point: Floats, cost: float) -> tuple[Floats, float]:
    """Hold each unknown in turn and move the rest.

    The likelihood has a kink or a step wherever a switch time crosses a row's time, and a descent that
    lands on one stops before the other unknowns have reached their best values.
    """
    held = np.eye(len(point), dtype=bool)
    for _ in range(5):
        descent = _descend(problem, np.tile(point, (len(point), 1)), held)
        gain = cost - descent.cost.min()
        if gain > 0:
            point, cost = descent.points[descent.cost.argmin()], float(descent.cost.min())
        if gain < 1e-4:
            break
    return point, cost

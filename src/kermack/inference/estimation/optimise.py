"""A trust-region search that steps many starting points together.

A kernel runs a hundred points for little more than the price of one. SciPy's optimisers ask for one point
at a time, so this loop is ours: Levenberg and Marquardt's method, projected onto a box.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from kermack.system.system import Floats

MOST_ITERATIONS = 200
_LONGEST_STEP = 2.0
_SHORTEST_STEP = 1e-8
_SHARES = np.array([1 / 8, 1 / 2, 1.0])  # of the trust radius, all tried at once


class Expansion(NamedTuple):
    """The cost near each point, to second order."""

    cost: Floats  # (point,), infinite where the model cannot run
    gradient: Floats  # (point, unknown)
    curvature: Floats  # (point, unknown, unknown), never negative in any direction


class Objective(Protocol):
    """A cost over points. `rows` says which start each point descends from."""

    def cost(self, points: Floats, rows: NDArray[np.intp], /) -> Floats: ...

    def expand(self, points: Floats, rows: NDArray[np.intp], /) -> Expansion: ...


class Descent(NamedTuple):
    points: Floats
    cost: Floats
    settled: NDArray[np.bool_]  # False where the cost was still falling at the last iteration
    snagged: NDArray[np.bool_]  # stopped at a kink or a step, where the slope promised more


def minimise(
    objective: Objective,
    starts: Floats,
    low: Floats,
    high: Floats,
    *,
    logarithmic: NDArray[np.bool_],
    tolerance: float,
    race: bool = False,
) -> Descent:
    """Descend from each start, within bounds that may differ by start.

    In a race, a start is dropped once it gains too slowly to catch the leader.
    """
    low, high = np.broadcast_to(low, starts.shape), np.broadcast_to(high, starts.shape)
    points = np.clip(starts, low, high)
    earlier = np.stack([points, points])
    count = len(points)
    cost, radius = np.full(count, np.inf), np.ones(count)
    slow = np.zeros(count, dtype=int)
    snagged = np.zeros(count, dtype=bool)
    rows = np.arange(count)
    for iteration in range(MOST_ITERATIONS):
        here = points[rows]
        cost[rows], gradient, curvature = objective.expand(here, rows)
        held = ((here <= low[rows]) & (gradient >= 0)) | ((here >= high[rows]) & (gradient <= 0))
        steps, lengths, promised = _steps(gradient, curvature, ~held, radius[rows])
        going = np.isfinite(cost[rows]) & (promised > tolerance)
        if race:
            going &= (promised > 0.01) | (cost[rows] - 1.5 * promised < cost.min())
        rows, here, steps, lengths, promised = (
            part[going] for part in (rows, here, steps, lengths, promised)
        )
        if not len(rows):
            break

        # Three more tries: a stride for where the curvature is overstated, one along a winding valley, and
        # one that is straight in the values themselves, as the ridge of a difference like beta - gamma is.
        longest = steps[:, -1:]
        onward = longest + (here - earlier[0, rows])[:, None]
        straight = np.where(logarithmic, np.log1p(np.maximum(longest, -0.999)), longest)
        steps = np.concatenate([steps, 2 * longest, onward, straight], axis=1)
        trials = np.clip(here[:, None] + steps, low[rows, None], high[rows, None])
        costs = objective.cost(trials.reshape(-1, here.shape[1]), rows.repeat(steps.shape[1]))
        costs = costs.reshape(len(rows), -1)
        choice, each = costs.argmin(axis=1), np.arange(len(rows))
        gain = cost[rows] - costs[each, choice]
        better = gain > 0
        earlier[0, rows], earlier[1, rows] = earlier[1, rows], here
        points[rows[better]] = trials[each, choice][better]
        cost[rows[better]] = costs[each, choice][better]
        taken = lengths[each, np.minimum(choice, len(_SHARES) - 1)]
        radius[rows] = np.where(better, np.minimum(3 * taken, _LONGEST_STEP), lengths[:, 0] / 8)

        worthwhile = np.full(len(rows), 100 * tolerance)
        if race and iteration >= 4:
            worthwhile = np.maximum(worthwhile, (cost[rows] - cost.min()) / 200)
        slow[rows] = np.where(gain > worthwhile, 0, slow[rows] + 1)
        stopped = (slow[rows] >= 4) | (radius[rows] < _SHORTEST_STEP)
        snagged[rows] = stopped & (promised > 1e-3)
        rows = rows[~stopped]
        if not len(rows):
            break
    settled = np.ones(count, dtype=bool)
    settled[rows] = False
    return Descent(points, cost, settled, snagged)


def _steps(
    gradient: Floats, curvature: Floats, free: NDArray[np.bool_], radius: Floats
) -> tuple[Floats, Floats, Floats]:
    """The quadratic model's best steps of a few lengths, those lengths, and what a long step would gain."""
    stiffness, axes = np.linalg.eigh(curvature * (free[:, :, None] & free[:, None, :]))
    stiffness = np.maximum(stiffness, 1e-15 * stiffness[:, -1:] + 1e-30)
    slope = np.einsum("pij,pi->pj", axes, gradient * free)
    newton = np.abs(slope) / stiffness
    promised = 0.5 * (np.abs(slope) * np.minimum(newton, _LONGEST_STEP)).sum(axis=1)
    reach = np.minimum(np.linalg.norm(newton, axis=1), radius)
    lengths = np.maximum(reach, 1e-30)[:, None] * _SHARES

    # Hebden's iteration for the damping that gives each length. From below, it never overshoots.
    slope, stiffness = slope[:, None], stiffness[:, None]
    damping = np.maximum((np.abs(slope) / lengths[..., None] - stiffness).max(axis=2), 0)
    for _ in range(2):
        damped = stiffness + damping[..., None]
        squares = (slope / damped) ** 2
        total = squares.sum(axis=2)
        excess = np.maximum(np.sqrt(total) / lengths - 1, 0)
        damping += excess * total / ((squares / damped).sum(axis=2) + 1e-300)
    steps = -np.einsum("pij,pkj->pki", axes, slope / (stiffness + damping[..., None]))
    return steps * free[:, None], lengths, promised

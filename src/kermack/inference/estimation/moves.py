"""How emcee's walkers step."""

from __future__ import annotations

from typing import Any

import numpy as np
from emcee.moves import DEMove, StretchMove

from kermack.inference.likelihood.space import Space
from kermack.system.system import Floats


class _InValues(DEMove):  # type: ignore[misc]
    """Differential evolution on the values themselves, in which the ridge of beta - gamma is straight."""

    def __init__(self, space: Space) -> None:
        super().__init__()
        self._space = space

    def get_proposal(self, walkers: Floats, others: list[Floats], random: Any) -> tuple[Floats, Floats]:
        space = self._space
        values, _ = super().get_proposal(space.values(walkers), [space.values(x) for x in others], random)
        # A value past its lower bound goes onto the edge of the box, where the density is 0.
        points = np.where(values > space.least, space.points(values), space.low)
        # The step is symmetric in the values, so it takes the ratio of the Jacobians.
        return points, (walkers - points)[:, space.logarithmic].sum(axis=1)


def moves(space: Space) -> list[tuple[Any, float]]:
    """Differential evolution strides along straight ridges, and its full-length steps jump between modes."""
    return [(DEMove(), 0.45), (_InValues(space), 0.4), (DEMove(gamma0=1.0), 0.1), (StretchMove(), 0.05)]

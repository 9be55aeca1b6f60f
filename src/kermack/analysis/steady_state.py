"""States at which the flows balance, with everything that depends on time held as it stands at the start.

They are found by pseudo-transient continuation (Kelley and Keyes 1998): implicit Euler steps that lengthen
until they are Newton's. They keep whatever the model conserves, and settle on an equilibrium that cycles
surround as well as on a stable one. Refusing a step that turns a size negative keeps them off a
disease-free state that the infection can invade.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack

from kermack.analysis.jacobian import Jacobian, states_read
from kermack.analysis.transmission.infected import trial_rates
from kermack.analysis.transmission.reproduction import Transmission
from kermack.system.nodes import Node, apply, leaf, number
from kermack.system.system import Floats, System

_MOST_STEPS = 600
_NEGLIGIBLE = 1e-13  # of the population


class Unsettled(Exception):
    """The search came to no rest."""


class SteadyState(NamedTuple):
    slots: list[int]  # all but the tallies that go on growing
    sizes: Floats
    jacobian: Floats
    endemic: bool

    @property
    def stable(self) -> bool:
        return not _grows(self.jacobian, np.ones(len(self.slots), dtype=bool))

    @property
    def pace(self) -> float:
        """The fastest rate at which anything here changes."""
        return float(abs(self.jacobian[:, self.sizes != 0]).max(initial=0)) or 1.0

    def lies_ahead_of(self, state: Floats) -> bool:
        """Whether the state differs from this one only in ways that do not last.

        Along the Jacobian's null space a difference stays, as one in the size of a closed population does.
        Very long implicit steps leave that part alone and remove the rest.
        """
        matrix = np.eye(len(self.slots)) - 1e8 / self.pace * self.jacobian
        factors, pivots, _ = lapack.dgetrf(matrix)
        difference = state[self.slots] - self.sizes
        for _ in range(100):
            difference = lapack.dgetrs(factors, pivots, difference)[0]
            if abs(difference).sum() <= 1e-8 * abs(self.sizes).sum():
                return True
        return False


class Search:
    def __init__(self, transmission: Transmission) -> None:
        self._transmission = transmission
        system = transmission.system
        self._people = float(abs(transmission.start.state).sum())
        self._rates = _rates(system, _NEGLIGIBLE * self._people)
        # Tallies, such as the dead, feed back on nothing and need not come to rest.
        self._live = sorted(states_read(system, self._rates) | set(transmission.slots))
        change = sparse.dok_array((len(system.compartments), len(self._rates)))
        for k, flow in enumerate(system.flows):
            for slot, moved in flow.change.items():
                change[slot, k] = moved
        self._stoichiometry, self._slopes = change.tocsr(), Jacobian(system, self._rates)
        signed = {slot for flow in system.flows if flow.signed for slot in flow.change}
        self._bounded = np.array([slot in transmission.column or slot not in signed for slot in self._live])

    def steady_state_from(self, first: Floats) -> SteadyState | None:
        """Where the search settles, or None if the population dies out or grows without bound."""
        transmission, live, bounded = self._transmission, self._live, self._bounded
        state, step = first.copy(), 0.0
        for _ in range(_MOST_STEPS):
            moment = transmission.start._replace(state=state[:, None])
            flowing = moment.stack(transmission.system, self._rates)[:, 0]
            jacobian = np.asarray(self._stoichiometry @ self._slopes.at(moment, live)[0])
            net = np.asarray(self._stoichiometry @ flowing)
            if not (np.isfinite(jacobian).all() and np.isfinite(net).all()):
                break
            present = abs(state[live]).sum()
            if not 1e-9 * self._people < present < 1e9 * self._people:
                return None
            turnover = abs(self._stoichiometry) @ abs(flowing) + abs(jacobian) @ abs(state[live])
            gone = abs(state) < 100 * _NEGLIGIBLE * present
            traces = np.where(abs(state) < 1e-22 * present, 1e-22 * present, 0)[live]
            at_rest = (abs(net) <= 1e-13 * turnover + abs(jacobian) @ traces) | (gone & (net <= 0))
            if at_rest[live].all() and not _grows(jacobian[live], gone[live]):
                # A tally that only the last traces of something feed has stopped too.
                slots = np.flatnonzero(at_rest | (abs(net) <= 2 * abs(jacobian) @ abs(state * gone)[live]))
                state[gone] = 0
                square = np.zeros((len(slots), len(slots)))
                square[:, np.searchsorted(slots, live)] = jacobian[slots]
                return SteadyState(slots.tolist(), state[slots], square, not gone[transmission.slots].all())
            step = 3 * step or 0.1 / (abs(jacobian).max() or 1)
            before = state[live]
            shift, step = _implicit_step(before, net[live], jacobian[live], bounded, step)
            state += step * (net + jacobian @ shift)
            state[live] = np.where(bounded & (before + shift <= 0), 1e-9 * before, before + shift)
        raise Unsettled


def _grows(jacobian: Floats, among: NDArray[np.bool_]) -> bool:
    """Whether a small change in these compartments grows. What is conserved has an eigenvalue of 0."""
    growth = np.linalg.eigvals(jacobian[np.ix_(among, among)]).real.max(initial=0)
    return bool(growth > 1e-10 * abs(jacobian).max())


def _implicit_step(
    sizes: Floats, net: Floats, jacobian: Floats, bounded: NDArray[np.bool_], step: float
) -> tuple[Floats, float]:
    """The change in the sizes, and the longest step up to `step` that takes none of them below 0."""
    # What is dying away may overshoot by a negligible amount, or its last traces would hold the step back.
    negligible = 1e-18 * abs(sizes).max()
    dying = (net <= 0) | (not _grows(jacobian, abs(sizes) < negligible))
    floor = np.where(bounded, -1e-9 * sizes - negligible * dying, -np.inf)
    for _ in range(200):
        matrix = np.eye(len(sizes)) / step - jacobian
        factors, pivots, singular = lapack.dgetrf(matrix)
        shift = np.zeros(len(sizes))
        if not singular:
            # Refinement makes each size accurate by its own measure, even in a trough of one case in 1e20.
            for _ in range(3):
                shift += lapack.dgetrs(factors, pivots, net - matrix @ shift)[0]
            if (sizes + shift >= floor).all() and shift.max() <= abs(sizes).sum():
                return shift, step
        step /= 2.3
    return np.zeros(len(sizes)), step


def _rates(system: System, trace: float) -> list[Node]:
    """The flows' rates. One that would overdraw its source, as so many doses a day would, fades out there."""
    names = list(dict.fromkeys(part.source for part in system.compartments))
    owner = np.array([names.index(part.source) for part in system.compartments])
    with_one_empty = trial_rates(system, system.flows, (1 - np.eye(len(names)))[owner], 0.0)
    rates = []
    for flow, trials in zip(system.flows, with_one_empty, strict=True):
        rate = flow.rate
        for slot, _ in () if flow.signed else flow.takes:
            if (abs(trials[owner[slot]]) > 0).any():
                size = leaf("state", slot)
                rate = apply("mul", rate, apply("ratio", size, apply("add", size, number(trace))))
        rates.append(rate)
    return rates

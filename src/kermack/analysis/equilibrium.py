"""The endemic equilibrium, with everything that depends on time held as it stands at the start.

It is found by pseudo-transient continuation (Kelley and Keyes 1998): implicit Euler steps that lengthen
until they are Newton's. They keep whatever the model conserves, and settle on an equilibrium that cycles
surround as well as on a stable one. Refusing a step that turns a size negative keeps them off a
disease-free state that the infection can invade.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack

from kermack.analysis.infected import reachable, trial_rates
from kermack.analysis.reproduction import Transmission
from kermack.analysis.slopes import Slopes, states_read
from kermack.errors import KermackError
from kermack.model.system import Floats, Node, System, apply, leaf, number

_MOST_STEPS = 600
_NEGLIGIBLE = 1e-13  # of the population


class Equilibrium(NamedTuple):
    sizes: dict[int, float]  # by slot, without the tallies that go on growing
    stable: bool


def endemic_equilibrium(transmission: Transmission) -> Equilibrium | None:
    if _burns_out(transmission):
        return None
    system = transmission.system
    state = _seeded(transmission)
    people = float(abs(state).sum())
    rates = _rates(system, _NEGLIGIBLE * people)
    # Tallies, such as the dead, feed back on nothing and need not come to rest.
    live = sorted(states_read(system, rates) | set(transmission.slots))
    change = sparse.dok_array((len(state), len(rates)))
    for k, flow in enumerate(system.flows):
        for slot, moved in flow.change.items():
            change[slot, k] = moved
    stoichiometry, slopes = change.tocsr(), Slopes(system, rates)
    signed = {slot for flow in system.flows if flow.signed for slot in flow.change}
    bounded = np.array([slot in transmission.column or slot not in signed for slot in live])

    step = 0.0
    for _ in range(_MOST_STEPS):
        moment = transmission.start._replace(state=state[:, None])
        flowing = moment.stack(system, rates)[:, 0]
        jacobian = np.asarray(stoichiometry @ slopes.at(moment, live)[0])
        net = np.asarray(stoichiometry @ flowing)
        if not (np.isfinite(jacobian).all() and np.isfinite(net).all()):
            break
        present = abs(state[live]).sum()
        if not 1e-9 * people < present < 1e9 * people:
            return None  # the population dies out, or grows without bound
        turnover = abs(stoichiometry) @ abs(flowing) + abs(jacobian) @ abs(state[live])
        gone = abs(state) < 100 * _NEGLIGIBLE * present
        traces = np.where(abs(state) < 1e-22 * present, 1e-22 * present, 0)[live]
        at_rest = (abs(net) <= 1e-13 * turnover + abs(jacobian) @ traces) | (gone & (net <= 0))
        if at_rest[live].all() and not _grows(jacobian[live], gone[live]):
            if gone[transmission.slots].all():
                return None
            state[gone] = 0
            sizes = {slot: float(state[slot]) for slot in np.flatnonzero(at_rest).tolist()}
            return Equilibrium(sizes, not _grows(jacobian[live], np.ones(len(live), dtype=bool)))
        step = 3 * step or 0.1 / (abs(jacobian).max() or 1)
        before = state[live]
        shift, step = _implicit_step(before, net[live], jacobian[live], bounded, step)
        state += step * (net + jacobian @ shift)
        state[live] = np.where(bounded & (before + shift <= 0), 1e-9 * before, before + shift)
    raise KermackError(
        "The search for an endemic equilibrium did not settle. Simulate for a long time to see where the "
        "model goes."
    )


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


def _burns_out(transmission: Transmission) -> bool:
    """Whether nothing refills the susceptible, while the infected do not stay so."""
    system = transmission.system
    if any(flow.signed for flow in system.flows):
        return False
    onward: dict[int | None, list[int]] = defaultdict(list)
    for flow in system.flows:
        sources: list[int | None] = [slot for slot, moved in flow.change.items() if moved < 0]
        for source in sources or [None]:
            onward[source] += (slot for slot, moved in flow.change.items() if moved > 0)
    infections = [flow.change for flow in transmission.infections]
    refilled = reachable(onward, [None, *transmission.slots])
    if any(all(slot in refilled for slot, moved in change.items() if moved < 0) for change in infections):
        return False
    _, leaving = transmission.matrices(transmission.slopes(transmission.start))
    return bool(np.linalg.matrix_rank(np.nan_to_num(leaving[0])) == len(transmission.slots))


def _seeded(transmission: Transmission) -> Floats:
    """A state with half of the susceptible infected, by every strain. An endemic state can outlast R0 < 1."""
    state = transmission.disease_free(transmission.start).state[:, 0]
    infections = [flow.change for flow in transmission.infections]
    drawn_on = np.zeros(len(state))
    for change in infections:
        drawn_on[list(change)] += np.maximum(-np.array(list(change.values())), 0)
    seeded = state.copy()
    for change in infections:
        firings = min((state[s] / (2 * drawn_on[s]) for s, moved in change.items() if moved < 0), default=0)
        seeded[list(change)] += firings * np.array(list(change.values()))
    if not seeded[transmission.slots].any():
        return np.array(transmission.start.state[:, 0])
    return np.asarray(seeded)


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

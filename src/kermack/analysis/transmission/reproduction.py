"""R0 by the next-generation matrix (Diekmann et al. 1990; van den Driessche and Watmough 2002).

While cases are few, the infected compartments x follow dx/dt = (F - V) x, where F makes new infections and
V moves the infected on. F V^-1 counts the cases that each kind of case causes, and R0 is its spectral radius.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kermack.analysis.jacobian import Jacobian, states_read
from kermack.analysis.moments import Moment, at_start, typical
from kermack.analysis.transmission.infected import infer_infected, reachable
from kermack.analysis.transmission.one_way import one_way_flows
from kermack.engines.running.kernels import engine_of
from kermack.errors import KermackError
from kermack.methods import Method
from kermack.system.system import Floats, Flow, System


class NoInfection(KermackError):
    """The flows do not show which compartments are infected."""


class Transmission:
    """The infected compartments of a system, and the flows that change them."""

    def __init__(self, system: System, start: float, infected: Collection[str] | None = None) -> None:
        self.system = system
        self.start = at_start(system, None, start)
        flows = one_way_flows(system)
        names = infected or system.infected or infer_infected(system, flows, self.start)
        self.slots = [slot for slot, part in enumerate(system.compartments) if part.source in names]
        if not self.slots:
            raise NoInfection(
                "The infected compartments cannot be inferred: no flow takes people from one compartment at "
                "a rate that grows with what they then become. Name them in the model or to analyze(), "
                'as in infected=["E", "I"], or --infected E --infected I.'
            )
        self.names = tuple(dict.fromkeys(system.compartments[slot].source for slot in self.slots))
        self.column = {slot: column for column, slot in enumerate(self.slots)}
        self.flows = [flow for flow in flows if not self.column.keys().isdisjoint(flow.change)]
        self._rates = [flow.rate for flow in self.flows]
        # (infected compartment, flow): the people that one firing adds.
        self.change = np.zeros((len(self.slots), len(self.flows)))
        for k, flow in enumerate(self.flows):
            for slot, people in flow.change.items():
                if slot in self.column:
                    self.change[self.column[slot], k] = people
        self.is_exit: NDArray[np.bool_] = np.asarray((self.change < 0).any(axis=0))
        self.origins = self._find_origins()
        # The flows by which a shed reservoir multiplies are new infections only where it grows on net.
        self.is_new, self.breeds = self._find_new()
        if self.breeds.any():
            self.is_new = self._new_at(self.slopes(self.start))[0]

    @property
    def infections(self) -> list[Flow]:
        return [flow for flow, new in zip(self.flows, self.is_new, strict=True) if new]

    @cached_property
    def _slopes(self) -> Jacobian:
        return Jacobian(self.system, self._rates)

    @cached_property
    def per_head(self) -> Jacobian:
        """The slopes with the size of the population held fixed."""
        return Jacobian(self.system, self._rates, frozen_denominators=True)

    @property
    def size(self) -> int:
        """About how many numbers the work at one point holds."""
        return len(self.slots) * (len(self.flows) + len(self.system.values))

    def slopes(self, moment: Moment) -> Floats:
        """Each flow's rate for each infected person, when there are few: (point, flow, infected)."""
        moment = self.disease_free(moment)
        slopes = self._slopes.at(moment, self.slots)
        one_way = np.array([not flow.signed for flow in self.flows], dtype=bool)
        imports = (moment.stack(self.system, self._rates).T > 0) & one_way
        if imports.any():
            # Cases dilute an imported force such as S / N, which is no part of what a case causes.
            slopes[imports] = np.maximum(self.per_head.at(moment, self.slots)[imports], 0)
        # A rate that turns negative with the first case is a mistake, whose size would pass for an R0.
        rounding = 1e-9 * np.nan_to_num(abs(slopes)).max(axis=(1, 2), keepdims=True, initial=0)
        slopes[(slopes < -rounding) & one_way[:, None]] = np.nan
        return slopes

    def disease_free(self, moment: Moment) -> Moment:
        """The moment with the infected put back in the compartments from which such people are infected."""
        state = moment.state.copy()
        state[self.slots] = 0
        seeded = moment.state.copy()
        seeded[self.slots] += 1
        evaluate = moment._replace(state=seeded).evaluator(self.system)
        points = np.arange(len(moment.t))
        for slot, origins in self.origins.items():
            if not moment.state[slot].any():
                continue
            sources = np.array([source for source, _ in origins])
            chosen = np.zeros(len(points), dtype=int)
            if len(origins) > 1:
                # Of several, such as S and a leaky V, it is the one whose people are most at risk.
                rates = evaluate.stack((self.flows[k].rate for _, k in origins), points.shape)
                sizes = moment.state[sources]
                chosen = np.divide(rates, sizes, out=-np.ones_like(rates), where=sizes > 0).argmax(axis=0)
            state[sources[chosen], points] += moment.state[slot]
        return moment._replace(state=state)

    def matrices(self, slopes: Floats) -> tuple[Floats, Floats]:
        """F and V, each (point, infected, infected)."""
        return self.split(slopes, self._new_at(slopes))

    def split(self, slopes: Floats, new: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """F and V, were these the new infections: by flow, or by point and flow."""
        both, points = np.zeros((2, len(slopes), len(self.slots), len(self.slots))), np.arange(len(slopes))
        with np.errstate(invalid="ignore"):
            for row, k in zip(*np.nonzero(self.change), strict=True):
                side = new[..., k].astype(int)
                both[side, points if side.ndim else slice(None), row] += self.change[row, k] * slopes[:, k]
        return both[1], -both[0]

    def _new_at(self, slopes: Floats) -> NDArray[np.bool_]:
        """Which flows are new infections: by point, where that may differ."""
        if not self.breeds.any():
            return self.is_new
        others = self.is_new & ~self.breeds
        shed = [self.column[slot] for slot in self.slots if slot not in self.origins]
        onward = np.nan_to_num(self.split(slopes, others)[1][:, shed][:, :, shed])
        grows = np.linalg.eigvals(-onward).real.max(axis=1) >= 0
        return np.asarray(others | (self.breeds & grows[:, None]))

    def radius(self, slopes: Floats) -> Floats:
        """The reproduction number at each point."""
        return next_generation_radius(*self.matrices(slopes))

    def stepped(self, slopes: Floats, method: Method, dt: float) -> Floats:
        """The slopes that a method of fixed steps has in effect, for nobody leaves twice in one step."""
        leaves = self.change.T < 0
        hazard = np.where(leaves, slopes, 0).sum(axis=1, keepdims=True) * dt
        chance = engine_of(method).chance_of_leaving(hazard)
        share = np.divide(chance, hazard, out=np.ones_like(hazard), where=hazard > 0)
        return np.where(leaves, slopes * share, slopes)

    def onward(self) -> dict[int, list[int]]:
        """Where the infected go next, while they stay infected."""
        onward: dict[int, list[int]] = defaultdict(list)
        for change in (flow.change for flow in self.flows):
            for source in (slot for slot, people in change.items() if people < 0 and slot in self.column):
                onward[source] += (
                    slot for slot, people in change.items() if people > 0 and slot in self.column
                )
        return onward

    def _find_origins(self) -> dict[int, list[tuple[int, int]]]:
        """For each infected compartment, the nearest infections upstream, as (their source, flow)."""
        onward = self.onward()
        nearest: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for k, flow in enumerate(self.flows):
            change = flow.change
            targets = [slot for slot, people in change.items() if people > 0 and slot in self.column]
            for source in (slot for slot, people in change.items() if people < 0):
                if not self.is_exit[k]:
                    for target in targets:
                        nearest[target].append((source, k))
        origins: dict[int, list[tuple[int, int]]] = {}
        while nearest:
            origins |= {slot: sorted(set(found)) for slot, found in nearest.items()}
            reached, nearest = list(nearest), defaultdict(list)
            for slot in reached:
                for target in onward[slot]:
                    if target not in origins:
                        nearest[target] += origins[slot]
        return origins

    def _find_new(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """The flows that add to the infected, but for shedding; and those by which a reservoir multiplies."""
        new, breeds = ~self.is_exit, np.zeros(len(self.flows), bool)
        begets: dict[int, list[int]] = defaultdict(list)
        shed = {}
        for k in np.flatnonzero(new):
            flow = self.flows[k]
            if min(flow.change.values()) > 0 and (flow.signed or self.origins.keys().isdisjoint(flow.change)):
                read = states_read(self.system, [flow.rate])
                if not flow.signed or read <= self.column.keys():
                    shed[k] = read & self.column.keys()
                    for slot in shed[k]:
                        begets[slot] += flow.change
        if shed:
            for flow in (self.flows[k] for k in np.flatnonzero(self.is_exit)):
                for slot, _ in flow.takes:
                    begets[slot] += (target for target, _ in flow.gives if target in self.column)
        for k, shedders in shed.items():
            # What multiplies with no infection in between is itself a new generation.
            begotten = reachable(begets, self.flows[k].change)
            new[k] = not shedders.isdisjoint(begotten)
            if new[k] and self.origins.keys().isdisjoint(begotten):
                breeds[k] = any(
                    others - begotten and not begotten.isdisjoint(self.flows[j].change)
                    for j, others in shed.items()
                )
        return new, breeds


def next_generation_radius(new: Floats, onward: Floats) -> Floats:
    """The spectral radius of F V^-1 at each point. It is infinite where the infectious never stop."""
    radius = np.full(len(new), np.nan)
    finite = np.isfinite(onward).all(axis=(1, 2))
    radius[finite & np.isposinf(new).any(axis=(1, 2))] = np.inf
    finite &= np.isfinite(new).all(axis=(1, 2))
    new, onward = new[finite], onward[finite]
    with np.errstate(all="ignore"):
        diagonal = np.log(abs(np.diagonal(onward, axis1=1, axis2=2))).sum(axis=1)
        closed = ~(np.linalg.slogdet(onward).logabsdet - diagonal > np.log(1e-13)) | np.isinf(diagonal)
    # Where V may have no inverse, open a leak, and see whether the answer depends on how small it is.
    scale = np.maximum(abs(onward).max(axis=(1, 2)), abs(new).max(axis=(1, 2))) + 1e-100
    leak = (1e-14 * scale * closed)[:, None, None] * np.eye(new.shape[1])
    found = _radius(new, onward + leak)
    if closed.any():
        leakier = _radius(new[closed], (onward + 1000 * leak)[closed])
        found[closed] = np.where(found[closed] > 1.5 * leakier, np.inf, found[closed])
    radius[finite] = found
    return radius


def _radius(new: Floats, onward: Floats) -> Floats:
    # Only the compartments that infections enter have a row in F, and the others add eigenvalues of 0.
    entered = np.flatnonzero(new.any(axis=(0, 2)))
    stays = np.linalg.solve(onward, np.eye(new.shape[1])[None, :, entered])
    generation = new[:, entered] @ stays
    eigenvalues = generation[:, 0] if generation.shape[1] == 1 else np.linalg.eigvals(generation)
    return np.asarray(abs(eigenvalues).max(axis=1, initial=0.0))


def r0_at(system: System, inputs: Floats | Moment, start: float) -> Floats:
    """R0 for each row of `inputs`, or at each of some moments."""
    transmission = Transmission(system, start)
    moments = (
        typical(system, inputs, "noise") if isinstance(inputs, Moment) else at_start(system, inputs, start)
    )
    parts = moments.parts(transmission.size)
    return np.concatenate([np.zeros(0), *(transmission.radius(transmission.slopes(part)) for part in parts)])

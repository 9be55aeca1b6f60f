"""One model run by every method, and at half the step: how far they disagree, and why."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kermack.analysis.transmission.reproduction import Transmission
from kermack.engines.running.ensemble import run_batch
from kermack.engines.running.settings import DEFAULT_DT, STOCHASTIC, Method, Request
from kermack.errors import KermackError
from kermack.system.nodes import Node, apply, leaf, number
from kermack.system.system import Floats, Probe, Series, System

_RUNS, _FEWEST_RUNS = 400, 8
_MOST_WORK = 2e8  # rates worked out, by each stochastic method
_TIMES = 200
_AGREE = 1e-3  # of the population


class Row(NamedTuple):
    method: str
    dt: float | None
    runs: int  # 0 where the method could not run the model
    r0: float  # as the method has it in effect
    peak: float  # of all the infected; a mean over runs
    infections: float
    infections_error: float  # the standard error of that mean
    gap: float  # the most that a compartment's mean differs from ode's, as a share of the population
    gap_in: str
    gap_time: float
    why: str


class _Outcome(NamedTuple):
    paths: Floats  # (time, compartment): the mean over runs
    peaks: Floats  # by run
    infections: Floats
    moved: float  # the people that all flows moved, in a run
    warnings: tuple[str, ...]


def cross_check(
    system: System, transmission: Transmission | None, start: float, until: float, dt: float | None, seed: int
) -> list[Row]:
    """A row for each method and step. `dt` is the step of both methods that have one; None is their own."""
    steps = {method: dt or default for method, default in DEFAULT_DT.items()}
    # Between steps a method shows the last completed one, which is no disagreement.
    spacing = steps["euler"] * max(1, round((until - start) / _TIMES / steps["euler"]))
    times = np.append(np.arange(start, until - 1e-6 * spacing, spacing), until)
    check = _Check(system, transmission, Request("ode", start, until, times, seed=seed))
    rows = [check.row("ode", None), check.row("gillespie", None)]
    for method in ("euler", "binomial"):
        whole, half = check.row(method, steps[method]), check.row(method, steps[method] / 2)
        if method == "euler" and half.runs and whole.gap > _AGREE:
            shrinks = f"Half the step leaves {half.gap / whole.gap:.0%} of the gap."
            whole = whole._replace(why=f"{whole.why} {shrinks}")
        rows += [whole, half]
    return [rows[0], *rows[2:4], rows[1], *rows[4:]]


class _Check:
    def __init__(self, system: System, transmission: Transmission | None, request: Request) -> None:
        self._transmission, self._request = transmission, request
        states: dict[str, list[Node]] = {}
        for slot, part in enumerate(system.compartments):
            states.setdefault(part.source, []).append(leaf("state", slot))
        self._names = list(states)
        infected, infections = [], []
        if transmission:
            infected = [leaf("state", slot) for slot in transmission.slots]
            new = set(transmission.infections)
            infections = [leaf("count", k) for k, flow in enumerate(system.flows) if flow in new]
        self._counts_infections = bool(infections)
        moved = [leaf("count", k) for k in range(len(system.flows))]
        self._system = replace(
            system,
            series=tuple(Series(name, "compartment", (_total(nodes),)) for name, nodes in states.items()),
            probes=(
                Probe("peak", _total(infected)),
                Probe("final", _total(infections)),
                Probe("final", _total(moved)),
            ),
        )
        self._exact = self._run(request)
        self._people = float(abs(self._exact.paths).sum(axis=1).max()) or 1.0

    def row(self, method: Method, dt: float | None) -> Row:
        r0 = self._r0(method, dt)
        try:
            runs = self._runs(method, dt)
            request = replace(self._request, method=method, dt=dt, runs=runs)
            outcome = self._exact if method == "ode" else self._run(request)
        except KermackError as error:
            reason = str(error).splitlines()[0]
            return Row(method, dt, 0, r0, np.nan, np.nan, np.nan, np.nan, "", np.nan, f"Not run. {reason}")
        gaps = abs(outcome.paths - self._exact.paths) / self._people
        when, where = np.unravel_index(gaps.argmax(), gaps.shape)
        gap = float(gaps[when, where])
        infections = outcome.infections if self._counts_infections else np.full(runs, np.nan)
        return Row(
            method,
            dt,
            runs,
            r0,
            peak=float(outcome.peaks.mean()) if self._transmission else np.nan,
            infections=float(infections.mean()),
            infections_error=float(infections.std(ddof=1) / np.sqrt(runs)) if runs > 1 else np.nan,
            gap=gap,
            gap_in=self._names[where] if gap else "",
            gap_time=float(self._request.times[when]) if gap else np.nan,
            why=self._why(method, outcome, gap, r0),
        )

    def _run(self, request: Request) -> _Outcome:
        batch = run_batch(self._system, request)
        if batch.failed.any():
            raise KermackError(batch.explain(0))
        peaks, infections, moved = batch.probes[0].T
        return _Outcome(batch.series[0].mean(axis=0), peaks, infections, float(moved.mean()), batch.warnings)

    def _runs(self, method: Method, dt: float | None) -> int:
        if method not in STOCHASTIC:
            return 1
        if abs(self._exact.paths[0]).sum() < 1.5:
            raise KermackError("The sizes are shares of the population, and this method needs whole people.")
        steps = (self._request.until - self._request.start) / dt if dt else abs(self._exact.moved)
        # A binomial draw costs about as much as twenty rates, and a matrix a rate for each entry.
        work = (1 + steps) * ((20 if dt else 1) * len(self._system.flows) + len(self._system.data) / 4 + 1)
        if work * _FEWEST_RUNS > _MOST_WORK * (20 if dt else 1):
            raise KermackError(
                f"A run has about {steps:,.0f} {'steps' if dt else 'events'}, too many for a quick check."
            )
        return int(np.clip(_MOST_WORK / work, _FEWEST_RUNS, _RUNS))

    def _r0(self, method: Method, dt: float | None) -> float:
        if not (transmission := self._transmission):
            return np.nan
        slopes = transmission.slopes(transmission.start)
        return float(transmission.radius(transmission.stepped(slopes, method, dt) if dt else slopes)[0])

    def _why(self, method: Method, outcome: _Outcome, gap: float, r0: float) -> str:
        if method == "ode":
            return "The reference: continuous time, and no chance."
        causes = []
        if gap <= _AGREE:
            causes.append(f"Agrees with ode to {_AGREE:.1%} of the population.")
        elif method == "euler":
            causes.append("Rates are held for a whole step, an error in proportion to dt.")
        else:
            expected = self._exact.infections[0]
            minor = float(np.mean(outcome.infections < 0.1 * expected)) if expected > 0 else 0.0
            if minor:
                causes.append(f"{minor:.1%} of runs died out early, which ode cannot.")
            causes.append("Chance shifts each run in time and size, so their mean is flatter than any one.")
            if method == "binomial":
                causes.append("Hazards are held for a whole step, and nobody moves twice in one.")
        if abs(r0 - (exact := self._r0("ode", None))) > 0.005 * exact:
            causes.append(f"The step moves R0 by {r0 / exact - 1:+.1%}.")
        return " ".join([*causes, *(said for said in outcome.warnings if said not in self._exact.warnings)])


def _total(nodes: list[Node]) -> Node:
    return apply("add", *nodes) if len(nodes) > 1 else (*nodes, number(0))[0]

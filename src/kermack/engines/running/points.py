"""The numbers that describe each point of a batch, worked out and checked before the kernel starts."""

from __future__ import annotations

import numpy as np

from kermack.engines.kernel.lanes import FAULT_FIELDS, Fault
from kermack.engines.planning.plan import Plan
from kermack.engines.running.settings import STOCHASTIC, Request
from kermack.errors import KermackError
from kermack.system.evaluate import Evaluator
from kermack.system.system import Floats, System

# The default absolute tolerance, as a share of rtol times the smallest initial size (or one person).
_ATOL_SHARE = 1e-4


class Points:
    """`rows` is laid out as the plan says. `faults` has a record for each point, zero unless it failed."""

    def __init__(self, system: System, plan: Plan, request: Request, inputs: Floats) -> None:
        self._system, self._plan, self._request = system, plan, request
        layout, count = plan.layout, len(inputs)
        self.warnings: list[str] = []
        columns = np.empty((layout.width, count))
        self.faults = np.zeros((count, len(FAULT_FIELDS)))
        # Plain numbers are quicker than arrays, so only the inputs that differ between points are arrays.
        given = inputs[0].tolist()
        if count > 1:
            by_input = np.ascontiguousarray(inputs.T)
            for slot in np.flatnonzero((by_input != by_input[:, :1]).any(axis=1)):
                given[slot] = by_input[slot]
        at_start = Evaluator(system, given, request.start)

        variables = layout.inputs + len(system.inputs)
        columns[layout.until] = request.until
        columns[layout.inputs : variables] = inputs.T
        nodes = [variable.initial for variable in system.variables]
        nodes += [compartment.initial for compartment in system.compartments]
        nodes += [node for node, _ in plan.known]
        # Whatever is the same at every point stays a single number until it is stored.
        known = at_start.stack(nodes, (1,))
        sizes = known[len(system.variables) :][: plan.compartments]
        if request.atol is None:
            smallest = np.abs(sizes).min(axis=0, initial=1.0, where=sizes != 0)
            columns[layout.atol] = np.fmax(smallest, 1e-150) * (request.rtol * _ATOL_SHARE)
        else:
            columns[layout.atol] = max(request.atol, 1e-300)
        if request.method in STOCHASTIC:
            self._round(sizes.T)
        columns[variables : variables + len(nodes)] = known

        holds = at_start.stack((check.holds for check in system.checks), (1,))
        if np.count_nonzero(holds) < holds.size:
            holds = np.broadcast_to(holds, (len(holds), count))
            failed = ~holds.all(axis=0)
            self.faults[failed, FAULT_FIELDS.index("fault")] = Fault.CHECK
            self.faults[failed, FAULT_FIELDS.index("index")] = holds.argmin(axis=0)[failed]
        self._check_schedules()
        self._warn_of_times(at_start)
        for event, first in zip(system.events, layout.event_times, strict=True):
            columns[first + len(event.times)] = np.inf
            if event.times:
                times = self._from_start(event.name, at_start.stack(event.times, (1,)).T)
                columns[first : first + len(event.times)] = times.T
        self.rows = np.ascontiguousarray(columns.T)

    def _round(self, sizes: Floats) -> None:
        with np.errstate(invalid="ignore"):
            whole = np.round(sizes)
            off = np.abs(sizes - whole) > 1e-6
        if off.any():
            point, slots = np.flatnonzero(off.any(axis=1))[0], np.flatnonzero(off.any(axis=0))
            shown = [
                f"{self._system.compartments[slot].name} = {sizes[point, slot]:.10g} to "
                f"{whole[point, slot]:.0f}"
                for slot in np.flatnonzero(off[point])[:3]
            ]
            more = f" and {len(slots) - len(shown)} more" if len(slots) > len(shown) else ""
            self.warnings.append(
                f'Method "{self._request.method}" counts whole people, so initial sizes were rounded: '
                f"{', '.join(shown)}{more}. Give whole numbers of people."
            )
        sizes[:] = whole

    def _check_schedules(self) -> None:
        for schedule in self._system.schedules:
            if schedule.outside_error:
                first, last = self._system.data[[schedule.offset, schedule.offset + schedule.knots - 1]]
                start, until = self._request.start, float(np.max(self._request.until))
                if start < first or until > last:
                    raise KermackError(
                        f'Schedule "{schedule.name}" covers t = {first:g} to {last:g} and has outside = '
                        '"error", '
                        f"but the run goes from {start:g} to {until:g}. Extend the schedule, "
                        "or shorten the run."
                    )

    def _from_start(self, name: str, times: Floats) -> Floats:
        start = self._request.start
        if (times < start).any():
            self.warnings.append(
                f'Event "{name}" at t = {times[times < start].min():g} is before the start, {start:g}, and '
                "is left out. Start earlier, or put its effect in the initial sizes."
            )
        elif (times.min(axis=1) > self._request.until).any():
            self.warnings.append(
                f'Event "{name}" comes after the end of the run, {np.min(self._request.until):g}, and never '
                'fires. Move it, or raise "until".'
            )
        return np.sort(np.where(times >= start, times, np.inf), axis=1)

    def _warn_of_times(self, at_start: Evaluator) -> None:
        system, start, until = self._system, self._request.start, self._request.until
        for each in system.interventions:
            late = np.asarray(each.start is not None and at_start(each.start) >= until)
            outside = late | (each.end is not None and at_start(each.end) <= start)
            if outside.any():
                self.warnings.append(
                    f'Intervention "{each.name}" lies wholly outside the run, '
                    f"from {start:g} to {np.min(until):g}, "
                    f"{'and does' if outside.all() else 'at some of the values tried, where it does'} "
                    "nothing. "
                    f'Move it, or change "{"until" if late.any() else "start"}".'
                )
        for probe in system.probes:
            if probe.time is not None and np.any(
                (at_start(probe.time) < start) | (at_start(probe.time) > until)
            ):
                self.warnings.append(
                    f"A measure at(..., time) asks for a time outside the run, from {start:g} to "
                    f'{np.min(until):g}, and is NaN. Change its time, or "start" or "until".'
                )

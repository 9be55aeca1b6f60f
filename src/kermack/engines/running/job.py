"""One batch on this machine: its buffers, and the workers that fill them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kermack.compiler.jit import Workspace, address_of
from kermack.engines.kernel.lanes import FAILED_POINTS, JOBS_DONE, LOG_FIELDS, OVERDRAWN, Fault
from kermack.engines.kernel.switches import log_margin
from kermack.engines.running.faults import overdraft
from kermack.engines.running.kernels import Kernel, kernel_for
from kermack.engines.running.settings import DEFAULT_DT, SWITCH_LOG, Progress, Request
from kermack.engines.running.workers import Worker, run_all
from kermack.system.system import Floats, System

_NO_SWITCHES = np.zeros(0, SWITCH_LOG)


class Output(NamedTuple):
    """A batch as it comes from a kernel, and as it travels back from a worker."""

    series: Floats
    probes: Floats
    faults: Floats
    switches: NDArray[np.void]
    warnings: list[str]


def run_here(
    system: System,
    request: Request,
    rows: Floats,
    faults: Floats,
    threads: int,
    progress: Progress | None = None,
) -> Output:
    job = Job(
        system, request, kernel_for(system, request.method, len(rows) * request.runs), rows, faults.copy()
    )
    if len(rows) and request.runs:
        job.run(threads, progress)
    switches = _NO_SWITCHES
    if request.log_switches:
        log = job.log
        log = log[np.lexsort((log[:, 2], log[:, 0]))]
        switches = np.empty(len(log), SWITCH_LOG)
        switches["point"], switches["run"] = np.divmod(log[:, 0], request.runs)
        switches["switch"], switches["time"] = log[:, 1], log[:, 2]
    return Output(job.series, job.probes, job.faults, switches, job.warnings)


class Job:
    """The runs of some points, numbered point by point. Threads claim them from a shared counter."""

    def __init__(
        self, system: System, request: Request, kernel: Kernel, rows: Floats, faults: Floats
    ) -> None:
        self._system, self._request, self._kernel, self._rows = system, request, kernel, rows
        plan, points = kernel.engine.plan, len(rows)
        self.faults, self._jobs = faults, points * request.runs
        outputs = request.times.shape[-1] if plan.columns else 0
        self.series = np.empty((points, request.runs, request.times.shape[-1], len(plan.columns)))
        self.probes = np.empty((points, request.runs, len(plan.probes)))
        self._times = np.empty((*request.times.shape[:-1], outputs + 1))
        self._times[..., :outputs], self._times[..., outputs] = request.times[..., :outputs], np.inf
        self._common = np.zeros(FAILED_POINTS + points, np.int64)
        self._common[FAILED_POINTS:] = faults[:, 0]
        self._logs: list[Floats] = []

    @property
    def warnings(self) -> list[str]:
        overdrawn = int(self._common[OVERDRAWN])
        return [overdraft(self._system, overdrawn - 1)] if overdrawn else []

    @property
    def log(self) -> Floats:
        """Rows of LOG_FIELDS, in order within each job."""
        return np.concatenate(self._logs) if self._logs else np.zeros((0, LOG_FIELDS))

    def run(self, threads: int, progress: Progress | None) -> None:
        useful = min(threads, -(-self._jobs // self._kernel.program.lanes))
        claim = min(max(self._jobs // (useful * 64), 1), 512)
        workers = [self._worker(claim)]

        def report() -> None:
            if progress is not None:
                under_way = sum(worker.under_way(self._request.start) for worker in workers)
                progress(min((self._common[JOBS_DONE] + under_way) / self._jobs, 1.0))

        # Only work that outlasts the first slice is worth the cost of starting threads.
        if workers[0].resume():
            workers += [self._worker(claim) for _ in range(useful - 1)]
            run_all(workers, report)
        self._logs = [rows for worker in workers for rows in worker.logged]
        if np.count_nonzero(self.faults):
            for retry in (Fault.STIFF, Fault.SLIDING):
                self._run_again(retry, threads, progress)

    def _run_again(self, retry: Fault, threads: int, progress: Progress | None) -> None:
        """Run the points that a stepper gave up, by the one that it asked for."""
        points = np.flatnonzero(self.faults[:, 0] == retry)
        if not points.size:
            return
        request, runs = self._request.at_points(points), self._request.runs
        kernel = kernel_for(self._system, "ode", len(points), retry=retry)
        job = Job(self._system, request, kernel, self._rows[points], np.zeros_like(self.faults[points]))
        job.run(threads, progress)
        self.series[points], self.probes[points], self.faults[points] = job.series, job.probes, job.faults
        old, new = self.log, job.log
        new[:, 0] = points[(new[:, 0] // runs).astype(int)] * runs + new[:, 0] % runs
        self._logs = [old[~np.isin(old[:, 0] // runs, points)], new]

    def _worker(self, claim: int) -> Worker:
        (engine, program), request, times = self._kernel, self._request, self._times
        margin = log_margin(engine.plan) if request.log_switches else 0
        log = np.empty((4 * program.lanes * margin, LOG_FIELDS)) if margin else None
        buffers = self._common, self._rows, self._system.data, times, self.series, self.probes, self.faults
        work = Workspace(
            program,
            *(0, (1 << program.lanes) - 1, 0, 0, 0, 0, 0),
            *((0, 0) if log is None else (len(log), address_of(log))),
            *(self._jobs, claim, request.runs, request.first_run, request.seed),
            *(times.shape[-1] - 1, times.shape[-1] * (times.ndim > 1)),
            *map(address_of, buffers),
            request.start,
            request.dt or DEFAULT_DT.get(request.method, 0.0),
            request.rtol,
            request.max_steps or math.inf,
            request.atol is None,
        )
        return Worker(engine, work, log)

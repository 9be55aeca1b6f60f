"""One batch on this machine: its buffers, and the threads that call the kernel on them."""

from __future__ import annotations

import math
import threading
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kermack.compiler.jit import Workspace, address_of
from kermack.engines.faults import notices
from kermack.engines.kernels import Kernel, kernel_for
from kermack.engines.lanes import FAILED_POINTS, FLIPPING, JOBS_DONE, LOG_FIELDS, OVERDRAWN, Fault
from kermack.engines.request import DEFAULT_DT, SWITCH_LOG, Progress, Request
from kermack.engines.switches import log_margin
from kermack.model.system import Floats, System

_SLICE = 0.03  # seconds in the kernel between looks at Ctrl-C and the progress bar
_FIRST_SLICE = 200_000  # operations; work that outlasts this is worth the cost of starting threads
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
        self._cancelled = False

    @property
    def warnings(self) -> list[str]:
        return notices(self._system, int(self._common[OVERDRAWN]), bool(self._common[FLIPPING]))

    @property
    def log(self) -> Floats:
        """Rows of LOG_FIELDS, in order within each job."""
        return np.concatenate(self._logs) if self._logs else np.zeros((0, LOG_FIELDS))

    def run(self, threads: int, progress: Progress | None) -> None:
        lanes = self._kernel.program.lanes
        threads = min(threads, -(-self._jobs // lanes))
        claim = min(max(self._jobs // (threads * 64), 1), 512)
        own = _Worker(self, claim)
        if own.resume(_FIRST_SLICE // self._kernel.engine.plan.cost + 1):
            self._run_on(own, [_Worker(self, claim) for _ in range(threads - 1)], progress)
        if self._request.method == "ode" and self._common[FAILED_POINTS:].any():
            self._run_stiff(progress)

    def _run_on(self, own: _Worker, others: list[_Worker], progress: Progress | None) -> None:
        def work(worker: _Worker) -> None:
            while not self._cancelled and worker.resume():
                pass

        def report() -> None:
            if progress is not None:
                under_way = sum(worker.under_way() for worker in (own, *others))
                progress(min((self._common[JOBS_DONE] + under_way) / self._jobs, 1.0))

        threads = [threading.Thread(target=work, args=(worker,), daemon=True) for worker in others]
        reported = time.perf_counter()
        try:
            for thread in threads:
                thread.start()
            while own.resume():
                if time.perf_counter() - reported > _SLICE:
                    report()
                    reported = time.perf_counter()
            for thread in threads:
                while thread.is_alive():
                    thread.join(_SLICE)
                    report()
        finally:
            self._cancelled = True
            for thread in threads:
                if thread.is_alive():
                    thread.join()

    def _run_stiff(self, progress: Progress | None) -> None:
        points = np.flatnonzero(self.faults[:, 0] == Fault.STIFF)
        if not points.size:
            return
        from kermack.engines.ode.stiff import Stepper, Stiff

        request, log = self._request, self.log
        kernel = kernel_for(self._system, "ode", 1, stiff=True)
        assert isinstance(kernel.engine, Stiff)
        self._logs = [log[~np.isin(log[:, 0] // request.runs, points)]]
        self.faults[points] = 0
        for done, point in enumerate(points):
            one = slice(point, point + 1)
            alone = replace(
                request, runs=1, times=request.times[one] if request.times.ndim > 1 else request.times
            )
            job = Job(self._system, alone, kernel, self._rows[one], self.faults[one])
            worker = _Worker(job, 1)

            def resume(fuel: int, worker: _Worker = worker, done: int = done) -> bool:
                if progress is not None:
                    progress((done + worker.under_way()) / len(points))
                return worker.resume(fuel)

            Stepper(kernel.engine, worker.work, request.rtol).run(resume)
            self.series[one], self.probes[one] = job.series, job.probes
            self._logs.append(job.log + np.array([point * request.runs, 0, 0]))

    def workspace(self, claim: int, log: NDArray[np.float64] | None) -> Workspace:
        request, program, times = self._request, self._kernel.program, self._times
        buffers = self._common, self._rows, self._system.data, times, self.series, self.probes, self.faults
        return Workspace(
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


class _Worker:
    """One thread's lanes. Each call of the kernel is given as many steps as fit in a slice of time."""

    def __init__(self, job: Job, claim: int) -> None:
        self._job, self._engine = job, job._kernel.engine
        margin = log_margin(self._engine.plan) * job._request.log_switches
        self._log = np.empty((4 * self._engine.k.lanes * margin, LOG_FIELDS)) if margin else None
        self.work = job.workspace(claim, self._log)
        self._fuel = _FIRST_SLICE // self._engine.plan.cost + 1

    def resume(self, fuel: int | None = None) -> bool:
        """Call the kernel, and say whether work is left."""
        work, header = self.work, self._engine.header
        work[header.fuel] = fuel or self._fuel
        began = time.perf_counter()
        work.call("run")
        if fuel is None and work[header.fuel] <= 0:
            self._fuel = int(self._fuel * min(_SLICE / (time.perf_counter() - began + 1e-9), 4)) + 2
        if self._log is not None and work[header.logged]:
            self._job._logs.append(self._log[: work[header.logged]].copy())
            work[header.logged] = 0
        return bool(work[header.waiting] or work[header.busy])

    def under_way(self) -> float:
        """How many runs' worth of time the lanes have covered."""
        lanes, start = self._engine.lanes, self._job._request.start
        status, t, until = (self.work.lanes(v.array)[0] for v in (lanes.status, lanes.t, lanes.until))
        with np.errstate(all="ignore"):
            return float(np.nansum(np.clip((t - start) / (until - start), 0, 1), where=status == 1))

"""Runs a system at a batch of points, here or through an executor."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np

from kermack.engines.running.capacity import refuse_too_much
from kermack.engines.running.faults import explain
from kermack.engines.running.job import run_here
from kermack.engines.running.kernels import plan_for
from kermack.engines.running.points import Points
from kermack.engines.running.settings import Batch, Progress, Request
from kermack.system.system import Floats, System

if TYPE_CHECKING:
    from concurrent.futures import Executor


def run_batch(
    system: System,
    request: Request,
    inputs: Floats | None = None,
    *,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Batch:
    """Run every run at every point. `inputs` has a row for each point, and is the system's own by default."""
    values = system.inputs[None] if inputs is None else inputs
    refuse_too_much(system, request, len(values))
    points = Points(system, plan_for(system, request.method), request, values)
    if executor is None:
        output = run_here(system, request, points.rows, points.faults, threads or _cores(), progress)
    else:
        from kermack.engines.running.remote import run_remotely

        output = run_remotely(executor, system, request, points.rows, points.faults, threads or 1, progress)

    series, probes, faults, switches, warnings = output
    column = 0
    for each in system.series:
        if each.kind == "flow":
            series[:, :, :1, column : column + len(each.nodes)] = 0
        column += len(each.nodes)
    failed = faults[:, 0] != 0
    if np.count_nonzero(failed):
        series[failed], probes[failed] = np.nan, np.nan
        switches = switches[~failed[switches["point"]]]
    return Batch(
        series,
        probes,
        failed[:, None].repeat(request.runs, axis=1),
        lambda point: explain(system, request, values[point], faults[point]),
        switches,
        (*points.warnings, *warnings),
    )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

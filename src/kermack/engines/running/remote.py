"""A batch cut into chunks for an executor. Workers get the system as data and compile it themselves."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from dataclasses import replace
from itertools import pairwise

import numpy as np

from kermack.engines.running.job import Output, run_here
from kermack.engines.running.settings import Progress, Request
from kermack.errors import KermackError
from kermack.system.system import Floats, System

_CHUNKS_A_WORKER = 8  # so that a slow or lost worker holds up little
_FEWEST_RUNS = 16  # to fill a kernel's lanes
_MOST_BYTES = 64e6  # in one reply


def _cut(count: int, pieces: int) -> list[slice]:
    edges = np.linspace(0, count, min(max(pieces, 1), count) + 1).astype(int).tolist()
    return [slice(*pair) for pair in pairwise(edges)]


def _chunks(points: int, runs: int, wanted: int) -> Iterator[tuple[slice, slice]]:
    for some_points in _cut(points, wanted):
        for some_runs in _cut(runs, wanted // max(points, 1)):
            yield some_points, some_runs


def run_remotely(
    executor: Executor,
    system: System,
    request: Request,
    rows: Floats,
    faults: Floats,
    threads: int,
    progress: Progress | None,
) -> Output:
    points, runs, columns = len(rows), request.runs, sum(len(each.nodes) for each in system.series)
    series = np.empty((points, runs, request.times.shape[-1], columns))
    probes = np.empty((points, runs, len(system.probes)))
    workers = getattr(executor, "_max_workers", 8)
    wanted = max(
        min(workers * _CHUNKS_A_WORKER, points * runs // _FEWEST_RUNS), int(series.nbytes / _MOST_BYTES)
    )
    found, logs, futures = faults.copy(), [], {}
    warnings: list[str] = []
    try:
        for some_points, some_runs in _chunks(points, runs, wanted):
            part = replace(
                request.at_points(some_points),
                runs=some_runs.stop - some_runs.start,
                first_run=request.first_run + some_runs.start,
            )
            future = executor.submit(run_here, system, part, rows[some_points], faults[some_points], threads)
            futures[future] = some_points, some_runs
        total = len(futures)
        while futures:
            for future in wait(futures, timeout=0.1, return_when=FIRST_COMPLETED).done:
                some_points, some_runs = place = futures.pop(future)
                try:
                    output = future.result()
                except Exception as error:
                    raise KermackError(
                        f"A worker of the executor failed: {type(error).__name__}: {error}. Check that every "
                        "worker has this version of kermack and enough memory."
                    ) from error
                series[place], probes[place] = output.series, output.probes
                first = (found[some_points, 0] == 0) & (output.faults[:, 0] != 0)
                found[some_points][first] = output.faults[first]
                log = output.switches.copy()
                log["point"] += some_points.start
                log["run"] += some_runs.start
                logs.append(log)
                warnings = warnings or output.warnings
            if progress is not None:
                progress(1 - len(futures) / total)
    finally:
        for future in futures:
            future.cancel()
    switches = np.concatenate(logs)
    return Output(series, probes, found, switches[np.lexsort((switches["run"], switches["point"]))], warnings)

"""What the benchmarks share: timing beside a peer, and the lines of the report.

A benchmark module has a function `rows()` that checks its answers and yields a `Row` for each figure.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple


class Row(NamedTuple):
    workload: str
    measured: str
    target: str
    met: bool


def report(rows):
    """Print the rows as they come, and give the exit status: 1 if any missed its target."""
    print("| Workload | Measured | Target |\n|---|---|---|")
    missed = False
    for row in rows:
        print(
            f"| {row.workload} | {row.measured} | {row.target}{'' if row.met else ', MISSED'} |", flush=True
        )
        missed |= not row.met
    return int(missed)


def duration(seconds):
    return (
        f"{seconds * 1e6:.0f} µs"
        if seconds < 1e-3
        else f"{seconds * 1e3:.3g} ms"
        if seconds < 1
        else f"{seconds:.3g} s"
    )


def best_of(*calls, repeats=5, clock=time.perf_counter):
    """Each call's least time and last result. The calls take turns, after one round that is not timed."""
    results = [call() for call in calls]
    times = [float("inf")] * len(calls)
    for _ in range(repeats):
        for index, call in enumerate(calls):
            results[index] = None  # so that its memory is free again
            began = clock()
            results[index] = call()
            times[index] = min(times[index], clock() - began)
    return times, results


def ratio(workload, ours, peer, theirs, least):
    """A row for a speed beside a peer's. `least` is the ratio to reach, or None."""
    measured = f"{duration(ours)}; {peer} {duration(theirs)}: {theirs / ours:.3g}×"
    return Row(workload, measured, f"{least:g}×" if least else "", not least or theirs / ours >= least)


def within(workload, seconds, most):
    return Row(workload, duration(seconds), f"under {duration(most)}", seconds < most)


def in_new_process(code):
    """Run Python that prints one number, and give that number and the process's peak memory in MB."""
    peak = "print(next(l for l in open('/proc/self/status') if l.startswith('VmHWM')).split()[1])"
    done = subprocess.run(
        [sys.executable, "-c", f"{code}\n{peak}"], check=True, capture_output=True, text=True
    )
    number, kilobytes = done.stdout.split()
    return float(number), int(kilobytes) * 1024 / 1e6


@contextmanager
def installed():
    """An installed copy, whose bytecode pip has written, and the environment in which it is used."""
    with tempfile.TemporaryDirectory() as folder:
        project = str(Path(__file__).parents[1])
        install = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", folder, project]
        subprocess.run(install, check=True, capture_output=True)
        yield folder, os.environ | {"PYTHONPATH": folder}

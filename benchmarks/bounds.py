"""How far each workload is from what bounds it. Needs valgrind.

"Arithmetic" is the time that the workload's instructions, Python's included, would take at the rate at which
this core does independent vector multiplications and additions. Loads and scalar instructions have units of
their own, so a workload can be a little quicker. "Memory" is the time that NumPy takes to fill as many bytes
as the workload gives back.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import workloads
from harness import Row, best_of, duration

from kermack.compiler.builder import Builder
from kermack.compiler.jit import Program, Workspace
from kermack.compiler.memory import Array, Local

NAMES = ["small_outbreaks", "large_outbreaks", "ode_sweep", "wave_sweep", "full_waves", "grouped_chains"]
COUNTED = """
import os, subprocess, workloads
def control(state):
    subprocess.run(["callgrind_control", "-i", state, str(os.getpid())], check=True, capture_output=True)
workloads.{name}()
control("on")
workloads.{name}()
control("off")
"""


def peak_rate(rounds=10**7, chains=14):
    k = Builder(4, unrolled=True)
    kept = Array(k, chains + 1)

    def main():
        step, values = kept[chains], [Local(k, kept[i]) for i in range(chains)]
        for _ in k.loop(0, rounds):
            for i, value in enumerate(values):
                value.set(value * step if i % 2 else value + step)
        for i, value in enumerate(values):
            kept[i] = value

    k.entry("main", main)
    work = Workspace(Program(k))
    return rounds * chains / best_of(lambda: work.call("main"))[0][0]


def instructions(name):
    with tempfile.TemporaryDirectory() as folder:
        valgrind = [
            "valgrind",
            "--tool=callgrind",
            "--instr-atstart=no",
            f"--callgrind-out-file={folder}/out",
        ]
        done = subprocess.run(
            [*valgrind, sys.executable, "-c", COUNTED.format(name=name)],
            env=os.environ | {"PYTHONPATH": str(Path(__file__).parent)},
            check=True,
            capture_output=True,
            text=True,
        )
    return int(re.search(r"Collected : (\d+)", done.stderr)[1])


def rows():
    rate = peak_rate()
    yield Row("Vector operations a second", f"{rate:.3g}", "", True)
    for name in NAMES:
        work = getattr(workloads, name)
        size = sum(array.size for array in work())
        (taken, memory), _ = best_of(work, lambda size=size: np.ones(size), repeats=25)
        arithmetic = instructions(name) / rate
        floors = f"arithmetic {duration(arithmetic)}, memory {duration(memory)}"
        yield Row(
            name, f"{duration(taken)}; {floors}: {taken / max(arithmetic, memory):.1f}× the larger", "", True
        )

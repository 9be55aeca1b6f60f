"""This checkout beside an earlier commit, in turns: python benchmarks/release.py [COMMIT]

Each side is an installed copy in a process of its own. They take turns call by call, so that a busy host
slows both alike, and the figure is the median ratio of a turn.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from statistics import median

HERE = Path(__file__).parent
RELEASED = "85fab24"
SECONDS, MOST = 8, 1.1  # for each workload


def workloads():
    import fitting
    import pandas as pd
    import workloads as w

    import kermack as km

    school = km.load("sir").with_values({"S": 762, "I": 1, **fitting.GUESS})
    data = pd.DataFrame({"in_bed": fitting.IN_BED}, pd.date_range("1978-01-22", periods=14))
    sir, novelty = km.load("sir"), iter(range(1, 10**6))

    def compiled(method):
        written = km.load("seir").to_dict()
        written["flows"]["recovery"] += f" * {1 + next(novelty) / 1000}"
        km.simulate(km.Model(**written), method=method, until=1, measures=["peak(I)"])

    def process(*args):
        return lambda: subprocess.run([sys.executable, *args], check=True, capture_output=True)

    groups = f"import sys; sys.path.insert(0, {str(HERE)!r}); import workloads as w; "
    return {
        "3,000 exact runs of a small outbreak": w.small_outbreaks,
        "96 exact runs of 100,000 people": w.large_outbreaks,
        "10,000 ODE runs": w.ode_sweep,
        "10,000 `euler` runs, until two waves": w.wave_sweep,
        "The same, all 999 steps": w.full_waves,
        "64 chain-binomial runs over 16 groups": w.grouped_chains,
        "100 small ODE runs, one by one": lambda: [km.simulate(sir)["I"].values for _ in range(100)],
        "Boarding-school fit": lambda: km.fit(school, data, {"in_bed": "I"}, ["beta", "gamma"]),
        **{
            f"Compile a new SEIR, `{method}`": lambda method=method: compiled(method)
            for method in ("ode", "euler", "gillespie", "binomial")
        },
        "Compile 400 groups": process("-c", groups + "w.km.simulate(w.grouped_seir(400), until=1)"),
        "`kermack simulate sir`, the whole process": process("-m", "kermack", "simulate", "sir"),
    }


def serve():
    """Print the workloads' names, and then the time of each one that is asked for."""
    warnings.simplefilter("ignore")
    work = workloads()
    print("|".join(work), flush=True)
    for name in sys.stdin:
        began = time.perf_counter()
        work[name.strip()]()
        print(time.perf_counter() - began, flush=True)


def started(source, target):
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", target, source]
    subprocess.run(install, check=True, capture_output=True)
    environment = os.environ | {"PYTHONPATH": target, "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "--serve"]
    return subprocess.Popen(
        command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def timed(side, name):
    print(name, file=side.stdin, flush=True)
    return float(side.stdout.readline())


def main(commit):
    from harness import duration

    with (
        tempfile.TemporaryDirectory() as folder,
        started(f"git+{HERE.parent.resolve().as_uri()}@{commit}", f"{folder}/old") as old,
        started(HERE.parent, f"{folder}/new") as new,
    ):
        names, _ = (side.stdout.readline().strip().split("|") for side in (old, new))
        print(f"| Workload | {commit} | Now | Ratio |\n|---|---|---|---|")
        ratios = []
        for name in names:
            turns, began = [], time.perf_counter()
            while time.perf_counter() - began < SECONDS or len(turns) < 10:
                turns.append((timed(old, name), timed(new, name)))
            ratios.append(median(b / a for a, b in turns))
            before, now = (duration(median(times)) for times in zip(*turns, strict=True))
            print(f"| {name} | {before} | {now} | {ratios[-1]:.2f} |", flush=True)
    return int(max(ratios) > MOST)


if __name__ == "__main__":
    sys.exit(serve() if sys.argv[1:] == ["--serve"] else main(*sys.argv[1:2] or [RELEASED]))

"""What a first answer costs: compiling, one small run, and the command as a whole process."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from harness import Row, best_of, duration, in_new_process, installed, ratio, within
from scipy.integrate import odeint

import kermack as km

HERE = Path(__file__).parent
SCRIPT = """
from scipy.integrate import solve_ivp
def sir(t, y):
    infection = 0.3 * y[0] * y[1] / 1000
    return [-infection, infection - 0.1 * y[1], 0.1 * y[1]]
print(solve_ivp(sir, (0, 160), [990, 10, 0], t_eval=range(161), rtol=1e-8).y[:, -1])
"""


def compiling():
    for method in ("ode", "euler", "gillespie", "binomial"):
        times = []
        for attempt in range(5):
            written = km.load("seir").to_dict()
            written["flows"]["recovery"] += f" * {1 + attempt / 100}"  # a structure not seen before
            began = time.perf_counter()
            km.simulate(km.Model(**written), method=method, until=1, measures=["peak(I)"])
            times.append(time.perf_counter() - began)
        yield within(f"Compile a new SEIR with a measure, `{method}`", float(np.median(times)), 0.2)


def compiling_groups():
    for groups, most in ((16, 1), (400, 10)):
        seconds, megabytes = in_new_process(
            f"import sys, time; sys.path.insert(0, {str(HERE)!r}); import workloads as w\n"
            "t = time.perf_counter()\n"
            f"w.km.simulate(w.grouped_seir({groups}), until=1); print(time.perf_counter() - t)"
        )
        measured, target = f"{duration(seconds)}, {megabytes:.0f} MB", f"under {most} s and 1 GB"
        yield Row(f"Compile SEIR over {groups} groups", measured, target, seconds < most and megabytes < 1000)


def one_run():
    model = km.Model(
        compartments={"S": 990, "I": 10, "R": 0},
        flows={"infection": "S -> I: 0.3 * S * I / 1000", "recovery": "I -> R: 0.1 * I"},
    )

    def sir(y, t):
        infection = 0.3 * y[0] * y[1] / 1000
        return [-infection, infection - 0.1 * y[1], 0.1 * y[1]]

    times = np.arange(161.0)
    (a, b), (ours, theirs) = best_of(
        lambda: km.simulate(model, until=160)["I"].values,
        lambda: odeint(sir, [990, 10, 0], times),
        repeats=300,
    )
    np.testing.assert_allclose(ours, theirs[:, 1], rtol=1e-4)
    return ratio("One small ODE run", a, "`odeint`", b, 1)


def whole_process():
    """On an installed copy, whose bytecode pip has written, as a user's is."""
    with installed() as (folder, environment):

        def process(*args):
            return lambda: subprocess.run(
                [sys.executable, *args], env=environment, check=True, capture_output=True
            )

        command = process(str(Path(folder) / "bin" / "kermack"), "simulate", "sir")
        (a, b), _ = best_of(command, process("-c", SCRIPT), repeats=9)
    return ratio("`kermack simulate sir`, the whole process", a, "a SciPy script", b, 1)


def rows():
    yield from compiling()
    yield from compiling_groups()
    yield one_run()
    yield whole_process()

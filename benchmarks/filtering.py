"""Particle filters and the fits made with them, beside pypomp.

The measles data are in the folder that KERMACK_REFERENCE_DATA names. Each piece of work has a process of its
own, held to its cores, as JAX has no other sure limit on its threads. Imports wait until a side needs them,
so that neither pays for the other's. Times on one core are CPU times.
"""

import json
import os
import resource
import statistics
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

from harness import Row, best_of, duration, installed, ratio, within

HERE = Path(__file__).parent
sys.path += [str(HERE.parent / "tests"), str(HERE.parent / "tests" / "inference")]
FOLDER = Path(os.environ.get("KERMACK_REFERENCE_DATA", ""))
CONSETT, LONDON_104, LONDON_730 = -104.32, -571.5, -3797  # the right log-likelihoods
GUESS = {"beta": 10.0, "rho": 0.3, "eta": 0.3}
# The least that was found to reach the top in 9 of 10 searches from one start. With 40 and 70 iterations, 1
# and 8 did; with an sd of 0.02, 8 did. With 200 or 500 particles and up to 40 iterations, at most 2 did.
EFFORT = {"particles": 1000, "iterations": 100, "sd": 0.03, "cooling": 0.4}
CHILD = """
import json, os, sys, warnings
warnings.simplefilter("ignore")
sys.path.insert(0, {here!r})
os.sched_setaffinity(0, {cores})
import filtering
print(json.dumps(filtering.{name}(*{arguments})))
"""


def apart(work, *arguments, cores=1, environment=None):
    """What a function of this module gives in a new process, and the CPU time of that whole process."""
    chosen = sorted(os.sched_getaffinity(0))[-cores:]
    code = CHILD.format(here=str(HERE), cores=chosen, name=work.__name__, arguments=arguments)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run([sys.executable, "-c", code], env=environment, check=True, stdout=subprocess.PIPE)
    return json.loads(done.stdout), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def problem(name, *size):
    import chance_problems

    return chance_problems.SCHOOL if name == "school" else getattr(chance_problems, name)(FOLDER, *size)


def one_pass(asked, particles, **options):
    import kermack as km

    return km.fit(**asked, estimate=[], particles=particles, threads=1, **options).log_likelihood


def both_filters(name, *size):
    """Each side's least time, and its log-likelihood over all the turns."""
    import pypomp_models
    from pypomp.maths import logmeanexp

    asked, model = problem(name, *size), getattr(pypomp_models, name)(FOLDER, *size)
    ours, theirs = [], []
    times, _ = best_of(
        lambda: ours.append(one_pass(asked, 5000, seed=len(ours))),
        lambda: theirs.append(pypomp_models.log_likelihood(model, 5000, len(theirs))),
        repeats=7,
        clock=time.process_time,
    )
    return times, [float(logmeanexp(found)) for found in (ours, theirs)]


def filters():
    for label, which, right, slack, least in [
        ("Consett", ["consett"], CONSETT, 0.2, 3),
        ("London's first 104 weeks", ["london", 104], LONDON_104, 1.5, 2),
    ]:
        ((ours, theirs), found), _ = apart(both_filters, *which)
        assert max(*found, right) - min(*found, right) < slack, (found, right)
        yield ratio(f"One filter of 5,000 particles, {label}", ours, "pypomp", theirs, least)


def our_search(seed):
    import kermack as km

    fit = km.fit(**problem("consett"), estimate=list(GUESS), values=GUESS, seed=seed, threads=1)
    return {name: fit.estimates[name] for name in GUESS}


def their_search(seed):
    import pypomp_models

    return pypomp_models.search(pypomp_models.consett(FOLDER, **GUESS), **EFFORT, seed=seed)


def cold_start():
    """The median of three seeds. One large filter judges the estimates of both sides, and is not timed."""
    with installed() as (_, environment):
        searches = our_search, their_search
        turns = [[apart(search, seed, environment=environment) for search in searches] for seed in range(3)]
    sides, asked = list(zip(*turns, strict=True)), problem("consett")
    ours, theirs = (statistics.median(seconds for _, seconds in side) for side in sides)
    yield ratio("From a cold start to Consett's maximum likelihood", ours, "pypomp", theirs, 5)
    with warnings.catch_warnings(action="ignore"):
        heights = [[one_pass(asked, 100_000, values=values) for values, _ in side] for side in sides]
    measured = "; pypomp ".join(", ".join(f"{height:.2f}" for height in side) for side in heights)
    met = min(map(min, heights)) > CONSETT - 0.5
    yield Row("The log-likelihoods that those searches reach", measured, f"within 0.5 of {CONSETT}", met)


def london_times(*sizes):
    calls = [partial(one_pass, problem("london", weeks), particles) for weeks, particles in sizes]
    return best_of(*calls, repeats=3, clock=time.process_time)[0]


def whole_london():
    found = one_pass(problem("london"), 20_000)
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line)
    return found, int(peak.split()[1]) * 1024 / 1e6


def growth():
    (base, *larger), _ = apart(london_times, (104, 5000), (104, 20_000), (416, 5000))
    for what, seconds in zip(("particles", "rows"), larger, strict=True):
        times = seconds / base
        yield Row(f"London, four times the {what}", f"{times:.2f}× the time", "under 5×", times < 5)
    (found, megabytes), seconds = apart(whole_london)
    measured = f"{megabytes:.0f} MB, in {duration(seconds)}"
    yield Row("London's 730 weeks with 20,000 particles", measured, "under 1 GB", megabytes < 1000)
    yield Row("Its log-likelihood", f"{found:.1f}", f"within 5 of {LONDON_730}", abs(found - LONDON_730) < 5)


def whole_fit(name, estimate):
    """Time by the clock, compiling included."""
    import kermack as km

    asked, began = problem(name), time.perf_counter()
    fit = km.fit(**asked, estimate=estimate)
    assert all(low <= fit.estimates[name] <= high for name, (low, high) in fit.intervals.items())
    return time.perf_counter() - began, fit.log_likelihood


def whole_fits():
    for label, name, estimate, top in [
        ("The boarding school by `gillespie`", "school", ["beta", "gamma"], -60.303),
        ("Consett", "consett", list(GUESS), CONSETT),
    ]:
        (seconds, found), cpu = apart(whole_fit, name, estimate, cores=2)
        assert abs(found - top) < 0.5, (found, top)
        row = within(f"{label}, estimates and intervals on two cores", seconds, 30)
        yield row._replace(measured=f"{row.measured} ({duration(cpu)} of CPU)")


def rows():
    if not (FOLDER / "chance").is_dir():
        yield Row("Particle filters", "skipped: KERMACK_REFERENCE_DATA names no reference data", "", True)
        return
    for part in (filters, cold_start, growth, whole_fits):
        yield from part()

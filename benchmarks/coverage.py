"""How often 95% intervals hold the truth over simulated outbreaks: python benchmarks/coverage.py --help

Each outbreak has its own seed, so it is the same whatever parts and numbers are chosen. With fewer outbreaks
than the default, the targets shrink in proportion and say little.
"""

import argparse
import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, as_completed

import numpy as np
import pandas as pd
from harness import Row, duration, report

import kermack as km

TRUTH, GUESS = {"beta": 0.4, "gamma": 0.2}, {"beta": 0.7, "gamma": 0.35}
SMALL = km.load("sir").with_values({"S": 1995, "I": 5, **TRUTH})
LARGE = SMALL.with_values({"S": 1e7 - 2e4, "I": 2e4})
DAYS, MAJOR = 70, 400  # a major outbreak has more infections than that


def outbreak(number):
    """The reports of a major outbreak, and its I, on each day from the first."""
    random = np.random.default_rng([0, number])
    while True:
        run = km.simulate(SMALL, method="gillespie", until=DAYS, seed=int(random.integers(2**31)))
        infections, ill = (run[name].values.ravel()[1:].astype(int) for name in ("infection", "I"))
        if infections.sum() > MAJOR:
            return random.binomial(infections, 0.5), ill


def fitted(model, reports, number, **options):
    data = pd.DataFrame({"cases": reports}, range(1, DAYS + 1))
    options |= {"values": GUESS, "seed": number, "threads": 1, "progress": False}
    return km.fit(model, data, {"cases": "0.5 * infection"}, list(TRUTH), **options)


def by_filter(reports, number, **options):
    return fitted(SMALL, reports, number, method="gillespie", likelihood="binomial(infection)", **options)


def covered(fit):
    found = {name: fit.intervals[name][0] <= value <= fit.intervals[name][1] for name, value in TRUTH.items()}
    return found | {"warned": bool(fit.warnings)}  # last, as the intervals may add to the warnings


def mle(number):
    reports, ill = outbreak(number)
    fit = by_filter(reports, number)
    low, high = fit.paths["I"].quantile([0.025, 0.975], "run").values[:, 1:]
    return covered(fit) | {"I": np.mean((low <= ill) & (ill <= high))}


def mcmc(number):
    return covered(by_filter(outbreak(number)[0], number, inference="mcmc"))


def deterministic(number):
    """With the default likelihood, as reports cannot be binomial out of an ODE's infections."""
    found = covered(fitted(SMALL, outbreak(number)[0], number))
    return found | {"silent miss": not (found["warned"] or (found["beta"] and found["gamma"]))}


def adequate(number):
    means = 0.5 * km.simulate(LARGE, until=DAYS, method="ode")["infection"].values[1:]
    reports = np.random.default_rng([1, number]).negative_binomial(10, 10 / (10 + means))
    return covered(fitted(LARGE, reports, number))


PARTS = {part.__name__: part for part in (deterministic, adequate, mle, mcmc)}
FIGURES = {
    "beta": "beta is covered",
    "gamma": "gamma is covered",
    "I": "the hidden I is covered, as the mean share of days",
    "silent miss": "beta or gamma is missed without a warning",
    "warned": "there is a warning",
    "failed": "the fit fails",
}
# In per cent of the data sets.
LEAST = {"mle": {"beta": 88, "gamma": 88, "I": 88}, "mcmc": {"beta": 85, "gamma": 85}}
MOST = {"deterministic": {"silent miss": 8}, "adequate": {"warned": 10}}


def attempt(part, number):
    """A fit that fails covers nothing, and the others go on."""
    warnings.simplefilter("ignore", km.KermackWarning)
    began = time.process_time()
    try:
        found = PARTS[part](number)
        said = ", ".join(f"{name} {float(value):.2g}" for name, value in found.items())
    except km.KermackError as error:
        found, said = {"failed": True}, f"failed: {error}"
    print(f"{part} {number}: {said}; {duration(time.process_time() - began)} of CPU", flush=True)
    return part, found


def table(part, results):
    count, most = len(results), MOST.get(part, {}) | {"failed": 0}
    for name, total in pd.DataFrame(results).astype(float).sum().items():
        target, met = "", True
        if name in LEAST.get(part, {}):
            limit = LEAST[part][name] * count / 100
            target, met = f"at least {limit:g}", total >= limit
        elif name in most:
            limit = most[name] * count / 100
            target, met = f"at most {limit:g}", total <= limit
        yield Row(f"{part}: {FIGURES[name]}", f"{total:.4g} of {count}", target, met)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--outbreaks", type=int, default=100, help="data sets in each part (default 100)")
    parser.add_argument("--mcmc-outbreaks", type=int, default=40, help="the most for mcmc (default 40)")
    parser.add_argument("--processes", type=int, default=os.cpu_count(), help="by default one for each core")
    asked = parser.parse_args()
    if min(asked.outbreaks, asked.mcmc_outbreaks, asked.processes) < 1:
        parser.error("each number must be at least 1")
    counts = dict.fromkeys(PARTS, asked.outbreaks) | {"mcmc": min(asked.outbreaks, asked.mcmc_outbreaks)}
    results = {part: [] for part in asked.parts}
    pool = ProcessPoolExecutor(asked.processes)
    try:
        jobs = [pool.submit(attempt, part, number) for part in results for number in range(counts[part])]
        for job in as_completed(jobs):
            part, found = job.result()
            results[part].append(found)
    finally:
        pool.shutdown(cancel_futures=True)
    print()
    return report(row for part in results for row in table(part, results[part]))


if __name__ == "__main__":
    sys.exit(main())

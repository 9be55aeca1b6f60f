"""How time and memory grow with threads, runs, output times and steps."""

import tracemalloc

import numpy as np
import workloads
from harness import Row, best_of, in_new_process

MILLION = """
import kermack as km
model = km.Model(**{model})
measures = ["first_time(I == 0)", "final(D)", "peak(I)", "peak_time(I)"]
result = km.simulate(model, method="gillespie", until=1000, runs=10**6, seed=1, record=[], measures=measures)
print(result.summary().loc["final(D)", "mean"])
"""
MANY_MODELS = """
import kermack as km
for i in range({count}):
    flow = f"S -> I: {{1 + i / 9999}} * S * I / 100"
    model = km.Model(compartments={{"S": 99, "I": 1}}, flows={{"infection": flow}})
    km.simulate(model, until=3, method=("ode", "euler", "gillespie", "binomial")[i % 4])
print(0)
"""


def threads():
    for name, work in {
        "960 exact runs of 100,000 people": lambda n: workloads.large_outbreaks(960, threads=n),
        "10,000 `euler` runs of 50,000 steps": lambda n: workloads.full_waves(50_000, threads=n),
    }.items():
        (one, two), results = best_of(lambda work=work: work(1), lambda work=work: work(2))
        np.testing.assert_array_equal(*results)
        yield Row(f"Two threads, {name}", f"{one / two:.2f}× one thread", "1.7×", one / two >= 1.7)


def peak_memory(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def tenfold():
    for name, work in {
        "runs": lambda n: workloads.small_outbreaks(runs=10_000 * n),
        "output times": lambda n: workloads.small_outbreaks(every=0.25 / n),
        "steps": lambda n: workloads.full_waves(until=1000 * n),
    }.items():
        calls = lambda work=work: work(1), lambda work=work: work(10)
        (small, large), _ = best_of(*calls)
        time, memory = large / small, peak_memory(calls[1]) / peak_memory(calls[0])
        measured = f"{time:.1f}× the time, {memory:.1f}× the memory"
        yield Row(f"Ten times the {name}", measured, "about 10×", max(time, memory) < 11)


def memory():
    deaths, megabytes = in_new_process(MILLION.format(model=workloads.OUTBREAK.to_dict()))
    assert abs(deaths - 8.676) < 4 * 3.5 * np.hypot(1e-3, 5e-4)
    name = "A million exact runs, four measures, `record=[]`"
    yield Row(name, f"{megabytes:.0f} MB for the whole process", "under 300 MB", megabytes < 300)
    few, many = (in_new_process(MANY_MODELS.format(count=count))[1] for count in (400, 2000))
    measured = f"{many:.0f} MB, against {few:.0f} MB after 400"
    yield Row("2,000 different models in one process", measured, "under 5% more", many < few * 1.05)


def rows():
    yield from threads()
    yield from tenfold()
    yield from memory()

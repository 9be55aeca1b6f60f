"""The models that the benchmarks run, and kermack's side of each workload."""

import numpy as np

import kermack as km

BETAS = np.linspace(0.01, 0.1, 10_000)
WAVE_BETAS = np.linspace(0.003, 0.02, 10_000)
WAVES = ["wave_peak(I, 1)", "wave_time(I, 1)", "wave_peak(I, 2)", "wave_time(I, 2)"]

OUTBREAK = km.Model(
    compartments={"S": 100, "I": 1, "R": 0, "D": 0},
    parameters={"beta": 2},
    definitions={"N": "S + I + R"},
    flows={
        "infection": "S -> I: beta * S * I / N",
        "recovery": "I -> R: 0.1 * I",
        "death": "I -> D: 0.01 * I",
    },
)
MASS_ACTION = km.Model(
    compartments={"S": 99_900, "I": 100, "R": 0, "D": 0},
    flows={"infection": "S -> I: 5e-6 * S * I", "recovery": "I -> R: 0.1 * I", "death": "I -> D: 0.01 * I"},
)
SEIR = km.Model(
    compartments={"S": 99, "E": 0, "I": 1, "R": 0},
    parameters={"beta": 0.05},
    flows={
        "infection": "S -> E: beta * S * I",
        "onset": "E -> I: 0.5 * E",
        "recovery": "I -> R: 0.5 * I",
        "waning": "R -> S: 0.1 * R",
    },
)
SIRS = km.Model(
    compartments={"S": 98, "I": 2, "R": 0},
    parameters={"beta": 0.01},
    flows={"infection": "S -> I: beta * S * I", "recovery": "I -> R: I / 4", "waning": "R -> S: R / 66"},
)


def contacts(groups):
    """A dense, reciprocal matrix whose rows each add up to about 10."""
    apart = abs(np.subtract.outer(np.arange(groups), np.arange(groups)))
    matrix = 0.2 + np.exp(-apart / (groups / 8))
    return matrix * 10 / matrix.sum(axis=1).mean()


def grouped_seir(groups):
    return km.Model(
        strata={"age": [f"g{i}" for i in range(groups)]},
        compartments={"S": 99_990, "E": 0, "I": 10, "R": 0},
        parameters={"beta": 0.02, "C": {"age": contacts(groups).tolist()}},
        flows={
            "infection": "S -> E: beta * S * mix(C, I / 100000)",
            "onset": "E -> I: 0.2 * E",
            "recovery": "I -> R: 0.1 * I",
        },
    )


GROUPED = grouped_seir(16)


def _arrays(result, names):
    return [result[name].values for name in names]


def small_outbreaks(runs=3000, threads=1, every=0.5):
    chosen = {"until": 100, "every": every, "runs": runs, "seed": 1, "threads": threads}
    return _arrays(km.simulate(OUTBREAK, method="gillespie", record=list("SIRD"), **chosen), "SIRD")


def large_outbreaks(runs=96, threads=1):
    chosen = {"until": 200, "runs": runs, "seed": 1, "threads": threads}
    return _arrays(km.simulate(MASS_ACTION, method="gillespie", record=list("SIRD"), **chosen), "SIRD")


def ode_sweep(threads=1):
    chosen = {"until": 20, "every": 0.2, "rtol": 1e-6, "threads": threads}
    return _arrays(km.sweep(SEIR, {"beta": BETAS}, record=list("SEIR"), **chosen), "SEIR")


def wave_sweep(until=999, threads=1, measures=WAVES):
    chosen = {"method": "euler", "until": until, "threads": threads}
    return _arrays(km.sweep(SIRS, {"beta": WAVE_BETAS}, record=[], measures=measures, **chosen), WAVES)


def full_waves(until=999, threads=1):
    return wave_sweep(until, threads, [*WAVES, "final(I)"])


def grouped_chains(runs=64, threads=1):
    chosen = {"dt": 1, "until": 365, "runs": runs, "seed": 1, "threads": threads}
    return _arrays(km.simulate(GROUPED, method="binomial", record=list("SEIR"), **chosen), "SEIR")

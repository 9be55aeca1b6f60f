"""Models whose seeded results are on record, and the digests that stand for those results.

A seed must give the runs that it gave. `python tests/recorded/cases.py NAME ...` records the named models
anew, which is right only for a new case, or for a wrong result that has been corrected.
"""

import hashlib
import json
import sys
import warnings
from pathlib import Path

import numpy as np

import kermack as km

RECORD = Path(__file__).with_name("digests.json")
METHODS = {
    "ode": {},
    "euler": {"dt": 0.25},
    "gillespie": {"runs": 21, "seed": 7},
    "binomial": {"dt": 0.1, "runs": 21, "seed": 2**63 + 5},
}
MEASURES = ["peak(I)", "peak_time(I)", "final(S)", "total(infection)", "at(I, 12.3)", "first_time(R > 50)"]


def sir(infection="beta * S * I / N", **sections):
    base = {
        "compartments": {"S": 990, "I": 10, "R": 0},
        "parameters": {"beta": 0.4, "gamma": 0.15},
        "definitions": {"N": "S + I + R"},
        "flows": {"infection": f"S -> I: {infection}", "recovery": "I -> R: gamma * I"},
        "simulation": {"until": 60, "measures": MEASURES},
    }
    return km.Model(**{key: base.get(key, {}) | sections.get(key, {}) for key in base | sections})


def ages(count):
    apart = abs(np.subtract.outer(range(count), range(count)))
    return {
        "strata": {"age": [f"a{i}" for i in range(count)]},
        "parameters": {"C": {"age": (1 / (1 + apart) ** 2).tolist()}},
    }


MODELS = {
    "plain": sir(),
    "stages": sir(
        compartments={"E": 6},
        stages={"E": 3, "I": {"count": 2, "exits": ["recovery"]}},
        flows={
            "infection": "S -> E: beta * S * I / N",
            "onset": "E -> I: E / 4",
            "death": "I -> : 0.01 * I",
            "birth": "-> S: 2",
        },
    ),
    "strata": sir("beta * S * mix(C, I / N)", **ages(3), stages={"I": 2}),
    "many groups": sir("beta * S * mix(C, I / N)", **ages(14), simulation={"until": 20}),
    "triggers": sir(
        flows={"waning": "R -> S: R / 20"},
        interventions={
            "lockdown": {"start_when": "I > 60", "end_when": "I < 30", "scale": {"beta": 0.2}},
            "masks": {"start": 20.05, "end": 41, "scale": {"beta": 0.7}},
            "clinics": {"start_when": "total(infection) > 150", "end": 50, "set": {"gamma": 0.2}},
        },
    ),
    "events": sir(
        stages={"I": 3},
        events={
            "travellers": {"at": [0, 15, 33.33], "set": {"I": "I + 5"}},
            "cull": {"at": 25, "set": {"S": "S - floor(S / 4)", "R": "R + floor(S / 4)"}},
            "alarm": {"when": "I > 80", "set": {"beta": "beta / 2"}},
            "calm": {"when": "t == 40", "set": {"gamma": 0.25}},
        },
    ),
    "events by group": sir(
        "beta * S * mix(C, I / N)",
        **ages(2),
        events={"schools": {"when": "I[a0] >= 50", "at_start": False, "set": {"beta[a0]": 0.1}}},
        interventions={"shield": {"start": 10, "end_when": "R > 900", "scale": {"gamma[a1]": 1.5}}},
    ),
    "seasons": sir(
        "beta * term * (1 + 0.4 * sin(2 * pi * t / 30)) * S * I / N",
        parameters={"term": {"times": [0, 17.5, 40], "values": [1, 0.6, 1.2], "interpolate": "linear"}},
        flows={"weekly": "S -> R: where(t - 7 * floor(t / 7) < 1, 0.02, 0) * S"},
    ),
    "doses": sir(
        "beta * S * I^0.97 / N",
        flows={"doses": "S -> R: 12", "ward": "I -> R: 0.1 * min(I, 40)", "pair": "2 I -> 2 R: 0.001 * I"},
        simulation={"measures": [*MEASURES, "peak(sqrt(I) * tanh(S / 500))", "wave_time(log(1 + I), 1)"]},
    ),
    "stopped": sir(simulation={"start": -3.5, "stop_when": "I > 100 or I == 0", "every": 2.5}),
    "stiff": sir(
        compartments={"Q": 0},
        flows={"isolation": "I -> Q: 0.05 * I", "release": "Q -> R: 1e5 * Q"},
    ),
}


def digest(values):
    numbers = np.array(values, "<f8", ndmin=1) + 0.0  # -0 is 0
    numbers[np.isnan(numbers)] = np.nan  # it has many bit patterns
    return hashlib.sha256(numbers.tobytes()).hexdigest()[:12]


def digests(name, method):
    """Of a simulation, which few runs take, and of a sweep, which fills the lanes."""
    chosen = {"method": method, **METHODS[method]}
    with warnings.catch_warnings(action="ignore", category=km.KermackWarning):
        one = km.simulate(MODELS[name], **chosen)
        swept = km.sweep(MODELS[name], {"beta": [0.2, 0.3, 0.5, 0.7, 0.9]}, record=["I"], **chosen)
    return {
        **{label: digest(one[label]) for label in one},
        "switches": digest(one.switches()["time"]),
        "sweep": digest(np.concatenate([swept[label].values.ravel() for label in swept])),
    }


if __name__ == "__main__":
    record = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    for name in sys.argv[1:]:
        record[name] = {method: digests(name, method) for method in METHODS}
    RECORD.write_text(json.dumps(record, indent=1) + "\n")

"""One case among a hundred people: what chance does, and how fast to vaccinate to halve the risk."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import kermack as km

PLAIN = km.load(Path(__file__).parent / "outbreak.toml")
VARIANTS = {"plain": PLAIN, "reinfection": PLAIN.with_values({"unprotected": 0.5})}
MEASURES = ["peak(I)", "peak_time(I)", "final(D)", "first_time(S <= 0)"]
MAJOR = "peak(I) > 10"
OUTCOMES = {"duration": "first_time(I == 0)", "deaths": "final(D)", "time of peak": "peak_time(I)"}
OUTCOMES |= {"peak": "peak(I)", "major": MAJOR}
EXACT = {"method": "gillespie", "seed": 1, "until": 1000}
WHOLE = {**EXACT, "stop_when": "I == 0", "runs": 3000, "measures": OUTCOMES}
WHOLE |= {"times": np.arange(201) / 2, "record": PLAIN.compartments}
DECIDED = {**EXACT, "stop_when": "I == 0 or I > 10"}  # by then a run is minor or major for good


def by_chance(model):
    """3,000 runs; the ODE; the v that halves the risk, with V out of N and in it; runs at the first v."""
    risk = km.simulate(model, runs=200_000, measures=[MAJOR], record=[], **DECIDED)[MAJOR].mean().item()
    halving = {"between": (0, 100), "measure": MAJOR, "equals": risk / 2, **DECIDED}
    v_out = km.solve(model, "v", values={"mixing": 0}, **halving)
    v_in = km.solve(model, "v", runs=3000, **halving)
    vaccinated = km.simulate(model, values={"v": v_out.value, "mixing": 0}, **WHOLE)
    return km.simulate(model, **WHOLE), km.simulate(model, measures=MEASURES), v_out, v_in, vaccinated


def compute():
    changes = {"plain": {}, "v = 5": {"v": 5}, "waning": {"omega": 0.5}}
    odes = km.compare({name: PLAIN.with_values(new) for name, new in changes.items()}, measures=MEASURES)
    deaths = {"record": ["D"], "measures": ["final(D)"]}
    betas = km.sweep(PLAIN, {"beta": [0.1, 0.2, 0.5, 1, 2]}, until=2000, times=range(301), **deaths)
    doses = km.sweep(PLAIN, {"v": [0, 5, 10, 20, 40]}, **deaths)
    return odes, betas, doses, {name: by_chance(model) for name, model in VARIANTS.items()}


def report(odes, betas, doses, chance):
    print(odes.summary()["mean"].unstack(sort=False), betas["final(D)"].to_series(), sep="\n\n")
    for name, (runs, _, v_out, v_in, _) in chance.items():
        print(f"\n{name}", runs.summary()[["mean", "standard_error", "sd"]], sep="\n")
        print(f"Duration of major outbreaks: {runs['duration'].where(runs['major'] == 1).mean():.2f}")
        print(f"Runs with a peak from 3 to 60: {((runs['peak'] >= 3) & (runs['peak'] <= 60)).sum():d}")
        print(f"V out of N: {v_out}\nV in N: {v_in}")


def draw(odes, betas, doses, chance):
    yield "models", odes.plot(panels="scenario")[0].figure
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    betas.plot("D", ax=left, title="Deaths, by transmission")
    doses.plot("D", ax=right, title="Deaths, by doses a day").set_ylim(top=13)
    yield "deaths", figure
    for name, (runs, ode, v_out, _, vaccinated) in chance.items():
        figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
        runs.plot(*"SIRD", runs=2, ax=left, title=f"2 runs, {name}")
        runs.plot(*"SIRD", runs=30, ax=right, title="30 runs, and the ODE")
        yield f"{name}-runs", ode.plot(*"SIRD", ax=right, color="black", linestyle="--", label="").figure
        axes = runs.plot(split="major", kind="histogram", title=f"3,000 runs, {name}")
        axes[-1].axvline(10, color="grey")
        yield f"{name}-histograms", axes[0].figure
        figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
        major = int(vaccinated["major"].argmax("run"))
        vaccinated.plot(select={"run": major}, ax=left, title=f"A run at v = {v_out.value:.1f}, {name}")
        vaccinated.plot("peak", split="major", ax=right, title="All 3,000 runs").axvline(10, color="grey")
        yield f"{name}-vaccinated", figure


if __name__ == "__main__":
    results = compute()
    report(*results)
    for name, figure in draw(*results):
        figure.savefig(f"chance-{name}.png")

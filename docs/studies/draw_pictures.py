"""Redraw the pictures of the manual and its studies: python docs/studies/draw_pictures.py"""

import io
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from PIL import Image

import kermack as km
from kermack.views.plots import style

ROOT = Path(__file__).parents[2]
DIAGRAMS = {
    "second_wave": "seird",
    "national_outbreak": "nation",
    "quarantine": "seqir",
    "hospitals": "hospitals",
    "chance": "outbreak",
    "measles": None,
    "regions": None,
    "projection": None,
}


def save(folder, name, figure):
    """With a palette, which makes the file a third of the size."""
    drawn = io.BytesIO()
    figure.savefig(drawn, dpi=85)
    plt.close(figure)
    picture = Image.open(drawn).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=1)
    picture.save(ROOT / folder / f"{name.replace('_', '-')}.png", optimize=True)


def studies():
    for name, model in DIAGRAMS.items():
        folder = ROOT / "examples" / name
        if model:
            yield f"{name}-diagram", km.analyze(folder / f"{model}.toml").plot().figure
        study = runpy.run_path(folder / "study.py")
        results = study["compute"]()
        for picture, figure in study["draw"](*(results if isinstance(results, tuple) else [results])):
            yield f"{name}-{picture}", figure


def three_axes():
    return plt.subplots(1, 3, figsize=(12.5, 3.8), layout="constrained")


def plots():
    figure, (a, b, c) = three_axes()
    measures = {"peak": "peak(I)", "major": "peak(I) > 50"}
    runs = km.simulate("sir", method="gillespie", runs=1000, seed=1, values={"I": 1}, measures=measures)
    runs.plot("I", ax=a)
    km.simulate("sir", values={"I": 1}).plot(
        "I", ax=runs.plot("I", runs=30, ax=b), color="black", label="ODE"
    )
    runs.plot("peak", split="major", ax=c)
    yield "plots-runs", figure

    figure, (a, b, c) = three_axes()
    change = {"lockdown": {"start": 15, "end": 60, "scale": {"beta": 0.4}}}
    scenarios = {"none": "sir", "lockdown": km.Model(**km.load("sir").to_dict(), interventions=change)}
    both = km.compare(scenarios, method="gillespie", seed=1, measures=["peak(I)"])
    both.plot("I", ax=a)
    both.plot("peak(I)", ax=b)
    both.plot(kind="differences", ax=c)
    yield "plots-compare", figure

    figure, (a, b, c) = three_axes()
    values = {"beta": np.linspace(0.15, 0.6, 19), "gamma": np.linspace(0.05, 0.25, 21)}
    grid = km.sweep("sir", values, measures=["peak(I)"])
    grid.plot("I", select={"gamma": 0.1}, ax=a)
    grid.plot("peak(I)", overlay="gamma", select={"gamma": [0.05, 0.1, 0.2]}, ax=b)
    grid.plot("peak(I)", ax=c)
    yield "plots-sweep", figure

    figure, (a, b, c) = three_axes()
    waves = km.simulate("sirs", method="euler")
    waves.plot("S", "I", kind="phase", ax=a)
    waves.plot("I", kind="return", ax=b)
    km.sensitivity("sir", {"beta": (0.2, 0.6), "gamma": (0.05, 0.2)}, measure="peak(I)", seed=1).plot(ax=c)
    yield "plots-phase", figure


def fit_with_chance():
    page = (ROOT / "docs/fitting-with-chance.md").read_text(encoding="utf-8")
    counts, text = (re.search(f"```{kind}\n(.*?)```", page, re.DOTALL)[1] for kind in ("csv", "toml"))
    model, data = km.Model.from_toml(text), pd.read_csv(io.StringIO(counts), index_col=0)
    fit = km.fit(model, data, {"in_bed": "I"}, ["beta", "gamma"], likelihood="poisson", method="gillespie")
    figure, (a, b) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    fit.plot(ax=a)
    fit.paths.plot(ax=b)
    yield "chance-fit", figure

    figure, (a, b) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    scenarios = {"open": fit.model, "closed": fit.model.with_values({"contacts": 0.3})}
    both = km.compare(scenarios, after=fit, start=5, until=30, seed=1, measures=["total(infection)"])
    both.plot("I", ax=a)
    cases = both["total(infection)"]
    spared = cases.sel(scenario="open") - cases.sel(scenario="closed")
    style.axes(b).hist(spared, np.arange(120, 321, 10), color=style.BLUE)
    b.set(xlabel="Boys spared by closing", ylabel="Runs")
    yield "chance-closed", figure

    figure = plt.figure(figsize=(11, 6), layout="constrained")
    above, below = figure.subfigures(2)
    fit.plot("filter", ax=above.subplots(1, 2))
    fit.plot("search", ax=below.subplots(1, 3))
    yield "chance-checks", figure


if __name__ == "__main__":
    for pictures, folder in (
        (studies, "docs/studies/images"),
        (plots, "docs/images"),
        (fit_with_chance, "docs/images"),
    ):
        for name, figure in pictures():
            save(folder, name, figure)

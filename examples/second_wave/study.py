"""Given the same first wave, how do SIRS and SEIRD differ on the second?"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import kermack as km

SIRS, SEIRD = (km.load(Path(__file__).parent / name) for name in ("sirs.toml", "seird.toml"))
BETAS = np.linspace(0.005, 0.2, 500)
WAVES = {f"{part}{k}": f"wave_{part}(I, {k})" for k in (1, 2) for part in ("peak", "time")}
# The E that goes with I = 2 in an epidemic that is already growing at its own rate.
SMOOTH = "(gamma + mu - sigma + sqrt((gamma + mu - sigma)^2 + 4 * sigma * beta * 98)) / sigma"


def match(betas, dt=1, **values):
    """For each SEIRD beta, the SIRS whose first wave is as high, and the waves of both."""
    seird = km.sweep(SEIRD, {"beta": betas}, dt=dt, values=values, measures=WAVES, record=[])
    heights = seird["peak1"]
    found = km.solve(SIRS, "beta", between=(0.003, 0.02), measure="wave_peak(I, 1)", equals=heights, dt=dt)
    sirs = km.sweep(SIRS, {"beta": found.value}, dt=dt, measures=WAVES, record=[])
    table = seird.to_dataframe().add_prefix("seird_").join(sirs.to_dataframe().add_prefix("sirs_"))
    table["shift"] = table.seird_time1 - table.sirs_time1
    return table.drop(columns=["seird_failed", "sirs_failed"]).set_index("seird_beta")


def compute():
    tables = {
        "weekly steps": match(BETAS),
        "daily steps": match(BETAS, dt=1 / 7),
        "smooth start": match(BETAS, exposed=SMOOTH),
        "no deaths": match([BETAS[47]], mu=0),
        "short latency": match([BETAS[47]], sigma=1),
    }
    row = tables["weekly steps"].iloc[47]
    seird = km.simulate(SEIRD, values={"beta": BETAS[47]}, until=99)
    sirs = km.simulate(SIRS, values={"beta": row.sirs_beta}, start=row["shift"], until=99)
    return tables, seird, sirs


def report(tables, seird, sirs):
    for name, table in tables.items():
        print(f"\n{name}: shifts from {table['shift'].min():.4g} to {table['shift'].max():.4g} weeks")
        print(table.iloc[[0, 47, -1] if len(table) > 1 else [0]].to_string(float_format="{:.8g}".format))
    second = tables["weekly steps"].seird_peak2
    print(f"\nSEIRD's wave 2 is highest, {second.max():.5f}, at beta {second.idxmax():.5f}")
    print(f"At the 48th beta, D(99) = {seird['D'].sel(time=99):.6f}")
    sizes = seird.dataset[list(SEIRD.compartments)].to_dataarray()
    print("People are conserved:", np.allclose(sizes.sum("variable"), 100))
    print("Every compartment lies from 0 to 100:", bool(((sizes >= 0) & (sizes <= 100)).all()))
    print("The dead never decrease:", bool((seird["D"].diff("time") >= 0).all()))


def draw(tables, seird, sirs):
    table = tables["weekly steps"]
    with plt.style.context("tableau-colorblind10"):
        figure, ((a, b), (c, d)) = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
    a.plot(BETAS, table.sirs_beta, label="solved")
    a.plot(BETAS, np.polynomial.Polynomial.fit(BETAS, table.sirs_beta, 8)(BETAS), "--", label="degree 8")
    for name in ("weekly steps", "daily steps", "smooth start"):
        b.plot(BETAS, tables[name]["shift"], label=name)
    c.plot(BETAS, table[["seird_peak2", "sirs_peak2"]], label=["SEIRD", "SIRS"])
    d.plot(BETAS, table.seird_time2, label="SEIRD")
    d.plot(BETAS, table.sirs_time2 + table["shift"], label="SIRS, shifted")
    labels = ["Matched SIRS beta", "Shift (weeks)", "Height of wave 2 (people)", "Time of wave 2 (weeks)"]
    for ax, label in zip(figure.axes, labels, strict=True):
        ax.set(xlabel="SEIRD beta", ylabel=label)
        ax.legend(frameon=False)
    yield "matched", figure
    ax = seird.plot("I", label="I in SEIRD", title="The same first wave, aligned")
    yield "aligned", sirs.plot("I", ax=ax, label="I in SIRS", color="black", linestyle="--").figure
    yield "seird", seird.plot().figure


if __name__ == "__main__":
    results = compute()
    report(*results)
    for name, figure in draw(*results):
        figure.savefig(f"second-wave-{name}.png")

"""Measles with school terms and yearly ageing, and what a campaign every three years changes."""

from pathlib import Path

import matplotlib.pyplot as plt

import kermack as km

MEASLES = km.load(Path(__file__).parent / "measles.toml")
YEAR = 365


def compute():
    return km.compare({"no campaigns": MEASLES.without("campaign"), "campaigns": MEASLES})


def yearly_cases(result):
    """By scenario and age, over the last 18 years: six campaigns, or nine two-year cycles."""
    return result["infection"].sel(time=slice(32 * YEAR, None)).sum("time") / 18


def report(result):
    cases = yearly_cases(result).to_pandas().T
    cases.loc["all"] = cases.sum()
    print("Cases a year", cases.round(-1).astype(int), sep="\n")


def draw(result):
    figure, axes = plt.subplot_mosaic("AC;BC", figsize=(11, 5), width_ratios=[2, 1], layout="constrained")
    weekly = result["infection"].sum("age").sel(time=slice(22 * YEAR, None))
    for panel, name, colour in zip("AB", result.scenarios, ["#0072B2", "#D55E00"], strict=True):
        axes[panel].fill_between(weekly["time"] / YEAR, weekly.sel(scenario=name), color=colour)
        axes[panel].set(title=name.capitalize(), ylabel="Cases a week", xlim=(22, 50))
        axes[panel].set_ylim(0, 1.05 * weekly.max())
    for time in result.switches().query("name == 'campaign'")["time"]:
        axes["B"].axvline(time / YEAR, color="grey", linestyle=":")
    axes["B"].set_xlabel("Year (dotted: a campaign)")
    yearly_cases(result).to_pandas().T.plot.bar(ax=axes["C"], color=["#0072B2", "#D55E00"], rot=0, width=0.8)
    axes["C"].set(title="Cases a year, in years 32 to 50", xlabel="Age")
    axes["C"].legend(frameon=False)
    axes["C"].margins(y=0.2)
    for ax in axes.values():
        ax.spines[["top", "right"]].set_visible(False)
    yield "campaigns", figure


if __name__ == "__main__":
    results = compute()
    report(results)
    for name, figure in draw(results):
        figure.savefig(f"measles-{name}.png")

"""Three regions that lock down on their own admissions, beside one lockdown for the whole country."""

from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.dates import DateFormatter

import kermack as km

REGIONAL = km.load(Path(__file__).parent / "regions.toml")
PEOPLE = dict(zip(REGIONAL.strata["region"], REGIONAL.parameters["population"]["region"], strict=True))
MEASURES = {"admissions": "total(admission)", "most in hospital": "peak(H)", "bed-days": "integral(H)"}
MEASURES |= {f"days shut, {name}": f"integral(beta[{name}] < 0.2)" for name in PEOPLE}


def national():
    """The same rule, applied to the country's totals."""
    data = REGIONAL.to_dict()
    lockdown = data["interventions"]["lockdown"]
    del lockdown["each"]
    lockdown["start_when"] = "recent(admission, 7) > threshold * sum(population) / 1e5"
    return km.Model(**data)


def compute():
    scenarios = {"regional": REGIONAL, "national": national(), "none": REGIONAL.without("lockdown")}
    return km.simulate(REGIONAL), km.compare(scenarios, measures=MEASURES, record=[])


def report(result, policies):
    print(result.switches().query("name == 'lockdown' and change == 'on'")[["region", "date"]], end="\n\n")
    print(policies.summary()["mean"].unstack(0, sort=False).round().astype(int))


def draw(result, policies):
    figure, axes = plt.subplots(3, figsize=(10, 6), sharex=True, sharey=True, layout="constrained")
    weekly, dates = result["admission"].rolling(time=7, min_periods=1).sum(), result["date"].values
    for ax, (name, people) in zip(axes, PEOPLE.items(), strict=True):
        ax.plot(dates, weekly.sel(region=name) / people * 1e5, color="#0072B2", linewidth=2)
        ax.axhline(REGIONAL.parameters["threshold"], color="#D55E00", linestyle="--", label="threshold")
        changes = [*result.switches().query("region == @name")["date"], dates[-1]]
        for k, (on, off) in enumerate(zip(changes[::2], changes[1::2], strict=False)):
            ax.axvspan(on, off, color="0.88", label=None if k else "lockdown")
        ax.set_title(f"{name.capitalize()}, {people:,.0f} people", loc="left")
        ax.set(xlim=(dates[0], dates[-1]), ylim=(0, 38))
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].legend(frameon=False, loc="upper left")
    axes[0].xaxis.set_major_formatter(DateFormatter("%b %Y"))
    figure.supylabel("Admissions in the last week, per 100,000", fontsize="medium")
    yield "lockdowns", figure


if __name__ == "__main__":
    results = compute()
    report(*results)
    for name, figure in draw(*results):
        figure.savefig(f"regions-{name}.png")

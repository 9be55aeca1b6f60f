"""The chance that a wave fills the hospitals, when its parameters are uncertain."""

from pathlib import Path

import matplotlib.pyplot as plt

import kermack as km

ADVISED = km.load(Path(__file__).parent / "projection.toml")
MEASURES = {"peak": "peak(H)", "overflow": "peak(H) > beds", "days over": "integral(H > beds)", "r0": "r0()"}


def compute():
    scenarios = {"no advice": ADVISED.without("advice"), "advice": ADVISED}
    return km.compare(scenarios, measures=MEASURES, record=["H"])


def report(result):
    print(result.summary()[["mean", "standard_error", "2.5%", "50%", "97.5%"]].round(2))


def draw(result):
    figure, axes = plt.subplots(1, 3, figsize=(12.5, 4), sharey=True, layout="constrained")
    for ax, name, colour in zip(axes[:2], result.scenarios, ["#0072B2", "#D55E00"], strict=True):
        result.plot("H", select={"scenario": name}, ax=ax, color=colour, title=name.capitalize())
        runs = result.dataset.sel(scenario=name)
        axes[2].scatter(runs["r0"], runs["peak"], s=4, alpha=0.4, color=colour, linewidths=0, label=name)
    axes[2].set(title="Each run's peak", xlabel="Its reproduction number at the start", ylim=(0, 1300))
    axes[2].legend(frameon=False, markerscale=4, loc="upper left")
    axes[2].spines[["top", "right"]].set_visible(False)
    for ax in axes:
        ax.axhline(ADVISED.parameters["beds"], color="black", linestyle="--", linewidth=1)
    axes[0].set_ylabel("People in hospital (dashed: beds)")
    axes[1].set_ylabel("")
    yield "beds", figure


if __name__ == "__main__":
    results = compute()
    report(results)
    for name, figure in draw(results):
        figure.savefig(f"projection-{name}.png")

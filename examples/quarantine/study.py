"""Which ends a disease that keeps coming back: faster treatment, or quarantine?"""

from pathlib import Path

import numpy as np

import kermack as km

SEQIR = km.load(Path(__file__).parent / "seqir.toml")
MEASURES = ["r0()", "peak(I)", "peak_time(I)", "at(I, 20)"]


def compute():
    treatment = km.sweep(SEQIR, {"nu": np.arange(5, 11) / 10}, measures=MEASURES)
    quarantine = km.sweep(SEQIR, {"q": np.arange(1, 11) / 10}, measures=MEASURES)
    threshold = km.solve(SEQIR, "q", measure="r0()", equals=1)
    return treatment, quarantine, threshold


def report(treatment, quarantine, threshold):
    for result in (treatment, quarantine):
        print(result.summary()["mean"].unstack(sort=False), end="\n\n")
    print(threshold)


def draw(treatment, quarantine, threshold):
    yield "seir", treatment.plot("S", "E", "I", "R", select={"nu": 0.5}, title="SEIR, nu = 0.5").figure
    yield "treatment", treatment.plot("S", "E", "I", "R", title="Treatment alone")[0].figure
    yield "half", quarantine.plot(*SEQIR.compartments, select={"q": 0.5}).figure
    title = f"Quarantine ends the disease from q = {threshold.value:.3g}"
    yield "grid", quarantine.plot(*SEQIR.compartments, title=title)[0].figure


if __name__ == "__main__":
    results = compute()
    report(*results)
    for name, figure in draw(*results):
        figure.savefig(f"quarantine-{name}.png")

"""Hospital load and deaths in a Markov chain, and what a spell of deterrence changes."""

from pathlib import Path

import matplotlib.pyplot as plt

import kermack as km

CHAIN, DETERRED = (km.load(Path(__file__).parent / name) for name in ("hospitals.toml", "deterrence.toml"))
LOAD = ["peak(H)", "peak_time(H)", "final(S)", "final(D)"]
WAVES = ["wave_peak(I, 1)", "wave_time(I, 1)", "wave_peak(I, 2)", "wave_time(I, 2)", "final(D)"]


def step_by_step(deter, steps):
    """Run the chain with a value of deter for each step. The model checks their number and range."""
    if steps < 1 or steps != int(steps):
        raise km.KermackError(f"The number of steps must be whole and positive, not {steps}.")
    schedule = {"times": list(range(int(steps))), "values": list(deter)}
    return km.simulate(CHAIN, values={"deter": schedule}, until=steps)


def compute():
    matrix = km.analyze(CHAIN).transition_matrix(CHAIN.compartments)
    free = km.sweep(CHAIN, {"p_SI": [0.05, 0.1]}, measures=LOAD)
    lengths = km.sweep(DETERRED, {"M": range(0, 401, 20)}, measures=WAVES, record=[])
    return matrix, free, lengths, km.simulate(DETERRED, until=1200)


def report(matrix, free, lengths, hundred):
    print("Parameters:", dict(CHAIN.parameters))
    print("Initial state:", dict(CHAIN.compartments))
    print("P at that state, in the order S, I, H, R, D:", matrix, sep="\n")
    for result in (free, lengths):
        print("", result.summary()["mean"].unstack(sort=False).round(8).astype(str).to_string(), sep="\n")


def draw(matrix, free, lengths, hundred):
    figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
    free.plot("I", "H", "D", ax=axes[:, 0])
    free.plot("S", "R", ax=axes[:, 1])
    yield "free", figure
    yield "hundred", hundred.plot("I", "H", title="Deterrence, M = 100").figure
    axes = lengths.plot(*WAVES[2:], title="Longer deterrence delays wave 2, and hardly shrinks it")
    for ax in axes:
        ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    yield "lengths", axes[0].figure


if __name__ == "__main__":
    results = compute()
    report(*results)
    for name, figure in draw(*results):
        figure.savefig(f"hospitals-{name}.png")

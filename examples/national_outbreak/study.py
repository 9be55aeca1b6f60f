"""An outbreak among 60 million people, with and without waning immunity."""

from pathlib import Path

import kermack as km

NATION = km.load(Path(__file__).parent / "nation.toml")


def compute():
    scenarios = {
        "baseline": NATION,
        "slow recovery": NATION.with_values({"gamma": 0.07}),
        "waning": NATION.with_values({"delta": 1 / 60}),
    }
    return km.compare(scenarios, measures=["r0()", "peak(I)", "peak_time(I)", "final(S)"])


def report(result):
    print(result.summary()["mean"].unstack(sort=False).to_string(float_format="{:,.2f}".format))


def draw(result):
    yield "sir", result.plot(panels="scenario")[0].figure
    yield "return-map", result.plot("I", kind="return", panels="scenario")[0].figure
    yield "phase", result.plot("S", "I", kind="phase").figure


if __name__ == "__main__":
    result = compute()
    report(result)
    for name, figure in draw(result):
        figure.savefig(f"national-outbreak-{name}.png")

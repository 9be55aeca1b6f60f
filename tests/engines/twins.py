"""Each method as a textbook has it, in plain Python, and random models to try them on."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

import kermack as km

MASK = 2**64 - 1
# A rate as kermack reads it, and as Python does. a is the source, b any compartment, n everybody.
RATES = {
    "{k} * {a}": lambda k, a, b, n, t: k * a,
    "{k} * {a} * {b} / N": lambda k, a, b, n, t: k * a * b / n if n else 0.0,
    "{k} * {a} / (1 + {b} / 50)": lambda k, a, b, n, t: k * a / (1 + b / 50),
    "{k} * {a} * max(0.2, min(1, sqrt({b}) / 9))": lambda k, a, b, n, t: (
        k * a * max(0.2, min(1, math.sqrt(b) / 9))
    ),
    "{k} * {a} * (1 + 0.5 * sin(t))": lambda k, a, b, n, t: k * a * (1 + 0.5 * math.sin(t)),
}


@dataclass
class Twin:
    sizes: list
    flows: list  # (source or None, target or None, rate's text, k, the other compartment)

    @classmethod
    def random(cls, seed, compartments, timed):
        rng = np.random.default_rng(seed)
        texts = list(RATES)[: None if timed else -1]
        flows = [(None, 0, "{k}", 3.0, 0)]
        for _ in range(2 * compartments - 2):
            source, target, other = map(
                int, [*rng.choice(compartments + 1, 2, replace=False), rng.integers(compartments)]
            )
            source, target = (target, None) if source == compartments else (source, target)
            target = None if target == compartments else target
            flows.append(
                (source, target, texts[rng.integers(len(texts))], round(rng.uniform(0.05, 0.8), 3), other)
            )
        return cls([float(size) for size in rng.integers(0, 200, compartments)], flows)

    @property
    def names(self):
        return [f"X{i}" for i in range(len(self.sizes))]

    def model(self):
        def end(slot):
            return "" if slot is None else f"X{slot}"

        return km.Model(
            compartments=dict(zip(self.names, self.sizes, strict=True)),
            parameters={f"k{j}": flow[3] for j, flow in enumerate(self.flows)},
            definitions={"N": " + ".join(self.names)},
            flows={
                f"f{j}": f"{end(a)} -> {end(b)}: " + text.format(k=f"k{j}", a=end(a), b=end(other))
                for j, (a, b, text, _, other) in enumerate(self.flows)
            },
        )

    def rates(self, t, x):
        return np.array(
            [k if a is None else RATES[text](k, x[a], x[b], sum(x), t) for a, _, text, k, b in self.flows]
        )

    def change(self, moved):
        change = np.zeros(len(self.sizes))
        for (source, target, *_), people in zip(self.flows, moved, strict=True):
            for slot, sign in ((source, -1), (target, 1)):
                if slot is not None:
                    change[slot] += sign * people
        return change

    def exits(self, slot):
        return [j for j, flow in enumerate(self.flows) if flow[0] == slot]

    def ode(self, times):
        def slope(t, x):
            return self.change(self.rates(t, np.maximum(x, 0)))

        return solve_ivp(slope, (0, times[-1]), self.sizes, "DOP853", times, rtol=1e-12, atol=1e-12).y.T

    def euler(self, dt, steps):
        path = [np.array(self.sizes)]
        for step in range(steps):
            x = path[-1]
            moved = self.rates(step * dt, x) * dt
            for slot, size in enumerate(x):
                if (wanted := moved[self.exits(slot)].sum()) > size:
                    moved[self.exits(slot)] *= size / wanted
            path.append(np.maximum(x + self.change(moved), 0))
        return np.array(path)

    def gillespie(self, seed, run, times):
        uniform = stream(seed, run)
        next(uniform)  # the first choice of an event comes before there is one
        x, t, path = np.array(self.sizes), 0.0, []
        while len(path) < len(times):
            cumulative = np.cumsum(self.rates(t, x))
            t -= math.log(next(uniform)) / cumulative[-1]
            path += [x for time in times[len(path) :] if time < t]
            flow = np.searchsorted(cumulative, next(uniform) * cumulative[-1], side="right")
            x = x + self.change(np.arange(len(self.flows)) == flow)
        return np.array(path)

    def binomial(self, rng, dt, steps):
        x = np.array(self.sizes)
        for step in range(steps):
            rates = self.rates((step + 0.5) * dt, x)
            moved = np.zeros(len(rates))
            moved[self.exits(None)] = rng.poisson(rates[self.exits(None)] * dt)
            for slot, size in enumerate(x):
                if total := rates[exits := self.exits(slot)].sum():
                    leaving = rng.binomial(int(size), -math.expm1(-total / size * dt))
                    moved[exits] = rng.multinomial(leaving, rates[exits] / total)
            x = x + self.change(moved)
        return x


def splitmix(state):
    z = state & MASK
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & MASK
    z = (z ^ z >> 27) * 0x94D049BB133111EB & MASK
    return z ^ z >> 31


def stream(seed, run):
    """xoshiro256++, as uniform numbers."""

    def rotate(x, bits):
        return (x << bits | x >> 64 - bits) & MASK

    golden = 0x9E3779B97F4A7C15
    s = [splitmix(splitmix(seed + golden) + (4 * run + word + 1) * golden) for word in range(4)]
    while True:
        yield (((rotate(s[0] + s[3] & MASK, 23) + s[0] & MASK) >> 12) + 0.5) / 2**52
        shifted = s[1] << 17 & MASK
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= shifted
        s[3] = rotate(s[3], 45)

"""Models of many kinds, written briefly."""

import kermack as km


def model(compartments, flows, N=None, **keys):
    """Flows are named f0, f1 and so on. N is the sum of all compartments, unless it is given."""
    definitions = {"N": N or " + ".join(compartments), **keys.pop("definitions", {})}
    flows = flows if isinstance(flows, dict) else {f"f{k}": flow for k, flow in enumerate(flows)}
    return km.Model(compartments=compartments, definitions=definitions, flows=flows, **keys)


def sir(S=990, I=10, beta=1.0, gamma=0.5, infection="S -> I: beta * S * I / N", more=(), **keys):
    parameters = {"beta": beta, "gamma": gamma, **keys.pop("parameters", {})}
    flows = {"infection": infection, "recovery": keys.pop("recovery", "I -> R: gamma * I")}
    flows |= {f"f{k}": flow for k, flow in enumerate(more)}
    return model({"S": S, "I": I, "R": 0}, flows, parameters=parameters, **keys)


def seir_with_births(names="SEIR", mu=0.01, beta=0.5, **keys):
    s, e, i, r = names
    flows = [
        f"{s} -> {e}: beta * {s} * {i} / N",
        f"{e} -> {i}: sigma * {e}",
        f"{i} -> {r}: gamma * {i}",
        f"-> {s}: mu * N",
        *(f"{x} -> : mu * {x}" for x in names),
    ]
    parameters = {"beta": beta, "sigma": 0.2, "gamma": 0.1, "mu": mu}
    return model({s: 990, e: 0, i: 10, r: 0}, flows, parameters=parameters, **keys)


def by_age(matrix, sizes, contact=0.05, infection="S -> I: q * S * mix(C, I / N)", **keys):
    return model(
        {"S": "size * (1 - 1e-5)", "I": "size * 1e-5", "R": 0},
        {"infection": infection, "recovery": "I -> R: gamma * I", **keys.pop("flows", {})},
        strata={"age": [f"g{k}" for k in range(len(sizes))]},
        parameters={"size": {"age": sizes}, "C": {"age": matrix}, "q": contact, "gamma": 0.25},
        **keys,
    )


VECTOR_HOST = model(
    {"Sh": 999, "Ih": 1, "Rh": 0, "Sv": 5000, "Ev": 0, "Iv": 0},
    {
        "bite": "Sh -> Ih: a * b * Sh * Iv / N",
        "recovery": "Ih -> Rh: r * Ih",
        "waning": "Rh -> Sh: 0.01 * Rh",
        "feed": "Sv -> Ev: a * c * Sv * Ih / N",
        "ripen": "Ev -> Iv: e * Ev",
        "hatch": "-> Sv: g * (Sv + Ev + Iv)",
        **{f"death_{x}": f"{x} -> : g * {x}" for x in ("Sv", "Ev", "Iv")},
    },
    N="Sh + Ih + Rh",
    parameters={"a": 0.3, "b": 0.5, "c": 0.4, "r": 0.1, "g": 0.1, "e": 0.1},
)

RESERVOIR = model(
    {"S": 999, "I": 1, "R": 0, "W": 0},
    {
        "infection": "S -> I: S * (beta * I / N + kappa * W / (K + W))",
        "recovery": "I -> R: gamma * I",
        "shedding": "-> W: xi * I",
        "decay": "W -> : delta * W",
    },
    N="S + I + R",
    parameters={"beta": 0.1, "kappa": 0.5, "K": 1e5, "gamma": 0.2, "xi": 20, "delta": 0.25},
)

TWO_STRAINS = model(
    {"S": 998, "A": 1, "B": 1},
    ["S -> A: a * S * A / N", "S -> B: b * S * B / N", "A -> S: g * A", "B -> S: g * B"],
    parameters={"a": 0.2, "b": 0.3, "g": 0.1},
)

DOZEN = model(
    {
        "S": 1e6,
        "V": 0,
        "E": 0,
        "P": 0,
        "A": 0,
        "I": 10,
        "Q": 0,
        "H": 0,
        "ICU": 0,
        "R": 0,
        "D": 0,
        "beds": 100,
    },
    {
        "birth": "-> S: mu * N",
        "vaccination": "S -> V: nu * S",
        "vaccine_waning": "V -> S: 0.002 * V",
        "infection": "S -> E: beta * S * (P + 0.5 * A + I) / N",
        "breakthrough": "V -> E: 0.2 * beta * V * (P + 0.5 * A + I) / N",
        "onset": "E -> P: 0.3 * E",
        "silent": "P -> A: 0.2 * P",
        "symptoms": "P -> I: 0.3 * P",
        "isolation": "I -> Q: 0.1 * I",
        "admission": "I + beds -> H: 1e-4 * I * beds",
        "worsening": "H -> ICU: 0.02 * H",
        "step_down": "ICU -> H: 0.1 * ICU",
        "discharge": "H -> R + beds: 0.1 * H",
        "death": "ICU -> D + beds: 0.03 * ICU",
        **{f"recovery_{x}": f"{x} -> R: 0.15 * {x}" for x in "AIQ"},
        "waning": "R -> S: R / 180",
        **{f"ageing_{x}": f"{x} -> : mu * {x}" for x in "SVR"},
    },
    N="S + V + E + P + A + I + Q + H + ICU + R",
    parameters={"beta": 0.5, "mu": 3e-5, "nu": 0.001},
)

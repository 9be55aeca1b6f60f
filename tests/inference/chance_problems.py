"""The problems of chance/README.md in the reference data, as `fit` takes them."""

import tomllib

import pandas as pd
from engines.models import sir

import kermack as km

TINY = {
    "model": sir(20, 2, 1.0, 0.3),
    "data": pd.DataFrame({"cases": [1, 1, 2, 3, 1, 2, 0, 1, 0, 0]}, range(1, 11)),
    "observe": {"cases": "0.6 * infection"},
    "likelihood": "binomial(infection)",
    "method": "gillespie",
}

_LEVELS = [1.42, 1.95, 1.71, 2.38, 2.64, 2.21, 2.87, 2.49, 1.93, 2.06, 1.52, 1.78, 2.31, 1.99, 2.45]
LOG_LEVEL = {
    "model": km.Model(
        compartments={"X": 0},
        parameters={"x": 1.5, "pull": 0.8},
        flows={"tick": "-> X: 1"},
        events={"step": {"at": 1, "every": 1, "set": {"x": "normal(2 + pull * (x - 2), 0.3)"}}},
    ),
    "data": pd.DataFrame({"y": _LEVELS}, range(1, 16)),
    "observe": {"y": "x"},
    "likelihood": "normal(0.25)",
}

SCHOOL = {
    "model": sir(763, 1, 1.9, 0.48),
    "data": pd.DataFrame(
        {"in_bed": [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]},
        pd.date_range("1978-01-22", periods=14),
    ),
    "observe": {"in_bed": "I"},
    "likelihood": "poisson",
    "method": "gillespie",
}


def eyam(folder):
    data = pd.read_csv(folder / "chance" / "eyam_plague_1666.csv", index_col=0)
    model = km.Model(
        time_unit="month",
        compartments={"S": int(data["S"].iloc[0]), "I": int(data["I"].iloc[0])},
        parameters={"beta": 0.0196, "gamma": 3.204},
        flows={"infection": "S -> I: beta * S * I", "removal": "I -> : gamma * I"},
    )
    observe = {"S": "S", "I": "I"}
    return {"model": model, "data": data, "observe": observe, "likelihood": "exact", "method": "gillespie"}


def consett(folder):
    model = km.Model(
        time_unit="week",
        compartments={"S": "round(eta * N)", "I": 1, "R": "round((1 - eta) * N)"},
        parameters={
            "N": 38000,
            "beta": 3.788052948,
            "gamma": 2,
            "rho": {"value": 0.0578516364, "range": [0, 1]},
            "eta": {"value": 0.5884615385, "range": [0, 1]},
        },
        flows={"infection": "S -> I: beta * S * I / N", "recovery": "I -> R: gamma * I"},
    )
    return {
        "model": model,
        "data": pd.read_csv(folder / "chance" / "consett_measles_1948.csv", index_col=0).iloc[:42],
        "observe": {"cases": "rho * recovery"},
        "likelihood": "negative_binomial(10)",
        "method": "binomial",
        "dt": "1/7",
    }


LONDON = """
time_unit = "year"

[parameters]
R0 = 56.8
sigma = 28.9
gamma = 30.4
mu = 0.02
alpha = 0.976
iota = 2.9
amplitude = 0.554
cohort = 0.557
rho = 0.488
psi = 0.116
day = "1/365.25"
w = {{ value = 1, noise = 0.0878 }}
pop = {{ file = '{covariates}', column = "pop", interpolate = "linear" }}
birthrate = {{ file = '{covariates}', column = "birthrate", interpolate = "linear" }}

[parameters.term]
times = [
    "7/365.25", "100/365.25", "115/365.25", "199/365.25",
    "252/365.25", "300/365.25", "308/365.25", "356/365.25"
]
values = [1, 0, 1, 0, 1, 0, 1, 0]
every = 1

[compartments]
S = 100754
E = 175
I = 174

[definitions]
season = "where(term, 1 + amplitude * 0.2411 / 0.7589, 1 - amplitude)"
beta = "R0 * season * (1 - exp(-(gamma + mu) * day)) / day"

[flows]
births = "-> S: (1 - cohort) * birthrate"
infection = "S -> E: w * beta * (I + iota)^alpha / pop * S"
onset = "E -> I: sigma * E"
recovery = "I -> : gamma * I"
S_deaths = "S -> : mu * S"
E_deaths = "E -> : mu * E"
I_deaths = "I -> : mu * I"

[events.school_entry]
at = "1950 + 251/365"
every = 1
move = "-> S: poisson(cohort * birthrate)"

[simulation]
method = "binomial"
dt = "1/365.25"
"""


def london(folder, weeks=730):
    model = km.Model(**tomllib.loads(LONDON.format(covariates=folder / "chance" / "london_covariates.csv")))
    data = pd.read_csv(folder / "chance" / "london_measles.csv", index_col="time")[["cases"]].iloc[:weeks]
    return {
        "model": model,
        "data": data,
        "observe": {"cases": "rho * recovery"},
        "likelihood": "rounded_normal(sqrt(rho * recovery * (1 - rho + psi^2 * rho * recovery)))",
        "start": data.index[0] - 7 / 365.25,
    }

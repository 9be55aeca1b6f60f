import numpy as np
import pandas as pd
import pytest

import kermack as km

# Boys in bed with influenza at an English boarding school, as reported in the BMJ of 4 March 1978.
IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]


@pytest.fixture(scope="session")
def school():
    return pd.DataFrame({"in_bed": IN_BED}, pd.date_range("1978-01-22", periods=len(IN_BED)))


@pytest.fixture(scope="session")
def sir():
    return km.load("sir").with_values({"S": 762, "I": 1, "beta": 1.0, "gamma": 0.3})


@pytest.fixture(scope="session")
def school_fit(sir, school):
    return km.fit(sir, school, {"in_bed": "I"}, ["beta", "gamma"], method="ode")


@pytest.fixture(scope="session")
def school_posterior(sir, school):
    priors = {"beta": "normal(2, 1)", "gamma": "normal(0.4, 0.5)", "phi_inv": "exponential(5)"}
    return km.fit(
        sir,
        school,
        {"in_bed": "I"},
        priors,
        likelihood="negative_binomial(1 / phi_inv)",
        inference="mcmc",
        method="ode",
    )


@pytest.fixture(scope="session")
def town():
    return km.load("sir").with_values({"S": 99_980, "I": 20, "beta": 0.3, "gamma": 0.2})


@pytest.fixture(scope="session")
def weekly(town):
    """Twenty weeks of the town's infections, each reported with negative binomial noise of size 30."""
    mean = km.simulate(town, until=140, every=7)["infection"].values[1:]
    cases = np.random.default_rng(1).negative_binomial(30, 30 / (30 + mean))
    return pd.DataFrame({"cases": cases}, pd.date_range("2023-10-07", periods=20, freq="7D"))

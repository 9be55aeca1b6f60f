"""The boarding-school fit, beside the same search written with SciPy."""

import numpy as np
import pandas as pd
from harness import Row, best_of, duration, ratio
from scipy import integrate, optimize, special

import kermack as km

# Boys in bed with influenza, as reported in the BMJ of 4 March 1978.
IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
BEST = {"beta": 1.72664, "gamma": 0.54105, "dispersion": 11.974}
GUESS = {"beta": BEST["beta"] / 3, "gamma": BEST["gamma"] * 3}


def cost(logs):
    beta, gamma, k = np.exp(logs)

    def slopes(_, x):
        infection = beta * x[0] * x[1] / 763
        return [-infection, infection - gamma * x[1]]

    path = integrate.solve_ivp(slopes, (0, 14), [762, 1], t_eval=range(1, 15), rtol=1e-8, atol=1e-8)
    mean = np.maximum(path.y[1], 1e-10)
    ways = special.gammaln(IN_BED + k) - special.gammaln(k) - special.gammaln(IN_BED + 1)
    return -np.sum(ways - k * np.log1p(mean / k) - IN_BED * np.log1p(k / mean))


def with_scipy():
    """Of Nelder-Mead, BFGS, L-BFGS-B and SLSQP, the first is the quickest to reach the answer from here."""
    return np.exp(optimize.minimize(cost, np.log([*GUESS.values(), 3]), method="Nelder-Mead").x)


def rows():
    model = km.load("sir").with_values({"S": 762, "I": 1, **GUESS})
    data = pd.DataFrame({"in_bed": IN_BED}, pd.date_range("1978-01-22", periods=14))

    def fit():
        return km.fit(model, data, {"in_bed": "I"}, ["beta", "gamma"])

    calls = (lambda: fit().estimates, with_scipy, lambda: fit().intervals)
    (ours, theirs, whole), (estimates, found, _) = best_of(*calls)
    np.testing.assert_allclose(
        [[estimates[name] for name in BEST], found], [list(BEST.values())] * 2, rtol=1e-3
    )
    peer = "solve_ivp and minimize from one start"
    yield ratio("Boarding-school fit, from 12 starts", ours, peer, theirs, 10)
    yield Row("The same with four profile-likelihood intervals", duration(whole), "", True)

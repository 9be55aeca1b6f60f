"""Measles in Consett and in London, written for pypomp.

Each step is vectorized over the particles and uses pypomp's quick, approximate samplers, in its default
single precision. Feeding them from one block of uniform draws is about a tenth quicker than a key each.
pypomp finds the functions' arguments by their names.
"""

import jax
import jax.numpy as jnp
import pandas as pd
import pypomp as pp
from jax.scipy.special import expit, gammaln, logit, ndtr, xlogy
from pypomp.random import binominv, fast_gamma, poissoninv


def consett(folder, beta=3.788052948, rho=0.0578516364, eta=0.5884615385):
    people, gamma, k = 38000, 2, 10

    def begin(theta_, key, covars, t0):
        return {"S": jnp.round(theta_["eta"] * people), "I": 1.0, "H": 0.0}

    @pp.vectorized
    def step(X_, theta_, key, covars, t, dt):
        S, I = X_["S"], X_["I"]
        draws = jax.random.uniform(key, (2, *S.shape))
        infected = binominv(draws[0], S, -jnp.expm1(-theta_["beta"] * I / people * dt))
        recovered = binominv(draws[1], I, -jnp.expm1(-gamma * dt))
        return {"S": S - infected, "I": I + infected - recovered, "H": X_["H"] + recovered}

    def density(Y_, X_, theta_, covars, t):
        # With the floor, a search goes on past a row that no particle explains.
        y, mean = Y_["cases"], jnp.maximum(theta_["rho"] * X_["H"], 1e-18)
        ways = gammaln(y + k) - gammaln(k) - gammaln(y + 1)
        return ways - k * jnp.log1p(mean / k) + xlogy(y, mean / (mean + k))

    def scale(rate, share):
        return lambda x: {"beta": rate(x["beta"]), "rho": share(x["rho"]), "eta": share(x["eta"])}

    return pp.Pomp(
        pd.read_csv(folder / "chance" / "consett_measles_1948.csv", index_col=0).iloc[:42].astype(float),
        pp.PompParameters({"beta": beta, "rho": rho, "eta": eta}),
        ["S", "I", "H"],
        0,
        begin,
        step,
        dmeas=density,
        par_trans=pp.ParTrans(scale(jnp.log, logit), scale(jnp.exp, expit)),
        nstep=7,
        accumvars=["H"],
    )


def london(folder, weeks):
    values = {"R0": 56.8, "sigma": 28.9, "gamma": 30.4, "mu": 0.02, "alpha": 0.976, "iota": 2.9}
    values |= {"amplitude": 0.554, "cohort": 0.557, "noise": 0.0878, "rho": 0.488, "psi": 0.116}

    def begin(theta_, key, covars, t0):
        return {"S": 100754.0, "E": 175.0, "I": 174.0, "C": 0.0}

    @pp.vectorized
    def step(X_, theta_, key, covars, t, dt):
        S, E, I = X_["S"], X_["E"], X_["I"]
        mu, amplitude, variance = theta_["mu"], theta_["amplitude"], theta_["noise"] ** 2
        key, noise_key = jax.random.split(key)
        draws = iter(jax.random.uniform(key, (7, *S.shape)))

        def leave(size, rate):
            """Those who move on, and those who stay."""
            gone = binominv(next(draws), size, -jnp.expm1(-(rate + mu) * dt))
            return gone - binominv(next(draws), gone, mu / (rate + mu)), size - gone

        day = 365.25 * (t % 1)
        term = ((day >= jnp.array([7, 115, 252, 308])) & (day <= jnp.array([100, 199, 300, 356]))).any()
        season = jnp.where(term, 1 + amplitude * 0.2411 / 0.7589, 1 - amplitude)
        beta = theta_["R0"] * season * -jnp.expm1(-(theta_["gamma"] + mu) * dt) / dt
        w = variance * fast_gamma(noise_key, jnp.full(S.shape, dt / variance))
        force = beta * (I + theta_["iota"]) ** theta_["alpha"] / covars["pop"] * w / dt
        share = (1 - theta_["cohort"]) * dt + theta_["cohort"] * (abs(t % 1 - 251 / 365) < dt / 2)
        born = poissoninv(next(draws), jnp.full(S.shape, share * covars["birthrate"]))
        infected, S = leave(S, force)
        ill, E = leave(E, theta_["sigma"])
        recovered, I = leave(I, theta_["gamma"])
        return {"S": S + born, "E": E + infected, "I": I + ill, "C": X_["C"] + recovered}

    def density(Y_, X_, theta_, covars, t):
        y, mean = Y_["cases"], theta_["rho"] * X_["C"]
        sd = jnp.sqrt(mean * (1 - theta_["rho"] + theta_["psi"] ** 2 * mean)) + 1e-18
        gap = abs(y - mean)  # the lower tail keeps its digits
        chance = ndtr((0.5 - gap) / sd) - jnp.where(y > 0, ndtr((-0.5 - gap) / sd), 0)
        return jnp.where(jnp.isnan(y), 0, jnp.log(chance + 1e-18))

    def table(name):
        """In years since 1950, as single precision would blur the days of the calendar's years."""
        return pd.read_csv(folder / "chance" / name, index_col="time").rename(lambda year: year - 1950)

    data = table("london_measles.csv")[["cases"]].iloc[:weeks]
    return pp.Pomp(
        data,
        pp.PompParameters(values),
        ["S", "E", "I", "C"],
        data.index[0] - 7 / 365.25,
        begin,
        step,
        dmeas=density,
        nstep=7,
        accumvars=["C"],
        covars=table("london_covariates.csv"),
    )


def log_likelihood(model, particles, seed):
    model.pfilter(particles, key=jax.random.key(seed))
    return float(model.theta.logLik[0])


def search(model, particles, iterations, sd, cooling, seed):
    """Where iterated filtering ends. eta acts only at the start, so it takes one longer step a pass."""
    walk = pp.RWSigma({"beta": sd, "rho": sd, "eta": 4 * sd}, ["eta"]).geometric_cooling(cooling)
    model.mif(particles, iterations, walk, key=jax.random.key(seed))
    return model.theta[0]

"""`fit`: from a model and a table of counts to estimates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from typing import Any

import numpy as np

from kermack.engines.running.progress import Reporter
from kermack.engines.running.settings import Progress
from kermack.errors import KermackError, did_you_mean
from kermack.experiments.arguments import whole
from kermack.experiments.experiment import issue
from kermack.experiments.options import choose_seed
from kermack.formats.load import ModelSource, as_model
from kermack.inference.estimation import diagnostics
from kermack.inference.estimation.chance import chance_warnings
from kermack.inference.estimation.profiles import Profile
from kermack.inference.estimation.sampling import THOROUGH, Posterior, sample
from kermack.inference.estimation.search import Optimum, descend, search
from kermack.inference.filtered_fit import fit_by_filter
from kermack.inference.filtered_solution import FilteredSolution
from kermack.inference.filtering.surface import one_thread
from kermack.inference.findings import Findings
from kermack.inference.fitted import Fit
from kermack.inference.likelihood.problem import Problem
from kermack.inference.observation.columns import refuse_chance
from kermack.inference.observation.data_checks import data_warnings
from kermack.inference.observation.frames import DataSource
from kermack.inference.observation.specification import specify
from kermack.inference.observation.timeline import When
from kermack.inference.solution import Solution

_INFERENCES = ("mle", "mcmc")
_MOST_STARTS, _MOST_STEPS, _MOST_PARTICLES = 10_000, 1_000_000, 50_000_000


def fit(
    model: ModelSource,
    data: DataSource,
    observe: Mapping[str, str],
    estimate: Sequence[str] | Mapping[str, Any],
    *,
    likelihood: str | Mapping[str, str] = "negative_binomial",
    inference: str = "mle",
    origin: When | None = None,
    interval: float | None = None,
    values: Mapping[str, Any] | None = None,
    method: str | None = None,
    start: float | None = None,
    dt: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    particles: int | None = None,
    starts: int | None = None,
    steps: int | None = None,
    seed: int | None = 0,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool | Progress | None = None,
) -> Fit:
    """Estimate parameters, initial sizes or switch times from data.

    Parameters
    ----------
    model : Model, str or path
        A model, a built-in's name or a file. Its values are the first guess.
    data : DataFrame, Series, str or path
        A table indexed by date or time, as `read_data` gives, or a file for `read_data`.
    observe : dict of str to str
        Column to expression. A compartment is its size at the row's time, a flow its count over the row's
        reporting interval, and total(flow) its running total.
    estimate : list of str, or dict
        Names, or a dict of name to None, bounds (low, high) or a prior such as "normal(2, 1)". With [],
        nothing is searched but a noise that the likelihood leaves open.
    likelihood : str or dict, default "negative_binomial"
        Or "poisson", "normal", "lognormal", "rounded_normal", "binomial(n)", "beta_binomial(n)" or "exact";
        or a dict by column. The noise is estimated as `dispersion` or `sd` unless it is given, as in
        "negative_binomial(1 / phi_inv)".
    inference : {"mle", "mcmc"}, default "mle"
        The best fit with profile-likelihood intervals, or the posterior.
    origin : date, str or float, optional
        The date of time 0; by default the model's, or else one reporting interval before the first row.
    interval : float, optional
        The reporting interval, in days or numeric times' unit, where the rows do not show it.
    values : dict, optional
        Changes to the model, as `Model.with_values` takes them.
    method : {"ode", "euler", "gillespie", "binomial"}, optional
        How the model is run. With the last two, or with chance in the model's values, the likelihood is a
        particle filter's.
    start, dt, rtol, atol : float, optional
        As in `simulate`.
    particles : int, optional
        Of each filter; by default enough for a log-likelihood with an sd near 1.
    starts : int, optional
        The starting points in each round of the search; by default 4, and without chance 4 for each unknown.
    steps : int, optional
        The steps of each MCMC walker; by default as many as it takes to mix, up to 8,000.
    seed : int or None, default 0
        Of the starting points and of all draws, so that the same call gives the same fit.
    threads, executor : optional
        As in `simulate`. The answer depends on neither.
    progress : bool or callable, optional
        Whether to show the progress of long work, or a function to call with the share done.

    Returns
    -------
    Fit
        The estimates and their intervals. Its `warnings` are also issued as `KermackWarning`.

    Examples
    --------
    >>> import kermack as km
    >>> import pandas as pd
    >>> data = pd.DataFrame({"day": range(1, 11), "in_bed": [3, 8, 26, 76, 225, 298, 258, 233, 189, 128]})
    >>> model = km.load("sir").with_values({"S": 762, "I": 1})
    >>> fit = km.fit(model, data, observe={"in_bed": "I"}, estimate=["beta", "gamma"])
    >>> round(fit.estimates["beta"], 1), round(fit.estimates["gamma"], 1)
    (1.6, 0.4)
    """
    if inference not in _INFERENCES:
        raise KermackError(
            f'inference is "{inference}". Use "mle" or "mcmc".{did_you_mean(str(inference), _INFERENCES)}'
        )
    if steps is not None and inference != "mcmc":
        raise KermackError('steps is an option of MCMC. Leave it out, or give inference="mcmc".')
    starts, steps = _count("starts", starts, 1, _MOST_STARTS), _count("steps", steps, 20, _MOST_STEPS)
    options = {"method": method, "start": start, "dt": dt, "rtol": rtol, "atol": atol}
    options["particles"] = _count("particles", particles, 2, _MOST_PARTICLES)
    asked = specify(as_model(model, values), data, observe, estimate, likelihood, origin, interval, options)
    problem, seed = Problem(asked, threads, executor), choose_seed(seed)
    if inference == "mcmc" and not problem.space.names:
        raise KermackError(
            'MCMC has nothing to sample. Name what to estimate, or leave out inference="mcmc".'
        )
    if not problem.settings.method.stochastic:
        refuse_chance(problem.columns)
    if problem.by_chance:
        with Reporter(progress) as report, one_thread() if problem.space.names else nullcontext():
            found = fit_by_filter(problem, seed, starts, inference == "mcmc", steps, report)
        point = problem.space.points(found.best)
        doubts = (*data_warnings(problem, point), *problem.run_warnings(point))
        found = found._replace(warnings=issue(doubts + found.warnings))
        return Fit(FilteredSolution(problem, found, progress))
    found = _fit_directly(problem, seed, starts, inference, steps, progress)
    unused = tuple(
        f'{name} is ignored, because the fit is deterministic. Leave it out, or give method="gillespie".'
        for name, given in {"particles": particles, "executor": executor}.items()
        if given
    )
    return Fit(Solution(problem, found._replace(warnings=issue(unused + found.warnings))))


def _fit_directly(
    problem: Problem, seed: int, starts: int | None, inference: str, steps: int | None, progress: Any
) -> Findings:
    random, guess = np.random.default_rng(seed), problem.space.guess
    if not len(guess):
        problem.predict_all(guess[None], problem.timeline.index)  # for its error
        return Findings(
            guess,
            None,
            None,
            seed,
            (*data_warnings(problem, guess), *problem.run_warnings(guess), *chance_warnings(problem, guess)),
        )
    optimum, profiles = _best_fit(problem, random, starts)
    profiles = diagnostics.with_ridges_from_bounds(problem, optimum.point, profiles)
    tangled, unidentifiable = diagnostics.identifiability(problem, optimum.point, profiles)
    warnings = [
        *data_warnings(problem, optimum.point),
        *problem.run_warnings(optimum.point),
        *diagnostics.search_warnings(problem, optimum),
        *unidentifiable,
        *chance_warnings(problem, optimum.point),
    ]
    best, chain = problem.space.values(optimum.point), None
    if inference == "mcmc":
        posterior = Posterior(problem, profiles, bounds_are_priors=True)
        centres = np.vstack([optimum.point, optimum.rivals])
        with Reporter(progress) as report:
            chain = sample(posterior, centres, random, THOROUGH, steps, report)
        warnings += diagnostics.chain_warnings(problem, chain)
    else:
        warnings += diagnostics.rival_warnings(problem, optimum, profiles)
    warnings += diagnostics.bound_warnings(problem, optimum.point, tangled, sampled=chain is not None)
    return Findings(best, None, chain, seed, tuple(warnings))


def _count(name: str, value: int | None, least: int, most: int) -> int | None:
    if value is not None and whole(name, value, least) > most:
        raise KermackError(f"{name} is {value:,}, which would not fit in memory. Give at most {most:,}.")
    return None if value is None else int(value)


def _best_fit(
    problem: Problem, random: np.random.Generator, starts: int | None
) -> tuple[Optimum, dict[str, Profile]]:
    """The optimum, and the profiles of the unknowns that seem poorly determined there."""
    optimum = search(problem, random, starts)
    for tries_left in (2, 1, 0):
        profiles = diagnostics.ill_conditioned_profiles(problem, optimum.point)
        # A profile strides along a ridge on which the search only creeps, and may find higher ground.
        deepest = min(profiles.values(), key=lambda profile: profile.drops.min(), default=None)
        if deepest is None or deepest.drops.min() > -1e-3 or not tries_left:
            break
        optimum = descend(problem, problem.space.points(deepest.fits[deepest.drops.argmin()]), optimum)
    return optimum, profiles

"""What a fit says unasked of its search and its estimates."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from kermack.inference.estimation.profiles import EDGE, Profile, trace
from kermack.inference.estimation.sampling import ADEQUATE, Chain
from kermack.inference.estimation.search import Optimum
from kermack.inference.likelihood.families import LEAST_MEAN
from kermack.inference.likelihood.problem import Problem
from kermack.inference.observation.timeline import show
from kermack.system.system import Floats


def _listed(names: Iterable[str]) -> str:
    *most, last = (f'"{name}"' for name in names)
    return f"{', '.join(most)} and {last}" if most else last


def search_warnings(problem: Problem, optimum: Optimum) -> Iterator[str]:
    if not optimum.settled:
        yield (
            "The search has not converged: the likelihood was still rising when it stopped. "
            "Give better first guesses or bounds, or estimate fewer things."
        )
    elif optimum.agreeing < min(2, optimum.starts):
        yield (
            f"The search may not have converged: only 1 of {optimum.starts} starts reached the best fit "
            "found, so a better one may exist. Give bounds or more starts."
        )
    for column, (mean, _) in zip(problem.columns, problem.predict(optimum.point[None]), strict=True):
        missed = column.rows[(mean[0, column.rows] <= 2 * LEAST_MEAN) & (column.seen > 0)]
        if column.family.counts and len(missed):
            yield (
                f'The fitted model gives nobody for "{column.name}" in {len(missed)} rows that have a count, '
                f"from {show(problem.timeline.index[missed[0]])}, and those rows distort the fit. "
                "Check the model, the origin and the first guesses."
            )


def rival_warnings(problem: Problem, optimum: Optimum, profiles: Mapping[str, Profile]) -> Iterator[str]:
    """Another peak that is about as high, as when two stays can be swapped. A profile sees only its own."""
    space = problem.space
    drops = problem.cost(optimum.rivals) - optimum.cost
    rivals = optimum.rivals[np.argsort(drops)][: np.sum(drops < 0.9 * EDGE**2 / 2)]
    errors = np.sqrt(np.diag(problem.covariance(optimum.point)))
    far = (np.abs(rivals - optimum.point) > 2 * errors).any(axis=0) & ~space.noise
    names = list(itertools.compress(space.names, far))
    profiles = {**profiles, **trace(problem, optimum.point, [name for name in names if name not in profiles])}
    for values in space.values(rivals):
        rival = dict(zip(space.names, values.tolist(), strict=True))
        if outside := [
            name for name in names if not profiles[name].low <= rival[name] <= profiles[name].high
        ]:
            where = ", ".join(f"{name} = {show(problem.reported(name, rival[name]), 4)}" for name in outside)
            yield (
                f"The data cannot tell this fit from a separate one, with {where}, which the intervals leave "
                "out. Give bounds or priors that rule out one of them, or add data."
            )
            return


def profile_warnings(profiles: Mapping[str, Profile]) -> Iterator[str]:
    gain = -min(profile.drops.min() for profile in profiles.values())
    if gain > 0.05:
        yield (
            f"The search has not converged: a profile found a log-likelihood higher by {gain:.3g}. "
            "Fit again with more starts, or with bounds."
        )
    if short := [name for name, profile in profiles.items() if profile.cut_short]:
        yield (
            f"The interval may be too tight for {_listed(short)}: the profile could not be followed to "
            "its end, because the likelihood jumps or its ridge is very narrow. "
            "Try a smaller rtol, or MCMC."
        )


def bound_warnings(problem: Problem, point: Floats, *, sampled: bool) -> Iterator[str]:
    space = problem.space
    for slot, unknown in enumerate(space.unknowns):
        at_low, at_high = point[slot] < space.low[slot] + 1e-4, point[slot] > space.high[slot] - 1e-4
        if not (at_low or at_high) or (sampled and unknown.role == "dispersion"):
            continue
        name, bound = unknown.name, unknown.low if at_low else unknown.high
        reached = float(space.values(point)[slot])
        value = show(problem.reported(name, reached), 4)
        if unknown.role == "dispersion" and at_high:
            yield (
                f'"{name}" is at its upper bound: the counts scatter no more than Poisson counts do. '
                'The likelihood "poisson" fits as well.'
            )
        elif unknown.role == "sd" and at_low:
            yield f'"{name}" is at its lower bound: the model matches the data all but exactly.'
        elif np.isinf(bound) or (at_high and bound > 2 * reached > 0):
            yield (
                f'"{name}" ran off to {value}, the bound of the search, so the data may set no limit to it. '
                "Start it from there, give it bounds or a prior, or fix its value."
            )
        else:
            side = "lower" if at_low != (unknown.role == "origin") else "upper"
            yield (
                f'The best value of "{name}" sits on its {side} bound, {value}, and a better one may lie '
                "beyond. Widen its bounds if such values make sense, or fix it there."
            )


def ill_conditioned_profiles(problem: Problem, point: Floats) -> dict[str, Profile]:
    """The profiles of the unknowns that the curvature suggests are poorly determined."""
    space, covariance = problem.space, problem.covariance(point)
    errors = np.sqrt(np.diag(covariance))
    inflation = errors / _errors_alone(covariance)
    # On a very narrow ridge the error of the differences passes for curvature, so small errors prove nothing.
    suspect = (errors > 0.7) | ((errors > 0.1) & (inflation > 20)) | (inflation > 200)
    suspect &= ~space.noise
    if not suspect.any():
        return {}
    profiles = trace(problem, point, list(itertools.compress(space.names, suspect)))
    # A ridge that ends at a bound does not show in the curvature there, but it drags other unknowns along.
    visited = space.points(np.concatenate([profile.plausible for profile in profiles.values()]))
    dragged = (np.ptp(visited, axis=0) > errors * np.minimum(8, 80 / inflation)) & ~suspect & ~space.noise
    profiles |= trace(problem, point, list(itertools.compress(space.names, dragged)))
    return {name: profiles[name] for name in space.names if name in profiles}


def _errors_alone(covariance: Floats) -> Floats:
    """The standard error that each unknown would have if the others were known."""
    errors: Floats = np.diag(np.linalg.inv(covariance)) ** -0.5
    return errors


def identifiability_warnings(
    problem: Problem, point: Floats, profiles: Mapping[str, Profile]
) -> Iterator[str]:
    """Unknowns that trade off against each other, and those on which the data are silent."""
    space = problem.space
    alone = _errors_alone(problem.covariance(point))
    inflation = {}  # how many times wider each interval is for not knowing the other unknowns
    loose, silent = [], []
    for name, profile in profiles.items():
        slot = space.names.index(name)
        low, high = profile.low, profile.high
        width = np.ptp(space.points(profile.plausible)[:, slot])
        inflation[name] = width / (2 * EDGE * alone[slot])
        reaches = int(low <= space.least[slot]) + int(high >= space.most[slot])
        if reaches == 2 or np.isinf(high - low):
            silent.append(name)
        ratio = high / low if low > 0 else np.inf if high > 0 else low / min(high, -1e-300)
        if reaches == 2 or ratio > 10 or (inflation[name] > 50 and (ratio > 2 or reaches)):
            loose.append(name)
    relations = {}
    partners = [name for name in profiles if name in loose or inflation[name] > 20]
    for a, b in itertools.combinations(partners, 2):
        if a not in loose and b not in loose:
            continue
        fits = np.concatenate([profiles[a].plausible, profiles[b].plausible])
        if found := _determined(a, b, fits[:, space.names.index(a)], fits[:, space.names.index(b)]):
            relations[a, b] = found
    related = {name for pair in relations for name in pair}
    tangled = [name for name in partners if name in related or (name in loose and inflation[name] > 5)]
    if len(tangled) > 1:
        what = " and ".join(relations.values()) or "a combination of them"
        yield (
            f"The data cannot tell {_listed(tangled)} apart, so they are not identifiable: only {what} "
            f"{'are' if len(relations) > 1 else 'is'} determined. Do not rely on their separate estimates. "
            "Fix one, give it a prior, or add data."
        )
        silent = [name for name in silent if name not in tangled]
    for name in silent:
        low, high = problem.reported_interval(name, profiles[name].low, profiles[name].high)
        yield (
            f'"{name}" is not identifiable from these data: its interval runs from {show(low, 4)} to '
            f"{show(high, 4)}. Fix its value, give it a prior, or add data that depend on it."
        )


def _determined(a: str, b: str, x: Floats, y: Floats) -> str | None:
    """The simple combination of two unknowns that stays put over fits in which both move a long way."""

    def spread(values: Floats) -> float:
        return float(np.nan_to_num(np.ptp(values) / np.abs(values).max(), nan=1.0))

    with np.errstate(all="ignore"):
        difference = {f"{b} - {a}": y - x} if np.median(x) < np.median(y) else {f"{a} - {b}": x - y}
        forms = {**difference, f"{a} + {b}": x + y, f"{a} * {b}": x * y, f"{a} / {b}": x / y}
        text = min(forms, key=lambda form: spread(forms[form]))
        if spread(forms[text]) > 0.4 * min(spread(x), spread(y)):
            return None
    return f"{text} (about {np.median(forms[text]):.3g})"


def chain_warnings(problem: Problem, chain: Chain) -> Iterator[str]:
    poor = (chain.r_hat > ADEQUATE.r_hat) | (chain.effective_size < ADEQUATE.effective_size)
    if poor.any():
        yield (
            f"MCMC has not converged for {_listed(itertools.compress(problem.space.names, poor))} after "
            f"{chain.steps:,} steps: R-hat is up to {chain.r_hat.max():.2f} (it should be under "
            f"{ADEQUATE.r_hat}) and the effective sample size as low as {chain.effective_size.min():.0f} "
            f"(it should be over {ADEQUATE.effective_size}). Give more steps or tighter priors."
        )

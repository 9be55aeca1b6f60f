"""What a fit says unasked of its search and its estimates."""

from __future__ import annotations

import itertools
from collections.abc import Container, Iterable, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from kermack.inference.estimation.profiles import EDGE, Profile, trace
from kermack.inference.estimation.sampling import ADEQUATE, Chain
from kermack.inference.estimation.search import SAME, Optimum
from kermack.inference.likelihood.families import LEAST_MEAN
from kermack.inference.likelihood.likelihood import Likelihood
from kermack.inference.likelihood.problem import Problem
from kermack.inference.observation.timeline import show
from kermack.system.system import Floats


def listed(names: Iterable[str]) -> str:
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
    far = np.abs(rivals - optimum.point).max(axis=0, initial=0) > 2 * _errors(problem, optimum.point)[0]
    names = _names(problem, far)
    profiles = {**profiles, **trace(problem, optimum.point, _names(problem, far, profiles))}
    for values in space.values(rivals):
        rival = dict(zip(space.names, values.tolist(), strict=True))
        outside = [name for name in names if not profiles[name].low <= rival[name] <= profiles[name].high]
        if outside:
            where = ", ".join(f"{name} = {show(problem.reported(name, rival[name]), 4)}" for name in outside)
            yield (
                f"The data cannot tell this fit from a separate one, with {where}, which the intervals leave "
                "out. Give bounds or priors that rule out one of them, or add data."
            )
            return


def profile_warnings(profiles: Mapping[str, Profile]) -> Iterator[str]:
    gain = -min((profile.drops.min() for profile in profiles.values()), default=0)
    if gain > 0.05:
        yield (
            f"The search has not converged: a profile found a log-likelihood higher by {gain:.3g}. "
            "Fit again with more starts, or with bounds."
        )
    if short := [name for name, profile in profiles.items() if profile.cut_short]:
        yield (
            f"The interval may be too tight for {listed(short)}: the profile could not be followed to its "
            "end, because the likelihood jumps or its ridge is very narrow. Try a smaller rtol, or MCMC."
        )


def bound_warnings(problem: Problem, point: Floats, tangled: list[str], *, sampled: bool) -> Iterator[str]:
    """Of all but the `tangled` unknowns: where on their ridge a search stops is a matter of rounding."""
    space = problem.space
    for slot, unknown in enumerate(space.unknowns):
        at_low, at_high = point[slot] < space.low[slot] + 1e-4, point[slot] > space.high[slot] - 1e-4
        if not (at_low or at_high) or unknown.name in tangled or (sampled and unknown.role == "dispersion"):
            continue
        name, bound = unknown.name, unknown.low if at_low else unknown.high
        reached = float(space.values(point)[slot])
        value = show(problem.reported(name, reached), 4)
        if unknown.role == "dispersion" and at_high:
            plain = "Binomial" if all(len(x.arguments) > 1 for x in problem.columns) else "Poisson"
            yield (
                f'"{name}" is at its upper bound: the counts scatter no more than {plain} counts do. '
                f'The likelihood "{plain.lower()}" fits as well.'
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
    errors, alone = _errors(problem, point)
    inflation = errors / alone
    # On a very narrow ridge the error of the differences passes for curvature, so small errors prove nothing.
    suspect = (errors > 0.7) | ((errors > 0.1) & (inflation > 20)) | (inflation > 200)
    profiles = trace(problem, point, _names(problem, suspect))
    return _with_dragged(problem, point, profiles, profiles)


def with_ridges_from_bounds(
    problem: Problem, point: Floats, profiles: Mapping[str, Profile]
) -> dict[str, Profile]:
    """Add the profiles of any ridge that ends on a bound at this point, whatever the curvature says.

    Beside a bound the differences are one-sided, and their error passes for curvature. Near 0 the search's
    coordinate is no longer a logarithm, so a small error in it proves nothing either.
    """
    space = problem.space
    beside = (np.minimum(point - space.low, space.high - point) < 0.05) | ((space.least == 0) & (point < 3))
    probes = trace(problem, point, _names(problem, beside, profiles))
    return _with_dragged(problem, point, profiles, probes)


def _with_dragged(
    problem: Problem, point: Floats, profiles: Mapping[str, Profile], probes: Mapping[str, Profile]
) -> dict[str, Profile]:
    """Add the profiles of the unknowns that move further along the probes than the curvature allows."""
    if probes:
        errors, alone = _errors(problem, point)
        visited = problem.space.points(np.concatenate([probe.plausible for probe in probes.values()]))
        dragged = np.ptp(visited, axis=0) > np.minimum(8 * errors, 80 * alone)
        profiles = {**profiles, **trace(problem, point, _names(problem, dragged, profiles))}
    return {name: profiles[name] for name in problem.space.names if name in profiles}


def _names(problem: Problem, chosen: NDArray[np.bool_], but: Container[str] = ()) -> list[str]:
    """Of the chosen unknowns, leaving out the noise."""
    names = itertools.compress(problem.space.names, chosen & ~problem.space.noise)
    return [name for name in names if name not in but]


def _errors(problem: Likelihood, point: Floats) -> tuple[Floats, Floats]:
    """The standard error of each unknown, and the one that it would have if the others were known."""
    covariance = problem.covariance(point)
    return np.sqrt(np.diag(covariance)), np.diag(np.linalg.inv(covariance)) ** -0.5


def identifiability(
    problem: Problem, point: Floats, profiles: Mapping[str, Profile], likelihood: Likelihood | None = None
) -> tuple[list[str], list[str]]:
    """The unknowns that trade off, and warnings of them and of those on which the data are silent."""
    space = problem.space
    _, alone = _errors(likelihood or problem, point)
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
        # Bounds may cut a level ridge short. Of a peak's interval, only a sixth is this close to the top.
        top = space.points(profile.fits[profile.drops < SAME])[:, slot]
        level = inflation[name] > 5 and np.ptp(top) > width / 2
        if reaches == 2 or ratio > 10 or level or (inflation[name] > 50 and (ratio > 2 or reaches)):
            loose.append(name)
    relations = {}
    partners = [name for name in profiles if name in loose or inflation[name] > 20]
    for a, b in itertools.combinations(partners, 2):
        fits = np.concatenate([profiles[a].plausible, profiles[b].plausible])
        x, y = fits[:, space.names.index(a)], fits[:, space.names.index(b)]
        if (a in loose or b in loose) and (found := _determined(a, b, x, y)):
            relations[a, b] = found
    related = {name for pair in relations for name in pair}
    tangled = [name for name in partners if name in related or (name in loose and inflation[name] > 5)]
    tangled, warnings = tangled if len(tangled) > 1 else [], []
    if tangled:
        what = " and ".join(relations.values()) or "a combination of them"
        warnings.append(
            f"The data cannot tell {listed(tangled)} apart, so they are not identifiable: only {what} "
            f"{'are' if len(relations) > 1 else 'is'} determined. Do not rely on their separate estimates. "
            "Fix one, give it a prior, or add data."
        )
        silent = [name for name in silent if name not in tangled]
    for name in silent:
        low, high = problem.reported_interval(name, profiles[name].low, profiles[name].high)
        warnings.append(
            f'"{name}" is not identifiable from these data: its interval runs from {show(low, 4)} to '
            f"{show(high, 4)}. Fix its value, give it a prior, or add data that depend on it."
        )
    return tangled, warnings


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
            f"MCMC has not converged for {listed(itertools.compress(problem.space.names, poor))} after "
            f"{chain.steps:,} steps: R-hat is up to {chain.r_hat.max():.2f} (it should be under "
            f"{ADEQUATE.r_hat}) and the effective sample size as low as {chain.effective_size.min():.0f} "
            f"(it should be over {ADEQUATE.effective_size}). Give more steps or tighter priors."
        )

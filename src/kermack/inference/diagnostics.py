"""What a fit says unasked."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from kermack.errors import KermackError
from kermack.inference.columns import Column
from kermack.inference.likelihoods import LEAST_MEAN
from kermack.inference.problem import Problem
from kermack.inference.profiles import EDGE, Profile, trace
from kermack.inference.sampling import ADEQUATE, Chain
from kermack.inference.search import Optimum, search
from kermack.inference.timeline import show
from kermack.model.system import Floats


def _listed(names: Iterable[str]) -> str:
    *most, last = (f'"{name}"' for name in names)
    return f"{', '.join(most)} and {last}" if most else last


def data_warnings(problem: Problem, point: Floats) -> Iterator[str]:
    """Too few values, running totals fitted as new counts, and the reverse."""
    count, size = sum(len(column.seen) for column in problem.columns), len(problem.space.names)
    if count <= size - len(problem.space.priors):
        yield (
            f"There are no more values in the data ({count}) than unknowns ({size}), so the fit cannot be "
            "checked and its intervals cannot be trusted. Add data, or estimate fewer things."
        )
    for column in problem.columns:
        if len(column.seen) < 6:
            continue
        place = f'The column "{column.name}"'
        if column.mean.counts_flow and _looks_cumulative(problem, point, column):
            yield (
                f"{place} hardly ever falls, so it looks cumulative, but it is fitted as new counts "
                f'("{column.text}"). If it is a running total, read it with cumulative=True (--cumulative) '
                "or observe total(flow)."
            )
        falls = -np.minimum(np.diff(column.seen), 0).sum()
        if column.mean.adds_up and column.family.counts and falls > 0.5 * column.seen.max():
            yield (
                f'{place} often falls, but it is fitted as a running total ("{column.text}"). '
                "If it holds new counts, observe the flow itself."
            )


def _looks_cumulative(problem: Problem, point: Floats, column: Column) -> bool:
    seen = column.seen
    changes = np.diff(seen)
    rises, falls = changes[changes > 0], -changes[changes < 0]
    if len(rises) < 4 or len(falls) > 0.1 * len(changes) or falls.sum() > 0.03 * rises.sum():
        return False
    if re.search("cum|total", column.name, re.IGNORECASE):
        return True
    # New counts never fall either while an epidemic grows exponentially, so wait for the growth to slow.
    growth = np.diff(np.log(seen[seen > 0]))
    third = max(len(growth) // 3, 1)
    if len(growth) < 3 or growth[-third:].mean() > 0.8 * growth[third:-third].mean():
        return False
    # Nor need they fall on the way up to a peak. A short rise is judged by which reading fits better.
    return len(seen) > 40 or _changes_fit_better(problem, point, column)


def _changes_fit_better(problem: Problem, point: Floats, column: Column) -> bool:
    asked, timeline = problem.asked, problem.timeline
    values = asked.data[column.name]
    changes = values - values.reindex(timeline.shifted(values.index, -1)).to_numpy()
    data = asked.data.assign(**{column.name: changes.where(changes >= 0)})
    try:
        other = Problem(asked._replace(data=data), None)
        best = search(other, np.random.default_rng(0), None).point
    except KermackError:
        return True
    place = list(asked.observe).index(column.name)
    rows = other.columns[place].rows

    def cost(of: Problem, at: Floats) -> float:
        mean, noise = of.predict(at[None])[place]
        seen = of.asked.data[column.name].to_numpy()
        return float(column.family.cost(seen[rows], mean[0, rows], noise[0, rows]).sum())

    return cost(other, best) < cost(problem, point)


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


def doubtful_profiles(problem: Problem, point: Floats) -> dict[str, Profile]:
    """The profiles of the unknowns that the curvature suggests are poorly determined."""
    space, covariance = problem.space, problem.covariance(point)
    errors = np.sqrt(np.diag(covariance))
    inflation = errors / _errors_alone(covariance)
    # On a very narrow ridge the error of the differences passes for curvature, so small errors prove nothing.
    doubtful = (errors > 0.7) | ((errors > 0.1) & (inflation > 20)) | (inflation > 200)
    doubtful &= ~space.noise
    if not doubtful.any():
        return {}
    profiles = trace(problem, point, list(itertools.compress(space.names, doubtful)))
    # A ridge that ends at a bound does not show in the curvature there, but it drags other unknowns along.
    visited = space.points(np.concatenate([profile.plausible for profile in profiles.values()]))
    dragged = (np.ptp(visited, axis=0) > errors * np.minimum(8, 80 / inflation)) & ~doubtful & ~space.noise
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
            f"{chain.steps:,} steps: R-hat is up to {chain.r_hat.max():.2f} (it should "
            f"be under {ADEQUATE.r_hat}) "
            f"and the effective sample size as low as {chain.effective_size.min():.0f} (it should be over "
            f"{ADEQUATE.effective_size}). Give more steps or tighter priors."
        )

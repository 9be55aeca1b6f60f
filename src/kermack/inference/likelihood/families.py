"""How a reported number scatters about the model's mean."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from kermack.errors import KermackError, did_you_mean
from kermack.system.system import Floats

# Added to the mean of a count, so that a case where the model has none is very unlikely but still ranked.
LEAST_MEAN = 1e-10
_MOST_WHOLE = 1e15  # NumPy refuses to draw near the largest integer, where the noise no longer shows


class Slopes(NamedTuple):
    """The derivative of each row's cost in one argument, and a positive stand-in for the second."""

    first: Floats
    second: Floats


class Family(ABC):
    """A distribution with a mean and the arguments in its brackets. Rows lie along the last axis.

    `draw` takes any valid arguments. The other methods take them as `admit` leaves them.
    """

    name: str
    counts: bool = True
    brackets: tuple[str, ...] = ()  # the names of its arguments
    noise_name: str | None = None  # under which the last argument is estimated when it is not given
    most_noise = np.inf
    needs_chance = False  # whether only a stochastic method can fit it

    def admit(self, mean: Floats, *arguments: Floats) -> NDArray[np.bool_]:
        """Which points are valid on all rows. Values on the edge are moved, in place, to a finite cost."""
        valid = np.isfinite(sum(arguments, mean))
        if self.noise_name:
            valid &= arguments[-1] > 0
        if self.counts:
            valid &= mean > -_slack(mean)
            mean[:] = np.maximum(mean, 0) + LEAST_MEAN
        return np.asarray(valid.all(axis=-1))

    @abstractmethod
    def cost(self, seen: Floats, mean: Floats, *arguments: Floats) -> Floats:
        """Minus the log of the probability of each row."""

    @abstractmethod
    def slopes(self, seen: Floats, mean: Floats, *arguments: Floats) -> tuple[Slopes, ...]:
        """In the mean, then in each argument."""

    @abstractmethod
    def variance(self, mean: Floats, *arguments: Floats) -> Floats: ...

    @abstractmethod
    def draw(self, random: np.random.Generator, mean: Floats, *arguments: Floats) -> Floats: ...


def _slack(count: Floats) -> Floats:
    """How far the integrator's error may take a count past its limits."""
    slack: Floats = 0.01 + 1e-6 * count.max(axis=-1, keepdims=True)
    return slack


def _logarithmic_mean(a: Floats, b: Floats) -> Floats:
    """(a - b) / log(a / b).

    Used in place of the Fisher information, which it equals at a good fit, it makes a Newton step in a
    logarithm land on the datum however far away that is.
    """
    result: Floats = b * special.exprel(np.log(a / b))
    return result


def _count_slopes(seen: Floats, mean: Floats, variance: Floats) -> Slopes:
    level = _logarithmic_mean(mean, np.where(seen > 0, seen, mean))
    return Slopes((mean - seen) / variance, level / (mean * variance))


class Poisson(Family):
    name = "poisson"

    def cost(self, seen: Floats, mean: Floats, *arguments: Floats) -> Floats:
        return mean - seen * np.log(mean) + special.gammaln(seen + 1)

    def slopes(self, seen: Floats, mean: Floats, *arguments: Floats) -> tuple[Slopes, ...]:
        return (_count_slopes(seen, mean, mean),)

    def variance(self, mean: Floats, *arguments: Floats) -> Floats:
        return mean

    def draw(self, random: np.random.Generator, mean: Floats, *arguments: Floats) -> Floats:
        return np.where(mean < _MOST_WHOLE, random.poisson(np.minimum(mean, _MOST_WHOLE)), mean)


class NegativeBinomial(Family):
    """With size k, so that the variance is mean + mean^2 / k."""

    name = "negative_binomial"
    brackets = ("k",)
    noise_name = "dispersion"
    most_noise = 1e7  # beyond it, rounding in the gamma function outweighs the difference from Poisson

    def cost(self, seen: Floats, mean: Floats, *arguments: Floats) -> Floats:
        (size,) = arguments
        ways = special.betaln(size, seen + 1) + np.log(size + seen)
        cost: Floats = ways + size * np.log1p(mean / size) + seen * np.log1p(size / mean)
        return cost

    def slopes(self, seen: Floats, mean: Floats, *arguments: Floats) -> tuple[Slopes, ...]:
        (size,) = arguments
        first = special.digamma(size) - special.digamma(size + seen) + np.log1p(mean / size)
        first += (seen - mean) / (size + mean)
        # The information in log k has no closed form. This is its limit for large k, kept from falling
        # below the slope, which would send k far past its best value.
        information = 0.5 * (mean / (mean + size)) ** 2
        information += np.abs((first * size).mean(axis=-1, keepdims=True))
        return _count_slopes(seen, mean, self.variance(mean, size)), Slopes(first, information / size**2)

    def variance(self, mean: Floats, *arguments: Floats) -> Floats:
        variance: Floats = mean + mean**2 / arguments[0]
        return variance

    def draw(self, random: np.random.Generator, mean: Floats, *arguments: Floats) -> Floats:
        (size,) = arguments
        return Poisson().draw(random, random.gamma(size, mean / size))


class Normal(Family):
    name = "normal"
    counts = False
    brackets = ("sd",)
    noise_name = "sd"

    def cost(self, seen: Floats, mean: Floats, *arguments: Floats) -> Floats:
        (sd,) = arguments
        cost: Floats = 0.5 * ((seen - mean) / sd) ** 2 + np.log(sd * np.sqrt(2 * np.pi))
        return cost

    def slopes(self, seen: Floats, mean: Floats, *arguments: Floats) -> tuple[Slopes, ...]:
        (sd,) = arguments
        squares = ((seen - mean) / sd) ** 2
        spread = _logarithmic_mean(squares.mean(axis=-1, keepdims=True) + 1e-12, np.ones(1))
        return (
            Slopes((mean - seen) / sd**2, sd**-2.0),
            Slopes((1 - squares) / sd, 2 * spread / sd**2),
        )

    def variance(self, mean: Floats, *arguments: Floats) -> Floats:
        return arguments[0] ** 2

    def draw(self, random: np.random.Generator, mean: Floats, *arguments: Floats) -> Floats:
        return random.normal(mean, arguments[0])


class LogNormal(Normal):
    """`mean` is its median, and sd is that of the logarithm."""

    name = "lognormal"

    def admit(self, mean: Floats, *arguments: Floats) -> NDArray[np.bool_]:
        valid = super().admit(mean, *arguments) & (mean.min(axis=-1) >= -1e-6 * mean.max(axis=-1))
        mean[:] = np.maximum(mean, 1e-100)
        return np.asarray(valid)

    def cost(self, seen: Floats, mean: Floats, *arguments: Floats) -> Floats:
        return super().cost(np.log(seen), np.log(mean), *arguments) + np.log(seen)

    def slopes(self, seen: Floats, mean: Floats, *arguments: Floats) -> tuple[Slopes, ...]:
        (first, second), in_sd = super().slopes(np.log(seen), np.log(mean), *arguments)
        return Slopes(first / mean, second / mean**2), in_sd

    def variance(self, mean: Floats, *arguments: Floats) -> Floats:
        return mean**2 * np.exp(arguments[0] ** 2) * np.expm1(arguments[0] ** 2)

    def draw(self, random: np.random.Generator, mean: Floats, *arguments: Floats) -> Floats:
        return mean * np.exp(super().draw(random, np.zeros_like(mean), *arguments))


class RoundedNormal(Normal):
    """Rounded to a whole number, with all below 0.5 as 0."""

    name = "rounded_normal"
    counts = True

    def admit(self, mean: Floats, *arguments: Floats) -> NDArray[np.bool_]:
        (sd,) = arguments
        valid = np.isfinite(mean + sd) & (sd > -_slack(sd))
        sd[:] = np.maximum(sd, LEAST_MEAN**0.5)
        return np.asarray(valid.all(axis=-1))

    def _tail(self, seen: Floats, mean: Floats, sd: Floats) -> tuple[Floats, Floats, Floats]:
        """The ends of the report's span, mirrored into the upper tail, and the log of their tails' ratio."""
        near = (np.where(seen > 0, np.abs(seen - mean), mean) - 0.5) / sd
        far = near + 1 / sd
        return near, far, np.where(seen > 0, special.log_ndtr(-far) - special.log_ndtr(-near), -np.inf)

    def cost(self, seen: Floats, mean: Floats, *arguments: Floats) -> Floats:
        near, _, ratio = self._tail(seen, mean, *arguments)
        cost: Floats = -special.log_ndtr(-near) - np.log(-np.expm1(ratio))
        return cost

    def slopes(self, seen: Floats, mean: Floats, *arguments: Floats) -> tuple[Slopes, ...]:
        (sd,) = arguments
        near, far, ratio = self._tail(seen, mean, sd)
        # The density at each end, over the report's probability.
        at_near, at_far = (
            np.sqrt(2 / np.pi) / special.erfcx(end / np.sqrt(2)) * share / -np.expm1(ratio)
            for end, share in ((near, 1), (far, np.exp(ratio)))
        )
        side = np.where((seen > 0) & (seen > mean), -1, 1)
        in_mean, in_sd = side * (at_near - at_far) / sd, (far * at_far - near * at_near) / sd
        # Rounding hides a small sd, unless the report is out of its reach.
        blurred = np.where(near > 0, sd, np.sqrt(self.variance(mean, sd)))
        like = super().slopes(seen, mean, blurred)
        return Slopes(in_mean, like[0].second), Slopes(in_sd, like[1].second)

    def variance(self, mean: Floats, *arguments: Floats) -> Floats:
        """Where the mean is some sd above 0."""
        return arguments[0] ** 2 + 1 / 12

    def draw(self, random: np.random.Generator, mean: Floats, *arguments: Floats) -> Floats:
        return np.maximum(np.floor(super().draw(random, mean, *arguments) + 0.5), 0)


class Binomial(Family):
    """Out of n, with p = mean / n. n need not be whole.

    Where n is below the report, the cost is that of an n equal to it, and grows with the square of the
    shortfall, so that a search finds its way. To be one person short is about as unlikely as LEAST_MEAN.
    """

    name = "binomial"
    brackets: tuple[str, ...] = ("n",)
    _SHORT = -float(np.log(LEAST_MEAN))

    def admit(self, mean: Floats, *arguments: Floats) -> NDArray[np.bool_]:
        n = arguments[0]
        valid = (mean < n + _slack(n)).all(axis=-1) & super().admit(mean, *arguments)
        n[:] = np.maximum(n + 2 * LEAST_MEAN, mean * (1 + 1e-15) + LEAST_MEAN)
        return np.asarray(valid)

    def _sequence(self, yes: Floats, no: Floats, p: Floats, q: Floats, *size: Floats) -> Floats:
        """The log of the probability of so many of each outcome, in one order."""
        return yes * np.log(p) + no * np.log(q)

    def _rises(self, yes: Floats, no: Floats, p: Floats, q: Floats, *size: Floats) -> tuple[Floats, Floats]:
        """Its derivatives in p and in `no`."""
        return yes / p - no / q, np.log(q)

    def cost(self, seen: Floats, mean: Floats, *arguments: Floats) -> Floats:
        n, *size = arguments
        rest, short = np.maximum(n - seen, 0), seen * np.log(np.maximum(seen / n, 1))
        ways = special.betaln(seen + 1, rest + 1) + np.log1p(seen + rest)
        cost: Floats = ways - self._sequence(seen, rest, mean / n, (n - mean) / n, *size)
        return cost + self._SHORT * short**2

    def slopes(self, seen: Floats, mean: Floats, *arguments: Floats) -> tuple[Slopes, ...]:
        n, *size = arguments
        rest, short = np.maximum(n - seen, 0), seen * np.log(np.maximum(seen / n, 1))
        p, q, variance = mean / n, (n - mean) / n, self.variance(mean, *arguments)
        in_p, in_rest = self._rises(seen, rest, p, q, *size)
        in_rest += special.digamma(seen + rest + 1) - special.digamma(rest + 1)
        first = in_p * p / n - np.where(short > 0, 2 * self._SHORT * short * seen / n, in_rest)
        # At a given mean, n shows only in the variance.
        second = 0.5 * (p / (n * q)) ** 2 * variance / (variance + 1)
        second += np.where(short > 0, 2 * self._SHORT * (seen / n) ** 2, 0)
        return Slopes(-in_p / n, _count_slopes(seen, mean, variance).second), Slopes(first, second)

    def variance(self, mean: Floats, *arguments: Floats) -> Floats:
        n = arguments[0]
        variance: Floats = mean * (n - mean) / np.maximum(n, LEAST_MEAN)
        return variance

    def draw(self, random: np.random.Generator, mean: Floats, *arguments: Floats) -> Floats:
        mean, n, *size = np.broadcast_arrays(mean, *arguments)
        p = np.clip(mean / np.where(n > 0, n, 1), 0, 1)
        for k in size:
            p = np.where(p % 1 > 0, random.beta(*np.maximum([p * k, (1 - p) * k], 1e-300)), p)
        # An n that is not whole is rounded at random, which keeps the mean.
        whole = np.minimum(n + random.random(n.shape), _MOST_WHOLE).astype(np.int64)
        return np.where(n < _MOST_WHOLE, random.binomial(whole, p), n * p)


class BetaBinomial(Binomial):
    """With p drawn from a beta distribution whose two shapes add up to k."""

    name = "beta_binomial"
    brackets = ("n", "k")
    noise_name = "dispersion"
    most_noise = NegativeBinomial.most_noise

    def _sequence(self, yes: Floats, no: Floats, p: Floats, q: Floats, *size: Floats) -> Floats:
        (k,) = size
        sequence: Floats = special.betaln(p * k + yes, q * k + no) - special.betaln(p * k, q * k)
        return sequence

    def _rises(self, yes: Floats, no: Floats, p: Floats, q: Floats, *size: Floats) -> tuple[Floats, Floats]:
        (k,) = size
        in_no = special.digamma(q * k + no) - special.digamma(k + yes + no)
        return k * (_gain(p * k, yes) - _gain(q * k, no)), in_no

    def slopes(self, seen: Floats, mean: Floats, *arguments: Floats) -> tuple[Slopes, ...]:
        n, k = arguments
        rest, p, q = np.maximum(n - seen, 0), mean / n, (n - mean) / n
        first = _gain(k, seen + rest) - p * _gain(p * k, seen) - q * _gain(q * k, rest)
        # As for the negative binomial, which this nears when p is small.
        information = 0.5 * (n / (n + k)) ** 2 * np.minimum(p * q * np.minimum(n, k), 1)
        information += np.abs((first * k).mean(axis=-1, keepdims=True))
        return *super().slopes(seen, mean, n, k), Slopes(first, information / k**2)

    def variance(self, mean: Floats, *arguments: Floats) -> Floats:
        n, k = arguments
        return super().variance(mean, n) * (k + np.maximum(n, 1)) / (k + 1)


def _gain(shape: Floats, count: Floats) -> Floats:
    gain: Floats = special.digamma(shape + count) - special.digamma(shape)
    return gain


class Exact(Family):
    name = "exact"
    counts = False
    needs_chance = True

    def cost(self, seen: Floats, mean: Floats, *arguments: Floats) -> Floats:
        return np.where(np.abs(mean - seen) <= 1e-9 + 1e-12 * np.abs(seen), 0.0, np.inf)

    def slopes(self, seen: Floats, mean: Floats, *arguments: Floats) -> tuple[Slopes, ...]:
        return (Slopes(np.zeros_like(mean), np.zeros_like(mean)),)

    def variance(self, mean: Floats, *arguments: Floats) -> Floats:
        return np.zeros_like(mean)

    def draw(self, random: np.random.Generator, mean: Floats, *arguments: Floats) -> Floats:
        return mean.copy()


FAMILIES: dict[str, Family] = {
    kind.name: kind()
    for kind in (NegativeBinomial, Poisson, Normal, Binomial, BetaBinomial, LogNormal, RoundedNormal, Exact)
}


def split_call(text: str) -> tuple[str, str | None]:
    """The name and the inside of the brackets in "name(...)"; None for the second without brackets."""
    match = re.fullmatch(r"(\w+)\s*\((.*)\)", text.strip(), re.DOTALL)
    return (match[1], match[2].strip()) if match else (text.strip(), None)


def parse_likelihood(text: object, column: str) -> tuple[Family, tuple[str, ...]]:
    """A column's family, and the expressions in its brackets, of which the noise may be left out."""
    name, inside = split_call(str(text))
    place = f'The likelihood of "{column}" is "{text}"'
    if not isinstance(text, str) or name not in FAMILIES:
        forms = ", ".join(map(_form, FAMILIES.values()))
        raise KermackError(f"{place}, which is not known. Use one of {forms}.{did_you_mean(name, FAMILIES)}")
    family, parts, depth = FAMILIES[name], [""] if inside else [], 0
    for mark in inside or "":
        depth += (mark in "([") - (mark in ")]")
        if mark == "," and not depth:
            parts.append("")
        else:
            parts[-1] += mark
    if parts and not family.brackets:
        raise KermackError(
            f'{place}, but its mean comes from observe and it has no other parameter. Write "{name}".'
        )
    if not 0 <= len(family.brackets) - len(parts) <= bool(family.noise_name) or not all(
        map(str.strip, parts)
    ):
        spare = f", or leave out {family.brackets[-1]} to estimate it" if family.noise_name else ""
        raise KermackError(
            f"{place}, but its brackets hold {' and '.join(family.brackets)}; its mean comes from observe. "
            f"Write it as {_form(family)}{spare}."
        )
    return family, tuple(part.strip() for part in parts)


def _form(family: Family) -> str:
    return f'"{family.name}({", ".join(family.brackets)})"'.replace("()", "")

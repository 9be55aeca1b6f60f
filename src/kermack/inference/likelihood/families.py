"""How a reported number scatters about the model's mean."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from kermack.errors import KermackError, did_you_mean
from kermack.system.system import Floats

# Added to the mean of a count, so that a case where the model has none is very unlikely but still ranked.
LEAST_MEAN = 1e-10


class Slopes(NamedTuple):
    """The derivative of each row's cost in one argument, and a positive stand-in for the second."""

    first: Floats
    second: Floats


class Family(ABC):
    """A distribution with a mean and at most one noise parameter. Rows lie along the last axis."""

    name: str
    counts: bool = True
    noise_name: str | None = None  # under which the noise is estimated when it is not given
    most_noise = np.inf

    @abstractmethod
    def cost(self, seen: Floats, mean: Floats, noise: Floats) -> Floats:
        """Minus the log of the probability of each row."""

    @abstractmethod
    def slopes(self, seen: Floats, mean: Floats, noise: Floats) -> tuple[Slopes, ...]:
        """In the mean, then in the noise if there is one."""

    @abstractmethod
    def variance(self, mean: Floats, noise: Floats) -> Floats: ...

    @abstractmethod
    def draw(self, random: np.random.Generator, mean: Floats, noise: Floats) -> Floats: ...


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

    def cost(self, seen: Floats, mean: Floats, noise: Floats) -> Floats:
        return mean - seen * np.log(mean) + special.gammaln(seen + 1)

    def slopes(self, seen: Floats, mean: Floats, noise: Floats) -> tuple[Slopes, ...]:
        return (_count_slopes(seen, mean, mean),)

    def variance(self, mean: Floats, noise: Floats) -> Floats:
        return mean

    def draw(self, random: np.random.Generator, mean: Floats, noise: Floats) -> Floats:
        # NumPy refuses means near the largest integer, where the noise no longer shows.
        return np.where(mean < 1e15, random.poisson(np.minimum(mean, 1e15)), mean)


class NegativeBinomial(Family):
    """With size k, so that the variance is mean + mean^2 / k."""

    name = "negative_binomial"
    noise_name = "dispersion"
    most_noise = 1e7  # beyond it, rounding in the gamma function outweighs the difference from Poisson

    def cost(self, seen: Floats, mean: Floats, noise: Floats) -> Floats:
        size = noise
        ways = special.betaln(size, seen + 1) + np.log(size + seen)
        cost: Floats = ways + size * np.log1p(mean / size) + seen * np.log1p(size / mean)
        return cost

    def slopes(self, seen: Floats, mean: Floats, noise: Floats) -> tuple[Slopes, ...]:
        size = noise
        first = special.digamma(size) - special.digamma(size + seen) + np.log1p(mean / size)
        first += (seen - mean) / (size + mean)
        # The information in log k has no closed form. This is its limit for large k, kept from falling
        # below the slope, which would send k far past its best value.
        information = 0.5 * (mean / (mean + size)) ** 2
        information += np.abs((first * size).mean(axis=-1, keepdims=True))
        return _count_slopes(seen, mean, self.variance(mean, size)), Slopes(first, information / size**2)

    def variance(self, mean: Floats, noise: Floats) -> Floats:
        variance: Floats = mean + mean**2 / noise
        return variance

    def draw(self, random: np.random.Generator, mean: Floats, noise: Floats) -> Floats:
        return Poisson().draw(random, random.gamma(noise, mean / noise), noise)


class Normal(Family):
    name = "normal"
    counts = False
    noise_name = "sd"

    def cost(self, seen: Floats, mean: Floats, noise: Floats) -> Floats:
        cost: Floats = 0.5 * ((seen - mean) / noise) ** 2 + np.log(noise * np.sqrt(2 * np.pi))
        return cost

    def slopes(self, seen: Floats, mean: Floats, noise: Floats) -> tuple[Slopes, ...]:
        squares = ((seen - mean) / noise) ** 2
        spread = _logarithmic_mean(squares.mean(axis=-1, keepdims=True) + 1e-12, np.ones(1))
        return (
            Slopes((mean - seen) / noise**2, noise**-2.0),
            Slopes((1 - squares) / noise, 2 * spread / noise**2),
        )

    def variance(self, mean: Floats, noise: Floats) -> Floats:
        return noise**2

    def draw(self, random: np.random.Generator, mean: Floats, noise: Floats) -> Floats:
        return random.normal(mean, noise)


FAMILIES = {family.name: family for family in (NegativeBinomial(), Poisson(), Normal())}


def split_call(text: str) -> tuple[str, str | None]:
    """The name and the inside of the brackets in "name(...)"; None for the second without brackets."""
    match = re.fullmatch(r"(\w+)\s*\((.*)\)", text.strip(), re.DOTALL)
    return (match[1], match[2].strip()) if match else (text.strip(), None)


def parse_likelihood(text: object, column: str) -> tuple[Family, str | None]:
    """A column's family, and the expression for its noise if one is given."""
    name, noise = split_call(str(text))
    if not isinstance(text, str) or name not in FAMILIES:
        raise KermackError(
            f'The likelihood of "{column}" is "{text}", which is not known. Use "negative_binomial", '
            f'"poisson" or "normal", the first and last with their noise in brackets if it is given.'
            f"{did_you_mean(name, FAMILIES)}"
        )
    if noise and FAMILIES[name].noise_name is None:
        raise KermackError(
            f'The likelihood of "{column}" is "{text}", but its mean comes from observe and it has no '
            f'other parameter. Write "{name}".'
        )
    return FAMILIES[name], noise or None

"""Random draws that are functions of a key, and so need no state and come in any order.

A run has a key, each place in a model that draws has a site, and a counter tells one site's draws apart.
All three are whole numbers held in doubles, so that they can be inputs and parts of expressions. The
distribution is not part of the seed: draws that are to be independent must differ in one of the three.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kermack.compiler import maths
from kermack.compiler.builder import Builder, subroutine
from kermack.compiler.laws import LAWS, Law, Variates
from kermack.compiler.memory import Buffer, Local, Shared
from kermack.compiler.random import GOLDEN, Words, scramble
from kermack.compiler.values import PART, Term, Value

if TYPE_CHECKING:
    from kermack.compiler.jit import Program

# Any constant would do that sets the keys apart from the main streams. These are the first bits of pi - 3.
_KEYS = 0x243F6A8885A308D3


def _key_bits(seed: Words, run: Words) -> Words:
    origin = scramble(scramble(seed + GOLDEN) ^ _KEYS)
    bits: Words = scramble(origin + run * GOLDEN) >> 11
    return bits


def run_key(seed: Term, run: Term) -> Value:
    """A whole number below 2^53 in a double, unrelated to the stream of the same seed and run."""
    return _key_bits(seed.get(), run.get()).to_float()


def run_keys(seed: int, runs: NDArray[np.int64]) -> NDArray[np.float64]:
    """`run_key` with NumPy."""
    # NumPy warns when a lone number wraps round, but not an array.
    bits = _key_bits(np.array([seed], np.uint64), np.ravel(runs).astype(np.uint64))
    return bits.astype(np.float64).reshape(np.shape(runs))


def _law(name: str, count: int) -> Law:
    if name not in LAWS:
        raise ValueError(f"there is no distribution {name!r}, only {', '.join(LAWS)}")
    law = LAWS[name]
    if count != len(law.arguments):
        raise TypeError(f"{name} takes ({', '.join(law.arguments)}), but was given {count}")
    return law


class Draws:
    """The keyed draws of one kernel. Each law is a subroutine, written on first use."""

    def __init__(self, k: Builder) -> None:
        self.k, self._variates = k, Variates(k)

    def draw(self, name: str, key: Value, site: Value, counter: Value, args: Sequence[Value]) -> Value:
        """In the code of one lane. NaN if an argument is impossible or not finite, or if the key, site or
        counter is not a whole number below 2^53."""
        assert not self.k.frame.parts
        body = functools.partial(self._sample, _law(name, len(args)))
        return cast(Value, self.k.call((self, name), body, key, site, counter, *args, cold=False))

    def _sample(self, law: Law, key: Value, site: Value, counter: Value, *args: Value) -> Value:
        possible = self._seed(key, site, counter) & law.allows(*args)
        for arg in args:
            possible &= maths.is_finite(arg)
        result = Local(self.k, math.nan)
        with self.k.when(possible):
            result.set(law.sample(self._variates, *args))
        return result.get()

    @subroutine
    def _seed(self, key: Value, site: Value, counter: Value) -> Value:
        """Whether the three are fit to seed with."""
        fit = self.k.value(True, "i1")
        for number in (key, site, counter):
            fit &= (abs(number) < 2.0**53) & maths.floor(number).eq(number)
        with self.k.when(fit):
            place = scramble(key.to_int() + GOLDEN) + site.to_int() * GOLDEN
            self._variates.stream.seed(place, counter.to_int())
        return fit


@functools.cache
def _program(name: str) -> Program:
    from kermack.compiler.jit import Program

    k = Builder(PART, unrolled=True)
    count, output, draws = Shared(k), Buffer(k), Draws(k)
    columns = [Buffer(k) for _ in range(3 + len(LAWS[name].arguments))]

    def main() -> None:
        with k.in_lane(0):
            for i in k.loop(0, count.get()):
                key, site, counter, *args = (column[i] for column in columns)
                output[i] = draws.draw(name, key, site, counter, args)

    k.entry("main", main)
    return Program(k)


def draw_array(
    name: str, key: ArrayLike, site: ArrayLike, counter: ArrayLike, args: Sequence[ArrayLike]
) -> NDArray[np.float64]:
    """`Draws.draw` for arrays that broadcast together. Threads may call it at once."""
    from kermack.compiler.jit import Workspace, address_of

    _law(name, len(args))
    given = [np.asarray(each, np.float64) for each in (key, site, counter, *args)]
    result = np.empty(np.broadcast_shapes(*(each.shape for each in given)))
    columns = [np.ascontiguousarray(np.broadcast_to(each, result.shape)) for each in given]
    Workspace(_program(name), result.size, address_of(result), *map(address_of, columns)).call("main")
    return result

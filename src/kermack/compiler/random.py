"""A random stream for each lane: xoshiro256++ (Blackman and Vigna, 2021), seeded by SplitMix64."""

from __future__ import annotations

from kermack.compiler.builder import Builder
from kermack.compiler.memory import Array
from kermack.compiler.values import Term, Value

_GOLDEN = 0x9E3779B97F4A7C15


def _rotate(x: Value, bits: int) -> Value:
    return (x << bits) | (x >> (64 - bits))


def _scramble(z: Value) -> Value:
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


class Stream:
    """Under a mask, only the lanes that draw move on, so no lane's stream depends on its neighbours."""

    def __init__(self, k: Builder) -> None:
        self.k = k
        self.state = Array(k, 4, "i64")

    def seed(self, seed: Term, run: Term) -> None:
        """Run r takes outputs 4r to 4r + 3 of the SplitMix64 sequence that starts at the scrambled seed."""
        origin = _scramble(seed + _GOLDEN)
        for word in range(4):
            self.state[word] = _scramble(origin + (run * 4 + (word + 1)) * _GOLDEN)

    def is_unset(self) -> Value:
        """A state of all zeros never comes about by drawing."""
        return (self.state[0] | self.state[1] | self.state[2] | self.state[3]).eq(0)

    def bits(self, count: int) -> list[Value]:
        """The next outputs."""
        a, b, c, d = (self.state[word] for word in range(4))
        outputs = []
        for _ in range(count):
            outputs.append(_rotate(a + d, 23) + a)
            c, d = c ^ a, d ^ b
            a, b, c, d = a ^ d, b ^ c, c ^ (b << 17), _rotate(d, 45)
        for word, value in enumerate((a, b, c, d)):
            self.state[word] = value
        return outputs

    def uniforms(self, count: int) -> list[Value]:
        """Midpoints of 2^52 equal parts of (0, 1), so never 0 or 1."""
        one_to_two = (((bits >> 12) | (0x3FF << 52)).reinterpret("double") for bits in self.bits(count))
        return [x - (1 - 2.0**-53) for x in one_to_two]

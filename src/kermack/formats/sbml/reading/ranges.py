"""Interval arithmetic on terms: enough to prove that a rate is never negative, or stops with its source."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from kermack.formats.sbml.terms import TIME, Term, in_order, reached
from kermack.system import interval_rules
from kermack.system.nodes import TRUTHS, walk
from kermack.system.operations import OPERATIONS, worked_out


class Range(NamedTuple):
    low: float
    high: float

    def hull(self, other: Range) -> Range:
        return Range(min(self.low, other.low), max(self.high, other.high))

    def times(self, other: Range) -> Range:
        # An infinite end stands for large numbers, whose product with 0 is 0.
        return _spanning([a * b if a and b else 0.0 for a in self for b in other])


ANY = Range(-math.inf, math.inf)
SIZE = Range(0.0, math.inf)
NOTHING = Range(0.0, 0.0)
_TRUTH = Range(0.0, 1.0)


class Bounds:
    """The ranges of terms, given those of the names that have no formula. Any other name may be anything."""

    def __init__(self, formulas: dict[str, Term]) -> None:
        self._formulas = formulas
        self._rank = {name: rank for rank, name in enumerate(in_order(formulas))}

    def of(self, term: Term, given: Mapping[str, Range]) -> Range:
        return self.all([term], given)[0]

    def all(self, terms: list[Term], given: Mapping[str, Range]) -> list[Range]:
        needed = reached(self._formulas, terms) & self._rank.keys()
        ranges = dict(given)
        with np.errstate(all="ignore"):
            for name in sorted(needed, key=self._rank.__getitem__):
                ranges[name] = _range(self._formulas[name], ranges)
            return [_range(term, ranges) for term in terms]

    def when_empty(self, term: Term, name: str, given: Mapping[str, Range]) -> Range:
        """The term's range while the named size is 0."""
        return self.of(term, {**given, name: NOTHING})

    def drains(self, rate: Term, name: str, given: Mapping[str, Range]) -> bool:
        """Whether a rate may stay above 0 as the named size runs out."""
        if self.when_empty(rate, name, given).high > 0:
            return True
        # S / (S + E) is 0 where S is, yet need not fall as S and E run out together.
        formulas = [self._formulas[n] for n in reached(self._formulas, [rate]) if n in self._formulas]
        parts = (part for term in (rate, *formulas) for part in walk(term) if part.op in ("div", "ratio"))
        divisors = [reached(self._formulas, part.args[1:]) for part in parts]
        together = {other for divisor in divisors if name in divisor for other in divisor}
        if not together:
            return False
        state = {n: r if r.low == r.high else Range(1.0, 1.0) for n, r in given.items()}
        state |= {n: Range(1e-100, 1e-100) for n in together if given.get(n) == SIZE}
        return self.of(rate, state | {TIME.name: Range(1.0, 1.0)}).high > 1e-20


def _spanning(values: list[float]) -> Range:
    return ANY if any(map(math.isnan, values)) else Range(min(values), max(values))


def _range(term: Term, names: Mapping[str, Range]) -> Range:
    op = term.op
    if op == "number":
        # An undefined rate ends the run whatever its sign, so it need not widen a range.
        return NOTHING if math.isnan(term.value) else Range(term.value, term.value)
    if not term.args:
        return names.get(term.name, SIZE if op == "time" else ANY)
    args = [_range(arg, names) for arg in term.args]
    first = args[0]
    if op == "where":
        possible: list[Range] = []
        for holds, value in zip(args[::2], args[1::2], strict=False):
            if holds.low > 0 or holds.high < 0:
                return reduce(Range.hull, possible, value)
            if holds != NOTHING:
                possible.append(value)
        return reduce(Range.hull, possible, args[-1])
    if op in ("div", "ratio"):
        return first.times(_inverse(args[1]))
    if op == "mul":
        return reduce(Range.times, args)
    rule = OPERATIONS[op].bounds
    if rule is interval_rules.rising_from_zero:
        return _spanning(worked_out(op, np.maximum(first, 0.0)).tolist())
    if rule is interval_rules.rising or all(low == high for low, high in args):
        return _spanning(worked_out(op, *map(np.array, args)).tolist())
    if op == "sub":
        return _spanning([first.low - args[1].high, first.high - args[1].low])
    if op == "neg":
        return Range(-first.high, -first.low)
    if op == "abs":
        return _magnitude(first)
    if op == "pow":
        return _power(first, args[1])
    return Range(-1.0, 1.0) if op in ("sin", "cos") else _TRUTH if op in TRUTHS else ANY


def _magnitude(x: Range) -> Range:
    return Range(max(x.low, -x.high, 0.0), max(-x.low, x.high))


def _inverse(x: Range) -> Range:
    if x.low >= 0:
        return Range(1 / x.high if x.high else 0.0, 1 / x.low if x.low else math.inf)
    return Range(1 / x.high, 1 / x.low) if x.high < 0 else ANY


def _power(base: Range, exponent: Range) -> Range:
    if exponent.low == exponent.high and exponent.low % 2 == 0:
        base = _magnitude(base)
    if base.low < 0:
        return ANY
    return _spanning([float(np.power(b, e)) for b in base for e in exponent])

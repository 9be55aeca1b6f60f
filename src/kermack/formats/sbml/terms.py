"""Expressions of names, the form that SBML's mathematics takes on its way in and on its way out."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from kermack.errors import KermackError
from kermack.model.language.syntax import PRECEDENCE, Call, Expression, Name, Number, Operation, to_text
from kermack.system.nodes import walk


class Term(NamedTuple):
    """An operation of the flat system, or a leaf: a "number", a "name" or "time".

    On the way out, a "where" may have many pairs of a condition and a value before its last value.
    """

    op: str
    args: tuple[Term, ...] = ()
    value: float = 0.0
    name: str = ""
    size: int = 1  # as written out, where a shared part counts each time
    depth: int = 1


def number(value: float) -> Term:
    return Term("number", value=float(value))


def named(name: str) -> Term:
    return Term("name", name=name)


TIME = Term("time")
ZERO, ONE, TWO = number(0), number(1), number(2)
UNDEFINED = number(math.nan)
NEVER = number(1e300)  # a time that no run reaches, and that arithmetic keeps finite
_NEUTRAL = {"add": ZERO, "mul": ONE, "and": ONE, "or": ZERO}


def apply(op: str, *args: Term) -> Term:
    """The operation, less the sums with 0 and the products with 1 that translation leaves behind."""
    if op in _NEUTRAL:
        if args and args[0].op == op:
            args = (*args[0].args, *args[1:])
        if op == "mul":
            args = tuple(part for arg in args for part in (arg.args if arg.op == op else (arg,)))
        if op in ("add", "mul"):
            args = tuple(arg for arg in args if arg != _NEUTRAL[op])
        if not args:
            return _NEUTRAL[op]
    if len(args) == 1 and op in (*_NEUTRAL, "min", "max"):
        return args[0]
    if (op in ("div", "pow") and args[1] == ONE) or (op == "sub" and args[1] == ZERO):
        return args[0]
    if op == "sub" and args[0] == ZERO:
        return apply("neg", args[1])
    if op == "neg" and args[0].op == "number":
        return number(0.0 - args[0].value)
    if op == "where" and args[0] == both_zero(*args[2].args[:2]) and (args[1], args[2].op) == (ZERO, "div"):
        return args[2]  # a division of ours gives 0 for 0/0 unasked
    return Term(op, args, size=1 + sum(a.size for a in args), depth=1 + max(a.depth for a in args))


def both_zero(*terms: Term) -> Term:
    return apply("and", *(apply("eq", term, ZERO) for term in terms))


def weighted_sum(parts: Iterable[tuple[Term, Term]]) -> Term:
    """The sum of weight * term, as gains less losses."""
    gains, losses = [], []
    for weight, term in parts:
        if weight.op == "number" and weight.value < 0:
            losses.append(apply("mul", number(-weight.value), term))
        elif weight != ZERO:
            gains.append(apply("mul", weight, term))
    return apply("sub", apply("add", *gains), apply("add", *losses))


def names_in(*terms: Term) -> list[str]:
    return list(dict.fromkeys(part.name for term in terms for part in walk(term) if part.op == "name"))


def replace(term: Term, leaf: Callable[[Term], Term]) -> Term:
    """The term with each leaf replaced."""
    return apply(term.op, *[replace(arg, leaf) for arg in term.args]) if term.args else leaf(term)


def threshold_of(term: Term) -> Term | None:
    """The x of `t > x`, however that is spelt: as `x < t`, or denied as `t <= x`."""
    if term.op in ("gt", "le") and term.args[0] == TIME:
        return term.args[1]
    return term.args[0] if term.op in ("lt", "ge") and term.args[1] == TIME else None


def at_thresholds(term: Term, passed: Callable[[Term], Term]) -> Term:
    """The term with `passed(x)` for each `t > x`."""
    if time := threshold_of(term):
        return passed(time) if term.op in ("gt", "lt") else apply("not", passed(time))
    return apply(term.op, *[at_thresholds(arg, passed) for arg in term.args]) if term.args else term


def reached(formulas: dict[str, Term], terms: Iterable[Term]) -> set[str]:
    """The names that the terms read, directly or through the formulas."""
    found: set[str] = set()
    stack = list(terms)
    while stack:
        fresh = set(names_in(stack.pop())) - found
        found |= fresh
        stack.extend(formulas[name] for name in fresh if name in formulas)
    return found


def in_order(formulas: dict[str, Term]) -> list[str]:
    """The formulas' names, each after those that it reads."""
    graph = {name: [read for read in names_in(term) if read in formulas] for name, term in formulas.items()}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        circle = " -> ".join(error.args[1][:20])
        raise KermackError(f"These are given in a circle: {circle}. Give one of them a value.") from None


def text(term: Term) -> str:
    """The term in kermack's expression language."""
    return to_text(_syntax(term))


def _syntax(term: Term) -> Expression:
    if term.op == "number":
        if math.isnan(term.value):
            return Call("sqrt", (Number(-1),))
        return Name("pi") if term.value == math.pi else Number(term.value)
    if not term.args:
        return Name(term.name or "t")
    args = tuple([_syntax(arg) for arg in term.args])
    if term.op == "sub":
        return Operation("add", (args[0], Operation("neg", args[1:])))
    return Operation(term.op, args) if term.op in PRECEDENCE else Call(term.op, args)

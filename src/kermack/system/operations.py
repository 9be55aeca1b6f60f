"""The table of operations. Every pass over expressions reads it, and fails on one that it lacks."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from itertools import combinations
from typing import Any, Literal, NamedTuple

import numpy as np

from kermack.compiler import maths
from kermack.compiler.values import Value, where
from kermack.system import derivative_rules as d
from kermack.system import interval_rules as b
from kermack.system.nodes import Node, NodeBuilder


class Operation(NamedTuple):
    """Four fields say what it is. The defaults of the others suit a smooth function of one number."""

    value: Callable[..., Any]  # of numbers or NumPy arrays
    code: Callable[..., Value]  # of compiled values
    derivative: d.DerivativeRule | None  # None if it is flat between its jumps
    bounds: b.IntervalRule
    mathml: str = ""  # libSBML's name for it, less "AST_". Without one, SBML export refuses it.
    arity: float = 1  # infinity for two or more, which `value` and `code` take in pairs from the left
    function: bool = True  # users call it by its name
    outlined: bool = False  # its code is long, so it is written once, as code(builder, *args)
    conditions: float = 0  # how many of its first arguments are read as true or false
    zero_if: Literal["", "first", "any", "all"] = ""  # which arguments, being 0, make it 0
    in_people: bool = False  # of numbers of people, it gives one
    # Expressions of its arguments that change sign where it has a corner or a jump.
    corners: Callable[..., list[Node]] | None = None
    periodic: bool = False  # it can turn or jump many times while its argument moves one way

    def takes(self) -> tuple[float, float]:
        """The least and most arguments."""
        return 2 if self.arity == math.inf else self.arity, self.arity


def worked_out(op: str, *args: Any) -> Any:
    """An operation on numbers or NumPy arrays. It can stand for the `g` of a formula."""
    operation = OPERATIONS[op]
    return reduce(operation.value, args) if operation.arity == math.inf else operation.value(*args)


def _differences(g: NodeBuilder, *args: Node) -> list[Node]:
    return [g("sub", x, y) for x, y in combinations(args, 2)] if len(args) <= 3 else []


def _sign(
    value: Any, code: Any, derivative: Any, bounds: Any, mathml: str, arity: float = 2, **more: Any
) -> Operation:
    """One that users write with a sign or a word, and not as a call."""
    return Operation(value, code or value, derivative, bounds, mathml, arity, function=False, **more)


def _comparison(test: Any, bounds: b.IntervalRule, mathml: str, code: Any = None) -> Operation:
    corners = None if bounds is b.equality else _differences
    return _sign(
        lambda x, y: test(x, y) * 1.0, code or test, None, bounds, f"RELATIONAL_{mathml}", corners=corners
    )


def _logic(value: Any, code: Any, mathml: str, arity: float) -> Operation:
    return _sign(value, code, None, b.logic, f"LOGICAL_{mathml}", arity, conditions=math.inf)


def _extreme(value: Any, comparison: str, mathml: str, zero_if: Literal["any", "all"]) -> Operation:
    # A NaN on either side comes through, so that it is reported.
    beats = getattr(operator, comparison)
    kept = Operation(
        value, lambda x, y: where(beats(x, y) | x.ne(x), x, y), d.extreme(comparison), b.rising, mathml
    )
    return kept._replace(arity=math.inf, zero_if=zero_if, in_people=True, corners=_differences)


def _rounding(value: Any, code: Any, mathml: str) -> Operation:
    rounded = Operation(value, code, None, b.rising, mathml, zero_if="first", in_people=True, periodic=True)
    return rounded._replace(corners=lambda g, x: [g("sin", g("mul", x, math.pi))])


# Values use Python's own operators where they never raise: on plain numbers they are ten times as quick.
# fmt: off
OPERATIONS: dict[str, Operation] = {
    "add": _sign(operator.add, None, d.linear, b.rising, "PLUS", math.inf, zero_if="all", in_people=True),
    "sub": _sign(operator.sub, None, d.linear, b.rising_and_falling, "MINUS", zero_if="all", in_people=True),
    "neg": _sign(operator.neg, None, d.linear, b.falling, "MINUS", 1, zero_if="first", in_people=True),
    "mul": _sign(operator.mul, None, d.product, b.product, "TIMES", math.inf, zero_if="any"),
    "div": _sign(np.divide, operator.truediv, d.quotient, b.quotient, "DIVIDE", zero_if="first"),
    "ratio": _sign(  # a division in which 0/0 is 0
        lambda x, y: np.divide(x, np.where((x == 0) & (y == 0), 1.0, y)),
        lambda x, y: where(x.eq(0) & y.eq(0), 0.0, x / y),
        d.quotient, b.quotient, "FUNCTION", zero_if="first",
    ),
    "pow": _sign(np.power, maths.power, d.power, b.power, "FUNCTION_POWER", outlined=True),
    "lt": _comparison(operator.lt, b.falling_and_rising, "LT"),
    "le": _comparison(operator.le, b.falling_and_rising, "LEQ"),
    "gt": _comparison(operator.gt, b.rising_and_falling, "GT"),
    "ge": _comparison(operator.ge, b.rising_and_falling, "GEQ"),
    "eq": _comparison(operator.eq, b.equality, "EQ", Value.eq),
    "ne": _comparison(operator.ne, b.equality, "NEQ", Value.ne),
    "and": _logic(lambda x, y: ((x != 0) & (y != 0)) * 1.0, operator.and_, "AND", math.inf),
    "or": _logic(lambda x, y: ((x != 0) | (y != 0)) * 1.0, operator.or_, "OR", math.inf),
    "not": _logic(lambda x: (x == 0) * 1.0, operator.invert, "NOT", 1),
    "exp": Operation(np.exp, maths.exp, d.chain(lambda g, x, y: y), b.rising, "FUNCTION_EXP", outlined=True),
    "log": Operation(
        np.log, maths.log, d.chain(lambda g, x, y: g("div", 1, x), singular=True), b.rising_from_zero,
        "FUNCTION_LN", outlined=True,
    ),
    "sqrt": Operation(
        np.sqrt, maths.sqrt, d.chain(lambda g, x, y: g("div", 0.5, y), singular=True), b.rising_from_zero,
        "FUNCTION_ROOT", zero_if="first",
    ),
    "sin": Operation(
        np.sin, maths.sin, d.chain(lambda g, x, y: g("cos", x)), partial(b.sinusoid, math.pi / 2),
        "FUNCTION_SIN", outlined=True, zero_if="first", periodic=True,
    ),
    "cos": Operation(
        np.cos, maths.cos, d.chain(lambda g, x, y: g("neg", g("sin", x))), partial(b.sinusoid, 0.0),
        "FUNCTION_COS", outlined=True, periodic=True,
    ),
    "tanh": Operation(
        np.tanh, maths.tanh, d.chain(lambda g, x, y: g("sub", 1, g("mul", y, y))), b.rising,
        "FUNCTION_TANH", outlined=True, zero_if="first",
    ),
    "abs": Operation(
        abs, abs, d.chain(lambda g, x, y: g("where", g("lt", x, 0), -1, 1)), b.magnitude,
        "FUNCTION_ABS", zero_if="first", in_people=True, corners=lambda g, x: [g.share(x)],
    ),
    "floor": _rounding(np.floor, maths.floor, "FUNCTION_FLOOR"),
    "ceil": _rounding(np.ceil, lambda x: 0.0 - maths.floor(-x), "FUNCTION_CEILING"),
    "min": _extreme(np.minimum, "lt", "FUNCTION_MIN", "any"),
    "max": _extreme(np.maximum, "gt", "FUNCTION_MAX", "all"),
    "where": Operation(
        lambda condition, x, y: np.where(condition != 0, x, y), where, d.choice, b.choice,
        "FUNCTION_PIECEWISE", arity=3, conditions=1, zero_if="all", in_people=True,
    ),
}
# fmt: on

# Functions that are written with the others as soon as they are read: (arity, formula(g, *arguments)).
FORMULAS: dict[str, tuple[int, Callable[..., Any]]] = {
    "mod": (2, lambda g, x, y: g("sub", x, g("mul", y, g("floor", g("div", x, y))))),
    "round": (
        1,
        lambda g, x: g("where", g("lt", x, 0), g("ceil", g("sub", x, 0.5)), g("floor", g("add", x, 0.5))),
    ),
}

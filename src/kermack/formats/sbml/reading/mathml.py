"""SBML's MathML, as libSBML parses it, turned into terms."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping
from functools import partial, reduce
from itertools import pairwise
from typing import Any

from kermack.errors import KermackError
from kermack.formats.sbml.reading.document import libsbml
from kermack.formats.sbml.terms import ONE, TIME, TWO, UNDEFINED, ZERO, Term, apply, number

# A few functions that call each other can stand for a formula of any size.
_MOST_TERMS = 100_000
_MOST_IN_ALL = 2_000_000
_DEEPEST = 150


def finite(value: float) -> Term:
    """A number, with the largest there is in place of infinity, which the language cannot write."""
    return number(math.copysign(sys.float_info.max, value) if math.isinf(value) else value)


def _inverse(x: Term) -> Term:
    return apply("div", ONE, x)


def _hyperbolic(op: str, x: Term) -> Term:
    return apply("div", apply(op, apply("exp", x), apply("exp", apply("neg", x))), TWO)


def _area(op: str, x: Term) -> Term:
    return apply("log", apply("add", x, apply("sqrt", apply(op, apply("pow", x, TWO), ONE))))


def _arcsinh(x: Term) -> Term:
    # The one formula loses its digits where x is large and negative.
    negative = apply("neg", _area("add", apply("neg", x)))
    return apply("where", apply("lt", x, ZERO), negative, _area("add", x))


def _arctanh(x: Term) -> Term:
    return apply("div", apply("log", apply("div", apply("add", ONE, x), apply("sub", ONE, x))), TWO)


def _quotient(a: Term, b: Term) -> Term:
    """Rounded towards 0, so that the remainder has the sign of `a`."""
    exact = apply("div", a, b)
    return apply("where", apply("lt", exact, ZERO), apply("ceil", exact), apply("floor", exact))


def _root(degree: Term, x: Term) -> Term:
    return apply("sqrt", x) if degree == TWO else apply("pow", x, _inverse(degree))


def _xor(*args: Term) -> Term:
    return reduce(lambda a, b: apply("ne", a, b), [apply("ne", x, ZERO) for x in args] or [ZERO])


def _piecewise(*args: Term) -> Term:
    """The first piece that holds. Many pieces are split in halves, which keeps the nesting shallow."""
    if len(args) < 2:
        return args[0] if args else UNDEFINED
    if len(args) < 16:
        return apply("where", args[1], args[0], _piecewise(*args[2:]))
    half = len(args) // 4 * 2
    holds = apply("or", *args[1:half:2])
    return apply("where", holds, _piecewise(*args[: half - 1]), _piecewise(*args[half:]))


def _chain(op: str) -> Callable[..., Term]:
    return lambda *args: apply("and", *(apply(op, a, b) for a, b in pairwise(args)))


_UNARY: dict[str, Callable[[Term], Term]] = {
    **{op: partial(apply, op) for op in ("exp", "sin", "cos", "tanh", "abs", "floor", "not")},
    "ln": partial(apply, "log"),
    "ceiling": partial(apply, "ceil"),
    "minus": partial(apply, "neg"),
    "tan": lambda x: apply("div", apply("sin", x), apply("cos", x)),
    "cot": lambda x: apply("div", apply("cos", x), apply("sin", x)),
    "sec": lambda x: _inverse(apply("cos", x)),
    "csc": lambda x: _inverse(apply("sin", x)),
    "sinh": lambda x: _hyperbolic("sub", x),
    "cosh": lambda x: _hyperbolic("add", x),
    "csch": lambda x: _inverse(_hyperbolic("sub", x)),
    "sech": lambda x: _inverse(_hyperbolic("add", x)),
    "coth": lambda x: _inverse(apply("tanh", x)),
    "arcsinh": _arcsinh,
    "arccosh": lambda x: _area("sub", x),
    "arctanh": _arctanh,
    "arccsch": lambda x: _arcsinh(_inverse(x)),
    "arcsech": lambda x: _area("sub", _inverse(x)),
    "arccoth": lambda x: _arctanh(_inverse(x)),
}
_BINARY: dict[str, Callable[[Term, Term], Term]] = {
    "minus": partial(apply, "sub"),
    "divide": partial(apply, "div"),
    "power": partial(apply, "pow"),
    "neq": partial(apply, "ne"),
    "root": _root,
    "log": lambda base, x: apply("div", apply("log", x), apply("log", base)),
    "quotient": _quotient,
    "rem": lambda a, b: apply("sub", a, apply("mul", b, _quotient(a, b))),
    "implies": lambda a, b: apply("or", apply("not", a), b),
}
_ANY_NUMBER: dict[str, Callable[..., Term]] = {
    **{op: partial(apply, op) for op in ("and", "or", "min", "max")},
    **{op: _chain(op) for op in ("eq", "lt", "gt")},
    "leq": _chain("le"),
    "geq": _chain("ge"),
    "plus": partial(apply, "add"),
    "times": partial(apply, "mul"),
    "xor": _xor,
    "piecewise": _piecewise,
}
# These have no form in kermack's functions, so only a plain number can be put through them.
_OF_A_NUMBER: dict[str, Callable[[float], float]] = {
    "arcsin": math.asin,
    "arccos": math.acos,
    "arctan": math.atan,
    "arccsc": lambda x: math.asin(1 / x),
    "arcsec": lambda x: math.acos(1 / x),
    "arccot": lambda x: math.atan(1 / x) if x else math.pi / 2,
    "factorial": lambda x: math.gamma(x + 1),
}
_CONSTANTS = {
    libsbml.AST_NAME_TIME: TIME,
    libsbml.AST_NAME_AVOGADRO: number(6.02214179e23),  # the value that SBML Level 3 fixes
    libsbml.AST_CONSTANT_E: apply("exp", ONE),
    libsbml.AST_CONSTANT_PI: number(math.pi),
    libsbml.AST_CONSTANT_TRUE: ONE,
    libsbml.AST_CONSTANT_FALSE: ZERO,
}
_NAMELESS = {
    libsbml.AST_PLUS: "plus",
    libsbml.AST_MINUS: "minus",
    libsbml.AST_TIMES: "times",
    libsbml.AST_DIVIDE: "divide",
    libsbml.AST_POWER: "power",
    libsbml.AST_FUNCTION_DELAY: "delay",
    libsbml.AST_FUNCTION_RATE_OF: "rateOf",
}


class Mathematics:
    """Translates a model's formulas, with its function definitions written out in place.

    The result is in SBML's own symbols, and may hold the operation "rate_of".
    """

    def __init__(self, functions: Mapping[str, Any]) -> None:
        self._functions = functions
        self._budget = _MOST_IN_ALL

    def term(self, node: Any, symbol: Callable[[str], Term], depth: int = 0) -> Term:
        kind = node.getType()
        self._budget -= 1
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if node.isNumber():
            return finite(node.getValue())
        if kind == libsbml.AST_NAME:
            return symbol(node.getName())
        if depth > _DEEPEST or self._budget < 0:
            raise _too_large()
        args = [self.term(child, symbol, depth + 1) for child in _operands(node)]
        if kind == libsbml.AST_FUNCTION:
            term = self._call(node.getName(), args, depth)
        else:
            term = _operation(_NAMELESS.get(kind) or node.getName() or "lambda", args)
        if term.size > _MOST_TERMS or term.depth > _DEEPEST:
            raise _too_large()
        if depth == 0:
            self._budget -= term.size
        return term

    def _call(self, name: str, args: list[Term], depth: int) -> Term:
        function = self._functions.get(name)
        body = None if function is None else function.getBody()
        if function is None or body is None:
            raise KermackError(f'calls the function "{name}", which the file does not define')
        annotation = function.getAnnotationString()
        # Before SBML had rateOf, COPASI wrote it as a function whose body is NaN.
        if len(args) == 1 and ((body.isNaN() and name == "rateOf") or "wiki/Derivative" in annotation):
            return _operation("rateOf", args)
        if body.isNaN() or "sbml.org/annotations/distribution" in annotation:
            raise KermackError(
                f'calls "{name}", which stands for a function of another program, such as a random draw. '
                "Put a formula in its place"
            )
        variables = [function.getArgument(k).getName() for k in range(function.getNumArguments())]
        if len(variables) != len(args):
            raise KermackError(f'gives {len(args)} arguments to "{name}", which takes {len(variables)}')
        bound: dict[str, Term] = dict(zip(variables, args, strict=True))

        def argument(variable: str) -> Term:
            if variable not in bound:
                raise KermackError(f'calls "{name}", which uses "{variable}" but has no such argument')
            return bound[variable]

        return self.term(body, argument, depth + 1)


def _too_large() -> KermackError:
    return KermackError(
        f"is too large with its functions written out (the limits are {_MOST_TERMS:,} terms and a nesting of "
        f"{_DEEPEST}), or a function calls itself. Give its parts assignment rules of their own"
    )


def _operands(node: Any) -> list[Any]:
    """The node's children. libSBML makes a long sum or product into a chain of pairs, which this undoes."""
    kind = node.getType()
    operands: list[Any] = []
    while True:
        children = [node.getChild(k) for k in range(node.getNumChildren())]
        if kind not in (libsbml.AST_PLUS, libsbml.AST_TIMES) or not children or children[0].getType() != kind:
            return children + operands[::-1]
        node = children[0]
        operands += children[:0:-1]


def _operation(op: str, args: list[Term]) -> Term:
    if op in _ANY_NUMBER and (args or op not in ("min", "max")):
        return _ANY_NUMBER[op](*args)
    if op in _UNARY and len(args) == 1:
        return _UNARY[op](*args)
    if op in _BINARY and len(args) == 2:
        return _BINARY[op](*args)
    if op == "rateOf" and len(args) == 1 and args[0].op == "name":
        return apply("rate_of", *args)
    if op == "delay" and len(args) == 2:
        if args[1] == ZERO:
            return args[0]
        raise KermackError("uses delay(), and kermack has no delay equations. Use a chain of compartments")
    if op in _OF_A_NUMBER and len(args) == 1 and args[0].op == "number":
        try:
            return number(_OF_A_NUMBER[op](args[0].value))
        except (ArithmeticError, ValueError):
            raise KermackError(f"takes {op} of {args[0].value:g}, which is undefined") from None
    if op in (*_UNARY, *_BINARY, *_ANY_NUMBER, "rateOf", "delay"):
        raise KermackError(f'gives "{op}" the wrong number or kind of arguments')
    raise KermackError(f'uses "{op}", which kermack\'s expressions cannot write. Use other functions')

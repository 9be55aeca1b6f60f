"""Expressions of numbers alone, such as "1/7"."""

from __future__ import annotations

import math

import numpy as np

from kermack.model.language.mistakes import KeyPath, Mistake, quoted
from kermack.model.language.parser import parse
from kermack.model.language.syntax import Call, Expression, Name, Number, Operation, fold
from kermack.system.nodes import walk
from kermack.system.operations import FORMULAS, OPERATIONS, worked_out

# The least and most arguments of each function that acts number by number.
ELEMENTWISE = {name: operation.takes() for name, operation in OPERATIONS.items() if operation.function}
ELEMENTWISE |= {name: (arity, arity) for name, (arity, _) in FORMULAS.items()}


def parsed(text: str, path: KeyPath) -> Expression:
    try:
        return parse(text)
    except Mistake as mistake:
        raise mistake.at(path) from None


def constant_value(tree: Expression) -> float | None:
    for part in walk(tree):
        if isinstance(part, Name) and part != Name("pi"):
            return None
        if isinstance(part, Call):
            least, most = ELEMENTWISE.get(part.function, (1, 0))
            if not least <= len(part.args) <= most:
                return None
    with np.errstate(all="ignore"):
        return fold(tree, _work_out)


def constant_in(text: str, path: KeyPath) -> float:
    if (value := constant_value(parsed(text, path))) is None:
        raise Mistake(f'is {quoted(text)}, but may use only numbers, as in "1/7".', path)
    return value


def _work_out(part: Expression, args: list[float]) -> float:
    if isinstance(part, Number | Name):
        return part.value if isinstance(part, Number) else math.pi
    op = part.op if isinstance(part, Operation) else part.function
    return float(FORMULAS[op][1](worked_out, *args) if op in FORMULAS else worked_out(op, *args))

"""The syntax tree of an expression, and its way back to text.

A tree may be deeper than Python's recursion allows, so go through it with `walk` or `fold`.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, TypeAlias, TypeVar

from kermack.system.nodes import walk

T = TypeVar("T")
Span: TypeAlias = tuple[int, int]


@dataclass(frozen=True, slots=True)
class Number:
    value: float
    span: Span = field(default=(0, 0), compare=False, repr=False)
    args: ClassVar[tuple[()]] = ()


@dataclass(frozen=True, slots=True)
class Name:
    """Any name, `t` and `pi` among them, with the labels of the groups that it picks; or a date."""

    name: str
    picks: tuple[str, ...] = ()
    span: Span = field(default=(0, 0), compare=False, repr=False)
    args: ClassVar[tuple[()]] = ()


@dataclass(frozen=True, slots=True)
class Call:
    function: str
    args: tuple[Expression, ...]
    span: Span = field(default=(0, 0), compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Operation:
    """`add mul and or` take two or more arguments, `div pow lt le gt ge eq ne` two, and `neg not` one.

    `a - b` is add(a, neg(b)), and `a < b < c` is and(lt(a, b), lt(b, c)).
    """

    op: str
    args: tuple[Expression, ...]
    span: Span = field(default=(0, 0), compare=False, repr=False)


Expression: TypeAlias = Number | Name | Call | Operation


class Transfer(NamedTuple):
    """A flow as written. Each end is a tuple of (people, compartment)."""

    takes: tuple[tuple[int, Name], ...]
    gives: tuple[tuple[int, Name], ...]
    rate: Expression
    signed: bool


COMPARISON_SIGNS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
SIGNS = {"or": "or", "and": "and", **COMPARISON_SIGNS, "add": "+", "mul": "*", "div": "/", "pow": "^"}
PRECEDENCE = {"or": 1, "and": 2, "not": 3, **dict.fromkeys(COMPARISON_SIGNS, 4)}
PRECEDENCE |= {"add": 5, "mul": 6, "div": 6, "neg": 7, "pow": 8}
_ATOM = 9


def fold(tree: Expression, visit: Callable[[Expression, list[T]], T]) -> T:
    """`visit(part, the results of its arguments)`, from the leaves up to the root."""
    results: list[T] = []
    for part in reversed(list(walk(tree))):
        results.append(visit(part, [results.pop() for _ in part.args]))
    return results[0]


def number_text(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return re.sub(r"e\+?(-?)0*", r"e\1", repr(float(value)).removesuffix(".0"))


def name_text(name: str, picks: tuple[str, ...]) -> str:
    """`I`, `I[child]` or `I["0-4"]`."""
    labels = (p if p.isidentifier() else f"'{p}'" if '"' in p else f'"{p}"' for p in picks)
    return f"{name}[{', '.join(labels)}]" if picks else name


class _Printed(NamedTuple):
    text: str
    precedence: int
    negated: _Printed | None = None

    def within(self, precedence: int) -> str:
        return self.text if self.precedence >= precedence else f"({self.text})"


def to_text(tree: Expression) -> str:
    """Text that parses to the same arithmetic, with no more brackets than that takes."""
    return fold(tree, _print).text


def _print(part: Expression, args: list[_Printed]) -> _Printed:
    if isinstance(part, Number):
        text = number_text(part.value)
        if text.startswith("-"):
            return _Printed(text, PRECEDENCE["neg"], _Printed(text[1:], _ATOM))
        return _Printed(text, _ATOM)
    if isinstance(part, Name):
        return _Printed(name_text(part.name, part.picks), _ATOM)
    if isinstance(part, Call):
        return _Printed(f"{part.function}({', '.join(arg.text for arg in args)})", _ATOM)
    op, own = part.op, PRECEDENCE[part.op]
    if op == "neg":
        return _Printed(f"-{args[0].within(own)}", own, args[0])
    if op == "not":
        return _Printed(f"not {args[0].within(own)}", own)
    if op == "pow":
        return _Printed(f"{args[0].within(_ATOM)}^{args[1].within(PRECEDENCE['neg'])}", own)
    pieces = [args[0].within(own + (op in COMPARISON_SIGNS))]
    for arg in args[1:]:
        if op == "add" and arg.negated:
            pieces += ["-", arg.negated.within(own + 1)]
        else:
            pieces += [SIGNS[op], arg.within(own + 1)]
    return _Printed(" ".join(pieces), own)

"""Text to syntax trees, by precedence climbing. Nothing here is evaluated."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

from kermack.model.language.mistakes import Mistake, quoted
from kermack.model.language.stackless import Step, run
from kermack.model.language.syntax import (
    COMPARISON_SIGNS,
    PRECEDENCE,
    SIGNS,
    Call,
    Expression,
    Name,
    Number,
    Operation,
    Span,
    Transfer,
)

MAX_NESTING = 200
MAX_LENGTH = 200_000
MAX_PEOPLE = 1_000_000
_MAX_DEPTH = 10 * MAX_NESTING  # each bracket may hold an operator of every precedence
KEYWORDS = frozenset({"and", "or", "not"})

# What comes of pasting from a paper. One character stands for one, so that carets stay in place.
_PASTED = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∗∙•", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("\u200b\u2060\ufeff", " ")
    | dict.fromkeys("⟶➔⇒", "→")
    | dict.fromkeys("⟷⇌⇄", "↔")
)
_SPELLINGS = {"**": "^", "→": "->", "↔": "<->", "≤": "<=", "≥": ">=", "≠": "!="}
_LETTER = r"[^\x00-@\[-^`{-\x7f\s→↔≤≥≠]"
_TOKEN = re.compile(
    rf"""(?P<date>(?<![-*/^.\w])(?:1[5-9]|2[01])[0-9][0-9]-[01][0-9]-[0-3][0-9](?![-*/^.\w])|"[^"]*"|'[^']*')
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>{_LETTER}(?:{_LETTER}|[0-9])*)
    |(?P<picks>\[(?:"[^"]*"|'[^']*'|[^]["'])*+\])
    |(?P<sign><->|->|\*\*|[<>=!~]=|&&|\|\||\.[*/^]|\S)""",
    re.VERBOSE,
)
_LABEL = re.compile(r"""\s*+(?:"([^"]*)"|'([^']*)'|([^]["',]+))\s*[],]""")
_OPERATORS = {sign: op for op, sign in SIGNS.items()} | {"-": "add"}
_BINDING = {sign: PRECEDENCE[op] for sign, op in _OPERATORS.items()}
_TIGHTEST = max(_BINDING.values())
_MENDS = {
    "=": 'Compare with "==".',
    "~=": 'Write "!=".',
    **dict.fromkeys(["&", "&&"], 'Write "and".'),
    **dict.fromkeys(["|", "||"], 'Write "or".'),
    **dict.fromkeys(["!", "~"], 'Write "not".'),
    **{f".{sign}": f'Write "{sign}".' for sign in "*/^"},
    "%": "Write a share as a fraction, and a remainder as mod(a, b).",
    ",": "Write numbers with a decimal point, and with no separator of thousands.",
    ")": 'It closes no "(".',
    "[": "Pick a group as I[child], and use round brackets in arithmetic.",
    ".": "Write a function with no prefix, as in exp(x).",
    "#": "Put a comment after the closing quote.",
    "if": "Write where(condition, then, otherwise).",
}


class _Token(NamedTuple):
    kind: str  # "number", "date", "name", "picks", "end", or the sign itself
    text: str
    span: Span


def parse(text: str) -> Expression:
    """The syntax tree of an expression."""
    return _Parser(text).rest()


def parse_flow(text: str) -> Transfer:
    """The ends and rate of "FROM -> TO: rate"."""
    return _Parser(text).flow()


def is_name(text: str) -> bool:
    """Whether the parser reads this as one name."""
    if text.isascii():
        return text.isidentifier() and text not in KEYWORDS
    return (
        text[0].isidentifier()
        and all(c.isalnum() or f"a{c}".isidentifier() for c in text)
        and text == text.translate(_PASTED)
    )


def _tokens(text: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(text if text.isascii() else text.translate(_PASTED)):
        kind, word = str(match.lastgroup), match[0]
        if kind == "sign" or (kind == "name" and not is_name(word)):
            kind = _SPELLINGS.get(word, word)
        tokens.append(_Token(kind, word, match.span()))
    end = tokens[-1].span[1] if tokens else 0
    return [*tokens, _Token("end", "", (end, end + 1))]


class _Parser:
    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise Mistake(
                f"is longer than the limit of {MAX_LENGTH:,} characters. Split it into definitions."
            )
        self._text = text
        self._tokens = _tokens(text)[::-1]
        self._nesting = 0
        # No tree is deeper than its text is long, and only a chain of comparisons makes one larger.
        self._is_small = len(text) < _MAX_DEPTH and sum(map(text.count, "<>=≤≥≠")) < 8
        self._extents: dict[int, tuple[int, int]] = {}  # by id: the depth and size of a subtree
        self._next = self._tokens.pop()

    def rest(self) -> Expression:
        tree = run(self._expression(0))
        if self._next.kind != "end":
            raise self._unexpected("an operator")
        return tree

    def flow(self) -> Transfer:
        takes = self._end()
        arrow = self._expect("->", "<->")
        gives = self._end()
        self._expect(":")
        if not takes and not gives:
            raise self._mistake("has no compartment at either end. Name at least one.", arrow.span)
        return Transfer(takes, gives, self.rest(), arrow.kind == "<->")

    def _end(self) -> tuple[tuple[int, Name], ...]:
        members: list[tuple[int, Name]] = []
        if self._next.text in ("0", "∅") and self._tokens[-1].kind in ("->", "<->", ":"):
            fault = 'has a sign for nothing. Leave that end empty, as in "-> S: 10" or "S -> : mu * S".'
            raise self._mistake(fault, self._next.span)
        more = self._next.kind in ("number", "name")
        while more:
            people = 1.0
            if self._next.kind == "number":
                token = self._take()
                people = float(token.text)
                if not (1 <= people <= MAX_PEOPLE and people.is_integer()):
                    fault = f"moves {people:g} people at once. Give a whole number, 1 to {MAX_PEOPLE:,}."
                    raise self._mistake(fault, token.span)
                self._skip("*")
            members.append((int(people), self._name(self._expect("name"))))
            more = self._skip("+")
        return tuple(members)

    def _expect(self, *kinds: str) -> _Token:
        if self._next.kind not in kinds:
            wanted = "a compartment" if kinds[0] == "name" else f'"{kinds[0]}"'
            fault = f'lacks {wanted} here. Write it as "FROM -> TO: rate", like "I -> R: gamma * I".'
            raise self._mistake(fault, self._next.span)
        return self._take()

    def _expression(self, floor: int) -> Step[Expression]:
        """An operand, and all the operators after it that bind more tightly than `floor`."""
        left: Expression = self._leaf(_TIGHTEST) or (yield from self._operand())
        while (op := _OPERATORS.get(self._next.kind)) and (own := PRECEDENCE[op]) > floor:
            if op in COMPARISON_SIGNS:
                links = []
                while (op := _OPERATORS.get(self._next.kind, "")) in COMPARISON_SIGNS:
                    self._take()
                    right = yield self._expression(own)
                    links.append(self._operation(op, left, right))
                    left = right
                left = self._operation("and", *links) if len(links) > 1 else links[0]
            elif op in ("div", "pow"):
                self._take()
                own -= op == "pow"
                left = self._operation(op, left, self._leaf(own) or (yield self._expression(own)))
            else:
                args = [left]
                while _OPERATORS.get(self._next.kind) == op:
                    sign = self._take()
                    right = self._leaf(own) or (yield self._expression(own))
                    args.append(self._operation("neg", right) if sign.kind == "-" else right)
                left = self._operation(op, *args)
        return left

    def _leaf(self, floor: int) -> Expression | None:
        """A number or a plain name that is all of `_expression(floor)`. Most are, and need no step."""
        kind, text, span = self._next
        if kind not in ("number", "name", "date"):
            return None
        after = self._tokens[-1].kind
        if _BINDING.get(after, 0) > floor or (kind == "name" and after in ("(", "picks")):
            return None
        self._take()
        if kind != "number":
            return Name(text, (), span)
        if math.isinf(value := float(text)):
            raise self._mistake("has a number too large to hold. Keep below 1e308.", span)
        return Number(value, span)

    def _operand(self) -> Step[Expression]:
        """One that is no leaf."""
        if self._next.kind not in ("name", "(", "-", "+", "not"):
            raise self._unexpected("a number or a name")
        token = self._take()
        if token.kind == "(":
            return (yield from self._bracketed(token, call=False))[0]
        if token.kind != "name":
            op = "not" if token.kind == "not" else "neg"
            operand: Expression = yield self._expression(PRECEDENCE[op])
            return operand if token.kind == "+" else self._operation(op, operand)
        if self._next.kind != "(":
            return self._name(token)
        args = yield from self._bracketed(self._take(), call=True)
        return self._measured(Call(token.text, tuple(args), token.span))

    def _bracketed(self, opening: _Token, call: bool) -> Step[list[Expression]]:
        self._nesting += 1
        if self._nesting > MAX_NESTING:
            raise self._too_deep(opening.span)
        args = []
        more = not (call and self._next.kind == ")")
        while more:
            args.append(self._leaf(0) or (yield self._expression(0)))
            more = call and self._skip(",")
        if self._next.kind == "end":
            raise self._mistake('has a "(" that is never closed. Add a ")".', opening.span)
        if not self._skip(")"):
            raise self._unexpected('an operator or ")"')
        self._nesting -= 1
        return args

    def _name(self, token: _Token) -> Name:
        picks = []
        start, end = token.span
        while self._next.kind == "picks":
            brackets = self._take()
            (offset, end), position = brackets.span, 1
            while position < len(brackets.text):
                label = _LABEL.match(brackets.text, position)
                if not label or not label.lastindex:
                    raise self._mistake('needs a label here, as in I[child] or I["0-4"].', brackets.span)
                # From the text as typed, for a dash in a label is no minus sign.
                first, last = label.span(label.lastindex)
                picks.append(self._text[offset + first : offset + last].strip())
                position = label.end()
        return Name(token.text, tuple(picks), (start, end))

    def _operation(self, op: str, *args: Expression) -> Expression:
        return self._measured(Operation(op, args, (args[0].span[0], args[-1].span[1])))

    def _measured(self, tree: Expression) -> Expression:
        if self._is_small:
            return tree
        extents = [self._extents.get(id(arg), (0, 1)) for arg in tree.args]
        depth = 1 + max((depth for depth, _ in extents), default=0)
        # The middle of a chained comparison is used twice, so a tree can outgrow its text.
        size = 1 + sum(size for _, size in extents)
        if depth > _MAX_DEPTH or size > 2 * MAX_LENGTH:
            raise self._too_deep(tree.span)
        self._extents[id(tree)] = depth, size
        return tree

    def _skip(self, kind: str) -> bool:
        return self._next.kind == kind and bool(self._take())

    def _take(self) -> _Token:
        taken, self._next = self._next, self._tokens.pop()
        return taken

    def _unexpected(self, wanted: str) -> Mistake:
        kind, text, span = self._next
        if kind == "end":
            return self._mistake(f"ends where {wanted} should follow. Complete it.", span)
        mend = _MENDS.get("[" if kind == "picks" else text, "")
        if not wanted.startswith("an operator") and text in ",)":
            mend = ""
        elif not mend and kind in ("name", "number", "("):
            mend = 'To multiply, write "*".'
        return self._mistake(f"has {quoted(text)} where {wanted} should be. {mend}".rstrip(), span)

    def _too_deep(self, span: Span) -> Mistake:
        fault = f"has nesting deeper than the limit of {MAX_NESTING}. Move a part of it to a definition."
        return self._mistake(fault, span)

    def _mistake(self, fault: str, span: Span) -> Mistake:
        return Mistake(fault, (), self._text, span)

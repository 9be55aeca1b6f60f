"""Errors that know where in a model they lie, and show the user's own line."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable
from typing import TypeAlias

from kermack.errors import KermackError, did_you_mean
from kermack.model.language.syntax import Span

# The keys and list positions that lead to a value: ("interventions", "lockdown", "start").
KeyPath: TypeAlias = tuple[str | int, ...]

NOUNS = {
    "compartments": "compartment",
    "parameters": "parameter",
    "definitions": "definition",
    "derivatives": "the derivative of",
    "flows": "flow",
    "moves": "move",
    "interventions": "intervention",
    "events": "event",
    "strata": "stratum",
    "stages": "the [stages] entry",
    "simulation": "the [simulation] option",
    "measures": "measure",
}
_WIDTH = 100


class Mistake(KermackError):
    """`fault` ends a sentence whose subject is the thing at `path`. `span` lies in its expression, `text`."""

    def __init__(
        self, fault: str, path: KeyPath = (), text: str = "", span: Span = (0, 0), key: object = None
    ) -> None:
        super().__init__(fault)
        self.fault, self.path, self.text, self.span = fault, path, text, span
        self.key = key  # the key under `path` that is itself at fault

    def at(self, path: KeyPath, text: str = "", span: Span = (0, 0)) -> Mistake:
        """The same mistake, with whatever it lacked of its place."""
        if not self.text:
            self.text, self.span = text, span
        self.path = self.path or path
        return self

    @property
    def sentence(self) -> str:
        return f"{subject(self.path) if self.path or not self.text else 'the expression'} {self.fault}"

    def __str__(self) -> str:
        return self.sentence + (excerpt(self.text, self.span) if self.text else "")


def subject(path: KeyPath) -> str:
    """What a message calls the thing at `path`."""
    if len(path) < 2:
        return f'"{path[0]}"' if path else "the model"
    whole = f"{NOUNS[str(path[0])]} {quoted(path[1])}"
    if path[0] in ("interventions", "events", "moves") and len(path) > 2:
        return f'"{".".join(str(key) for key in path[2:4] if isinstance(key, str))}" of {whole}'
    return whole


def quoted(value: object) -> str:
    """A user's value, short enough for a message."""
    if isinstance(value, str):
        return f'"{_printable(value[:60])}{"..." * (len(value) > 60)}"'
    if isinstance(value, int) and abs(value) > 10**30:
        return "a number of more than 30 digits"
    return reprlib.repr(value)


def suggestion(word: object, known: Iterable[str], plural: str) -> str:
    """The nearest known word, or else a list of them."""
    names = list(known)
    if not names:
        return f" There are no {plural}."
    listed = ", ".join(names[:15]) + ", ..." * (len(names) > 15)
    return did_you_mean(str(word), names) or f" The {plural} are: {listed}."


def excerpt(text: str, span: Span) -> str:
    """The line of `text` in which `span` starts, with carets under it."""
    start, end = span
    first = text.rfind("\n", 0, start) + 1
    line = text[first:].partition("\n")[0].rstrip()
    column = start - first
    cut = max(0, column - _WIDTH // 2) if len(line) > _WIDTH else 0
    lead = "..." * (cut > 0)
    shown = lead + _printable(line[cut : cut + _WIDTH]) + "..." * (len(line) > cut + _WIDTH)
    indent = len(lead) + column - cut
    return f"\n    {shown}\n    {' ' * indent}{'^' * max(1, min(end - start, len(shown) - indent))}"


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)

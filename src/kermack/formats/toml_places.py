"""Where each key and value stands in a TOML text that is known to be valid. tomllib does not tell."""

from __future__ import annotations

import re
from typing import NamedTuple

from kermack.model.language.mistakes import KeyPath
from kermack.model.language.syntax import Span

STRING = (
    r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}|'
    r"'''(?:[^']|'(?!''))*+'{0,5}|"
    r'"(?:[^"\\\n]|\\.)*+"?|'
    r"'[^'\n]*+'?"
)
PASTED_STRING = r"""[“”„][^“”„\n]*?[“”]|[“”„][^“”„"\n]*+"|[‘’][^‘’\n]*+[‘’]"""
COMMENT = r"\#[^\n]*"
_TOKEN = re.compile(rf"""{COMMENT}|({STRING}|{PASTED_STRING}|[][{{}}=,.\n]|[^][{{}}=,.\s\#"'“”„‘’]+)""")


class Place(NamedTuple):
    key: Span
    value: Span  # of a list or a table, only its start


def places(text: str) -> dict[KeyPath, Place]:
    found: dict[KeyPath, Place] = {}
    section: KeyPath = ()
    path: KeyPath = ()  # of the key being read, and then of its value
    brackets: list[tuple[str, KeyPath, int]] = []  # those that are open: the sign, its path, its entries
    in_value = fresh = False
    for match in _TOKEN.finditer(text):
        token, span = match[1], match.span()
        if token is None or (token == "\n" and brackets):
            continue
        if token == "\n":
            path, in_value = section, False
        elif token == "=":
            in_value = fresh = True
        elif token in ("]", "}", ",") and brackets:
            sign, path, count = brackets.pop()
            in_value, fresh = True, False
            if token == ",":
                brackets.append((sign, path, count + 1))
                path, in_value, fresh = (*path, count + 1) if sign == "[" else path, sign == "[", True
        elif in_value:
            key, value = found.get(path, Place(span, span))
            found[path] = Place(key, (span[0] if fresh else value[0], span[1]))
            fresh = token in ("[", "{")
            if fresh:
                brackets.append((token, path, 0))
                path, in_value = (*path, 0) if token == "[" else path, token == "["
        elif token in ("[", "]"):
            section = path = () if token == "[" else path
        elif token != ".":
            path = (*path, token[1:-1] if token[0] in "\"'“”„‘’" else token)
            found.setdefault(path, Place(span, span))
    return found

"""The keys of interventions, events and moves, and the shape that each must have."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from kermack.model.input.frozen import Table
from kermack.model.input.value_forms import (
    as_length,
    as_list,
    as_names,
    as_table,
    as_term,
    as_text,
    as_texts,
    is_list,
)
from kermack.model.input.value_reader import ValueReader
from kermack.model.language.mistakes import KeyPath, Mistake

CONDITION = '"I > 100"'
_TIMING = ("at", "when", "at_start", "delay", "every", "end")
# The keys of each section that hold a time or a length of it, which `with_values` and sweeps can reach.
TIMES = {
    "interventions": ("start", "end", "delay", "duration", "every"),
    "events": ("at", "end", "delay", "every"),
    "moves": ("at", "end", "delay", "every"),
}


def one_of(table: Mapping[str, Any], first: str, second: str, path: KeyPath) -> None:
    if first in table and second in table:
        raise Mistake(f'has both "{first}" and "{second}". Keep one.', path, key=second)


class SwitchReader:
    def __init__(self, values: ValueReader, strata: Collection[str], compartments: Collection[str]) -> None:
        self._values, self._strata, self._compartments = values, strata, compartments

    def intervention(self, value: Any, path: KeyPath) -> Table:
        table = self._read(
            value,
            path,
            ("start", "start_when", "end", "end_when", "scale", "set", *TIMES["interventions"][2:], "each"),
        )
        for pair in (("start", "start_when"), ("end", "duration"), ("end_when", "duration")):
            one_of(table, *pair, path)
        if not table.get("scale") and not table.get("set"):
            raise Mistake("changes nothing. Add scale = { beta = 0.3 }, or set = { beta = 0.1 }.", path)
        if "every" in table and not table.keys() & (
            {"duration", "end_when"} if "start_when" in table else {"duration", "end_when", "end"}
        ):
            raise Mistake('repeats, but never turns off. Add a "duration".', path, key="every")
        return Table(table)

    def event(self, value: Any, path: KeyPath) -> Table:
        table = self._read(value, path, (*_TIMING, "set", "move", "each"))
        _check_timing(table, path)
        if not table.get("set") and not table.get("move"):
            raise Mistake('changes nothing. Add set = { I = "I + 5" }, or move = "S -> V: 100".', path)
        return Table(table)

    def move(self, value: Any, path: KeyPath) -> Table:
        table = self._read(value, path, ("rate", "share", "compartments", "along", *_TIMING))
        one_of(table, "rate", "share", path)
        if "share" in table:
            _check_timing(table, path)
        elif "rate" not in table:
            raise Mistake('needs a "rate" per head, or a "share" that moves at once.', path)
        for key in (key for key in _TIMING if key in table and "rate" in table):
            raise Mistake(
                f'has a rate, which acts all the time. Remove "{key}", or give a "share".', path, key=key
            )
        return Table(table)

    def _read(self, value: Any, path: KeyPath, keys: tuple[str, ...]) -> dict[str, Any]:
        return {
            key: self._entry(key, entry, (*path, key)) for key, entry in as_table(value, path, keys).items()
        }

    def _entry(self, key: str, entry: Any, path: KeyPath) -> Any:
        if key in ("scale", "set"):
            return Table(
                {name: self._values.value(x, (*path, name)) for name, x in as_table(entry, path).items()}
            )
        if key in ("rate", "share"):
            return self._values.value(entry, path)
        if key == "at" and is_list(entry):
            return tuple(
                as_term(time, (*path, i), infinite=True) for i, time in enumerate(as_list(entry, path, ""))
            )
        if key in ("start", "end", "at"):
            return as_term(entry, path, infinite=True)
        if key in ("delay", "duration", "every"):
            return as_length(entry, path, infinite=key != "every")
        if key == "at_start":
            if not isinstance(entry, bool | np.bool_):
                raise Mistake("must be true or false.", path)
            return bool(entry)
        if key == "compartments":
            return as_names(entry, path, self._compartments, "compartments")
        if key in ("each", "along", "move"):
            if key == "along":
                as_text(entry, path, '"age"')
            names = (
                as_texts(entry, path, '"S -> V: 100"')
                if key == "move"
                else as_names(entry, path, self._strata, "strata")
            )
            return names[0] if isinstance(entry, str) else names
        return as_text(entry, path, CONDITION)


def _check_timing(table: Mapping[str, Any], path: KeyPath) -> None:
    one_of(table, "at", "when", path)
    one_of(table, "at", "at_start", path)
    if not table.keys() & {"at", "when"}:
        raise Mistake(f"never happens. Add at = 120, or when = {CONDITION}.", path)

"""What `with_values` does to a model's data."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kermack.errors import KermackError
from kermack.model.expansion.groups import Groups, Picks
from kermack.model.input.dates import Calendar
from kermack.model.input.frozen import Table, replaced
from kermack.model.input.switch_forms import TIMES
from kermack.model.input.value_forms import (
    is_list,
    is_matrix,
    is_schedule,
    split_extras,
    with_extras,
)
from kermack.model.input.value_reader import ValueReader
from kermack.model.language.mistakes import KeyPath, Mistake, quoted, suggestion
from kermack.model.language.parser import parse
from kermack.model.language.syntax import Name

# The keys that a new time takes the place of.
_REPLACED = {
    "start": ("start_when",),
    "at": ("when", "at_start"),
    "end": ("duration",),
    "duration": ("end", "end_when"),
}


def edited(data: Table, key: str, value: Any) -> Table:
    """The data with one value changed. It is yet to be checked as a whole."""
    switch, _, field = key.rpartition(".")
    for section, fields in TIMES.items():
        if switch in data[section] and field in fields:
            kept = {k: v for k, v in data[section][switch].items() if k not in _REPLACED.get(field, ())}
            return replaced(data, (section, switch), Table({**kept, field: value}))  # type: ignore[no-any-return]
    groups = Groups(data["strata"])
    path, picks = _locate(data, key, groups)
    old, extras = split_extras(data[str(path[0])][path[1]])
    reader = ValueReader(data["strata"], Path(), Calendar.of(data))
    if picks:
        new = _in_group(old, picks, reader.value(value, path), groups, path)
    else:
        read = {"parameters": reader.parameter, "compartments": reader.size}.get(str(path[0]), reader.value)
        new, more = split_extras(read(_like(old, value), path))
        # A new drift or noise takes the place of the old, and a bare value keeps it.
        extras = {
            key: x for key, x in extras.items() if key in ("range", "strata") or not more.keys() - {"range"}
        } | dict(more)
    return replaced(data, path, with_extras(new, extras))  # type: ignore[no-any-return]


def _locate(data: Table, key: str, groups: Groups) -> tuple[KeyPath, Picks]:
    sections = ("parameters", "compartments", "definitions")
    try:
        tree = parse(key)
    except Mistake:
        tree = None
    if isinstance(tree, Name):
        sized = tree.name.removesuffix("_initial")
        name = sized if sized in data["compartments"] else tree.name
        for section in sections:
            if name in data[section]:
                return (section, name), _picks(tree, groups, key)
    names = [name for section in sections for name in data[section]]
    timed = [
        (name, ends)
        for part, ends in TIMES.items()
        for name, spec in data[part].items()
        if "rate" not in spec
    ]
    names += [f"{name}.{end}" for name, ends in timed for end in ends]
    raise KermackError(
        f"The model has no parameter, initial size, definition or switch time {quoted(key)}."
        + suggestion(key, names, "names")
    )


def _picks(tree: Name, groups: Groups, key: str) -> Picks:
    try:
        return groups.picks(tree.picks)
    except Mistake as mistake:
        raise KermackError(f"{quoted(key)} {mistake.fault}") from None


def _like(old: Any, new: Any) -> Any:
    """A bare list takes the place of a schedule's values, or of the entries of a value by group."""
    if is_schedule(old):
        if isinstance(new, Mapping) and not new.keys() - {
            "times",
            "values",
            "interpolate",
            "outside",
            "every",
        }:
            return new if new.keys() >= {"times", "values"} else {**old, **new}
        return {**old, "values": new} if is_list(new) and not hasattr(new, "iloc") else new
    return {next(iter(old)): new} if isinstance(old, dict) and is_list(new) else new


def _in_group(old: Any, picks: Picks, new: Any, groups: Groups, path: KeyPath) -> Any:
    if not picks:
        return new
    if is_matrix(old):
        raise Mistake("is a matrix, which is replaced whole. Give all of it.", path)
    if isinstance(old, dict) and not is_schedule(old):
        ((stratum, entries),) = old.items()
    else:
        stratum = next(iter(picks))
        entries = (old,) * groups.count([stratum])
    rest = {name: position for name, position in picks.items() if name != stratum}
    changed = (
        _in_group(entry, rest, new, groups, path) if picks.get(stratum, i) == i else entry
        for i, entry in enumerate(entries)
    )
    return Table({stratum: tuple(changed)})

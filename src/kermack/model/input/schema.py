"""The keys of a model, and the shape that each must have."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from kermack.methods import METHODS
from kermack.model.input.frozen import Table
from kermack.model.input.value_forms import (
    VALUE_KEYS,
    ValueReader,
    as_choice,
    as_list,
    as_number,
    as_table,
    as_term,
    as_text,
    is_list,
)
from kermack.model.language.mistakes import NOUNS, KeyPath, Mistake, quoted
from kermack.model.language.parser import KEYWORDS, is_name

FORMAT = 1
MAX_COMPARTMENTS = 10_000
MAX_STRATA = 8
MAX_ENTRIES = 100_000  # of one section
MAX_CHARACTERS = 1_500_000  # of all expressions, which take a few seconds to check
TIME_UNITS = ("day", "week", "month", "year", "hour", "minute", "second", "unit")
SECTIONS = (
    "strata",
    "compartments",
    "stages",
    "parameters",
    "definitions",
    "flows",
    "derivatives",
    "interventions",
    "events",
    "simulation",
)
# No quantity may have one of these names, nor "X_initial" where X is a compartment.
DIMENSIONS = frozenset({"time", "run", "scenario", "sample"})
RESERVED = KEYWORDS | DIMENSIONS | {"t", "pi"}

_NUMERIC_OPTIONS = ("until", "start", "every", "dt", "rtol", "atol")
_OPTIONS = (*_NUMERIC_OPTIONS, "times", "stop_when", "method", "runs", "seed", "measures", "record")
_CONDITION = '"I > 100"'


def normalised(given: Mapping[str, Any], folder: Path | None) -> Table:
    """A model's data with every section present, every shape checked, and its files read in."""
    version = _as_whole(given.get("format", FORMAT), ("format",), 1)
    if version > FORMAT:
        fault = f"is {version}, but this version of kermack reads up to {FORMAT}. Upgrade kermack."
        raise Mistake(fault, ("format",))
    given = as_table(given, (), ("name", "time_unit", *SECTIONS, "format"))

    def section(name: str, read: Callable[[Any, KeyPath], Any], keys: Collection[str] | None = None) -> Table:
        entries = as_table(given.get(name, {}), (name,), keys)
        if len(entries) > MAX_ENTRIES:
            raise Mistake(f"has more than the limit of {MAX_ENTRIES:,} entries. Use fewer.", (name,))
        return Table({key: read(value, (name, key)) for key, value in entries.items()})

    strata = section("strata", _labels)
    if len(strata) > MAX_STRATA:
        raise Mistake(f"has more than the limit of {MAX_STRATA} strata. Join some.", ("strata",))
    reader = ValueReader(strata, folder)
    compartments = section("compartments", reader.value)
    data = Table(
        name=as_text(given.get("name", "model"), ("name",), '"SIR"'),
        time_unit=as_choice(given.get("time_unit", "day"), ("time_unit",), TIME_UNITS),
        strata=strata,
        compartments=compartments,
        stages=section("stages", _stages, compartments),
        parameters=section("parameters", reader.parameter),
        definitions=section("definitions", reader.value),
        flows=section("flows", lambda value, path: as_text(value, path, '"I -> R: gamma * I"')),
        derivatives=section("derivatives", reader.value),
        interventions=section("interventions", lambda value, path: _intervention(value, path, reader)),
        events=section("events", lambda value, path: _event(value, path, reader)),
        simulation=section("simulation", _option, _OPTIONS),
    )
    _check_across_sections(data)
    return data


def kinds_of(data: Mapping[str, Any]) -> dict[str, str]:
    """What each name is: "compartment", "parameter", "definition", "flow" or "stratum"."""
    kinds: dict[str, str] = {}
    for section in ("compartments", "parameters", "definitions", "flows", "strata"):
        for name in data[section]:
            if fault := _fault_of_name(name, kinds, data):
                raise Mistake(f"cannot have the name {quoted(name)}: {fault}", (section,), key=name)
            kinds[name] = NOUNS[section]
    return kinds


def _fault_of_name(name: str, kinds: Mapping[str, str], data: Mapping[str, Any]) -> str:
    if name in kinds:
        return f"it is already a {kinds[name]}. Rename one of them."
    if name in DIMENSIONS or (name.endswith("_initial") and name[:-8] in data["compartments"]):
        return "it is reserved for a dimension of results. Choose another."
    if name in RESERVED:
        return "it is reserved, with a meaning of its own in expressions. Choose another."
    if not is_name(name):
        return "a name has letters, digits and underscores only, and does not start with a digit."
    return ""


def _check_across_sections(data: Table) -> None:
    if not data["compartments"]:
        raise Mistake("has no compartments. List them under [compartments], as in S = 990.")
    written = (value for section in SECTIONS if section != "strata" for value in data[section].values())
    if (length := sum(map(_characters, written))) > MAX_CHARACTERS:
        raise Mistake(
            f"has {length:,} characters of expressions, and the limit is {MAX_CHARACTERS:,}. "
            "Write what repeats once, with [strata] or [definitions], and numbers with no quotes."
        )
    for name in data["derivatives"]:
        if name not in data["compartments"]:
            raise Mistake("needs an initial value. Give one under [compartments].", ("derivatives", name))
        if name in data["stages"]:
            raise Mistake("cannot go with stages. Write flows, or remove the stages.", ("derivatives", name))
    for section in ("interventions", "events"):
        for name in data[section]:
            if not name.strip() or not name.isprintable():
                raise Mistake(
                    f"cannot have the name {quoted(name)}. Give one in plain text.", (section,), key=name
                )
    for name in data["events"].keys() & data["interventions"].keys():
        raise Mistake("has the name of an intervention. Rename one of them.", ("events", name))
    options = data["simulation"]
    start = options.get("start", 0)
    if options.get("until", start) < start:
        fault = f"is {options['until']}, before the start at {start}. Make it later."
        raise Mistake(fault, ("simulation", "until"))
    _one_of(options, "every", "times", ("simulation",))


def _characters(value: Any) -> int:
    if isinstance(value, str):
        return len(value)
    if isinstance(value, dict):
        return sum(map(_characters, value.values()))
    return sum(_characters(x) for x in value if type(x) is not float) if isinstance(value, tuple) else 0


def _as_whole(value: Any, path: KeyPath, least: int) -> int:
    whole = (
        int(value) if isinstance(value, Integral) and not isinstance(value, bool) else as_number(value, path)
    )
    if not least <= whole < 2**64 or whole != int(whole):
        raise Mistake(f"has {quoted(value)} where a whole number should be, {least} or more.", path)
    return int(whole)


def _texts(value: Any, path: KeyPath, example: str) -> tuple[str, ...]:
    entries = [value] if isinstance(value, str) else as_list(value, path, f"[{example}]")
    return tuple(as_text(entry, (*path, i), example) for i, entry in enumerate(entries))


def _one_of(table: Mapping[str, Any], first: str, second: str, path: KeyPath) -> None:
    if first in table and second in table:
        raise Mistake(f'has both "{first}" and "{second}". Keep one.', path, key=second)


def _labels(value: Any, path: KeyPath) -> tuple[str, ...]:
    if path[1] in VALUE_KEYS:
        raise Mistake("has a name that is reserved for a key of values. Choose another.", path)
    entries = as_list(value, path, '["child", "adult"]')
    if not 0 < len(entries) <= MAX_COMPARTMENTS:
        fault = (
            f"has {len(entries):,} groups. It needs one, and the limit is {MAX_COMPARTMENTS:,} compartments."
        )
        raise Mistake(fault, path)
    labels: dict[str, None] = {}
    for i, entry in enumerate(entries):
        whole = isinstance(entry, Integral) and not isinstance(entry, bool)
        label = str(as_number(entry, path)) if whole else as_text(entry, (*path, i), '"child"')
        if not label or label != label.strip() or not label.isprintable() or {'"', "'"} <= set(label):
            raise Mistake(
                f"has the label {quoted(label)}. Give plain text, with no space at its ends.", (*path, i)
            )
        if label in labels:
            raise Mistake(f"has the label {quoted(label)} twice. Keep one.", (*path, i))
        labels[label] = None
    return tuple(labels)


def _stages(value: Any, path: KeyPath) -> int | Table:
    if not isinstance(value, Mapping):
        return _as_whole(value, path, 1)
    table = as_table(value, path, ("count", "exits"))
    if "count" not in table:
        raise Mistake('needs a "count", as in { count = 3, exits = ["onset"] }.', path)
    count = _as_whole(table["count"], (*path, "count"), 1)
    if "exits" not in table:
        return count
    return Table(count=count, exits=_texts(table["exits"], (*path, "exits"), '"onset"'))


def _changes(value: Any, path: KeyPath, reader: ValueReader) -> Table:
    return Table({key: reader.value(entry, (*path, key)) for key, entry in as_table(value, path).items()})


def _intervention(value: Any, path: KeyPath, reader: ValueReader) -> Table:
    table = as_table(value, path, ("start", "start_when", "end", "end_when", "scale", "set"))
    _one_of(table, "start", "start_when", path)
    for key, entry in table.items():
        if key in ("scale", "set"):
            table[key] = _changes(entry, (*path, key), reader)
        elif key in ("start", "end"):
            table[key] = as_term(entry, (*path, key), infinite=True)
        else:
            table[key] = as_text(entry, (*path, key), _CONDITION)
    if not table.get("scale") and not table.get("set"):
        raise Mistake("changes nothing. Add scale = { beta = 0.3 }, or set = { beta = 0.1 }.", path)
    return Table(table)


def _event(value: Any, path: KeyPath, reader: ValueReader) -> Table:
    table = as_table(value, path, ("at", "when", "at_start", "set"))
    _one_of(table, "at", "when", path)
    _one_of(table, "at", "at_start", path)
    if "when" in table:
        table["when"] = as_text(table["when"], (*path, "when"), _CONDITION)
    elif "at" not in table:
        raise Mistake(f"never happens. Add at = 120, or when = {_CONDITION}.", path)
    elif is_list(table["at"]):
        times = enumerate(as_list(table["at"], path, ""))
        table["at"] = tuple(as_term(time, (*path, "at", i), infinite=True) for i, time in times)
    else:
        table["at"] = as_term(table["at"], (*path, "at"), infinite=True)
    if "at_start" in table:
        if not isinstance(table["at_start"], bool | np.bool_):
            raise Mistake("must be true or false.", (*path, "at_start"))
        table["at_start"] = bool(table["at_start"])
    table["set"] = _changes(table.get("set", {}), (*path, "set"), reader)
    if not table["set"]:
        raise Mistake('changes nothing. Add set = { I = "I + 5" }.', path)
    return Table(table)


def _option(value: Any, path: KeyPath) -> Any:
    key = path[1]
    if key in _NUMERIC_OPTIONS:
        value = as_number(value, path)
        if value <= 0 and key not in ("until", "start"):
            raise Mistake(f"is {value}, but must be above 0.", path)
        return value
    if key in ("runs", "seed"):
        return _as_whole(value, path, int(key == "runs"))
    if key == "method":
        return as_choice(value, path, list(METHODS))
    if key == "times":
        return tuple(as_number(time, (*path, i)) for i, time in enumerate(as_list(value, path, "[0, 7, 14]")))
    if key == "stop_when":
        return as_text(value, path, _CONDITION)
    if key == "measures" and isinstance(value, Mapping):
        labelled = as_table(value, path).items()
        return Table({label: as_text(text, (*path, label), '"peak(I)"') for label, text in labelled})
    return _texts(value, path, '"peak(I)"' if key == "measures" else '"I"')

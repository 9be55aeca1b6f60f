"""The lowest format of model file that can hold a model, so that older versions read all that they can."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

from kermack.system.distributions import DISTRIBUTIONS

_FUNCTIONS = (*DISTRIBUTIONS, "mod", "round", "recent", "integral", "transpose", "r0_disease_free")
_CALL = re.compile(rf"(?<!\w)(?:{'|'.join(_FUNCTIONS)})\s*\(")
_SWITCH_KEYS = {
    "interventions": {"start", "start_when", "end", "end_when", "scale", "set"},
    "events": {"at", "when", "at_start", "set"},
}


def format_of(data: Mapping[str, Any]) -> int:
    """`data` is as `Model.to_dict` gives it."""
    sections = {key: table for key, table in data.items() if key not in ("name", "strata")}
    novel = (
        data.keys() & {"origin", "infected", "moves"}
        or any(spec.keys() - old for key, old in _SWITCH_KEYS.items() for spec in data.get(key, {}).values())
        or any(isinstance(spec, dict) and "restarts" in spec for spec in data.get("stages", {}).values())
        or any(
            _is_novel(part)
            for table in sections.values()
            if isinstance(table, dict)
            for spec in table.values()
            for part in _parts(spec)
        )
    )
    return 2 if novel else 1


def _is_novel(part: Any) -> bool:
    if isinstance(part, dict):
        return bool(
            part.keys() >= {"times", "every"}
            or ("value" in part and part.keys() & {"drift", "noise", "strata"})
        )
    return isinstance(part, str) and bool(_CALL.search(part))


def _parts(spec: Any) -> Iterator[Any]:
    yield spec
    if isinstance(spec, dict | list):
        for entry in spec.values() if isinstance(spec, dict) else spec:
            if not isinstance(entry, float):
                yield from _parts(entry)

"""What changes with time in a model: which parameters do, and what each switch does."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from kermack.system.nodes import parts_of
from kermack.system.system import System

_WHEN = {
    "start": "from",
    "start_when": "from when",
    "end": "until",
    "end_when": "until",
    "at": "at",
    "when": "when",
}
_MOST_TIMES = 8


def follows_schedule(system: System, name: str) -> bool:
    """Whether a quantity is a schedule, or is worked out from one."""
    if not system.schedules:
        return False
    return any(part.op == "schedule" for part in parts_of(system.values, system.names[name][1]))


def switch_text(spec: Mapping[str, Any]) -> str:
    """An intervention or an event in words: "beta × 0.3, from 30, until I < 2000"."""
    changes = [
        f"{name} {verb} {_short(value)}"
        for key, verb in (("scale", "×"), ("set", "becomes"))
        for name, value in spec.get(key, {}).items()
    ]
    times = [f"{words} {_short(spec[key])}" for key, words in _WHEN.items() if key in spec]
    return ", ".join(changes + times)


def _short(value: Any) -> str:
    if isinstance(value, Mapping):
        return "a table of values"
    if isinstance(value, tuple):
        return ", ".join(map(_short, value)) if 0 < len(value) <= _MOST_TIMES else f"{len(value):,} times"
    return f"{value:.10g}" if isinstance(value, float) else str(value)

"""The built-in models: commented model files to run, or to start from."""

from __future__ import annotations

from pathlib import Path

from kermack.errors import KermackError
from kermack.model.language.mistakes import quoted, suggestion

_NAMES = ("sir", "sis", "sirs", "sird", "sirv", "seir", "seirs", "seird", "seqir", "sihrd", "seir_age")


def names() -> tuple[str, ...]:
    return _NAMES


def text(name: str) -> str:
    """The model file, whose first line is a comment that describes it."""
    if name not in _NAMES:
        raise KermackError(f"There is no built-in model {quoted(name)}.{suggestion(name, _NAMES, 'models')}")
    return Path(__file__).with_name(f"{name}.toml").read_text(encoding="utf-8")

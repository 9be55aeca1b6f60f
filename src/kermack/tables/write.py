"""Writing a table as CSV that a spreadsheet opens without running any of it."""

from __future__ import annotations

import io
import os
import re
from typing import TYPE_CHECKING, TextIO

from kermack.files import replacing

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
_SIGNED_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def csv_text(frame: pd.DataFrame) -> str:
    """A table as CSV text. The index is written only if it has a name."""
    text = io.StringIO()
    write_csv(frame, text)
    return text.getvalue()


def write_csv(frame: pd.DataFrame, file: str | os.PathLike[str] | TextIO) -> None:
    """Write a table to a path or an open text file. The index is written only if it has a name."""
    if isinstance(file, str | os.PathLike):
        with replacing(file) as scratch, scratch.open("w", encoding="utf-8", newline="") as opened:
            write_csv(frame, opened)
        return
    named = any(name is not None for name in frame.index.names)
    table = frame.reset_index(drop=not named, allow_duplicates=True)
    for place, dtype in enumerate(table.dtypes):
        if dtype.kind in "OSU":
            column = table.iloc[:, place]
            if any(as_text(value) is not value for value in column.unique()):
                table.isetitem(place, column.astype(object).map(as_text).to_numpy())
    table.rename(columns=as_text).to_csv(file, index=False, lineterminator="\n")


def as_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if isinstance(value, str) and _FORMULA.match(value) and not _SIGNED_NUMBER.fullmatch(value):
        return "'" + value
    return value

"""Reading the files that a model names, when only the file can tell a matrix from a value by group."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kermack.errors import KermackError
from kermack.tables.cells.numbers import is_number
from kermack.tables.cells.rows_of_cells import open_cells
from kermack.tables.grids import read_matrix, read_schedule, read_vector


def read_table(folder: Path, spec: Mapping[str, Any], wanted: Any, may_be_matrix: bool = False) -> Any:
    """A stratum's "labels", a "schedule" as its times and values, or an array in the order of some labels."""
    name, labels = spec["file"], wanted
    # A model written on Windows names its files with backslashes.
    path = folder / os.path.expanduser(name.replace("\\", "/"))  # noqa: PTH111 (this one never raises)
    if wanted == "schedule":
        return read_schedule(path)
    if not may_be_matrix or len(labels) == 1:
        return read_vector(path, labels)
    try:
        return read_matrix(path, labels)
    except KermackError as as_matrix:
        try:
            return read_vector(path, labels)
        except KermackError as as_vector:
            raise (as_matrix if _looks_square(path) else as_vector) from None


def _looks_square(path: Path) -> bool:
    with open_cells(path, options=False) as cells:
        return sum(sum(map(is_number, row)) > 1 for _, row in cells.filled_rows()) > 1

"""Opening a model by its built-in name or its path."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from kermack.errors import KermackError, did_you_mean
from kermack.formats.toml_read import MAX_BYTES
from kermack.model import builtin
from kermack.model.language.mistakes import quoted
from kermack.model.model import Model
from kermack.tables.cells.text import read_text

ModelSource: TypeAlias = Model | str | os.PathLike[str]


def load(source: str | os.PathLike[str]) -> Model:
    """Open a model.

    Parameters
    ----------
    source : str or path
        The name of a built-in such as "sir", a model file (.toml), or SBML (.xml or .sbml).

    Returns
    -------
    Model

    Examples
    --------
    >>> import kermack as km
    >>> list(km.load("seir").compartments)
    ['S', 'E', 'I', 'R']
    """
    if not isinstance(source, str | os.PathLike):
        raise KermackError(f'load() takes a built-in name such as "sir", or a path, not {quoted(source)}.')
    if isinstance(source, str) and source.lower() in builtin.names():
        return Model.from_toml(builtin.text(source.lower()), name=source.lower())
    if "\n" in str(source):
        raise KermackError("load() takes a name or a path. For the text of a model, use Model.from_toml().")
    path = Path(source)
    if path.suffix.lower() in (".xml", ".sbml"):
        from kermack.formats.sbml.reading.read_sbml import read_sbml

        return read_sbml(path)
    if str(source) == path.stem and not os.path.lexists(path):
        near = did_you_mean(path.stem, [*builtin.names(), *(file.name for file in Path().glob("*.toml"))])
        raise KermackError(
            f"There is no built-in model or file {quoted(str(source))}.{near} "
            f"The built-in models are: {', '.join(builtin.names())}."
        )
    text = read_text(path, MAX_BYTES)
    if text.lstrip().startswith("<"):
        raise KermackError(f"{source} holds XML, not a model file. If it is SBML, end its name in .xml.")
    return Model.from_toml(text, name=str(source), folder=path.expanduser().parent)


def as_model(source: ModelSource, values: Mapping[str, Any] | None = None) -> Model:
    """The model, or the built-in or file that `source` names, with the option `values` applied."""
    if isinstance(source, str | os.PathLike):
        source = load(source)
    if not isinstance(source, Model):
        raise KermackError(
            f'Expected a Model, the name of a built-in such as "sir", or a path, not {quoted(source)}.'
        )
    if values is None:
        return source
    # A row of a DataFrame is no Mapping, but has items.
    if not hasattr(values, "items"):
        raise KermackError(f'values must be a dict such as {{"beta": 0.4}}, not {quoted(values)}.')
    return source.with_values(dict(values.items())) if len(values) else source

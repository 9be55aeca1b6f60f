"""An SBML file as an ordinary model."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Any

from kermack.errors import KermackError
from kermack.formats.sbml.annotations import options_of, origin_of
from kermack.formats.sbml.reading.document import read_document
from kermack.formats.sbml.reading.events import in_firing_order
from kermack.formats.sbml.reading.index import Refusal
from kermack.formats.sbml.reading.interpret import interpret
from kermack.formats.sbml.reading.network import Event
from kermack.formats.sbml.reading.reactions import flows_of
from kermack.formats.sbml.terms import ZERO, Term, text
from kermack.formats.sbml.units import time_unit
from kermack.model.model import Model


def read_sbml(path: str | os.PathLike[str]) -> Model:
    """The model in a file of SBML Level 2 or 3. What it cannot honour is refused by name."""
    file = Path(os.path.expanduser(path))  # noqa: PTH111 - Path's own raises on an unknown user
    document = read_document(file)
    try:
        return _model(document.getModel(), file.stem)
    except KermackError as error:
        line = f":{error.line}" if isinstance(error, Refusal) else ""
        raise KermackError(f"{file}{line}: {error}") from None


def _model(source: Any, name: str) -> Model:
    options = options_of(source)
    network = interpret(source)
    start = float(options.get("start", 0))
    network.settle(start)
    network.drop_aliases()
    events = in_firing_order(network, start)
    flows = flows_of(network)
    if not network.sizes:
        # Rules and events do all the changing, but a model must have a compartment.
        options["record"] = network.species or [*network.formulas, *network.parameters]
        network.sizes[network.names.fresh("unused")] = ZERO
    elif set(network.species) - network.sizes.keys():
        options["record"] = list(dict.fromkeys([*network.species, *network.sizes, *flows]))
    return Model(
        name=" ".join((source.getName() or source.getId() or name).split()),
        time_unit=time_unit(source),
        origin=origin_of(source),
        compartments=_values(network.sizes),
        parameters=_values(network.parameters),
        definitions=_values(network.formulas),
        flows=flows,
        derivatives=_values(network.derivatives),
        events={event.name: _event(event) for event in events},
        simulation=options,
    )


def _values(terms: dict[str, Term]) -> dict[str, float | str]:
    return {name: _value(term) for name, term in terms.items()}


def _value(term: Term) -> float | str:
    if term.op != "number" or math.isnan(term.value):
        return text(term)
    return int(term.value) if term.value.is_integer() and abs(term.value) < 1e15 else term.value


def _event(event: Event) -> dict[str, Any]:
    at_start = {} if event.at_start else {"at_start": False}
    return {"when": text(event.trigger), **at_start, "set": _values(event.assignments)}

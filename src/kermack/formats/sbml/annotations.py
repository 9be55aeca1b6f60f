"""What kermack notes in the SBML that it writes, so that the file reads back as the model it was.

Other programs pass over annotations, and the equations are whole without them.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any
from xml.sax.saxutils import quoteattr

from kermack.errors import KermackError
from kermack.model.language.parser import is_name

# Its last part is the version of this format.
_NAMESPACE = "urn:kermack:sbml:1"
# The defaults of simulate() that name nothing in the model.
_OPTIONS = ("until", "start", "every", "times", "method", "dt", "rtol", "atol", "runs", "seed")


def annotate(element: Any, **notes: str) -> None:
    attributes = "".join(f" {key}={quoteattr(value)}" for key, value in notes.items())
    element.setAnnotation(
        f'<annotation><kermack:notes xmlns:kermack="{_NAMESPACE}"{attributes}/></annotation>'
    )


def _note(element: Any, key: str) -> str:
    annotation = element.getAnnotation()
    for k in range(0 if annotation is None else annotation.getNumChildren()):
        if annotation.getChild(k).getURI() == _NAMESPACE:
            return str(annotation.getChild(k).getAttrValue(key))
    return ""


def own_name(element: Any) -> str:
    """The name, such as β, that could not be the element's id."""
    name = _note(element, "name")
    return name if is_name(name) else ""


def origin_of(model: Any) -> str | None:
    """The date of time 0."""
    return _note(model, "origin") or None


def is_share(element: Any) -> bool:
    """Whether this is the factor by which an empty source holds its flows back, as kermack does unasked."""
    return _note(element, "role") == "share"


def is_flow(reaction: Any) -> bool:
    """Whether this was an ordinary flow: never negative, and held back by an empty source."""
    return _note(reaction, "role") == "flow" and not reaction.getReversible()


def options_text(options: Mapping[str, Any]) -> str:
    return json.dumps({key: options[key] for key in _OPTIONS if key in options})


def options_of(model: Any) -> dict[str, Any]:
    """The defaults of simulate(), for which SBML has no place of its own."""
    text = _note(model, "simulation")
    if not text:
        return {}
    try:
        options = dict(json.loads(text))
        float(options.get("start", 0))
    except (ValueError, TypeError, OverflowError, RecursionError):
        raise KermackError("The model's kermack annotation is damaged. Remove it.") from None
    return options

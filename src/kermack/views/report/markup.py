"""HTML in which text stays text: only what these functions make is ever taken for markup."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice
from numbers import Integral, Real
from typing import Any, NamedTuple

from kermack.views.plots import style

_PIXELS_AN_INCH = 96
_SHARPNESS = 2  # pixels drawn for each one shown, for print and fine screens
_MOST_PIXELS = 6000  # along a side
MOST_ROWS = 200


class Html(str):
    """Markup that is safe as it stands."""


class Image(NamedTuple):
    address: str
    width: int


def tag(name: str, /, *children: str, **attributes: object) -> Html:
    """An element. An attribute's trailing underscore is dropped, as in `class_`."""
    listed = "".join(f' {key.rstrip("_")}="{escape(str(value))}"' for key, value in attributes.items())
    closing = "" if name in ("img", "meta") else f"</{name}>"
    return Html(f"<{name}{listed}>{joined(children)}{closing}")


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part, quote=False) for part in parts))


def note(text: str) -> Html:
    return tag("p", text, class_="note")


def figure_text(value: object, digits: int = 6) -> str:
    """A number to so many significant digits, in full up to a trillion; anything else as it is."""
    if isinstance(value, Integral):
        return f"{value:,}"
    if not isinstance(value, Real):
        return str(value)
    number = float(value) + 0.0
    if math.isnan(number):
        return "–"
    return f"{number:,.0f}" if 10 ** (digits - 1) <= abs(number) < 1e12 else f"{number:,.{digits}g}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], *, labels: int = 1) -> Html:
    """The first `labels` columns lie to the left, and the figures after them to the right."""
    first = list(islice(rows, MOST_ROWS + 1))

    def line(kind: str, cells: Sequence[object]) -> Html:
        texts = list(map(figure_text, cells))
        figures = (tag(kind, text, class_="number") for text in texts[labels:])
        return tag("tr", *(tag(kind, text) for text in texts[:labels]), *figures, "\n")

    head = tag("thead", line("th", header)) if header else ""
    body = tag("tbody", *(line("td", row) for row in first[:MOST_ROWS]))
    rest = note(f"These are the first {MOST_ROWS} rows.") if len(first) > MOST_ROWS else ""
    return joined([tag("div", tag("table", head, body), class_="scroll"), rest])


def embedded(drawn: Any) -> Image:
    """What a plot returned, as an image that needs no file."""
    figure = style.released(drawn)
    width, height = figure.get_size_inches()
    png = io.BytesIO()
    dpi = min(_SHARPNESS * _PIXELS_AN_INCH, _MOST_PIXELS / max(width, height))
    figure.savefig(png, format="png", dpi=dpi, metadata={"Software": None})
    encoded = base64.b64encode(png.getvalue()).decode()
    return Image(f"data:image/png;base64,{encoded}", round(width * _PIXELS_AN_INCH))


def picture(caption: str, drawn: Any) -> Html:
    address, width = embedded(drawn)
    return tag("figure", tag("img", src=address, width=width, alt=caption), tag("figcaption", caption))

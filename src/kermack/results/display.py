"""A result as it shows itself at the prompt and in a notebook."""

from __future__ import annotations

from html import escape
from itertools import islice

from kermack.results.contents import SERIES_KINDS, Contents
from kermack.results.dates import as_shown
from kermack.results.summary import Row, heading, rows

_MOST_ROWS = 24


def as_text(contents: Contents) -> str:
    table, rest = _table(contents)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    labels = len(contents.points()) + 1
    lines = [
        "  ".join(
            cell.ljust(width) if column < labels else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in table
    ]
    facts = [f"  {name}: {text}" for name, text in _facts(contents)]
    return "\n".join([f"Result of {heading(contents)}", *facts, "", *lines, rest]).rstrip()


def as_html(contents: Contents) -> str:
    table, rest = _table(contents)
    facts = "".join(f"<br><i>{name}:</i> {escape(text)}" for name, text in _facts(contents))
    body = "".join(
        "<tr>"
        + "".join(f"<td>{escape(cell)}</td>" if i else f"<th>{escape(cell)}</th>" for cell in row)
        + "</tr>"
        for i, row in enumerate(table)
    )
    # The classes keep a notebook from reading the text between two dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>Result of {escape(heading(contents))}</b>'
        f"{facts}</p><table>{body}</table><p>{escape(rest)}</p></div>"
    )


def _facts(contents: Contents) -> list[tuple[str, str]]:
    facts = [("dimensions", ", ".join(f"{dim} ({size:,})" for dim, size in contents.sizes.items()))]
    for kind in (*SERIES_KINDS, "measure"):
        names = [name for name, quantity in contents.quantities.items() if quantity.kind == kind]
        facts.append((f"{kind}s", ", ".join(names[:_MOST_ROWS]) + ", ..." * (len(names) > _MOST_ROWS)))
    facts += [("warning", message) for message in contents.warnings]
    return [(name, text) for name, text in facts if text]


def _table(contents: Contents) -> tuple[list[list[str]], str]:
    """The first rows of the summary under a header, and a word on any that are left out."""
    first = list(islice(rows(contents), _MOST_ROWS + 1))
    if not first:
        return [], ""
    many = first[0].runs > 1
    header = ["mean", "standard error", "2.5%", "median", "97.5%", "NaN runs"] if many else ["value"]
    dated = any(row.date for row in first)
    table = [[*first[0].point, "", *header, *["date"] * dated]]
    table += ([*_cells(contents, row, many), *[row.date] * dated] for row in first[:_MOST_ROWS])
    return table, "... summary() has the rest" if len(first) > _MOST_ROWS else ""


def _cells(contents: Contents, row: Row, many: bool) -> list[str]:
    spread = [row.standard_error, *row.quantiles[::2], row.nan_runs] if many else []
    values = [*(as_shown(contents.model, *pair) for pair in row.point.items()), row.name, row.mean, *spread]
    return [f"{value:.6g}" if isinstance(value, float) else str(value) for value in values]

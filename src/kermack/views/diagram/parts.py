"""What a stock-and-flow diagram says: its boxes, its arrows and their words."""

from __future__ import annotations

import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from kermack.model.language.parser import parse_flow
from kermack.model.language.syntax import Name, Transfer, name_text, to_text
from kermack.model.model import Model
from kermack.views.changes import listed
from kermack.views.groups import routes, strata_of
from kermack.views.plots.style import INK

_MUTED = "#555555"
_WIDTH, _MOST_LINES = 26, 4  # in characters, for one piece of text
_MOST_PARALLEL = 3


class Line(NamedTuple):
    text: str
    size: float = 8.5
    weight: str = "normal"
    colour: str = _MUTED


class Arrow(NamedTuple):
    sources: tuple[str, ...]
    targets: tuple[str, ...]
    signed: bool
    at_once: bool  # an event's move
    lines: list[Line]


def stock_lines(model: Model) -> dict[str, list[Line]]:
    """Each compartment's name, its stages and strata, the flows that stay within it, and its moves."""
    within = defaultdict(list)
    for name, transfer in _transfers(model):
        if not any(_ends(transfer)):
            within[(transfer.takes or transfer.gives)[0][1].name].append(name)
    stocks = {}
    for name in model.compartments:
        spec = model.stages.get(name, 1)
        stages = spec["count"] if isinstance(spec, Mapping) else spec
        notes = [f"{stages} stages"] * (stages > 1)
        strata = strata_of(model, name)
        notes += [f"by {', '.join(strata)}" if strata else "one for all groups"] * bool(model.strata)
        notes += [f"↻ {_listed(within[name])}"] if within[name] else []
        notes += [
            f"{'⇄' if route.by_matrix else '→'} {move} ({'next ' * (not route.by_matrix)}{route.stratum})"
            for move, route in routes(model).items()
            if name in route.compartments
        ]
        stocks[name] = [Line(text, 13, "bold", INK) for text in _wrapped(name)]
        stocks[name] += [Line(text, 8) for note in notes for text in _wrapped(note)]
    return stocks


def arrows(model: Model) -> list[Arrow]:
    """An arrow for the net effect of each flow, event's move and derivative. Many alike become one."""
    alike = defaultdict(list)
    for name, transfer in _transfers(model):
        if any(ends := _ends(transfer)):
            alike[*ends, transfer.signed, name in model.events].append((name, transfer))
    found = []
    for shape, flows in alike.items():
        if len(flows) > _MOST_PARALLEL:
            found.append(Arrow(*shape, _label(_listed(name for name, _ in flows), [])))
        else:
            kind = " (event)" * shape[-1]
            found += [Arrow(*shape, _label(name + kind, _details(flow))) for name, flow in flows]
    for name, rate in model.derivatives.items():
        label = _label(f"d{name}/dt", [rate] if isinstance(rate, str) else [])
        found.append(Arrow((), (name,), True, False, label))
    return found


def _transfers(model: Model) -> Iterator[tuple[str, Transfer]]:
    yield from ((name, parse_flow(text)) for name, text in model.flows.items())
    for name, spec in model.events.items():
        yield from ((name, parse_flow(text)) for text in listed(spec, "move"))


def _ends(transfer: Transfer) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The compartments that the flow drains and those that it fills: S and I for S + I -> 2 I."""
    net: Counter[str] = Counter()
    for sign, ends in ((-1, transfer.takes), (1, transfer.gives)):
        for people, end in ends:
            net[end.name] += sign * people
    return tuple(name for name in net if net[name] < 0), tuple(name for name in net if net[name] > 0)


def _details(transfer: Transfer) -> list[str]:
    def side(ends: tuple[tuple[int, Name], ...]) -> str:
        return " + ".join(f"{n} " * (n > 1) + name_text(end.name, end.picks) for n, end in ends)

    sides = (transfer.takes, transfer.gives)
    plain = all(len(ends) <= 1 and all(n == 1 and not end.picks for n, end in ends) for ends in sides)
    reaction = f"{side(transfer.takes)} {'↔' if transfer.signed else '→'} {side(transfer.gives)}".strip()
    return [reaction] * (not plain) + [to_text(transfer.rate)]


def _label(name: str, details: list[str]) -> list[Line]:
    lines = [Line(text, 9, "bold", INK) for text in _wrapped(name)]
    return lines + [Line(text) for detail in details for text in _wrapped(detail)]


def _listed(names: Iterable[str]) -> str:
    first, *others = dict.fromkeys(names)
    return ", ".join([first, *others]) if len(others) < 2 else f"{first} and {len(others)} more"


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, max_lines=_MOST_LINES, placeholder=" …") or [""]

"""Where the parts of a stock-and-flow diagram go: a layered drawing, after Sugiyama, Tagawa and Toda (1981).

Stocks stand in even layers and the flows' labels in odd ones, and a line that crosses a layer has a place
of its own there. Lines bend only between layers, so nothing can lie over a label. `along` is the
direction of the flows and `across` the other; the drawing decides which of them is horizontal.
"""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from itertools import combinations, pairwise

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

_CLEARANCE = 11.0  # points between neighbours in a layer
_GAP = 16.0  # the least between layers


@dataclass(eq=False)
class Item:
    """A stock, a flow's label, or a line's place in a layer that it crosses."""

    length: float = 0.0  # along
    before: float = 0.0  # across, on each side of its line
    after: float = 0.0
    layer: int = 0
    along: float = 0.0
    across: float = 0.0


@dataclass(eq=False)
class Pipe:
    """A flow between stocks. The layout adds a leg for each end: the items from the label to the stock."""

    label: Item
    sources: Sequence[Item]
    targets: Sequence[Item]
    legs: list[list[Item]] = field(default_factory=list)

    @property
    def is_aside(self) -> bool:
        """Whether it is off the main line: a birth, a death or a way back."""
        return not (self.sources and self.targets) or self.sources[0].layer > self.targets[0].layer


@dataclass(frozen=True)
class Placement:
    layers: list[list[Item]]
    lengths: list[float]  # of each layer, along


def lay_out(stocks: Sequence[Item], pipes: Sequence[Pipe]) -> Placement:
    """Set every item's place, in points."""
    _assign_layers(stocks, pipes)
    links = [link for pipe in pipes for link in _route(pipe)]
    linked = [item for a, b, _ in links for item in (a, b)]
    items = dict.fromkeys([*stocks, *(pipe.label for pipe in pipes), *linked])
    first = min(item.layer for item in items)
    layers: list[list[Item]] = [[] for _ in range(max(item.layer for item in items) - first + 1)]
    for item in items:
        item.layer -= first
        layers[item.layer].append(item)
    layers = _uncross(layers, links)
    _straighten(layers, links)
    lengths = [max((item.length for item in layer), default=0.0) for layer in layers]
    climbs = [0.0] * len(layers)
    for a, b, _ in links:
        climbs[a.layer] = max(climbs[a.layer], abs(a.across - b.across))
    edge = 0.0
    for layer, length, climb in zip(layers, lengths, climbs, strict=True):
        for item in layer:
            item.along = edge + length / 2
        edge += length + _GAP + min(0.2 * climb, 70)
    return Placement(layers, lengths)


def _assign_layers(stocks: Sequence[Item], pipes: Sequence[Pipe]) -> None:
    # Flows are taken in the order of their sources, and one that would close a loop is a way back.
    place = {stock: k for k, stock in enumerate(stocks)}
    pairs = [(a, b) for pipe in pipes for a in pipe.sources for b in pipe.targets]
    earlier: dict[Item, list[Item]] = {stock: [] for stock in stocks}
    upstream: dict[Item, set[Item]] = {stock: {stock} for stock in stocks}
    for a, b in sorted(pairs, key=lambda pair: place[pair[0]]):
        if b not in upstream[a]:
            earlier[b].append(a)
            for ancestors in upstream.values():
                if b in ancestors:
                    ancestors |= upstream[a]
    order = list(TopologicalSorter(earlier).static_order())
    for stock in order:
        stock.layer = max((other.layer + 2 for other in earlier[stock]), default=0)
    for stock in reversed(order):
        if not earlier[stock]:
            stock.layer = min((other.layer - 2 for other in stocks if stock in earlier[other]), default=0)
    for pipe in pipes:
        if not pipe.targets:
            pipe.label.layer = max(stock.layer for stock in pipe.sources) + 1
        elif not pipe.sources:
            pipe.label.layer = min(stock.layer for stock in pipe.targets) - 1
        else:
            start, end = max(s.layer for s in pipe.sources), min(s.layer for s in pipe.targets)
            pipe.label.layer = (start + end - 1) // 2 | 1


# Two items in neighbouring layers, in order, and how much it matters that their line is straight.
_Link = tuple[Item, Item, float]


def _route(pipe: Pipe) -> Iterator[_Link]:
    pipe.legs = []
    for stock in (*pipe.sources, *pipe.targets):
        step = 1 if stock.layer > pipe.label.layer else -1
        crossed = range(pipe.label.layer + step, stock.layer, step)
        leg = [pipe.label, *(Item(layer=layer) for layer in crossed), stock]
        pipe.legs.append(leg)
        for a, b in pairwise(leg[::step]):
            at_stock = stock in (a, b)
            yield a, b, 8.0 if not at_stock else 0.5 if pipe.is_aside else 4.0 if len(leg) == 2 else 2.0


def _uncross(layers: list[list[Item]], links: Sequence[_Link]) -> list[list[Item]]:
    """Order each layer so that few lines cross: sweeps by barycentre and swaps, from several starts."""
    sides: tuple[dict[Item, list[Item]], ...] = (defaultdict(list), defaultdict(list))
    for a, b, _ in links:
        sides[0][b].append(a)
        sides[1][a].append(b)
    place: dict[Item, float] = {}

    def number(layer: list[Item]) -> None:
        place.update((item, k) for k, item in enumerate(layer))

    def crossings(upper: Item, lower: Item) -> int:
        return sum(place[a] > place[b] for side in sides for a in side[upper] for b in side[lower])

    shuffler = random.Random(0)
    best, fewest = layers, len(links) ** 2 + 1
    for attempt in range(max(1, min(24, 2500 // (len(links) + 1)))):
        trial = [shuffler.sample(layer, len(layer)) if attempt else list(layer) for layer in layers]
        for layer in trial:
            number(layer)
        for sweep in range(6):
            for layer in trial[:: -1 if sweep % 2 else 1]:
                side = sides[sweep % 2]
                tied = [k for k, item in enumerate(layer) if side[item]]
                pulls = {layer[k]: sum(place[o] for o in side[layer[k]]) / len(side[layer[k]]) for k in tied}
                for k, item in zip(tied, sorted(pulls, key=pulls.__getitem__), strict=True):
                    layer[k] = item
                number(layer)
            for layer in trial * 3:
                for k in range(len(layer) - 1):
                    if crossings(layer[k], layer[k + 1]) > crossings(layer[k + 1], layer[k]):
                        layer[k], layer[k + 1] = layer[k + 1], layer[k]
                        number(layer)
            count = sum(crossings(*pair) for layer in trial for pair in combinations(layer, 2))
            if count < fewest:
                best, fewest = [list(layer) for layer in trial], count
            if not fewest:
                return best
    return best


def _straighten(layers: list[list[Item]], links: Sequence[_Link]) -> None:
    """Place the items across so that lines climb least: a linear programme, as in Gansner et al. (1993)."""
    index = {item: k for k, item in enumerate(item for layer in layers for item in layer)}
    neighbours = [pair for layer in layers for pair in pairwise(layer)]
    constraints = sparse.dok_array((len(neighbours) + 2 * len(links) + 1, len(index) + len(links)))
    limits = np.zeros(constraints.shape[0])
    for row, (a, b) in enumerate(neighbours):
        constraints[row, index[a]], constraints[row, index[b]] = 1, -1
        limits[row] = -(a.after + _CLEARANCE + b.before)
    for k, (a, b, _) in enumerate(links):
        for row, sign in enumerate((1, -1), len(neighbours) + 2 * k):
            constraints[row, index[a]], constraints[row, index[b]] = sign, -sign
            constraints[row, len(index) + k] = -1
    # A slight pull to one side keeps unconnected parts together.
    costs = [1e-4] * len(index) + [weight for _, _, weight in links]
    places = milp(costs, constraints=LinearConstraint(constraints.tocsr(), ub=limits)).x
    assert places is not None  # it is always feasible and bounded
    for item, k in index.items():
        item.across = float(places[k])

"""The stock-and-flow diagram."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Circle, FancyBboxPatch, PathPatch, Polygon
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from kermack.errors import KermackError
from kermack.model.model import Model
from kermack.views.diagram.parts import Arrow, Line, arrows, stock_lines
from kermack.views.diagram.placement import Item, Pipe, Placement, lay_out
from kermack.views.plots import style

# All lengths are in points.
_MARGIN = 12.0
_PADDING = 9.0
_LEADING = 1.3
_ABOVE_LINE = 4.0
_HEAD = 7.0
_OPEN_END = 4.0
_WIDEST = 1000.0  # beyond this, the diagram runs down the page
_LINE = "#555555"
_MOST_PARTS = 300

Point = tuple[float, float]  # along, across


class _End(NamedTuple):
    """Where a leg meets its stock: on a face along the flows, or on one across them."""

    stock: Item
    on_flank: bool
    sign: int


def draw_diagram(model: Model, ax: Axes | None = None) -> Axes:
    """Draw a box for each compartment and an arrow for each flow. A new figure is sized to fit."""
    stocks, flows = stock_lines(model), arrows(model)
    if len(stocks) + len(flows) > _MOST_PARTS:
        raise KermackError(
            f"The model has {len(stocks)} compartments and {len(flows)} arrows, and a diagram of more than "
            f"{_MOST_PARTS} in all could not be read. Write repeated compartments as strata or stages."
        )
    drawing = _Drawing(stocks, flows, upright=False)
    if drawing.size[0] > _WIDEST:
        upright = _Drawing(stocks, flows, upright=True)
        drawing = upright if upright.size[0] < drawing.size[0] else drawing
    width, height = drawing.size
    if ax is None:
        ax = style.axes(size=(width / 72, height / 72))
        figure = style.figure_of(ax)
        figure.set_layout_engine("none")
        ax.set_position((0, 0, 1, 1))
    style.axes(ax).set(xlim=(0, width), ylim=(height, 0), aspect="equal")
    ax.set_axis_off()
    room = ax.get_window_extent()
    drawing.draw(ax, scale=min(room.width / width, room.height / height) * 72 / style.figure_of(ax).dpi)
    return ax


def _extent(lines: Sequence[Line]) -> tuple[float, float]:
    def width(line: Line) -> float:
        font = FontProperties(size=line.size, weight=line.weight)
        return float(text_to_path.get_text_width_height_descent(line.text, font, ismath=False)[0])

    # Hinting makes small text a little wider than its outline.
    return 1.05 * max(map(width, lines)), _LEADING * sum(line.size for line in lines)


class _Drawing:
    def __init__(self, stocks: dict[str, list[Line]], flows: Sequence[Arrow], *, upright: bool) -> None:
        self._stocks, self._flows, self._upright = stocks, flows, upright
        self._boxes = {}
        for name, lines in stocks.items():
            width, height = _extent(lines)
            length, breadth = self._turned(max(width + 2 * _PADDING, 46), max(height + 2 * _PADDING, 38))
            self._boxes[name] = Item(length, breadth / 2, breadth / 2)
        self._pipes = []
        for flow in flows:
            length, breadth = self._turned(*_extent(flow.lines))
            sides = (_OPEN_END, breadth + 2 * _ABOVE_LINE)
            open_end = 0 if flow.sources and flow.targets else 2 * (_OPEN_END + _HEAD)
            label = Item(length + 2 * _OPEN_END + open_end, *(sides if upright else sides[::-1]))
            sources, targets = ([self._boxes[name] for name in side] for side in (flow.sources, flow.targets))
            self._pipes.append(Pipe(label, sources, targets))
        self._layout: Placement = lay_out(list(self._boxes.values()), self._pipes)
        items = [item for layer in self._layout.layers for item in layer]
        top = min(item.across - item.before for item in items)
        for item in items:
            item.along, item.across = item.along + _MARGIN, item.across + _MARGIN - top
        self.size = self._turned(
            max(item.along + item.length / 2 for item in items) + _MARGIN,
            max(item.across + item.after for item in items) + _MARGIN,
        )

    def _turned(self, a: float, b: float) -> Point:
        """(along, across) as (x, y), or the other way."""
        return (b, a) if self._upright else (a, b)

    def draw(self, ax: Axes, scale: float) -> None:
        for (name, box), colour in zip(self._boxes.items(), style.colours(self._boxes).values(), strict=True):
            corner = self._turned(box.along - box.length / 2, box.across - box.before)
            tint = tuple(0.85 + 0.15 * channel for channel in to_rgb(colour))
            shape = self._turned(box.length, 2 * box.before)
            patch = FancyBboxPatch(corner, *shape, boxstyle="round,pad=0,rounding_size=6")
            patch.set(facecolor=tint, edgecolor=colour, linewidth=1.5 * scale)
            ax.add_patch(patch)
            _write(ax, self._stocks[name], self._turned(box.along, box.across), "center", scale)
        ports = self._ports()
        for flow, pipe in zip(self._flows, self._pipes, strict=True):
            self._draw_flow(ax, flow, pipe, ports, scale)

    def _draw_flow(
        self, ax: Axes, flow: Arrow, pipe: Pipe, ports: dict[int, tuple[_End, Point]], scale: float
    ) -> None:
        label = pipe.label
        if self._upright:
            _write(ax, flow.lines, (label.across + 2 * _ABOVE_LINE, label.along), "left", scale)
        else:
            middle = label.across - _ABOVE_LINE - _extent(flow.lines)[1] / 2
            _write(ax, flow.lines, (label.along, middle), "center", scale)
        for k, leg in enumerate(pipe.legs):
            end, port = ports[id(leg)]
            outward = (0, end.sign) if end.on_flank else (end.sign, 0)
            headed = flow.signed or k >= len(pipe.sources)
            foot = (port[0] + outward[0] * _HEAD * headed, port[1] + outward[1] * _HEAD * headed)
            self._stroke(ax, self._route(leg, end, foot), scale, flow)
            if headed:
                self._head(ax, foot, port)
        if len(pipe.legs) > 2 or (len(pipe.legs) == 2 and not (pipe.sources and pipe.targets)):
            ax.add_patch(Circle(self._turned(label.along, label.across), 2.5, color=_LINE, linewidth=0))
        if not (pipe.sources and pipe.targets):
            # The world outside the model.
            sign = 1 if pipe.sources else -1
            rim = label.along + sign * (label.length / 2 - 2 * _OPEN_END)
            headed = flow.signed or not pipe.targets
            foot = (rim - sign * _HEAD * headed, label.across)
            self._stroke(ax, [(Path.MOVETO, (label.along, label.across)), (Path.LINETO, foot)], scale, flow)
            if headed:
                self._head(ax, foot, (rim, label.across))
            centre = self._turned(rim + sign * _OPEN_END, label.across)
            ax.add_patch(Circle(centre, _OPEN_END, facecolor="white", edgecolor=style.GREY, linewidth=scale))

    def _ports(self) -> dict[int, tuple[_End, Point]]:
        """For each leg, by its id, a point of its own on the edge of its stock."""
        meeting: dict[_End, list[list[Item]]] = defaultdict(list)
        for pipe in self._pipes:
            for leg in pipe.legs:
                meeting[self._end(leg)].append(leg)
        ports: dict[int, tuple[_End, Point]] = {}
        for end, legs in meeting.items():
            box = end.stock
            if end.on_flank:
                # The farther a line lies, the farther in it turns, so that the corners nest.
                legs.sort(
                    key=lambda leg: np.sign(leg[-2].along - box.along) / abs(leg[-2].across - box.across)
                )
                room, middle = box.length, (len(legs) - 1) / 2
            else:
                legs.sort(key=lambda leg: leg[-2].across)
                level = [k for k, leg in enumerate(legs) if abs(leg[-2].across - box.across) < 0.5]
                room, middle = 2 * box.before, level[0] if level else (len(legs) - 1) / 2
                offsets = [leg[-2].across - box.across for leg in legs]
                if max(map(abs, offsets)) <= box.before - 5:  # each can run straight in
                    face = box.along + end.sign * box.length / 2
                    ports |= {id(leg): (end, (face, leg[-2].across)) for leg in legs}
                    continue
            spacing = min(12.0, (room / 2 - 6) / (max(middle, len(legs) - 1 - middle) or 1))
            for k, leg in enumerate(legs):
                shift = (k - middle) * spacing
                if end.on_flank:
                    ports[id(leg)] = end, (box.along + shift, box.across + end.sign * box.before)
                else:
                    ports[id(leg)] = end, (box.along + end.sign * box.length / 2, box.across + shift)
        return ports

    def _end(self, leg: list[Item]) -> _End:
        last, box = leg[-2:]
        offset = last.across - box.across
        low, high = sorted((box.across, last.across))
        in_the_way = any(
            other is not box
            and other.across + other.after + 6 > low
            and other.across - other.before - 6 < high
            for other in self._layout.layers[box.layer]
        )
        if abs(offset) > box.before + _HEAD + 6 and not in_the_way:
            return _End(box, True, 1 if offset > 0 else -1)
        return _End(box, False, 1 if last.along > box.along else -1)

    def _route(self, leg: list[Item], end: _End, foot: Point) -> list[tuple[np.uint8, Point]]:
        """From the middle of the label to the stock's port: straight in layers, curved between."""
        sign = 1 if leg[-1].along > leg[0].along else -1
        path = [(Path.MOVETO, (leg[0].along, leg[0].across))]
        for a, b in pairwise(leg):
            leaves = a.along + sign * self._layout.lengths[a.layer] / 2
            enters = b.along - sign * self._layout.lengths[b.layer] / 2
            across = foot[1] if b is end.stock else b.across
            if b is end.stock and end.on_flank:
                radius = min(14.0, abs(foot[1] - a.across))
                path.append((Path.LINETO, (foot[0] - sign * radius, a.across)))
                path.append((Path.CURVE3, (foot[0], a.across)))
                path.append((Path.CURVE3, (foot[0], a.across - end.sign * radius)))
                continue
            if b is end.stock:
                enters = sign * min(sign * enters, sign * foot[0])
            middle = (leaves + enters) / 2
            path.append((Path.LINETO, (leaves, a.across)))
            curve = (middle, a.across), (middle, across), (enters, across)
            path += [(Path.CURVE4, point) for point in curve]
        return [*path, (Path.LINETO, foot)]

    def _stroke(self, ax: Axes, path: Sequence[tuple[np.uint8, Point]], scale: float, flow: Arrow) -> None:
        shape = Path([self._turned(*point) for _, point in path], [code for code, _ in path])
        patch = PathPatch(shape, fill=False, edgecolor=_LINE, linewidth=1.2 * scale, snap=False)
        patch.set_linestyle("--" if flow.at_once else "-")
        ax.add_patch(patch)

    def _head(self, ax: Axes, foot: Point, tip: Point) -> None:
        wing = 0.45 * np.array([tip[1] - foot[1], foot[0] - tip[0]])
        corners = [self._turned(*point) for point in (tip, foot + wing, foot - wing)]
        ax.add_patch(Polygon(corners, color=_LINE, linewidth=0))


def _write(ax: Axes, lines: Sequence[Line], at: Point, align: str, scale: float) -> None:
    y = at[1] - _LEADING * sum(line.size for line in lines) / 2
    for line in lines:
        text = ax.text(at[0], y + line.size, line.text, ha=align, va="baseline", parse_math=False)
        text.set(size=line.size * scale, weight=line.weight, color=line.colour)
        y += _LEADING * line.size

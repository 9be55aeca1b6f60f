"""Marking on a time plot when interventions were on and events fired."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from kermack.results.contents import Contents, SwitchLog
from kermack.system.system import Floats
from kermack.views.plots import style
from kermack.views.plots.keys import Key
from kermack.views.plots.picture import Cell, Picture

_TINTS = (style.GREY, style.ORANGE, style.SKY, style.PURPLE, style.GREEN)
_OPACITY = 0.2
_LEVELS = 10
_MOST_MARKS = 30


def shade(ax: Axes, picture: Picture, panel: Cell, key: Key) -> None:
    if (log := picture.contents.switches) is None:
        return
    log = _with_those_on_at_first(log, picture.contents)
    shown = np.isin(log.point, picture.points(panel)) & np.isin(log.run, picture.shown_runs)
    first, last = picture.axis("time")[[0, -1]]

    def rows(name: str, change: str) -> np.ndarray:
        switches = [k for k, label in enumerate(log.labels) if label == (name, change)]
        return np.flatnonzero(shown & np.isin(log.switch, switches))

    def paths(found: np.ndarray) -> int:
        """Every run of the points that have the switch at all: a scenario without it does not dilute it."""
        return len(np.unique(log.point[found])) * len(picture.shown_runs)

    interventions = dict.fromkeys(name for name, change in log.labels if change == "on")
    for k, name in enumerate(interventions):
        if not len(on := rows(name, "on")):
            continue
        spans = _spans(log.time[on], log.time[rows(name, "off")], paths(on), first, last)
        tint = _TINTS[k % len(_TINTS)]
        for start, end, share in spans:
            ax.axvspan(start, end, facecolor=tint, alpha=_OPACITY * share, linewidth=0, zorder=0)
        if spans:
            partly = any(share < 1 for *_, share in spans)
            label = f"{name} on" + " (pale: in some)" * partly
            key.add(label, Patch(facecolor=tint, alpha=_OPACITY))
    for name in dict.fromkeys(name for name, change in log.labels if change == "fired"):
        times = np.unique(log.time[rows(name, "fired")])
        # Beyond this the marks would hide the curves.
        if len(times) <= _MOST_MARKS:
            for time in times[(first <= times) & (times <= last)]:
                mark = ax.axvline(time, color=style.GREY, linestyle=":", linewidth=1, zorder=1)
                key.add(f"{name} fires", mark)


def _with_those_on_at_first(log: SwitchLog, contents: Contents) -> SwitchLog:
    """An intervention that an earlier part of the run turned on has no row of its own."""
    rows = [log[:4]]
    for index, state in enumerate(contents.starts):
        shape = math.prod(contents.point_shape) // len(contents.starts), contents.sizes.get("run", 1)
        for key in (key for key in state.keys if key[0] == "on" and (key[1], "on") in log.labels):
            point, run = np.nonzero(np.broadcast_to(state.read([key])[..., 0] == 1, shape))
            switch, time = log.labels.index((key[1], "on")), contents.options["start"]
            rows.append((point + index, run, np.full(len(run), switch), np.full(len(run), time)))
    point, run, switches, times = map(np.concatenate, zip(*rows, strict=True))
    return SwitchLog(point, run, switches, times, log.labels)


def _spans(
    on: Floats, off: Floats, paths: int, first: float, last: float
) -> list[tuple[float, float, float]]:
    """(start, end, share of the paths in which it was on), with shares rounded up to a few levels."""
    edges = np.unique(np.clip(np.concatenate([on, off, [last]]), first, last))
    active = np.searchsorted(np.sort(on), edges, "right") - np.searchsorted(np.sort(off), edges, "right")
    shares = np.ceil(active[:-1] * _LEVELS / paths) / _LEVELS
    starts = np.flatnonzero(np.diff(shares, prepend=-1))
    ends = [*starts[1:], len(shares)][: len(starts)]
    return [(edges[a], edges[b], shares[a]) for a, b in zip(starts, ends, strict=True) if shares[a] > 0]

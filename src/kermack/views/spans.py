"""From the log of switches to the spans of time in which they were on."""

from __future__ import annotations

from collections.abc import Container, Mapping

import numpy as np

from kermack.results.contents import SwitchLog
from kermack.system.system import Floats


def in_groups(log: SwitchLog, name: str, change: str, groups: Mapping[str, Container[str]]) -> list[int]:
    """The labels of one change of a switch. With `each`, those of the groups listed for a stratum."""
    return [
        k
        for k, label in enumerate(log.labels)
        if label[:2] == (name, change)
        and all(own in groups.get(dim, [own]) for dim, own in zip(label[2::2], label[3::2], strict=True))
    ]


def levels(times: Floats, steps: Floats, first: float, last: float) -> tuple[Floats, Floats]:
    """Edges from first to last, and between each two the sum of the steps that were taken by then."""
    edges, places = np.unique(np.clip(np.append(times, last), first, last), return_inverse=True)
    return edges, np.bincount(places[:-1], steps, len(edges)).cumsum()[:-1].round(6)


def stretches(edges: Floats, heights: Floats) -> Floats:
    """A row of start, end and height for each stretch of one height above 0."""
    starts = np.flatnonzero(np.diff(heights, prepend=-1))
    rows = np.column_stack([edges[starts], edges[np.append(starts, len(heights))[1:]], heights[starts]])
    return rows[heights[starts] > 0]

"""The groups that a model's strata make, and how labels pick among them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias

from kermack.model.language.mistakes import Mistake, quoted, suggestion
from kermack.system.system import Group

Dims: TypeAlias = tuple[str, ...]  # strata, always in the model's order
Picks: TypeAlias = Mapping[str, int]  # a position in each of some strata


class Groups:
    def __init__(self, strata: Mapping[str, tuple[str, ...]]) -> None:
        self.strata = strata
        self.dims: Dims = tuple(strata)
        self._positions = {name: {x: i for i, x in enumerate(labels)} for name, labels in strata.items()}

    def among(self, *collections: Iterable[str]) -> Dims:
        """The strata that are in any of the collections."""
        wanted = set[str]().union(*collections)
        return tuple(name for name in self.dims if name in wanted)

    def count(self, dims: Iterable[str]) -> int:
        return math.prod(len(self.strata[name]) for name in dims)

    def each(self, dims: Dims) -> Iterator[dict[str, int]]:
        """Every group of these strata, in C order."""
        for positions in itertools.product(*(range(len(self.strata[name])) for name in dims)):
            yield dict(zip(dims, positions, strict=True))

    def offset(self, dims: Dims, group: Picks) -> int:
        """The place of a group in C order over `dims`."""
        offset = 0
        for name in dims:
            offset = offset * len(self.strata[name]) + group[name]
        return offset

    def labels(self, group: Picks) -> tuple[str, ...]:
        return tuple(self.strata[name][group[name]] for name in self.dims if name in group)

    def named(self, group: Picks) -> Group:
        return tuple((name, self.strata[name][group[name]]) for name in self.dims if name in group)

    def suffix(self, group: Picks) -> str:
        """What follows a name in a message: "[child, north]"."""
        return f"[{', '.join(self.labels(group))}]" if group else ""

    def picks(self, labels: Sequence[str]) -> dict[str, int]:
        """The stratum and position of each label."""
        pairs = list(zip(self.dims, labels, strict=False))
        if len(labels) == len(self.dims) and all(label in self._positions[name] for name, label in pairs):
            return {name: self._positions[name][label] for name, label in pairs}
        picks: dict[str, int] = {}
        for label in labels:
            homes = [name for name in self.dims if label in self._positions[name]]
            if not homes:
                mend = suggestion(label, itertools.chain(*self.strata.values()), "groups")
                raise Mistake(f"picks {quoted(label)}, which is not a group in [strata].{mend}")
            if len(homes) > 1:
                raise Mistake(
                    f"picks {quoted(label)}, which is a group of both {homes[0]} and {homes[1]}. "
                    "Give a label for every stratum, in their order."
                )
            if homes[0] in picks:
                raise Mistake(f"picks two groups of {homes[0]} at once. Pick one at a time, and add them.")
            picks[homes[0]] = self._positions[homes[0]][label]
        return picks


def within(group: Picks, picks: Picks) -> bool:
    """Whether a group agrees with the picks, in the strata that both have."""
    return all(group.get(name, position) == position for name, position in picks.items())

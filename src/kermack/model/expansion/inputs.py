"""A model's plain numbers, and the names by which users reach them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from kermack.model.expansion.groups import Groups, Picks, within
from kermack.model.language.mistakes import KeyPath, Mistake
from kermack.model.language.parser import parse
from kermack.model.language.syntax import Name
from kermack.system.nodes import Node, leaf


class Inputs(Mapping[str, tuple[int, ...]]):
    """The slots of each name that holds only plain numbers. "I[child]" is found in any of its spellings."""

    def __init__(self, groups: Groups) -> None:
        self._groups = groups
        self.numbers: list[float] = []
        self.paths: list[KeyPath] = []
        self._parts: dict[str, list[tuple[Picks, int | None]]] = {}

    def add(self, value: float, path: KeyPath, name: str, group: Picks) -> Node:
        if name:
            self._parts.setdefault(name, []).append((group, len(self.numbers)))
        self.numbers.append(value)
        self.paths.append(path)
        return leaf("input", len(self.numbers) - 1)

    def skip(self, name: str, group: Picks) -> None:
        """Note that a name is no plain number in this group."""
        if name:
            self._parts.setdefault(name, []).append((group, None))

    def alias(self, alias: str, name: str) -> None:
        self._parts[alias] = self._parts[name]

    def __getitem__(self, key: str) -> tuple[int, ...]:
        name, picks = (key, {}) if key in self._parts else self._split(key)
        slots = []
        for group, slot in self._parts[name]:
            if within(group, picks):
                if slot is None or not picks.keys() <= group.keys():
                    raise KeyError(key)
                slots.append(slot)
        return tuple(slots)

    def _split(self, key: str) -> tuple[str, Picks]:
        try:
            tree = parse(key)
            if isinstance(tree, Name):
                return tree.name, self._groups.picks(tree.picks)
        except Mistake:
            pass
        raise KeyError(key)

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._parts if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)

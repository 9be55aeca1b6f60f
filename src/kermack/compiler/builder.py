"""Functions, branches and loops over lanes.

Code is either wide, and runs every lane at once, or belongs to one lane. The same Python writes both: a
`with` block on a wide condition masks the assignments inside it, and on a uniform one it is a branch.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import wraps
from typing import Protocol, TypeAlias, TypeVar, cast

from kermack.compiler.values import (
    PART,
    WIDE_PART,
    Kind,
    Operand,
    Term,
    Value,
    Write,
    as_value,
    literal,
    type_name,
)

Index: TypeAlias = int | Value

_DECLARATIONS = [
    *(
        f"declare {kind} @llvm.{name}.{suffix}({kind})"
        for name in ("fabs", "sqrt")
        for kind, suffix in [
            ("double", "f64"),
            *((type_name("double", n), f"v{n}f64") for n in (PART, WIDE_PART)),
        ]
    ),
    "declare i64 @llvm.cttz.i64(i64, i1)",
]


@dataclass
class Frame:
    """The function being written."""

    parts: int  # of a wide value; 0 in the code of one lane
    base: str = "%base"  # the workspace, moved along to the lane in the code of one lane
    mask: Value | None = None
    block: str = "entry"
    allocations: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    temporaries: dict[Hashable, str] = field(default_factory=dict)
    # What each workspace slot is known to hold here, so that it need not be read back.
    known: dict[tuple[bool, int], Value] = field(default_factory=dict)


class Builder:
    """Writes one kernel. With `unrolled`, loops over a model's parts are written out in full."""

    def __init__(self, lanes: int, unrolled: bool, part: int = PART) -> None:
        def write(instruction: str) -> str:
            self._names += 1
            name = f"%v{self._names}"
            self.frame.lines.append(f"{name} = {instruction}")
            return name

        self.lanes, self.unrolled, self.write = lanes, unrolled, cast(Write, write)
        self.write.part, self.write.fuses, self.part = part, False, part
        self.frame = Frame(0)
        self.shared_kinds: list[Kind] = []
        self.lane_slots = 0
        self.entries: list[str] = []
        self._module = list(_DECLARATIONS)
        self._functions: dict[Hashable, tuple[str, Kind | None]] = {}
        self._tables: dict[Hashable, str] = {}
        self._names = 0

    def text(self) -> str:
        return "\n".join(self._module)

    def name(self, prefix: str = "%v") -> str:
        self._names += 1
        return f"{prefix}{self._names}"

    def value(self, operand: Operand, kind: Kind = "double") -> Value:
        return as_value(self.write, operand, kind)

    def pick(self, entries: Sequence[float], index: Index, kind: Kind = "double") -> Operand:
        """An entry of a constant table."""
        if isinstance(index, int):
            return entries[index]
        if len(set(entries)) <= 1:
            return entries[0] if entries else 0
        if kind == "i64" and list(entries) == list(range(int(entries[0]), int(entries[0]) + len(entries))):
            return index + entries[0]
        key = (kind, *entries)
        if key not in self._tables:
            self._tables[key] = self.name("@table")
            items = ", ".join(f"{kind} {literal(entry, kind)}" for entry in entries)
            self._module.append(f"{self._tables[key]} = private constant [{len(entries)} x {kind}] [{items}]")
        address = self.write(f"getelementptr {kind}, ptr {self._tables[key]}, i64 {index.parts[0]}")
        return Value(self.write, kind, [self.write(f"load {kind}, ptr {address}")])

    def pick_index(self, entries: Sequence[int], index: Index) -> Index:
        return cast(Index, self.pick(entries, index, "i64"))

    def pick_truth(self, entries: Sequence[bool], index: Index) -> Value:
        return self.value(self.pick(entries, index)).to_truth()

    # Control flow

    def _start(self, block: str) -> None:
        self.frame.lines.append(f"{block}:")
        self.frame.block = block

    def _jump(self, block: str) -> None:
        self.frame.lines.append(f"br label %{block}")

    @contextmanager
    def masked(self, condition: Value) -> Iterator[None]:
        """Assignments in the block touch only the lanes where the condition holds, with no wide branch."""
        if not condition.wide:
            with self.when(condition):
                yield
            return
        outer = self.frame.mask
        self.frame.mask = condition if outer is None else condition & outer
        yield
        self.frame.mask = outer

    @contextmanager
    def when(self, condition: Value, *, rare: bool = False) -> Iterator[None]:
        """Like `masked`, and the block is skipped when the condition holds in no lane."""
        frame = self.frame
        outer = frame.mask
        if condition.wide:
            frame.mask = condition = condition if outer is None else condition & outer
        body, after = self.name("then"), self.name("after")
        weights = ', !prof !{!"branch_weights", i32 1, i32 1000}' if rare else ""
        frame.lines.append(f"br i1 {condition.any().parts[0]}, label %{body}, label %{after}{weights}")
        self._start(body)
        before = dict(frame.known)
        yield
        self._jump(after)
        self._start(after)
        frame.known = {slot: value for slot, value in before.items() if frame.known.get(slot) is value}
        frame.mask = outer

    @contextmanager
    def repeat(self, condition: Callable[[], Value]) -> Iterator[None]:
        """A while loop. A wide one runs until the condition fails in every lane, and masks its body."""
        frame = self.frame
        head, body, after = self.name("while"), self.name("do"), self.name("after")
        self._jump(head)
        self._start(head)
        frame.known = {}
        outer, holds = frame.mask, condition()
        if holds.wide:
            frame.mask = holds = holds if outer is None else holds & outer
        frame.lines.append(f"br i1 {holds.any().parts[0]}, label %{body}, label %{after}")
        self._start(body)
        yield
        self._jump(head)
        self._start(after)
        frame.known, frame.mask = {}, outer

    def loop(self, start: Index, stop: Index) -> Iterator[Value]:
        """`for i in loop(a, b)` writes its body once, as a counted loop."""
        counter = self.name("%i")
        self.frame.allocations.append(f"{counter} = alloca i64")

        def count() -> Value:
            return Value(self.write, "i64", [self.write(f"load i64, ptr {counter}")])

        self.frame.lines.append(f"store i64 {self.value(start, 'i64').parts[0]}, ptr {counter}")
        with self.repeat(lambda: count() < stop):
            index = count()
            yield index
            self.frame.lines.append(f"store i64 {(index + 1).parts[0]}, ptr {counter}")

    def each(self, stop: Index, start: Index = 0) -> Iterator[Index]:
        """Count up to `stop`: written out for a small model, and a loop for a large one."""
        if isinstance(start, int) and isinstance(stop, int) and (self.unrolled or stop - start <= 1):
            return iter(range(start, stop))
        return self.loop(start, stop)

    def among(self, slots: Sequence[int]) -> Iterator[Index]:
        for position in self.each(len(slots)):
            yield self.pick_index(slots, position)

    def row(
        self, rows: Sequence[Sequence[tuple[int, float]]], index: Index
    ) -> Iterator[tuple[Index, Operand]]:
        """The (slot, weight) pairs in one row of a sparse table."""
        if isinstance(index, int):
            rows, index = [rows[index]], 0
        starts = [0]
        for row in rows:
            starts.append(starts[-1] + len(row))
        slots = [slot for row in rows for slot, _ in row]
        weights = [weight for row in rows for _, weight in row]
        width = len(rows[0])
        positions: Iterator[Index]
        if width <= 3 and all(len(row) == width for row in rows):
            positions = (index * width + offset for offset in range(width))
        else:
            positions = self.each(self.pick_index(starts[1:], index), self.pick_index(starts[:-1], index))
        for position in positions:
            yield self.pick_index(slots, position), self.pick(weights, position)

    def lowest_bit(self, bits: Term) -> Value:
        return bits.get().map("call i64 @llvm.cttz.i64(i64 {0}, i1 false)")

    def in_lane(self, lane: Index) -> AbstractContextManager[None]:
        """Write the block as the code of one lane."""
        return self._moved(lane, 0)

    def in_bank(self, offset: Value) -> AbstractContextManager[None]:
        """Write the block as wide code on another set of lanes, which lies so far along the workspace."""
        return self._moved(offset, self.frame.parts)

    @contextmanager
    def _moved(self, offset: Index, parts: int) -> Iterator[None]:
        frame = self.frame
        outer = frame.parts, frame.base, frame.mask
        base = self.write(f"getelementptr i64, ptr {frame.base}, i64 {self.value(offset, 'i64').parts[0]}")
        frame.parts, frame.base, frame.mask, frame.known = parts, base, None, {}
        yield
        (frame.parts, frame.base, frame.mask), frame.known = outer, {}

    # Functions

    def _define(self, head: str, parts: int, body: Callable[[], Value | None], base: str) -> Kind | None:
        outer, self.frame = self.frame, Frame(parts, base)
        result = body()
        frame, self.frame = self.frame, outer
        end = "void" if result is None else f"{result.type} {result.parts[0]}"
        self._module.append(f"define {head.format('void' if result is None else result.type)} {{")
        self._module += ["entry:", *frame.allocations, *frame.lines, f"ret {end}", "}"]
        return None if result is None else result.kind

    def entry(self, name: str, body: Callable[[], None]) -> None:
        """Define a wide function of the workspace that Python can call."""
        self.entries.append(name)
        self._define(f"{{}} @{name}(ptr %work) nounwind", self.lanes // self.part, body, "%work")

    def _call(
        self,
        key: Hashable,
        body: Callable[..., Value | None],
        parts: int,
        args: list[Value],
        cold: bool = False,
    ) -> Value | None:
        key = (key, parts, *(arg.type for arg in args))
        if key not in self._functions:
            name = self.name("@f")
            inner = [Value(self.write, arg.kind, [self.name()], arg.wide) for arg in args]
            listed = "".join(f", {arg.type} {arg.parts[0]}" for arg in inner)
            head = f"internal fastcc {{}} {name}(ptr %work, ptr %base{listed}) nounwind"
            head += " noinline optnone" * cold
            self._functions[key] = name, self._define(head, parts, lambda: body(*inner), "%base")
        name, kind = self._functions[key]
        listed = "".join(f", {arg.type} {arg.parts[0]}" for arg in args)
        call = f"{name}(ptr %work, ptr {self.frame.base}{listed})"
        if kind is None:
            self.frame.lines.append(f"call fastcc void {call}")
            return None
        return Value(
            self.write,
            kind,
            [self.write(f"call fastcc {type_name(kind, self.part * (parts > 0))} {call}")],
            parts > 0,
        )

    def call(
        self, key: Hashable, body: Callable[..., Value | None], *args: Operand, cold: bool
    ) -> Value | None:
        """Call a subroutine, written on first use. It sees no mask; its arguments and result are uniform."""
        result = self._call(key, body, self.frame.parts, [self.value(arg) for arg in args], cold)
        self.frame.known = {}
        return result

    def apply(self, function: Callable[..., Value], *args: Value) -> Value:
        """function(builder, *args), written once. It must leave the workspace alone."""
        parts = max(len(arg.parts) * arg.wide for arg in args)
        wide = parts > 0
        results: list[str] = []
        for column in zip(*(arg.spread(parts).parts for arg in args), strict=True):
            part = [Value(self.write, "double", [name], wide) for name in column]
            result = self._call(function, lambda *inner: function(self, *inner), int(wide), part)
            results += cast(Value, result).parts
        return Value(self.write, "double", results, wide)


class _Writer(Protocol):
    @property
    def k(self) -> Builder: ...


_Method = TypeVar("_Method", bound=Callable[..., Value | None])


def subroutine(method: _Method, cold: bool = False) -> _Method:
    """Make a method of an object with a builder `k` a compiled subroutine."""

    @wraps(method)
    def call(self: _Writer, *args: Operand) -> Value | None:
        return self.k.call((id(self), method), lambda *inner: method(self, *inner), *args, cold=cold)

    return cast(_Method, call)


def cold_subroutine(method: _Method) -> _Method:
    """The same for code that seldom runs. It is not optimised, which makes it much quicker to compile."""
    return subroutine(method, cold=True)

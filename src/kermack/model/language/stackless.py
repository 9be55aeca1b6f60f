"""Recursion on a stack of our own, since users' nesting may be deeper than Python's limit allows."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any, TypeAlias, TypeVar

T = TypeVar("T")

# A function that makes each recursive call as `result = yield call(...)`.
Step: TypeAlias = Generator[Any, Any, T]


def run(step: Step[T]) -> T:
    """The result of a step. An exception leaves at once, unseen by the steps that are waiting."""
    stack: list[Step[Any]] = [step]
    result: Any = None
    while stack:
        try:
            stack.append(stack[-1].send(result))
            result = None
        except StopIteration as finished:
            stack.pop()
            result = finished.value
    return result  # type: ignore[no-any-return]

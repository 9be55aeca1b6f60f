"""Telling the user how far long work has come."""

from __future__ import annotations

import sys
from time import monotonic
from typing import TYPE_CHECKING, Self

from kermack.engines.running.settings import Progress

if TYPE_CHECKING:
    import rich.progress

QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_LINES = 5.0


class Reporter:
    """Takes the share of the work done, and passes it to the user's function or shows it on standard error.

    With True it shows a bar, or plain lines where standard error is not a terminal; with None, only the bar.
    """

    def __init__(self, progress: bool | Progress | None) -> None:
        self._progress = progress
        self._due = monotonic() + QUIET_SECONDS
        self._share = 0.0
        self._bar: rich.progress.Progress | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()
        if error is None and callable(self._progress) and self._share < 1:
            self._progress(1.0)

    def __call__(self, share: float) -> None:
        self._share = max(self._share, min(share, 1.0))
        if callable(self._progress):
            self._progress(self._share)
        elif self._progress is not False and monotonic() >= self._due:
            self._show()

    def part(self, index: int, count: int) -> Progress:
        """A reporter for one of `count` equal parts of the work."""
        return part_of(self, index, count)

    def _show(self) -> None:
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=self._share, refresh=True)
        elif sys.stderr is None or self._share == 1:
            return
        elif sys.stderr.isatty():
            self._bar = _start_bar(self._share)
        elif self._progress:
            print(f"{self._share:.0%} done", file=sys.stderr, flush=True)
            self._due = monotonic() + _SECONDS_BETWEEN_LINES


def part_of(report: Progress, index: int, count: int) -> Progress:
    return lambda share: report((index + share) / count)


def _start_bar(share: float) -> rich.progress.Progress:
    import rich.console
    import rich.progress

    bar = rich.progress.Progress(
        console=rich.console.Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False
    )
    bar.add_task("Running", total=1, completed=share)  # type: ignore[arg-type]
    bar.start()
    return bar

"""How to run a system. Settings are checked once, where users give them, and travel whole to the kernel."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from kermack.engines.running.state import State
from kermack.methods import Method
from kermack.model.model import Model
from kermack.system.system import Floats, System

if TYPE_CHECKING:
    from concurrent.futures import Executor

DEFAULT_RTOL = 1e-8
NO_TIMES = np.zeros(0)

# Called on the caller's thread, several times a second, with the share of the work done. It may raise.
Progress: TypeAlias = Callable[[float], None]


class Start(Protocol):
    """What the option `after` stands for: where runs start, if not at the model's initial sizes."""

    label: str  # as a result's options show it
    parameters: Mapping[str, tuple[str, ...]]  # as State.parameters

    def adapted(self, model: Model) -> Model:
        """With a plain number for each value that the runs bring along."""

    def state(
        self, model: Model, system: System, start: float, inputs: Floats, swept: Mapping[str, Floats]
    ) -> tuple[State, list[str]]:
        """The state for each row of `inputs`, where the names in `swept` have those values; and warnings."""


class Settings(NamedTuple):
    """Finite, in order, and positive where they must be."""

    method: Method
    start: float
    until: Any  # a float, or an array with one for each point
    times: Floats = NO_TIMES  # increasing, within [start, until]; may have a row for each point
    dt: float | None = None  # None under a method with no fixed step
    rtol: float = DEFAULT_RTOL
    atol: float | None = None  # None scales it to the model
    runs: int = 1
    seed: int | None = None  # below 2**64; None where nothing is left to chance
    first_run: int = 0  # the runs are numbered from here, so more can be added to a sample
    max_steps: int | None = None  # a run that needs more steps or events fails, even if it is merely stiff
    every: float | None = None  # None when the times were listed, or nothing is recorded
    stop_when: str | None = None
    measures: tuple[tuple[str, str], ...] = ()
    record: tuple[str, ...] | None = None
    after: Start | None = None
    threads: int | None = None
    executor: Executor | None = None
    progress: bool | Progress | None = None
    warnings: tuple[str, ...] = ()  # about the options themselves

    @property
    def random(self) -> bool:
        """Whether runs differ from each other: by the method, or by where they start."""
        return self.seed is not None

    def as_options(self) -> dict[str, Any]:
        """The options that decide the answer, as plain data that `simulate` takes back."""
        options = {
            "method": self.method.name,
            "start": self.start,
            "until": self.until,
            "every": self.every,
            "times": self.times.tolist() if self.every is None and self.times.size else None,
            "stop_when": self.stop_when,
            "dt": self.dt,
            "rtol": self.rtol if self.method.continuous else None,
            "atol": self.atol,
            "runs": self.runs if self.random else None,
            "seed": self.seed,
            "measures": dict(self.measures) or None,
            "record": None if self.record is None else list(self.record),
            "after": self.after and self.after.label,
        }
        return {name: value for name, value in options.items() if value is not None}

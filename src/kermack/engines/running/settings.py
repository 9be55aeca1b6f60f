"""What the batch runner is asked for, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kermack.system.system import Floats

Method: TypeAlias = Literal["ode", "euler", "gillespie", "binomial"]
METHODS: tuple[Method, ...] = ("ode", "euler", "gillespie", "binomial")
STOCHASTIC: tuple[Method, ...] = ("gillespie", "binomial")
DEFAULT_DT = {"euler": 1.0, "binomial": 0.1}
DEFAULT_RTOL = 1e-8

# Called on the caller's thread, several times a second, with the share of the work done. It may raise.
Progress: TypeAlias = Callable[[float], None]

# One row each time an intervention turns on or off or an event fires, by point, run and time. `switch` is
# 2i (on) or 2i + 1 (off) for intervention i, and 2 * len(interventions) + j for event j.
SWITCH_LOG = np.dtype([("point", np.int64), ("run", np.int64), ("switch", np.int64), ("time", np.float64)])


@dataclass(frozen=True, eq=False)
class Request:
    """Options that the caller has checked: finite, in order, and positive where they must be."""

    method: Method
    start: float
    until: float | Floats  # or one for each point
    times: Floats  # increasing, within [start, until]; may be empty, or have a row for each point
    dt: float | None = None
    rtol: float = DEFAULT_RTOL
    atol: float | None = None  # None scales it to the model
    runs: int = 1
    first_run: int = 0  # the runs are numbered from here, so more can be added to a sample
    seed: int = 0  # below 2**64
    log_switches: bool = False
    max_steps: int | None = None  # an ode or gillespie run that needs more fails, even if it is merely stiff

    def at_points(self, points: slice | NDArray[np.intp]) -> Request:
        """The request for some of the points. A kernel reads `until` from each point's own row."""
        return replace(self, times=self.times[points]) if self.times.ndim > 1 else self


@dataclass(frozen=True, eq=False)
class Batch:
    """The output of every run at every point. One failed run fails its point, which holds NaN throughout."""

    series: Floats  # (point, run, time, column): a column for each node of System.series, in order
    probes: Floats  # (point, run, probe)
    failed: NDArray[np.bool_]  # (point, run)
    explain: Callable[[int], str]  # the message of a point's first failed run
    switches: NDArray[np.void]  # SWITCH_LOG; empty unless asked for
    warnings: tuple[str, ...]  # for the caller to issue

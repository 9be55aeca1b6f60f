"""What a result does not keep of a run, found by making the run again from its model and seed."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from kermack.engines.running.ensemble import Ensemble
from kermack.engines.running.settings import Settings
from kermack.engines.running.state import State
from kermack.errors import KermackError
from kermack.methods import METHODS
from kermack.model.flatten import flatten
from kermack.results.contents import GIVEN_DATA, Contents, unused_name
from kermack.system.system import System
from kermack.version import __version__

if TYPE_CHECKING:
    import pandas as pd


def as_it_ran(contents: Contents) -> tuple[System, Settings, State | None]:
    """For a result of `simulate`, with nothing to record."""
    options, (start,) = contents.options, contents.starts or [None]
    if options.get("after") == GIVEN_DATA:
        raise KermackError(
            "A fit's paths were drawn to match its data, and cannot be made again from a seed. "
            "Ask the fit itself, as with fit.effective_r or after=fit."
        )
    if "seed" in options and contents.version != __version__:
        raise KermackError(f"Version {contents.version} made these runs, so simulate them again first.")
    kept = start.parameters if start else None
    system = flatten(contents.model, record=(), stop_when=options.get("stop_when"), kept=kept)
    given = {
        key: options[key]
        for key in ("start", "until", "dt", "rtol", "atol", "runs", "seed")
        if key in options
    }
    return system, Settings(METHODS[options["method"]], **given), start


def jumps_frame(contents: Contents, run: int) -> pd.DataFrame:
    import pandas as pd

    method, runs = METHODS[contents.options["method"]], contents.options.get("runs", 1)
    if not method.stochastic or method.dt:
        raise KermackError(
            f'The method "{method.name}" makes no single jumps. Simulate with method="gillespie".'
        )
    if contents.point_dims:
        raise KermackError(
            "jumps() takes a result of simulate. Simulate the one point or scenario, with the same seed."
        )
    if isinstance(run, bool) or not isinstance(run, Integral) or not 0 <= int(run) < runs:
        raise KermackError(f"run must be a whole number from 0 to {runs - 1}, not {run!r}.")
    system, settings, start = as_it_ran(contents)
    ensemble = Ensemble(
        replace(system, logs_jumps=True), settings._replace(runs=1, first_run=int(run)), None, start
    )
    log = ensemble.run(log_switches=True).switches
    flows = log["switch"] - 2 * len(system.interventions) - len(system.events)
    sources = np.array([flow.source for flow in system.flows], object)
    kept = np.flatnonzero(flows >= 0)
    kept = kept[sources[flows[kept]] != ""]  # a step between stages is no flow of the model
    table = {"time": log["time"][kept], "flow": sources[flows[kept]]}
    for stratum in system.strata:
        labels = np.array([dict(flow.group).get(stratum) for flow in system.flows], object)
        table[unused_name(stratum, table)] = labels[flows[kept]]
    if contents.model.origin:
        table[unused_name("date", table)] = contents.dates(table["time"])
    return pd.DataFrame(table)

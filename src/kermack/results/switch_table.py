"""The table of when interventions and events took effect."""

from __future__ import annotations

import numpy as np
import pandas as pd

from kermack.errors import KermackError
from kermack.results.contents import MOST_LOGGED_RUNS, Contents


def switches_frame(contents: Contents) -> pd.DataFrame:
    log = contents.switches
    if log is None:
        raise KermackError(
            f"To save memory, switches are not kept with record=[] and more than {MOST_LOGGED_RUNS:,} runs. "
            "Ask for fewer runs, record a series, or measure first_time(...) of the trigger's condition."
        )
    labels = np.array(log.labels, dtype=object).reshape(-1, 2)[log.switch]
    own = {"run": log.run, "name": labels[:, 0], "change": labels[:, 1], "time": log.time}
    # A swept parameter may itself be called "change" or "name".
    points = {name + "_" * (name in own): values[log.point] for name, values in contents.points().items()}
    return pd.DataFrame(points | own)

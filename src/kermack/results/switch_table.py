"""The table of when interventions and events took effect."""

from __future__ import annotations

import numpy as np
import pandas as pd

from kermack.errors import KermackError
from kermack.results.contents import MOST_LOGGED_RUNS, Contents, unused_name


def switches_frame(contents: Contents) -> pd.DataFrame:
    log = contents.switches
    if log is None:
        raise KermackError(
            f"To save memory, switches are not kept with record=[] and more than {MOST_LOGGED_RUNS:,} runs. "
            "Ask for fewer runs, record a series, or measure first_time(...) of the trigger's condition."
        )
    labels = np.array([label[:2] for label in log.labels], dtype=object).reshape(-1, 2)[log.switch]
    own = {"run": log.run, "name": labels[:, 0], "change": labels[:, 1], "time": log.time}
    if contents.model.origin:
        own["date"] = contents.dates(log.time)
    groups = [dict(zip(label[2::2], label[3::2], strict=True)) for label in log.labels]
    for stratum in dict.fromkeys(stratum for group in groups for stratum in group):
        own[unused_name(stratum, own)] = np.array([group.get(stratum) for group in groups], object)[
            log.switch
        ]
    # A swept parameter may itself be called "change" or "name".
    points = {name + "_" * (name in own): values[log.point] for name, values in contents.points().items()}
    return pd.DataFrame(points | own)

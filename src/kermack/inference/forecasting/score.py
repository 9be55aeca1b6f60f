"""`score`: how a forecast fared against later data, beside a forecast of no change."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import pandas as pd

from kermack.errors import KermackError, warn
from kermack.inference.fitted import solution_of
from kermack.inference.forecasting.forecast import Forecast
from kermack.inference.forecasting.hub import read_hub
from kermack.inference.observation.frames import DataSource, as_table
from kermack.inference.observation.timeline import Timeline, When, show
from kermack.system.system import Floats

_COVERAGES = (50, 95)
_WALKS = 50_000


def score(
    forecast: Forecast | pd.DataFrame | str | os.PathLike[str],
    data: DataSource,
    *,
    location: str | None = None,
    target: str | None = None,
    after: When | None = None,
) -> pd.DataFrame:
    """The weighted interval score and coverage of each forecast date that the data have a value for.

    Parameters
    ----------
    forecast : Forecast, DataFrame, str or path
        A forecast, or a table or file in the hubverse's format.
    data : DataFrame, Series, str or path
        Later data, with the column that was forecast. For a hub file it may have one column of any name,
        and it needs the earlier rows too, from which the baseline is made.
    location : str, optional
        Which location of a hub file to score.
    target : str, optional
        Which target of a hub file, or column of a Forecast, to score; by default all.
    after : date, str or float, optional
        The last date that the baseline may see, and after which dates are scored; by default the one
        before the first that is forecast.

    Returns
    -------
    DataFrame
        Indexed by target, horizon and time. The columns are observed, median, wis, coverage_50 and
        coverage_95 (1 if the interval held the value), and the last three again for the no-change baseline.
        `.mean()` sums them up. A lower wis is better.

    Examples
    --------
    >>> import kermack as km
    >>> import pandas as pd
    >>> data = pd.DataFrame({"day": [5, 10, 15, 20], "ill": [24, 69, 131, 240]})
    >>> fit = km.fit("sir", data, {"ill": "I"}, ["beta"], likelihood="poisson")
    >>> later = pd.DataFrame({"day": [25, 30], "ill": [301, 288]})
    >>> means = km.score(km.forecast(fit, horizon=2), later).mean()
    >>> float(means["coverage_95"]), bool(means["wis"] < means["baseline_wis"])
    (1.0, True)
    """
    own = forecast if isinstance(forecast, Forecast) else None
    if own is None and not isinstance(forecast, pd.DataFrame | str | os.PathLike):
        raise KermackError(f"score needs a Forecast or a hub file, not {type(forecast).__name__}.")
    quantiles = read_hub(forecast.to_hub() if isinstance(forecast, Forecast) else forecast, location, target)
    targets = list(quantiles["column"].unique())
    table = as_table(data, targets if own else None)
    if isinstance(table.index, pd.DatetimeIndex) != (quantiles["time"].dtype.kind == "M"):
        raise KermackError(
            "One of the forecast and the data has dates and the other numeric times. Match them."
        )
    timeline = solution_of(own.fit).problem.timeline if own else Timeline.of(table.index, "day")
    if after is not None:
        after = timeline.moment(after, "after")
        quantiles = quantiles[quantiles["time"] > after]
    # Times such as 1/7 are typed to a few digits, so one reached by adding intervals matches only nearly.
    slack = 0.01 * (timeline.step or 1e-6) / timeline.unit
    rows, unseen = {}, []
    for name, part in quantiles.groupby("column", sort=False):
        truth = _truth(table, str(name), len(targets)).dropna()
        history = own.fit.data[name].dropna() if own and after is None else truth
        cut = timeline.elapsed([part["time"].min() if after is None else after])
        history = history[timeline.elapsed(history.index) < (cut - slack if after is None else cut + slack)]
        for (horizon, time), one in part.sort_values("quantile").groupby(["horizon", "time"]):
            near = truth[np.abs(timeline.elapsed(truth.index) - timeline.elapsed([time])) < slack]
            if near.empty:
                unseen.append(time)
                continue
            seen = near.iloc[0]
            levels, values = one["quantile"].to_numpy(), one["value"].to_numpy()
            _check(levels, values, f'The quantiles of "{name}" for {show(time)}')
            baseline = _scores(levels, _no_change(history, time, levels, timeline), seen)
            rows[name, horizon, time] = {
                "observed": seen,
                "median": values[len(values) // 2],
                **_scores(levels, values, seen),
                **{f"baseline_{key}": value for key, value in baseline.items()},
            }
    return _table(rows, unseen, table.index)


def _table(rows: dict[Any, dict[str, float]], unseen: list[Any], index: pd.Index) -> pd.DataFrame:
    if not rows:
        raise KermackError(
            f"The data run from {show(index[0])} to {show(index[-1])} and have no value on any date that is "
            f"forecast{f', from {show(min(unseen))}' if unseen else ''}. Give later data, "
            "dated in the same way."
        )
    if unseen:
        warn(f"Not scored, since the data have no value: {', '.join(map(show, sorted(set(unseen))))}.")
    labels = pd.MultiIndex.from_tuples(list(rows), names=["target", "horizon", "time"])
    scores = pd.DataFrame(list(rows.values()), labels, dtype=float)
    if scores["baseline_wis"].isna().any():
        warn("The baseline is not scored: it needs two successive reports from before the forecast.")
    return scores


def _truth(table: pd.DataFrame, target: str, targets: int) -> pd.Series[float]:
    if target in table:
        return table[target]
    if targets == 1 and table.shape[1] == 1:
        return table.iloc[:, 0]
    raise KermackError(
        f"It is not clear which of the data's columns ({', '.join(map(str, table.columns))}) the target "
        f'"{target}" is to be scored against. Give one target (--target) and data with one column (--column).'
    )


def _check(levels: Floats, values: Floats, what: str) -> None:
    if len(levels) % 2 == 0 or not np.allclose(levels + levels[::-1], 1) or levels[0] <= 0:
        raise KermackError(
            f"{what} must be a median and pairs about it, such as 0.025, 0.5 and 0.975, for a weighted "
            f"interval score. They are at {', '.join(f'{level:g}' for level in levels)}."
        )
    if (np.diff(values) < 0).any():
        raise KermackError(f"{what} fall as their level rises, so they are no quantiles. Correct them.")


def _scores(levels: Floats, values: Floats, seen: float) -> dict[str, float]:
    """Bracher et al. (2021) show that the weighted interval score is the mean of twice the pinball loss."""
    scores = {"wis": float(np.mean(2 * ((seen <= values) - levels) * (values - seen)))}
    for percent in _COVERAGES:
        ends = values[np.isclose(np.abs(levels - 0.5), percent / 200)]
        known = len(ends) == 2 and np.isfinite(ends).all()
        scores[f"coverage_{percent}"] = float(ends[0] <= seen <= ends[1]) if known else np.nan
    return scores


def _no_change(history: pd.Series[float], time: Any, levels: Floats, timeline: Timeline) -> Floats:
    """The hubs' baseline: a random walk from the last value, whose steps are past changes of either sign."""
    if timeline.step is None or len(history) < 2:
        return levels * np.nan
    reports = timeline.elapsed([*history.index, time]) * timeline.unit / timeline.step
    gaps, seen = np.round(np.diff(reports)).astype(int), history.to_numpy()
    changes = np.diff(seen)[gaps[:-1] == 1]
    if not len(changes):
        return levels * np.nan
    random, steps = np.random.default_rng(0), np.concatenate([changes, -changes])
    walks = steps
    if gaps[-1] > 1:
        walks = sum((random.choice(steps, _WALKS) for _ in range(gaps[-1])), np.zeros(_WALKS))
        walks = np.concatenate([walks, -walks])
    values: Floats = seen[-1] + np.quantile(walks, levels)
    return np.maximum(values, 0) if seen.min() >= 0 else values

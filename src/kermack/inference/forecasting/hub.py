"""The hubverse's model-output format, with the task columns that FluSight uses."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from kermack.errors import KermackError, did_you_mean
from kermack.inference.observation.timeline import Timeline, When, parse_date, show
from kermack.tables.cells.numbers import parse_number
from kermack.tables.cells.rows_of_cells import open_cells

_END_COLUMNS = ("target_end_date", "target_date", "target_end_time")


def hub_table(
    quantiles: pd.DataFrame,
    timeline: Timeline,
    location: str | None,
    target: str | Mapping[str, str] | None,
    reference_date: When | None,
) -> pd.DataFrame:
    """From the rows of Forecast.to_dataframe(). Numeric times get reference_time and target_end_time."""
    if location is not None and not isinstance(location, str):
        raise KermackError(
            f'location must be text, such as "US" or "06", so that zeros are kept: not {location}.'
        )
    targets = _targets(list(quantiles["column"].unique()), target)
    quantiles = quantiles[quantiles["column"].isin(targets)]
    first = pd.Index(quantiles["time"][:1])
    reference, skipped = timeline.shifted(first, -1)[0], 0
    if reference_date is not None:
        last, reference = reference, timeline.moment(reference_date, "reference_date")
        assert timeline.step is not None
        skipped = round(np.diff(timeline.elapsed([last, reference]))[0] * timeline.unit / timeline.step)
        nearest = timeline.shifted(first, skipped - 1)[0]
        if abs(np.diff(timeline.elapsed([nearest, reference]))[0]) > 1e-9:
            raise KermackError(
                f"reference_date is {show(reference)}, which is no whole number of reporting intervals from "
                f"the last row, {show(last)}, so the horizons would not be whole. "
                f"The nearest is {show(nearest)}."
            )
    kind = "date" if timeline.dated else "time"
    table = {
        f"reference_{kind}": show(reference) if timeline.dated else reference,
        "location": location,
        "horizon": quantiles["horizon"] - skipped,
        "target": quantiles["column"].map(targets),
        f"target_end_{kind}": quantiles["time"].map(show) if timeline.dated else quantiles["time"],
        "output_type": "quantile",
        "output_type_id": quantiles["quantile"],
        "value": quantiles["value"],
    }
    frame = pd.DataFrame({name: cells for name, cells in table.items() if cells is not None})
    whole = (frame["value"] % 1 == 0).all() and frame["value"].abs().max() < 2**53
    return frame.astype({"value": int} if whole else {}).reset_index(drop=True)


def _targets(columns: list[str], target: Any) -> dict[str, str]:
    if target is None:
        return {column: column for column in columns}
    if isinstance(target, str) and len(columns) == 1:
        return {columns[0]: target}
    if isinstance(target, Mapping) and target and set(target) <= set(columns):
        if len(set(target.values())) == len(target):
            return {column: str(name) for column, name in target.items()}
        raise KermackError("target gives two columns the same name. Give each its own.")
    raise KermackError(
        f"The forecast is of {', '.join(columns)}. Give target as a dict that names those to write, "
        f'as in {{"{columns[0]}": "wk inc flu hosp"}}.'
    )


def read_hub(
    source: str | os.PathLike[str] | pd.DataFrame, location: str | None, target: str | None
) -> pd.DataFrame:
    """The quantiles for one location, as rows of column (the target), horizon, time, quantile and value."""
    name = "The table" if isinstance(source, pd.DataFrame) else str(source)
    table, decimal = (source.astype(str), ".") if isinstance(source, pd.DataFrame) else _cells(source)
    end = next((column for column in _END_COLUMNS if column in table), _END_COLUMNS[0])
    for column in (end, "output_type", "output_type_id", "value"):
        if list(table.columns).count(column) != 1:
            raise KermackError(
                f'{name} is not in the hub\'s format: it must have one column "{column}". '
                "Write a forecast with to_hub() or kermack forecast --out."
            )
    table = table[table["output_type"].str.lower() == "quantile"]
    if table.empty:
        raise KermackError(f'{name} has no rows whose output_type is "quantile", and only those are scored.')
    table = _select(table, "target", target, name)
    table = _select(table, "location", location, name)
    if "location" in table and table["location"].nunique() > 1:
        raise KermackError(
            f"{name} has forecasts for {table['location'].nunique()} locations. Choose the one that the data "
            f'are for, as in location="{table["location"].iloc[-1]}" (--location).'
        )

    def numbers(column: str) -> pd.Series[float]:
        found = table[column].map(lambda cell: parse_number(str(cell), decimal)).astype(float)
        for row in table.index[~np.isfinite(found)]:
            raise KermackError(f'{name}:{row}: {column} is "{table[column][row]}". Write a plain number.')
        return found

    if end == "target_end_time":
        times: Any = numbers(end)
    else:
        firsts = table[end].drop_duplicates()
        dates = {text: parse_date(text, f"{name}:{row}: {end}") for row, text in firsts.items()}
        times = table[end].map(dates)
    rows = pd.DataFrame(
        {
            "column": table.get("target", "value"),
            "horizon": numbers("horizon").astype(int) if "horizon" in table else times.rank(method="dense"),
            "time": times,
            "quantile": numbers("output_type_id").round(10),
            "value": numbers("value"),
        }
    )
    for row in rows.index[rows.duplicated(["column", "time", "quantile"])]:
        raise KermackError(
            f"{name}:{row}: the quantile {rows['quantile'][row]:g} for {show(rows['time'][row])} is given "
            "twice. Score one model's forecast from one date at a time."
        )
    return rows


def _cells(path: str | os.PathLike[str]) -> tuple[pd.DataFrame, str]:
    """The file's cells as text, indexed by line, and its decimal mark."""
    with open_cells(path, options=False) as cells:
        decimal, rows = cells.decimal, cells.filled_rows()
        headers = ([cell.lower().replace(" ", "_") for cell in row] for _, row in rows)
        header = next((row for row in headers if "output_type" in row), [])
        body = {}
        for line, row in rows:
            if any(row[len(header) :]):
                raise KermackError(f"{path}:{line}: the row has more cells than the header. Mend the row.")
            body[line] = (row + [""] * len(header))[: len(header)]
    return pd.DataFrame(list(body.values()), list(body), header, dtype=str), decimal or "."


def _select(table: pd.DataFrame, column: str, wanted: str | None, name: str) -> pd.DataFrame:
    if wanted is None or column not in table:
        return table
    # A spreadsheet drops the leading zeros of codes.
    chosen = table[table[column].str.lstrip("0").str.lower() == str(wanted).lstrip("0").lower()]
    if chosen.empty:
        known = list(table[column].unique())
        raise KermackError(
            f'{name} has no quantiles for the {column} "{wanted}". It has {", ".join(known[:12])}'
            f"{' and more' if len(known) > 12 else ''}.{did_you_mean(str(wanted), known)}"
        )
    return chosen

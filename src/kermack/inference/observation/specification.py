"""What `fit` was asked, checked and brought to one form."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from kermack.errors import KermackError, did_you_mean
from kermack.experiments.arguments import positive, shown
from kermack.experiments.options import as_time
from kermack.inference.observation.frames import DataSource, Source, as_table, source_of
from kermack.inference.observation.timeline import parse_date
from kermack.methods import method_named
from kermack.model.model import Model


class Specification(NamedTuple):
    model: Model
    data: pd.DataFrame  # the observed columns as floats, sorted by a unique index
    observe: dict[str, str]
    estimate: dict[str, Any]  # None, a prior's text, or a pair of bounds
    likelihood: dict[str, str]  # for each column
    origin: Any
    options: dict[str, Any]  # those of simulate that were given
    source: Source


def specify(
    model: Model,
    data: DataSource,
    observe: Any,
    estimate: Any,
    likelihood: Any,
    origin: Any,
    interval: Any,
    options: Mapping[str, Any],
) -> Specification:
    if not isinstance(observe, Mapping) or not observe:
        raise KermackError(
            f'observe must be a dict of column to expression, such as {{"in_bed": "I"}}, '
            f"not {shown(observe)}."
        )
    for column, text in observe.items():
        if not (isinstance(column, str) and isinstance(text, str) and text.strip()):
            raise KermackError(
                f"observe gives {shown(text)} for {shown(column)}. Give a column's name and an expression, "
                'both in quotes, as in {"cases": "rho * infection"}.'
            )
    if options["method"] is not None and method_named(options["method"]).stochastic:
        raise KermackError(
            f'A fit cannot use the stochastic method "{options["method"]}", because its likelihood needs one '
            'path for each set of values. Use "ode" or "euler"; the fitted model can then be run by any '
            "method."
        )
    table = as_table(data, list(observe))
    source, table.attrs = source_of(table), {}
    if interval is not None:
        source = Source(positive("interval", interval), time_unit=source.time_unit)
    estimated, likelihoods = _estimated(estimate), _likelihoods(likelihood, list(observe))
    given = {name: value for name, value in options.items() if value is not None}
    if "start" in given:
        given["start"] = as_time(model, "start", given["start"])
    if model.origin and isinstance(table.index, pd.DatetimeIndex):
        model, origin = _anchored(model, origin, floating="origin" in estimated)
    return Specification(model, table, dict(observe), estimated, likelihoods, origin, given, source)


def _anchored(model: Model, origin: Any, *, floating: bool) -> tuple[Model, Any]:
    """With one origin for the model and the data, so that the model's dates stay where they are."""
    data = model.to_dict()
    if floating and "origin" not in model.parameters:
        try:
            Model(**dict(data, origin=None))
        except KermackError:
            raise KermackError(
                '"origin" cannot be estimated, as the dates in the model would move with it. Keep the origin '
                'early, bring the first cases in by an event, and estimate its time, as in "seeding.at".'
            ) from None
    if origin is None:
        return model, model.origin
    return Model(**dict(data, origin=parse_date(origin, "origin"))), origin


def _estimated(estimate: Any) -> dict[str, Any]:
    if isinstance(estimate, str):
        estimate = [estimate]
    names = list(estimate) if isinstance(estimate, Iterable) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise KermackError(
            'estimate must list names, as in ["beta", "gamma"], or give each its bounds or prior, as in '
            f'{{"beta": (0, 5)}}, but is {shown(estimate)}.'
        )
    if isinstance(estimate, Mapping):
        return dict(estimate)
    for name in names:
        if names.count(name) > 1:
            raise KermackError(f'estimate lists "{name}" twice. Keep one.')
    return dict.fromkeys(sorted(names) if isinstance(estimate, set | frozenset) else names)


def _likelihoods(likelihood: Any, columns: list[str]) -> dict[str, str]:
    if not isinstance(likelihood, Mapping):
        return dict.fromkeys(columns, likelihood)
    for column in likelihood:
        if column not in columns:
            raise KermackError(
                f'likelihood names the column "{column}", which is not in observe. Give one for any of '
                f"{', '.join(columns)}.{did_you_mean(str(column), columns)}"
            )
    return {column: likelihood.get(column, "negative_binomial") for column in columns}

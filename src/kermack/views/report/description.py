"""A model as a report describes it: diagram, equations and values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from kermack.errors import KermackError
from kermack.model.evaluate import Evaluator
from kermack.model.flatten import flatten
from kermack.model.model import Model
from kermack.model.values import is_matrix, is_schedule
from kermack.views.diagram import draw_diagram
from kermack.views.equations import equations
from kermack.views.report.markup import Html, figure_text, note, picture, table, tag
from kermack.views.schedules import follows_schedule

_MOST_ENTRIES = 20
_SECTIONS = {"parameters": "parameter", "compartments": "initial size"}
_SWITCHES = {"interventions": "intervention", "events": "event"}


def describe(models: Mapping[str, Model], varied: Mapping[str, str]) -> Iterator[Html]:
    """Scenarios that share their equations share a diagram, and all share a table of values."""
    alike: dict[tuple[str, ...], list[str]] = {}
    for label, model in models.items():
        alike.setdefault(tuple(equations(model)), []).append(label)
    for lines, labels in alike.items():
        model = models[labels[0]]
        if len(alike) > 1:
            yield tag("h3", ", ".join(labels))
        try:
            yield picture("Compartments and the flows between them", draw_diagram(model))
        except KermackError as error:
            yield note(str(error))
        yield tag("h3", "Equations")
        yield tag("pre", "\n".join(lines))
        if model.strata:
            groups = "; ".join(f"{name} is {_some(groups)}" for name, groups in model.strata.items())
            yield note(f"They hold in each group: {groups}.")

    columns = [dict(_values(model, varied)) for model in models.values()]
    keys = dict.fromkeys(key for column in columns for key in column)
    yield tag("h3", "Values")
    yield table(
        ["", "name", *(label or "value" for label in models)],
        ([*key, *(column.get(key, "–") for column in columns)] for key in keys),
        labels=2 + len(models),
    )


def plain(spec: Any) -> str:
    """A value or a table of them, in short. The model's text has it in full."""
    if isinstance(spec, Mapping):
        return ", ".join(
            key
            if key == value
            else f"{key} = {f'({plain(value)})' if isinstance(value, Mapping) else plain(value)}"
            for key, value in spec.items()
        )
    if isinstance(spec, list | tuple):
        return _some(spec)
    return f"{spec:.10g}" if isinstance(spec, float) else str(spec)


def _some(entries: Any) -> str:
    rest = f", … ({len(entries):,} in all)" * (len(entries) > _MOST_ENTRIES)
    return ", ".join(map(plain, entries[:_MOST_ENTRIES])) + rest


def _values(model: Model, varied: Mapping[str, str]) -> Iterator[tuple[tuple[str, str], str]]:
    for section, kind in _SECTIONS.items():
        for name, spec in getattr(model, section).items():
            # A value that follows from a varied one is not any one number either.
            text = _value(model, spec) + ("" if varied else _worked_out(model, name, spec))
            yield (kind, name), varied.get(name, text)
    for name, spec in model.stages.items():
        yield ("stages", name), plain(spec)
    for section, kind in _SWITCHES.items():
        for name, spec in getattr(model, section).items():
            yield (
                (kind, name),
                plain({key: varied.get(f"{name}.{key}", value) for key, value in spec.items()}),
            )


def _value(model: Model, spec: Any) -> str:
    if is_schedule(spec):
        knots = [
            f"{_value(model, value)} at {plain(time)}"
            for time, value in zip(spec["times"], spec["values"], strict=False)
        ]
        return f"a schedule: {_some(knots)}"
    if not isinstance(spec, Mapping):
        return plain(spec)
    ((stratum, entries),) = spec.items()
    if is_matrix(spec):
        return f"a {len(entries)} × {len(entries)} matrix by {stratum}"
    labelled = zip(model.strata[stratum], entries, strict=True)
    return _some([f"{label}: {_value(model, entry)}" for label, entry in labelled])


def _worked_out(model: Model, name: str, spec: Any) -> str:
    """What an expression comes to, if that is one number for the whole run."""
    system = flatten(model, record=())
    if not isinstance(spec, str) or name not in system.names or system.names[name][0]:
        return ""
    if follows_schedule(system, name):
        return ""
    (node,) = system.names[name][1]
    return f" = {figure_text(float(Evaluator(system, t=model.simulation.get('start', 0))(node)))}"

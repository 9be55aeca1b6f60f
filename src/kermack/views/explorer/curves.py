"""Running a scenario, and boiling its runs down to what the page draws."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from kermack.engines.running.settings import Progress, Settings
from kermack.experiments.simulate import simulate
from kermack.model.flatten import flatten, quantities_of
from kermack.model.model import Model
from kermack.results.contents import Contents, Quantity
from kermack.results.result import contents_of
from kermack.results.summary import quantiles_of
from kermack.system.system import Floats
from kermack.views.explorer import limits
from kermack.views.explorer.observations import Observed
from kermack.views.explorer.scenario import Scenario
from kermack.views.groups import not_by
from kermack.views.plots import style
from kermack.views.spans import in_groups, levels, stretches

_POINTS = 240  # along a curve
_MOST_INTERVALS = 1000  # of a flow
_FEWEST_BANDED = 5  # with fewer runs, each is drawn
_MOST_SPANS = 5000


class View(NamedTuple):
    show: tuple[str, ...]
    group: tuple[str, ...]  # a stratum and one of its labels, or empty for everyone
    peak_of: str


def drawable(model: Model) -> dict[str, tuple[str, str]]:
    """The kind and colour of each series. A definition by group is left out, since it may not add up."""
    known = flatten(model, record=()).names
    kinds = dict.fromkeys(model.compartments, "compartment")
    kinds |= {name: kind for name, kind in quantities_of(model).kinds.items() if kind == "flow"}
    kinds |= {name: "definition" for name in model.definitions if name in known and not known[name][0]}
    return {name: (kinds[name], colour) for name, colour in style.colours(kinds).items()}


def run(scenario: Scenario, view: View, observed: Observed | None, progress: Progress) -> dict[str, Any]:
    model, options, settings = scenario
    series = drawable(model)
    # A pinned scenario may be of an earlier model, which lacks some of what is shown now.
    shown = [name for name in series if name in view.show]
    measures = [f"{kind}({view.peak_of})" for kind in ("peak", "peak_time") if view.peak_of in series]
    counted = [name for name, (kind, _) in series.items() if kind == "flow"]
    measures += [f"final({name})" for name in model.compartments] + [f"total({name})" for name in counted]

    grid = _grid(settings)
    flows = any(name in counted for name in shown)
    interval, edges = _intervals(settings, observed) if flows else (0.0, grid[:0])
    times = np.union1d(grid, edges)
    columns = sum(len(each.nodes) for each in flatten(model, record=tuple(shown)).series)
    size = settings.runs * len(times) * columns
    limits.require(size, limits.MOST_CURVE_NUMBERS, "numbers to draw", "Ask for fewer runs or curves")
    result = simulate(model, **options, times=times, record=shown, measures=measures, progress=progress)
    contents = contents_of(result)

    curves = []
    per = f"per {model.time_unit}" if interval == 1 else f"per {interval:.4g} {model.time_unit}s"
    for name in shown:
        paths = _paths(contents.quantities[name], model, view.group)
        label = name + not_by([dim for dim in view.group[:1] if dim not in contents.quantities[name].dims])
        if name in counted:
            moved = np.diff(paths.cumsum(axis=1)[:, times.searchsorted(edges)], axis=1)
            curves += _curves(f"{label} {per}", series[name][1], edges[1:], moved)
        else:
            sizes = paths[:, times.searchsorted(grid)] if flows else paths
            curves += _curves(label, series[name][1], grid, sizes)

    active = _active(contents, settings, view.group)
    where = " in at least half of the runs" * (settings.runs > 1)
    where += (" here" if view.group else ", in some group") * any(
        "each" in spec for spec in model.interventions.values()
    )
    whole = [name for name in shown if view.group and view.group[0] not in contents.quantities[name].dims]
    key = [
        f"Lines are medians of {settings.runs:,} runs; bands hold 50% and 95% of them."
        * (settings.runs >= _FEWEST_BANDED),
        f"Flows are people {per}." * flows,
        f"Grey: an intervention is on{where}." * bool(active),
        f"Only its first {_MOST_SPANS:,} spans are drawn." * (len(active) > _MOST_SPANS),
        "The curves are of one group, and the figures of all." * bool(view.group),
        f"Drawn whole, for want of that group: {', '.join(whole)}." * bool(whole),
    ]
    return {
        "span": [settings.start, settings.until],
        "runs": settings.runs,
        "curves": curves,
        "active": active[:_MOST_SPANS],
        "figures": [_figure(label, contents.quantities[label].values) for label in measures],
        "key": " ".join(filter(None, key)),
        "warnings": result.warnings,
    }


def listed(values: Any) -> list[float | None]:
    """Numbers as JSON holds them."""
    return [value if math.isfinite(value) else None for value in np.asarray(values, float).tolist()]


def _grid(settings: Settings) -> Floats:
    """Times close enough for a smooth curve. A method with steps is read at whole ones."""
    if settings.dt is None:
        return np.unique(np.linspace(settings.start, settings.until, _POINTS + 1))
    steps = (settings.until - settings.start) / settings.dt
    times = settings.start + settings.dt * np.arange(0, steps, math.ceil(steps / _POINTS) or 1)
    return np.union1d(times[times < settings.until], [settings.until])


def _intervals(settings: Settings, observed: Observed | None) -> tuple[float, Floats]:
    """The length and the ends of the intervals over which flows are counted: the data's, if there are any."""
    span = settings.until - settings.start
    if observed and observed.interval and 2 <= span / observed.interval <= _MOST_INTERVALS:
        interval = observed.interval
        first = settings.start + (observed.first - settings.start) % interval
    else:
        interval = (
            10.0 ** math.floor(math.log10(span / 10)) if span < 10 else math.ceil(span / _MOST_INTERVALS)
        )
        # An interval that held more steps than its neighbour would show as a spike.
        interval = settings.dt * math.ceil(interval / settings.dt - 1e-9) if settings.dt else interval
        first = settings.start
    count = math.floor((settings.until - first) / interval + 1e-9)
    return interval, np.minimum(first + interval * np.arange(count + 1.0), settings.until)


def _paths(quantity: Quantity, model: Model, group: tuple[str, ...]) -> Floats:
    """A series by run and time: of one group if it has that group, and added up over the other strata."""
    values = quantity.values if "run" in quantity.dims else quantity.values[None]
    strata = quantity.dims[quantity.dims.index("time") + 1 :]
    if len(group) == 2 and group[0] in strata and group[1] in model.strata[group[0]]:
        values = values.take(model.strata[group[0]].index(group[1]), axis=2 + strata.index(group[0]))
    return values.sum(axis=tuple(range(2, values.ndim))) if values.ndim > 2 else values


def _curves(name: str, colour: str, times: Floats, paths: Floats) -> list[dict[str, Any]]:
    curve = {"name": name, "colour": colour, "times": listed(times)}
    if len(paths) < _FEWEST_BANDED:
        return [curve | {"middle": listed(path), "bands": []} for path in paths]
    low, lower, median, upper, high = map(listed, quantiles_of(paths.T))
    return [curve | {"middle": median, "bands": [[low, high], [lower, upper]]}]


def _figure(label: str, values: Floats) -> dict[str, Any]:
    spread = listed(quantiles_of(values)[[0, -1]]) if values.size >= _FEWEST_BANDED else None
    return {"label": label, "value": listed([values.mean()])[0], "range": spread}


def _active(contents: Contents, settings: Settings, group: tuple[str, ...]) -> list[list[float]]:
    """The spans in which each intervention is on in at least half of the runs, in some group on show."""
    log, shown = contents.switches, {group[0]: group[1:]} if group else {}
    if log is None:
        return []

    def above(least: float, starts: Floats, ends: Floats) -> Floats:
        steps = np.repeat([1.0, -1.0], [len(starts), len(ends)])
        edges, running = levels(np.append(starts, ends), steps, settings.start, settings.until)
        return stretches(edges, (running >= least).astype(float))[:, :2]

    spans = []
    for name in contents.model.interventions:
        pairs = zip(*(in_groups(log, name, change, shown) for change in ("on", "off")), strict=True)
        own = [above(settings.runs / 2, *(log.time[log.switch == k] for k in pair)) for pair in pairs]
        spans += above(1, *np.concatenate([np.zeros((0, 2)), *own]).T).tolist()
    return sorted(spans)

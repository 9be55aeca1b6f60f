"""The axes of a fit's pictures: the data's times, and the values of unknowns."""

from __future__ import annotations

from matplotlib.axes import Axes

from kermack.inference.likelihood.problem import Problem
from kermack.system.system import Floats
from kermack.views.plots import style


def time_axis(panel: Axes, problem: Problem) -> None:
    if problem.timeline.dated:
        style.date_ticks(panel.xaxis, 8)
    else:
        panel.set_xlabel(style.time_label(problem.asked.model.time_unit))


def value_axis(panel: Axes, name: str, which: str, problem: Problem) -> None:
    axis = panel.xaxis if which == "x" else panel.yaxis
    axis.set_label_text(style.literal(name))
    if name == "origin" and problem.timeline.dated:
        style.date_ticks(axis, 5)
    elif axis.get_scale() == "linear":
        panel.locator_params(axis=which, nbins=3)  # type: ignore[arg-type]


def is_wide(name: str, values: Floats) -> bool:
    return bool(name != "origin" and len(values) and values.min() > 0 and values.max() > 50 * values.min())

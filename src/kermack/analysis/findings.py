"""An analysis as plain data and as text, with the reason in place of a part that the model lacks."""

from __future__ import annotations

import math
from typing import Any

from kermack.analysis.properties import Properties
from kermack.analysis.transmission.extinction import first_cases
from kermack.errors import KermackError

_PARTS = (
    "infected",
    "r0",
    "r0_formula",
    "growth_rate",
    "doubling_time",
    "herd_immunity_threshold",
    "extinction_probability",
    "endemic_equilibrium",
    "endemic_stable",
)
# The search for an equilibrium solves a dense system at each step.
_MOST_STATES = 500
_MOST_SIZES_SHOWN = 16


def summary(analysis: Properties) -> dict[str, Any]:
    """Each part by its attribute's name. One that is not known is None, with its reason under "unknown"."""
    parts: dict[str, Any] = dict.fromkeys(_PARTS)
    unknown = {}
    for name in _PARTS:
        if name.startswith("endemic") and len(analysis.states) > _MOST_STATES:
            unknown[name] = (
                f"It is not searched for unasked beyond {_MOST_STATES} compartments. "
                "In Python, ask for analyze(model).endemic_equilibrium."
            )
        elif name == "endemic_stable" and "endemic_equilibrium" in unknown:
            unknown[name] = unknown["endemic_equilibrium"]
        else:
            try:
                parts[name] = getattr(analysis, name)
            except KermackError as error:
                unknown[name] = str(error)
    return {**parts, "unknown": unknown}


def summary_rows(analysis: Properties) -> list[tuple[str, str]]:
    """(label, text) for each part."""
    parts = summary(analysis)
    unknown, unit = parts["unknown"], analysis.model.time_unit
    if "r0" in unknown:
        return [("R0", f"unknown. {unknown['r0']}")]
    rows = [("Infected compartments", ", ".join(parts["infected"])), ("R0", _figure(parts["r0"]))]
    if parts["r0_formula"]:
        rows.append(("R0 formula", parts["r0_formula"]))
    growth = parts["growth_rate"]
    rows.append(("Growth rate", f"{_figure(growth)} per {unit}"))
    if growth:
        label = "Doubling time" if growth > 0 else "Halving time"
        rows.append((label, f"{_figure(math.log(2) / abs(growth))} {unit}s"))
    rows.append(("Herd-immunity threshold", f"{parts['herd_immunity_threshold']:.2%}"))
    if "extinction_probability" in unknown:
        extinction = f"unknown. {unknown['extinction_probability']}"
    else:
        cases = first_cases(analysis._transmission).sum()
        origin = f"{cases:,.0f} initial case{'s' * int(cases != 1)}" if cases else "one typical case"
        extinction = f"{_figure(parts['extinction_probability'])}, from {origin}"
    return [*rows, ("Extinction probability", extinction), ("Endemic equilibrium", _equilibrium(parts))]


def _equilibrium(parts: dict[str, Any]) -> str:
    if "endemic_equilibrium" in parts["unknown"]:
        return f"unknown. {parts['unknown']['endemic_equilibrium']}"
    if (sizes := parts["endemic_equilibrium"]) is None:
        return "none"
    if len(sizes) > _MOST_SIZES_SHOWN:
        totals: dict[str, float] = {}
        for name, size in sizes.items():
            whole = name.partition("[")[0]
            totals[whole] = totals.get(whole, 0.0) + size
        sizes = totals
    listed = ", ".join(f"{name} = {_figure(size)}" for name, size in sizes.items())
    return f"{listed} ({'stable' if parts['endemic_stable'] else 'unstable'})"


def _figure(value: float) -> str:
    return "infinite" if value == math.inf else f"{value:.0f}" if 1e6 <= value < 1e12 else f"{value:.7g}"

"""Telling the parameters that have one value from those that change with time."""

from __future__ import annotations

from kermack.model.system import System, values_needed, walk


def follows_schedule(system: System, name: str) -> bool:
    """Whether a quantity is a schedule, or is worked out from one."""
    if not system.schedules:
        return False
    nodes = system.names[name][1]
    read = [*nodes, *(system.values[slot] for slot in values_needed(system.values, nodes))]
    return any(part.op == "schedule" for node in read for part in walk(node))

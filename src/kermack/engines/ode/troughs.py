"""Which sizes are worth following into a trough.

Between waves, I may fall far below any absolute tolerance, and when it comes back depends on how far.
So unless the user sets atol, a size that changes in proportion to itself is held to a far smaller one.
Each factor of ten that a size is followed down costs about as many steps as the last, so only the sizes
that may seed a new wave are followed all the way.
"""

from __future__ import annotations

from kermack.engines.planning.plan import Plan
from kermack.system.nodes import parts_of

TINY_SHARE = 1e-90  # of atol, for any such size
DEEPEST = 1e-252  # the least size of a seed that is held to rtol
_MOST_PASSES = 8  # each reads the whole model, and stopping early only leaves in some that need not be


def seeds(plan: Plan) -> set[int]:
    """The compartments that a switch reads, or that feed a cycle of compartments each feeding the next."""
    switching = [*plan.triggers, *(value for event in plan.events for _, value in event.assignments)]
    found = set(range(plan.compartments))
    for _ in range(_MOST_PASSES):
        feeding = [
            rate
            for flow, rate in zip(plan.flows, plan.rates, strict=False)
            if any(slot in found and (people > 0 or flow.signed) for slot, people in flow.change.items())
        ]
        read = {part.slot for part in parts_of(plan.graph.values, feeding + switching) if part.op == "state"}
        if found <= read:
            break
        found &= read
    return found

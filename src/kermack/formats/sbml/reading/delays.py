"""An SBML event with a delay, as one event that notes when it is due and one that fires then.

kermack's own `delay` ignores a trigger while it waits. SBML queues a second firing, or cancels the first.
"""

from __future__ import annotations

from kermack.errors import KermackError
from kermack.formats.sbml.reading.network import Event, Network
from kermack.formats.sbml.reading.ranges import Bounds
from kermack.formats.sbml.terms import NEVER, ONE, TIME, ZERO, Term, apply, named, number

MOST_PENDING = 16


def without_delay(network: Network, event: Event) -> tuple[list[Event], Event]:
    """The events that must come before all others, and the one that takes this one's place."""
    if event.delay is None:
        return [], event
    if not network.is_constant(event.delay) or not Bounds(network.parameters).of(event.delay, {}).low >= 0:
        raise KermackError(
            f'event "{event.name}" has a delay that is negative or changes during the run, which kermack '
            "cannot honour. Give it a constant delay of 0 or more."
        )
    if event.values_from_trigger and not all(map(network.is_constant, event.volumes)):
        raise KermackError(
            f'event "{event.name}" has a delay, and keeps a concentration from the time of its trigger in a '
            'compartment whose size changes. Set useValuesFromTriggerTime="false", or use amounts.'
        )
    queued = event.persistent and not _turns_true_once(network, event.trigger)
    noted: dict[str, Term] = {}
    assignments = dict(event.assignments)

    def store(wanted: str, first: Term) -> Term:
        name = network.names.fresh(f"{event.name}_{wanted}")
        network.parameters[name] = first
        return named(name)

    def before(suffix: str, trigger: Term, values: dict[str, Term]) -> Event:
        name = network.names.fresh(event.name + suffix)
        return event._replace(name=name, trigger=trigger, assignments=values)

    waiting = store("pending", ZERO) if queued else ZERO

    def queue(wanted: str, value: Term, empty: Term) -> list[Term]:
        """A value joins at the back with each trigger, and leaves at the front with each firing."""
        slots = [store(wanted, empty) for _ in range(MOST_PENDING if queued else 1)]
        for k, (slot, behind) in enumerate(zip(slots, [*slots[1:], empty], strict=True)):
            noted[slot.name] = (
                apply("where", apply("eq", waiting, number(k)), value, slot) if queued else value
            )
            assignments[slot.name] = behind
        return slots

    time = apply("add", TIME, event.delay)
    dues = queue("due", time, NEVER)
    for name, value in event.assignments.items():
        if event.values_from_trigger and not network.is_constant(value):
            assignments[name] = queue(name, network.define(f"{event.name}_new_{name}", value), ZERO)[0]
    notes, trigger = [before("_triggered", event.trigger, noted)], apply("ge", TIME, dues[0])
    if queued:
        again = apply("or", *(apply("eq", due, time) for due in dues))
        noted[waiting.name] = apply("where", again, number(MOST_PENDING + 1), apply("add", waiting, ONE))
        assignments[waiting.name] = apply("sub", waiting, ONE)
        # An undefined value ends the run, with an error that has this name.
        fault = f" is pending over {MOST_PENDING} times or twice for one instant, which kermack cannot honour"
        undefined = {waiting.name: apply("sqrt", apply("neg", waiting))}
        notes.append(before(fault, apply("gt", waiting, number(MOST_PENDING)), undefined))
    elif not event.persistent:
        notes.append(before("_cancelled", apply("not", event.trigger), {dues[0].name: NEVER}))
        trigger = apply("and", trigger, event.trigger)
    return notes, event._replace(
        trigger=trigger, assignments=assignments, at_start=True, values_from_trigger=False
    )


def _turns_true_once(network: Network, trigger: Term) -> bool:
    """Whether it only compares the time with a constant."""
    return trigger.op in ("lt", "le", "gt", "ge", "eq") and [*map(network.is_constant, trigger.args)] == [
        arg != TIME for arg in trigger.args
    ]

"""A model's equations, built once and shared by all models that differ only in their plain numbers."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from kermack.model.expansion.algebra import GroupAlgebra
from kermack.model.expansion.flows import Flows, StateLayout, expand_compartments
from kermack.model.expansion.groups import Groups
from kermack.model.expansion.outputs import Outputs
from kermack.model.expansion.quantities import Kept, Quantities
from kermack.model.expansion.switch_rules import build_event, build_intervention, check_overlaps, check_range
from kermack.model.input.schema import kinds_of
from kermack.model.input.value_forms import split_range
from kermack.model.language.mistakes import Mistake, subject
from kermack.model.language.stackless import run
from kermack.system.evaluate import Evaluator
from kermack.system.nodes import Node, leaf, values_needed, values_read, walk
from kermack.system.system import Check, Floats, System

# record, measures as (label, text), and stop_when
Asked: TypeAlias = tuple[tuple[str, ...] | None, tuple[tuple[str, str], ...], str | None]
CACHED_SYSTEMS = 32


class Structure:
    def __init__(self, data: Mapping[str, Any], kept: Kept | None = None) -> None:
        self.quantities = quantities = Quantities(
            data, GroupAlgebra(Groups(data["strata"])), kinds_of(data), kept or {}
        )
        self.inputs = quantities.inputs
        self.system = _build(data, quantities)
        self._cache: dict[Asked, System] = {}
        self._checks_of: dict[int, list[Check]] = {}
        self._test(self.system.checks, self.system.inputs)
        self._check_defaults(data["simulation"])

    def asking(self, asked: Asked) -> System:
        """The system with these outputs, and the inputs of the model that it was first built for."""
        system = self._cache.get(asked)
        if system is None:
            system = remember(self._cache, asked, self._with_outputs(asked))
        return system

    def _with_outputs(self, asked: Asked) -> System:
        record, measures, stop_when = asked
        outputs = Outputs(self.quantities)
        series = outputs.series(record, ("record",))
        lowered = tuple(outputs.measure(label, text, ("measures", label)) for label, text in measures)
        stop = None if stop_when is None else outputs.condition(stop_when, ("stop_when",))
        grown = len(outputs.algebra.values) > len(self.system.values)
        return dataclasses.replace(
            self.system,
            values=tuple(outputs.algebra.values) if grown else self.system.values,
            series=series,
            probes=tuple(outputs.probes),
            measures=lowered,
            stop_when=stop,
        )

    def _check_defaults(self, options: Mapping[str, Any]) -> None:
        outputs = Outputs(self.quantities)
        outputs.series(options.get("record", ()), ("simulation", "record"))
        measures = options.get("measures", ())
        for key, text in measures.items() if isinstance(measures, dict) else enumerate(measures):
            outputs.measure(text, text, ("simulation", "measures", key))
        if "stop_when" in options:
            outputs.condition(options["stop_when"], ("simulation", "stop_when"))

    def check_inputs(self, inputs: Floats, changed: Iterable[int]) -> None:
        """Test the checks that read the changed inputs."""
        for slot in changed:
            if slot not in self._checks_of:
                self._checks_of[slot] = self._checks_reading(slot)
            if self._checks_of[slot]:
                self._test(self._checks_of[slot], inputs)

    def _checks_reading(self, slot: int) -> list[Check]:
        system = self.system
        moved = {leaf("input", slot)}
        moved |= {
            leaf("variable", i) for i, variable in enumerate(system.variables) if variable.initial in moved
        }
        values: set[int] = set()

        def reads(node: Node) -> bool:
            return not values.isdisjoint(values_read(node)) or any(part in moved for part in walk(node))

        for i in values_needed(system.values, (check.holds for check in system.checks)):
            if reads(system.values[i]):
                values.add(i)
        return [check for check in system.checks if reads(check.holds)]

    def _test(self, checks: Iterable[Check], inputs: Floats) -> None:
        evaluate = Evaluator(self.system, inputs, self.system.checked_at)
        for check in checks:
            if not evaluate(check.holds):
                path = self.quantities.checks.before[check]
                raise Mistake(evaluate.message(check).removeprefix(f"{subject(path)} "), path)


def remember(cache: dict[Asked, System], asked: Asked, system: System) -> System:
    if len(cache) >= CACHED_SYSTEMS:
        cache.clear()
    cache[asked] = system
    return system


def read_only(numbers: Any) -> Floats:
    array = np.array(numbers, dtype=np.float64)
    array.flags.writeable = False
    return array


def _build(data: Mapping[str, Any], quantities: Quantities) -> System:
    layout = StateLayout(data, quantities)
    for name in (*data["parameters"], *data["definitions"]):
        run(quantities.quantity(name))
    flows = Flows(data, quantities, layout)
    compartments = expand_compartments(data, quantities, layout, flows.signed_compartments())
    flows.expand(compartments)
    interventions = [
        build_intervention(name, spec, quantities) for name, spec in data["interventions"].items()
    ]
    events = [build_event(name, spec, quantities, layout) for name, spec in data["events"].items()]
    for name in quantities.effects:
        check_overlaps(name, interventions, quantities)
        if bounds := split_range(data["parameters"].get(name))[1]:
            check_range(name, bounds, interventions, quantities)
    known = ((name, quantities.known.get(name)) for name in quantities.kinds)
    return System(
        compartments=tuple(compartments),
        flows=tuple(quantities.flows),
        inputs=read_only(quantities.inputs.numbers),
        input_slots=quantities.inputs,
        values=tuple(quantities.algebra.values),
        names={name: (x.dims, x.nodes) for name, x in known if x and not x.along},
        strata=data["strata"],
        data=read_only(quantities.numbers),
        matrices=quantities.matrices,
        schedules=tuple(quantities.schedules),
        variables=tuple(quantities.variables),
        interventions=tuple(interventions),
        events=tuple(events),
        checks=tuple(quantities.checks.before),
        checked_at=data["simulation"].get("start", 0),
        guards=tuple(quantities.checks.guards),
    )

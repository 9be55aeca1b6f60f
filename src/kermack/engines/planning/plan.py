"""What a kernel has to compute for one structure and one method, before any code is written."""

from __future__ import annotations

import operator
from functools import cached_property
from typing import NamedTuple

from kermack.engines.planning.graph import CLOCK, Graph
from kermack.engines.planning.inspection import zeros
from kermack.engines.planning.lowering import Lowering
from kermack.methods import Method
from kermack.system.nodes import COMPARISONS, ZERO, Node, leaf, number, parts_of
from kermack.system.system import Event, Flow, Intervention, Probe, System

Rows = list[list[tuple[int, float]]]


class Trigger(NamedTuple):
    holds: Node
    held_before: Node  # a cell: whether it held when it was last tested


class RowLayout(NamedTuple):
    """Where things lie in the row of numbers that describes one point of a batch."""

    until: int
    atol: int
    inputs: int  # followed by the variables' initial values
    sizes: int
    known: int
    event_times: list[int]  # each event's, sorted and closed by infinity
    width: int


def transpose(rows: Rows, size: int) -> Rows:
    columns: Rows = [[] for _ in range(size)]
    for index, row in enumerate(rows):
        for slot, weight in row:
            columns[slot].append((index, weight))
    return columns


class Plan:
    """Its interventions, events and probes are the system's, with their nodes moved into the graph.

    The state is the compartments followed by counters of flows: a tally since the last output, a count
    since the start, or a total that takes in earlier parts. To an engine, a counter is one more compartment.
    """

    def __init__(self, system: System, method: Method, resumes: bool) -> None:
        self.method, self.compartments = method, len(system.compartments)
        self.resumes = resumes  # its runs start from a State. Other kernels are spared that code.
        self.variables = system.variables
        self.graph = graph = Graph()
        self.lowering = lower = Lowering(system, graph, method.continuous)
        self.known: list[tuple[Node, Node]] = []  # a system's node worked out before the run, and its cell
        self.triggers: dict[Node, Trigger] = {}

        self.flows = system.flows
        self.rates = lower(
            [_unguarded(system, flow) if method.continuous else flow.rate for flow in system.flows], "path"
        )
        self.interventions = [self._intervention(each) for each in system.interventions]
        self.events = [self._event(event) for event in system.events]
        self.stop_when = self._trigger(system.stop_when)
        self.guards = lower([guard.holds for guard in system.guards], "path")
        self.shown = [lower(list(guard.shown), "path") for guard in system.guards]
        self.probes = [self._probe(probe) for probe in system.probes]
        self.columns = [
            column
            for series in system.series
            for column in lower(list(series.nodes), "tally" if series.kind == "flow" else "instant")
        ]

        self.signed = {slot for flow in system.flows if flow.signed for slot in flow.change}
        self.unsigned = [slot for slot in range(self.compartments) if slot not in self.signed]
        # Sources that a flow's rate would go on emptying after they are empty.
        self.drains = [
            [
                slot
                for slot, _ in flow.takes
                if not flow.signed and vanishing is not None and slot not in vanishing
            ]
            for flow, vanishing in zip(system.flows, zeros(graph, self.rates), strict=True)
        ]
        if method.stochastic:
            self.rates = [self._gated(index) for index in range(len(self.rates))]
        self.varies = any(graph.depends(rate) & CLOCK for rate in self.rates)
        self.cost = self._cost() + 1
        self.closed = _closed(system)
        self.layout = self._layout(system)

    @property
    def size(self) -> int:
        return self.compartments + len(self.lowering.counters)

    @property
    def tallies(self) -> list[int]:
        return [slot for (_, kind), slot in self.lowering.counters.items() if kind == "tally"]

    @cached_property
    def ends_early(self) -> bool:
        """Whether a run may end once it has its measures, because nothing else is kept of it."""
        open_ended = any(probe.kind in ("peak", "peak_time", "final") for probe in self.probes)
        return bool(self.probes) and not (open_ended or self.columns or self.interventions or self.events)

    @property
    def timed(self) -> bool:
        """Whether anything switches at a time."""
        return bool(
            self.lowering.switch_times
            or self.lowering.searched
            or any(event.times for event in self.events)
            or any(each.start or each.end for each in self.interventions)
        )

    @property
    def switching(self) -> bool:
        """Whether anything can change during a run but by the flows."""
        return self.timed or bool(self.triggers)

    def changes(self) -> Rows:
        """For each flow, what one firing adds to the state."""
        rows: Rows = [list(flow.change.items()) for flow in self.flows]
        rows += [[] for _ in self.rates[len(rows) :]]  # an engine may add rates that only fill a counter
        for (flow, _), slot in self.lowering.counters.items():
            rows[flow].append((slot, 1))
        return rows

    def _cost(self) -> int:
        """Roughly, the operations that one step would take written out in full."""
        parts = parts_of(
            self.graph.values, [*self.rates, *self.columns, *(probe.node for probe in self.probes)]
        )
        arithmetic = sum(3 * part.slot if part.op == "mix" else len(part.args) for part in parts)
        return arithmetic + 2 * len(self.flows) + 6 * self.compartments + 2 * len(self.lowering.counters)

    def _known(self, node: Node | None) -> Node | None:
        if node is None:
            return None
        self.known.append((node, self.graph.cell()))
        return self.known[-1][1]

    def _trigger(self, condition: Node | None) -> Node | None:
        if condition is None:
            return None
        holds = self.lowering.one(condition, "trigger" if self.resumes else "condition")
        if holds not in self.triggers:
            self.triggers[holds] = Trigger(holds, self.graph.cell())
        return holds

    def _intervention(self, each: Intervention) -> Intervention:
        times, conditions = map(self._known, each[1:3]), map(self._trigger, each[3:])
        return Intervention(each.name, *times, *conditions)

    def _event(self, event: Event) -> Event:
        lowered = [self.lowering([pair[side] for pair in event.assignments], "instant") for side in (0, 1)]
        return event._replace(assignments=tuple(zip(*lowered, strict=True)), when=self._trigger(event.when))

    def _probe(self, probe: Probe) -> Probe:
        if probe.kind in ("final", "at"):
            node = self.lowering.one(probe.node, "instant")
        else:
            node = self.lowering.one(probe.node, "condition" if probe.kind == "first_time" else "path")
        same_least = [cell for known, cell in self.known if known == probe.least]
        least = same_least[0] if same_least else self._known(probe.least)
        return probe._replace(node=node, time=self._known(probe.time), least=least)

    def _gated(self, index: int) -> Node:
        """A flow's rate, or 0 while it lacks the people that one firing takes."""
        tests = [
            Node("ge", (leaf("state", slot), number(people)))
            for slot, people in self.flows[index].takes
            if people > 1 or slot in self.drains[index]
        ]
        if not tests:
            return self.rates[index]
        return Node(
            "where", (tests[0] if len(tests) == 1 else Node("and", tuple(tests)), self.rates[index], ZERO)
        )

    def _layout(self, system: System) -> RowLayout:
        sizes = 2 + len(system.inputs) + len(system.variables)
        known = sizes + self.compartments
        starts = [known + len(self.known)]
        for event in self.events:
            starts.append(starts[-1] + len(event.times) + 1)
        return RowLayout(0, 1, 2, sizes, known, starts[:-1], starts[-1])


def _unguarded(system: System, flow: Flow) -> Node:
    """The rate with `S > 0` taken as true of its own sources.

    An ODE would chatter on `where(S > 0, doses, 0)`, and the rule for empty sources does the same job.
    """
    answers = {}
    for source in (leaf("state", slot) for slot, _ in flow.takes if not flow.signed):
        for ops, answer in ((("gt", "lt"), 1), (("ne", "ne"), 1), (("le", "ge"), 0), (("eq", "eq"), 0)):
            answers[Node(ops[0], (source, ZERO))] = answers[Node(ops[1], (ZERO, source))] = number(answer)

    def answered(node: Node, definitions: int) -> Node:
        if node.op == "value" and definitions and len(system.values[node.slot].args) <= 4:
            inner = answered(system.values[node.slot], definitions - 1)
            return node if inner is system.values[node.slot] else inner
        if node.op in COMPARISONS:
            return answers.get(node, node)
        args = node.args if node.op == "mix" else tuple(answered(arg, definitions) for arg in node.args)
        return node if all(map(operator.is_, args, node.args)) else node._replace(args=args)

    return answered(flow.rate, 2)


def _closed(system: System) -> list[int]:
    """The compartments whose total no flow changes: those not connected to a birth or an exit."""
    neighbours: dict[int, list[int]] = {}
    stack: list[int] = []
    for flow in system.flows:
        change = flow.change
        if sum(change.values()):
            stack += change
        for slot in change:
            neighbours.setdefault(slot, []).extend(change)
    while stack:
        stack += neighbours.pop(stack.pop(), [])
    return sorted(neighbours)

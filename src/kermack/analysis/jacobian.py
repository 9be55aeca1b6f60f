"""Exact derivatives of rates with respect to compartments."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kermack.system.evaluate import Evaluator
from kermack.system.nodes import Node, apply, leaf, number, values_needed, walk
from kermack.system.system import Floats, System

# A slope at an empty compartment is taken just above empty. That is the side that matters, and the only
# one there is for I / (I + H) or where(I > 0, ...). A power of two scales without rounding.
_TRACE = 2.0**-100
_NUMBERS_AT_ONCE = 4_000_000
_ZERO, _ONE = number(0), number(1)


class Moment(NamedTuple):
    """All that a rate may read, at each of several points. Every array has the points along its last axis."""

    input: Floats
    t: Floats
    state: Floats
    variable: Floats
    active: Floats

    def evaluator(self, system: System) -> Evaluator:
        return Evaluator(
            system, self.input, self.t, state=self.state, variable=self.variable, active=self.active
        )

    def stack(self, system: System, nodes: Sequence[Node]) -> Floats:
        """The nodes' values: (node, point)."""
        return self.evaluator(system).stack(nodes, self.t.shape)

    def take(self, points: Any) -> Moment:
        return Moment(*(part[..., points] for part in self))

    def parts(self, numbers_each: int) -> Iterator[Moment]:
        """The points in runs short enough to hold that many numbers for each."""
        step = max(1, _NUMBERS_AT_ONCE // max(1, numbers_each))
        for first in range(0, len(self.t), step):
            yield self.take(slice(first, first + step))


class Jacobian:
    """The derivatives of some rates, made once as expressions and then worked out at any moment.

    With `frozen_denominators`, a / b has the derivative da / b: what one more case adds to a rate, at a
    given size of the population.
    """

    def __init__(self, system: System, rates: Sequence[Node], *, frozen_denominators: bool = False) -> None:
        self._frozen_denominators = frozen_denominators
        self._has_powers = False
        self._count = len(system.values)
        self._of_values = [_ZERO] * self._count
        for slot in values_needed(system.values, rates):
            self._of_values[slot] = self._derivative(system.values[slot])
        self._nodes = [self._derivative(rate) for rate in rates]
        self._system = replace(system, values=(*system.values, *self._of_values))

    def at(self, moment: Moment, columns: Sequence[int]) -> Floats:
        """The derivative of each rate with respect to each of the compartments: (point, rate, column)."""
        slopes = np.empty((len(moment.t), len(self._nodes), len(columns)))
        width = max(64, _NUMBERS_AT_ONCE // ((self._count + len(self._nodes) + 1) * len(moment.t)))
        for first in range(0, len(columns), width):
            some = columns[first : first + width]
            near = self._near(moment, some, _TRACE)
            if self._has_powers:
                # The slope of I^0.97 has no limit at 0, and that of I^1.03 nears 0 too slowly to show.
                nearer = self._near(moment, some, _TRACE**2)
                grows, shrinks = abs(nearer) > 1.001 * abs(near), abs(nearer) < 0.999 * abs(near)
                near = np.where(grows, np.copysign(np.inf, near), np.where(shrinks, 0.0, near))
            slopes[:, :, first : first + width] = near.transpose(1, 0, 2)
        return slopes

    def _near(self, moment: Moment, columns: Sequence[int], trace: float) -> Floats:
        state = list(moment.state[..., None])
        direction: list[Any] = [0.0] * len(state)
        for slot, unit in zip(columns, np.eye(len(columns)), strict=True):
            state[slot], direction[slot] = state[slot] + trace * unit, unit
        evaluate = Evaluator(
            self._system,
            moment.input[..., None],
            moment.t[:, None],
            state=state,
            direction=direction,
            variable=moment.variable[..., None],
            active=moment.active[..., None],
        )
        return evaluate.stack(self._nodes, (len(moment.t), len(columns)))

    def _derivative(self, node: Node) -> Node:
        """The rate of change along the `direction` leaves."""
        op, args = node.op, node.args
        if op == "state":
            return leaf("direction", node.slot)
        if op == "value":
            return _ZERO if self._of_values[node.slot] is _ZERO else leaf("value", self._count + node.slot)
        if op == "mix":
            weight, first = args
            mixed = Node("mix", (weight, leaf("value", self._count + first.slot)), node.value)
            change = self._derivative(weight)
            return mixed if change is _ZERO else _sum(mixed, Node("mix", (change, first), node.value))
        changes = [self._derivative(arg) for arg in args]
        if all(change is _ZERO for change in changes):
            return _ZERO
        self._has_powers |= op in ("pow", "sqrt")
        a, da, b, db = args[0], changes[0], args[-1], changes[-1]
        match op:
            case "add":
                return _sum(*changes)
            case "sub":
                return _sum(da, _negative(db))
            case "neg":
                return _negative(da)
            case "mul":
                return _sum(*(_product(*args[:k], d, *args[k + 1 :]) for k, d in enumerate(changes)))
            case "div" | "ratio":
                dilution = _ZERO if self._frozen_denominators else _product(apply("ratio", a, b), db)
                return _ratio(_sum(da, _negative(dilution)), b)
            case "pow":
                of_base = _ratio(_product(b, da), apply("pow", a, apply("sub", _ONE, b)))
                return _sum(of_base, _product(apply("where", node, apply("log", a), _ZERO), node, db))
            case "min" | "max":
                chosen = db
                for arg, change in zip(args[-2::-1], changes[-2::-1], strict=True):
                    chosen = apply("where", apply("eq", arg, node), change, chosen)
                return chosen
            case "where":
                return apply("where", a, changes[1], db)
            case "exp":
                return _product(node, da)
            case "log":
                return _ratio(da, a)
            case "sqrt":
                return _ratio(da, apply("add", node, node))
            case "sin":
                return _product(apply("cos", a), da)
            case "cos":
                return _negative(_product(apply("sin", a), da))
            case "tanh":
                return _product(apply("sub", _ONE, apply("mul", node, node)), da)
            case "abs":
                return apply("where", apply("lt", a, _ZERO), _negative(da), da)
        return _ZERO  # floor, ceil, comparisons and logic are flat between their jumps


def states_read(system: System, nodes: Sequence[Node]) -> set[int]:
    """The compartments that the nodes read, directly or not."""
    read = [*nodes, *(system.values[slot] for slot in values_needed(system.values, nodes))]
    return {part.slot for node in read for part in walk(node) if part.op == "state"}


def _sum(*terms: Node) -> Node:
    kept = [term for term in terms if term is not _ZERO]
    return apply("add", *kept) if len(kept) > 1 else (*kept, _ZERO)[0]


def _product(*factors: Node) -> Node:
    return _ZERO if any(factor is _ZERO for factor in factors) else apply("mul", *factors)


def _negative(node: Node) -> Node:
    return _ZERO if node is _ZERO else apply("neg", node)


def _ratio(above: Node, below: Node) -> Node:
    return _ZERO if above is _ZERO else apply("ratio", above, below)

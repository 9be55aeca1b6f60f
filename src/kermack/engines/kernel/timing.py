"""When interventions turn on and off and events fall due. All of it is the code of one lane.

Nothing is stored of a repeat but the last one made, so it costs the same however often it comes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce

from kermack.compiler import maths
from kermack.compiler.memory import Array, Variable
from kermack.compiler.values import Operand, Value, maximum, minimum, where
from kermack.engines.kernel.lanes import Fault, Lanes
from kermack.engines.planning.plan import is_listed, is_moving
from kermack.system.nodes import Node

# An event that follows itself within this share of the run, so many times, is taken to do so without end.
_SHORT_GAP, _MOST_SHORT_GAPS = 1e-8, 1000
# Parts of a unit of time: four decimals, hours, and the days, weeks and months of a year.
_PARTS, _LAST_TIDIED = 1e4 * 9 * 7 * 13 * 73, 1e6


class _Timed:
    def __init__(self, lanes: Lanes, last_fired: Variable) -> None:
        self.k, self._lanes, self._last_fired = lanes.k, lanes, last_fired

    def _time(self, node: Node | None, otherwise: float = math.inf) -> Value:
        return self.k.value(otherwise) if node is None else self._lanes.at()(node)

    def _delayed(self, time: Value, delay: Node | None) -> Value:
        return time + self._time(delay) if delay else time


def _tidied(time: Value, first: Value) -> Value:
    """A sum without its rounding error: 0.1 + 2 * 0.1 must be the 0.3 of an output time or an `end`."""
    size, plain = maximum(abs(time), abs(first)), maths.floor(time * _PARTS + 0.5) / _PARTS
    return where((abs(plain - time) <= size * 5e-16) & (size < _LAST_TIDIED), plain, time)


def _repeat(first: Value, every: Value, count: Value) -> Value:
    return where(count > 0, _tidied(first + count * every, first), first)


class Spans(_Timed):
    """An intervention is on while start <= t < end, in the latest of its spans that has started."""

    def __init__(self, lanes: Lanes, last_fired: Variable, log: Callable[[int, Operand], None]) -> None:
        super().__init__(lanes, last_fired)
        self._interventions, self._log = lanes.plan.interventions, log
        self._flags = [cell.slot for cell in lanes.plan.lowering.cells["active"]]
        # The start of the last span that began, and when a trigger set off the present one. NaN for none.
        self._begun, self._triggered = (Array(self.k, len(self._flags)) for _ in range(2))
        for index, each in enumerate(self._interventions):
            lanes.carry(("on", each.name), lanes.cells, self._flags[index])
            lanes.carry(("begun", each.name), self._begun, index)
            lanes.carry(("triggered", each.name), self._triggered, index)

    def begin(self) -> None:
        for index, flag in enumerate(self._flags):
            self._lanes.initialise(self._lanes.cells, 0.0, flag)
            self._lanes.initialise(self._begun, math.nan, index)
            self._lanes.initialise(self._triggered, math.nan, index)

    def active(self, index: int) -> Value:
        return self._lanes.cells[self._flags[index]].to_truth()

    def turn(self, index: int, on: bool, time: Operand) -> None:
        self._lanes.cells[self._flags[index]] = float(on)
        self._log(2 * index + (not on), time)
        each = self._interventions[index]
        if each.start_when and not (on or each.every):
            self._triggered[index] = math.nan

    def may_trigger(self, index: int, now: Value) -> Value:
        """A trigger is ignored while its switch is pending or on."""
        return self._triggered[index].ne(self._triggered[index]) & (
            now < self._time(self._interventions[index].end)
        )

    def trigger(self, index: int, now: Value) -> None:
        self._triggered[index], self._begun[index] = self._lanes.t, math.nan
        self.follow(index, now)

    def _span(self, index: int, now: Value) -> tuple[Value, Value, Value]:
        """Its start and end, and the start of the next."""
        each = self._interventions[index]
        always = (
            self._lanes.header.began.get()
            if each.delay or each.duration or each.every
            else self.k.value(-math.inf)
        )
        start = (
            self._triggered[index] if each.start_when else self._time(each.start) if each.start else always
        )
        start, end, following = self._delayed(start, each.delay), self._time(each.end), self.k.value(math.inf)
        if each.every:
            every = self._time(each.every)
            count = maximum(maths.floor((now - start) / every), 0.0)
            # The division may round to the wrong side of a start.
            count = count + (_repeat(start, every, count + 1) <= now).to_float()
            count = maximum(count - (_repeat(start, every, count) > now).to_float(), 0.0)
            start, following = _repeat(start, every, count), _repeat(start, every, count + 1)
            if each.start_when:  # its end is then that of all its spans
                following = where(following < end, following, math.inf)
            else:
                end = _repeat(end, every, count)
        return start, _tidied(start + self._time(each.duration), start) if each.duration else end, following

    def follow(self, index: int, now: Value) -> None:
        k, each, lanes = self.k, self._interventions[index], self._lanes
        start, end, _ = self._span(index, now)
        moving = is_moving(each.start, each.end, each.delay, each.duration, each.every)
        since = self._last_fired if moving else lanes.start  # nothing takes effect before it is known
        if moving or lanes.plan.resumes:
            with k.when(self.active(index) & ~(start <= now)):
                lanes.cells[self._flags[index]] = 0.0
                self._log(2 * index + 1, lanes.t)
        with k.when(start <= now):
            fresh, begins = self._begun[index].ne(start), maximum(start, since)
            self._begun[index] = start
            # One that `end_when` has lifted stays off. Any other is on again if its end is put off.
            wanted = (fresh & (begins < end)) if each.end_when else (fresh & (begins < end)) | (now < end)
            if lanes.plan.resumes:  # a span that an earlier part has been through
                wanted = wanted & ((now < end) | (start > lanes.start))
            with k.when(wanted & ~self.active(index)):
                self.turn(index, True, begins)
            with k.when(self.active(index) & (end <= now)):
                self.turn(index, False, maximum(end, since))
            if each.start_when and not each.every:
                self._triggered[index] = where(self.active(index), self._triggered[index], math.nan)

    def coming(self, now: Value) -> list[Value]:
        times = (time for index in range(len(self._flags)) for time in self._span(index, now))
        return [where(time > now, time, math.inf) for time in times]


class Firings(_Timed):
    """`due` has the next time of each event, or infinity."""

    def __init__(self, lanes: Lanes, last_fired: Variable) -> None:
        super().__init__(lanes, last_fired)
        k, self._events = self.k, lanes.plan.events
        self.due, self._cursors = Array(k, len(self._events)), Array(k, len(self._events), "i64")
        # The last of its times that was made, when its trigger set it off, and before when all is past.
        self._fired, self._triggered, self._floor = (Array(k, len(self._events)) for _ in range(3))
        self._short_gaps = Variable(k)
        for index, event in enumerate(self._events):
            lanes.carry(("fired", event.name), self._fired, index)
            lanes.carry(("triggered", event.name), self._triggered, index)

    def begin(self) -> None:
        lanes = self._lanes
        if self._events:
            self._short_gaps.set(0.0)
        for index, column in enumerate(lanes.plan.layout.event_times):
            self._cursors[index], self._floor[index], self.due[index] = column, lanes.t, math.nan
            lanes.initialise(self._fired, math.nan, index)
            lanes.initialise(self._triggered, math.nan, index)
            if lanes.plan.resumes and is_listed(self._events[index]):
                self._pass_earlier_parts(index)

    def _pass_earlier_parts(self, index: int) -> None:
        with self.k.repeat(lambda: ~self._is_ahead(index, self._lanes.row(self._cursors[index]))):
            self._cursors[index] = self._cursors[index] + 1

    def _is_ahead(self, index: int, time: Value) -> Value:
        return (time >= self._floor[index]) & ~(time <= self._fired[index])

    def trigger(self, index: int, turned: Value) -> None:
        """A trigger is ignored while its event is pending."""
        waiting = self._triggered[index]
        self._triggered[index] = where(turned & waiting.ne(waiting), self._lanes.t, waiting)

    def schedule(self) -> None:
        for index, event in enumerate(self._events):
            due = self._next(index)
            if not is_listed(event) and is_moving(*event.times, event.delay, event.every):
                # A time that has been moved into the past fires nothing.
                self._floor[index] = where(due.ne(self.due[index]), self._last_fired, self._floor[index])
                due = self._next(index)
            self.due[index] = where(due < self._time(event.end), due, math.inf)

    def _next(self, index: int) -> Value:
        event = self._events[index]
        if event.when and not event.every:
            return self._delayed(self._triggered[index], event.delay)
        if is_listed(event):
            return self._lanes.row(self._cursors[index])
        firsts = (
            [self._delayed(self._triggered[index], event.delay)]
            if event.when
            else map(self._time, event.times)
        )
        if not event.source:  # a clock's first time is a sum too
            began = self._lanes.header.began.get()
            firsts = [maximum(_tidied(first, began), began) for first in firsts]
        return reduce(minimum, (self._ahead(index, first) for first in firsts), self.k.value(math.inf))

    def _ahead(self, index: int, first: Value) -> Value:
        """The first of a time and its repeats that is still to come."""
        times = [first]
        if node := self._events[index].every:
            every = self._time(node)
            count = maximum(
                maths.floor((maximum(self._fired[index], self._floor[index]) - first) / every), 0.0
            )
            times = [_repeat(first, every, count + more) for more in (2, 1, 0)]
        return reduce(
            lambda later, time: where(self._is_ahead(index, time), time, later), times, self.k.value(math.inf)
        )

    def fire(self, index: int) -> None:
        k, lanes, event, time = self.k, self._lanes, self._events[index], self.due[index]
        if event.when and not event.every:
            self._triggered[index] = math.nan
            if not event.delay:
                return
        elif is_listed(event):
            self._cursors[index] = self._cursors[index] + 1
        if event.delay or is_moving(*event.times, event.every):
            short = time - self._fired[index] <= (lanes.until - lanes.start) * _SHORT_GAP
            self._short_gaps.set(self._short_gaps + short.to_float())
            with k.when(self._short_gaps > _MOST_SHORT_GAPS, rare=True):
                lanes.fail(Fault.ENDLESS, 2 * len(lanes.plan.interventions) + index)
        self._fired[index] = time

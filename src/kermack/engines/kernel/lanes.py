"""The run that each lane is working on, and what Python shares with the kernel."""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum

from kermack.compiler.builder import Builder, Index
from kermack.compiler.memory import Array, Buffer, Local, Shared, Variable
from kermack.compiler.values import Operand, Term, Value
from kermack.engines.kernel.expressions import Expressions, Scope
from kermack.engines.planning.plan import Plan, Rows

IDLE, RUNNING, DONE, FAILED = range(4)


class Fault(IntEnum):
    """Why a run failed. The comments say what its record's index, detail and value are."""

    CHECK = 1  # found before the run: the check
    RATE = 2  # flow, -, rate
    EXPLODED = 3  # compartment, -, size
    EVENT = 4  # event, target, size or value
    ENDLESS = 5  # switch, as in the log
    GUARD = 6  # guard, the first and second number that it shows
    LOST = 7  # -, the expected total, the total
    STEPS = 8  # -, -, steps taken
    STALLED = 9  # compartment, -, size
    # No failures yet: the run is made again, by the stiff stepper, or by that with its jumps softened.
    STIFF = 10
    SLIDING = 11


FAULT_FIELDS = ("fault", "run", "time", "index", "detail", "value")
# Whole numbers that all threads share: these, then a flag for each point that has failed.
NEXT_JOB, JOBS_DONE = 0, 8  # a cache line apart
OVERDRAWN = 16  # one more than a compartment whose outflows an euler step had to scale
FAILED_POINTS = 17
LOG_FIELDS = 3  # job, switch, time


class Header:
    """The shared numbers. `Job._worker` gives their values in this order."""

    def __init__(self, k: Builder) -> None:
        self.budget = Shared(k)  # the kernel returns when it has done about so many steps
        self.waiting = Shared(k)  # a bit for each lane that needs service
        self.busy = Shared(k)  # a bit for each lane that has a run
        self.next_job, self.last_job = Shared(k), Shared(k)  # those that this thread has claimed
        self.finished = Shared(k)  # jobs not yet added to JOBS_DONE
        self.logged, self.log_room, self.log = Shared(k), Shared(k), Buffer(k)
        self.jobs, self.claim, self.runs, self.first_run, self.seed = (Shared(k) for _ in range(5))
        self.outputs, self.times_stride = Shared(k), Shared(k)
        self.common = Buffer(k, "i64")
        self.rows, self.data, self.times, self.series, self.probes, self.faults = (
            Buffer(k) for _ in range(6)
        )
        self.start, self.dt, self.rtol, self.max_steps, self.default_atol = (
            Shared(k, "double") for _ in range(5)
        )


class Lanes:
    def __init__(self, k: Builder, plan: Plan) -> None:
        self.k, self.plan = k, plan
        self.header = Header(k)
        self.expressions = Expressions(k, plan.graph, self.header.data)
        self.cells = self.expressions.cells
        self.job, self.point = Variable(k, "i64"), Variable(k, "i64")
        self.status, self.t, self.until = Variable(k), Variable(k), Variable(k)
        self.x = Array(k, plan.size)
        self.people = Variable(k)  # what the closed compartments should add up to
        self.fault = Array(k, len(FAULT_FIELDS))

    def running(self) -> Value:
        return self.status.eq(RUNNING)

    def run(self) -> Value:
        return self.job - self.point * self.header.runs + self.header.first_run

    def at(self, t: Term | None = None, state: Array | None = None, *, end: Term | None = None) -> Scope:
        """Expressions at a time and a state, by default the lane's own."""
        return Scope(self.expressions, self.t if t is None else t, state or self.x, end=end)

    def row(self, column: Operand) -> Value:
        """A number that describes the lane's point."""
        return self.header.rows[self.point * self.plan.layout.width + column]

    def each(self, chosen: Value) -> Iterator[Index]:
        """Write the loop's body as the code of one lane, run for each lane whose truth or bit is set."""
        k = self.k
        if not k.frame.parts:
            with k.when(chosen):
                yield 0
            return
        left = Local(k, chosen.lane_bits() if chosen.wide else chosen, uniform=True)
        with k.repeat(lambda: left.ne(0)):
            lane = k.lowest_bit(left)
            left.set(left & (left - 1))
            with k.in_lane(lane):
                yield lane

    def weighted(self, rows: Rows, index: Index, terms: Array) -> Value:
        """One row of a sparse matrix, times a vector."""
        total = Local(self.k, -0.0)
        for slot, weight in self.k.row(rows, index):
            total.put(total + terms[slot] * weight)
        return total.get()

    def total(self, slots: list[int], *, magnitudes: bool = False) -> Value:
        total = Local(self.k, 0.0)
        for slot in self.k.among(slots):
            total.put(total + (abs(self.x[slot]) if magnitudes else self.x[slot]))
        return total.get()

    def everyone(self) -> Value:
        """The magnitudes of all the compartments, added up."""
        return self.total(list(range(self.plan.compartments)), magnitudes=True)

    def fail(
        self,
        fault: Fault,
        index: Operand = 0,
        detail: Operand = 0,
        value: Operand = 0,
        *,
        t: Term | None = None,
    ) -> None:
        """End the lane's run. Its first fault is the one reported."""
        with self.k.when(self.status.ne(FAILED), rare=True):
            self.status.set(FAILED)
            record = (fault, self.run(), self.t if t is None else t, index, detail, value)
            for field, entry in enumerate(record):
                self.fault[field] = entry

    def blame_largest(self, fault: Fault) -> None:
        k = self.k
        largest, size = Local(k, 0, "i64"), Local(k, 0.0)
        for slot in k.loop(0, self.plan.compartments):
            with k.when(~(abs(self.x[slot]) <= abs(size)) & size.eq(size)):
                largest.set(slot)
                size.set(self.x[slot])
        self.fail(fault, largest, value=size)

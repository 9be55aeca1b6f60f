"""Systematic resampling in place: a particle that survives stays where it is, and copies replace the rest."""

from __future__ import annotations

import math
from collections.abc import Iterator

from kermack.compiler import maths
from kermack.compiler.builder import Builder
from kermack.compiler.memory import Array, Buffer, Local, Shared, Variable
from kermack.compiler.random import GOLDEN, scramble
from kermack.compiler.values import Value, maximum, minimum, where
from kermack.engines.kernel.lanes import DONE, Lanes


class ResamplingHeader:
    def __init__(self, k: Builder) -> None:
        self.bank_size = Shared(k)  # not known until all the code is written
        self.apart = Shared(k)  # the particles have inputs or draws of their own
        self.sums, self.lists = Buffer(k), Buffer(k, "i64")  # room for one and two numbers a lane
        self.findings = Buffer(k)  # by row: the log-likelihood, and the effective number of particles
        self.parents = Buffer(k, "i64")  # by row and particle; it may be left out


class Resampling:
    """A copy takes the slots in `own`, and those in `rest` unless all particles are `alike` in them.

    A particle that failed is like no other: its clock and its switches stopped where it did.
    """

    def __init__(self, lanes: Lanes, weight: Variable, own: list[int], rest: list[int], alike: bool) -> None:
        self.k, self._lanes, self._weight = lanes.k, lanes, weight
        self._own, self._rest, self._alike = own, rest, alike
        self.header = ResamplingHeader(self.k)

    def offset(self, run: Value) -> Value:
        lanes = self.k.lanes
        return (run >> lanes.bit_length() - 1) * self.header.bank_size + (run & lanes - 1)

    def _banks(self) -> Iterator[Value]:
        k = self.k
        for bank in k.loop(0, (self._lanes.header.runs + (k.lanes - 1)) / k.lanes):
            with k.in_bank(bank * self.header.bank_size):
                yield bank

    def resample(self, row: Value) -> None:
        """Where every weight is 0, the particles stay as they are."""
        k, header, runs = self.k, self.header, self._lanes.header.runs.get()
        total, squares, top = Local(k, 0.0, uniform=True), Local(k, 0.0, uniform=True), self._top()
        for bank in self._banks():
            self._weight.set(where(self._weight > -math.inf, maths.exp_and_expm1(self._weight - top)[0], 0.0))
            for lane in range(k.lanes):
                with k.in_lane(lane):
                    total.set(total + self._weight)
                    squares.set(squares + self._weight * self._weight)
                    header.sums[bank * k.lanes + lane] = total
        some = total > 0
        header.findings[row * 2] = where(some, maths.log_positive(total / runs.to_float()) + top, -math.inf)
        header.findings[row * 2 + 1] = where(some, total * total / squares, 0.0)
        with k.when(header.parents.address.ne(0)):
            for run in k.loop(0, runs):
                header.parents[row * runs + run] = run
        with k.when(some):
            for position in k.loop(0, self._pair(total.get(), row)):
                dead, donor = header.lists[position], header.lists[position + runs + 1]
                self._copy(self.offset(donor), self.offset(dead))
                with k.when(header.parents.address.ne(0)):
                    header.parents[row * runs + dead] = donor

    def _top(self) -> Value:
        k, by_lane = self.k, Local(self.k, -math.inf)
        for _ in self._banks():
            by_lane.put(maximum(self._weight, by_lane))
        kept, top = self._weight.get(), Local(k, -math.inf, uniform=True)
        self._weight.set(by_lane)
        for lane in k.loop(0, k.lanes):
            with k.in_lane(lane):
                top.set(maximum(self._weight, top))
        self._weight.set(kept)
        return top.get()

    def _pair(self, total: Value, row: Value) -> Value:
        """List the particles that leave no offspring, and as many donors. Gives their number."""
        k, lists, header = self.k, self.header.lists, self._lanes.header
        runs, stage = header.runs.get(), row - row / header.outputs * header.outputs
        # Off 0 and 1 by more than rounding, so that there are just as many offspring as particles.
        start = ((scramble(scramble(~header.seed) + stage * GOLDEN) >> 44).to_float() + 0.5) * 2.0**-20
        scale = runs.to_float() / total
        dead, donors, before = (Local(k, 0, "i64", uniform=True) for _ in range(3))
        for run in k.loop(0, runs):
            reached = minimum(self.header.sums[run] * scale + start, runs.to_float()).to_int()
            spare = reached - before - 1
            before.set(reached)
            lists[dead] = run
            dead.set(dead + (spare >> 63))
            # Most have at most two to spare, and are listed with no branch.
            lists[donors + runs + 1] = lists[donors + runs + 2] = run
            for extra in k.loop(3, spare + 1):
                lists[donors + runs + extra] = run
            donors.set(donors + spare + (spare >> 63))
        return where(donors < dead, donors, dead)

    def _copy(self, source: Value, target: Value) -> None:
        k, lanes = self.k, self._lanes
        memory = Array(k, k.lane_slots, "i64", first=0)

        def copy(slot: Value | int) -> None:
            with k.in_lane(source):
                word = memory[slot]
            with k.in_lane(target):
                memory[slot] = word

        with k.in_lane(target):
            failed = lanes.status.ne(DONE)
        for slot in k.among(self._own):
            copy(slot)
        with k.when(self.header.apart.ne(0) | failed | (not self._alike)):
            for position in k.loop(0, len(self._rest)):
                copy(k.pick_index(self._rest, position))
            with k.in_lane(target):  # a copy's events draw anew
                lanes.cells[lanes.plan.lowering.key.slot] = (lanes.stream.bits(1)[0] >> 11).to_float()

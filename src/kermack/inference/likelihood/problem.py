"""A model set against data: the cost of any batch of points, and its slopes."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kermack.analysis.advice import run_warnings
from kermack.analysis.transmission.reproduction import NoInfection, r0_at
from kermack.engines.running.ensemble import Batch, Ensemble
from kermack.errors import KermackError
from kermack.experiments.arguments import finite
from kermack.experiments.options import resolve
from kermack.inference.estimation.optimise import Expansion
from kermack.inference.likelihood.space import Space
from kermack.inference.likelihood.unknowns import origin_unknown
from kermack.inference.observation.columns import assemble
from kermack.inference.observation.rows import Rows, check_rows, counted_from_start, first_row_time, lay_out
from kermack.inference.observation.specification import Specification
from kermack.inference.observation.timeline import Timeline, show
from kermack.methods import METHODS, ODE
from kermack.model.flatten import flatten
from kermack.model.model import Model
from kermack.system.evaluate import Evaluator
from kermack.system.system import Floats

_NUMBERS_AT_ONCE = 4_000_000


class Prediction(NamedTuple):
    """For one column, by (point, row). All are NaN where the model cannot run."""

    mean: Floats
    arguments: tuple[Floats, ...]

    @property
    def parts(self) -> tuple[Floats, ...]:
        return self.mean, *self.arguments


class Problem:
    """Points are rows in the coordinates of `space`. Cost is minus the log of likelihood times prior."""

    def __init__(self, asked: Specification, threads: int | None) -> None:
        self.asked, self.threads = asked, threads
        defaults = asked.model.simulation
        start = finite("start", asked.options.get("start", defaults.get("start", 0.0)))
        method = ODE.name if METHODS[defaults.get("method", ODE.name)].stochastic else None
        options = {"method": method, **asked.options, "until": start + 1, "every": 1, "threads": threads}
        self._settings = resolve(asked.model, options)
        self.timeline = Timeline.of(asked.data.index, asked.model.time_unit, asked.source.interval)
        floating = "origin" in asked.estimate and "origin" not in flatten(asked.model).names
        first_row = first_row_time(self.timeline, asked.origin, start, floating=floating)
        # The time from the start of the run to the first row, unless it is estimated.
        self.lead = None if floating else first_row - start
        origin = (
            origin_unknown(asked.estimate["origin"], self.timeline, first_row, start) if floating else None
        )
        if self.lead is not None and asked.source.interval is None:
            self.timeline = counted_from_start(self.timeline, self.lead)

        self._model, self.columns, unknowns, self._slots, observer = assemble(asked, origin, start)
        self.space = Space(unknowns)
        self._origin_slot = self.space.names.index("origin") if floating else None
        self._system = flatten(self._model, record=tuple(observer.recorded))
        self._observing = dataclasses.replace(self._system, values=tuple(observer.algebra.values))
        self._width = max(observer.columns, 1)
        self._counts_flow = any(column.counts_flow for column in self.columns)
        check_rows(self.timeline, self.columns, self.lead)
        self._rows = self._lay_out(self.timeline.index)

    def cost(self, points: Floats, _: object = None, /) -> Floats:
        cost: Floats = self._misfit(self.predict(points)) + self.space.prior_costs(points).sum(axis=1)
        return cost

    def log_likelihood(self, point: Floats) -> float:
        return -float(self._misfit(self.predict(point[None]))[0])

    @np.errstate(all="ignore")
    def expand(self, points: Floats, _: object = None, /) -> Expansion:
        """Fisher scoring: differences give the slopes of the predictions, and each family does the rest."""
        count, size = points.shape
        nudge = self._settings.rtol**0.5 / 5  # well above the integrator's error, in the search's coordinates
        nudges = np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)]) * nudge
        nearby = np.clip(points[:, None] + nudges, self.space.low, self.space.high)
        predictions = self.predict(nearby.reshape(-1, size))
        runs = np.isfinite(predictions[0].mean[:, 0]).reshape(count, -1)
        # Beside a bound, or a point that cannot run, the difference is taken on one side.
        each, sides = np.arange(count)[:, None], np.arange(2 * size + 1) * runs
        above, below, own = sides[:, 1 : size + 1], sides[:, size + 1 :], np.arange(size)
        widths = nearby[each, above, own] - nearby[each, below, own]
        widths = np.where(widths > 0, widths, np.inf)[:, :, None]

        cost, gradient, curvature = np.zeros(count), np.zeros((count, size)), np.zeros((count, size, size))
        for column, prediction in zip(self.columns, predictions, strict=True):
            arguments = [part[:, column.rows].reshape(count, 2 * size + 1, -1) for part in prediction.parts]
            centre = column.seen, *(argument[:, 0] for argument in arguments)
            cost += column.family.cost(*centre).sum(axis=1)
            for argument, (first, second) in zip(arguments, column.family.slopes(*centre), strict=True):
                jacobian = (argument[each, above] - argument[each, below]) / widths
                gradient += (jacobian @ first[:, :, None])[:, :, 0]
                curvature += (jacobian * second[:, None]) @ jacobian.transpose(0, 2, 1)
        if self.space.priors:
            inner = np.clip(points, self.space.low + 2 * nudge, self.space.high - 2 * nudge)
            probes = np.array([points, inner - nudge, inner, inner + nudge])
            here, lower, middle, upper = self.space.prior_costs(probes)
            cost += here.sum(axis=1)
            gradient += (upper - lower) / (2 * nudge)
            curvature[:, own, own] += np.abs(upper - 2 * middle + lower) / nudge**2
        broken = ~np.isfinite(cost + gradient.sum(axis=1) + curvature.sum(axis=(1, 2)))
        gradient[broken], curvature[broken] = 0, 0
        return Expansion(np.where(np.isnan(cost), np.inf, cost), gradient, curvature)

    def covariance(self, point: Floats) -> Floats:
        """Of the normal approximation, with no standard deviation above 10."""
        stiffness, axes = np.linalg.eigh(self.expand(point[None]).curvature[0])
        covariance: Floats = axes / np.maximum(stiffness, max(0.01, 1e-14 * stiffness[-1])) @ axes.T
        return covariance

    def predict(self, points: Floats, index: pd.Index | None = None) -> list[Prediction]:
        """For each column, on the data's rows or those of `index`."""
        rows = self._rows if index is None else self._lay_out(index)
        return self._predict_within(points, rows, self._most_steps)

    def predict_all(self, points: Floats, index: pd.Index) -> list[Prediction]:
        """The same with no limit on the work, for points that must all run."""
        rows = self._lay_out(index)
        predictions = self._predict_within(points, rows, None)
        for point in points[np.isnan(predictions[0].mean[:, 0])]:
            raise KermackError(f"The model cannot be run up to {show(index[-1])}. {self._fault(point, rows)}")
        return predictions

    def runaway(self, point: Floats) -> int | None:
        """The unknown, if any, that has grown until a run takes over half the steps that a search allows."""
        if self._most_steps is None:
            return None
        values = self.space.values(np.maximum(point - np.eye(len(point) + 1, len(point), -1), self.space.low))
        batch, _ = self._run(values, self._leads(values), self._rows, self._most_steps // 2)
        helps = batch.failed[0, 0] & ~batch.failed[1:, 0]
        return int(np.argmax(np.where(helps, point - self.space.guess, -np.inf))) if helps.any() else None

    def failure(self) -> KermackError:
        fault = self._fault(self.space.guess, self._rows)
        return KermackError(f"The model cannot be fitted from its first guess, or anywhere near it. {fault}")

    def run_warnings(self, point: Floats) -> list[str]:
        """What `simulate` would say of the fitted model, and of rows that euler's steps miss."""
        settings, values = self._settings, self.space.values(point[None])
        system = dataclasses.replace(self._system, inputs=self._inputs(values)[0])
        batch, times = self._run(values, self._leads(values), self._rows, None)
        # A fit has no "until" to change, and a switch after its last row is there for the forecast.
        found = [*settings.warnings, *(message for message in batch.warnings if '"until"' not in message)]
        found += run_warnings(system, settings)
        if settings.dt:
            aligned = settings.start if self.lead is not None else times[0, -1]
            steps = (times[0, 1:] - aligned) / settings.dt
            if np.abs(steps - np.round(steps)).max() > 1e-6:
                found.append(
                    f"Some rows fall between euler's steps of {settings.dt:g}, and are compared with the "
                    "last step before them. Choose a dt that divides the times of the rows."
                )
        return found

    def r0(self, points: Floats) -> Floats:
        return r0_at(self._system, self._inputs(self.space.values(points)), self._settings.start)

    def named(self, values: Floats) -> dict[str, Floats]:
        """A column for each unknown, and one for R0 if the model has one."""
        columns = dict(zip(self.space.names, values.T, strict=True))
        try:
            r0 = r0_at(self._system, self._inputs(values), self._settings.start)
        except NoInfection:
            return columns
        # An estimated parameter may itself be called R0, and need not be the same thing.
        return columns if np.isnan(r0).any() else columns | {"r0()" if "R0" in columns else "R0": r0}

    def reported(self, name: str, value: Any) -> Any:
        """A value or an array of them as users see it, which for `origin` is a date or a time."""
        if name != "origin" or self._origin_slot is None:
            return value
        moments = self.timeline.at(-self._settings.start - np.atleast_1d(value))
        return moments if np.ndim(value) else moments.tolist()[0]

    def reported_interval(self, name: str, low: float, high: float) -> tuple[Any, Any]:
        ends = self.reported(name, float(low)), self.reported(name, float(high))
        return min(ends), max(ends)

    def origin_at(self, point: Floats) -> Any:
        leads = self._leads(self.space.values(point[None]))
        return self.timeline.at(-self._settings.start - leads).tolist()[0]

    def model_at(self, values: Floats) -> Model:
        """With the estimates, and with the method under which they hold as its default."""
        estimates = dict(zip(self.space.names, values.tolist(), strict=True))
        model = self._model.with_values({name: estimates[name] for name in self._slots})
        if model.origin and self._origin_slot is not None and self.timeline.dated:
            model = Model(**model.to_dict() | {"origin": self.origin_at(self.space.points(values))})
        options = self.asked.options
        changed = {key: options[key] for key in ("method", "dt", "start") if key in options}
        if changed.items() <= {"method": ODE.name, **model.simulation}.items():
            return model
        data = model.to_dict()
        data["simulation"] = data.get("simulation", {}) | changed
        return Model(**data)

    @cached_property
    def _most_steps(self) -> int | None:
        """Ten times what the first guess needs or more, so that absurd points cost little."""
        if self._settings.method.continuous:
            values = self.space.values(self.space.guess[None])
            for steps in (300, 3000, 30_000):
                if not self._run(values, self._leads(values), self._rows, steps)[0].failed.any():
                    return 10 * steps
        return None

    def _fault(self, point: Floats, rows: Rows) -> str:
        values = self.space.values(point[None])
        batch, _ = self._run(values, self._leads(values), rows, None)
        if batch.failed.any():
            return batch.explain(0)
        return (
            "Each expression in observe must give a finite number, which for counts is not negative, "
            "and is at most a binomial's n. The noise in a likelihood must be above 0. Check them."
        )

    @np.errstate(all="ignore")
    def _misfit(self, predictions: list[Prediction]) -> Floats:
        total = sum(
            column.family.cost(column.seen, *(x[:, column.rows] for x in prediction.parts)).sum(axis=1)
            for column, prediction in zip(self.columns, predictions, strict=True)
        )
        return np.where(np.isnan(total), np.inf, total)

    def _lay_out(self, index: pd.Index) -> Rows:
        return lay_out(self.timeline, index, self.asked.given, intervals=self._counts_flow)

    def _inputs(self, values: Floats) -> Floats:
        inputs = self._system.inputs[None].repeat(len(values), axis=0)
        for name, slots in self._slots.items():
            inputs[:, slots] = values[:, self.space.names.index(name), None]
        return inputs

    def _leads(self, values: Floats) -> Floats:
        """The time from the start of the run to the first row: one for all points, or one for each."""
        if self._origin_slot is None:
            return np.array([self.lead])
        return values[:, self._origin_slot]

    def _run(self, values: Floats, leads: Floats, rows: Rows, most_steps: int | None) -> tuple[Batch, Floats]:
        settings = self._settings
        times = settings.start + np.maximum(leads[:, None] + rows.outputs, 0)
        until = np.maximum(times[:, -1], settings.start + 1e-9)
        shared = len(leads) == 1
        settings = settings._replace(
            until=float(until[0]) if shared else until,
            times=times[0] if shared else times,
            max_steps=most_steps,
        )
        return Ensemble(self._system, settings, self._inputs(values)).run(), times

    def _predict_within(self, points: Floats, rows: Rows, most_steps: int | None) -> list[Prediction]:
        values, dt = self.space.values(points), self._settings.dt
        parts = []
        most = max(_NUMBERS_AT_ONCE // (len(rows.outputs) * self._width), 1)
        for first in range(0, len(values), most):
            some = values[first : first + most]
            leads = self._leads(some)
            if self._origin_slot is None or not dt:
                parts.append(self._observe(some, leads, rows, most_steps))
                continue
            # Euler's path is a staircase in the origin, so the two nearest whole steps are blended.
            steps, share = np.divmod(leads / dt, 1)
            early, late = (self._observe(some, (steps + k) * dt, rows, most_steps) for k in (0, 1))
            parts.append(early + share[:, None] * (late - early))
        joined = iter(parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1))
        return [Prediction(next(joined), tuple(next(joined) for _ in c.arguments)) for c in self.columns]

    def _observe(self, values: Floats, leads: Floats, rows: Rows, most_steps: int | None) -> Floats:
        """By (each column's mean and arguments in turn, point, row)."""
        batch, times = self._run(values, leads, rows, most_steps)
        series = batch.series[:, 0].transpose(2, 0, 1)
        totals = series.cumsum(axis=2)
        evaluate = Evaluator(
            self._observing,
            self._inputs(values).T[:, :, None],
            times[:, rows.ends],
            level=series[:, :, rows.ends],
            total=totals[:, :, rows.ends],
            moved=totals[:, :, rows.ends] - totals[:, :, rows.starts],
            extra=values.T[:, :, None],
            given=rows.given,
        )
        found, sound = [], ~batch.failed[:, 0]
        for column in self.columns:
            parts = evaluate.stack((column.mean.node, *column.arguments), (len(values), len(rows.ends)))
            if column.family.noise_name:
                parts[-1] = np.minimum(parts[-1], column.family.most_noise)
            sound &= column.family.admit(*parts)
            found.append(parts)
        return np.where(sound[:, None], np.concatenate(found), np.nan)

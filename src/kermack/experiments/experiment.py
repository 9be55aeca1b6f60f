"""A model made ready for the engines, and their output given its names."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import numpy as np

from kermack.analysis.advice import run_warnings
from kermack.engines.running.ensemble import run_batch
from kermack.engines.running.settings import Batch, Progress, Request
from kermack.errors import KermackError, warn
from kermack.experiments.options import Settings
from kermack.model.flatten import flatten
from kermack.model.model import Model
from kermack.results.contents import MOST_LOGGED_RUNS, Quantity, SwitchLog
from kermack.system.evaluate import Evaluator
from kermack.system.nodes import walk
from kermack.system.system import Floats, Measure

DIMENSIONS = ("run", "time", "sample", "scenario")


class Experiment:
    """One model and one set of options, to be run at any number of points."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model = model
        self.settings = settings
        self.system = flatten(
            model, record=settings.record, measures=settings.measures, stop_when=settings.stop_when
        )
        if settings.measures:
            taken = {*DIMENSIONS, *self.system.strata, *(series.name for series in self.system.series)}
            for label in taken.intersection(dict(settings.measures)):
                raise KermackError(
                    f'A measure cannot be labelled "{label}", which names a dimension or a recorded series '
                    "of the result. Give it another label."
                )

    def advice(self) -> tuple[str, ...]:
        """What the user should hear about the options and the model, whatever the runs give."""
        settings = self.settings
        said = run_warnings(self.model, self.system, settings.method, settings.dt, settings.start)
        if not (settings.times.size or settings.measures):
            said += ("With record=[] and no measures the result is empty. Give measures, or record a name.",)
        return settings.warnings + said

    def logs_switches(self, points: int) -> bool:
        if not (self.system.interventions or self.system.events):
            return False
        return self.settings.record != () or points * self.settings.runs <= MOST_LOGGED_RUNS

    def run(
        self, inputs: Floats | None, progress: Progress, *, log_switches: bool = False, first_run: int = 0
    ) -> Batch:
        settings = self.settings
        request = Request(
            method=settings.method,
            start=settings.start,
            until=settings.until,
            times=settings.times,
            dt=settings.dt,
            rtol=settings.rtol,
            atol=settings.atol,
            runs=settings.runs,
            first_run=first_run,
            seed=settings.seed or 0,
            log_switches=log_switches,
        )
        return run_batch(
            self.system,
            request,
            inputs,
            threads=settings.threads,
            executor=settings.executor,
            progress=progress,
        )

    def measure(self, measure: Measure, batch: Batch, inputs: Floats | None) -> Floats:
        """A measure's value by point and run."""
        if measure.node.op == "probe":
            return batch.probes[:, :, measure.node.slot]
        system, start = self.system, self.settings.start
        inputs = system.inputs[None] if inputs is None else inputs
        leaves = {"probe": np.moveaxis(batch.probes, -1, 0)}
        if any(part.op == "r0" for part in walk(measure.node)):
            from kermack.analysis.transmission.reproduction import r0_at

            leaves["r0"] = np.full((1, len(inputs), 1), np.nan)
            if (ran := ~batch.failed.all(axis=1)).any():
                leaves["r0"][0, ran, 0] = r0_at(system, inputs[ran], start)
        # A comparison would turn the NaN of a failed run into a plausible 0.
        return np.where(
            batch.failed, np.nan, Evaluator(system, inputs.T[..., None], start, **leaves)(measure.node)
        )

    def quantities(
        self, batch: Batch, inputs: Floats | None, points: Mapping[str, int]
    ) -> dict[str, Quantity]:
        """The series and measures, as views of the batch with its points laid out along `points`."""
        sizes = {**points, "run": self.settings.runs} if self.settings.stochastic else points
        dims, shape = tuple(sizes), tuple(sizes.values())
        table = batch.series.reshape(*shape, *batch.series.shape[2:])
        quantities = {}
        column = 0
        for series in self.system.series:
            if series.dims:
                groups = [len(self.system.strata[dim]) for dim in series.dims]
                values = table[..., column : column + math.prod(groups)].reshape(*table.shape[:-1], *groups)
            else:
                values = table[..., column]
            units = "" if series.kind == "definition" else "people"
            quantities[series.name] = Quantity((*dims, "time", *series.dims), values, series.kind, units)
            column += len(series.nodes)
        for measure in self.system.measures:
            values = self.measure(measure, batch, inputs).reshape(shape)
            quantities[measure.label] = Quantity(dims, values, "measure", self._units(measure))
        return quantities

    def coordinates(self) -> dict[str, Quantity]:
        """Those that follow the points' own: run, time and the strata in use."""
        coordinates = {}
        if self.settings.stochastic:
            coordinates["run"] = Quantity(("run",), np.arange(self.settings.runs))
        if self.system.series:
            coordinates["time"] = Quantity(("time",), self.settings.times, "", self.model.time_unit)
        for stratum, labels in self.system.strata.items():
            if any(stratum in series.dims for series in self.system.series):
                coordinates[stratum] = Quantity((stratum,), np.array(labels))
        return coordinates

    def switch_log(self, batch: Batch, logged: bool) -> SwitchLog | None:
        labels = [(each.name, change) for each in self.system.interventions for change in ("on", "off")]
        labels += [(event.name, "fired") for event in self.system.events]
        if labels and not logged:
            return None
        log = batch.switches
        return SwitchLog(log["point"], log["run"], log["switch"], log["time"], tuple(labels))

    def _units(self, measure: Measure) -> str:
        """Known only where a measure is a time, or a size or count taken as it is."""
        if measure.node.op != "probe":
            return ""
        probe = self.system.probes[measure.node.slot]
        if probe.kind.endswith("time"):
            return self.model.time_unit
        return "people" if all(part.op in ("add", "state", "count") for part in walk(probe.node)) else ""


def issue(warnings: Iterable[str]) -> tuple[str, ...]:
    """Warn of each once, and give them back to be kept."""
    distinct = tuple(dict.fromkeys(warnings))
    for message in distinct:
        warn(message)
    return distinct

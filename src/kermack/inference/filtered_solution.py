"""What follows from the findings of a fit with chance: its intervals, its paths and its predictions."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from kermack.engines.running.filters import Passes, run_filters
from kermack.engines.running.progress import Reporter
from kermack.engines.running.settings import Progress
from kermack.errors import KermackError
from kermack.inference.estimation.diagnostics import identifiability
from kermack.inference.estimation.profiles import Profile
from kermack.inference.filtering import warnings
from kermack.inference.filtering.filtered import Filtered
from kermack.inference.filtering.particles import error_of_one_pass
from kermack.inference.filtering.surface import Surface, one_thread
from kermack.inference.filtering.survey import Survey, top
from kermack.inference.findings import ByFilter, Findings
from kermack.inference.likelihood.problem import Prediction, Problem
from kermack.inference.observation.timeline import show
from kermack.inference.solution import Paths, Solution
from kermack.model.flatten import flatten
from kermack.system.system import Floats

_PATHS_WORK = 0.8  # seconds, for one run of all the filters from which paths are drawn
_MOST_NUMBERS = 4e7  # in the paths, or in the ancestry of a batch of filters


class FilteredSolution(Solution):
    def __init__(self, problem: Problem, findings: Findings, progress: bool | Progress | None = None) -> None:
        super().__init__(problem, findings)
        self._progress = None if callable(progress) else progress  # a function has been told that all is done
        self._predictions: dict[tuple[object, ...], list[Prediction]] = {}

    @property
    def by_filter(self) -> ByFilter:
        assert self.findings.filter
        return self.findings.filter

    def _random(self, *use: int) -> np.random.Generator:
        return np.random.default_rng([self.findings.seed, *use])

    @cached_property
    def log_likelihood(self) -> float:
        return float(self.by_filter.reading.log_likelihoods.sum())

    @property
    def log_likelihood_error(self) -> float:
        reading = self.by_filter.reading
        if math.isnan(reading.error):
            error = error_of_one_pass(Filtered(self.problem), self.point, reading.particles, self._random(3))
            reading = reading._replace(error=error)
            self.findings = self.findings._replace(filter=self.by_filter._replace(reading=reading))
        return reading.error

    @property
    def likelihood(self) -> Surface:
        if self.by_filter.design is None:
            raise KermackError(f"The fit's uncertainty is not known. {self.findings.warnings[0]}")
        return Surface(self.problem, self.by_filter.design)

    def _trace(self, best: Floats) -> tuple[dict[str, Profile], Iterable[str]]:
        problem, tuning, names = self.problem, self.by_filter.tuning, list(self.estimates)
        if self.by_filter.design is None:
            found, fits = {name: np.array([x]) for name, x in self.estimates.items()}, self.values[None]
            return {name: Profile(math.nan, math.nan, x, 0 * x, fits) for name, x in found.items()}, ()
        survey = Survey(Filtered(problem), tuning, self._random(4), "particles" in problem.asked.options)
        with Reporter(self._progress) as report, one_thread():
            surface = self.likelihood
            surface, peak, profiles, errors = survey.profile(surface, top(surface, best), names, report)
        self.findings = self.findings._replace(filter=self.by_filter._replace(design=surface.design))
        for name, x in self.estimates.items():  # the better surface has its top a little elsewhere
            own = profiles[name]
            profiles[name] = own._replace(low=min(own.low, x), high=max(own.high, x))
        space = problem.space
        unknowns = {
            name: profiles[name] for name, noise in zip(space.names, space.noise, strict=True) if not noise
        }
        gain = float(np.subtract(*surface.smoothed(np.array([best, peak]))))
        return profiles, [
            *warnings.of_search(True, gain < 0.5 + 2 * surface.error(best[None], peak)[0], True),
            *warnings.of_intervals(errors, tuning.particles),
            *identifiability(problem, peak, unknowns, surface)[1],
        ]

    def _watched(self, filtered: Filtered, first: int, seed: int) -> tuple[Floats, Passes]:
        """The unknowns of some paths, and what those paths show from the output `first` on.

        Each path has a filter and a draw of the unknowns to itself, if there is time. To hold no more than
        the paths, a filter is run twice: to find each particle's parent, and to follow the chosen lines.
        """
        assert filtered.system.filtering
        for lost in np.flatnonzero(np.isinf(self.by_filter.reading.log_likelihoods))[:1]:
            raise _no_path(self.problem.timeline.index[lost], "")
        random, tuning, draws = self._random(5, seed), self.by_filter.tuning, self.draws
        outputs = len(filtered.rows.outputs)
        # With no unknowns, a few large filters serve as well as many small ones.
        particles = tuning.within(_PATHS_WORK / (len(draws) if len(self.values) else 20), 1, 10)
        width = len(filtered.system.filtering.shown) + 2 * len(filtered.system.compartments) + 10
        count = int(min(len(draws), max(_MOST_NUMBERS / ((outputs - first) * width), 100)))
        filters = _PATHS_WORK / tuning.work * tuning.particles / particles
        each = math.ceil(count / (max(filters, 20) if len(self.values) else min(max(filters, 2), 20)))
        each = next(size for size in range(each, count + 1) if not count % size)
        draws, batch = draws[: count // each], max(int(_MOST_NUMBERS / (outputs * particles)), 2)
        found = []
        with Reporter(self._progress) as report:
            for index, some in enumerate(parts := np.array_split(draws, math.ceil(len(draws) / batch))):
                job = filtered.job(self.problem.space.points(some), particles, random)
                chosen = [random.choice(particles, each, replace=each > particles) for _ in some]
                watch = np.array(chosen)[:, None].repeat(outputs - first, axis=1)
                if first < filtered.last_report:
                    parents = run_filters(
                        job._replace(ancestry=True), report.part(2 * index, 2 * len(parts))
                    ).parents
                    for output in range(outputs - 1, first, -1):
                        lines = np.take_along_axis(parents[:, output], watch[:, output - first], axis=1)
                        watch[:, output - first - 1] = lines
                found.append(
                    run_filters(job._replace(watch=watch), report.part(2 * index + 1, 2 * len(parts)))
                )
        passes = Passes.joined(found)
        explained = np.flatnonzero(np.isfinite(passes.log_likelihood))
        if not len(explained):
            output = np.isinf(passes.log_likelihoods).argmax(axis=1).max()
            row = filtered.index[min(filtered.rows.ends.searchsorted(output), len(filtered.index) - 1)]
            raise _no_path(row, max(passes.trouble))
        # A filter that lost the data has no path to give, and others stand in for it.
        chosen_filters = np.resize(explained, len(draws))
        return draws[chosen_filters].repeat(each, axis=0), passes.part(chosen_filters)

    def paths(self, record: tuple[str, ...]) -> Paths:
        values, passes = self._watched(Filtered(self.problem, record=record), 0, 0)
        shown, column = _by_run(passes.shown), 0
        for series in flatten(self.problem.model, record=record).series:
            own = shown[..., column : (column := column + len(series.nodes))]
            if series.kind == "flow":
                own[:] = np.diff(own, axis=1, prepend=own[:, :1])
        reports = self._split(shown[:, self.problem.rows.ends, column:])
        states = passes.state(self.problem.settings.start)
        return Paths(values, shown[..., :column], lambda output: states.at_points([output]), reports)

    def predictions(self, rows: pd.Index, seed: int) -> list[Prediction]:
        """Rows past the data are blank rows, over which the filter's particles simply go on."""
        if (key := (seed, *rows)) not in self._predictions:
            filtered = Filtered(self.problem, self.problem.timeline.index.union(rows), ())
            outputs = filtered.rows.ends[filtered.index.get_indexer(rows)]
            _, passes = self._watched(filtered, int(outputs[0]), seed)
            if (trouble := max(passes.trouble)) and len(filtered.index) > len(self.problem.timeline.index):
                self._add_warning(f"Some particles failed, and the forecast leaves them out. {trouble}")
            self._predictions[key] = self._split(_by_run(passes.shown)[:, outputs - outputs[0]])
        return self._predictions[key]

    def _split(self, shown: Floats) -> list[Prediction]:
        parts = iter(np.moveaxis(shown, -1, 0))
        return [
            Prediction(next(parts), tuple(next(parts) for _ in x.arguments)) for x in self.problem.columns
        ]

    def fitted(self, rows: pd.Index | None = None) -> list[Prediction]:
        own = self.problem.timeline.index
        chosen = slice(None) if rows is None else own.get_indexer(rows)
        middles = (
            [np.median(part[:, chosen], axis=0, keepdims=True) for part in prediction.parts]
            for prediction in self.predictions(own, self.findings.seed)
        )
        return [Prediction(mean, tuple(arguments)) for mean, *arguments in middles]


def _no_path(row: object, trouble: str) -> KermackError:
    mend = trouble or "See the fit's warnings."
    return KermackError(f"No path can be drawn, as no particle gets past {show(row)}. {mend}")


def _by_run(shown: Floats) -> Floats:
    """From (filter, output, path, column) to (run, output, column)."""
    return np.concatenate(shown.swapaxes(1, 2))

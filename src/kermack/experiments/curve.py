"""A measure's mean as a function of one value, sampled in batches."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kermack.engines.running.progress import Reporter
from kermack.experiments.varying import Varied
from kermack.system.system import Floats


class Sample(NamedTuple):
    """The measure over the runs at each x. One NaN run makes its mean NaN: the rest are a biased sample."""

    x: Floats
    mean: Floats
    error: Floats  # the standard error
    nan_runs: Floats
    yes_or_no: Floats  # 1 where every run gave 0 or 1


class Curve:
    """Every x uses the same random streams, so the curve is a fixed function and its points can be kept."""

    def __init__(self, varied: Varied, report: Reporter) -> None:
        self.name = varied.names[0]
        self.settings = varied.experiment.settings
        self.measure = self.settings.measures[0][0]
        self.warnings: tuple[str, ...] = ()
        self._varied = varied
        self._report = report
        self._done = 0.0
        self._known: dict[float, list[float]] = {}

    def __call__(self, x: Floats) -> Sample:
        wanted = x.tolist()
        if fresh := sorted(set(wanted) - self._known.keys()):
            self.run(np.array(fresh))
        return Sample(x, *np.array([self._known[value] for value in wanted]).reshape(-1, 4).T)

    def run(self, x: Floats) -> None:
        """One round. Its warnings replace those of the rounds before."""
        # The number of rounds is not known beforehand, so each takes a share of what is left.
        done, share = self._done, 0.3 * (1 - self._done)
        self._done += share
        self.warnings = ()
        for points, progress in self._varied.in_parts(x[:, None], lambda s: self._report(done + share * s)):
            values, warnings = self._varied.measure(points, progress)
            runs = values.shape[1]
            with np.errstate(invalid="ignore", over="ignore"):
                # Taken about the first run, so that a measure with no noise has an error of exactly 0.
                error = np.sqrt((values - values[:, :1]).var(axis=1) / max(runs - 1, 1))
                mean = values.mean(axis=1)
            binary = ((values == 0) | (values == 1)).all(axis=1)
            table = np.column_stack([mean, error, np.isnan(values).sum(axis=1), binary])
            self._known.update(zip(points[:, 0].tolist(), table.tolist(), strict=True))
            self.warnings += warnings

    def describe(self, *x: float) -> str:
        """Such as "0.3 at beta = 1 and 0.5 at beta = 2"."""
        return " and ".join(
            f"{self._value(*self._known[value][:3])} at {self.name} = {value:.10g}" for value in map(float, x)
        )

    @property
    def subject(self) -> str:
        return f'the mean of "{self.measure}"' if self.settings.random else f'"{self.measure}"'

    def _value(self, mean: float, error: float, nan_runs: float) -> str:
        if nan_runs:
            runs = self.settings.runs
            return f"NaN (in {nan_runs:,.0f} of {runs:,} runs)" if runs > 1 else "NaN"
        return f"{mean:.6g} (standard error {error:.2g})" if error > 0 else f"{mean:.10g}"

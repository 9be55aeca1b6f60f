"""What follows from a fit's findings, worked out when first needed: profiles, draws and predictive bands."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from kermack.errors import warn
from kermack.inference.estimation.diagnostics import chain_warnings, profile_warnings
from kermack.inference.estimation.profiles import Profile, trace
from kermack.inference.estimation.sampling import ADEQUATE, Posterior, resample, sample
from kermack.inference.likelihood.problem import Problem
from kermack.inference.storage import Findings
from kermack.system.system import Floats

_DRAWS = 1000


class Solution:
    """The workings behind a `Fit`, for forecasts, plots and reports."""

    def __init__(self, problem: Problem, findings: Findings) -> None:
        self.problem = problem
        self.findings = findings
        # A best fit stands as a sample of one, so that every estimate is a median.
        self._sample = findings.best[None] if findings.chain is None else findings.chain.values
        self.values: Floats = np.median(self._sample, axis=0)
        self.point = problem.space.points(self.values)

    @cached_property
    def estimates(self) -> dict[str, float]:
        return {name: float(np.median(draws)) for name, draws in self.posterior.items()}

    @cached_property
    def posterior(self) -> dict[str, Floats]:
        return self.problem.named(self._sample)

    def profiles(self) -> dict[str, Profile]:
        profiles = self.findings.profiles
        if profiles is None:
            best = self.problem.space.points(self.findings.best)
            profiles = trace(self.problem, best, list(self.estimates))
            self.findings = self.findings._replace(profiles=profiles)
            for message in profile_warnings(profiles):
                self._add_warning(message)
        return profiles

    @cached_property
    def draws(self) -> Floats:
        """Values of the unknowns, as many and as varied as the data allow."""
        random, chain = np.random.default_rng([self.findings.seed, 1]), self.findings.chain
        if chain is None:
            posterior = Posterior(self.problem, self.profiles(), bounds_are_priors=False)
            draws = resample(posterior, self.point, random, _DRAWS)
            if draws is not None:
                return draws
            fits = [self.values[None], *(profile.plausible for profile in self.profiles().values())]
            chain = sample(posterior, self.problem.space.points(np.concatenate(fits)), random, ADEQUATE)
            if any(chain_warnings(self.problem, chain)):
                self._add_warning(
                    "The unknowns are so poorly determined that their uncertainty is only roughly sampled, "
                    "and bands and forecasts may be too narrow. Give bounds or priors, or estimate fewer."
                )
        return random.permutation(chain.values)[:_DRAWS]

    def predictive(self, rows: pd.Index, levels: Floats, seed: int) -> Floats:
        """Quantiles of what would be reported on these rows, by (column, row, level)."""
        random = np.random.default_rng([seed, 2])
        predictions = self.problem.predict_all(self.problem.space.points(self.draws), rows)
        repeats = min(max(4000 // len(rows), 1), 40)  # draws of the noise for each draw of the unknowns
        quantiles = []
        for column, prediction in zip(self.problem.columns, predictions, strict=True):
            reports = column.family.draw(random, *(x.repeat(repeats, axis=0) for x in prediction.parts))
            quantiles.append(np.quantile(reports, levels, axis=0, method="inverted_cdf").T)
        return np.array(quantiles)

    def _add_warning(self, message: str) -> None:
        if message not in self.findings.warnings:
            self.findings = self.findings._replace(warnings=(*self.findings.warnings, message))
            warn(message)

"""`Fit`: what `fit` returns."""

from __future__ import annotations

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kermack.errors import warn
from kermack.inference import storage
from kermack.inference.diagnostics import chain_warnings
from kermack.inference.problem import Problem
from kermack.inference.profiles import Profile, trace
from kermack.inference.sampling import ADEQUATE, Posterior, resample, sample
from kermack.inference.timeline import show
from kermack.model.model import Model
from kermack.model.system import Floats
from kermack.tables.write import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS = 1000


class Fit:
    """Estimates with their intervals, and the model and data that they came from.

    It is made by `fit` or `Fit.open`. Profile-likelihood intervals are worked out when first asked for.
    """

    def __init__(self, problem: Problem, findings: storage.Findings) -> None:
        self._problem = problem
        self._findings = findings

    @property
    def estimates(self) -> dict[str, Any]:
        """The best value, or the posterior median, of each unknown, and R0 if the model has one."""
        return {name: self._problem.reported(name, value) for name, value in self._estimates.items()}

    @property
    def intervals(self) -> dict[str, tuple[Any, Any]]:
        """For each estimate, its 95% profile-likelihood interval, or the central 95% of its posterior."""
        if self._findings.chain is None:
            ends = {name: (profile.low, profile.high) for name, profile in self._profiles().items()}
        else:
            ends = {
                name: tuple(np.quantile(draws, [0.025, 0.975], method="inverted_cdf"))
                for name, draws in self._posterior.items()
            }
        return {name: self._problem.reported_interval(name, *pair) for name, pair in ends.items()}

    @cached_property
    def log_likelihood(self) -> float:
        """Of the data at the estimates, with every constant and without any prior."""
        return self._problem.log_likelihood(self._point)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._findings.warnings

    @cached_property
    def model(self) -> Model:
        """The model with the estimates in place."""
        return self._problem.model_at(self._values)

    @property
    def origin(self) -> Any:
        """The date of the model's time 0, or its place on the data's numeric times."""
        return self._problem.origin_at(self._point)

    @property
    def data(self) -> pd.DataFrame:
        """The columns that were fitted."""
        return self._problem.asked.data.copy()

    @property
    def observe(self) -> dict[str, str]:
        return dict(self._problem.asked.observe)

    @property
    def likelihood(self) -> dict[str, str]:
        return dict(self._problem.asked.likelihood)

    @property
    def inference(self) -> str:
        return "mle" if self._findings.chain is None else "mcmc"

    @property
    def seed(self) -> int:
        return self._findings.seed

    @property
    def samples(self) -> pd.DataFrame | None:
        """MCMC's draws, a column for each estimate; None after maximum likelihood."""
        if self._findings.chain is None:
            return None
        return pd.DataFrame({name: self._problem.reported(name, x) for name, x in self._posterior.items()})

    def summary(self) -> pd.DataFrame:
        """A row for each estimate: estimate, low and high, and after MCMC r_hat and effective_size."""
        intervals = self.intervals
        rows = {name: (value, *intervals[name]) for name, value in self.estimates.items()}
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "low", "high"])
        if chain := self._findings.chain:
            table["r_hat"] = pd.Series(chain.r_hat, self._problem.space.names)
            table["effective_size"] = pd.Series(chain.effective_size.round(), self._problem.space.names)
        return table.rename_axis("name")

    def plot(self, kind: str = "fit", *, ax: Any = None) -> Figure:
        """Draw "fit" (the data in a predictive band), "residuals", "profiles" or "pairs"."""
        from kermack.views.fit_plots import plot_fit

        return plot_fit(self, kind, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole fit for `Fit.open`: netCDF if the name ends in .nc, and otherwise JSON.

        A name that ends in .csv gets the summary table alone.
        """
        if Path(path).suffix.lower() == ".csv":
            write_csv(self.summary(), path)
            return
        if self._findings.chain is None:
            self._profiles()
        storage.save(path, self._problem, self._findings)

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Fit:
        """Read back what `save` wrote."""
        return cls(*storage.load(path))

    def __repr__(self) -> str:
        rows = summary_rows(self)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([headline(self), *table, *(f"warning: {message}" for message in self.warnings)])

    @cached_property
    def _values(self) -> Floats:
        chain = self._findings.chain
        return self._findings.best if chain is None else np.median(chain.values, axis=0)

    @property
    def _point(self) -> Floats:
        return self._problem.space.points(self._values)

    @cached_property
    def _estimates(self) -> dict[str, float]:
        if self._findings.chain is not None:
            return {name: float(np.median(draws)) for name, draws in self._posterior.items()}
        return {name: float(x[0]) for name, x in self._problem.named(self._values[None]).items()}

    @cached_property
    def _posterior(self) -> dict[str, Floats]:
        assert self._findings.chain is not None
        return self._problem.named(self._findings.chain.values)

    def _profiles(self) -> dict[str, Profile]:
        profiles = self._findings.profiles
        if profiles is None:
            best = self._problem.space.points(self._findings.best)
            profiles = trace(self._problem, best, list(self._estimates))
            self._findings = self._findings._replace(profiles=profiles)
            gain = -min(profile.drops.min() for profile in profiles.values())
            if gain > 0.05:
                self._add_warning(
                    f"The search has not converged: a profile found a log-likelihood higher by {gain:.3g}. "
                    "Fit again with more starts, or with bounds."
                )
        return profiles

    def _add_warning(self, message: str) -> None:
        if message not in self.warnings:
            self._findings = self._findings._replace(warnings=(*self.warnings, message))
            warn(message)

    @cached_property
    def _draws(self) -> Floats:
        """Values of the unknowns, as many and as varied as the data allow."""
        random, chain = np.random.default_rng([self.seed, 1]), self._findings.chain
        if chain is None:
            posterior = Posterior(self._problem, self._profiles(), bounds_are_priors=False)
            draws = resample(posterior, self._point, random, _DRAWS)
            if draws is not None:
                return draws
            fits = [self._values[None], *(profile.plausible for profile in self._profiles().values())]
            chain = sample(posterior, self._problem.space.points(np.concatenate(fits)), random, ADEQUATE)
            if any(chain_warnings(self._problem, chain)):
                self._add_warning(
                    "The unknowns are so poorly determined that their uncertainty is only roughly sampled, "
                    "and bands and forecasts may be too narrow. Give bounds or priors, or estimate fewer."
                )
        return random.permutation(chain.values)[:_DRAWS]

    def _predictive(self, rows: pd.Index, levels: Floats, seed: int) -> Floats:
        """Quantiles of what would be reported on these rows, by (column, row, level)."""
        random = np.random.default_rng([seed, 2])
        points = self._problem.space.points(self._draws)
        repeats = min(max(4000 // len(rows), 1), 40)  # draws of the noise for each draw of the unknowns
        quantiles = []
        for column, (mean, noise) in zip(
            self._problem.columns, self._problem.predict_all(points, rows), strict=True
        ):
            reports = column.family.draw(random, *(x.repeat(repeats, axis=0) for x in (mean, noise)))
            quantiles.append(np.quantile(reports, levels, axis=0, method="inverted_cdf").T)
        return np.array(quantiles)


def headline(fit: Fit) -> str:
    """How the fit was made, to what, and how well."""
    problem = fit._problem
    best = "Posterior mode" if problem.space.priors else "Maximum likelihood"
    count = sum(len(column.seen) for column in problem.columns)
    return (
        f"{best if fit.inference == 'mle' else 'MCMC'} from {count:,} values of {', '.join(fit.observe)}; "
        f"log-likelihood {fit.log_likelihood:.4f}"
    )


def summary_rows(fit: Fit) -> list[list[str]]:
    """The summary as text, with its header first."""

    def text(value: Any) -> str:
        if not isinstance(value, float):
            return show(value)
        return "" if np.isnan(value) else f"{value:.0f}" if 1e5 <= abs(value) < 1e10 else f"{value:.5g}"

    table = fit.summary()
    header = ["name", "estimate", "95% low", "95% high", "R-hat", "effective size"][: 1 + table.shape[1]]
    return [header, *([name, *map(text, row)] for name, *row in table.itertuples())]

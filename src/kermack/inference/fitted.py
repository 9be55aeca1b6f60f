"""`Fit`: what `fit` returns."""

from __future__ import annotations

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kermack.errors import KermackError
from kermack.inference import storage
from kermack.inference.observation.timeline import show
from kermack.inference.solution import Solution
from kermack.model.model import Model
from kermack.tables.write import write_csv

# A fit saved under one of these would pass for something else, or replace a model.
_OTHER_SUFFIXES = (".toml", ".xml", ".sbml", ".parquet", ".xlsx", ".html", ".png", ".svg", ".pdf")


class Fit:
    """Estimates with their intervals, and the model and data that they came from.

    It is made by `fit` or `Fit.open`. Profile-likelihood intervals are worked out when first asked for.
    """

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._problem = solution.problem

    @property
    def estimates(self) -> dict[str, Any]:
        """The best value, or the posterior median, of each unknown, and R0 if the model has one."""
        return {name: self._problem.reported(name, value) for name, value in self._solution.estimates.items()}

    @property
    def intervals(self) -> dict[str, tuple[Any, Any]]:
        """For each estimate, its 95% profile-likelihood interval, or the central 95% of its posterior."""
        if self._solution.findings.chain is None:
            ends = {name: (profile.low, profile.high) for name, profile in self._solution.profiles().items()}
        else:
            ends = {
                name: tuple(np.quantile(draws, [0.025, 0.975], method="inverted_cdf"))
                for name, draws in self._solution.posterior.items()
            }
        return {name: self._problem.reported_interval(name, *pair) for name, pair in ends.items()}

    @cached_property
    def log_likelihood(self) -> float:
        """Of the data at the estimates, with every constant and without any prior."""
        return self._problem.log_likelihood(self._solution.point)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._solution.findings.warnings

    @cached_property
    def model(self) -> Model:
        """The model with the estimates in place."""
        return self._problem.model_at(self._solution.values)

    @property
    def origin(self) -> Any:
        """The date of the model's time 0, or its place on the data's numeric times."""
        return self._problem.origin_at(self._solution.point)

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
        return "mle" if self._solution.findings.chain is None else "mcmc"

    @property
    def seed(self) -> int:
        return self._solution.findings.seed

    @property
    def samples(self) -> pd.DataFrame | None:
        """MCMC's draws, a column for each estimate; None after maximum likelihood."""
        if self._solution.findings.chain is None:
            return None
        return pd.DataFrame(
            {name: self._problem.reported(name, x) for name, x in self._solution.posterior.items()}
        )

    def summary(self) -> pd.DataFrame:
        """A row for each estimate: estimate, low and high, and after MCMC r_hat and effective_size."""
        intervals = self.intervals
        rows = {name: (value, *intervals[name]) for name, value in self.estimates.items()}
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "low", "high"])
        if chain := self._solution.findings.chain:
            table["r_hat"] = pd.Series(chain.r_hat, self._problem.space.names)
            table["effective_size"] = pd.Series(chain.effective_size.round(), self._problem.space.names)
        return table.rename_axis("name")

    def plot(self, kind: str = "fit", *, ax: Any = None) -> Any:
        """Draw "fit" (the data in a predictive band), "residuals", "profiles" or "pairs".

        It returns the Axes, or an array of them if there are several panels.
        """
        from kermack.views.plots.fit_plots import plot_fit

        return plot_fit(self._solution, kind, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole fit for `Fit.open`: netCDF if the name ends in .nc, and otherwise JSON.

        A name that ends in .csv gets the summary table alone.
        """
        suffix = Path(path).suffix.lower()
        if suffix in _OTHER_SUFFIXES:
            raise KermackError(
                f"A fit cannot be saved as {suffix}. Use .json or .nc, or .csv for its table. "
                "Its model is saved by fit.model.save()."
            )
        if suffix == ".csv":
            write_csv(self.summary(), path)
            return
        if self._solution.findings.chain is None:
            self._solution.profiles()
        storage.save(path, self._problem, self._solution.findings)

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Fit:
        """Read back what `save` wrote."""
        return cls(Solution(*storage.load(path)))

    def __repr__(self) -> str:
        rows = summary_rows(self)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([headline(self), *table, *(f"warning: {message}" for message in self.warnings)])


def solution_of(fit: Fit) -> Solution:
    return fit._solution


def headline(fit: Fit) -> str:
    """How the fit was made, to what, and how well."""
    problem = solution_of(fit).problem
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

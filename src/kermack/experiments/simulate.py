"""Running one model."""

from __future__ import annotations

from typing import Unpack

from kermack.engines.running.progress import Reporter
from kermack.engines.running.settings import Progress
from kermack.errors import KermackError
from kermack.experiments.experiment import Experiment, issue
from kermack.experiments.options import ModelSource, Options, as_model, resolve
from kermack.results.contents import Contents
from kermack.results.result import Result


def simulate(model: ModelSource, **options: Unpack[Options]) -> Result:
    """Run a model, given as a Model, the name of a built-in or a path.

    An option that is left out comes from the model's [simulation], and failing that is as shown here.

    until, start (0): when the run ends and begins.
    every (1) or times: the output times. With `every`, `until` is always one of them.
    stop_when: a condition, such as "I == 0", that ends a run early and holds its state.
    method ("ode"): "ode", "euler", "gillespie" or "binomial".
    dt: the step of "euler" (1) and "binomial" (0.1).
    rtol (1e-8), atol: the tolerances of "ode".
    runs (1), seed: for the stochastic methods. With no seed, one is drawn and kept in the result.
    values: changes to the model, as `Model.with_values` takes them.
    measures: expressions such as "peak(I)" that give a number for each run; a list, or a dict by label.
    record: the compartments, definitions and flows to keep. By default all compartments and flows;
        [] keeps only the measures.
    threads: how many to use.
    executor: a concurrent.futures.Executor that takes the work in place of threads.
    progress: True, False, or a function that is given the share done. By default, long work shows a bar
        when standard error is a terminal.
    """
    model = as_model(model, options.get("values"))
    settings = resolve(model, options)
    with Reporter(settings.progress) as report:
        contents = run_once(Experiment(model, settings), report)
    issue(contents.warnings)
    return Result(contents)


def run_once(experiment: Experiment, progress: Progress, scenarios: int = 1) -> Contents:
    """All the runs at the model's own values, as one of so many scenarios. The caller issues the warnings."""
    settings = experiment.settings
    logged = experiment.logs_switches(scenarios)
    batch = experiment.run(None, progress, log_switches=logged)
    if batch.failed.any():
        seed = f" The seed was {settings.seed}."
        raise KermackError(batch.explain(0) + (seed if settings.stochastic else ""))
    return Contents(
        model=experiment.model,
        options=settings.as_options(),
        quantities=experiment.quantities(batch, None, {}),
        coordinates=experiment.coordinates(),
        switches=experiment.switch_log(batch, logged),
        warnings=experiment.advice() + batch.warnings,
    )

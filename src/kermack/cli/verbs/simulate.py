"""kermack simulate."""

from kermack.cli.flags import Measures, ModelName, RunFlags
from kermack.cli.results import Record, ResultFlags
from kermack.experiments.simulate import simulate


def command(
    model: ModelName, *, run: RunFlags, measures: Measures = None, record: Record = None, outputs: ResultFlags
) -> None:
    """Run a model, and summarise, save or draw what happens.

    \b
    kermack simulate sir --plot sir.png
    kermack simulate sir --method gillespie --runs 3000 --seed 1 --measure "peak(I)"
    """
    outputs.check([model, run.after])
    with run.keywords(measures, record) as keywords:
        result = simulate(model, **keywords)
    outputs.deliver(result)

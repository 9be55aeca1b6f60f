"""kermack sweep."""

from typing import Annotated

from kermack.cli.flag_values import parse_pairs, parse_times
from kermack.cli.flags import Measures, ModelName, RunFlags, flag
from kermack.cli.results import Record, ResultFlags
from kermack.experiments.sweep import sweep


def command(
    model: ModelName,
    *,
    vary: Annotated[
        list[str],
        flag(
            "--vary",
            "NAME=LIST",
            'Values or dates to try: a,b,c or start:step:stop or "linspace(a, b, n)". Repeatable.',
        ),
    ],
    run: RunFlags,
    measures: Measures = None,
    record: Record = None,
    outputs: ResultFlags,
) -> None:
    """Run a model at every combination of some values.

    \b
    kermack sweep seqir --vary q=0.1:0.1:1 --plot grid.png
    kermack sweep sir --vary beta=0.2:0.02:1 --vary gamma=0.1,0.2 --measure "peak(I)"
    """
    outputs.check([model, run.after])
    lists = parse_pairs(vary, "--vary", "NAME=LIST, such as beta=0.1:0.1:1")
    grid = {name: parse_times(text, f"--vary {name}") for name, text in lists.items()}
    with run.keywords(measures, record) as keywords:
        result = sweep(model, grid, **keywords)
    outputs.deliver(result)

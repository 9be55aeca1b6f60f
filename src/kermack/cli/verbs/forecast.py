"""kermack forecast"""

from typing import Annotated

from kermack.cli import output
from kermack.cli.flag_values import parse_numbers, parse_pairs
from kermack.cli.flags import Json, Plot, argument, check_outputs, flag


def command(
    fit: Annotated[str, argument("FIT", "A fit saved by kermack fit --out.")],
    horizon: Annotated[int, flag("--horizon", "N", "Reporting intervals ahead; by default 4.")] = 4,
    quantiles: Annotated[str | None, flag("--quantiles", "LIST", "Levels; by default the hubs' 23.")] = None,
    location: Annotated[str | None, flag("--location", "CODE", "The hub's code for the place.")] = None,
    target: Annotated[
        list[str] | None, flag("--target", "[COLUMN=]NAME", "The hub's name for a column. Repeatable.")
    ] = None,
    reference_date: Annotated[
        str | None, flag("--reference-date", "DATE", "The date of horizon 0; by default the last row's.")
    ] = None,
    seed: Annotated[int | None, flag("--seed", "N", "Seed of the draws; by default the fit's.")] = None,
    out: Annotated[
        str | None, flag("--out", "FILE", "Write a hub file (.csv). With -, print it and no summary.")
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Forecast the next reports from a saved fit."""
    check_outputs(out=out, plot=plot, as_json=as_json, out_suffixes=(".csv",), inputs=[fit])
    from kermack.inference.forecasting.forecast import forecast, overview
    from kermack.inference.observation.timeline import show

    alone = target and len(target) == 1 and "=" not in target[0]
    names = target[0] if target and alone else parse_pairs(target, "--target", "COLUMN=NAME") or None
    levels = None if quantiles is None else parse_numbers(quantiles, "--quantiles")
    ahead = forecast(fit, horizon, quantiles=levels, seed=seed)
    path = None if out == "-" else out
    hub = ahead.to_hub(path, location=location, target=names, reference_date=reference_date)
    output.write_views(ahead, plot)
    if out == "-":
        output.print_csv(hub)
    elif as_json:
        output.print_json({"quantiles": ahead.to_dataframe(), "seed": ahead.seed, "warnings": ahead.warnings})
    else:
        table = overview(ahead)
        table["time"] = table["time"].map(show)
        output.print_table(table.itertuples(index=False), list(table.columns))

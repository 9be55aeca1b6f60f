"""kermack fit"""

from typing import Annotated, Any

from kermack.cli import output
from kermack.cli.flag_values import parse_names, parse_number, parse_pairs, parse_time, parse_values
from kermack.cli.flags import Json, ModelName, Plot, Report, Set, Threads, argument, check_outputs, flag
from kermack.cli.reading import ReadFlags
from kermack.errors import KermackError

DataFile = Annotated[str, argument("DATA", "A table of counts.")]


def command(
    model: ModelName,
    data: DataFile,
    observe: Annotated[
        list[str], flag("--observe", "COLUMN=EXPRESSION", "What a column counts, as in in_bed=I. Repeatable.")
    ],
    estimate: Annotated[
        list[str],
        flag("--estimate", "NAME[=LOW,HIGH|=PRIOR]", 'An unknown: beta, beta=0,5 or "beta=normal(2, 1)".'),
    ],
    reading: ReadFlags,
    likelihood: Annotated[
        list[str] | None,
        flag("--likelihood", "[COLUMN=]NAME", "negative_binomial (the default), poisson or normal."),
    ] = None,
    inference: Annotated[str, flag("--inference", "mle|mcmc", "By default mle.")] = "mle",
    origin: Annotated[str | None, flag("--origin", "DATE", "The date of time 0.")] = None,
    interval: Annotated[
        float | None, flag("--interval", "DAYS", "The reporting interval, where the rows do not show it.")
    ] = None,
    first: Annotated[str | None, flag("--from", "DATE", "Leave out earlier rows.")] = None,
    last: Annotated[str | None, flag("--to", "DATE", "Leave out later rows.")] = None,
    values: Set = None,
    method: Annotated[str | None, flag("--method", "NAME", "ode or euler.")] = None,
    start: Annotated[str | None, flag("--start", "TIME", "When the model starts; by default 0.")] = None,
    dt: Annotated[str | None, flag("--dt", "TIME", "The step of euler; by default 1.")] = None,
    rtol: Annotated[float | None, flag("--rtol", "X", "Relative tolerance of ode.")] = None,
    atol: Annotated[float | None, flag("--atol", "X", "Absolute tolerance of ode.")] = None,
    starts: Annotated[
        int | None, flag("--starts", "N", "Starting points in each round of the search.")
    ] = None,
    steps: Annotated[
        int | None, flag("--steps", "N", "Steps of each walker; by default until mixed.")
    ] = None,
    seed: Annotated[int, flag("--seed", "N", "Seed of the starts and draws; by default 0.")] = 0,
    threads: Threads = None,
    progress: Annotated[bool, flag("--progress/--no-progress", None, "Report on long work.")] = True,
    out: Annotated[
        str | None, flag("--out", "FILE", "Save the fit (.json or .nc), or its table (.csv, or - to print).")
    ] = None,
    plot: Plot = None,
    report: Report = None,
    as_json: Json = False,
) -> None:
    """Estimate a model's unknowns from a file of counts."""
    suffixes = (".json", ".nc", ".csv")
    check_outputs(
        out=out, plot=plot, report=report, as_json=as_json, out_suffixes=suffixes, inputs=[model, data]
    )
    from kermack.inference.fit import fit
    from kermack.inference.fitted import headline, summary_rows
    from kermack.inference.observation.timeline import between

    observed = parse_pairs(observe, "--observe", "COLUMN=EXPRESSION")
    fitted = fit(
        model,
        between(reading.read(data, list(observed)), first, last),
        observed,
        _unknowns(estimate),
        likelihood=_likelihoods(likelihood or [], list(observed)),
        inference=inference,
        origin=origin,
        interval=interval,
        values=parse_values(values),
        method=method,
        start=None if start is None else parse_time(start, "--start"),
        dt=None if dt is None else parse_number(dt, "--dt"),
        rtol=rtol,
        atol=atol,
        starts=starts,
        steps=steps,
        seed=seed,
        threads=threads,
        progress=progress,
    )
    if out not in (None, "-"):
        fitted.save(str(out))
    output.write_views(fitted, plot, report)
    if out == "-":
        output.print_csv(fitted.summary())
    elif as_json:
        names = ("inference", "estimates", "intervals", "log_likelihood", "origin", "seed", "warnings")
        content = {name: getattr(fitted, name) for name in names}
        output.print_json(content | fitted.summary().iloc[:, 3:].to_dict())
    else:
        header, *rows = summary_rows(fitted)
        output.say(headline(fitted))
        output.print_table(rows, header)


def _unknowns(texts: list[str]) -> dict[str, Any]:
    unknowns: dict[str, Any] = dict.fromkeys(parse_names(text for text in texts if "=" not in text))
    for name, text in parse_pairs([text for text in texts if "=" in text], "--estimate").items():
        ends = [end.strip() for end in text.strip("()[]").replace(":", ",").split(",")]
        if text[0].isalpha():
            unknowns[name] = text
        elif len(ends) != 2:
            raise KermackError(
                f'--estimate gives "{text}" for {name}. Give two bounds, LOW,HIGH, or a prior; '
                "a first guess goes in --set."
            )
        else:
            unknowns[name] = tuple(
                end if name == "origin" or "inf" in end else parse_number(end, "--estimate") for end in ends
            )
    return unknowns


def _likelihoods(texts: list[str], columns: list[str]) -> dict[str, str]:
    by_column = [text for text in texts if "=" in text.partition("(")[0] or text.partition("=")[0] in columns]
    for_all = [text for text in texts if text not in by_column]
    if len(for_all) > 1:
        raise KermackError("--likelihood is given twice for all columns. Write each as COLUMN=NAME.")
    return {column: text for text in for_all for column in columns} | parse_pairs(by_column, "--likelihood")

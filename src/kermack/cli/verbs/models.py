"""kermack models."""

from typing import Annotated

from kermack.cli import output
from kermack.cli.flags import Json, argument, check_outputs, flag
from kermack.errors import KermackError, did_you_mean
from kermack.files import write_text
from kermack.formats.load import load
from kermack.model import builtin


def command(
    name: Annotated[str | None, argument("NAME", "The built-in model to print.")] = None,
    out: Annotated[str | None, flag("--out", "FILE", "Save that model as a .toml file.")] = None,
    as_json: Json = False,
) -> None:
    """List the built-in models, or print one to start from.

    \b
    kermack models
    kermack models seir --out mine.toml
    """
    check_outputs(out=out, as_json=as_json, out_suffixes=[".toml"])
    if name is None:
        if out is not None:
            raise KermackError("Name the model to save, as in: kermack models seir --out mine.toml")
        _list_models(as_json)
        return
    if name not in builtin.names():
        hint = did_you_mean(name, builtin.names())
        raise KermackError(f'There is no built-in model "{name}".{hint} "kermack models" lists them.')
    if out not in (None, "-"):
        write_text(str(out), builtin.text(name))
    if as_json:
        output.print_json(load(name).to_dict())
    elif out in (None, "-"):
        output.print_file(builtin.text(name))


def _list_models(as_json: bool) -> None:
    # Each file opens with a comment that says what the model is for.
    purposes = {name: builtin.text(name).partition("\n")[0].lstrip("# ") for name in builtin.names()}
    if as_json:
        output.print_json({"name": name, "description": purpose} for name, purpose in purposes.items())
        return
    output.print_table(purposes.items())
    output.say('\n"kermack simulate NAME" runs one, and "kermack models NAME" prints its file.')

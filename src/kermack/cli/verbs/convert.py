"""kermack convert: a model from one format to the other."""

from typing import Annotated

from typer import Argument

from kermack.cli.flag_values import parse_values
from kermack.cli.flags import ModelName, Set, check_path
from kermack.cli.output import note, print_file
from kermack.formats.load import load

Target = Annotated[
    str,
    Argument(metavar="FILE", help="The file to write: .toml, or .xml or .sbml for SBML. With -, print TOML."),
]


def command(model: ModelName, target: Target = "-", values: Set = None) -> None:
    """Convert a model from SBML to TOML, or from TOML to SBML."""
    if target != "-":
        check_path(target, "FILE", (".toml", ".xml", ".sbml"), inputs=[model])
    loaded = load(model)
    if values:
        loaded = loaded.with_values(parse_values(values))
    if target == "-":
        print_file(loaded.to_toml())
    else:
        loaded.save(target)
        note(f"Wrote {target}")

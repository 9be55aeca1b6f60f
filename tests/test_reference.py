"""The reference pages name all that is public."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import kermack as km
from kermack.cli.main import VERBS, main

DOCS = Path(__file__).parents[1] / "docs"
PYTHON = (DOCS / "python.md").read_text(encoding="utf-8")


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def members_under(heading):
    section = PYTHON.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    return set(re.findall(r"`\.(\w+)", section)) - {"csv", "nc", "parquet", "sbml", "toml", "xml"}


@pytest.mark.parametrize("name", km.__all__)
def test_each_name_is_given_as_it_is(name):
    thing = getattr(km, name)
    if inspect.isfunction(thing):
        written = re.search(rf"`km\.{name}\((.*?)\)`", PYTHON)[1]
        options = re.findall(r"`(\w+)`", PYTHON.partition("[`options`]")[2].partition("Every keyword")[0])
        written = written.replace("options", ", ".join(options))
        assert re.findall(r"(?<![=\w])\w+", written) == list(inspect.signature(thing).parameters)
    elif inspect.isclass(thing) and not issubclass(thing, Exception):
        assert members_under(name) == public(thing)
    else:
        assert f"`km.{name}`" in PYTHON


def documented():
    """Each public function, class and method."""
    for name in set(km.__all__) - {"__version__"}:
        yield name, (thing := getattr(km, name))
        if inspect.isclass(thing) and not issubclass(thing, Exception):
            for member in public(thing):
                if callable(getattr(thing, member)):
                    yield f"{name}.{member}", getattr(thing, member)


@pytest.mark.parametrize("name", sorted(dict(documented())))
def test_each_name_has_a_docstring_whose_example_runs(name, tmp_path, monkeypatch):
    thing = dict(documented())[name]
    monkeypatch.chdir(tmp_path)
    assert "Examples\n--------" in inspect.getdoc(thing)
    if inspect.isroutine(thing):
        described = re.findall(r"\w+", inspect.getdoc(thing).partition("Examples\n")[0])
        assert set(inspect.signature(thing).parameters) - {"self"} <= set(described)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), {}, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert outcome.attempted and not outcome.failed


def test_what_solve_and_sensitivity_return():
    solution = km.solve("sir", "beta", between=(0, 1), measure="r0()", equals=1)
    indices = km.sensitivity("sir", {"beta": (0.2, 0.4)}, measure="r0()", samples=64, seed=1)
    assert members_under("What solve and sensitivity return") == public(solution) | public(indices)


@pytest.mark.parametrize("verb", VERBS)
def test_each_flag_is_in_the_command_reference(verb, capsys):
    main([verb, "--help"])
    flags = set(re.findall(r"^  (--[\w-]+)", capsys.readouterr().out, re.MULTILINE)) - {"--progress"}
    assert flags <= set(re.findall(r"--[\w-]+", (DOCS / "command-line.md").read_text(encoding="utf-8")))

"""Runs the examples of the README and of every page of the manual, and checks their output and their links.

Each page runs in an empty folder. A `toml` block that begins `# name.toml`, or a block after the line
`<!-- name.csv -->`, is written there; `<!-- needs: x.csv -->` copies in a file of reference data; `python`
blocks run in one namespace; and the `kermack` lines of `sh` blocks must succeed.

A `text` block with only blank lines between it and a `python` or `sh` block is all that this block prints
to standard output. A block after the line `<!-- shows: name.csv -->` is the contents of that file. Any other
`text` block, such as one after a sentence or a heading, is not output and is not checked. In output, `...`
stands for anything left out, and one run of white space is as good as another. Leave out the last digits
of a number that is printed in full, as in `0.1732...`, since they depend on the CPU.

A comment that begins with a number, after a Python expression or a `print` of one, gives its value to the
digits shown, as in `km.analyze(model).r0  # 3.0, derived from the flows`.
"""

import ast
import io
import re
import shlex
import shutil
import tokenize
from contextlib import redirect_stdout
from decimal import Decimal
from pathlib import Path

import pytest

from kermack.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(
    r"(?:^<!-- (?:shows: (?P<shows>\S+)|(?P<name>\S+)) -->\n+)?^```(?P<language>\w*)\n(?P<code>.*?)^```",
    re.MULTILINE | re.DOTALL,
)
CLAIM = re.compile(r"# *(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def check_output(shown, actual, place):
    parts = " ".join(shown.split()).split("...")
    pattern = ".*".join(re.escape(part.strip()) for part in parts)
    assert re.fullmatch(pattern, " ".join(actual.split())), f"{place} shows\n{shown}\nbut gives\n{actual}"


def check_claim(value, shown, place):
    claimed = Decimal(shown.replace(",", ""))
    margin = 0.5 * 10.0 ** claimed.as_tuple().exponent
    assert abs(float(value) - float(claimed)) <= margin, f"{place} shows {shown} but gives {value}"
    return value


def run_python(code, filename, namespace):
    tokens = tokenize.generate_tokens(io.StringIO(code).readline)
    claims = {token.start[0]: match[1] for token in tokens if (match := CLAIM.match(token.string))}
    tree = ast.parse(code, filename)

    def checked(value, line):
        details = [ast.Constant(claims[line]), ast.Constant(f"{filename}:{line}")]
        return ast.Call(ast.Name("_check_claim", ast.Load()), [value, *details], [])

    for node in ast.walk(tree):
        match node:
            case ast.Expr(ast.Call(ast.Name("print"), [first, *_])) if node.end_lineno in claims:
                node.value.args[0] = checked(first, node.end_lineno)
            case ast.Expr(value) if node.end_lineno in claims:
                node.value = checked(value, node.end_lineno)
    namespace["_check_claim"] = check_claim
    exec(compile(ast.fix_missing_locations(tree), filename, "exec"), namespace)


def run_commands(code):
    for line in re.findall(r"(?:^|&& )kermack (.*)", code.replace("\\\n", " "), re.MULTILINE):
        command, _, output = line.partition(" > ")
        with redirect_stdout(io.StringIO()) as printed:
            assert main(shlex.split(command, comments=True)) == 0, line
        if output:
            Path(output.split()[0]).write_text(printed.getvalue(), encoding="utf-8")
        else:
            print(printed.getvalue(), end="")


def run_page(text, filename):
    namespace = {"__name__": "__main__"}
    printed, end_of_example = "", None
    for block in BLOCK.finditer(text):
        name, language, code = block.group("name", "language", "code")
        above = text.count("\n", 0, block.start("code"))
        place = f"{filename}:{above}"
        if language == "toml" and (first := re.match(r"# (\S+\.toml)\n", code)):
            name = first[1]
        if name:
            Path(name).write_text(code, encoding="utf-8")
        elif block["shows"]:
            check_output(code, Path(block["shows"]).read_text(encoding="utf-8"), place)
        elif language in ("python", "sh"):
            with redirect_stdout(io.StringIO()) as output:
                if language == "python":
                    # The padding gives errors the page's own line numbers.
                    run_python("\n" * above + code, filename, namespace)
                else:
                    run_commands(code)
            printed, end_of_example = output.getvalue(), block.end()
        elif language == "text" and end_of_example and text[end_of_example : block.start()].isspace():
            check_output(code, printed, place)


@each_page
@pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, request):
    text = page.read_text(encoding="utf-8")
    for needed in re.findall(r"<!-- needs: (\S+) -->", text):
        shutil.copyfile(request.getfixturevalue("reference_data") / needed, tmp_path / Path(needed).name)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    # pandas leaves out columns to fit the terminal.
    monkeypatch.setenv("COLUMNS", "80")
    run_page(text, page.name)


def example(code, shown=None, language="python", between=""):
    return f"```{language}\n{code}\n```\n\n{between}" + ("" if shown is None else f"```text\n{shown}\n```\n")


WRITES = "import pathlib; pathlib.Path('a.csv').write_text('a,b\\n1,2')"


@pytest.mark.parametrize(
    "text",
    [
        example("print('a  b\\nc')", "a b c"),
        example("print('a b 0.12345 d')", "...\nb 0.123...\nd"),
        example("print(1)") + example("print(2)", "2"),
        example("print(1)", "a formula", between="Some prose:\n\n"),
        example("kermack models", "sir One outbreak ...", "sh"),
        example(WRITES, "a,b\n...", between="<!-- shows: a.csv -->\n"),
        example("2 / 3  # 0.667, rounded\nprint(12345.4)  # 12,345\nx = 1  # 2 is no claim\n'# 3'"),
    ],
)
def test_a_right_page_passes(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(text, "page.md")


@pytest.mark.parametrize(
    "text",
    [
        example("print(1.25)", "1.26"),
        example("print(1.25)", "1.2"),
        example("print(12)", "1 2"),
        example("print('a b c')", "b c"),
        example("print('a b c')", "... c ... a ..."),
        example("pass", "1"),
        example("kermack models", "seir ...", "sh"),
        example(WRITES, "a,c\n...", between="<!-- shows: a.csv -->\n"),
        example("2 / 3  # 0.666"),
        example("float('nan')  # 0"),
        example("for x in [3, 4]:\n    print(x)  # 3.0, each time"),
    ],
)
def test_a_wrong_page_fails(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(AssertionError, match=r"page\.md:\d+ shows"):
        run_page(text, "page.md")


@each_page
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in (ROOT / "docs").glob("*.md") if f"(docs/{page.name})" not in readme] == []

"""Runs the examples of the README and of every page of the manual, and follows their links.

Each page runs in an empty folder. A `toml` block that begins `# name.toml`, or a block after the line
`<!-- name.csv -->`, is written there; `<!-- needs: x.csv -->` copies in a file of reference data; `python`
blocks run in one namespace; and the `kermack` lines of `sh` blocks must succeed.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from kermack.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:^<!-- (\S+) -->\n+)?^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@each_page
@pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
def test_examples_run(page, tmp_path, monkeypatch, capsys, request):
    text = page.read_text(encoding="utf-8")
    for needed in re.findall(r"<!-- needs: (\S+) -->", text):
        shutil.copyfile(request.getfixturevalue("reference_data") / needed, tmp_path / Path(needed).name)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for name, language, code in BLOCK.findall(text):
        if language == "toml" and (first := re.match(r"# (\S+\.toml)\n", code)):
            name = first[1]
        if name:
            Path(name).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "sh":
            for line in re.findall(r"(?:^|&& )kermack (.*)", code.replace("\\\n", " "), re.MULTILINE):
                command, _, output = line.partition(" > ")
                assert main(shlex.split(command, comments=True)) == 0, line
                printed = capsys.readouterr().out
                if output:
                    Path(output.split()[0]).write_text(printed, encoding="utf-8")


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

"""--report on each verb."""

import re
import shlex
import subprocess
import sys
from html import unescape

import pytest

import kermack as km
from kermack.cli.main import main


def report(folder, *arguments):
    path = folder / "report.html"
    assert main([*map(str, arguments), "--report", str(path)]) == 0
    return path.read_text(encoding="utf-8")


def texts(page, tag):
    return [unescape(text) for text in re.findall(f"<{tag}[^>]*>([^<]*)</", page)]


def row(page, *first):
    """The rest of the first row of a table that starts with these cells."""
    rows = (texts(line, "td") for line in page.split("<tr>"))
    return next(cells[len(first) :] for cells in rows if cells[: len(first)] == list(first))


def number(text):
    return float(text.replace(",", ""))


@pytest.fixture
def cases(tmp_path):
    path = tmp_path / "cases.csv"
    infectious = km.simulate("sir", every=4, until=60)["I"].to_series().round()
    infectious[1:].rename("<b>x</b> $$x$$").to_csv(path)
    return path


def test_a_simulation_has_every_part(tmp_path, town):
    page = report(tmp_path, "simulate", town, "--set", "beta=0.6", "--measure", "peak(I)")
    result = km.simulate(town, values={"beta": 0.6}, measures=["peak(I)"])
    assert number(row(page, "peak(I)", "people")[0]) == pytest.approx(result["peak(I)"].item(), rel=1e-5)
    assert row(page, "lockdown", "off") == ["75"]
    assert row(page, "parameter", "beta") == ["0.6"]
    assert row(page, "parameter", "gamma") == ["1/7 = 0.142857"]
    assert row(page, "parameter", "season") == ["a schedule: 1 at 0, 0.9 at 120"]
    assert row(page, "intervention", "lockdown") == ["beta × 0.3, from 45, until 75"]
    assert texts(page, "pre")[0].splitlines() == km.analyze(town).equations
    assert km.Model.from_toml(texts(page, 'pre class="model"')[0]) == result.model
    assert page.count("<img") == 2


@pytest.mark.parametrize(
    "verb", [["simulate"], ["sweep", "--vary", "beta=0.2,0.4"], ["compare", "--scenario", "masks: beta=0.2"]]
)
def test_the_command_and_model_text_repeat_a_run_whose_seed_was_drawn(verb, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    km.load("sir").save("mine.toml")
    options = ["--method", "gillespie", "--runs", "8", "--set", "S=200", "--measure", "peak(I)"]
    page = report(tmp_path, *verb, "mine.toml", *options, "--out", "runs.csv")
    first = (tmp_path / "runs.csv").read_text()
    (tmp_path / "runs.csv").unlink()

    (tmp_path / "mine.toml").write_text(texts(page, 'pre class="model"')[0])
    assert main(shlex.split(texts(page, 'pre id="command"')[0])[1:]) == 0
    assert (tmp_path / "runs.csv").read_text() == first
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == page


def test_a_sweep_has_a_row_for_each_point(tmp_path):
    page = report(tmp_path, "sweep", "sir", "--vary", "beta=0.2,0.4", "--measure", "final(R)")
    final = km.simulate("sir", values={"beta": 0.4})["R"][-1].item()
    assert number(row(page, "0.4")[0]) == pytest.approx(final, rel=1e-5)
    assert row(page, "parameter", "beta") == ["swept from 0.2 to 0.4"]


def test_a_comparison_says_what_is_averted(tmp_path):
    page = report(tmp_path, "compare", "sir", "--scenario", "<i>masks: beta=0.2", "--measure", "final(R)")
    before, after = (km.simulate("sir", values={"beta": beta})["R"][-1].item() for beta in (0.3, 0.2))
    figures = row(page, "<i>masks", "final(R)")[:3]
    assert list(map(number, figures)) == pytest.approx([before, after, before - after], rel=1e-5)
    assert row(page, "parameter", "beta") == ["0.3", "0.2"]
    assert row(page, "parameter", "gamma") == ["0.1"]
    assert "<i>" not in page


def test_matrices_that_differ_are_not_said_to_be_in_common(tmp_path):
    model = km.load("seir_age")
    other = model.with_values({"school": [[0.9, 6.0, 0.0], [0.3, 0.1, 0.0], [0.0, 0.0, 0.0]]})
    other.save(tmp_path / "other.toml")
    page = report(tmp_path, "compare", "seir_age", tmp_path / "other.toml", "--until", "5", "--record", "I")
    assert (len(row(page, "parameter", "school")), len(row(page, "parameter", "home"))) == (2, 1)


def test_an_analysis_has_r0_and_the_warnings(tmp_path):
    page = report(tmp_path, "analyze", "sir", "--method", "binomial", "--dt", "4")
    assert row(page, "R0") == ["3"]
    assert texts(page, "li") == list(km.analyze("sir", method="binomial", dt=4).warnings) != []


def test_a_fit_has_its_estimates_and_the_model_that_it_started_from(tmp_path, cases):
    unknown = ["--estimate", "beta", "--set", "beta=0.5", "--likelihood", "poisson"]
    page = report(tmp_path, "fit", "sir", cases, "--observe", "<b>x</b> $$x$$=I", *unknown)
    estimate, low, high = map(number, row(page, "beta"))
    assert low < estimate < high
    assert estimate == pytest.approx(0.3, rel=0.01)
    given, fitted = (km.Model.from_toml(text).parameters["beta"] for text in texts(page, 'pre class="model"'))
    assert (given, fitted) == (0.5, pytest.approx(estimate, rel=1e-4))
    assert (page.count("<img"), "<b>" in page) == (4, False)


def test_a_report_needs_no_extra(tmp_path):
    extras = (
        "dict.fromkeys(['bokeh', 'tornado', 'jinja2', 'markupsafe', 'libsbml', 'pyarrow', 'distributed'])"
    )
    program = f"import sys; sys.modules.update({extras}); from kermack.cli.main import main; sys.exit(main())"
    command = [sys.executable, "-c", program, "simulate", "sir", "--report", "sir.html"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "sir.html").read_text(encoding="utf-8").count("<img") == 2


def test_in_a_browser_it_stands_alone_and_text_stays_text(tmp_path, awkward, page):
    report(tmp_path, "simulate", awkward, "--measure", "</script> $5 or $6=peak(I)")
    asked = []
    page.on("request", lambda request: request.url.startswith("data:") or asked.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())
    assert asked == [page.url]
    assert page.locator("h1").inner_text() == km.load(awkward).name
    assert page.locator("b, script").count() == 0
    assert page.get_by_role("cell", name="</script> $5 or $6", exact=True).count() == 1
    assert "<b>x</b>: 100, $5 or $6: 200, $$x$$: 300, </script>: 400, =1+1: 500" in page.inner_text("body")
    assert page.evaluate("[...document.images].map((image) => image.naturalWidth > 0)") == [True, True]


def test_dates_repeats_moves_and_chance_are_put_in_words(tmp_path, regions):
    page = report(tmp_path, "simulate", regions, "--seed", 1)
    assert "day 0 to 184 (2020-03-01 to 2020-09-01)" in page
    assert row(page, "birthdays", "fired") == ["31", "2020-04-01", ""]
    words = {
        ("intervention", "lockdown"): "beta × 0.3, from when recent(infection, 7) > 300, "
        "after a delay of 3 days, for 28 days, in each region on its own",
        ("event", "campaign"): "moves S -> V: binomial(S, 0.05), at 2020-04-15, "
        "after a delay of 2 days, again every 30 days, until 2020-07-01",
        ("move", "travel"): "moves S, I, R, V, W between groups of region, "
        "with 0.0002 * M as the rate per head",
        ("parameter", "stay"): "1 / gamma; drawn once for each run",
        ("parameter", "twice"): "2 * beta; varies with beta",
        (
            "parameter",
            "shed",
        ): "0.05; has gamma noise of 0.1, drawn afresh every fixed step, or else every 1 day",
        ("parameter", "term"): "a schedule that repeats every 7 days: 1 at 2020-03-01, 0.8 at 2020-03-06",
        ("initial size", "W"): "uniform(0, 5); drawn once for each run",
    }
    assert {key: row(page, *key)[0] for key in words} == words

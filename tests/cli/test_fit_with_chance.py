"""fit, forecast and --after, with chance, the data's other columns and nothing to estimate."""

import json
import shlex
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import kermack as km
from kermack.cli.main import main

COUNTS = "day,ill,tested,positive,note\n2,14,50,0,a\n4,23,40,1,b\n6,30,,2,c\n8,49,60,1,d\n10,66,50,2,e\n"
FIT = "fit sir counts.csv --observe ill=I --likelihood poisson"
ONE_PASS = f"{FIT} --estimate '' --method binomial --dt 1/8 --particles 2e2"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("counts.csv").write_text(COUNTS)


@pytest.fixture
def kermack(capsys):
    def run(line, status=0):
        assert main(shlex.split(line)) == status, capsys.readouterr().err
        printed, said = capsys.readouterr()
        return (printed, said) if status else json.loads(printed) if "--json" in line else printed

    return run


def test_one_pass_gives_what_the_library_gives(kermack):
    fit = km.fit(
        "sir",
        "counts.csv",
        {"ill": "I"},
        [],
        likelihood="poisson",
        method="binomial",
        dt=0.125,
        particles=200,
    )
    content = kermack(f"{ONE_PASS} --json")
    for name in ("log_likelihood", "log_likelihood_error", "aic", "particles"):
        assert content[name] == getattr(fit, name)


def test_a_saved_fit_is_forecast_and_carried_on(kermack):
    kermack(f"{ONE_PASS} --out fit.json --plot filter.png --kind filter")
    assert Path("filter.png").exists()
    assert len(kermack("forecast fit.json --horizon 2 --quantiles 0.5 --json")["quantiles"]) == 2
    for flags, start in (("", 10), ("--start 4", 4)):
        options = kermack(f"simulate sir --after fit.json {flags} --until 12 --runs 20 --json")["options"]
        assert (options["start"], options["method"], options["dt"]) == (start, "binomial", 0.125)


def test_other_columns_are_read(kermack):
    observe, likelihood = {"positive": "tested * R / N"}, "beta_binomial(tested, 20)"
    fit = km.fit("sir", "counts.csv", observe, [], likelihood=likelihood, method="ode")
    line = "fit sir counts.csv --observe 'positive=tested * R / N' --estimate [] --method ode --json"
    for text in (likelihood, f"positive={likelihood}"):
        content = kermack(f"{line} --likelihood '{text}'")
        assert (content["log_likelihood"], content["particles"]) == (fit.log_likelihood, None)
    assert '"tasted"' in kermack(f"{line} --likelihood 'binomial(tasted)'", 2)[1]


def test_the_scheduler_is_used(kermack, monkeypatch):
    class Counting(ThreadPoolExecutor):
        def submit(self, *arguments, **keywords):
            tasks.append(arguments)
            return super().submit(*arguments, **keywords)

    tasks = []
    monkeypatch.setattr("kermack.engines.running.cluster.connect", lambda _: Counting(2))
    assert kermack(f"{ONE_PASS} --scheduler mock --json") == kermack(f"{ONE_PASS} --json")
    assert tasks


def test_a_picture_that_fails_does_not_lose_the_estimates(kermack):
    printed, said = kermack(f"{FIT} --estimate beta --method ode --plot a.png --kind search", 2)
    assert "beta" in printed and "deterministic" in said


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--kind filter", "Add --plot"),
        ("--plot a.png --kind filtr", '"filter"'),
        ("--particles 2.5", "whole"),
    ],
)
def test_mistakes_are_refused_before_the_work(kermack, flags, message):
    printed, said = kermack(f"{ONE_PASS} {flags}", 2)
    assert message in said and not printed

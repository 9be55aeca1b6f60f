import json
import shlex

import pytest

from kermack.cli.main import main

SCHOOL = "fit sir school.csv --set S=762 --set I=1 --observe in_bed=I"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, school):
    monkeypatch.chdir(tmp_path)
    school.to_csv("school.csv", index_label="date")

    def run(line, status=0):
        found, printed = main(shlex.split(line)), capsys.readouterr()
        assert found == status, printed.err
        return printed.err if status else printed.out

    return run


def test_fit_prints_a_table_json_or_csv(run):
    assert "1.7266" in run(f"{SCHOOL} --estimate beta --estimate gamma")
    found = json.loads(run(f"{SCHOOL} --estimate beta=0,5 --estimate gamma --likelihood poisson --json"))
    assert found["estimates"]["beta"] == pytest.approx(1.68943, abs=1e-5)
    assert found["origin"] == "1978-01-21"
    assert run(f"{SCHOOL} --estimate beta,gamma --out -").startswith("name,estimate,low,high\nbeta,1.7266")


def test_fit_takes_priors_and_dated_bounds(run):
    line = f"{SCHOOL} --estimate 'beta=normal(2, 1)' --estimate gamma --estimate origin=1978-01-10,1978-01-22"
    found = json.loads(run(f"{line} --likelihood in_bed=poisson --inference mcmc --steps 50 --json"))
    assert found["estimates"]["origin"].startswith("1978-01-2")
    assert found["r_hat"]["beta"] > 1


def test_from_a_file_to_scores(run, tmp_path):
    run(f"{SCHOOL} --estimate beta,gamma --to 1978-01-31 --out fit.json --plot fit.png --report fit.html")
    assert "1978-02-04" in run("forecast fit.json --location GB --target ill --out hub.csv --plot ahead.png")
    assert run("forecast fit.json --location GB --target ill --out -") == (tmp_path / "hub.csv").read_text()
    scores = json.loads(run("score hub.csv school.csv --json"))
    assert [row["observed"] for row in scores["scores"]] == [68, 29, 14, 4]
    assert 0 < scores["wis"] < scores["baseline_wis"]
    assert "no change" in run("score hub.csv school.csv")
    assert all((tmp_path / name).stat().st_size > 5000 for name in ("fit.png", "fit.html", "ahead.png"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{SCHOOL} --estimate beta=2", "first guess goes in --set"),
        (f"{SCHOOL} --estimate beta --method binomial --particles 1", "particles"),
        (f"{SCHOOL} --estimate beta --out school.csv", "reads that file"),
        (f"{SCHOOL} --estimate beta --from 1990-01-01", "No row is left"),
        (f"{SCHOOL} --estimate beta --likelihood poisson --likelihood normal", "twice"),
        ("forecast school.csv", "not a saved fit"),
        ("forecast absent.json", "absent.json"),
        ("score school.csv school.csv", "hub's format"),
    ],
)
def test_mistakes_exit_with_2(run, line, message):
    assert message in run(line, 2)

import json

import pytest

from kermack.cli.main import main


@pytest.fixture
def cases(tmp_path):
    path = tmp_path / "cases.csv"
    path.write_text(
        "Weekly\ndate;state;=cases\n04/02/2024;Ohio;7\n01/02/2024;Ohio;3\n02/02/2024;Ohio;\n01/02/2024;Utah;9\n"
    )
    return str(path)


OHIO = ["--where", "state=Ohio", "--day-first"]
TABLE = "date,'=cases\n2024-02-01,3\n2024-02-02,\n2024-02-04,7\n"


def test_summary(cases, capsys):
    assert main(["data", cases, *OHIO]) == 0
    out = capsys.readouterr().out
    for fact in (
        "semicolons",
        "line 2",
        "day first",
        "3 of 4",
        "2024-02-01 to 2024-02-04",
        "no row for 1 time",
    ):
        assert fact in out


def test_table_goes_to_standard_output_or_a_file(cases, capsys, tmp_path):
    assert main(["data", cases, *OHIO, "--out", "-"]) == 0
    assert capsys.readouterr().out == TABLE
    assert main(["data", cases, *OHIO, "--out", str(tmp_path / "clean.csv")]) == 0
    assert (tmp_path / "clean.csv").read_text() == TABLE
    capsys.readouterr()
    assert main(["data", str(tmp_path / "clean.csv"), "--out", "-"]) == 0
    assert capsys.readouterr().out == TABLE


def test_json_with_warnings(cases, capsys):
    assert main(["data", cases, *OHIO, "--where", "state=Utah", "--combine", "sum", "--json"]) == 0
    out, err = capsys.readouterr()
    summary = json.loads(out)
    assert summary["columns"] == {"=cases": {"missing": 1, "min": 7, "max": 12, "sum": 19}}
    assert (summary["first"], summary["interval"]) == ("2024-02-01", {"step": 1, "unit": "day"})
    assert "unequal" in summary["warnings"][0]
    assert summary["warnings"][0] in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [([], "--day-first"), (["--month-first"], "--combine sum"), (["--where", "Ohio"], "COLUMN=VALUE")],
)
def test_mistakes(cases, capsys, flags, message):
    assert main(["data", cases, *flags]) == 2
    assert message in capsys.readouterr().err


def test_the_file_is_not_replaced(cases):
    assert main(["data", cases, *OHIO, "--out", cases]) == 2

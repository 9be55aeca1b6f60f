import json

import pytest

from kermack.cli.main import main

BIRTHS = '[compartments]\nX = 1\n[flows]\nbirth = "-> X: 3 * X"\ndeath = "X -> : X"\n'


def test_summary(capsys):
    assert main(["analyze", "sirs"]) == 0
    out, err = capsys.readouterr()
    assert "dI/dt = beta * S * I / N - gamma * I" in out
    assert "beta/gamma" in out and "66.67%" in out and "(stable)" in out
    assert err == ""


def test_json_values_and_warnings(capsys):
    flags = ["--set", "beta=1", "--set", "gamma=0.5", "--method", "binomial", "--dt", "1", "--json"]
    assert main(["analyze", "sir", *flags]) == 0
    out, err = capsys.readouterr()
    content = json.loads(out)
    assert (content["r0"], content["infected"], content["endemic_equilibrium"]) == (2, ["I"], None)
    assert "2.5415" in content["warnings"][0] and "warning: " in err


def test_naming_the_infected(tmp_path, capsys):
    path = tmp_path / "births.toml"
    path.write_text(BIRTHS)
    assert main(["analyze", str(path)]) == 0
    out, err = capsys.readouterr()
    assert "dX/dt = 3 * X - X" in out and "--infected" in err
    assert main(["analyze", str(path), "--infected", "X", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["r0"] == 3


@pytest.mark.parametrize(
    ("flag", "name", "mark"),
    [("--plot", "a.png", b"PNG"), ("--plot", "a.svg", b"<svg"), ("--report", "a.html", b"R0")],
)
def test_files(tmp_path, flag, name, mark):
    assert main(["analyze", "seir", flag, str(tmp_path / name)]) == 0
    assert mark in (tmp_path / name).read_bytes()


def test_cross_check(capsys):
    assert main(["analyze", "sir", "--cross-check"]) == 0
    out = capsys.readouterr().out
    assert all(label in out for label in ("euler, dt 0.5", "gillespie", "binomial, dt 0.05"))
    assert main(["analyze", "sir", "--cross-check", "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["cross_check"]) == 6


@pytest.mark.parametrize(
    "flags", [["--infected", "X"], ["--dt", "-1"], ["--plot", "a.txt"], ["--cross-check", "--seed", "-1"]]
)
def test_mistakes(flags, capsys):
    assert main(["analyze", "sir", *flags]) == 2
    out, err = capsys.readouterr()
    assert out == "" and "Traceback" not in err

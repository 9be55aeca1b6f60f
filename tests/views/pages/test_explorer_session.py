"""The explorer's answers, with no browser and no server."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import kermack as km
from kermack.model import builtin
from kermack.views.explorer import limits
from kermack.views.explorer.session import Session

pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")

SIR, AGES = builtin.text("sir"), builtin.text("seir_age")


def ask(source, question, data=None, origin=None, **fields):
    session = Session(str(source), data, origin)
    answer = session.answer(question, session.answer("start", {}) | fields)
    return json.loads(json.dumps(answer, allow_nan=False))


def sliders(outline):
    sections = ("parameters", "interventions", "events", "moves", "sizes")
    return {each["name"]: each for key in sections for entry in outline[key] for each in entry["sliders"]}


def test_each_number_has_a_slider(town):
    found = sliders(ask(town, "outline"))
    assert {name: each["value"] for name, each in found.items()} == pytest.approx(
        {"population": 1e5, "beta": 0.5, "sigma": 0.2, "gamma": 1 / 7, "season ×": 1}
        | {"lockdown.start": 45, "lockdown.end": 75, "travellers.at": 120}
        | {"S": 99990, "E": 0, "I": 10, "R": 0}
    )
    assert (found["beta"]["low"], found["beta"]["high"]) == (0, 2)
    assert found["I"]["step"] == 1


@pytest.mark.parametrize("name", builtin.names())
def test_every_slider_of_every_built_in_model_moves(name):
    outline = ask(name, "outline")
    found = sliders(outline)
    assert all(each["low"] <= each["value"] <= each["high"] for each in found.values())
    values = {key: min(each["value"] + each["step"], each["high"]) for key, each in found.items()}
    answer = ask(name, "run", values=values, show=["I"], peak_of=outline["peak_of"])
    moved = {key: value for key, value in answer["values"] if not key.endswith("×")}
    assert moved == pytest.approx({key: values[key] for key in moved})
    assert answer["figures"][0]["value"] >= max(answer["curves"][0]["middle"])


def test_a_factor_scales_a_schedule_or_a_matrix(town):
    scaled = ask(town, "model", values={"season ×": 0.5})["text"]
    assert km.Model.from_toml(scaled).parameters["season"] == {"times": (0, 120), "values": (0.5, 0.45)}
    assert 'gamma = "1/7"' in scaled
    closed = km.Model.from_toml(ask("seir_age", "model", values={"school ×": 2})["text"])
    assert closed.parameters["school"]["age"][0] == (12, 1.8, 0)


def test_bands_are_the_quantiles_of_the_librarys_runs():
    options = {"method": "gillespie", "runs": 50, "until": 60}
    answer = ask("sir", "run", **options, seed="7", show=["I"], peak_of="I")
    (curve,) = answer["curves"]
    result = km.simulate("sir", **options, seed=7, times=curve["times"], measures=["peak(I)"])
    (low, high), (lower, upper) = curve["bands"]
    expected = np.quantile(result["I"], [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
    np.testing.assert_allclose([low, lower, curve["middle"], upper, high], expected)
    assert answer["figures"][0]["value"] == pytest.approx(result["peak(I)"].mean())


@pytest.mark.parametrize("method", ["ode", "euler", "gillespie", "binomial"])
def test_a_flow_is_drawn_as_people_a_day(method):
    (curve,) = ask("sir", "run", method=method, runs=1, show=["infection"])["curves"]
    assert curve["times"] == pytest.approx(range(1, 161))
    expected = km.simulate("sir", method=method, seed=1)["infection"][..., 1:].squeeze()
    np.testing.assert_allclose(curve["middle"], expected, atol=1e-9)


def test_a_group_is_drawn_alone():
    (curve,) = ask("seir_age", "run", show=["I"], group=["age", "senior"])["curves"]
    expected = km.simulate("seir_age", times=curve["times"])["I"].sel(age="senior")
    np.testing.assert_allclose(curve["middle"], expected)


def test_interventions_are_shaded_while_they_are_on(town):
    assert ask(town, "run")["active"] == [[45, 75]]
    assert ask(town, "run", until=60)["active"] == [[45, 60]]
    assert ask(town, "run", off=["lockdown"], values={"lockdown.end": 80})["active"] == []


def test_dated_data_start_an_interval_after_time_0_and_set_the_flows_interval():
    weeks = pd.DataFrame({"cases": [5, np.nan, 40]}, pd.date_range("2024-01-13", periods=3, freq="7D"))
    outline = ask("sir", "outline", weeks)
    assert (outline["data"][0]["times"], outline["data"][0]["values"]) == ([7, 21], [5, 40])
    assert outline["time_label"] == "Time (days since 2024-01-06)"

    assert ask("sir", "outline", weeks, "2024-01-03")["data"][0]["times"] == [10, 24]
    (curve,) = ask("sir", "run", weeks, "2024-01-03", show=["infection"])["curves"]
    assert (curve["name"], curve["times"][:2]) == ("infection per 7 days", [10, 17])
    assert curve["middle"][0] == pytest.approx(km.simulate("sir")["infection"][4:11].sum())


def test_the_analysis_gives_r0_and_its_warnings():
    answer = ask("sir", "analysis", text=SIR.replace("[parameters]", "[parameters]\nspare = 1"))
    assert (answer["r0"], answer["note"]) == ("3.00", "herd immunity at 66.7%")
    assert any("spare" in warning for warning in answer["warnings"])
    assert ask("sir", "analysis", values={"gamma": 0})["r0"] == "∞"
    decay = "[compartments]\nA = 5\n[flows]\nloss = 'A -> : A'"
    assert ask("sir", "analysis", text=decay)["note"] == "not defined for this model"


def test_the_users_own_text_is_kept_where_it_can_be(town):
    assert ask(town, "start")["text"] == ask(town, "model")["text"] == town.read_text()


def test_files_are_read_for_the_starting_model_and_never_for_the_page(tmp_path):
    table = tmp_path / "beta.csv"
    table.write_text("time,value\n0,0.3\n20,0.1234\n")
    text = SIR.replace("beta = 0.3", f"beta = {{ file = '{table}' }}")
    (tmp_path / "flu.toml").write_text(text)
    assert "0.1234" in ask(tmp_path / "flu.toml", "start")["text"]
    for question in ("outline", "run", "analysis", "diagram", "csv", "model"):
        assert "no file is read" in ask("sir", question, text=text)["error"]
    assert "must be a finite number" in ask("sir", "model", values={"beta": {"file": str(table)}})["error"]


@pytest.mark.parametrize(
    ("question", "fields", "what"),
    [
        ("run", {"method": "gillespie", "runs": 10**6}, "runs"),
        (
            "run",
            {"text": AGES, "method": "binomial", "runs": 10_000, "show": list("SEIR")},
            "numbers to draw",
        ),
        ("analysis", {"method": "euler", "dt": 1e-9}, "steps"),
        ("csv", {"until": 1e9}, "numbers for the CSV"),
        ("outline", {"text": SIR + "[stages]\nI = 5000"}, "compartments"),
        ("outline", {"text": SIR + f"[strata]\nplace = {list(range(300))}"}, "compartments"),
        ("outline", {"text": SIR.replace("gamma * I", " + ".join(["gamma * I"] * 12_000))}, "terms"),
        ("outline", {"text": SIR + "#" * limits.MOST_TEXT}, "characters"),
    ],
)
def test_too_much_work_is_refused(question, fields, what):
    assert re.search(f"{what}.*the explorer's limit", ask("sir", question, **fields)["error"])


def test_a_long_run_is_stopped(monkeypatch):
    monkeypatch.setattr(limits, "SECONDS", 0.2)
    answer = ask("sirs", "run", method="gillespie", runs=1000, values={"S": 1e8, "I": 1e6})
    assert "stopped after the explorer's limit" in answer["error"]


@pytest.mark.parametrize("name", ["text", "values", "off", "method", "until", "dt", "runs", "seed", "show"])
@pytest.mark.parametrize("value", [[[]], {"beta": "x"}, "?", True, float("nan")])
def test_a_field_of_the_wrong_kind_gets_a_message(name, value):
    assert ask("sir", "run", **{"method": "binomial", name: value})["error"]


def test_draws_have_no_slider_and_every_other_number_moves(regions):
    found = sliders(ask(regions, "outline"))
    assert not {"gamma", "stay", "W[north]"} & found.keys()
    expected = {"beta": 0.3, "shed": 0.05, "lockdown.delay": 3, "campaign.at": 45, "birthdays.every": 60}
    assert {name: found[name]["value"] for name in expected} == expected
    values = {key: each["value"] + each["step"] for key, each in found.items()}
    answer = ask(regions, "run", values=values, show=["W", "travel"], group=["age", "child"], runs=6)
    moved = {key: value for key, value in answer["values"] if not key.endswith("×")}
    assert moved == pytest.approx({key: values[key] for key in moved})
    assert [curve["name"] for curve in answer["curves"]] == ["W (not by age)", "travel (not by age) per day"]
    assert all(curve["bands"] for curve in answer["curves"])


def test_the_chosen_group_has_its_own_spans(regions):
    switches = km.simulate(regions, seed=1).switches().query("region == 'south'")
    answer = ask(regions, "run", group=["region", "south"], runs=1)
    assert np.ravel(answer["active"])[: len(switches)] == pytest.approx(switches["time"])


def test_a_models_origin_places_its_data_and_dated_parameters(tmp_path):
    model = km.Model(
        origin="2020-03-01",
        strata={"age": ["a", "b"]},
        compartments={"S": 9},
        parameters={"day": "2020-03-05"},
        moves={"ageing": {"share": 0.5, "at": "day"}},
    )
    model.save(path := tmp_path / "dated.toml")
    data = pd.DataFrame({"n": [1.0, 2.0]}, pd.to_datetime(["2020-03-11", "2020-03-12"]))
    outline = ask(path, "outline", data)
    assert outline["data"][0]["times"] == [10, 11]
    assert (sliders(outline)["day"]["value"], sliders(outline)["day"]["dated"]) == (4, True)
    assert ask(path, "run", show=["ageing"], values={"day": 6})["curves"][0]["middle"][5] == 9
    with pytest.raises(km.KermackError, match="Leave out the flag"):
        ask(path, "outline", data, "2020-03-02")

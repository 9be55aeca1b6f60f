"""Dates, switches by group, moves and chance in values, in plots, summaries, equations and diagrams."""

import datetime
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num

import kermack as km
from kermack.views.equations import equations

REGIONS = km.load(Path(__file__).parent / "pages" / "regions.toml")
SIR = km.load("sir").to_dict()
LOCKDOWN = {"start": "2020-03-11", "duration": 5, "scale": {"beta": 0.5}}
DATED = km.Model(**SIR, origin="2020-03-01", interventions={"lockdown": LOCKDOWN})
ZERO = date2num(datetime.date(2020, 3, 1))


def legend(ax):
    return [text.get_text() for text in (ax.get_legend() or ax.figure.legends[0]).get_texts()]


def shaded(ax):
    return [(box.get_x() - ZERO, box.get_x() + box.get_width() - ZERO) for box in ax.patches]


def test_time_is_drawn_as_dates():
    ax = km.simulate(DATED, until=30).plot("I")
    assert (ax.get_xlabel(), ax.get_xlim(), shaded(ax)) == ("Date", (ZERO, ZERO + 30), [(10, 15)])


def test_time_stays_a_number_where_dates_cannot_be_drawn():
    ax = km.simulate(DATED, until=30).plot("I", ax=km.simulate("sir", until=30).plot("I"))
    assert ax.get_xlim() == (0, 30)
    assert km.simulate(DATED, until=4e6, every=1e6).plot().get_xlabel() == "Time (days)"


def test_swept_times_are_named_and_selected_by_date():
    result = km.sweep(DATED, {"lockdown.start": [5, 10]}, measures=["peak_time(I)"])
    assert result.plot("I", select={"lockdown.start": "2020-03-06"}).get_title().endswith("= 2020-03-06")
    assert result.plot().get_xlabel() == "lockdown.start (days since 2020-03-01)"


def test_a_summary_dates_its_times():
    result = km.simulate(DATED, measures=["peak_time(I)", "peak(I)"])
    date = pd.Timestamp("2020-03-01") + pd.Timedelta(days=result["peak_time(I)"].item())
    assert result.summary()["date"].tolist() == [date.round("s"), pd.NaT]
    assert str(date.date()) in repr(result)
    assert "date" not in km.simulate("sir").summary()


def test_each_group_has_its_own_shading_even_when_carried_on():
    first = km.simulate(REGIONS, seed=1, until=25)
    whole = km.simulate(REGIONS, seed=1).switches().query("name == 'lockdown'")
    panels = km.simulate(REGIONS, after=first).plot("I", panels="region")
    for ax, region in zip(panels, REGIONS.strata["region"], strict=True):
        times = whole["time"][whole["region"] == region].clip(lower=25)
        assert np.ravel(shaded(ax))[: len(times)] == pytest.approx(times)
    assert "lockdown on (pale: in some)" in legend(first.plot("I"))


def test_a_thousand_repeats_are_a_few_artists():
    model = km.Model(
        **SIR,
        interventions={"weekend": {"start": 5, "duration": 2, "every": 7, "scale": {"beta": 0.5}}},
        events={"visit": {"at": 1, "every": 7, "move": "-> I: 1"}},
    )
    ax = km.simulate(model, until=7000).plot("I")
    assert legend(ax) == ["I", "weekend on", "visit fires"]
    assert (len(ax.patches), len(ax.lines), len(ax.collections[0].get_paths())) == (0, 2, 1000)


def test_a_series_is_not_passed_off_as_a_group_that_it_lacks():
    result = km.simulate(REGIONS, seed=1, runs=8, until=10)
    ax = result.plot("I", "W", overlay="age", ax=result.plot("I").figure.add_subplot())
    assert legend(ax)[:4] == ["I, child", "I, adult", "W (not by age)", "median of 8 runs"]
    assert "W (not by age)" in legend(result.plot("W", select={"age": "child"}))


def test_the_diagram_has_moves_and_each_compartments_strata():
    texts = [text.get_text() for text in km.analyze(REGIONS).plot().texts]
    assert {"campaign (event)", "binomial(S, 0.05)", "by region"} <= set(texts)
    assert (texts.count("⇄ travel (region)"), texts.count("→ birthdays (next age)")) == (5, 4)


def test_the_equations_of_moves_restarts_and_fewer_strata_give_the_same_curves():
    common = {
        "strata": {"age": ["a", "b"], "town": ["x", "y", "z"]},
        "parameters": {"M": {"town": [[1, 1, 0], [2, 0, 3], [0, 1, 0]]}},
    }
    start, water = {"town": [{"age": [90, 10]}, 5, 0]}, {"value": 1, "strata": ["town"]}
    model = km.Model(
        **common,
        compartments={"R": start, "W": water},
        stages={"R": {"count": 2, "restarts": ["boost"]}},
        flows={"boost": "R -> R: 0.3 * R", "loss": "R -> W: 0.1 * R", "shed": "-> W: 0.2 * R"},
        moves={"travel": {"rate": "0.1 * M"}},
    )
    sides = dict(re.sub(r" \(not by age\)$", "", line).split(" = ") for line in equations(model))
    written = km.Model(
        **common,
        compartments={"R_1": start, "R_2": 0, "W": water},
        definitions={"R": sides.pop("R")},
        derivatives={left[1:-3]: right for left, right in sides.items()},
    )
    a, b = (km.simulate(each, until=10, record=["R", "W"]) for each in (model, written))
    for name in "RW":
        np.testing.assert_allclose(a[name], b[name], rtol=1e-5, atol=1e-6)


def test_the_equations_of_a_model_with_moves_and_no_flows():
    model = km.Model(
        strata={"age": ["a", "b"]},
        compartments={"S": 9},
        definitions={"d": {"times": ["2020-03-01"], "values": [1]}},
        origin="2020-03-01",
        moves={"ageing": {"rate": "0.1 * d"}},
    )
    assert km.analyze(model).equations[:2] == [
        "dS/dt = -0.1 * d * S + previous(0.1 * d * S, age)",
        "d = { times = [2020-03-01], values = [1] }",
    ]

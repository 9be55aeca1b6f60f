"""Dates, repeats, delays, moves by events, `recent`, `integral`, `mod` and `jumps`, against known answers."""

import datetime

import numpy as np
import pandas as pd
import pytest
from engines.models import METHODS, STOCHASTIC, decay, sir
from language.answers import assert_near, run, spans

import kermack as km

pytestmark = pytest.mark.filterwarnings("ignore:With dt =")


def clock(rate="k", **tables):
    """X counts the time for which k is 1."""
    tables["parameters"] = {"k": 0} | tables.get("parameters", {})
    return km.Model(compartments={"X": 0}, flows={"tick": f"-> X: {rate}"}, **tables)


def jab(**event):
    return km.Model(compartments={"S": 1000, "V": 0}, flows={"idle": "V -> S: 0"}, events={"jab": event})


@pytest.mark.parametrize("method", METHODS)
def test_small_shares_are_rounded_with_no_bias(method):
    model = jab(at=list(range(1, 51)), set={"S": "0.98 * S", "V": "V + 0.02 * S"}).with_values({"S": 20})
    result = run(model, method, until=51, dt=1)
    assert_near(method, result["V"].sel(time=51), 12.7166)
    np.testing.assert_allclose(result["S"] + result["V"], 20)


@pytest.mark.parametrize("method", METHODS)
def test_a_move_scatters_as_its_draw_does(method):
    result = run(jab(at=1, move="S -> V: binomial(S, 0.3)"), method, until=2, dt=1)
    assert_near(method, result["V"].sel(time=2), 300, sd=14.491 if method in STOCHASTIC else None)
    np.testing.assert_array_equal(result["jab"].sum("time"), result["V"].sel(time=2))


@pytest.mark.parametrize("method", METHODS)
def test_a_move_takes_all_there_are_from_every_stage_to_the_first(method):
    model = km.Model(
        compartments={"S": 1000, "V": 0, "R": 0},
        stages={"S": 3, "V": 2},
        flows={"leave": "S -> R: S / 6", "wane": "V -> : V / 4"},
        events={"jab": {"at": 3, "move": ["S -> V: 100", "S -> V: 1e9"]}},
    )
    result = run(model, method, until=7, measures=["total(jab)"])
    assert_near(method, result["total(jab)"], 808.847)
    assert_near(method, result["V"].sel(time=7), 808.847 * 3 * np.exp(-2))
    assert (result["S"].sel(time=7) == 0).all()


@pytest.mark.parametrize("method", STOCHASTIC)
def test_a_whole_result_draws_nothing(method):
    plain = sir(1000, 10, 0.4, 0.2)
    same = km.Model(**plain.to_dict(), events={"e": {"at": 3, "set": {"I": "2 * I / 2"}}})
    other = km.Model(**plain.to_dict(), events={"e": {"at": 3, "move": "I -> R: 0"}})
    np.testing.assert_array_equal(*(run(x, method, until=20, runs=5)["I"] for x in (same, other)))


@pytest.mark.parametrize(
    "tables",
    [
        {"interventions": {"i": {"start": "2020-03-23", "set": {"k": 1}}}},
        {"interventions": {"i": {"start": datetime.date(2020, 3, 23), "set": {"k": 1}}}},
        {"interventions": {"i": {"start": "2020-03-23 + 7", "set": {"k": 1}}}},
        {"interventions": {"i": {"start": "23/03/2020", "set": {"k": 1}}}},
        {"interventions": {"i": {"start_when": "t > 2020-03-23", "set": {"k": 1}}}},
        {"events": {"e": {"at": [1, "2020-3-23"], "set": {"k": 1}}}},
        {"parameters": {"k": {"times": ["2020-03-01", "2020-03-23"], "values": [0, 1]}}},
        {"parameters": {"opens": "2020-03-23"}},
        {"simulation": {"until": "2020-03-23"}},
    ],
)
def test_a_date_needs_an_origin(tables):
    with pytest.raises(km.KermackError, match="origin"):
        clock(**tables)


@pytest.mark.parametrize(
    "chosen", [{"until": "2020-03-23"}, {"times": ["2020-03-23"]}, {"measures": ['at(X, "2020-03-23")']}]
)
def test_a_date_among_the_options_needs_an_origin(chosen):
    with pytest.raises(km.KermackError, match="origin"):
        km.simulate(clock(simulation={"until": 9}), **chosen)


@pytest.mark.parametrize("date", ["2021-02-29", "2020-13-01", "2020-04-31"])
def test_a_date_that_does_not_exist(date):
    with pytest.raises(km.KermackError, match=rf"(?s)start.*{date}"):
        clock(origin="2020-01-01", interventions={"i": {"start": date, "set": {"k": 1}}})


@pytest.mark.parametrize("method", METHODS)
def test_dates_over_a_leap_day(method):
    span = {"start": "2020-02-27", "end": datetime.date(2020, 3, 2), "set": {"k": 0.1}}
    model = decay("k * S", origin="2020-02-01", parameters={"k": 0}, interventions={"i": span})
    result = run(model, method, until="2020-03-10", measures=['at(S, "2020-03-05")'])
    assert spans(result) == [26, 30]
    assert_near(method, 1000 - result['at(S, "2020-03-05")'], 329.680)
    assert list(result.switches()["date"][:2]) == [pd.Timestamp("2020-02-27"), pd.Timestamp("2020-03-02")]
    assert result["date"][-1] == np.datetime64("2020-03-10")


def test_dates_in_options_schedules_and_sweeps(tmp_path):
    schedule = {"times": ["2020-03-01", "2020-03-11"], "values": [1, 2]}
    model = clock("k * (t >= opens)", origin="2020-03-01", parameters={"k": schedule, "opens": "2020-03-03"})
    result = km.simulate(model, start="2020-03-02", times=[datetime.date(2020, 3, 6), "2020-03-13"])
    assert result["time"].values.tolist() == [5, 12]
    np.testing.assert_allclose(result["X"], [3, 12])
    assert "date" in result.to_dataframe().reset_index()
    result.save(tmp_path / "r.nc")
    np.testing.assert_array_equal(km.Result.open(tmp_path / "r.nc")["date"], result["date"])
    swept = km.sweep(model, {"opens": ["2020-03-02", "2020-03-05"]}, until=10, measures=["final(X)"])
    np.testing.assert_allclose(swept["final(X)"], [9, 6])


@pytest.mark.parametrize("method", ["ode", "euler"])
def test_a_span_follows_the_alarm_that_an_event_sets(method):
    data = sir(1e6, 10, 0.3, 0.1).to_dict()
    data["parameters"]["alarm"] = 300
    model = km.Model(
        **data,
        events={"e": {"when": "I > 10000", "set": {"alarm": "t"}}},
        interventions={"i": {"start": "alarm + 3", "end": "alarm + 17", "scale": {"beta": 0.9}}},
    )
    found = spans(run(model, method, until=400, dt=0.001))
    assert found == pytest.approx([34.6524, 37.6524, 51.6524], abs=5e-5 if method == "ode" else 0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("new", "times"), [("due + 365", [100, 465, 830, 1195]), ("due - 5", [100]), ("due", [100])]
)
def test_an_event_that_sets_its_next_time(method, new, times):
    model = clock(parameters={"due": 100}, events={"e": {"at": "due", "set": {"due": new}}})
    assert spans(run(model, method, until=1200, dt=1, runs=2)) == times


@pytest.mark.parametrize("method", METHODS)
def test_a_span_moved_into_the_past_is_on_at_once(method):
    model = clock(
        parameters={"opens": 50},
        events={"e": {"at": 10, "set": {"opens": 5}}},
        interventions={"i": {"start": "opens", "end": "opens + 8", "set": {"k": 1}}},
    )
    assert spans(run(model, method, until=60, runs=2)) == [10, 10, 13]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("shape", "total"), [({}, 3590), ({"interpolate": "linear"}, 3420)])
def test_a_schedule_that_repeats(method, shape, total):
    terms = {"times": [0, 100, 115], "values": [1, 0.6, 1], "every": 365} | shape
    result = run(clock(parameters={"k": terms}), method, times=[3650], dt=0.5, runs=100)
    assert_near(method, result["X"].sel(time=3650), total)


@pytest.mark.parametrize("method", METHODS)
def test_a_trigger_is_ignored_while_its_switch_is_pending_or_on(method):
    trigger = " or ".join(f"(t >= {time} and t < {time + 1})" for time in (2, 4, 8, 20))
    model = clock(interventions={"i": {"start_when": trigger, "delay": 3, "duration": 6, "set": {"k": 1}}})
    result = run(model, method, until=40)
    assert spans(result) == pytest.approx([5, 11, 23, 29])
    assert_near(method, result["X"].sel(time=40), 12)


@pytest.mark.parametrize("method", METHODS)
def test_a_delayed_event_reads_the_state_when_it_fires(method):
    event = {"when": "t >= 2", "delay": 3, "set": {"seen": "X"}}
    result = run(
        clock("1", parameters={"seen": 0}, events={"e": event}), method, measures=["at(seen, 7)"], until=9
    )
    assert_near(method, result["at(seen, 7)"], 5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("span", "days"),
    [
        ({"start": 5, "end": 7}, 7),
        ({"start": 5, "duration": 2}, 7),
        ({"start": -15, "duration": 7}, 24),
        ({"start": 2, "delay": 3, "duration": 2}, 7),
        ({"start_when": "t >= 15", "duration": 2}, 5),
    ],
)
def test_a_span_that_repeats(method, span, days):
    result = run(clock(interventions={"i": span | {"every": 10, "set": {"k": 1}}}), method, until=36)
    assert_near(method, result["X"].sel(time=36), days)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("when", "times"),
    [
        ({"at": 5}, [5, 15, 25, 35]),
        ({"at": [-7, 5], "end": 23}, [3, 5, 13, 15]),
        ({"at": 5, "delay": 2}, [7, 17, 27]),
        ({"when": "t >= 8", "delay": 1}, [9, 19, 29]),
    ],
)
def test_an_event_that_repeats(method, when, times):
    model = clock(events={"e": when | {"every": 10, "set": {"X": "X + 1"}}})
    result = run(model, method, until=36, runs=2)
    assert spans(result) == pytest.approx(times)
    assert (result["X"].sel(time=36) == len(times)).all()


def test_a_million_repeats_lose_none():
    model = clock(events={"e": {"at": 0.05, "every": 0.1, "set": {"X": "X + 1"}}})
    assert km.simulate(model, times=[1e5])["X"].item() == 1e6


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "event",
    [
        {"at": 1, "every": 0, "set": {"k": 1}},
        {"at": 1, "every": 1e-300, "set": {"k": 1}},
        {"at": 1, "every": "due", "set": {"due": "due - 1"}},
        {"at": "due", "set": {"due": "due + 1e-12"}},
    ],
)
def test_an_event_that_would_fire_without_end(method, event):
    with pytest.raises(km.KermackError, match=r'(?s)"again".*without end'):
        run(clock(parameters={"due": 1}, events={"again": event}), method, until=9, runs=2)


@pytest.mark.parametrize("method", ["ode", "euler"])
def test_each_region_has_its_own_trigger(method):
    model = clock(
        strata={"region": ["north", "south"]},
        parameters={"k": {"region": [1, 2]}},
        interventions={"i": {"start_when": "X > 10", "each": "region", "scale": {"k": 0.5}}},
    )
    result = run(model, method, until=20)
    np.testing.assert_allclose(result["X"].sel(time=20), [15, 25], rtol=1e-3)
    assert result.switches()["region"].tolist() == ["south", "north"]


@pytest.mark.parametrize("method", METHODS)
def test_each_region_has_its_own_event(method):
    model = clock(
        strata={"region": ["north", "south"], "age": ["young", "old"]},
        parameters={"opens": {"region": [3, 6]}},
        events={"e": {"at": "opens", "each": "region", "move": "-> X: 5"}},
    )
    result = run(model, method, until=8, runs=2)
    assert (result["X"].sel(time=4, region="north") == 5).all()
    assert (result["X"].sel(time=4, region="south") == 0).all()
    assert (result["e"].sum("time") == 5).all()


BED = km.Model(compartments={"I": 1000}, flows={"recovery": "I -> : 0.1 * I"})


@pytest.mark.parametrize("method", METHODS)
def test_recent_is_a_daily_bulletin(method):
    known = {10: 372.939, 10.9: 372.939, 3.5: 259.182, 0.5: 0}
    measures = {f"at(recent(recovery, 7), {time})": people for time, people in known.items()}
    result = run(BED, method, until=12, measures=list(measures))
    for name, people in measures.items():
        assert_near(method, result[name], people)


@pytest.mark.parametrize("method", METHODS)
def test_recent_sets_off_a_trigger_at_a_whole_time(method):
    event = {"when": "recent(recovery, 7) > 295", "set": {"I": 0}}
    times = run(km.Model(**BED.to_dict(), events={"e": event}), method, until=12).switches()["time"]
    assert times.median() == 4 and np.allclose(times, times.round())


@pytest.mark.parametrize("method", METHODS)
def test_bed_days(method):
    result = run(BED, method, until=30, measures=["integral(I)", "integral(I > 200)", "integral(t)"])
    assert_near(method, result["integral(I)"], 9502.13)
    days = 16.0944 if method not in STOCHASTIC else sum(10 / n for n in range(201, 1001))
    assert_near(method, result["integral(I > 200)"], days)
    np.testing.assert_allclose(result["integral(t)"], 450, rtol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_jumps_of_mod_are_switches(method):
    result = run(decay("where(mod(t, 7) < 0.1, 1, 0) * S"), method, times=[69], dt=0.001, runs=60)
    assert_near(method, 1000 - result["S"].sel(time=69), 632.121)


@pytest.mark.parametrize(
    ("text", "value"), [("mod(-1, 7)", 6), ("mod(7.5, 2)", 1.5), ("round(2.5)", 3), ("round(-1.6)", -2)]
)
def test_mod_and_round(text, value):
    assert km.simulate(clock(), until=1, measures=[f"final({text})"])[f"final({text})"] == value


def test_new_words_may_be_names():
    names = dict.fromkeys(
        ["delay", "noise", "mod", "round", "gamma", "recent", "integral", "origin", "every"], 1
    )
    assert km.simulate(clock(" + ".join(names) + " + mod(mod, 2)", parameters=names), until=1)["X"][
        -1
    ] == pytest.approx(10)


def test_dt_may_be_an_expression():
    weeks = km.Model(**BED.to_dict(), simulation={"method": "euler", "dt": "1/7", "until": 2})
    assert km.simulate(weeks)["I"][-1] == pytest.approx(1000 * (1 - 0.1 / 7) ** 14)
    assert km.simulate(weeks, dt="1 / 4").options["dt"] == 0.25


def test_jumps_add_up_to_the_flows_of_their_run():
    model = km.Model(**sir(300, 10, 0.4, 0.2).to_dict(), strata={"age": ["child", "adult"]}, stages={"I": 2})
    result = km.simulate(model, method="gillespie", runs=4, until=30, seed=1)
    jumps = result.jumps(run=2)
    assert list(jumps) == ["time", "flow", "age"] and jumps["time"].is_monotonic_increasing
    counted = jumps.groupby([np.ceil(jumps["time"]), "flow", "age"], observed=True).size()
    for (day, flow, age), people in counted.items():
        assert result[flow].sel(run=2, time=day, age=age) == people
    assert len(jumps) == sum(result[flow].sel(run=2).sum() for flow in model.flows)
    with pytest.raises(km.KermackError, match="gillespie"):
        km.simulate(model, until=3).jumps()


@pytest.mark.parametrize("method", METHODS)
def test_a_move_at_the_start_shows_in_its_series(method):
    assert (run(jab(at=0, move="S -> V: 30"), method, until=2, runs=2)["jab"].sum("time") == 30).all()


@pytest.mark.parametrize(
    ("span", "words"), [({"end": 30, "every": 7}, "never turns off"), ({"end": 6, "delay": 2}, "duration")]
)
def test_spans_that_cannot_be_meant(span, words):
    with pytest.warns(km.KermackWarning, match=words):
        km.simulate(clock(interventions={"i": span | {"start": 5, "set": {"k": 1}}}), until=50)


def test_a_date_is_no_initial_size():
    with pytest.raises(km.KermackError, match="top of the model"):
        km.Model.from_toml("[compartments]\nS = 1\norigin = 2020-01-01")
    with pytest.raises(km.KermackError, match="number of people"):
        decay("0", size="2020-03-05")
    assert km.simulate(decay("0", size="2000-10-5"), until=1)["S"][0] == 1985


def test_a_dated_series_is_a_schedule():
    steps = pd.Series([1, 3], pd.to_datetime(["2020-03-01", "2020-03-03"]))
    assert km.simulate(clock(origin="2020-03-01", parameters={"k": steps}), until=4)["X"][
        -1
    ] == pytest.approx(8)


@pytest.mark.parametrize(("trigger", "time"), [("total(out) > 25", 2.5), ("recent(out, 7) > 25", 3)])
def test_counts_start_from_0_at_an_equilibrium(trigger, time):
    model = km.Model(
        compartments={"S": 199, "I": 1},
        parameters={"k": 0},
        flows={"infection": "S -> I: S * I / 1000", "out": "I -> S: I / 10"},
        events={"e": {"when": trigger, "set": {"k": 1}}},
    )
    assert spans(km.simulate(model, after="equilibrium", until=5)) == pytest.approx([time])
    past = km.simulate(model.without("e"), after="equilibrium", until=1, record=["I"])
    assert spans(km.simulate(model, after=past, until=5)) == pytest.approx([time])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("every", [0.1, 0.3, 1 / 12, 1 / 52])
def test_repeats_fall_on_the_times_as_written(method, every):
    event = {"at": every, "every": every, "end": round(30 * every * 1560) / 1560, "move": "-> X: 1"}
    result = run(clock(events={"e": event}), method, until=40 * every, every=every, dt=every, runs=1)
    assert result["X"].values.ravel().tolist() == [*range(30), *[29] * 11]


def test_a_bulletin_is_not_late_by_rounding():
    result = km.simulate(clock("1"), start=0.14, until=9.14, record=["recent(tick, 20)"])
    np.testing.assert_allclose(result["recent(tick, 20)"], range(10))


def test_spans_that_touch_do_not_flicker():
    span = {"start": 0.1, "duration": 0.1, "every": 0.1, "set": {"k": 1}}
    assert spans(km.simulate(clock(interventions={"i": span}), until=30)) == [0.1]


def test_with_an_origin_no_date_is_a_sum():
    def on(origin, start):
        model = clock(origin=origin, interventions={"i": {"start": start, "set": {"k": 1}}})
        return spans(km.simulate(model, until=100))

    assert on("2200-01-01", "2200-02-01") == [31]
    for start in ("23/03/20", "23-03-20", "2020-03"):
        with pytest.raises(km.KermackError, match="Write a day"):
            on("2020-01-01", start)


def test_recent_needs_steps_that_end_on_whole_times():
    chosen = {"method": "euler", "until": 8, "measures": ["peak(recent(tick, 1))"]}
    with pytest.warns(km.KermackWarning, match=r"recent\(tick, 1\).*divides 1"):
        km.simulate(clock("1"), dt=2, **chosen)
    assert not km.simulate(clock("1"), dt="1/7", **chosen).warnings

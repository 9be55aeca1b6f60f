"""A run that is cut and carried on is the one long run."""

import numpy as np
import pandas as pd
import pytest
from engines.models import METHODS, options
from hypothesis import given, settings
from hypothesis import strategies as st
from recorded.cases import MODELS

import kermack as km

pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")


def assert_joins(parts, whole, exact):
    """Each part's series and switches are those of the whole. A flow's first output is 0 in every part."""
    tolerance = {"rtol": 0} if exact else {"rtol": 1e-5, "atol": 1e-5}
    for part in parts:
        for name, series in part.dataset.data_vars.items():
            if "time" in series.dims:
                series = series.isel(time=slice(series.attrs["kind"] == "flow", None))
                expected = whole[name].sel(time=series["time"])
                np.testing.assert_allclose(series, expected, err_msg=name, **tolerance)
    joined = pd.concat([part.switches() for part in parts]).sort_values("run", kind="stable")
    assert joined.drop(columns="time").to_csv(index=False) == whole.switches().drop(columns="time").to_csv(
        index=False
    )
    np.testing.assert_allclose(joined["time"], whole.switches()["time"], **tolerance)


def in_parts(model, ends, chosen, **each):
    parts = [km.simulate(model, until=ends[0], **chosen, **each)]
    for until in ends[1:]:
        parts.append(km.simulate(model, until=until, after=parts[-1], **each))
    return parts


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", MODELS)
def test_recorded_models(name, method):
    """The cuts fall on an event, on the instant of a trigger, and on the start itself."""
    model, chosen = MODELS[name], options(method, runs=3, dt=0.1)
    start = model.simulation.get("start", 0)
    whole = km.simulate(model, until=60, every=0.5, **chosen)
    assert_joins(in_parts(model, [start, 15, 40, 40, 60], chosen, every=0.5), whole, method != "ode")


LUCK = [1, 1, "lognormal(0, 0.2)", {"value": 1, "drift": 0.1, "every": 1.5}, {"value": 1, "noise": 0.2}]


@st.composite
def models(draw):
    def number(low, high):
        return draw(st.integers(round(low * 20), round(high * 20))) / 20

    def condition():
        forms = [f"I > {number(8, 60)}", f"total(infection) >= {number(5, 150)}", f"t > {number(0, 20)}"]
        forms += [f"recent(infection, 3) > {number(5, 40)}", "mod(t, 5) < 1"]
        return draw(st.sampled_from([*forms, f"t == {round(number(0, 20))}", "I < 12 and t >= 3"]))

    def some(**keys):
        return {key: value for key, value in keys.items() if draw(st.integers(0, 2)) == 0}

    strata = draw(st.sampled_from([{}, {"age": ["child", "adult"]}]))
    each = {"each": "age"} if strata else {}

    def intervention():
        start = {"start_when": condition()} if draw(st.booleans()) else {"start": number(0, 12)}
        span = {"duration": number(0.5, 4), **some(every=number(4, 9))}
        end = draw(st.sampled_from([{}, {"end": number(12, 24)}, {"end_when": "R > 70"}, span]))
        return {
            **start,
            **some(delay=number(0, 4), **each),
            **({} if "end_when" in end and "start_when" in start else end),
            "scale": {"beta": 0.5},
        }

    def event():
        when = {"when": condition()} if draw(st.booleans()) else {"at": [number(0, 20), round(number(0, 20))]}
        sets = [{"I": "I + 3"}, {"gamma": "gamma * 1.25"}, {"beta": 0.9}, {"S": "S + R", "R": 0}]
        sets += [{"gamma": "uniform(0.1, 0.4)"}, {"S": "0.9 * S"}]
        moves = ["S -> R: binomial(S, 0.1)", ["E -> I: 2.5", "-> S: poisson(4)"]]
        change = draw(st.sampled_from([*({"set": x} for x in sets), *({"move": x} for x in moves)]))
        return (
            when | change | some(delay=number(0, 4), every=number(1, 9), **each if "move" in change else {})
        )

    forcing = draw(st.sampled_from(["1", "(1 + 0.5 * cos(t))", "term", "(1 + floor(t / 4) / 9)"]))
    return km.Model(
        strata=strata,
        compartments={"S": 200, "E": 0, "I": draw(st.sampled_from([5, "1 + poisson(4)"])), "R": 0},
        stages={"E": draw(st.integers(1, 3))},
        parameters={
            "beta": "3 * gamma",
            "gamma": number(0.1, 0.4),
            "term": {"times": [0, 7], "values": [1, 2], **some(every=9)},
            "luck": draw(st.sampled_from(LUCK)),
        },
        flows={
            "infection": f"S -> E: {forcing} * luck * beta * S * sum(I) / sum(S + E + I + R)",
            "onset": "E -> I: E / 2",
            "recovery": "I -> R: gamma * I",
            "doses": f"S -> R: {number(0, 3)}",
        },
        moves=some(ageing={"rate": 0.01}, birthdays={"share": 0.2, "at": 2, "every": 7}) if strata else {},
        interventions={f"i{k}": intervention() for k in range(draw(st.integers(0, 2)))},
        events={f"e{k}": event() for k in range(draw(st.integers(0, 2)))},
    )


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=10)
@given(
    model=models(),
    steps=st.lists(st.integers(0, 240), min_size=1, max_size=4),
    seed=st.integers(0, 2**64 - 1),
)
def test_random_models_cut_at_random_steps(method, model, steps, seed):
    chosen = options(method, runs=3, dt=0.1) | {"seed": seed}
    whole = km.simulate(model, until=24, every=0.1, **chosen)
    parts = in_parts(model, [step / 10 for step in sorted(steps)] + [24], chosen, every=0.1)
    assert_joins(parts, whole, method != "ode")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cut", [15, 20, 25])
def test_a_switch_that_is_pending_or_on_at_the_cut(method, cut):
    model = km.Model(
        compartments={"S": 990, "E": 0, "I": 10, "R": 0},
        stages={"E": 3},
        parameters={"beta": 0.5},
        flows={
            "infection": "S -> E: beta * S * I / 1000",
            "onset": "E -> I: E / 4",
            "recovery": "I -> R: I / 5",
        },
        interventions={"i": {"start_when": "I > 30", "delay": 5, "duration": 10, "scale": {"beta": 0.3}}},
    )
    chosen = options(method, runs=30, dt=0.1)
    assert_joins(in_parts(model, [cut, 60], chosen), km.simulate(model, until=60, **chosen), method != "ode")


@pytest.mark.parametrize("method", METHODS)
def test_whatever_each_part_records(method):
    """The first parts keep nothing, or end as soon as they have their measure."""
    model, chosen = MODELS["plain"], options(method, runs=3, dt=0.1)
    first = km.simulate(model, until=10, record=[], measures=["first_time(I > 11)"], **chosen)
    second = km.simulate(model, until=20, record=[], measures=["at(I, 11)"], after=first)
    last, whole = km.simulate(model, until=30, after=second), km.simulate(model, until=30, **chosen)
    assert_joins([last], whole, method != "ode")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("record", [None, ["I"]])
def test_a_scenario_branches_off_with_the_totals_so_far(method, record):
    data = MODELS["plain"].to_dict()
    lockdown = {"start_when": "total(infection) > 300", "scale": {"beta": 0.2}}
    scenario = km.Model(
        **data, interventions={"lockdown": lockdown}, events={"e": {"at": 5, "set": {"I": "I + 9"}}}
    )
    chosen = options(method, runs=3, dt=0.1)
    first = km.simulate(MODELS["plain"], until=5, record=record, measures=[], **chosen)
    assert_joins([km.simulate(scenario, after=first)], km.simulate(scenario, **chosen), method != "ode")


@pytest.mark.parametrize("method", METHODS)
def test_runs_go_on_from_their_own_times_once_stop_when_is_lifted(method):
    model, chosen = MODELS["plain"], options(method, runs=5, dt=0.1)
    first = km.simulate(model, stop_when="I > 100", measures=["first_time(I > 100)"], **chosen)
    second = km.simulate(model, after=first)
    assert second["time"][0] == first["first_time(I > 100)"].max()
    np.testing.assert_allclose(second["final(S)"], km.simulate(model, **chosen)["final(S)"], rtol=1e-6)


def test_a_cut_inside_a_step_keeps_the_later_steps_where_they_were():
    model = km.Model(compartments={"X": 0}, flows={"clock": "-> X: t"})
    first = km.simulate(model, method="euler", until=1.25)
    assert km.simulate(model, after=first, times=[2, 3])["X"].values.tolist() == [1.1875, 3.1875]

"""What `after=` takes along, what may change on the way, and what it refuses."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from engines.models import METHODS, STOCHASTIC, assert_mean, decay, options, sir

import kermack as km
from kermack.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore:With dt =")
TOWN = sir(1000, 10, 0.4, 0.2, simulation={"until": 60})
HALVED = decay("k * S", parameters={"k": 0.1}, events={"halve": {"at": 2, "set": {"k": "k / 2"}}})


def left(result):
    return float(result["S"].isel(time=-1))


@pytest.mark.parametrize("method", ["ode", "gillespie"])
def test_stages_carry_on(method):
    model = decay("S / 6", stages={"S": 3})
    second = km.simulate(model, until=6, after=km.simulate(model, until=3, **options(method)))
    if method == "ode":
        assert left(second) == pytest.approx(423.190, abs=5e-4)
    else:
        assert_mean(second["S"].sel(time=6), 423.190)


def test_method_step_seed_and_runs_are_handed_down():
    first = km.simulate(TOWN, method="binomial", dt=0.05, runs=7, seed=3, until=10)
    wanted = {"method": "binomial", "dt": 0.05, "runs": 7, "seed": 3, "start": 10, "until": 60}
    assert km.simulate(TOWN, after=first).options.items() >= wanted.items()


def test_measures_cover_the_new_part_alone():
    first = km.simulate(TOWN, until=40, measures=["total(infection)"])
    second = km.simulate(TOWN, after=first, measures=["total(infection)", "peak_time(I)", "r0()"])
    assert second["total(infection)"] == pytest.approx(left(first) - left(second))
    assert second["peak_time(I)"] == 40
    assert second["r0()"] == pytest.approx(2 * (left(first) + float(first["I"][-1])) / 1000)


@pytest.mark.parametrize(
    ("model", "values", "rate"),
    [
        (HALVED, None, 0.05),
        (HALVED.without("halve"), None, 0.05),
        (HALVED, {"k": 0.1}, 0.1),
        (HALVED.with_values({"k": 0.3}), None, 0.3),
        (HALVED.without("halve"), {"k": 0.2}, 0.2),
    ],
)
def test_a_parameter_that_an_event_set_stays_until_it_is_given_anew(model, values, rate):
    first = km.simulate(HALVED, until=4)
    second = km.simulate(model, until=6, after=first, values=values)
    third = km.simulate(second.model, until=9, after=second)
    assert left(third) == pytest.approx(left(first) * np.exp(-5 * rate))


def test_values_override_one_group_and_leave_the_others():
    model = km.Model(**HALVED.to_dict(), strata={"age": ["0-4", "5+"]})
    first = km.simulate(model, until=4)
    second = km.simulate(model, until=5, after=first, values={'k["5+"]': 0.1})
    np.testing.assert_allclose(second["S"][-1] / first["S"][-1], np.exp([-0.05, -0.1]))


def test_a_parameter_that_no_event_has_set_follows_its_expression():
    model = decay("k * S", parameters={"k": "2 * j", "j": 0.1}, events={"e": {"at": 5, "set": {"k": 0}}})
    with pytest.warns(km.KermackWarning, match="never fires"):
        first = km.simulate(model, until=1)
    assert left(km.simulate(model, after=first, until=9, values={"j": 0.05})) == pytest.approx(
        1000 * np.exp(-0.6)
    )


@pytest.mark.parametrize(
    ("values", "days", "changes"),
    [({}, 2, ["off"]), ({"stop.end": 9}, 5, ["off"]), ({"stop.start": 5}, 1, ["off", "on", "off"])],
)
def test_a_span_follows_its_new_times(values, days, changes):
    model = decay("k", parameters={"k": 0}, interventions={"stop": {"start": 1, "end": 6, "set": {"k": 1}}})
    second = km.simulate(model, until=10, after=km.simulate(model, until=4), values=values)
    assert float(second["move"].sum()) == pytest.approx(days)
    assert list(second.switches()["change"]) == changes


def test_new_switches_fire_at_the_cut_and_old_ones_do_not_fire_again():
    rules = {"at": {"at": 3}, "when": {"when": "S > 5"}, "instant": {"when": "t == 3"}}
    old, new = (
        {f"{age} {name}": rule | {"set": {"V": "V + 1"}} for name, rule in rules.items()}
        for age in ("old", "new")
    )
    first = km.simulate(decay(0, events=old), until=3)
    second = km.simulate(decay(0, events=old | new), until=5, after=first)
    assert list(second.switches()["name"]) == list(new)
    assert second.warnings == ()


def test_a_new_event_in_the_past_and_a_new_initial_size_are_warned_of():
    first = km.simulate(HALVED, until=4)
    with pytest.warns(km.KermackWarning, match='"halve" at t = 3 is before the start, 4'):
        km.simulate(HALVED, after=first, until=5, values={"halve.at": 3})
    with pytest.warns(km.KermackWarning, match='new initial size of "S" changes nothing'):
        km.simulate(HALVED, after=first, until=5, values={"S": 3})


@pytest.mark.parametrize("method", STOCHASTIC)
def test_a_deterministic_state_starts_many_runs_of_whole_people(method):
    first = km.simulate(TOWN, until=55)
    second = km.simulate(TOWN, after=first, **options(method)).dataset.isel(time=0)
    assert (second["S"] + second["I"] + second["R"] == 1000).all()
    for name in "SIR":
        assert (second[name] % 1 == 0).all()
        assert_mean(second[name], first[name][-1])


def test_more_runs_branch_off_with_streams_of_their_own():
    first = km.simulate(TOWN, method="gillespie", runs=2, seed=1, until=10)
    same, more, other = (km.simulate(TOWN, after=first, **x)["I"] for x in ({}, {"runs": 6}, {"seed": 2}))
    np.testing.assert_array_equal(more[:2], same)
    np.testing.assert_array_equal(more[:, 0], np.tile(first["I"][:, -1], 3))
    assert len({tuple(run.values) for run in (*more, *other)}) == 8


def test_a_deterministic_method_carries_on_each_run():
    first = km.simulate(decay("0.1 * S"), method="gillespie", runs=9, seed=1, until=3)
    second = km.simulate(first.model, after=first, method="ode", until=8)
    np.testing.assert_allclose(second["S"][:, -1], first["S"][:, -1] * np.exp(-0.5), rtol=1e-7)
    assert km.analyze(TOWN).effective_r(km.simulate(TOWN, after=km.simulate(TOWN, until=9))).shape == (52,)


def test_the_effective_number_follows_the_carried_state():
    second = km.simulate(TOWN, after=km.simulate(TOWN, method="gillespie", runs=3, seed=1, until=20))
    np.testing.assert_allclose(km.analyze(TOWN).effective_r(second), 2 * second["S"] / 1000)


@pytest.mark.parametrize("method", METHODS)
def test_sweeps_and_comparisons_carry_on_point_by_point(method):
    chosen, over = options(method, runs=3), {"beta": [0.3, 0.5, 0.7]}
    whole, first = km.sweep(TOWN, over, **chosen), km.sweep(TOWN, over, until=20, **chosen)
    second = km.sweep(TOWN, {"beta": [0.7, 0.3]}, after=first)
    np.testing.assert_allclose(second["R"], whole["R"].sel(beta=[0.7, 0.3], time=second["time"]), rtol=1e-6)
    scenarios = {str(beta): TOWN.with_values({"beta": beta}) for beta in over["beta"]}
    second = km.compare(scenarios, after=km.compare(scenarios, until=20, **chosen))
    np.testing.assert_allclose(second["R"], whole["R"].sel(time=second["time"]), rtol=1e-6)


def test_every_verb_starts_from_one_result():
    first = km.simulate(HALVED, until=4)
    chosen, exact = {"after": first, "until": 6}, left(first) * np.exp(-2 * np.array([0.1, 0.4]))
    np.testing.assert_allclose(km.sweep(HALVED, {"k": [0.1, 0.4]}, **chosen)["S"][:, -1], exact)
    both = km.compare({"as set": HALVED, "faster": HALVED.with_values({"k": 0.4})}, **chosen)
    np.testing.assert_allclose(both["S"][:, -1], [left(first) * np.exp(-0.1), exact[1]])
    assert km.solve(
        HALVED, "k", (0, 1), measure="final(S)", equals=exact[1], **chosen
    ).value == pytest.approx(0.4)
    ranges = {"beta": (0, 1e-9), "gamma": (0.1, 0.3)}
    found = km.sensitivity(
        TOWN, ranges, measure="final(I)", samples=64, seed=1, after=km.simulate(TOWN, until=50)
    )
    assert found.total_order["beta"] < 1e-6


def test_threads_and_executors_give_the_same():
    first = km.simulate(TOWN, method="gillespie", runs=50, seed=1, until=10)
    here = km.sweep(TOWN, {"beta": [0.1, 0.5]}, after=first, until=20, runs=70, threads=1)
    with ThreadPoolExecutor(2) as pool:
        there = km.sweep(TOWN, {"beta": [0.1, 0.5]}, after=first, until=20, runs=70, executor=pool)
    ends = [km.sweep(TOWN, {"beta": [0.1, 0.5]}, after=part)["I"] for part in (here, there)]
    assert here["I"].equals(there["I"]) and ends[0].equals(ends[1])


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_result_carries_on_and_repeats_itself(method, tmp_path):
    first = km.simulate(HALVED, until=4, **options(method, runs=5))
    first.save(tmp_path / "first.nc")
    second = km.simulate(HALVED, until=9, after=tmp_path / "first.nc", values={"k": 0.1})
    assert second["S"].equals(km.simulate(HALVED, until=9, after=first, values={"k": 0.1})["S"])
    second.save(tmp_path / "second.nc")
    opened = km.Result.open(tmp_path / "second.nc")
    assert km.simulate(opened.model, **opened.options)["S"].equals(second["S"])


def test_a_million_bytes_of_states_are_made_again_and_not_kept():
    chosen = {"method": "gillespie", "runs": 200_000, "seed": 1, "record": [], "measures": ["final(S)"]}
    model = decay("S", size=3)
    second = km.simulate(model, after=km.simulate(model, until=1, **chosen), until=2, **chosen)
    assert second["final(S)"].equals(km.simulate(model, until=2, **chosen)["final(S)"])


def test_the_plot_shades_what_was_already_on():
    model = decay("k", parameters={"k": 0}, interventions={"doses": {"start": 1, "set": {"k": 1}}})
    (span,) = km.simulate(model, until=10, after=km.simulate(model, until=4)).plot("S").patches
    assert (span.get_x(), span.get_width()) == (4, 6)


SIRS = km.Model(
    compartments={"S": 990, "I": 10, "R": 0},
    stages={"R": 3},
    parameters={"beta": 0.3},
    flows={
        "infection": "S -> I: beta * S * I / 1000",
        "recovery": "I -> R: 0.1 * I",
        "waning": "R -> S: R / 100",
    },
    simulation={"until": 300},
)


@pytest.mark.parametrize("method", ["ode", "euler"])
def test_equilibrium_holds_throughout(method):
    result = km.simulate(SIRS, after="equilibrium", method=method)
    np.testing.assert_allclose(result["S"], 1000 / 3, rtol=1e-8)
    np.testing.assert_allclose(result["I"], 2000 / 33, rtol=1e-8)
    assert km.simulate(result.model, **result.options)["I"].equals(result["I"])


def test_each_point_has_its_own_equilibrium_or_fails():
    with pytest.warns(km.KermackWarning, match="At beta = 0.05: There is no endemic equilibrium"):
        result = km.sweep(
            SIRS, {"beta": [0.05, 0.2, 0.4]}, after="equilibrium", **options("binomial", runs=500)
        )
    assert list(result["failed"]) == [True, False, False]
    assert (result["S"][1:, :, 0] == [[500], [250]]).all()
    assert_mean(result["I"][1, :, 0], 500 / 11)
    assert km.solve(
        SIRS, "beta", (0.15, 1), measure="final(S)", equals=400, after="equilibrium"
    ).value == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("span", "susceptible"), [({"start": 0}, 1000 / 3), ({"end": 0}, 2000 / 3), ({}, 2000 / 3)]
)
@pytest.mark.filterwarnings("ignore:Intervention")
def test_what_happens_at_the_start_disturbs_the_equilibrium(span, susceptible):
    more = {
        "interventions": {"masks": span | {"scale": {"beta": 0.5}}},
        "events": {"e": {"at": 0, "set": {"I": "I + 5"}}},
    }
    start = km.simulate(km.Model(**SIRS.to_dict(), **more), after="equilibrium").dataset.isel(time=0)
    assert start["S"] == pytest.approx(susceptible)
    assert start["S"] + start["I"] + start["R"] == pytest.approx(1005)


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (TOWN, {"until": 5}, r"until \(5\) comes before start \(20\)"),
        (TOWN, {"start": 3}, "the earlier runs ended at 20"),
        (sir(), {}, "ended at 20. Give until"),
        ("seir", {}, "it has E, and they do not"),
        (sir(stages={"I": 2}), {"until": 30}, r"it has I \(stage 1\)"),
        (sir(strata={"age": ["a"]}), {"until": 30}, "its strata are"),
        (TOWN, {"after": "equilibrum"}, 'Did you mean "equilibrium"'),
        (TOWN, {"after": "nowhere.nc"}, "no such file"),
        (TOWN, {"after": 20}, "after must be a Result"),
        (TOWN, {"after": "equilibrium"}, "no endemic equilibrium"),
    ],
)
def test_mistakes(model, changes, message):
    with pytest.raises(km.KermackError, match=message):
        km.simulate(model, **{"after": km.simulate(TOWN, until=20)} | changes)


def test_a_sweep_or_comparison_is_no_single_state():
    swept, compared = (
        km.sweep(TOWN, {"beta": [0.3, 0.4]}, until=9),
        km.compare({"a": TOWN, "b": TOWN}, until=9),
    )
    for call, message in [
        (lambda: km.simulate(TOWN, after=swept), "Carry it on with a sweep"),
        (lambda: km.sweep(TOWN, {"beta": [0.35]}, after=swept), "no point with beta = 0.35"),
        (lambda: km.simulate(TOWN, after=compared), "Carry it on with compare"),
        (
            lambda: km.compare({"a": TOWN, "c": TOWN}, after=compared),
            '"c": The earlier comparison has no such',
        ),
    ]:
        with pytest.raises(km.KermackError, match=message):
            call()


def test_on_the_command_line(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    HALVED.save("m.toml")

    def final(*words):
        assert main([*words, "--measure", "final(S)", "--json"]) == 0
        return [row["mean"] for row in json.loads(capsys.readouterr().out)["measures"]]

    (cut,) = final("simulate", "m.toml", "--until", "4", "--out", "a.nc")
    on = ["m.toml", "--until", "5", "--after", "a.nc"]
    assert final("simulate", *on) == pytest.approx([cut * np.exp(-0.05)])
    assert final("sweep", *on, "--vary", "k=0,1") == pytest.approx(cut * np.exp([0, -1]))
    assert final("compare", *on, "--set", "k=0.1", "--without", "halve") == pytest.approx(
        [cut * np.exp(-0.1)] * 2
    )
    assert final("simulate", "sis", "--after", "equilibrium") == pytest.approx([1000 / 3])
    assert main(["simulate", *on, "--out", "a.nc"]) == 2
    assert "this command reads that file" in capsys.readouterr().err and Path("a.nc").exists()


def test_a_sweep_of_one_point_keeps_what_events_set_and_forgives_rounding():
    second = km.sweep(HALVED, {"k": [0.1 + 0.2]}, until=6, after=km.sweep(HALVED, {"k": [0.3]}, until=4))
    assert second["S"][0, -1] == pytest.approx(1000 * np.exp(-0.6 - 0.6))


@pytest.mark.parametrize("middle", [{"seed": 2}, {"runs": 1}])
def test_no_part_repeats_the_random_numbers_of_an_earlier_one(middle):
    model, chosen = km.Model(compartments={"X": 0}, flows={"f": "-> X: 5"}), {"runs": 2000, "seed": 1}
    first = km.simulate(model, method="gillespie", until=10, **chosen)
    third = km.simulate(model, until=30, after=km.simulate(model, until=20, after=first, **middle), **chosen)
    assert abs(np.corrcoef(first["f"].sum("time"), third["f"].sum("time"))[0, 1]) < 4 / 2000**0.5


def test_stop_when_is_tested_again_with_new_values():
    model = decay("1", parameters={"enough": 3}, simulation={"stop_when": "V >= enough"})
    first = km.simulate(model, until=5)
    assert km.simulate(model, after=first, until=20, values={"enough": 8})["V"][-1] == pytest.approx(8)


def test_runs_that_go_on_from_before_the_first_output_are_warned_of():
    first = km.simulate(decay("1"), until=5, stop_when="V >= 3", method="gillespie", runs=50, seed=1)
    with pytest.warns(km.KermackWarning, match="of the runs before t = 5"):
        km.simulate(first.model, after=first, until=9)

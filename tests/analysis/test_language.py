"""The analysis of reservoirs, births, repeats and moves, and the warnings on groups and priorities."""

import warnings

import numpy as np
import pytest
from analysis.test_disease_free import AGES, BIRTHS, sir

import kermack as km

FRESH = {"S": 990, "I": 10, "R": 0}


def said(model, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return " ".join(km.simulate(model, **{"until": 2, **options}).warnings)


def cholera(*well, **keys):
    flows = ["S -> I: S * W / (1e6 + W)", "I -> R: 0.2 * I", *well]
    keys = {"compartments": {"S": 9999, "I": 1, "R": 0, "W": 0}, "parameters": {"g": 0.2}, **keys}
    return km.Model(flows={f"f{k}": flow for k, flow in enumerate(flows)}, **keys)


@pytest.mark.parametrize(
    "model",
    [
        cholera("-> W: 10 * I", "-> W: g * W", "W -> : 0.53 * W"),
        cholera("-> W: 10 * I + g * W * (1 - W / 1e9)", "W -> : 0.53 * W"),
        cholera(derivatives={"W": "10 * I + (g - 0.53) * W"}),
    ],
)
def test_a_well_that_breeds(model):
    analysis = km.analyze(model)
    assert (analysis.r0, analysis.herd_immunity_threshold) == pytest.approx((0.5 / 0.33, 0.34))
    assert analysis.r0_formula
    swept = km.sweep(model, {"g": [0, 0.43, 0.6]}, until=1, measures={"r": "r0()"})["r"].values
    assert swept[:2] == pytest.approx([0.5 / 0.53, 5]) and 1 < swept[2] < np.inf


def test_one_well_for_two_groups():
    sizes = {"S": {"age": [6999, 3000]}, "I": {"age": [1, 0]}, "R": 0, "W": {"value": 0, "strata": []}}
    model = cholera("-> W: 10 * I", "-> W: g * W", "W -> : 0.53 * W", compartments=sizes, **AGES)
    assert km.analyze(model).r0 == pytest.approx(0.5 / 0.33) and not said(model)


def test_immunity_stops_no_births():
    values = {"beta": 0.3, "gamma": 0.2}
    analysis = km.analyze(sir("-> I: 0.05 * I", sizes=FRESH), values=values)
    assert (analysis.r0, analysis.herd_immunity_threshold) == pytest.approx((1.75, 0.5))
    analysis = km.analyze(sir("-> I: 0.25 * I", sizes=FRESH), values=values)
    assert analysis.herd_immunity_threshold == 1 and "No share" in analysis.warnings[0]


@pytest.mark.parametrize(
    ("rate", "left"),
    [
        ("beta * (S / N)^2 * I", 0.2**0.5),
        ("beta * S * I / sqrt(1000 * N)", 0.2),
        ("S * I / (1000 + S)", 1 / 9),
    ],
)
def test_the_threshold_is_where_growth_is_0(rate, left):
    assert km.analyze(sir(rate=rate, sizes=FRESH)).herd_immunity_threshold == pytest.approx(1 - left)


def test_the_model_names_its_infected():
    model = km.Model(
        infected=["x", "y"],
        compartments={"x": 0.001, "y": 0},
        derivatives={"x": "0.3 * y * (1 - x) - 0.01 * x", "y": "0.15 * x * (1 - y) - 0.1 * y"},
    )
    result = km.simulate(model, until=1, measures={"a": "r0()", "b": "r0_disease_free()"})
    assert [km.analyze(model).r0, float(result["a"]), float(result["b"])] == pytest.approx([45**0.5] * 3)


def test_pulses_leave_no_equilibrium():
    def pulsed(**when):
        return sir(*BIRTHS, events={"pulse": {"move": "S -> R: S / 2", **when}})

    assert any('"pulse"' in warning for warning in km.analyze(pulsed(at=[365, 730, 1095])).warnings)
    with pytest.raises(km.KermackError, match='"pulse"'):
        _ = km.analyze(pulsed(at=365, every=365)).endemic_equilibrium
    with pytest.raises(km.KermackError, match='"pulse"'):
        km.simulate(pulsed(at=365, every=365), after="equilibrium", start=400, until=401)
    result = km.simulate(pulsed(at=365, every=365), after="equilibrium", until=1)
    assert float(result["S"][0]) == pytest.approx(1000 * (0.1 + 1 / 25550) / 0.5)
    with pytest.raises(km.KermackError, match="beta"):
        km.simulate(sir(*BIRTHS, parameters={"beta": "uniform(0.3, 0.6)"}), after="equilibrium", until=1)


HALVED = {"scale": {"beta": 0.5}}


@pytest.mark.parametrize(
    "keys",
    [
        {"interventions": {"x": {"start": 2, "end": 5, "every": 10, **HALVED}}},
        {"interventions": {"x": {"start": 2, "delay": 3, "duration": 4, "every": 10, **HALVED}}},
        {"interventions": {"x": {"delay": 3, "duration": 10, **HALVED}}},
        {"events": {"x": {"at": 2, "every": 5, "end": 20, "set": {"beta": "beta / 2"}}}},
        {"events": {"x": {"at": "due", "set": {"beta": "beta / 2", "due": "due + 6"}}}},
        {
            "events": {"x": {"at": 0, "set": {"due": 0}}},
            "interventions": {"y": {"start": "due", "duration": 12, **HALVED}},
        },
    ],
)
@pytest.mark.filterwarnings("ignore:.*(outside the run|before the start)")
def test_switches_stand_as_in_a_run(keys):
    model, times = sir(parameters={"due": 7}, **keys), [0, 2, 3, 5, 7, 12, 13, 15, 19, 22, 25]
    analysis, betas = km.analyze(model), km.simulate(model, times=times, until=25, record=["beta"])["beta"]
    chances = [analysis.transition_matrix({"S": 900, "I": 100}, t=t)[0, 1] for t in times]
    assert chances == pytest.approx(betas.values / 10)
    for t in (0, 7, 12):
        beta = km.simulate(model, start=t, until=t + 1, record=["beta"])["beta"][0]
        assert km.analyze(model, start=t).r0 == pytest.approx(float(beta) * 4)


@pytest.mark.parametrize(("start", "beta"), [(2, 0.5), (13, 0.25), (15, 0.25), (16, 0.5)])
def test_the_equilibrium_is_that_of_just_before(start, beta):
    model = sir("R -> S: R / 50", interventions={"x": {"start": 2, "duration": 3, "every": 10, **HALVED}})
    result = km.simulate(model, after="equilibrium", start=start, until=start + 1)
    assert float(result["S"][0]) == pytest.approx(100 / beta)


def test_dates_and_steps_as_options():
    spans = {"x": {"start": "2020-03-10", **HALVED}}
    defaults = {"start": "2020-03-11", "until": "2020-04-01", "dt": "1/7", "method": "euler"}
    model = sir(sizes=FRESH, origin="2020-03-01", interventions=spans, simulation=defaults)
    assert (km.analyze(model).r0, km.analyze(model).dt) == pytest.approx((2.5, 1 / 7))
    assert km.analyze(model, start="2020-03-02").r0 == pytest.approx(5)


def test_travel_is_no_infection():
    model = sir(
        sizes=FRESH,
        parameters={
            "beta": {"age": [0.5, 0.2]},
            "M": {"age": [[0, 0.1], [0.05, 0]]},
            "n": 2,
            "sd": 0.1,
            "lag": 3,
        },
        moves={"travel": {"rate": "M"}},
        events={"shots": {"at": 5, "delay": "lag", "move": "S -> R: poisson(n)"}},
        **AGES,
    ).with_values({"gamma": {"value": 0.1, "drift": "sd"}})
    onward = np.array([[0.2, -0.05], [-0.1, 0.15]])
    expected = abs(np.linalg.eigvals(np.diag([0.5, 0.2]) @ np.linalg.inv(onward))).max()
    analysis = km.analyze(model)
    assert (analysis.r0, analysis.r0_disease_free) == pytest.approx((expected, expected))
    assert [warning.split('"')[1] for warning in analysis.warnings] == ["mu"]
    assert analysis.r0_formula and analysis.transition_matrix([1] * 6).sum(axis=1) == pytest.approx(1)
    along = analysis.effective_r(km.simulate(model, until=9, runs=2, seed=1))
    assert along[:, 0].values == pytest.approx(0.99 * expected)
    with pytest.raises(km.KermackError, match="drift"):
        km.analyze(model, until=9).cross_check()


def by_risk(*more, force="I / N", cases=(0, 1), **keys):
    return sir(
        *more,
        rate=f"0.05 * S * mix(C, {force})",
        sizes={"S": 1000, "I": {"risk": list(cases)}, "R": 0},
        parameters={"C": {"age": [[6, 4], [4, 6]]}, "M": {"risk": [[0, 0.1], [0.1, 0]]}},
        strata={"age": ["young", "old"], "risk": ["low", "high"]},
        **keys,
    )


@pytest.mark.parametrize(
    "model",
    [by_risk(), by_risk(force="I / sum(N)"), by_risk(moves={"m": {"share": 1, "along": "age", "at": 1}})],
)
def test_groups_that_never_meet(model):
    assert 'groups of "risk"' in said(model) and "(low)" in said(model)


@pytest.mark.parametrize(
    "model",
    [
        by_risk(force="sum(I, risk) / sum(N, risk)"),
        by_risk(cases=(1, 1)),
        by_risk(cases=(0, 0)),
        by_risk("S -> I: where(t > 30 and t < 31, 1, 0)"),
        by_risk(moves={"m": {"rate": "M"}}),
        by_risk(moves={"m": {"share": "M", "at": 9}}),
        by_risk(events={"seed": {"at": 9, "move": "S[low] -> I[low]: 1"}}),
    ],
)
def test_groups_that_do_get_cases(model):
    assert "never passes" not in said(model)


def roll_out(old, young, waning=0.002):
    return km.Model(
        compartments={"S_old": 1000, "S_young": 1e5, "V_old": 0, "V_young": 0},
        parameters={"doses": 100, "w": waning},
        flows={
            "old": f"S_old -> V_old: {old}",
            "young": f"S_young -> V_young: {young}",
            "waning": "V_old -> S_old: w * V_old",
        },
    )


@pytest.mark.parametrize("options", [{"method": "euler"}, {"method": "binomial", "seed": 1}])
def test_a_priority_on_a_refilled_compartment(options):
    def doses(model, **chosen):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return float(km.simulate(model, until=300, **chosen)["V_young"].isel(time=-1).mean())

    rule = ("where(S_old < 1, 0, doses)", "where(S_old < 1, doses, 0)")
    assert doses(roll_out(*rule), dt=1, **options) < 0.5 * doses(roll_out(*rule))
    assert '"young" waits for "S_old"' in said(roll_out(*rule), dt=1, **options)
    mended = roll_out("min(doses, S_old / 4)", "doses - min(doses, S_old / 4)")
    assert doses(mended, dt=1, **options) == pytest.approx(doses(roll_out(*rule)), rel=0.03)
    for harmless in (mended, roll_out(*rule, waning=0), roll_out("where(S_old > 0, doses, 0)", "doses")):
        assert "waits" not in said(harmless, dt=1, **options)
    assert not said(roll_out(*rule))

import numpy as np
import pandas as pd
import pytest

import kermack as km


def test_a_grid_follows_the_closed_form(decay):
    result = km.sweep(decay, {"gamma": [0.3, 0.1, 0.2], "I": [10, 20]}, measures=["final(I) / gamma"])
    assert result["I"].dims == ("gamma", "I_initial", "time")
    expected = result["I_initial"] * np.exp(-result["gamma"] * result["time"])
    np.testing.assert_allclose(result["I"], expected.transpose(*result["I"].dims), rtol=1e-6)
    np.testing.assert_allclose(result["final(I) / gamma"], result["I"][..., -1] / result["gamma"])
    assert result.summary().loc[(0.1, 20, "final(I) / gamma"), "mean"] == pytest.approx(200 / np.e)
    assert not result["failed"].any()


@pytest.mark.parametrize("options", [{}, {"method": "gillespie", "runs": 3, "seed": 1}])
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("lockdown.start", [5, 20.5]),
        ("lockdown.end", [20, np.inf]),
        ("travellers.at", [3, 30]),
        ("gamma", [0.05, 0.2]),
        ("population", [100, 2000]),
        ("S_initial", [50, 500]),
        ("N", [900, 1100]),
    ],
)
def test_each_point_is_the_run_that_simulate_gives(lockdown, name, values, options):
    result = km.sweep(lockdown, {name: values}, **options)
    for value in values:
        alone = km.simulate(lockdown, values={name: value}, **options)
        np.testing.assert_allclose(result["I"].sel({name: value}), alone["I"], rtol=1e-9)


def test_one_group_can_be_swept(by_age):
    result = km.sweep(by_age, {'R["adulté"]': [1, 2], "gamma": [0.5]})
    assert result["R"].dims == ('R_initial["adulté"]', "gamma", "time", "age")
    np.testing.assert_array_equal(result["R"][:, 0, 0], [[0, 1], [0, 2]])
    np.testing.assert_allclose(result["I"][0, 0, 1], np.array([200, 800]) * np.exp(-0.5), rtol=1e-7)


def test_a_table_of_points_gives_a_sample_dimension(lockdown):
    points = pd.DataFrame({"beta": [0.2, 0.2, 0.4], "lockdown.start": [1, 2, 3]})
    result = km.sweep(lockdown, points, measures=["r0()"], record=[])
    assert result["r0()"].dims == ("sample",)
    np.testing.assert_allclose(result["r0()"], 10 * result["beta"])
    switched_on = result.switches().query("change == 'on'")
    assert switched_on["time"].tolist() == switched_on["lockdown.start"].tolist() == [1, 2, 3]


@pytest.mark.parametrize("values", [[-1, 0.1, 0.2], [0.1, 9, np.nan, np.inf, 0.2], [-2, -1, 9, 0.1, 0.2]])
def test_points_out_of_range_lose_nothing_else(decay, values):
    with pytest.warns(km.KermackWarning, match="At gamma = (-1|9)"):
        result = km.sweep(decay, {"gamma": values}, measures=["peak(I) > 5"])
    bad = [not 0 <= value <= 5 for value in values]
    assert result["failed"].values.tolist() == bad
    assert result["peak(I) > 5"].isnull().values.tolist() == bad
    assert result["I"][bad].isnull().all()
    assert len(result.failures) == sum(bad)
    np.testing.assert_allclose(result["I"][~np.array(bad), -1], 1000 * np.exp([-1, -2]), rtol=1e-6)


def test_a_blank_in_a_table_of_points_fails_its_point(decay):
    model = km.Model(**decay.to_dict() | {"parameters": {"gamma": 0.1, "level": 5}})
    with pytest.warns(km.KermackWarning, match="At level = nan"):
        result = km.sweep(model, pd.DataFrame({"level": [None, 5]}), measures=["peak(I) > level"])
    np.testing.assert_array_equal(result["peak(I) > level"], [np.nan, 1])


def test_a_point_that_fails_during_its_run_is_named():
    model = km.Model(
        compartments={"I": 100, "failed": 0}, parameters={"a": 20}, flows={"leak": "I -> failed: a - t"}
    )
    with pytest.warns(km.KermackWarning, match=r"At a = 2: .*leak"):
        result = km.sweep(model, {"a": [2, 20]}, until=4)
    assert result["failed_"].values.tolist() == [True, False]
    assert result["failed"].sel(a=20, time=4) == pytest.approx(72)


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({"gama": [1]}, "gamma"),
        ({}, "nothing to sweep"),
        ([1, 2], "needs a dict"),
        ({"gamma": []}, "at least one"),
        ({"gamma": ["a"]}, "must be numbers"),
        ({"gamma": [1, 2, 1]}, "1 twice"),
        ({"gamma": [[1, 2]]}, "flat list"),
        ({"gamma": [8, 9]}, "range"),
        ({"I": [1], "I_initial": [2]}, "I_initial"),
        ({"I": range(10**5), "R": range(10**5)}, "10,000,000,000 points"),
    ],
)
def test_bad_sweeps_are_named(decay, over, message):
    with pytest.raises(km.KermackError, match=message):
        km.sweep(decay, over)

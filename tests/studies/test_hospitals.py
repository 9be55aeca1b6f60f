import numpy as np
import pytest

import kermack as km

SECOND_WAVES = {
    0: ["0.0453326", "287.0", "0.00586802"],
    100: ["0.0369696", "594.0", "0.00569939"],
    400: ["0.0359641", "1470.0", "0.00567752"],
}


def test_the_transition_matrix(study, results):
    expected = [
        [0.9975, 0.0025, 0, 0, 0],
        [0, 0.97, 0.01, 0.02, 0],
        [0, 0, 0.897, 0.1, 0.003],
        [0, 0, 0, 1, 0],
        [0, 0, 0, 0, 1],
    ]
    np.testing.assert_allclose(results[0], expected, atol=1e-14)
    states = km.simulate(study.CHAIN, until=1).to_dataframe()[list("SIHRD")].to_numpy()
    np.testing.assert_allclose(results[0].T @ states[0], states[1], atol=1e-14)


@pytest.mark.parametrize(
    ("p", "expected"),
    [
        (0.05, ["0.01203812", "107.0", "0.29048516", "0.00688654"]),
        (0.1, ["0.03335327", "65.0", "0.03685978", "0.00935087"]),
    ],
)
def test_with_no_deterrence(study, results, shown, p, expected):
    measures = ["peak(H)", "peak_time(H)", "final(S)", "final(D)"]
    coarse = km.simulate(study.CHAIN, values={"p_SI": p}, measures=measures, every=250)
    for found in (results[1].dataset.sel(p_SI=p), coarse):
        assert [found[measure].item() for measure in measures] == [shown(text) for text in expected]


@pytest.mark.parametrize("length", SECOND_WAVES)
def test_deterrence_delays_the_second_wave(study, results, shown, length):
    expected = [shown(text) for text in ["0.0793987", "30.0", *SECOND_WAVES[length]]]
    coarse = km.simulate(study.DETERRED, values={"M": length}, measures=study.WAVES, every=333)
    for found in (results[2].dataset.sel(M=length), coarse):
        assert [found[measure].item() for measure in study.WAVES] == expected


def test_the_first_wave_is_always_the_same(results, shown):
    assert set(results[2]["wave_time(I, 1)"].values) == {30}
    assert all(peak == shown("0.0793987") for peak in results[2]["wave_peak(I, 1)"].values)


def test_a_value_for_each_step_is_the_same_as_the_interventions(study, results):
    stepped = study.step_by_step([1] * 30 + [0.2] * 100 + [0.4] * 100 + [1] * 970, 1200)
    np.testing.assert_allclose(stepped["I"], results[3]["I"], rtol=1e-12)


@pytest.mark.parametrize(
    ("deter", "steps"), [([1, 1], 2.5), ([], 0), ([1, 1], 3), ([1, 1.2], 2), ([-0.1, 1], 2)]
)
def test_bad_steps_and_deterrence_are_refused(study, deter, steps):
    with pytest.raises(km.KermackError, match=r"steps|deter"):
        study.step_by_step(deter, steps)


@pytest.mark.parametrize(("name", "value"), [("S", -0.1), ("p_SI", 1.5), ("p_HD", -0.003), ("deter", 2)])
def test_bad_sizes_and_probabilities_are_refused(study, name, value):
    with pytest.raises(km.KermackError, match=name):
        km.simulate(study.CHAIN, values={name: value})


def test_the_script_prints_and_draws(study, results, figures, capsys):
    study.report(*results)
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("p_SI", "0.9975", "0.01203812", "0.00567752"))
    assert {name: len(figure.axes) for name, figure in figures.items()} == {
        "free": 4,
        "hundred": 1,
        "lengths": 3,
    }

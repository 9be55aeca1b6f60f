import json
import pickle
from pathlib import Path

import pytest

import kermack as km

SAMPLE = Path(__file__).with_name("fit_format_1.json")


@pytest.mark.parametrize("suffix", [".json", ".nc"])
@pytest.mark.parametrize("which", ["school_fit", "school_posterior"])
def test_a_saved_fit_opens_whole(request, tmp_path, which, suffix):
    fit = request.getfixturevalue(which)
    fit.save(tmp_path / f"fit{suffix}")
    opened = km.Fit.open(tmp_path / f"fit{suffix}")
    for name in (
        "estimates",
        "intervals",
        "log_likelihood",
        "warnings",
        "model",
        "origin",
        "observe",
        "seed",
    ):
        assert getattr(opened, name) == getattr(fit, name)
    assert opened.data.to_dict() == fit.data.to_dict()
    assert opened.summary().equals(fit.summary())
    assert fit.samples is None or opened.samples.equals(fit.samples)
    assert km.forecast(opened).to_hub().equals(km.forecast(fit).to_hub())


def test_open_ends_gaps_warnings_and_an_origin_survive(sir, school, tmp_path):
    data = school.astype(float).mask(school == 76)
    estimate = {
        "beta": (0, float("inf")),
        "gamma": None,
        "idle": None,
        "origin": ("1978-01-10", data.index[0]),
    }
    with pytest.warns(km.KermackWarning):
        fit = km.fit(sir, data, {"in_bed": "I + 0 * idle"}, estimate)
    fit.save(tmp_path / "fit.json")
    json.loads((tmp_path / "fit.json").read_text(), parse_constant=pytest.fail)
    assert repr(km.Fit.open(tmp_path / "fit.json")) == repr(fit)


def test_format_1_still_opens():
    fit = km.Fit.open(SAMPLE)
    assert fit.estimates["beta"] == pytest.approx(1.72664, abs=1e-5)
    assert fit.intervals["beta"][0] < 1.72664 < fit.intervals["beta"][1]
    assert fit.log_likelihood == pytest.approx(-60.8350, abs=1e-4)
    assert km.compare(
        {"fitted": fit.model, "half": fit.model.with_values({"beta": 0.9})}, measures=["peak(I)"]
    )
    assert fit.plot("profiles")[0].has_data()


def test_a_fit_can_go_to_another_process(school_fit):
    assert pickle.loads(pickle.dumps(school_fit)).estimates == school_fit.estimates


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:400], "not a saved fit"),
        (lambda text: "date,cases\n", "not a saved fit"),
        (lambda text: "[" * 100_000, "not a saved fit"),
        (lambda text: text.replace('"format": 1', '"format": 3'), "Upgrade kermack"),
        (lambda text: text.replace("1978-01-22T00:00:00", "01/02/1978"), "damaged.*year first"),
        (lambda text: text.replace('"best"', '"worst"'), "damaged fit: it lacks 'best'"),
        (lambda text: text.replace('"best": [', '"best": [1, '), "damaged"),
        (lambda text: text.replace('"in_bed", "I"', '"in_bed", "open(1)"'), "damaged.*not a function"),
    ],
)
def test_a_spoilt_file_is_refused(tmp_path, spoil, message):
    (tmp_path / "fit.json").write_text(spoil(SAMPLE.read_text()))
    with pytest.raises(km.KermackError, match=message):
        km.Fit.open(tmp_path / "fit.json")


def test_a_saved_result_is_not_a_fit(sir, tmp_path):
    km.simulate(sir).save(tmp_path / "run.nc")
    with pytest.raises(km.KermackError, match="not a saved fit"):
        km.Fit.open(tmp_path / "run.nc")


def test_a_fit_does_not_replace_a_model_file(school_fit, tmp_path):
    with pytest.raises(km.KermackError, match=r"fit\.model\.save"):
        school_fit.save(tmp_path / "model.toml")
    assert not list(tmp_path.iterdir())

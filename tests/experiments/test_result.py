import json
import pickle
import warnings
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kermack as km

NOISY = {"method": "gillespie", "runs": 6, "seed": 2**64 - 1}


def test_an_array_is_a_labelled_view(by_age):
    result = km.simulate(by_age, **NOISY)
    assert result["I"].dims == ("run", "time", "age")
    assert (result["I"].sel(age="adulté", time=0) == 800).all()
    assert result["recovery"].attrs == {"kind": "flow", "units": "people"}
    assert np.shares_memory(result["I"].values, result["I"].values)
    assert result["I"].identical(result.dataset["I"])
    assert list(result) == ["I", "R", "recovery"]
    result["I"]["time"].attrs["units"] = "changed"
    assert result["I"]["time"].attrs == {"units": "day"}


@pytest.mark.parametrize(
    ("name", "mend"), [("recovry", "Did you mean"), ("N", "record="), ("peak(I)", "measures=")]
)
def test_a_missing_name_gets_a_mend(lockdown, name, mend):
    with pytest.raises(km.KermackError, match=mend):
        km.simulate(lockdown)[name]


def test_the_summary_agrees_with_pandas_and_counts_nan(decay):
    label = "first_time(I < 370)"
    result = km.simulate(decay, method="gillespie", runs=200, seed=1, measures=[label])
    runs, row = result[label].to_series(), result.summary().loc[label]
    assert 0 < row["nan_runs"] == runs.isna().sum() < 200
    expected = [runs.mean(), runs.sem(), runs.std(), *runs.quantile([0.025, 0.25, 0.5, 0.75, 0.975])]
    np.testing.assert_allclose(row[:8], expected)


def test_with_no_measures_the_summary_reads_the_series(by_age):
    means = km.simulate(by_age, record=["I", "share", "recovery"]).summary()["mean"]
    left = 200 * np.exp(-2) + 800 * np.exp(-1)
    assert means["final(I)"] == pytest.approx(left)
    assert means["total(recovery)"] == pytest.approx(1000 - left)
    assert means["highest recorded I"] == 1000
    assert means["final(share[adulté])"] == pytest.approx(np.exp(-1))
    assert "at(I, 5)" in km.simulate(by_age, times=[0, 5]).summary().index


def test_the_table_is_long(by_age):
    result = km.simulate(by_age, measures=["peak(R)"], **NOISY)
    frame = result.to_dataframe()
    assert list(frame) == ["run", "time", "age", "I", "R", "recovery", "peak(R)"]
    expected = result.dataset.to_dataframe(["run", "time", "age"]).reset_index()
    pd.testing.assert_frame_equal(frame, expected, check_dtype=False)


def test_switches_say_when(lockdown):
    table = km.simulate(lockdown).switches()
    assert table.values.tolist() == [
        [0, "lockdown", "on", 10],
        [0, "lockdown", "off", 40],
        [0, "travellers", "fired", 50],
    ]
    assert km.simulate(lockdown.without("lockdown", "travellers")).switches().empty


def test_switches_are_not_kept_for_very_many_bare_runs(lockdown):
    options = {"method": "gillespie", "runs": 10_001, "record": [], "measures": ["peak(I)"]}
    with pytest.raises(km.KermackError, match="fewer runs"):
        km.simulate(lockdown, values={"population": 12}, **options).switches()


def test_users_text_stays_text(by_age, tmp_path):
    result = km.simulate(by_age, measures={"=<b>x</b>": "peak(I)"})
    assert "=<b>x</b>" in repr(result)
    assert "&lt;b&gt;x" in result._repr_html_()
    assert "<b>x" not in result._repr_html_()
    result.save(tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv")
    assert not any(text.startswith("=") for text in [*table, *table["age"]])
    assert (table.iloc[:, -1] == 1000).all()
    np.testing.assert_allclose(table["I"], result["I"].values.ravel(), rtol=1e-15)


def test_measures_alone_save_as_one_row(decay, tmp_path):
    km.simulate(decay, record=[], measures=["peak(I)"]).save(tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv").to_dict("list") == {"peak(I)": [1000]}


def test_parquet_carries_its_provenance(by_age, tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    result = km.simulate(by_age, **NOISY)
    result.save(tmp_path / "out.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out.parquet"), result.to_dataframe())
    metadata = parquet.read_schema(tmp_path / "out.parquet").metadata
    assert km.Model.from_toml(metadata[b"model"].decode()) == by_age
    assert json.loads(metadata[b"options"]) == result.options
    assert metadata[b"kermack_format"] == b"1"


def assert_same(a, b):
    assert a.dataset.identical(b.dataset)
    for name in ("model", "scenarios", "options", "seed", "version", "warnings", "failures"):
        assert getattr(a, name) == getattr(b, name)
    for table in ("switches", "summary", "to_dataframe"):
        pd.testing.assert_frame_equal(getattr(a, table)(), getattr(b, table)())


def test_every_kind_of_result_comes_back_whole(lockdown, by_age, tmp_path):
    warnings.simplefilter("ignore", km.KermackWarning)
    labels = ["final(R) / 1000", "pic épidémique 峰", " e\u0301\n", "switches", "variable_6", "x" * 300, "."]
    options = {"measures": dict.fromkeys(labels, "peak(I)"), "until": 55}
    results = [
        km.simulate(by_age, **options, **NOISY),
        km.simulate(lockdown, record=[], **options),
        km.sweep(lockdown, {"lockdown.start": [5, 45], "I": [1, 2, 3]}, **options, **NOISY),
        km.sweep(by_age, pd.DataFrame({'I[ "adulté" ]': [1, 2]}), times=[1, 2], **options),
        km.compare({"a/b": lockdown, "é": by_age}, **options, **NOISY),
    ]
    assert results[2].failures
    path = tmp_path / "résultat 1.nc"
    for result in results:
        result.save(path)
        assert_same(km.Result.open(path), result)
        assert_same(pickle.loads(pickle.dumps(result)), result)
    pd.testing.assert_frame_equal(km.Result.open(path).differences(), results[-1].differences())


def test_xarray_reads_the_file_too(decay, tmp_path):
    result = km.simulate(decay, measures=["peak(I)"])
    result.save(tmp_path / "out.nc")
    assert xr.load_dataset(tmp_path / "out.nc").equals(result.dataset)


def test_format_1_still_opens():
    result = km.Result.open(Path(__file__).with_name("format_1.nc"))
    assert result.seed == 2**64 - 1
    assert result["I"].dims == ("pause.start", "run", "time", "age")
    assert result["I"].sel(time=0, run=0, age="old").values[0] == 8
    assert result["final(R) / 10"].shape == (2, 2)
    assert result["failed"].values.tolist() == [False, True]
    assert result.switches()["time"].tolist() == [1, 2, 1, 2]
    assert result.model.name == "Sample"


def test_format_1_carries_on_by_making_its_runs_again():
    result = km.Result.open(Path(__file__).with_name("format_1.nc"))
    chosen = {"over": {"pause.start": result["pause.start"].values[:1]}, "until": 9, "record": ["I"]}
    second = km.sweep(result.model, after=result, **chosen)
    whole = km.sweep(result.model, **result.options | chosen)
    assert second["I"].equals(whole["I"].sel(time=second["time"]))

    result["I"].values[0, 0, -1] += 1
    with pytest.raises(km.KermackError, match='its "I" comes out otherwise'):
        km.sweep(result.model, after=result, **chosen)


@pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
def test_format_2_opens_and_carries_on():
    result = km.Result.open(Path(__file__).with_name("format_2.nc"))
    whole = km.simulate(result.model, method="gillespie", runs=2, seed=2**64 - 1, until=9, record=["I"])
    assert result["I"].equals(whole["I"].sel(time=[1, 2, 3]))
    assert km.simulate(result.model, **result.options)["I"].equals(result["I"])
    assert km.simulate(result.model, after=result, until=9)["I"].equals(whole["I"].sel(time=slice(3, 9)))


def test_files_that_are_not_results_are_refused(decay, tmp_path):
    path = tmp_path / "out.nc"
    with pytest.raises(km.KermackError, match="no such file"):
        km.Result.open(path)
    km.simulate(decay).save(path)
    whole = path.read_bytes()
    with h5netcdf.File(path, "a") as file:
        file.attrs["kermack_format"] = 3
    with pytest.raises(km.KermackError, match="Upgrade"):
        km.Result.open(path)
    for content in (
        b"",
        b"time,I\n0,1\n",
        whole[: len(whole) // 2],
        bytes(xr.Dataset().to_netcdf(engine="scipy")),
    ):
        path.write_bytes(content)
        with pytest.raises(km.KermackError, match="damaged, or is not"):
            km.Result.open(path)


def test_a_failed_save_leaves_the_old_file(decay, tmp_path, monkeypatch):
    def full_disk(self, path, **_):
        Path(path).write_text("half")
        raise OSError(28, "No space left on device")

    path = tmp_path / "out.nc"
    path.write_text("old")
    monkeypatch.setattr(xr.Dataset, "to_netcdf", full_disk)
    with pytest.raises(km.KermackError, match="No space"):
        km.simulate(decay).save(path)
    with pytest.raises(km.KermackError, match=r"\.csv, \.parquet or \.nc"):
        km.simulate(decay).save(tmp_path / "out.xlsx")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_measure_is_found_however_it_is_spaced(decay):
    result = km.simulate(decay, measures={"first_time(I<1)": "first_time(I<1)", "top": "peak(I)"})
    assert result["first_time( I < 1 )"].identical(result["first_time(I<1)"])
    assert result["peak(I)"].identical(result["top"])


@pytest.mark.parametrize("part", ["series", "lone number", "model", "switch time"])
def test_a_damaged_file_gives_no_wrong_numbers(lockdown, tmp_path, part):
    path = tmp_path / "out.nc"
    result = km.simulate(lockdown, values={"lockdown.start": 10.123}, measures=["peak(I) / 3"])
    result.save(path)
    sought = {
        "series": result["I"].values[3:6].tobytes(),
        "lone number": result["peak(I) / 3"].values.tobytes(),
        "model": b"10.123",
        "switch time": np.float64(10.123).tobytes(),
    }[part]
    content = bytearray(path.read_bytes())
    content[content.index(sought)] ^= 1
    path.write_bytes(content)
    with pytest.raises(km.KermackError, match="damaged"):
        km.Result.open(path)
    if part == "series":
        with pytest.raises(OSError, match="read"):
            xr.load_dataset(path, engine="h5netcdf")

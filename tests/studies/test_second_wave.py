from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kermack as km

# At high beta a week's infections exceed the susceptible, and euler rightly says so.
pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")


def test_all_500_rows(results):
    reference = pd.read_csv(Path(__file__).parent / "matched.csv")
    table = results[0]["weekly steps"].reset_index()
    assert len(table) == len(reference) == 500
    for column in reference:
        np.testing.assert_allclose(table[column], reference[column], rtol=1e-6, err_msg=column)
    np.testing.assert_array_equal(table["shift"], reference.seird_time1 - reference.sirs_time1)
    assert (table["shift"].min(), table["shift"].max()) == (-4, 0)


def test_the_highest_second_wave_and_the_deaths(results, shown):
    tables, seird, _ = results
    assert tables["weekly steps"].seird_peak2.max() == shown("4.70736")
    assert tables["weekly steps"].seird_peak2.idxmax() == shown("0.01516")
    assert seird["D"].sel(time=99).item() == shown("20.159500")


def test_the_aligned_curves_peak_together(results):
    _, seird, sirs = results
    assert seird["I"].idxmax().item() == sirs["I"].idxmax().item() == 9
    assert seird["I"].max().item() == pytest.approx(sirs["I"].max().item(), rel=1e-6)


@pytest.mark.parametrize(
    ("variant", "seird", "sirs"),
    [
        ("no deaths", ("5.696454", 61), ("7.221066", 84)),
        ("short latency", ("5.276920", 51), ("7.137172", 59)),
    ],
)
def test_what_makes_the_difference(results, shown, variant, seird, sirs):
    row = results[0][variant].iloc[0]
    assert (row.seird_peak2, row.seird_time2) == (shown(seird[0]), seird[1])
    assert (row.sirs_peak2, row.sirs_time2) == (shown(sirs[0]), sirs[1])


def test_daily_steps_give_shifts_in_days(results):
    table = results[0]["daily steps"]
    np.testing.assert_allclose(table.sirs_peak1, table.seird_peak1, rtol=1e-6)
    np.testing.assert_allclose(7 * table["shift"], np.round(7 * table["shift"]), atol=1e-6)
    assert (np.abs(table["shift"] - table["shift"].round()) > 0.1).any()


@pytest.mark.parametrize("beta", [0.005, 0.05, 0.2])
def test_the_smooth_start_grows_at_the_epidemics_own_rate(study, beta):
    model = study.SEIRD.with_values({"beta": beta, "exposed": study.SMOOTH})
    infectious = km.simulate(model, dt=1e-4, until=1e-4)["I"].values
    rate = np.linalg.eigvals([[-0.3, 98 * beta], [0.3, -1 / 4 - 1 / 30]]).max()
    assert np.log(infectious[1] / infectious[0]) / 1e-4 == pytest.approx(rate, rel=1e-3)


@pytest.mark.parametrize("grid", [{"every": 1}, {"every": 37.3}, {"times": [999]}])
def test_waves_ignore_the_output_times(study, shown, grid):
    result = km.simulate(study.SEIRD, values={"beta": study.BETAS[47]}, measures=study.WAVES, **grid)
    assert [result[name].item() for name in study.WAVES] == [shown("33.608562"), 9, shown("4.535262"), 65]


@pytest.mark.parametrize("method", ["ode", "euler", "gillespie", "binomial"])
@pytest.mark.parametrize("name", ["SIRS", "SEIRD"])
def test_the_four_invariants(study, name, method):
    model = getattr(study, name)
    runs = {"runs": 20, "seed": 1} if method in ("gillespie", "binomial") else {}
    result = km.sweep(model, {"beta": study.BETAS[::50]}, method=method, **runs)
    np.testing.assert_allclose(sum(result[compartment] for compartment in model.compartments), 100, rtol=1e-9)
    for compartment in model.compartments:
        assert result[compartment].values.min() >= 0, compartment
        assert result[compartment].values.max() <= 100, compartment
    if name == "SEIRD":
        assert result["D"].diff("time").values.min() >= 0


def test_the_script_prints_and_draws(study, results, figures, capsys):
    study.report(*results)
    printed = capsys.readouterr().out
    assert "4.70736" in printed
    assert printed.count("True") == 3
    assert {name: len(figure.axes) for name, figure in figures.items()} == {
        "matched": 4,
        "aligned": 1,
        "seird": 1,
    }

import pytest

MEASURES = ["r0()", "peak(I)", "peak_time(I)", "final(S)"]
REFERENCE = {
    "baseline": ("gamma=0.12", ["2.50", "14143324.02", "90.750", "6327140.92"]),
    "slow recovery": ("gamma=0.07", ["4.29", "25859328.30", "75.500", "838641.94"]),
    "waning": ("delta=1/60", ["2.50", "15069508.64", "91.500", "24286646.85"]),
}


@pytest.mark.parametrize("scenario", REFERENCE)
def test_the_table(results, shown, scenario):
    found = [results[measure].sel(scenario=scenario).item() for measure in MEASURES]
    assert found == [shown(text) for text in REFERENCE[scenario][1]]


@pytest.mark.parametrize("every", ["0.25", "41"])
@pytest.mark.parametrize("scenario", REFERENCE)
def test_from_the_command_line_on_any_grid(measured, shown, scenario, every):
    change, expected = REFERENCE[scenario]
    rows = measured("national_outbreak/nation.toml", MEASURES, "--set", change, "--every", every)
    assert [row["mean"] for row in rows] == [shown(text) for text in expected]


def test_the_script_prints_and_draws(study, results, figures, capsys):
    study.report(results)
    assert "14,143,324.02" in capsys.readouterr().out
    assert {name: len(figure.axes) for name, figure in figures.items()} == {
        "sir": 3,
        "return-map": 3,
        "phase": 1,
    }

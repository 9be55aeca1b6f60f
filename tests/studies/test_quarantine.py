import numpy as np
import pytest

MEASURES = ["peak(I)", "peak_time(I)", "at(I, 20)"]
each_row = pytest.mark.parametrize(
    ("q", "nu", "expected"),
    [
        (0, 0.5, ["31.127325", "6.0255", "12.603640"]),
        (0, 0.7, ["23.505872", "6.1401", "8.891802"]),
        (0, 1, ["16.076184", "6.5466", "5.681527"]),
        (0.5, 0.5, ["12.309644", "8.2626", "5.057841"]),
        (0.8, 0.5, ["2.223492", "13.6177", "1.862137"]),
    ],
)


@each_row
def test_the_table(results, shown, q, nu, expected):
    treatment, quarantine, _ = results
    point = quarantine.dataset.sel(q=q) if q else treatment.dataset.sel(nu=nu)
    assert [point[measure].item() for measure in MEASURES] == [shown(text) for text in expected]
    assert point["I"].sel(time=20).item() == shown(expected[2])


@each_row
@pytest.mark.parametrize("every", ["0.1", "7"])
def test_from_the_command_line_on_any_grid(measured, shown, q, nu, expected, every):
    rows = measured(
        "quarantine/seqir.toml", MEASURES, "--set", f"q={q}", "--set", f"nu={nu}", "--every", every
    )
    assert [row["mean"] for row in rows] == [shown(text) for text in expected]


def test_quarantine_can_end_it_and_treatment_cannot(results):
    treatment, quarantine, threshold = results
    assert threshold.value == pytest.approx(0.9, rel=1e-8)
    np.testing.assert_allclose(quarantine["r0()"], 10 * (1 - quarantine["q"]), atol=1e-9)
    assert treatment["r0()"].min().item() == pytest.approx(5)


def test_the_script_prints_and_draws(study, results, figures, capsys):
    study.report(*results)
    assert "q = 0.9" in capsys.readouterr().out
    grids = {name: figure.axes[0].get_subplotspec().get_geometry()[:2] for name, figure in figures.items()}
    assert grids == {"seir": (1, 1), "treatment": (2, 3), "half": (1, 1), "grid": (2, 5)}

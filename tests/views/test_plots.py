import io
import os
import subprocess
import sys

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.axes import Axes

import kermack as km
from kermack.cli.main import main
from kermack.results.result import contents_of
from kermack.views.plots.result_plot import default_pictures

SIR = {
    "name": "Town",
    "compartments": {"S": 190, "I": 10, "R": 0},
    "parameters": {"beta": 0.4, "gamma": 0.1},
    "definitions": {"N": "S + I + R"},
    "flows": {"infection": "S -> I: beta * S * I / N", "recovery": "I -> R: gamma * I"},
    "simulation": {"until": 40},
}
TOWN = km.Model(**SIR)
LOCKED = km.Model(**SIR, interventions={"lockdown": {"start": 5, "end": 15, "scale": {"beta": 0.2}}})
NOISY = {"method": "gillespie", "runs": 40, "seed": 1}
BETAS = {"beta": [0.2, 0.3, 0.4]}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend(ax):
    box = ax.get_legend() or ax.figure.legends[0]
    return [text.get_text() for text in box.get_texts()]


def spans(ax):
    return [(patch.get_x(), patch.get_x() + patch.get_width()) for patch in ax.patches]


def test_one_run_is_a_line_a_compartment():
    result = km.simulate(TOWN)
    ax = result.plot()
    assert (ax.get_title(), ax.get_xlabel(), ax.get_ylabel()) == ("Town", "Time (days)", "People")
    assert legend(ax) == [line.get_label() for line in ax.lines] == ["S", "I", "R"]
    np.testing.assert_array_equal(ax.lines[1].get_xydata().T, [result["time"], result["I"]])


def test_plots_share_the_users_axes_and_leave_the_settings_alone():
    before = dict(mpl.rcParams)
    _, ax = plt.subplots()
    assert km.simulate(TOWN).plot("I", ax=ax, label="free") is ax
    km.simulate(TOWN, values={"beta": 0.2}).plot("I", ax=ax, label="masks", linestyle="--")
    assert legend(ax) == ["free", "masks"]
    assert len(plt.get_fignums()) == 1
    assert dict(mpl.rcParams) == before


def test_a_compartment_keeps_its_colour():
    model = km.Model(compartments={"A": 9, "B": 1, "C": 0}, flows={"f": "A -> B: A", "g": "B -> C: B"})
    colours = [line.get_color() for line in km.simulate(model, until=3).plot().lines]
    assert len(set(colours)) == 3
    assert km.simulate(model, until=3, record=["C"]).plot().lines[0].get_color() == colours[2]
    in_sir, in_seir = (km.simulate(name).plot("I").lines[0].get_color() for name in ("sir", "seir"))
    assert in_sir == in_seir


def test_a_curve_that_would_hide_another_is_dashed():
    assert [line.get_linestyle() for line in km.simulate("seqir").plot().lines] == ["-", "-", "-", "--", "-"]


def test_many_runs_are_a_median_and_bands_or_single_runs():
    result = km.simulate(TOWN, **NOISY)
    ax = result.plot("I")
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), result["I"].median("run"))
    tops = [band.get_paths()[0].vertices[:, 1].max() for band in ax.collections]
    np.testing.assert_allclose(tops, result["I"].quantile([0.75, 0.975], "run").max("time"))
    np.testing.assert_array_equal(
        [line.get_ydata() for line in result.plot("I", runs=7).lines], result["I"][:7]
    )
    np.testing.assert_array_equal(result.plot("I", select={"run": 9}).lines[0].get_ydata(), result["I"][9])


def test_a_flow_has_no_false_dip_at_either_end():
    model = km.Model(compartments={"S": 1000, "V": 0}, flows={"doses": "S -> V: 3"})
    ax = km.simulate(model, until=30, every=7).plot("doses")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [np.nan, 21, 21, 21, 21, 21])
    assert ax.get_ylabel() == "People per 7 days"


def test_shares_are_not_called_people():
    assert km.simulate(TOWN, values={"S": 0.9, "I": 0.1}).plot().get_ylabel() == "Share of the population"


def test_an_intervention_is_shaded_while_it_is_on():
    ax = km.simulate(LOCKED).plot()
    assert spans(ax) == [(5, 15)]
    assert legend(ax)[-1] == "lockdown on"
    assert spans(km.simulate(LOCKED, until=10).plot()) == [(5, 10)]
    panels = km.sweep(LOCKED, {"lockdown.end": [10, 20]}).plot()
    assert [spans(ax) for ax in panels] == [[(5, 10)], [(5, 20)]]


def test_a_trigger_is_shaded_by_the_share_of_runs():
    model = km.Model(**SIR, interventions={"masks": {"start_when": "I > 30", "scale": {"beta": 0.5}}})
    result = km.simulate(model, **NOISY)
    ax = result.plot("I")
    assert spans(ax)[0][0] == result.switches()["time"].min()
    opacities = [patch.get_alpha() for patch in ax.patches]
    assert opacities == sorted(set(opacities))
    assert len(opacities) > 3


def test_strata_are_a_total_or_a_panel_a_group():
    result = km.simulate("seir_age")
    np.testing.assert_allclose(result.plot("I").lines[0].get_ydata(), result["I"].sum("age"))
    panels = result.plot("I", panels="age")
    assert (
        [ax.get_title() for ax in panels]
        == legend(result.plot("I", overlay="age"))
        == list(result["age"].values)
    )
    np.testing.assert_array_equal(panels[2].lines[0].get_ydata(), result["I"].sel(age="senior"))
    two = result.plot("I", select={"age": ["child", "senior"]})
    np.testing.assert_allclose(two.lines[0].get_ydata(), result["I"].sel(age=["child", "senior"]).sum("age"))


def test_a_measure_of_everyone_is_not_passed_off_as_one_groups():
    with pytest.raises(km.KermackError, match=r"peak\(I\[child\]\)"):
        km.simulate("seir_age", measures=["peak(I)"]).plot("peak(I)", select={"age": "child"})


def test_a_log_scale_copes_with_zeros():
    ax = km.simulate(TOWN, **NOISY).plot(log=True)
    assert ax.get_yscale() == "log"
    ax = km.simulate(TOWN, values={"I": 0}).plot("I", log=True)
    ax.figure.savefig(io.BytesIO())
    assert ax.get_yscale() == "linear"


def test_a_definition_is_not_added_up_over_groups():
    assert len(km.simulate("seir_age", record=["N"]).plot().lines) == 3


def test_a_histogram_counts_every_run_and_names_those_with_no_value():
    result = km.simulate(
        TOWN, measures={"over": "first_time(I < 8)", "big": "peak(I) > 85"}, record=[], **NOISY
    )
    missing = int(result["over"].isnull().sum())
    assert 0 < missing < 40
    ax = result.plot("over")
    assert sum(bar.get_height() for bar in ax.patches) == 40 - missing
    assert f"{missing} with no value" in legend(ax)[0]
    assert ax.get_xlabel() == "over (days)"
    assert (
        f"big: mean {result['over'].where(result['big'] == 1).mean():.4g}"
        in legend(result.plot("over", split="big"))[0]
    )


def test_a_sweep_is_a_grid_or_curves_overlaid():
    result = km.sweep(TOWN, BETAS)
    titles = ["beta = 0.2", "beta = 0.3", "beta = 0.4"]
    assert [ax.get_title() for ax in result.plot()] == legend(result.plot("I")) == titles
    np.testing.assert_array_equal([line.get_ydata() for line in result.plot("I").lines], result["I"])
    assert len(result.plot(ax=plt.subplots()[1]).lines) == 9


def test_a_measure_against_one_parameter_is_in_order_with_failures_marked():
    with pytest.warns(km.KermackWarning, match="failed"):
        result = km.sweep(TOWN, {"gamma": [0.3, -1, 0.1]}, measures=["peak(I)"])
    curve, gaps = result.plot().lines
    np.testing.assert_array_equal(curve.get_ydata(), result["peak(I)"].sortby("gamma"))
    assert list(gaps.get_xdata()) == [-1]


def test_a_heat_map_has_each_value_at_its_place():
    result = km.sweep(TOWN, {"beta": [0.4, 0.2, 0.3], "gamma": [0.1, 0.2]}, measures=["peak(I)"], record=[])
    ax = result.plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("beta", "gamma")
    np.testing.assert_array_equal(ax.collections[0].get_array(), result["peak(I)"].sortby("beta").T)
    np.testing.assert_array_equal(
        result.plot(x="gamma").collections[0].get_array(), result["peak(I)"].sortby("beta")
    )
    assert legend(result.plot(overlay="gamma")) == ["gamma = 0.1", "gamma = 0.2"]


def test_a_comparison_shows_what_differences_gives():
    result = km.compare({"none": TOWN, "lockdown": LOCKED}, measures=["peak(I)"], **NOISY)
    assert [ax.get_title() for ax in result.plot()] == ["S", "I", "R"]
    assert {"none", "lockdown", "lockdown on"} <= set(legend(result.plot("I")))
    assert [bar.get_width() for bar in result.plot("peak(I)").patches] == list(result["peak(I)"].mean("run"))
    ax, row = result.plot(kind="differences"), result.differences().iloc[0]
    assert ax.patches[0].get_width() == pytest.approx(row["difference"])
    assert ax.collections[0].get_segments()[0][:, 0] == pytest.approx([row["low"], row["high"]])


def test_phase_plot_and_return_map():
    result = km.simulate(TOWN)
    np.testing.assert_array_equal(
        result.plot(kind="phase").lines[0].get_xydata().T, [result["S"], result["I"]]
    )
    ax = result.plot("I", kind="return")
    np.testing.assert_array_equal(ax.lines[0].get_xydata().T, [result["I"][:-1], result["I"][1:]])
    np.testing.assert_array_equal(ax.collections[0].get_offsets()[0], result["I"][:2])


def test_sensitivity_puts_the_most_influential_first():
    indices = km.sensitivity(
        TOWN, {"gamma": (0.1, 0.11), "beta": (0.2, 0.9)}, measure="peak(I)", samples=64, seed=1
    )
    ax = indices.plot()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["beta", "gamma"]
    assert ax.patches[0].get_width() == indices.first_order["beta"]


def test_users_text_shows_as_typed():
    texts = ["$5 or $6", "_first", "<b>x</b>", r"$\nonsense{$", r"a\$b"]
    result = km.compare(dict.fromkeys(texts, TOWN), measures={"$a$": "peak(I)"})
    for ax, expected in (
        (result.plot("I", title="$^$"), [*texts, "$^$"]),
        (result.plot("$a$"), [*texts, "$a$"]),
    ):
        svg = io.StringIO()
        with mpl.rc_context({"svg.fonttype": "none"}):
            ax.figure.savefig(svg, format="svg")
        drawn = svg.getvalue().replace("&lt;", "<").replace("&gt;", ">")
        assert all(f">{text}" in drawn for text in expected)


@pytest.mark.parametrize("noise", [{}, NOISY], ids=["ode", "gillespie"])
@pytest.mark.parametrize("record", [None, []], ids=["series", "measures only"])
@pytest.mark.parametrize(
    "run",
    [
        lambda **options: km.simulate(LOCKED, **options),
        lambda **options: km.sweep(LOCKED, {"beta": [0.3]}, **options),
        lambda **options: km.sweep(LOCKED, {"beta": np.geomspace(0.01, 1, 14)}, **options),
        lambda **options: km.sweep(LOCKED, BETAS | {"gamma": [0.1, 0.2], "I": [1, 5]}, **options),
        lambda **options: km.sweep(LOCKED, pd.DataFrame(BETAS | {"I": [1, 5, 9]}), **options),
        lambda **options: km.compare({"a": LOCKED, "b": "seir_age"}, **options),
    ],
    ids=["simulate", "one point", "many points", "three names", "table", "compare"],
)
@pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
def test_every_kind_of_result_has_pictures(run, record, noise):
    result = run(measures=["peak(I)"], record=record, until=10, **noise)
    drawn = np.ravel(result.plot())
    assert all(isinstance(ax, Axes) and ax.has_data() for ax in drawn)
    assert all(figure.axes[0].has_data() for _, figure in default_pictures(contents_of(result)))


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (["infecton"], {}, 'Did you mean "infection"'),
        (["time"], {}, "dimension"),
        (["I", "peak(I)"], {}, "a plot each"),
        ([], {"kind": "phaze"}, 'Did you mean "phase"'),
        ([], {"colour": "red"}, 'Did you mean "color"'),
        (["I"], {"kind": "phase"}, "two series"),
        (["I"], {"kind": "histogram"}, "is a series"),
        ([], {"kind": "differences"}, "needs scenarios"),
        (["I"], {"panels": "bta"}, 'Did you mean "beta"'),
        (["I"], {"panels": "beta", "overlay": "beta"}, "twice"),
        (["I"], {"select": {"beta": 0.31}}, "nearest is 0.3"),
        (["I"], {"runs": 0}, "whole number"),
        ([], {"split": "peak(I)", "select": {"beta": 0.3}}, "true or false"),
        (["I"], {"panels": "beta", "ax": [None]}, "3 panels"),
    ],
)
def test_mistakes_are_named(names, options, message):
    with pytest.raises(km.KermackError, match=message):
        km.sweep(TOWN, BETAS, measures=["peak(I)"]).plot(*names, **options)


def test_pyplot_has_the_figure_even_if_it_is_imported_afterwards():
    script = (
        "import kermack as km; ax = km.simulate('sir').plot(); import matplotlib.pyplot as plt; "
        "print(plt.get_fignums(), plt.gca() is ax)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"MPLBACKEND": "agg"})
    assert printed.split() == [b"[1]", b"True"]


def test_commands_leave_no_figure_open(tmp_path):
    plt.close("all")
    assert (
        main(["simulate", "sir", "--plot", str(tmp_path / "a.png"), "--report", str(tmp_path / "a.html")])
        == 0
    )
    assert plt.get_fignums() == []


def test_styling_takes_matplotlibs_short_names():
    result = km.simulate(TOWN)
    (line,) = result.plot("I", lw=3, ls=":", c="black").lines
    assert (line.get_linewidth(), line.get_linestyle(), line.get_color()) == (3, ":", "black")
    with pytest.raises(km.KermackError, match="twice"):
        result.plot(lw=1, linewidth=2)
    with pytest.raises(km.KermackError, match="ax=ax"):
        result.plot("I", line.axes)

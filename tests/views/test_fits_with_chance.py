"""Pictures and reports of fits with chance, with nothing estimated, and with each kind of likelihood."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import kermack as km
from kermack.views.report.page import write_report

pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")

MODEL = km.load("sir").with_values({"S": 20, "I": 2, "beta": 1.0, "gamma": 0.3})
DATA = pd.DataFrame({"ill": [3, 5, np.nan, 8, 7, 4]}, range(1, 7))


def fitted(estimate=(), data=DATA, **options):
    options = {"likelihood": "poisson", "method": "gillespie", "particles": 100} | options
    return km.fit(MODEL, data, {"ill": "I"}, estimate, **options)


@pytest.fixture(scope="module")
def fit():
    return fitted({"beta": (0.2, 3)}, starts=2)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def captions(fit, path):
    write_report(fit, path, "kermack fit")
    # The last is the diagram.
    return re.findall(r"<figcaption>(.*?)</figcaption>", path.read_text(encoding="utf-8"))[:-1]


def test_the_filter_shows_each_row_that_has_a_report(fit):
    above, below = fit.plot("filter")
    assert list(above.lines[0].get_xdata()) == [1, 2, 4, 5, 6]
    assert above.lines[0].get_ydata().sum() == pytest.approx(fit.log_likelihood)
    assert (below.lines[0].get_ydata() <= below.lines[1].get_ydata()[0]).all()


def test_the_search_shows_each_start_and_the_estimate(fit):
    heights, beta = fit.plot("search")
    assert len(heights.lines) == 2 and beta.get_ylabel() == "beta"
    assert beta.lines[-1].get_ydata()[0] == fit.estimates["beta"]


def test_the_report_has_every_picture(fit, tmp_path):
    assert len(captions(fit, tmp_path / "fit.html")) == 6


def test_a_report_after_a_fit_says_which_values_are_drawn(fit, tmp_path):
    scenarios = {"kept": MODEL, "set": MODEL.with_values({"beta": 0.25})}
    both = km.compare(scenarios, after=fit, until=8, runs=20, measures=["peak(I)"])
    assert captions(both, tmp_path / "both.html")
    assert "drawn from the fit; in set, 0.25" in (tmp_path / "both.html").read_text(encoding="utf-8")


def test_a_row_that_no_particle_explains_is_marked_and_reported(tmp_path):
    lost = fitted(data=DATA.replace({8: 80}), likelihood="exact", particles=500)
    assert list(lost.plot("filter")[0].lines[1].get_xdata()) == [4]
    assert captions(lost, tmp_path / "fit.html") == ["The particle filter at each row"]


@pytest.mark.parametrize("kind", ["filter", "search"])
def test_a_deterministic_fit_has_no_filter(kind):
    with pytest.raises(km.KermackError, match="deterministic"):
        fitted(method="ode", particles=None).plot(kind)


@pytest.mark.parametrize("kind", ["profiles", "pairs", "search"])
def test_no_unknowns_are_drawn_where_there_are_none(kind):
    with pytest.raises(km.KermackError, match="Nothing was estimated"):
        fitted().plot(kind)


def test_exact_reports_have_no_residuals():
    dots = fitted(data=DATA.iloc[:2], likelihood="exact", particles=500).plot("residuals").lines[-1]
    assert list(dots.get_ydata()) == [0, 0]


def test_lognormal_residuals_are_of_logarithms():
    dots = fitted(likelihood="lognormal(0.5)", method="ode", particles=None).plot("residuals").lines[-1]
    path = km.simulate(MODEL, until=6)["I"].values[1:]
    np.testing.assert_allclose(dots.get_ydata(), np.log(DATA["ill"] / path) / 0.5, rtol=1e-4)

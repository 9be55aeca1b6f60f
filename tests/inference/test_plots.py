import io

import numpy as np
import pytest

import kermack as km


@pytest.mark.parametrize("which", ["school_fit", "school_posterior"])
@pytest.mark.parametrize(("kind", "panels"), [("fit", 1), ("residuals", 1), ("profiles", 4), ("pairs", 6)])
def test_each_kind_draws(request, which, kind, panels):
    figure = np.ravel(request.getfixturevalue(which).plot(kind))[0].figure
    figure.savefig(io.BytesIO(), dpi=30)
    assert sum(panel.get_visible() and panel.has_data() for panel in figure.axes) == panels


def test_the_fit_shows_the_data_and_the_fitted_path(school_fit, school):
    dots, path = school_fit.plot().lines
    assert list(dots.get_ydata()) == list(school["in_bed"])
    assert np.allclose(path.get_ydata(), km.simulate(school_fit.model, until=14)["I"][1:], rtol=1e-6)


def test_a_forecast_shows_later_data_and_names_as_typed(sir, school):
    name = r"_$5 or $\bad"
    data = school.set_axis([name], axis=1)
    ahead = km.forecast(km.fit(sir, data[:10], {name: "I"}, ["beta", "gamma"]), 3)
    figure = ahead.plot(data).figure
    figure.savefig(io.BytesIO(), dpi=30)
    assert list(figure.axes[0].lines[-1].get_ydata()) == [68, 29, 14]


def test_an_unknown_kind_is_refused(school_fit):
    with pytest.raises(km.KermackError, match='Did you mean "residuals"'):
        school_fit.plot("residual")

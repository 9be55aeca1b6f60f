"""Fits of models that have dates, delays, moves and bulletins."""

import pandas as pd
import pytest
from engines.models import sir

import kermack as km

TRUE = sir(
    1e6,
    50,
    0.4,
    0.2,
    origin="2020-02-20",
    interventions={"lockdown": {"start": "2020-03-23", "duration": 12, "scale": {"beta": 0.3}}},
    events={"jab": {"at": "2020-03-10", "every": 7, "move": "S -> R: 0.02 * S"}},
)
RUN = km.simulate(TRUE, until=70, record=["infection", "jab"])
DATA = pd.DataFrame({"cases": RUN["infection"], "doses": RUN["jab"]}, RUN["date"].values).round()
DATA["week"] = DATA["cases"].rolling(7).sum()


@pytest.mark.parametrize(
    "observe", [{"cases": "infection", "doses": "jab"}, {"week": "recent(infection, 7)"}]
)
def test_the_origin_is_the_models(observe):
    guess = {"beta": 0.3, "lockdown.duration": 9}
    fit = km.fit(TRUE, DATA[10:], observe, list(guess), values=guess, likelihood="poisson")
    assert fit.origin == pd.Timestamp("2020-02-20")
    assert [fit.estimates[name] for name in guess] == pytest.approx([0.4, 12], rel=1e-3)


def test_another_origin_leaves_the_dates_where_they_are():
    fit = km.fit(TRUE, DATA[10:], {"cases": "infection"}, ["I"], origin="2020-02-25")
    assert fit.log_likelihood > -300
    assert pd.Timestamp("2020-03-23") in list(km.simulate(fit.model, until=50).switches()["date"])


def test_an_origin_is_estimated_only_where_no_date_would_move():
    with pytest.raises(km.KermackError, match=r"seeding\.at"):
        km.fit(TRUE, DATA[10:], {"cases": "infection"}, ["origin"])
    plain = TRUE.without("lockdown", "jab").to_dict() | {"origin": "2020-02-10"}
    fit = km.fit(km.Model(**plain), DATA[10:18], {"cases": "infection"}, ["origin"], likelihood="poisson")
    assert abs(pd.Timestamp(fit.model.origin) - pd.Timestamp("2020-02-20")) < pd.Timedelta(hours=3)

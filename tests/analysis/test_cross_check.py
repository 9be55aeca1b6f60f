import pytest
from analysis.kinds import model, sir

import kermack as km


def test_every_method_and_half_the_step():
    table = km.analyze(sir(S=9999, I=1), dt=1, until=100).cross_check()
    ode, euler, half, gillespie, binomial, _ = table.itertuples()
    assert list(table["method"]) == ["ode", "euler", "euler", "gillespie", "binomial", "binomial"]
    assert list(table["dt"].dropna()) == [1, 0.5, 1, 0.5]
    assert (ode.gap, ode.infections) == pytest.approx((0, 7967.5), abs=0.1)
    assert 0.45 < half.gap / euler.gap < 0.6 and "Half the step leaves" in euler.why
    # Half of the outbreaks from one case are minor.
    assert abs(gillespie.infections - ode.infections / 2) < 4 * gillespie.infections_error
    assert "died out early" in gillespie.why
    assert binomial.r0 == pytest.approx(2.5415, abs=1e-4) and "moves R0 by +27.1%" in binomial.why


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        (sir(S=0.99, I=0.01), "shares of the population"),
        (sir(S=1e9), "too many for a quick check"),
        (model({"A": 50, "B": 0}, ["A <-> B: 0.1 * (A - B)"]), "f0"),
    ],
)
def test_a_method_that_cannot_run_says_why(given, reason):
    table = km.analyze(given, until=60).cross_check().set_index("method")
    assert table.loc["gillespie", "runs"] == 0 and reason in table.loc["gillespie", "why"]
    assert (table.loc["euler", "gap"] > 0).all()


def test_it_needs_an_end():
    with pytest.raises(km.KermackError, match="until"):
        km.analyze(sir()).cross_check()

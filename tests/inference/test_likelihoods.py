"""The likelihoods against SciPy, and the data's other columns."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import kermack as km
from kermack.inference.likelihood.families import FAMILIES

DAYS = pd.Index(np.arange(5.0, 65, 5), name="day")
DECAY = km.Model(
    compartments={"A": 900, "B": 0},
    parameters={"rate": 0.05},
    flows={"move": "A -> B: rate * A"},
)
TESTED = np.array([40, 55, 0, 80, 120, 90, 60, 150, 70, 45, 100, 30])
POSITIVE = np.array([3, 22, 0, 30, 81, 49, 47, 101, 60, 33, 92, 24])


@pytest.fixture
def survey():
    return pd.DataFrame({"positive": POSITIVE, "tested": TESTED}, DAYS, dtype=float)


def share(rate):
    return -np.expm1(-rate * DAYS.to_numpy())


def fitted(data, likelihood="binomial(tested)", observe="tested * B / 900", **options):
    options = {"estimate": ["rate"], "method": "ode", "rtol": 1e-10} | options
    return km.fit(DECAY, data, {"positive": observe}, likelihood=likelihood, **options)


def rounded(seen, mean, sd):
    return np.log(stats.norm.cdf(seen + 0.5, mean, sd) - (seen > 0) * stats.norm.cdf(seen - 0.5, mean, sd))


@pytest.mark.parametrize(
    ("likelihood", "noise", "density"),
    [
        ("binomial(tested)", {}, lambda p: stats.binom.logpmf(POSITIVE, TESTED, p)),
        (
            "beta_binomial(max(tested, 0))",
            {"dispersion": 30},
            lambda p, k: stats.betabinom.logpmf(POSITIVE, TESTED, p * k, (1 - p) * k),
        ),
        (
            "beta_binomial(tested, 12)",
            {},
            lambda p: stats.betabinom.logpmf(POSITIVE, TESTED, p * 12, (1 - p) * 12),
        ),
        ("rounded_normal", {"sd": 5}, lambda p, sd: rounded(POSITIVE, TESTED * p, sd)),
        (
            "rounded_normal(sqrt(tested * B / 900))",
            {},
            lambda p: rounded(POSITIVE, TESTED * p, np.sqrt(TESTED * p) + 1e-18),
        ),
        (
            "lognormal",
            {"sd": 0.3},
            lambda p, sd: stats.lognorm.logpdf(POSITIVE[TESTED > 0], sd, scale=(TESTED * p)[TESTED > 0]),
        ),
    ],
)
def test_the_best_fit_is_scipys(survey, likelihood, noise, density):
    fit = fitted(survey[survey["tested"] > 0] if likelihood == "lognormal" else survey, likelihood)
    best = optimize.minimize(
        lambda z: -density(share(np.exp(z[0])), *np.exp(z[1:])).sum(),
        np.log([0.04, *noise.values()]),
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-10},
    )
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-4)
    assert [fit.estimates[name] for name in ("rate", *noise)] == pytest.approx(np.exp(best.x), rel=5e-3)
    assert fit.intervals["rate"][0] < fit.estimates["rate"] < fit.intervals["rate"][1]
    assert fit.warnings == ()


CASES = [
    ("binomial", 12.3, (30.5,)),
    ("binomial", 2.3, (6.5,)),
    ("beta_binomial", 12.3, (30.5, 4.0)),
    ("beta_binomial", 2.3, (6.5, 4.0)),
    ("lognormal", 12.3, (0.4,)),
    ("rounded_normal", 12.3, (3.0,)),
    ("rounded_normal", 30.3, (0.2,)),
]


@pytest.mark.parametrize(("name", "mean", "arguments"), CASES)
def test_slopes_are_those_of_the_cost(name, mean, arguments):
    family, seen = FAMILIES[name], np.array([0.0, 1, 5, 12, 20, 30])[name == "lognormal" :]
    parts = np.array([mean, *arguments])[:, None] * np.ones(len(seen))
    for step, (first, second) in zip(1e-6 * np.eye(len(parts)), family.slopes(seen, *parts), strict=True):
        rise = family.cost(seen, *(parts + step[:, None])) - family.cost(seen, *(parts - step[:, None]))
        assert first == pytest.approx(rise / 2e-6, rel=1e-5, abs=1e-6)
        assert (second > 0).all()


@pytest.mark.parametrize(
    ("name", "arguments", "law"),
    [
        ("binomial", (30,), stats.binom(30, 0.4)),
        ("beta_binomial", (30, 5), stats.betabinom(30, 2, 3)),
        ("lognormal", (0.3,), stats.lognorm(0.3, scale=12)),
        ("rounded_normal", (1,), stats.norm(12, np.sqrt(13 / 12))),
    ],
)
def test_draws_and_variances(name, arguments, law):
    parts = np.array([12.0, *arguments])[:, None] * np.ones(100_000)
    drawn = FAMILIES[name].draw(np.random.default_rng(0), *parts)
    assert drawn.mean() == pytest.approx(law.mean(), abs=4 * law.std() / 316)
    assert drawn.var() == pytest.approx(law.var(), rel=0.03)
    assert FAMILIES[name].variance(*parts)[0] == pytest.approx(law.var())


def test_certain_reports_are_drawn():
    for name, *parts, report in [
        ("poisson", 0, 0),
        ("negative_binomial", 0, 3, 0),
        ("binomial", 0, 0, 0),
        ("binomial", 7, 7, 7),
        ("beta_binomial", 0, 0, 2, 0),
        ("beta_binomial", 0, 7, 2, 0),
        ("beta_binomial", 7, 7, 2, 7),
        ("lognormal", 0, 1, 0),
        ("rounded_normal", 2.5, 0, 3),
        ("exact", 4, 4),
    ]:
        drawn = FAMILIES[name].draw(np.random.default_rng(0), *(np.full(50, float(x)) for x in parts))
        assert (drawn == report).all(), name


@pytest.mark.parametrize("likelihood", ["binomial(infection)", "beta_binomial(infection, 200)"])
@pytest.mark.parametrize("beta", [0.12, 0.9])
def test_the_search_finds_its_way_from_where_n_is_below_the_reports(town, likelihood, beta):
    moved = km.simulate(town, until=140, every=7)["infection"].to_pandas().iloc[1:]
    data = pd.DataFrame({"n": np.random.default_rng(0).binomial(moved.round().astype(int), 0.6)}, moved.index)
    asked = {"likelihood": likelihood, "values": {"beta": beta}, "method": "ode"}
    fit = km.fit(town, data, {"n": "rho * infection"}, ["beta", "rho"], **asked)
    assert [fit.estimates["beta"], fit.estimates["rho"]] == pytest.approx([0.3, 0.6], rel=0.02)
    assert fit.warnings == ()


def test_a_report_above_its_n_is_pointed_out(survey):
    survey.loc[20, "positive"] = 85
    with pytest.warns(km.KermackWarning, match="is 85 at 20, but out of only 80"):
        assert fitted(survey).log_likelihood < -500


def test_a_flow_in_the_brackets_alone_is_counted(survey):
    fit = fitted(survey, "normal(1 + move / 10)")
    rate = fit.estimates["rate"]
    sd = 1 + 90 * np.diff(share(rate), prepend=0)
    assert fit.log_likelihood == pytest.approx(stats.norm.logpdf(POSITIVE, TESTED * share(rate), sd).sum())


def test_other_columns_come_from_files_and_are_saved(survey, tmp_path):
    survey.loc[25, "tested"] = np.nan
    survey.assign(note="text", rate=7, B=1).to_csv(tmp_path / "survey.csv")
    fit = fitted(tmp_path / "survey.csv")
    assert fit.log_likelihood == pytest.approx(fitted(survey.dropna()).log_likelihood)
    assert fit.log_likelihood == fitted(survey.reset_index()[::-1]).log_likelihood
    fit.save(tmp_path / "fit.json")
    assert km.Fit.open(tmp_path / "fit.json").log_likelihood == fit.log_likelihood
    fit.plot("residuals")
    with pytest.raises(km.KermackError, match='uses "rho", which is not defined'):
        fitted(tmp_path / "survey.csv", observe="rho * tested")


def test_an_estimated_name_wins_over_a_column(survey):
    asked = {"likelihood": "poisson", "observe": "tested * B / 900", "estimate": ["tested"]}
    assert fitted(survey, **asked).estimates == fitted(survey[["positive"]], **asked).estimates


def test_a_forecast_uses_later_rows_and_then_the_last_value(survey):
    survey.loc[65.0] = [np.nan, 1000]
    fit = fitted(survey)
    with pytest.warns(km.KermackWarning, match='lack "tested"'):
        medians = km.forecast(fit, 2, quantiles=[0.5]).quantiles.values.ravel()
    assert medians == pytest.approx(-1000 * np.expm1(-fit.estimates["rate"] * np.array([65, 70])), abs=3)


def test_noises_of_different_kinds_are_not_shared(survey):
    data = survey.assign(other=survey["positive"])
    observe = dict.fromkeys(["positive", "other"], "tested * B / 900")
    fit = km.fit(DECAY, data, observe, "rate", likelihood={"other": "beta_binomial(tested)"}, method="ode")
    assert {"dispersion[positive]", "dispersion[other]"} < fit.estimates.keys()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"likelihood": "exact"}, 'method="gillespie"'),
        ({"likelihood": "binomial"}, r'Write it as "binomial\(n\)"'),
        ({"likelihood": "beta_binomial(tested, 2, 3)"}, "leave out k to estimate it"),
        ({"likelihood": "beta_binomial(tested, )"}, "hold n and k"),
        ({"likelihood": "lognormal"}, "is 0 at 15, but a lognormal report is above 0"),
        ({"likelihood": "binomial(positive)"}, "uses that column itself"),
        ({"likelihood": "binomial(blank)"}, 'needs "blank" and "tested", but no row'),
        ({"observe": "2 * tested"}, "at most a binomial's n"),
        ({"observe": "day * B"}, '"day", which is not defined'),
    ],
)
def test_mistakes(survey, options, message):
    with pytest.raises(km.KermackError, match=message):
        fitted(survey.assign(blank=np.nan).reset_index(), **options)

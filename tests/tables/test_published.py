"""Agencies' own files, against totals worked out apart from this package."""

import pandas as pd
import pytest

import kermack as km

pytestmark = pytest.mark.filterwarnings("error")

JHU = "time_series_covid19_confirmed_global.csv"
RKI = "IfSG_Influenzafaelle.tsv"
ECDC = "COVID-19-up-to-date.csv"
HUB = "target-hospital-admissions.csv"
ITALY = "dpc-covid19-ita-andamento-nazionale.csv"
GERMANY = {"Region": "Deutschland", "Altersgruppe": "00+"}
MEDIAN = {"location": "US", "horizon": 1, "output_type_id": 0.5}


@pytest.mark.parametrize(
    ("name", "column", "options", "first", "last", "total"),
    [
        (JHU, "cases", {"where": {"Country/Region": "Italy"}}, "2020-03-31", "2020-03-31", 105792),
        (JHU, "Italy", {}, "2020-03-31", "2020-03-31", 105792),
        (JHU, "Canada", {"combine": "sum"}, "2020-03-31", "2020-03-31", 8527),
        (ITALY, "nuovi_positivi", {}, "2020-03-01", "2020-03-31", 104664),
        (RKI, "Fallzahl", {"where": GERMANY}, "2022-10-09", "2023-05-21", 295386),
        (
            RKI,
            "Fallzahl",
            {"where": {"Region_Id": 0, "Altersgruppe": "00+"}},
            "2022-10-09",
            "2023-05-21",
            295386,
        ),
        (ECDC, "cases", {"where": {"countriesAndTerritories": "Italy"}}, "2020-03-01", "2020-03-31", 100851),
        ("ILINet.csv", "ILITOTAL", {}, "2017-10-07", "2018-05-19", 1085563),
        ("ILINet.csv", "ILITOTAL", {"time": "WEEK"}, "2017-10-07", "2018-05-19", 1085563),
        (HUB, "value", {"where": {"location": "US"}}, "2023-10-07", "2024-04-27", 240716),
        ("2024-01-06-FluSight-ensemble.csv", "value", {"where": MEDIAN}, "2024-01-13", "2024-01-13", 25379.5),
    ],
)
def test_totals(reference_data, name, column, options, first, last, total):
    frame = km.read_data(reference_data / "surveillance" / name, [column], **options)
    assert frame.index.is_monotonic_increasing
    assert {pd.Timestamp(first), pd.Timestamp(last)} <= set(frame.index)
    assert frame.loc[first:last, column].sum() == pytest.approx(total, abs=0.05)


def test_namibia_is_not_missing(reference_data):
    path = reference_data / "surveillance" / ECDC
    by_code = km.read_data(path, "cases", where={"geoId": "NA"})
    assert by_code.equals(km.read_data(path, "cases", where={"countriesAndTerritories": "Namibia"}))


def test_line_list_from_1861(reference_data):
    path = reference_data / "surveillance" / "measles_hagelloch_1861.csv"
    counts = km.read_data(path, time="date_of_prodrome", count=True)["count"]
    assert (counts.sum(), counts["1861-12-01"]) == (188, 20)
    with pytest.raises(km.KermackError, match=r"date_of_rash.*--time date_of_prodrome"):
        km.read_data(path, count=True)


def test_totals_among_their_parts_are_noticed(reference_data):
    with pytest.warns(km.KermackWarning) as caught:
        km.read_data(
            reference_data / "surveillance" / RKI, "Fallzahl", where={"Altersgruppe": "00+"}, combine="sum"
        )
    assert any("count everyone 2 times" in str(each.message) for each in caught)


def test_running_totals_that_fall(reference_data):
    with pytest.warns(km.KermackWarning, match="falls"):
        frame = km.read_data(reference_data / "surveillance" / JHU, "New South Wales", cumulative=True)
    assert frame["New South Wales"].min() < 0


def test_outbreak_files(reference_data):
    folder = reference_data / "outbreaks"
    school = km.read_data(folder / "influenza_england_1978_school.csv")
    assert school["in_bed"].tolist() == [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
    assert school.attrs["interval"] == {"step": 1, "unit": "day"}
    bombay = km.read_data(folder / "bombay.csv")
    assert bombay.index.tolist() == list(range(1, 31))
    assert bombay.attrs["interval"] == {"step": 1, "unit": None}
    ebola = km.read_data(folder / "Ebola_outbreak_West_Africa_data.csv")
    assert ebola.attrs["interval"] is None
    assert ebola.loc["2014-08-20", "Liberia_Cases"] == 1082
    assert pd.isna(ebola.loc["2014-03-22", "Liberia_Cases"])

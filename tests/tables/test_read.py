import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import kermack as km

pytestmark = pytest.mark.filterwarnings("error")

STATES = """date,state,code,cases
2024-01-01,Ohio,01,3
2024-01-01,Utah,02,4
2024-01-02,OHIO ,01,5
2024-01-02,Utah,02,
"""


def series(*cells, separator=","):
    return f"day{separator}cases\n" + "".join(f"{k}{separator}{cell}\n" for k, cell in enumerate(cells))


@pytest.mark.parametrize("where", [{"state": "Ohio"}, {"State": "ohio"}, {"code": 1}, {"code": "01"}])
def test_where(saved, where):
    assert km.read_data(saved(STATES), "cases", where=where)["cases"].tolist() == [3, 5]


def test_where_keeps_codes_apart(saved):
    with pytest.warns(km.KermackWarning, match="the same number written another way"):
        frame = km.read_data(saved(STATES.replace(",02,", ",1,")), "cases", where={"code": "01"})
    assert frame["cases"].tolist() == [3, 5]


def test_a_sum_with_a_missing_part_is_missing(saved):
    frame = km.read_data(saved(STATES), "cases", where={"state": ["Ohio", "Utah"]}, combine="sum")
    assert_array_equal(frame["cases"], [7, np.nan])


def test_a_sum_with_an_absent_row_is_reported(saved):
    with pytest.warns(km.KermackWarning, match="from 1 for 2024-01-03 to 2"):
        km.read_data(saved(STATES + "2024-01-03,Ohio,01,1\n"), "cases", combine="sum")


def test_missing_stays_missing(saved):
    frame = km.read_data(saved(series(1, "", "NA", "X", "-", "<5", -99, 0)), missing=["<5", -99])
    assert_array_equal(frame["cases"], [1, *[np.nan] * 6, 0])


def test_signs_and_shares(saved):
    frame = km.read_data(saved(series("−3", "+4", "12.5%", '"1,23,456"', "１２")))
    assert frame["cases"].tolist() == [-3, 4, 0.125, 123456, 12]


def test_a_mark_with_two_readings(saved):
    path = saved(series(980, "1.204", separator=";"))
    with pytest.raises(km.KermackError, match=r'csv:3, column "cases": "1.204".*decimal="," \(--decimal ,\)'):
        km.read_data(path)
    assert km.read_data(path, decimal=",")["cases"].tolist() == [980, 1204]
    assert km.read_data(path, decimal=".")["cases"].tolist() == [980, 1.204]
    for cell, value in (('"1,204"', 1204), ("1.204", 1.204)):
        with pytest.warns(km.KermackWarning, match=f"read as {value}"):
            assert km.read_data(saved(series(980, cell)))["cases"].tolist() == [980, value]


def test_running_totals(saved):
    path = saved("day,total\n1,2\n2,5\n3,9\n5,20\n6,19\n7,\n8,30\n9,31\n")
    with pytest.warns(km.KermackWarning, match="falls 1 time, first on time 6 from 20 to 19"):
        frame = km.read_data(path, cumulative=True)
    assert_array_equal(frame["total"], [np.nan, 3, 4, np.nan, -1, np.nan, np.nan, 1])


def test_line_list(saved):
    path = saved("id,onset,sex\n#1,2024-01-03,f\n#2,2024-01-01,m\n#3,,f\n#4,2024-01-03,f\nSource: clinics\n")
    with pytest.warns(km.KermackWarning, match="csv:4: left out 1 row"):
        assert km.read_data(path, count=True)["count"].tolist() == [1, 0, 2]
    assert km.read_data(path, "men", count=True, where={"sex": "m"})["men"].tolist() == [1]


def test_line_lists_of_one_column_and_of_weeks(saved):
    assert km.read_data(saved("onset\n3 Jan 2024\n1 Jan 2024\n"), count=True)["count"].tolist() == [1, 0, 1]
    assert km.read_data(saved("id,week\n1,2024-W01\n2,2024-W03\n"), count=True)["count"].tolist() == [1, 0, 1]


def test_prose_beside_a_number_is_reported(saved):
    with pytest.warns(km.KermackWarning, match="csv:4: left out 1 row"):
        assert len(km.read_data(saved(series(1, 2) + "the day after that,7\n"))) == 2


def test_rows_left_out_cast_doubt_on_a_mark(saved):
    with pytest.warns(km.KermackWarning, match="thousands"):
        km.read_data(saved("day,place,cases\n1,all,1.536\n1,north,384\n"), where={"place": "all"})


def test_a_short_row_is_reported(saved):
    with pytest.warns(km.KermackWarning, match="csv:3: this row is shorter"):
        assert_array_equal(km.read_data(saved("day,a,b\n1,2,3\n2,4\n"))["b"], [3, np.nan])


def test_attrs_are_plain_data(saved):
    frame = km.read_data(saved("Title\n" + STATES), "cases", where={"state": "Ohio"})
    assert json.loads(json.dumps(frame.attrs)) == frame.attrs
    reading = frame.attrs["reading"]
    assert (reading["header_line"], reading["time_columns"], reading["rows"], reading["rows_used"]) == (
        2,
        ["date"],
        4,
        2,
    )


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (STATES, {}, r'csv:3: several rows.*2024-01-01.*line 2.*--where state=Ohio.*combine="sum"'),
        (STATES, {"columns": "case"}, 'no column "case". Did you mean "cases"'),
        (STATES, {"where": {"state": "Ohoi"}}, 'no row has "Ohoi".*Did you mean'),
        (STATES, {"where": {"state": "Ohio", "code": 2}}, "no row has all of"),
        (STATES, {"where": "state=Ohio"}, "where maps columns"),
        (STATES, {"combine": "mean"}, "is 'sum', but got 'mean'"),
        (STATES, {"count": True, "columns": "cases"}, "counts rows"),
        (STATES, {"count": True, "cumulative": True}, "already gives new counts"),
        (STATES, {"encoding": "klingon"}, "not a known encoding"),
        (STATES, {"sheet": "Cases"}, "not a workbook"),
        (series(1, "<5", 3), {}, r"csv:3: \"<5\" in column \"cases\".*--missing '<5'"),
        (series(1, "inf", 3), {}, '"inf"'),
        (series("#DIV/0!", 2, 3), {}, 'csv:2: "#DIV/0!"'),
        (series(1, "2,5", 3), {}, "csv:3: this row has 3 cells"),
        (series(1, '"2', 3), {}, "csv:3: a quotation mark"),
        (series(1.5, 2.5, "3,5", separator=";"), {}, 'csv:4: "3,5".*decimal mark'),
        ("day,a,a\n1,2,3\n", {"columns": "a"}, "columns 2 and 3"),
        ("date,cases\n", {}, "only the header"),
        (series(1, 2) + "\nday,deaths\n2,1\n", {}, "csv:5: another table starts"),
        ("place,day,cases\nUS: a,1,1\nUS: a,2,1,5\n", {}, "csv:3: this row has 4 cells"),
        ("", {}, "is empty"),
        ("<!DOCTYPE html>\n<p>1,2</p>", {}, "web page"),
        (b"\x1f\x8b\x08\x00", {}, "compressed"),
        (b"PK\x03\x04 cut short", {}, "cannot be read as a workbook"),
    ],
)
def test_refusals(saved, content, options, message):
    with pytest.raises(km.KermackError, match=message):
        km.read_data(saved(content), **options)


def test_what_is_not_a_file(saved, tmp_path):
    saved(STATES)
    with pytest.raises(km.KermackError, match=r'Did you mean "cases\.csv"'):
        km.read_data(tmp_path / "case.csv")
    with pytest.raises(km.KermackError, match="a folder"):
        km.read_data(tmp_path)


def test_a_file_past_the_limit(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(1_000_000_001)
    with pytest.raises(km.KermackError, match="limit is 1,000 MB"):
        km.read_data(tmp_path / "huge.csv")


def test_many_rows_against_numpy(saved):
    counts = np.random.default_rng(1).poisson(50, (3000, 7))
    rows = [f"{day},r{region},{count}\n" for (day, region), count in np.ndenumerate(counts)]
    frame = km.read_data(saved("day,region,cases\n" + "".join(rows)), combine="sum")
    assert_array_equal(frame["cases"], counts.sum(axis=1))

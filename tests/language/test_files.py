"""The files that a model names: labels, columns, sheets, long-form matrices and dated schedules."""

import datetime
import pickle
from pathlib import Path

import numpy as np
import pytest

import kermack as km

FIPS = ["01001", "01003", "02000"]
COUNTIES = "Counties, 2015\nname,fips,people\nB,01003,20\nC,02000,30\nA,01001,10\n\nSource: invented\n"
LINKS = "home,work,n\n02000,01001,4\n01001,01003,2.5\n"
MATRIX = ((0, 2.5, 0), (0, 0, 0), (4, 0, 0))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="x.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def labels(text, **keys):
    return km.Model(strata={"g": {"file": saved(text), **keys}}, compartments={"S": 1}).strata["g"]


def value(spec, groups=FIPS, **keys):
    return km.Model(strata={"g": groups}, compartments={"S": 1}, parameters={"k": spec}, **keys).parameters[
        "k"
    ]


def by_group(text, groups=FIPS, **keys):
    return value({"g": {"file": saved(text), **keys}}, groups)["g"]


def schedule(text, origin="2020-03-01", **keys):
    return value({"file": saved(text), **keys}, origin=origin)


@pytest.mark.parametrize(
    "text",
    [COUNTIES, "fips\n01003\n02000\n01001\nSource: x", "```\nFIPS;x\n01003;1,5\n02000;\n01001\n```"],
)
def test_labels_are_kept_as_written(text):
    assert labels(text, column="fips") == ("01003", "02000", "01001")


def test_labels_are_not_taken_for_notes_nor_totals_for_labels():
    assert labels("zone\nUK: north\nUK: south", column="zone") == ("UK: north", "UK: south")
    with pytest.warns(km.KermackWarning, match="csv:4: the row of totals"):
        assert labels("zone,n\na,1\nb,2\nTotal,3", column="zone") == ("a", "b")


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("a,b\nx,1\nx,2", {"column": "a"}, 'csv:3: the label "x" is also on line 2'),
        ("a,b\nx,1\n,2\ny,3", {"column": "a"}, "csv:3: column 1 is blank"),
        ("a,a\nx,y", {"column": "a"}, "several columns"),
        (COUNTIES, {"column": "fisp"}, 'no column "fisp"'),
        (COUNTIES, {}, "name the column"),
        (COUNTIES, {"column": "fips", "sheet": "A"}, 'Leave out "sheet"'),
    ],
)
def test_labels_that_are_refused(text, keys, message):
    with pytest.raises(km.KermackError, match=message):
        labels(text, **keys)


@pytest.mark.parametrize(
    "text",
    [
        COUNTIES,
        "people;code\n30,0;2000\n10,0;1001\n20,0;1003\n60;Total",
        'fips people\n"1" "01001" 10\n"2" "02000" 30\n"3" "01003" 20',
    ],
)
def test_a_column_is_matched_by_label(text):
    assert by_group(text, column="people") == (10, 20, 30)


def test_numbered_groups_are_not_taken_from_other_numbers():
    assert by_group(",id,n\n1,2,1\n2,1,2", [1, 2], column="n") == (2, 1)
    with pytest.raises(km.KermackError, match='"id" and "rank" both hold'):
        by_group("id,rank,n\n1,2,5\n2,1,6", [1, 2], column="n")


def test_rows_of_other_groups_get_a_warning():
    with pytest.warns(km.KermackWarning, match='1 row .* "02000"'):
        assert by_group(COUNTIES, FIPS[:2], column="people") == (10, 20)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (COUNTIES.replace("C,02000,30\n", ""), 'no entry for "02000"'),
        (COUNTIES.replace("C,", "D,01003,5\nC,"), 'csv:4: the label "01003" appears twice'),
        (COUNTIES.replace(",10", ","), "csv:5: column 3 is blank"),
        ("people\n1\n2\n3", "no column with the groups"),
    ],
)
def test_columns_that_are_refused(text, message):
    with pytest.raises(km.KermackError, match=message):
        by_group(text, column="people")


@pytest.mark.parametrize(
    "text",
    [
        LINKS,
        LINKS.partition("\n")[2],
        LINKS + "01003,01003,0\n",
        LINKS + "01003,01003,0\n1001,1001,0\n2000,2000,0\n",
        "Commuters\n,a,b,c\n0,2000,1001,4\n1,1001,1003,2.5",
    ],
)
def test_long_form(text):
    assert by_group(text) == MATRIX
    assert by_group(text, transpose=True) == tuple(zip(*MATRIX, strict=True))


@pytest.mark.parametrize(
    ("text", "groups"),
    [
        ("from,to,2020\nhome,work,3", ["home", "work"]),
        ("home,work,n\nhome,work,3", ["home", "work"]),
    ],
)
def test_a_header_that_could_be_a_pair_gets_a_warning(text, groups):
    with pytest.warns(km.KermackWarning, match="csv:1: .* header"):
        assert by_group(text, groups) == ((0, 3), (0, 0))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LINKS + "02000,01001,1", "csv:4: the pair .* also on line 2"),
        (LINKS + "02000,09999,1", 'csv:4: the label "09999"'),
        (LINKS.replace("n\n", "n\n7,8,1\n"), 'csv:2: the label "7"'),
        (LINKS + "02000,01003,", "csv:4: column 3 is blank"),
        (LINKS + "02000,01003,-1", "csv:4: column 3 is negative"),
        ("a,b,n,m\n02000,01001,4,1\n01001,02000,5,1", "long form"),
    ],
)
def test_long_forms_that_are_refused(text, message):
    with pytest.raises(km.KermackError, match=message):
        by_group(text)


def test_a_square_that_could_be_long_form_stays_a_square():
    with pytest.warns(km.KermackWarning, match="could be .* long form"):
        assert by_group("1,2,5\n2,3,6\n3,1,7", [1, 2, 3]) == ((1, 2, 5), (2, 3, 6), (3, 1, 7))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("date,b\n2020-03-15,2\n2020-03-02,1", {}),
        ("b;when\n1;02.03.2020\n2;15.03.2020", {}),
        ("date,b\n20200302,1\n20200315,2", {}),
        ("cases,day,onset,b\n7,2,3/2/2020,1\n9,15,3/15/2020,2", {"column": "b"}),
    ],
)
def test_schedules_with_dates(text, keys):
    options = {"every": 30, "interpolate": "linear"}
    assert schedule(text, **keys, **options) == {
        "times": ("2020-03-02", "2020-03-15"),
        "values": (1, 2),
        **options,
    }


def test_a_schedules_column_with_model_times():
    text = "cases,date,time,b\n7,2020-03-02,5,1\n9,2020-03-01,4,-2"
    assert schedule(text, None, column="b") == {"times": (4, 5), "values": (-2, 1)}


@pytest.mark.parametrize(
    ("text", "origin", "message"),
    [
        ("date,b\n2020-03-02,1", None, 'csv:2: .* no "origin"'),
        ("date,b\n01/03/2020,1\n02/03/2020,2", "2020-03-01", "csv:2: .* ambiguous"),
        ("date,b\n43891,1\n43892,2", "2020-03-01", "csv:2: .* not a date"),
        ("date,b\n2020-03-02,1\n2 March 2020,2", "2020-03-01", "csv:3: .* also on line 2"),
        ("year,week,b\n2019,52,1\n2020,1,2", None, '"year", "week" could each be'),
        ("x,y,b\n1,2,3\n4,5,6", None, "no column holds the times"),
    ],
)
def test_schedules_that_are_refused(text, origin, message):
    with pytest.raises(km.KermackError, match=message):
        schedule(text, origin, column="b")


def test_a_model_of_sheets_is_whole_without_its_workbook():
    book = pytest.importorskip("openpyxl").Workbook()
    sheets = {
        "Places": [["code", "people"], ["01", 1.234], ["02", 900]],
        "Square": [["", "02", "01"], ["01", 1, 2], ["02", 3, 4]],
        "Long": [["a", "b", "n"], ["02", "01", 5]],
        "List": [[6], [7]],
        "Births": [
            ["date", "x", "b"],
            [datetime.date(2020, 3, 1), 0, 1],
            [datetime.datetime(2020, 3, 3, 12), 0, 2],
        ],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("x.xlsx")
    text = """origin = 2020-03-01
    strata.g = { file = "x.xlsx", sheet = "Places", column = "code" }
    compartments.S = { g = { file = "x.xlsx", sheet = "Places", column = "people" } }
    flows.birth = "-> S: b"
    [parameters]
    C = { g = { file = "x.xlsx", sheet = "Square", transpose = true } }
    L = { g = { file = "x.xlsx", sheet = "long" } }
    v = { g = { file = "x.xlsx", sheet = "List" } }
    b = { file = "x.xlsx", sheet = "Births", column = "b" }
    """
    model = km.load(saved(text, "m.toml"))
    Path("x.xlsx").unlink()
    assert [model.parameters[name]["g"] for name in "CLv"] == [((2, 4), (1, 3)), ((0, 0), (5, 0)), (6, 7)]
    model.save("m.toml")
    assert (
        km.load("m.toml") == km.Model.from_toml(model.to_toml()) == pickle.loads(pickle.dumps(model)) == model
    )
    assert km.simulate(model, until=4)["S"].values[-1] == pytest.approx(
        np.array([1.234, 900]) + 2.5 + 2 * 1.5
    )


def test_published_counties(reference_data):
    file = reference_data / "places/us_counties.csv"
    model = km.Model(
        strata={"county": {"file": file, "column": "fips"}},
        compartments={"S": {"county": {"file": file, "column": "population"}}},
    )
    assert (len(model.strata["county"]), model.strata["county"][0]) == (3220, "01001")
    assert sum(model.compartments["S"]["county"]) == 320_098_094

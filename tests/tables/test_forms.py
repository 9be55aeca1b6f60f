"""One small table, saved in many ways, must always read the same."""

import datetime
import zipfile

import pandas as pd
import pytest

import kermack as km

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2021-01-11", periods=4)
CASES = [980, 1204, 12045, 7]
RATES = [0.25, 1.5, 1234.5, 3.0]
HEADER = "date,cases,rate\n"
ROWS = [f"{day:%Y-%m-%d},{cases},{rate}\n" for day, cases, rate in zip(DAYS, CASES, RATES, strict=True)]
BODY = "".join(ROWS)
CLEAN = HEADER + BODY


def check(frame):
    assert list(frame.index) == list(DAYS)
    assert frame.to_numpy().T.tolist() == [CASES, RATES]


def rewritten(separator, number):
    rows = zip(DAYS, CASES, RATES, strict=True)
    lines = [["date", "cases", "rate"], *([f"{d:%Y-%m-%d}", number(c), number(r)] for d, c, r in rows)]
    return "\n".join(map(separator.join, lines))


SAVINGS = {
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": rewritten(",", lambda n: f'"{n}"'.replace(".", ",")),
    "thousands commas": rewritten(",", lambda n: f'"{n:,}"'),
    "thousands points": rewritten(";", lambda n: f"{n:,}".translate(str.maketrans(",.", ".,"))),
    "thousands spaces": rewritten(";", lambda n: f"{n:,}".translate(str.maketrans(",.", "\u202f,"))),
    "thousands apostrophes": rewritten(";", lambda n: f"{n:,}".replace(",", "'")),
    "exponents": rewritten(",", lambda n: f"{n:E}"),
    "guarded": rewritten(",", lambda n: f'="{n}"'),
    "padded quotes": rewritten(" , ", lambda n: f'"{n}"'),
    "capitals": CLEAN.upper(),
    "newest first": HEADER + "".join(reversed(ROWS)),
    "blank rows": "\n" + HEADER + "\n,,\n".join(ROWS) + "  \n",
    "margins": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "titles": "Influenza, by day, 2021\nProvisional,,\n\n" + CLEAN,
    "details": "Source,Ministry\nUpdated,2021-02-01\nRows,4\n\n" + CLEAN,
    "comments": "# exported 2021-02-01, version, 2\n" + CLEAN,
    "groups above": "when,counts,\n" + CLEAN,
    "names on two lines": "date,counts,\n,cases,rate\n" + BODY,
    "units below": HEADER + "(day),(people),(per 100000)\n" + BODY,
    "tags below": HEADER + "#date,#affected,#indicator\n" + BODY,
    "rule below": HEADER + ",-,-\n" + BODY,
    "footnotes": CLEAN
    + "\nSource: Ministry of Health, 2021, table 4, page 2\n* provisional\nUpdated 1 Feb 2021\n",
    "total": CLEAN + "Total,14236,1239.25\n",
    "header again": HEADER + ROWS[0] + HEADER + "".join(ROWS[1:]),
    "notes": "date,cases,rate,note\n" + BODY.replace("\n", ',"late;\nsee above, please"\n'),
    "date of export": "updated," + HEADER + "".join("2021-02-01," + row for row in ROWS),
    "date in parts": "year,month,day,cases,rate\n" + BODY.replace("2021-01-", "2021,Jan,"),
}


@pytest.mark.parametrize("name", SAVINGS)
@pytest.mark.parametrize("columns", [None, ["cases", "rate"]])
def test_savings(saved, name, columns):
    frame = km.read_data(saved(SAVINGS[name]), columns)
    check(frame)
    assert [column.lower() for column in frame] == ["cases", "rate"]


def test_no_header(saved):
    frame = km.read_data(saved(BODY))
    check(frame)
    assert list(frame) == ["column 2", "column 3"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode(saved, encoding):
    check(km.read_data(saved(CLEAN.replace("cases", "Fälle"), encoding=encoding), ["Fälle", "rate"]))


def test_code_pages(saved):
    with pytest.warns(km.KermackWarning, match=r"csv:1: .*Windows-1252.*encoding=.*--encoding"):
        check(km.read_data(saved(CLEAN.replace("cases", "Fälle"), encoding="cp1252"), ["Fälle", "rate"]))
    path = saved(CLEAN.replace("cases", "случаи"), encoding="cp1251")
    check(km.read_data(path, ["случаи", "rate"], encoding="cp1251"))


@pytest.mark.parametrize(
    "spelling",
    [
        "{:%d/%m/%Y}",
        "{0.month}/{0.day}/{0:%y}",
        "{:%d.%m.%Y}",
        "{:%Y/%m/%d}",
        "{:%Y%m%d}",
        "{:%d-%b-%y}",
        "{:%d%b%Y}",
        '"{:%A, %B %dth, %Y}"',
        "{:%a %d/%m/%Y}",
        "{0.day} de enero de 2021",
        "{0.day}. Jänner 2021",
        "2021年1月{0.day}日",
        "{:%Y-%m-%d}T23:30:00-05:00",
        "{:%m/%d/%Y} 12:00:00 AM",
        "{:%G-W%V-%u}",
    ],
)
def test_date_spellings(saved, spelling):
    check(
        km.read_data(
            saved(HEADER + "".join(spelling.format(d) + r[10:] for d, r in zip(DAYS, ROWS, strict=True)))
        )
    )


def test_one_column_may_mix_spellings(saved):
    check(km.read_data(saved(CLEAN.replace("2021-01-12", "12 Jan 2021").replace("2021-01-13", "1/13/21"))))


@pytest.mark.parametrize(("zero", "step", "form"), [(44207, 1, "serial"), (1610323200, 86400, "Unix")])
def test_dates_as_numbers(saved, zero, step, form):
    path = saved(HEADER + "".join(f"{zero + k * step}{row[10:]}" for k, row in enumerate(ROWS)))
    with pytest.warns(km.KermackWarning, match=form):
        check(km.read_data(path))


def test_a_column_a_day(saved):
    path = saved(
        "Counts\nwhat,1/11/21,1/12/21,1/13/21,1/14/21\ncases,980,1204,12045,7\nrate,.25,1.5,1234.5,3\nNote\n"
    )
    check(km.read_data(path, ["cases", "rate"]))
    assert km.read_data(path, where={"what": "cases"})["value"].tolist() == CASES


def test_workbook(workbook):
    rows = [[None, *row] for row in zip(DAYS.to_pydatetime(), CASES, RATES, strict=True)]
    table = [[], [None, "Influenza"], [], [None, "date", "cases", "rate"], *rows]
    check(km.read_data(workbook(Cases=table)))
    path = workbook(About=[["Read me"], ["Provisional"]], Cases=table)
    check(km.read_data(path, sheet="cases"))
    with pytest.warns(km.KermackWarning, match="--sheet"):
        check(km.read_data(path))
    with pytest.raises(km.KermackError, match='Did you mean "Cases"'):
        km.read_data(path, sheet="Case")


def test_a_workbook_keeps_its_row_numbers_and_its_decimals(workbook):
    rows = [[], [], ["date", "rate"], [datetime.date(2021, 1, 1), 1.234], [datetime.date(2021, 1, 2), 25]]
    assert km.read_data(workbook(Rates=rows))["rate"].tolist() == [1.234, 25]
    with pytest.raises(km.KermackError, match=r'xlsx:6: "few"'):
        km.read_data(workbook(Rates=[*rows, [datetime.date(2021, 1, 3), "few"]]))


def test_a_stray_cell_in_the_far_corner_of_a_sheet(workbook):
    with pytest.raises(km.KermackError, match="column XFD"):
        km.read_data(workbook(Cases=[["day", "cases"], *[[k, 1] for k in range(7000)], {"XFD": 1}]))


def test_open_document_spreadsheet(tmp_path):
    def cell(value):
        kind = "date" if isinstance(value, datetime.date) else "float"
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        name = "date-value" if kind == "date" else "value"
        return f'<table:table-cell office:value-type="{kind}" office:{name}="{value}"/>'

    rows = [["date", "cases", "rate"], *zip(DAYS.date, CASES, RATES, strict=True)]
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "cases.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Cases">{body}</table:table>')
    check(km.read_data(tmp_path / "cases.ods"))


@pytest.mark.parametrize(
    ("cell", "message"), [("#DIV/0!", "is not a number"), ("=C3&1", "formula with no value")]
)
def test_a_workbooks_errors_are_not_taken_for_blanks(workbook, cell, message):
    rows = [[], [None, "day", "cases", "rate"], [None, 1, 5, 0.5], [None, 2, "#N/A", cell], [None, 3, 7, 0.7]]
    path = workbook(Other=[["day", "rate"], [1, 2]], Cases=rows)
    assert km.read_data(path, "cases", sheet="Cases")["cases"].isna().tolist() == [False, True, False]
    assert km.read_data(path, sheet="Other")["rate"].tolist() == [2]
    assert km.read_data(path, "rate", sheet="Cases", missing=cell)["rate"].count() == 2
    with pytest.raises(km.KermackError, match=f'xlsx:4: "{cell}" in column "rate" .*{message}'):
        km.read_data(path, sheet="Cases")

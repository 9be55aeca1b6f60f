import datetime
import subprocess
import sys

import numpy as np
import pytest

from kermack import KermackError
from kermack.tables.grids import read_matrix, read_vector
from kermack.tables.schedules import read_schedule

pytestmark = pytest.mark.filterwarnings("error")

AGES = ["0-4", "5-9"]


@pytest.mark.parametrize(
    "text",
    [
        "8,4.5\n1,5",
        "8 4.5\n1 5",
        "8;4,5\n1;5",
        "age,0-4,5-9\n0-4,8,4.5\n5-9,1,5",
        ",5-9,0-4\n0-4,4.5,8\n5-9,5,1",
        "5-9,0-4\n5-9,5,1\n0-4,4.5,8",
        "5-9,0-4\n5,1\n4.5,8",
        "5-9,5,1\n0-4,4.5,8",
        "5-9,0-4,age\n4.5,8,0-4\n5,1,5-9",
        ",5-9,0-4\n0,5,1\n1,4.5,8",
        ",0,1\n0,8,4.5\n1,1,5",
        '"","V1","V2"\n"1",8,4.5\n"2",1,5',
        "Contacts a day\n\nage,0 – 4,5 – 9\n0 – 4,8,4.5\n\n5 – 9,1,5\nSource: a survey",
    ],
)
def test_matrices(saved, text):
    assert read_matrix(saved(text), AGES).tolist() == [[8, 4.5], [1, 5]]


@pytest.mark.parametrize(
    "text",
    [
        "2000\n8000",
        "size\n2000\n8000",
        "2000,8000",
        "age,size\n5-9,8000\n0-4,2000",
        "size,age\n8000,5-9\n2000,0-4",
        "5-9,0-4\n8000,2000",
        "age,5-9,0-4\nsize,8000,2000",
        "0.0,2000\n1.0,8000",
        ",age,size\n0,5-9,8000\n1,0-4,2000",
        "age;size;note\n5-9;8 000;rough\n0-4;2 000",
    ],
)
def test_vectors(saved, text):
    assert read_vector(saved(text), AGES).tolist() == [2000, 8000]


def test_labels_that_are_numbers_or_words(saved):
    assert read_matrix(saved(",2,1\n2,5,1\n1,4,8"), ["1", "2"]).tolist() == [[8, 4], [1, 5]]
    assert read_vector(saved("2,80\n1,20"), ["1", "2"]).tolist() == [20, 80]
    assert read_vector(saved("ADULT,80\nChild,20"), ["child", "adult"]).tolist() == [20, 80]


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_matrix, "1,2,3\n4,5,6\n7,8,9", "3 rows and 3 columns.*2 rows and 2 columns"),
        (read_matrix, "8,4,3\n1,5,2", "wrong shape, 2 rows and 3 columns"),
        (read_matrix, "8,4\n-1,5", "csv:2: column 1 is negative"),
        (read_matrix, "8,4\n,5", "csv:2: column 1 is blank"),
        (read_matrix, "8,few\n1,5", 'csv:1: column 2 has "few"'),
        (read_matrix, ",0-4,5-10\n0-4,8,4\n5-9,1,5", 'csv:1: the label "5-10" is not one of'),
        (read_matrix, ",0-4,09-May\n0-4,8,4\n09-May,1,5", 'csv:3: the label "09-May" looks like a date'),
        (read_vector, "0-4,1\n5/9/2024,2", "looks like a date"),
        (read_vector, "0-4,1\n45421,2", "looks like a date"),
        (read_vector, "0-4,1\n0-4,2", "csv:2: .*twice"),
        (read_vector, "age,size\n0-4,1", 'no entry for "5-9"'),
        (read_vector, "infants,1\n5-9,2", 'csv:1: the label "infants"'),
        (read_vector, "1\n2\n3", "wrong shape"),
        (read_vector, "0-4;2.000\n5-9;8.000", "thousands"),
    ],
)
def test_refusals(saved, read, text, message):
    with pytest.raises(KermackError, match=message):
        read(saved(text), AGES)


def test_a_label_that_a_workbook_holds_as_a_date(workbook):
    with pytest.raises(KermackError, match="looks like a date"):
        read_vector(workbook(Sizes=[["0-4", 1], [datetime.date(2024, 5, 9), 2]]), AGES)


@pytest.mark.parametrize(
    "text",
    [
        "0,1\n30,-0.5",
        "time,value\n30,-0.5\n0,1",
        "beta;day\n1;0\n-0,5;30",
        "t,x,why\n0,100%,\n30,-50%,lockdown",
    ],
)
def test_schedules(saved, text):
    assert np.array(read_schedule(saved(text))).tolist() == [[0, 30], [1, -0.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n5,2\n0,3", "csv:3: the time 0 is also on line 1"),
        ("date,value\n2024-01-01,1", "model times"),
        ("0,1\n5,2\n9,", "csv:3: column 2 is blank"),
        ("time,value\n#REF!,1\n5,2", "csv:2: column 1"),
        ("1\n2", "two columns"),
    ],
)
def test_schedules_that_are_refused(saved, text, message):
    with pytest.raises(KermackError, match=message):
        read_schedule(saved(text))


def test_published_contacts(reference_data):
    folder = reference_data / "contacts"
    ages = [f"{age}-{age + 4}" for age in range(0, 75, 5)] + ["75+"]
    contacts = read_matrix(folder / "GBR_all.csv", ages)
    assert np.linalg.eigvals(contacts).real.max() == pytest.approx(14.38089, abs=5e-6)
    assert np.array_equal(read_matrix(folder / "GBR_all.csv", ages[::-1]), contacts[::-1, ::-1])
    settings = [
        read_matrix(folder / f"GBR_{name}.csv", ages) for name in ("home", "school", "work", "others")
    ]
    assert sum(settings) == pytest.approx(contacts, abs=1e-4)
    assert read_vector(folder / "GBR_population.csv", ages)[1] == 4119566

    bands = [f"band {k}" for k in range(18)]
    contacts = read_matrix(folder / "United-Kingdom_country_level_M_overall_contact_matrix_18.csv", bands)
    sizes = read_vector(folder / "United-Kingdom_country_level_age_distribution_18.csv", bands)
    assert np.linalg.eigvals(contacts).real.max() == pytest.approx(14.40490, abs=5e-6)
    assert sizes[:, None] * contacts == pytest.approx((sizes[:, None] * contacts).T)


def test_a_models_files_are_read_without_pandas():
    code = "import sys, kermack.tables.schedules, kermack.tables.write; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

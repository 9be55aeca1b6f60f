import random
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kermack as km

SAMPLE = Path(__file__).with_name("model_format_1.toml")
TEXT = SAMPLE.read_text(encoding="utf-8")


def test_format_1_is_read_and_written_unchanged(tmp_path):
    km.load(SAMPLE).save(tmp_path / "copy.toml")
    assert (tmp_path / "copy.toml").read_text(encoding="utf-8") == TEXT


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "m.toml").write_text(TEXT, encoding=encoding, newline="\r\n")
    assert km.load(tmp_path / "m.toml") == km.load(SAMPLE)


@pytest.mark.parametrize(
    ("old", "new"), [('"β" =', "β ="), ('"1/7"', "“1/7”"), ("-0.5", "−0.5"), (" = ", "\u00a0=\u00a0")]
)
def test_as_pasted(old, new):
    assert km.Model.from_toml(TEXT.replace(old, new)) == km.load(SAMPLE)


@given(st.text(), st.lists(st.floats(0, allow_infinity=False), min_size=1, max_size=40))
def test_any_name_and_numbers_round_trip(name, numbers):
    schedule = {"times": np.arange(len(numbers)), "values": numbers}
    model = km.Model(name=name, compartments={"S": numbers[0]}, parameters={"k": schedule})
    assert km.Model.from_toml(model.to_toml()) == model


WITH_FILES = """
[strata]
age = ["child", "adult"]
[compartments]
S = { age = 'data\\sizes.csv' }
[parameters]
size = { age = "data/sizes.csv" }
C = { age = "data/contacts.csv" }
k = { file = "data/k.csv", interpolate = "linear" }
"""


@pytest.fixture
def with_files(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/sizes.csv").write_text("age,size\nadult,800\nchild,200\n")
    (tmp_path / "data/contacts.csv").write_text(",adult,child\nchild,4,8\nadult,5,1\n")
    (tmp_path / "data/k.csv").write_text("time,k\n0,1\n10,0.5\n")
    (tmp_path / "flu.toml").write_text(WITH_FILES)
    return tmp_path / "flu.toml"


def test_files_are_found_beside_the_model_and_inlined(with_files):
    model = km.load(with_files)
    assert model.name == "flu"
    assert model.compartments["S"] == model.parameters["size"] == {"age": (200, 800)}
    assert model.parameters["C"] == {"age": ((8, 4), (1, 5))}
    assert model.parameters["k"] == {"times": (0, 10), "values": (1, 0.5), "interpolate": "linear"}
    assert km.Model.from_toml(model.to_toml()) == model


def test_text_alone_reads_no_file(with_files, monkeypatch):
    monkeypatch.chdir(with_files.parent)
    with pytest.raises(km.KermackError, match="no file is read"):
        km.Model.from_toml(WITH_FILES)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("8,4\n1,-5\n", "negative"),
        ("1,2,3\n4,5,6\n7,8,9\n", "2 rows and 2 columns"),
        ("kid,1\nadult,2\n", "kid"),
    ],
)
def test_a_bad_table_names_both_files(with_files, table, words):
    (with_files.parent / "data/contacts.csv").write_text(table)
    with pytest.raises(km.KermackError, match=rf"flu.toml:8: .*contacts.csv:\d.*{words}"):
        km.load(with_files)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("#" * 6_000_000, "5 MB"),
        ("a = " + "[" * 100_000, "nesting"),
        ("a." * 100_000 + "a = 1", "nesting"),
        ("a = " + "9" * 10_000, "digits"),
        ("", "no compartments"),
    ],
    ids=["size", "lists", "keys", "digits", "empty"],
)
def test_limits(text, words):
    with pytest.raises(km.KermackError, match=words):
        km.Model.from_toml(text)


def test_load_and_save_say_what_is_wrong(tmp_path):
    with pytest.raises(km.KermackError, match='Did you mean "seird"'):
        km.load("seirdd")
    with pytest.raises(km.KermackError, match="no file"):
        km.load(tmp_path / "absent.toml")
    with pytest.raises(km.KermackError, match=r"\.toml"):
        km.load("sir").save(tmp_path / "sir.csv")


def test_fuzz_raises_nothing_else():
    rng = random.Random(3)
    pieces = [
        *"[]{}\"'=,.#\\\n\r -+*/()0“”→\0",
        '"""',
        "[[",
        "1e999",
        "2020-01-01",
        "true",
        "S",
        "C",
        "age",
        "",
    ]
    read = 0
    for _ in range(1500):
        start = rng.randrange(len(TEXT))
        text = TEXT[:start] + rng.choice(pieces) + TEXT[start + rng.choice([0, 1, 1, 3, 20]) :]
        try:
            km.Model.from_toml(text, name="m.toml")
            read += 1
        except km.KermackError as error:
            assert str(error).startswith("m.toml:")
    assert 50 < read < 1400

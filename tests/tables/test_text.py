import pandas as pd
import pytest

from kermack import KermackError
from kermack.tables.cells.text import read_text
from kermack.tables.write import csv_text, write_csv


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_text_is_decoded(saved, encoding):
    assert read_text(saved("β = 1\r\nb = 2\rc", encoding=encoding), 1000) == "β = 1\nb = 2\nc"


def test_text_past_its_limit(saved):
    with pytest.raises(KermackError, match="too large"):
        read_text(saved("x" * 11), 10)


def test_text_is_never_a_formula(tmp_path):
    groups = pd.Index(["=1+1", "@x", "-3", "75+"], name="+group")
    frame = pd.DataFrame({"=a": [-1.5, 2, 3, 4], "b": pd.Categorical([" =x", "y", None, "-y"])}, groups)
    expected = "'+group,'=a,b\n'=1+1,-1.5,' =x\n'@x,2.0,y\n-3,3.0,\n75+,4.0,'-y\n"
    assert csv_text(frame) == expected
    write_csv(frame, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes() == expected.encode()
    assert frame.index[0] == "=1+1"

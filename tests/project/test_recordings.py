"""The file reader of the examples and benchmarks."""

import runpy

import numpy as np
import pytest
from helpers import ROOT
from numpy.testing import assert_array_equal

read_recording = runpy.run_path(str(ROOT / "examples" / "recordings.py"))["read_recording"]
TEXT = "date,a,b\n2024-01-13,1.5,-2\n2024-01-14,0.25,\n2024-01-15,1200.5,4\n"
VALUES = [[1.5, -2], [0.25, np.nan], [1200.5, 4]]


def read(tmp_path, content, decimal=None):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_recording(path, decimal)


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.encode("utf-8-sig"),
        TEXT.replace("a,b", "é,b").encode("cp1252"),
        TEXT.replace("\n", "\t\r").replace(",", "\t"),
        TEXT.replace(",", ";").replace(".", ","),
        TEXT.replace("1200.5", '"1,200.5"'),
        "Export of 2024\n\n" + TEXT + ",,\n",
        TEXT.replace("b\n", "b\nTransform:,5,1\n"),
        TEXT.replace("date,a,b\n", ""),
        TEXT.replace("2024-01-", "202401"),
        "t,a,b\n15/01/2024,1200.5,4\n14/01/2024,0.25,NA\n13/01/2024,1.5,-2\n",
        "d;a;b\n13.01.2024;1,5;-2\n14.01.2024;0,25;#DIV/0!\n15.01.2024;1\xa0200,5;4\n",
        "a,b,date\n1.5,-2,2024-01-13\n0.25,,2024-01-14\n1 200.5,4,2024-01-15\n",
        "a,t,b\n1200.5,3,4\n0.25,2,\n1.5,1,-2\n",
        "site,hour,a,b\nx,1/1/24 9:00,1.5,-2\nx,1/1/24 10:00,0.25,\nx,1/1/24 11:00,1'200.5,4\n",
        "month,a,b,note\nJan 2024,1.5,-2,ok\nFeb 2024,0.25,,\nMar 2024,1200.5,4,late\n",
        f"```csv\n{TEXT}```\n",
        "0,1\n1.5,-2\n0.25,\n1200.5,4\n",
    ],
)
def test_ways_to_save_one_table(content, tmp_path):
    assert_array_equal(read(tmp_path, content), VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("0.25", "low"), "line 3 has 'low' in 'a'"),
        (TEXT.replace("-2", "-2,7"), "line 2 has too many cells"),
        (TEXT.replace("-14", "-19"), "times in order"),
        ("a;b\n1,250;2\n1,100;3\n1,300;1\n", "--decimal"),
        ("a;b\n1.250;2\n1.100;3\n1.300;1\n", "--decimal"),
        (TEXT.encode("utf-16"), "Save it as CSV in UTF-8"),
        (TEXT.replace("-2\n", "(2)\n"), "line 2 has .* in 'b'"),
        ("", "no rows"),
    ],
)
def test_refusals(content, message, tmp_path):
    with pytest.raises(SystemExit, match=message):
        read(tmp_path, content)

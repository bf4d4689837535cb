"""Small or empty files that would fill the memory of a careless reader."""

import io
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

pytest.importorskip("resource", reason="this system has no cap on memory")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the cap is set as Linux allows")

# The cap is on top of what the libraries reserve, which depends on the machine. It is set after
# a small Parquet file has started Arrow's threads.
READER = """
import resource, sys, openpyxl, pdalloc

pdalloc.read_strata(sys.argv[1])
with open("/proc/self/statm") as file:
    cap = int(file.read().split()[0]) * resource.getpagesize() + 400_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in sys.argv[2:]:
    try:
        print(pdalloc.read_strata(path)["N_h"].sum())
    except pdalloc.StrataError as error:
        print(error)
"""
LAST_ROW = 1_048_576
VAST_MERGE = f'<mergeCells><mergeCell ref="A5:XFD{LAST_ROW}"/></mergeCells>'
ROWS = "a,5\n" * 10_000


def text(content):
    return lambda path: path.write_text(content())


def workbook(rows="", after=""):
    """Save a small table, and add XML below its rows. Cells of style 1 are bold."""

    def save(path):
        book, plain = openpyxl.Workbook(), io.BytesIO()
        book.active["A1"], book.active["A2"] = "N_h", 50_000
        book.active["A1"].font = openpyxl.styles.Font(bold=True)
        book.save(plain)
        end = f"{rows}</sheetData>{after}".encode()
        with zipfile.ZipFile(plain) as old, zipfile.ZipFile(path, "w") as new:
            for name in old.namelist():
                new.writestr(name, old.read(name).replace(b"</sheetData>", end))

    return save


def in_last_column(lines, value=""):
    return "".join(f'<row r="{k}"><c r="XFD{k}" s="1">{value}</c></row>' for k in lines)


def repeated(wrap=lambda column: column):
    """Save 10,000 copies of a text of 100 kB."""

    def save(path):
        column = pa.DictionaryArray.from_arrays(np.zeros(10_000, np.int32), ["x" * 100_000])
        table = pa.table({"N_h": np.full(10_000, 5), "k": wrap(column)})
        parquet.write_table(table, path, compression="zstd", store_schema=False)

    return save


def in_lists(column):
    return pa.ListArray.from_arrays(np.arange(len(column) + 1, dtype=np.int32), column)


def empty_columns():
    header = ",".join(["N_h", *(f"x{k}" for k in range(16_000))])
    return header + "\n" + "5\n" * 10_000


READ, TOO_LARGE = "50000", "the limit is 300 MB"
FILES = {
    "a bold far corner": (workbook(in_last_column([LAST_ROW])), READ),
    "a bold last column": (workbook(in_last_column(range(3, 10_000))), READ),
    "a vast merged cell": (workbook(after=VAST_MERGE), READ),
    "a number in the far corner": (workbook(in_last_column([LAST_ROW], "<v>1</v>")), "no header"),
    "trailing commas": (text(lambda: "k,N_h" + "," * 16_000 + "\n" + ROWS), READ),
    "blank lines": (text(lambda: "k,N_h\n" + "\n" * 30_000_000 + ROWS), READ),
    "rows of commas": (text(lambda: "k,N_h\n" + ROWS + ("," * 99 + "\n") * 100_000), READ),
    "empty named columns": (text(empty_columns), "only 10,000 cells hold anything"),
    "a repeated text": (repeated(), TOO_LARGE),
    "a repeated text in lists": (repeated(in_lists), TOO_LARGE),
}


def test_memory_follows_the_cells_that_hold_data(tmp_path):
    parquet.write_table(pa.table({"N_h": [5], "k": ["a"]}), tmp_path / "first")
    for name, (save, _) in FILES.items():
        save(tmp_path / name)
    paths = [tmp_path / name for name in ["first", *FILES]]
    printed = subprocess.check_output(
        [sys.executable, "-c", READER, *paths], cwd=Path(__file__).parents[3], text=True
    )
    for (name, (_, expected)), line in zip(FILES.items(), printed.splitlines(), strict=True):
        assert expected in line, name

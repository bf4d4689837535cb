"""Every hint in a reader's message works when it is followed."""

import ast
import re

import pandas as pd
import pytest

from pdalloc import StrataError, StrataWarning, read_strata, read_targets
from tests.inputs.readers.test_text_files import write

ARGUMENT = re.compile(r"\b(columns|totals|decimal|thousands)=(\{.*?\}|True|False|'.')")
TABLE = pd.DataFrame({"k": ["a", "b"], "N_h": [400, 90], "s_y": [2.5, 4.0]})


def refusal(path, read=read_strata, **given):
    with pytest.raises(StrataError) as caught:
        read(path, **given)
    return str(caught.value)


@pytest.mark.parametrize(
    ("content", "sizes"),
    [
        ('"","region","pop"\n"1","north",400\n', [[400]]),
        ('"region" "pop"\n"1" "N" 400\n', [[400]]),
        ("k,n,N,sd\na,5,400,2\n", [[400]]),
        ("N_H,pop\n5,400\n", [[5], [400]]),
        ("N_H,design_weight\n5,4\n", [[5]]),
        ("N_H,n_h\n400,5\n", [[400]]),
        ("N_H,N_h\n5,400\n", [[400]]),
        ("n_h,s_y\n400,5\n", [[400]]),
        ("k,N_h,s_y\na,5,1\nb,6,2\n,,1.5\n", [[5, 6]]),
        ("k,N_h\na,5\nTotal,6\n", [[5], [5, 6]]),
        ("k,N_h\nTotal SA,5\nb,6\n", [[5, 6]]),
        ("k,N_h\nTotal SA,5\nb,6\nTotal,11\n", [[5, 6]]),
        ("N_h,s_y\n1.000,2.5\n", [[1]]),
        ("N_h;s_y\n2.000;2\n", [[2], [2000], [2000]]),
    ],
)
def test_each_argument_that_a_message_offers_reads_the_file(tmp_path, content, sizes):
    path = write(tmp_path, content)
    offered = ARGUMENT.findall(refusal(path))
    tables = [read_strata(path, **{name: ast.literal_eval(value)}) for name, value in offered]
    assert [table["N_h"].tolist() for table in tables] == sizes


@pytest.mark.parametrize("label", ["north", "N", "s_1"])
def test_a_message_shows_the_real_header(tmp_path, label):
    path = write(tmp_path, f'"","region","pop"\n"1","{label}",400\n')
    assert "its columns are 'region', 'pop'." in refusal(path)


def test_a_size_under_an_unknown_name(tmp_path):
    path = write(tmp_path, "farms,sd\n400,2\n")
    columns = ARGUMENT.search(refusal(path))[2].replace("its name", "farms")
    table = read_strata(path, columns=ast.literal_eval(columns))
    assert table.to_dict("list") == {"N_h": [400], "s_h": [2]}


def test_cvs_under_an_unknown_name(tmp_path):
    path = write(tmp_path, "variable,rse\ny,0.1\n")
    columns = ARGUMENT.search(refusal(path, read_targets))[2].replace("its name", "rse")
    assert read_targets(path, columns=ast.literal_eval(columns))["cv"].tolist() == [0.1]


def test_a_file_with_a_row_per_unit_is_sent_to_tabulate(tmp_path):
    path = write(tmp_path, "region,income\na,1.5\na,3\nb,2\nb,7\nb,9\n")
    assert "read it with pandas, and use .strata.tabulate(by)" in refusal(path)
    assert pd.read_csv(path).strata.tabulate("region")["N_h"].tolist() == [2, 3]


def test_a_sum_that_may_be_a_stratum(tmp_path):
    path = write(tmp_path, "k,N_h\na,5\nb,6\nItaly,11\n")
    with pytest.warns(StrataWarning, match="totals=True.*totals=False"):
        read_strata(path)
    assert [len(read_strata(path, totals=totals)) for totals in (True, False)] == [2, 3]


def test_an_encoding_that_cannot_be_told(tmp_path):
    path = write(tmp_path, "k,N_h\nŤah,5\n".encode("cp1250"))
    assert "encoding=, such as 'cp1250'" in refusal(path)
    assert read_strata(path, encoding="cp1250")["k"].tolist() == ["Ťah"]


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.dta", lambda path: TABLE.to_stata(path, write_index=False, version=114)),
        ("a.csv", lambda path: TABLE.to_stata(path, write_index=False, version=118)),
        ("a.feather", TABLE.to_feather),
        ("a.csv.gz", lambda path: TABLE.to_csv(path, index=False)),
        ("a.zip", lambda path: TABLE.to_csv(path, index=False)),
    ],
)
def test_the_call_that_converts_another_format(tmp_path, monkeypatch, name, save):
    monkeypatch.chdir(tmp_path)
    save(name)
    exec(refusal(name).split("read that: ")[1], {"pandas": pd, "path": name})
    pd.testing.assert_frame_equal(read_strata("table.csv"), TABLE)


@pytest.mark.parametrize(
    ("name", "start", "message"),
    [
        ("a.sav", b"$FL2@(#) SPSS DATA FILE\x81", r"SPSS.*pandas.read_spss"),
        ("a.RData", b"\x1f\x8b\x08\0", r"R data.*pyreadr.read_r"),
        ("a.rda", b"RDX3\nX\n\0\0", r"R data.*pyreadr.read_r"),
        ("a.xls", b"\xd0\xcf\x11\xe0", r"\.xls\).*pandas.read_excel"),
        ("a", b"PK\x03\x04application/vnd.oasis.opendocument.spreadsheet", r"\.ods.*read_excel"),
    ],
)
def test_other_formats_are_named(tmp_path, name, start, message):
    (tmp_path / name).write_bytes(start)
    assert re.search(message, refusal(tmp_path / name))


def test_text_under_the_name_of_a_workbook_is_read(tmp_path):
    TABLE.to_csv(tmp_path / "a.xls", sep="\t", index=False, encoding="utf-16")
    pd.testing.assert_frame_equal(read_strata(tmp_path / "a.xls"), TABLE)

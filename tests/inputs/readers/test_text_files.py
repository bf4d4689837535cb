"""Files as people save them."""

import openpyxl
import pandas as pd
import pytest
from pytest import approx

from pdalloc import StrataError, StrataWarning, datasets, read_strata, read_targets

CLEAN = """\
code,name,N_h,s_y,response_rate,take_all
01,Zürich,12500,1520.5,0.8,False
02,NA,900,3.25,0.655,False
10,Genève,40,12,1,True
"""
EXPECTED = pd.DataFrame(
    {
        "code": ["01", "02", "10"],
        "name": ["Zürich", "NA", "Genève"],
        "N_h": [12500, 900, 40],
        "s_y": [1520.5, 3.25, 12.0],
        "response_rate": [0.8, 0.655, 1.0],
        "take_all": [False, False, True],
    }
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def write(folder, content):
    path = folder / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.fixture
def saved(tmp_path):
    return lambda content: write(tmp_path, content)


FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": EUROPEAN,
    "a sep line": "sep=;\n" + EUROPEAN,
    "thousands with points": EUROPEAN.replace("12500", "12.500").replace("1520", "1.520"),
    "thousands with commas": CLEAN.replace("12500", '"12,500"').replace("1520.5", '"1,520.5"'),
    "thousands with spaces": EUROPEAN.replace("12500", "12\u202f500").replace("1520", "1 520"),
    "thousands with apostrophes": CLEAN.replace("12500", "12'500"),
    "percentages": CLEAN.replace("0.8", "80%").replace("0.655", "65.5 %"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "title": "Strata, 2024; draft\nN\n\n" + CLEAN,
    "blank rows and columns": "\n" + CLEAN.replace("\n", ",,\n,,,,,\n\n"),
    "totals": CLEAN + "Total,,13440,,,\n",
    "totals without a label": CLEAN + ",,13440,,,\n",
    "notes": CLEAN + "TOTAL,,13440,9,1,\n\nSource: register, 2024\n* provisional\n",
    "repeated header": CLEAN.replace("\n10,", "\n" + CLEAN.splitlines()[0] + "\n10,"),
    "spaces and case": CLEAN.replace(",", " , ").replace("s_y", "S_Y").replace("e_r", "e R"),
    "a note with commas": CLEAN + "Note: register, 2024\n",
    "a header with trailing commas": CLEAN.replace("take_all", "take_all,,,"),
    "yes and no": CLEAN.replace("False", "no", 1).replace("False", "").replace("True", "Yes"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_table(saved, form):
    pd.testing.assert_frame_equal(read_strata(saved(FORMS[form])), EXPECTED)


@pytest.mark.parametrize("sep", [",", "\t"])
def test_three_decimals_are_not_taken_for_thousands(saved, sep):
    table = datasets.seven_strata()
    assert read_strata(saved(table.to_csv(sep=sep)))["s_1h"].tolist() == table["s_1h"].tolist()


@pytest.mark.parametrize(
    ("content", "message", "settled", "first"),
    [
        ("N_h;s_y\n1.234;2\n", "decimal=", {"decimal": ","}, 1234),
        ("N_h,s_y\n1.000,2.5\n50,1\n", "thousands", {"decimal": "."}, 1),
        ("N_h\ts_y\n1,234\t2\n", "line 2", {"thousands": ","}, 1234),
        ("N_h\tc_h\n7\t1.250\n8\t950\n", "c_h", {"decimal": ","}, 7),
        ("n_h,s_y\n9,2\n", "columns={'n_h': 'N_h'}", {"columns": {"n_h": "N_h"}}, 9),
        ("Size,sd\n9,2\n", "'Size': 'N_h', 'sd': 's_h'", {"columns": {"size": "N_h"}}, 9),
        ("k,N_h\na,5\nTotal,6\n", "totals=True", {"totals": True}, 5),
        ("k,N_h\nTotal SA,5\nb,6\n", "totals=False", {"totals": False}, 5),
        ("k,N_h\n\x81,5\n".encode("latin-1"), "encoding=", {"encoding": "latin-1"}, 5),
    ],
)
def test_an_ambiguous_file_names_the_argument_that_settles_it(
    saved, content, message, settled, first
):
    with pytest.raises(StrataError, match=message):
        read_strata(saved(content))
    assert read_strata(saved(content), **settled)["N_h"][0] == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("N_h,s_y\n", "no rows"),
        ("N_h,s_y\n100,2,5\n", "Line 2 has '5' in a column with no header"),
        ("id,N_h,s_y\n1,100,2,5\n2,200,3,5\n", "no header"),
        ("id;N_h;s_y\n1;100;2;x\n7;200;3;y\n", "no header"),
        ("k,N_h\n#REF!,100\n", r"'#REF!' in k \(line 2\)"),
        ("k,N_h\na,9\n#N/A,100\n", r"'#N/A' in k \(line 3\)"),
        ("k,N_h\na\0,100\n", "line 2 has a zero byte"),
        ("k,N_h\na,1e99999", "not a number"),
        ("N_h;s_y\n100;2,5\n100;2.5\n", "mixes decimal marks"),
        ("N_h,s_y\n100,#DIV/0!\n", r"s_y \(line 2\) is not a number"),
        ("N_h,take_all\n100,maybe\n", "neither yes nor no"),
        ("N_h,s_y,S_Y\n100,1,2\n", "same name"),
        ('N_h,k\n100,"a\n200,b\n300,c\n', "quote"),
        ("k,N_h\na,100\nb\n", "N_h must be"),
        (b"\xd0\xcf\x11\xe0", "Save it as"),
        (b"PK\x03\x04", "damaged"),
        (b"PAR1", "damaged"),
    ],
)
def test_broken_files(saved, content, message):
    with pytest.raises(StrataError, match=message):
        read_strata(saved(content))


def test_a_last_row_that_might_be_a_total_is_not_read_in_silence(saved):
    with pytest.warns(StrataWarning, match="totals=True"):
        assert len(read_strata(saved("k,N_h\na,5\nb,6\nItaly,11\n"))) == 3


def test_codes_that_would_merge_as_numbers_stay_text(saved):
    table = read_strata(saved("nace,band,N_h\n47.1,1,5\n47.10,2,6\nTotal,,11\n"))
    assert (table["nace"].tolist(), table["band"].tolist()) == (["47.1", "47.10"], [1, 2])


def test_a_file_past_the_limit_is_refused_unread(saved):
    path = saved("")
    with path.open("wb") as file:
        file.truncate(100_000_001)
    with pytest.raises(StrataError, match="limit is 100 MB"):
        read_strata(path)


def test_a_workbook_as_people_lay_it_out(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    page = book.create_sheet("Strata")
    page.append(["Allocation 2025"])
    page.append([None, *EXPECTED.columns])
    for code, *rest in EXPECTED.itertuples(index=False):
        page.append([None, int(code), *rest])
        page.cell(page.max_row, 2).number_format = "00"
    page.append([None, "Total", None, 13440])
    book.save(tmp_path / "a.xlsx")
    pd.testing.assert_frame_equal(read_strata(tmp_path / "a.xlsx"), EXPECTED)

    page.merge_cells("C3:C4")
    book.copy_worksheet(page)["E3"] = "=1+1"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(StrataError, match="sheet="):
        read_strata(tmp_path / "a.xlsx")
    assert read_strata(tmp_path / "a.xlsx", sheet=1)["name"][1] == "Zürich"
    with pytest.raises(StrataError, match="UNCALCULATED"):
        read_strata(tmp_path / "a.xlsx", sheet="Strata Copy")


def test_parquet_with_numbers_saved_as_text(tmp_path):
    EXPECTED.astype(str).rename(columns={"s_y": " S_y"}).to_parquet(tmp_path / "a.parquet")
    pd.testing.assert_frame_equal(read_strata(tmp_path / "a.parquet"), EXPECTED, check_dtype=False)


@pytest.mark.parametrize("kind", ["csv", "excel", "parquet"])
def test_a_saved_plan_opens_whole(tmp_path, kind):
    table = EXPECTED.rename(columns={"s_y": "s_Pay"}).set_axis([7, 8, 9])
    plan, path = (
        table.strata.mixed({"equal": [7, 8], "optimum": [9]}, n=200),
        tmp_path / "plan.xlsx",
    )
    getattr(plan, f"to_{kind}")(path)
    opened = read_strata(path)
    pd.testing.assert_frame_equal(opened, plan, check_dtype=False)
    assert opened.strata.summary()["status"] == ("optimal" if kind == "parquet" else "rule")


@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_the_layout_of_the_r_packages(saved, case):
    strata = case("STRATO,N,M1,S1,COST,CENS,DOM1\n1,101,9,2,3,0,1\n2,5,9,4,1,1,2\n")
    table = read_strata(saved(strata))
    assert table.columns.tolist() == ["stratum", "N_h", "mean_1", "s_1", "c_h", "take_all", "DOM1"]
    assert read_strata(saved(strata), ddof=0)["s_1"].tolist() == approx([2 * 1.01**0.5, 20**0.5])
    targets = read_targets(saved(case("DOM;CV1;domainvalue\nDOM1;0,05;1\nDOM1;NA;2\n")))
    assert targets.to_numpy().tolist() == [["1", "DOM1", 1, 0.05]]
    assert table.strata.min_cost(targets)["n_h"].tolist() == [17, 5]


def test_targets_in_our_layout(saved):
    text = "Variable;By;Domain;CV;MOE\n;;;2%;\ny;code;01;;150,5\ny;take_all;FALSE;;99\n"
    report = (
        EXPECTED.assign(mean_y=900).strata.min_cost(read_targets(saved(text))).strata.precision()
    )
    assert report[["domain", "target"]].to_numpy().tolist() == [
        [None, 0.02],
        ["01", 150.5],
        [False, 99],
    ]


def test_remarks_beside_targets_are_skipped_and_other_columns_refused(tmp_path):
    path = tmp_path / "targets.csv"
    path.write_text("variable,cv,Remarks\ny,0.05,agreed in May\n")
    assert read_targets(path)["cv"].tolist() == [0.05]
    path.write_text("variable,cv,Region\ny,0.05,north\n")
    with pytest.raises(StrataError, match="no field 'Region'"):
        read_targets(path)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("k,N_H,S_Y\na,9,2\n", ["k", "N_h", "s_y"]),
        ("N H,M_H,SB_Y\n9,4,2\n", ["N_h", "M_h", "sb_y"]),
        ("N h,S Y,Mean Y,S Africa\n9,2,3,no\n", ["N_h", "s_y", "mean_y", "S Africa"]),
        ("N_h,s_Pay,Kurtosis_pay\n9,2,3\n", ["N_h", "s_Pay", "kurtosis_Pay"]),
        ("a,b,N_h\ns_1,c_2,9\n", ["a", "b", "N_h"]),
        ("Mean income\nN_h,2020\n9,4\n", ["N_h", "2020"]),
    ],
)
def test_headers(saved, content, columns):
    assert read_strata(saved(content)).columns.tolist() == columns


def test_kurtosis_is_read_as_numbers(saved):
    table = read_strata(saved("N_h;s_y;kurtosis_y\n9;2;NA\n8;2;NA\n"))
    assert table["kurtosis_y"].dtype == float


@pytest.mark.parametrize(
    "content",
    [
        "k,N_h,s_y,n_max\na,100,1,50\nb,100,1,50\nc,200,1,\n",
        "N_h,s_y,n_max\n100,1,50\n100,1,50\n200,1,\n",
    ],
)
def test_a_stratum_as_large_as_the_rest_is_not_dropped_for_an_empty_cell(saved, content):
    with pytest.warns(StrataWarning, match="read as a stratum"):
        assert len(read_strata(saved(content))) == 3


def test_a_stratum_called_source_is_no_footnote(saved):
    assert len(read_strata(saved("k,N_h,n_max\na,10,5\nSource B,20,\n"))) == 2


def test_a_totals_row_in_parquet(tmp_path):
    pd.DataFrame({"k": ["a", "b", "Total"], "N_h": [5, 6, 11]}).to_parquet(tmp_path / "a")
    assert read_strata(tmp_path / "a")["N_h"].tolist() == [5, 6]


def test_targets_keep_a_named_index_of_parquet(tmp_path):
    pd.DataFrame({"variable": ["y"], "cv": [0.1]}).set_index("variable").to_parquet(tmp_path / "a")
    assert read_targets(tmp_path / "a")["variable"].tolist() == ["y"]


def test_a_totals_row_under_targets(saved):
    rows = "variable,cv\na,0.05\nb,0.1\nTotal,"
    with pytest.warns(StrataWarning, match="totals=True to confirm, or totals=False"):
        assert len(read_targets(saved(rows + "0.15"))) == 2
    assert len(read_targets(saved(rows + "0.15"), totals=True)) == 2
    assert len(read_targets(saved(rows + "0.15"), totals=False)) == 3
    assert len(read_targets(saved(rows))) == 2
    assert len(read_targets(saved(rows + "0.02"))) == 3


def test_nothing_is_ignored_in_silence(saved):
    with pytest.warns(StrataWarning, match="Ignoring the first column"):
        read_targets(saved(",cv\nincome,0.05\n"))
    with pytest.warns(StrataWarning, match="Ignoring sheet="):
        read_strata(saved(CLEAN), sheet="Strata")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("M_hi,mean_y,s_y\n30,1,{}\n", "s_y must be"),
        ("M_hi,mean_y,s_y\n{},1,2\n", "M_hi must be"),
        ("N_h,M_h,sb_y,sw_y\n30,8,1,{}\n", "sw_y must be"),
        ("N_h,M_h,sb_y,sw_y,c1_h\n30,8,1,2,{}\n", "c1_h must be"),
    ],
)
def test_two_stage_files_are_checked_and_need_no_costs(saved, content, message):
    assert len(read_strata(saved(content.format(3)))) == 1
    with pytest.raises(StrataError, match=message):
        read_strata(saved(content.format(-3)))


def test_na_is_a_label_where_only_the_header_is_quoted(saved):
    assert read_strata(saved('"k","N_h"\nZA,5\nNA,6\n'))["k"].tolist() == ["ZA", "NA"]


def test_parquet_with_damage_to_what_pandas_wrote(saved):
    data = EXPECTED.to_parquet().replace(b"N_h", b"N\xffh")
    with pytest.raises(StrataError, match="damaged"):
        read_strata(saved(data))

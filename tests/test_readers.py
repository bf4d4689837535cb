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


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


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
        ("N_H,s_y\n9,2\n", "columns={'N_H': 'N_h'}", {"columns": {"N_H": "N_h"}}, 9),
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

"""What a workbook can hold that text cannot: formulas, merged cells and hidden sheets."""

import zipfile

import openpyxl
import pytest
import xlsxwriter

from pdalloc import StrataError, read_strata, read_targets


def workbook(folder, rows, merges=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for span in merges:
        book.active.merge_cells(span)
    book.save(folder / "a.xlsx")
    return folder / "a.xlsx"


def with_formula(folder, cell, result=0):
    with xlsxwriter.Workbook(folder / "a.xlsx") as book:
        page = book.add_worksheet()
        for line, row in enumerate([["Title"], ["k", "N_h", "s_y"], ["a", 50, 2], ["b", 60, 3]]):
            page.write_row(line, 0, row)
        page.write_formula(cell, "=3+4", value=result)
    return folder / "a.xlsx"


@pytest.mark.parametrize("cell", ["A4", "B3", "C4", "C2"])
def test_a_formula_that_was_never_calculated_is_named(tmp_path, cell):
    with pytest.raises(StrataError, match=f"Cell {cell} "):
        read_strata(with_formula(tmp_path, cell))


def test_formulas_with_results_or_outside_the_table_do_no_harm(tmp_path):
    assert read_strata(with_formula(tmp_path, "C4", 7))["s_y"].tolist() == [2, 7]
    assert read_strata(with_formula(tmp_path, "B1"))["s_y"].tolist() == [2, 3]
    assert read_strata(with_formula(tmp_path, "B5"), totals=True)["s_y"].tolist() == [2, 3]


def test_a_calculated_zero_is_a_zero(tmp_path):
    # A spreadsheet program drops the request for calculation when it saves.
    with (
        zipfile.ZipFile(with_formula(tmp_path, "C4")) as old,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b' fullCalcOnLoad="1"', b""))
    assert read_strata(tmp_path / "b.xlsx")["s_y"].tolist() == [2, 0]


def test_a_stratum_merged_over_two_rows_counts_once(tmp_path):
    rows = [["region", "k", "N_h"], ["north", "a", 50], [], [None, "b", 60], []]
    path = workbook(tmp_path, rows, ["A2:A5", "B2:B3", "C2:C3", "B4:B5", "C4:C5"])
    assert read_strata(path).to_numpy().tolist() == [["north", "a", 50], ["north", "b", 60]]


@pytest.mark.parametrize("name", ["n_max", "take_all"])
def test_only_labels_fill_down(tmp_path, name):
    rows = [["k", "N_h", name], ["a", 50, 1], ["b", 60, 1]]
    with pytest.raises(StrataError, match=f"{name} is merged over lines 2 to 3"):
        read_strata(workbook(tmp_path, rows, ["C2:C3"]))
    assert read_strata(workbook(tmp_path, rows))[name].tolist() == [1, 1]


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_when_named(tmp_path, state):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    old = book.create_sheet("Old", 0)
    old["A1"], old["A2"], old.sheet_state = "N_h", 5, state
    book.active = 1
    book.save(path)
    with pytest.raises(StrataError, match="sheet='Old'"):
        read_strata(path)
    assert read_strata(path, sheet="Old")["N_h"].tolist() == [5]
    book["Sheet"]["A1"], book["Sheet"]["A2"] = "N_h", 9
    book.save(path)
    assert read_strata(path)["N_h"].tolist() == [9]


def test_a_failed_formula_is_no_label(tmp_path):
    with pytest.raises(StrataError, match=r"'#REF!' in k \(line 2\)"):
        read_strata(workbook(tmp_path, [["k", "N_h"], ["#REF!", 50]]))
    with pytest.raises(StrataError, match=r"'#NAME\?' in by \(line 2\)"):
        read_targets(workbook(tmp_path, [["by", "cv"], ["#NAME?", 0.1]]))

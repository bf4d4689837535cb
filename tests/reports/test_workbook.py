"""The workbook to sign off, and the plan that comes back from it."""

import datetime as dt
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pdalloc
from pdalloc import StrataError, StrataWarning, datasets

TABLE = pd.DataFrame(
    {
        "region": ["01", "NA", "NA"],
        "N_h": [900, 400, 100],
        "mean_y": [10 / 3, 0.1 + 0.2, 7.0],
        "s_y": [np.pi, 2 / 7, 5.0],
        "c_h": [4.0, 9.0, 1.1],
    }
)
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"psu": RNG.integers(0, 30, 600), "x": RNG.lognormal(size=600)})
FRAME = FRAME.assign(y=FRAME["x"] + RNG.normal(5, 1, 600), zone=FRAME["psu"] % 2 == 0)
COSTS = {"c1_h": 30, "c2_h": 2}
TARGETS = [{"variable": "y", "by": "region", "cv": 0.1}]


def clusters():
    return FRAME.strata.tabulate("zone", "y", psu="psu").assign(**COSTS)


def two_variables():
    return TABLE.assign(s_z=[1.0, 8.0, 2.0])


PLANS = {
    "mixed": lambda: TABLE.assign(g=["a", "b", "b"]).strata.mixed(
        "g", rules={"a": "proportional", "b": "neyman"}, n=60
    ),
    "fuzzy": lambda: two_variables().strata.fuzzy(budget=300),
    "stratify": lambda: FRAME.strata.stratify("x", classes=3, n=40),
    "quotas": lambda: TABLE.strata.min_cost(TARGETS, quotas={"by": "region", "min": {"01": 95}}),
    "no variables": lambda: TABLE[["N_h"]].strata.allocate("proportional", n=30),
    "areas": lambda: TABLE.rename(columns={"N_h": "W_h"}).strata.min_cost(se=0.3),
    "fractions": lambda: TABLE.strata.allocate("optimum", budget=300, integer=False, fpc=False),
    "paper's two stages": lambda: clusters().strata.two_stage(budget=500),
    "cluster list": lambda: clusters().strata.two_stage(budget=500, selection="pps", m=5),
    "cluster strata": lambda: pd.DataFrame(
        [{"N_h": 90_000, "K_h": 900, "prop_y": 0.4, "icc": 0.05} | COSTS]
    ).strata.two_stage(targets={"moe": 0.05}, selection="pps"),
}
DAYS = pd.to_datetime(["2024-01-01 00:00:00.000000000", "2024-07-01 01:02:03.000000004", None])
KEYS = {
    "text": ["01", "NA", None],
    "spaces": ["", " a ", "a"],
    "flags": [True, False, True],
    "nullable flags": pd.array([True, False, None]),
    "nullable numbers": pd.array([2**62 + 1, 1, None]),
    "nullable text": pd.array(["a", "1", None], dtype="string"),
    "float32": np.array([0.1, np.inf, np.nan], dtype="float32"),
    "categories": pd.Categorical(["b", None, "a"], ["c", "b", "a"], ordered=True),
    "classes": pd.cut([1, 5, np.nan], [0, 2.5, np.inf]),
    "intervals": pd.interval_range(0, 3, closed="left"),
    "times": DAYS,
    "zoned": DAYS.tz_localize("Europe/Rome"),
    "durations": DAYS - DAYS[0],
    "periods": DAYS.to_period("Q"),
    "objects": [dt.date(2024, 2, 29), Decimal("1.10"), ("a", 1)],
    "one and one": [1, "1", 1.5],
    "unwritable": ["a\x00\x1b\r\nb", "😀" * 40_000, "_x0041_ x005F_ \uffff"],
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plan.xlsx"


def assert_same(found, plan):
    pd.testing.assert_frame_equal(found, plan, check_exact=True)
    assert found.attrs == plan.attrs


def edit(path, change):
    """Save the workbook again, after `change` has had its allocation and the columns' numbers."""
    book = openpyxl.load_workbook(path)
    sheet = book["Allocation"]
    change(sheet, {cell.value: cell.column for cell in sheet[2]})
    book.save(path)


def rows_of(path, title):
    return list(openpyxl.load_workbook(path)[title].values)


@pytest.mark.filterwarnings("ignore::pdalloc.StrataWarning")
@pytest.mark.parametrize("kind", PLANS)
def test_every_kind_of_plan_comes_back_whole(kind, path):
    plan = PLANS[kind]()
    plan.strata.to_excel(path)
    found = pdalloc.read_strata(path)
    assert_same(found, plan)
    pd.testing.assert_series_equal(found.strata.summary(), plan.strata.summary(), check_exact=True)
    assert found.strata.summary()["method"] != "evaluate"


@pytest.mark.parametrize("kind", KEYS)
def test_keys_of_every_kind_come_back_as_columns_and_as_the_index(kind, path):
    table = TABLE.assign(key=KEYS[kind])
    indexed = [table.set_index("key", drop=False), table.set_index(["region", "key"])]
    for own in [table, *indexed]:
        plan = own.strata.allocate("neyman", n=60)
        plan.strata.to_excel(path)
        assert_same(pdalloc.read_strata(path), plan)


def test_headers_that_look_alike_stay_apart(path):
    table = TABLE.assign(row=1, index=2, **{"1": 3, " row": 4}).set_axis([7, 7, 2])
    table[1] = 5
    plan = table.strata.allocate("neyman", n=60)
    plan.strata.to_excel(path)
    assert_same(pdalloc.read_strata(path), plan)


def test_text_is_never_a_formula(path):
    labels = ["=1+1", "@SUM(A1)", "#REF!"]
    table = pd.DataFrame({"=by": labels, "+a": "-1", "N_h": 100, "s_=v": 1.0, "mean_=v": 5.0})
    plan = table.strata.min_cost(
        [{"variable": "=v", "by": "=by", "cv": 0.1}], quotas={"by": "=by", "min": 9}
    )
    plan.strata.to_excel(path)
    with zipfile.ZipFile(path) as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())
    book = openpyxl.load_workbook(path)
    for title in ("Allocation", "Precision", "Quotas"):
        texts = {
            x.value for row in book[title] for x in row if x.data_type == "s" and x.quotePrefix
        }
        assert {*labels, "=by"} <= texts
    assert_same(pdalloc.read_strata(path), plan)


def test_the_sheets_say_what_the_reports_say(path):
    plan = PLANS["quotas"]()
    plan.strata.to_excel(path)
    book = openpyxl.load_workbook(path)
    visible = [sheet for sheet in book if sheet.sheet_state == "visible"]
    assert [sheet.title for sheet in visible] == ["Summary", "Allocation", "Precision", "Quotas"]
    assert all(sheet.freeze_panes for sheet in visible)
    summary = {row[0]: row[1] for row in rows_of(path, "Summary")}
    assert summary["Sample size"] == plan["n_h"].sum()
    assert summary["Cost"] == pytest.approx(plan["stratum_cost"].sum())
    assert (summary["Targets met"], summary["Quotas met"]) == ("2 of 2", "1 of 1")
    assert rows_of(path, "Allocation")[1][:4] == ("row", "region", "N_h", "n_h")
    precision = pd.read_excel(path, "Precision")
    assert precision["Reached"].tolist() == pytest.approx(plan.strata.precision()["cv"].tolist())
    assert pd.read_excel(path, "Quotas")["Reached"].tolist() == [plan["n_h"][0]]


@pytest.mark.filterwarnings("ignore::pdalloc.StrataWarning")
def test_a_missed_target_stands_out(path):
    table = TABLE.assign(n_max=[5, 400, 100])
    table.strata.min_cost(TARGETS, unreachable="skip").strata.to_excel(path)
    assert ("Targets met", "1 of 2") in [row[:2] for row in rows_of(path, "Summary")]
    assert pd.read_excel(path, "Precision")["Met"].tolist() == ["NO", "yes"]
    sheet = openpyxl.load_workbook(path)["Precision"]
    assert [sheet.cell(line, 1).fill.fill_type for line in (2, 3)] == ["solid", None]


def test_edited_sizes_give_an_edited_plan(path):
    plan = TABLE.strata.min_cost(TARGETS)
    plan.strata.to_excel(path)
    edit(path, lambda sheet, at: sheet.cell(4, at["n_h"], 33))
    with pytest.warns(StrataWarning, match="'n_h' differs in line 4"):
        found = pdalloc.read_strata(path)
    plan.loc[1, "n_h"] = 33
    assert_same(found, plan)
    judged = found.strata.evaluate("n_h")
    assert judged["stratum_cost"][1] == 33 * 9
    with pytest.warns(StrataWarning) as caught:
        found.strata.to_excel(path)
    assert any("checks no targets" in str(own.message) for own in caught)
    summary = {row[0]: row[1] for row in rows_of(path, "Summary")}
    assert (summary["Method"], summary["Not checked"]) == ("evaluate", "targets")


def test_sorting_titles_fifteen_digits_and_numbers_as_text_change_nothing(path):
    plan = PLANS["quotas"]()
    plan.strata.to_excel(path)

    def change(sheet, _):
        rows = list(sheet.values)[2:]
        sheet.delete_rows(3, 3)
        for line, row in enumerate(reversed(rows), 3):
            for place, x in enumerate(row, 1):
                sheet.cell(line, place, float(f"{x:.15g}") if isinstance(x, float) else x)
        for cell in sheet[3]:
            cell.value = str(cell.value)
        sheet.insert_rows(1, 2)
        sheet["A1"] = "Approved"

    edit(path, change)
    assert_same(pdalloc.read_strata(path), plan)


def test_other_edits_are_read_too(path):
    plan = TABLE.astype({"region": "category"}).strata.allocate("neyman", n=60)
    plan.strata.to_excel(path)

    def change(sheet, at):
        sheet.cell(3, at["region"], "NA")
        sheet.cell(3, at["n_h"], 2.5)
        sheet.cell(2, 30, "note")
        sheet.cell(3, 30, "ask")
        sheet.delete_rows(4)
        sheet.delete_cols(at["c_h"])

    edit(path, change)
    with pytest.warns(StrataWarning, match="rows were deleted.*'c_h' was deleted"):
        found = pdalloc.read_strata(path)
    assert found["region"].tolist() == ["NA", "NA"]
    assert found["n_h"].tolist() == [2.5, plan["n_h"][2]]
    assert found["note"].dropna().to_dict() == {0: "ask"}
    assert "c_h" not in found


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda sheet, at: sheet.cell(3, at["n_h"], "1,200"), r"'1,200' in n_h \(line 3\)"),
        (lambda sheet, at: sheet.cell(3, at["n_h"], "=2*9"), "UNCALCULATED"),
        (lambda sheet, at: sheet.cell(4, at["row"], 1), "Line 4 .* repeated"),
        (lambda sheet, at: sheet.cell(3, 40, "?"), "under no header"),
        (lambda sheet, at: sheet.cell(2, at["N_h"], "n_h"), "repeats 'n_h'"),
        (lambda sheet, at: sheet.delete_cols(at["row"]), "lost its column 'row'"),
        (lambda sheet, at: setattr(sheet, "title", "Mine"), "lost the plan's sheet"),
        (lambda sheet, at: sheet.parent["pdalloc"].cell(2, 1, "?"), "is damaged"),
        (lambda sheet, at: sheet.parent["pdalloc"].cell(1, 2, 2), "Upgrade"),
    ],
)
def test_edits_that_cannot_be_read_are_named(change, message, path):
    TABLE.strata.allocate("neyman", n=60).strata.to_excel(path)
    edit(path, change)
    with pytest.raises(StrataError, match=message):
        pdalloc.read_strata(path)


def test_the_advice_on_totals_and_on_damage_works(path):
    plan = TABLE.strata.allocate("neyman", n=60)
    plan.strata.to_excel(path)
    edit(path, lambda sheet, at: sheet.cell(6, at["n_h"], 60))
    with pytest.raises(StrataError, match="totals=True"):
        pdalloc.read_strata(path)
    assert_same(pdalloc.read_strata(path, totals=True), plan)
    plan.strata.to_excel(path)
    edit(path, lambda sheet, at: sheet.parent.remove(sheet.parent["pdalloc"]))
    assert pdalloc.read_strata(path, sheet="Allocation")["n_h"].tolist() == plan["n_h"].tolist()


def test_refusals(path):
    plan = datasets.seven_strata().strata.allocate("proportional", n=60)
    plan.strata.to_excel(path)
    with pytest.raises(StrataError, match="drop ddof="):
        pdalloc.read_strata(path, ddof=0)
    with pytest.raises(StrataError, match="holds a plan"):
        pdalloc.read_targets(path)
    with pytest.raises(StrataError, match=r"an \.xlsx file"):
        plan.strata.to_excel(path.with_suffix(".csv"))
    with pytest.raises(StrataError, match="the dict in 'notes'"):
        plan.assign(notes=[{}] * len(plan)).strata.to_excel(path)
    assert_same(pdalloc.read_strata(path, sheet="Allocation"), plan)

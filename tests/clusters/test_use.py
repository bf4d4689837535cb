"""Bad input, files, second plans, reports, and what the release did."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from pytest import approx

import pdalloc
from pdalloc import InfeasibleError, StrataError, StrataWarning

SIZES = pd.DataFrame(
    {
        "stratum": np.repeat(["a", "b"], 8),
        "M_hi": [30, 0, 90, 400, 12, 55, 61, 40, 44, 50, 6, 70, 25, 33, 81, 19],
        "x": [35, 0, 70, 300, 20, 50, 66, 30, 40, 58, 9, 60, 25, 45, 90, 11],
        "mean_y": np.repeat([5.0, 7.0], 8),
        "s_y": np.repeat([2.0, 3.0], 8),
        "icc": 0.1,
        "c1_h": 40,
        "c2_h": 3,
    }
)
OBSERVED = SIZES.drop(columns="icc").assign(mean_y=np.linspace(4, 8, 16))
COSTS = {"stratum": ["a", "b"], "mean_y": [5.0, 7.0], "c1_h": 40, "c2_h": 3}
ELEMENTS = pd.DataFrame(COSTS | {"N_h": [900, 500], "K_h": [30, 20], "s_y": 3.0, "icc": 0.1})
EQUAL = pd.DataFrame(COSTS | {"N_h": [30, 20], "M_h": 25, "sb_y": 1.0, "sw_y": 3.0})
TABLES = {"sizes": SIZES, "observed": OBSERVED, "elements": ELEMENTS, "equal": EQUAL}


def strata_of(table):
    return {"by": "stratum"} if "M_hi" in table else {}


def planned(table, **options):
    options = {"targets": {"cv": 0.06}, "selection": "pps"} | strata_of(table) | options
    return table.strata.two_stage(**options)


def se(plan):
    return plan.strata.precision(by=[])["se"].item()


@pytest.fixture(params=[*TABLES, "another size"])
def plan(request):
    if request.param == "another size":
        return planned(SIZES, size="x")
    return planned(TABLES[request.param].assign(response_rate=0.8))


@pytest.mark.parametrize("column", ["M_hi", "x"])
@pytest.mark.parametrize("value", [-3, np.nan, np.inf])
def test_a_bad_size_is_refused_by_name(column, value):
    table = SIZES.assign(**{column: SIZES[column].mask(SIZES.index == 2).fillna(value)})
    with pytest.raises(StrataError, match=rf"\b{column}\b"):
        planned(table, size="x")


@pytest.mark.parametrize("table", [SIZES, ELEMENTS])
@pytest.mark.parametrize("icc", [1.01, np.nan])
def test_an_icc_above_one_or_missing_is_refused(table, icc):
    with pytest.raises(StrataError, match="icc"):
        planned(table.assign(icc=icc))


@pytest.mark.parametrize("shape", TABLES)
def test_a_fixed_take_that_falls_short_gives_the_best_and_advice_that_works(shape):
    table = TABLES[shape]
    with pytest.raises(InfeasibleError, match="raise m") as refusal:
        planned(table, targets={"cv": 0.02}, m=2)
    best = refusal.value.table["best"].item()
    richest = planned(table, targets=None, budget=1e9, m=2)
    assert best == approx(richest.strata.precision()["cv"].item())
    printed = float(re.search(r"best reachable is (0\.\d+)", str(refusal.value))[1])
    assert planned(table, targets={"cv": printed}, m=2).strata.precision()["met"].all()
    assert planned(table, targets={"cv": 0.02}, m=25).strata.precision()["met"].all()


@pytest.mark.parametrize("table", [SIZES, ELEMENTS])
def test_a_negative_icc_is_planned_as_zero(table):
    with pytest.warns(StrataWarning, match="icc"):
        plan = planned(table.assign(icc=-0.05))
    columns = ["n_h", "m_h", "variance"]
    pd.testing.assert_frame_equal(plan[columns], planned(table.assign(icc=0.0))[columns])


@pytest.mark.parametrize("table", [OBSERVED, EQUAL])
def test_an_icc_beside_observed_clusters_is_ignored(table):
    with pytest.warns(StrataWarning, match="icc"):
        plan = planned(table.assign(icc=0.5))
    columns = ["n_h", "m_h", "variance"]
    pd.testing.assert_frame_equal(plan[columns], planned(table)[columns])


def test_a_plan_survives_parquet_and_sorting(plan, tmp_path):
    pytest.importorskip("pyarrow")
    plan.to_parquet(tmp_path / "plan.parquet")
    for copy in (
        pd.read_parquet(tmp_path / "plan.parquet"),
        pdalloc.read_strata(tmp_path / "plan.parquet"),
        plan.sort_values(["mean_y", "stratum_cost"], ascending=False),
    ):
        assert se(copy) == approx(se(plan))
        assert copy.strata.summary()["status"] == "optimal"
        assert copy.strata.precision()["met"].all()


@pytest.mark.parametrize("read", [pd.read_csv, pdalloc.read_strata])
@pytest.mark.parametrize("shape", TABLES)
def test_a_plan_survives_csv(shape, read, tmp_path):
    plan = planned(TABLES[shape].assign(response_rate=0.8))
    plan.to_csv(tmp_path / "plan.csv", index=False)
    copy = read(tmp_path / "plan.csv")
    if "M_hi" in plan:
        # A CSV file does not say which columns name the strata.
        with pytest.raises(StrataError, match="Call two_stage"):
            se(copy)
        copy = planned(copy, selection=None)
    assert se(copy) == approx(se(plan))
    assert copy.strata.summary()["cost"] == approx(plan.strata.summary()["cost"])


@pytest.mark.parametrize("shape", TABLES)
@pytest.mark.parametrize("selection", ["srs", "pps"])
def test_a_plan_planned_again_forgets_its_old_sizes(shape, selection):
    table, options = TABLES[shape], {"targets": {"cv": 0.09}, "selection": selection}
    again = planned(planned(table, m=9), **options)
    pd.testing.assert_frame_equal(again, planned(table, **options), check_like=True)


@pytest.mark.parametrize("shape", TABLES)
def test_the_frontier_has_the_plan_of_each_budget(shape):
    table, budgets = TABLES[shape], [500, 900]
    curve = table.strata.frontier(budget=budgets, selection="pps", **strata_of(table))
    expected = [se(planned(table, targets=None, budget=budget)) for budget in budgets]
    assert curve["se_y"].tolist() == approx(expected)
    assert curve.strata.plot.frontier().has_data()
    pyplot.close("all")


def test_a_plans_frontier_keeps_its_design(plan):
    cost = plan.strata.summary()["cost"]
    curve = plan.strata.frontier(budget=[cost + 1e-6, 2 * cost])
    assert curve["se_y"].iloc[1] < curve["se_y"].iloc[0] <= se(plan) * (1 + 1e-9)


def test_plans_are_plotted(plan):
    assert plan.strata.plot.allocation().has_data()
    assert plan.strata.plot.precision().has_data()
    pyplot.close("all")


# Made by the release before selection by size, and never rewritten.
RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())


@pytest.mark.parametrize("name", [name for name in RELEASED if "response" not in name])
def test_a_released_call_gives_what_it_gave(name):
    old = RELEASED[name]
    expected = pd.DataFrame(old["plan"])
    plan = expected[old["given"]].strata.two_stage(**old["options"])
    pd.testing.assert_frame_equal(plan[expected.columns], expected)
    assert se(plan) == approx(old["se"])


@pytest.mark.filterwarnings("ignore:.*response_rate:pdalloc.StrataWarning")
@pytest.mark.parametrize("name", RELEASED)
def test_a_released_plan_is_reported_as_it_was_made(name):
    old = RELEASED[name]
    plan = pd.DataFrame(old["plan"])
    plan.attrs = old["attrs"]
    assert se(plan) == approx(old["se"])
    assert plan.strata.summary()[list(old["summary"])].to_dict() == approx(old["summary"])

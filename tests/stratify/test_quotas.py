"""`stratify` with quotas, and with targets that are skipped."""

import re

import pandas as pd
import pytest

from pdalloc import InfeasibleError, StrataError, StrataWarning
from tests.stratify.frames import skewed_firms

pytestmark = pytest.mark.numerics

FIRMS = skewed_firms()
CAP = {"by": "region", "domain": "north", "max": 14}


def by_region(**options):
    return FIRMS.strata.stratify("size", within="region", classes=4, **options)


@pytest.fixture(scope="module")
def capped():
    return by_region(cv=0.03, quotas=CAP)


def test_boundaries_for_the_quotas_beat_quotas_for_the_boundaries(capped):
    afterwards = by_region(cv=0.03).strata.min_cost(cv=0.03, quotas=CAP)
    assert capped.groupby("region")["n_h"].sum()["north"] == 14
    assert capped.strata.precision()["met"].all()
    assert capped["n_h"].sum() < afterwards["n_h"].sum()


def test_the_reports_know_the_quotas(capped, tmp_path):
    report = capped.strata.quotas()
    assert report[["domain", "reached", "met"]].to_numpy().tolist() == [["north", 14, True]]
    again = capped.strata.min_cost(cv=0.03, quotas=CAP).strata.quotas()
    assert report["price"].item() == pytest.approx(again["price"].item())
    assert report["price"].item() > 0
    pytest.importorskip("openpyxl")
    capped.strata.to_excel(tmp_path / "plan.xlsx")
    sheets = pd.read_excel(tmp_path / "plan.xlsx", sheet_name=None)
    assert "quotas" in map(str.lower, sheets)


def test_a_saved_plan_keeps_its_quotas(capped, tmp_path):
    pytest.importorskip("pyarrow")
    capped.to_parquet(tmp_path / "plan.parquet")
    read = pd.read_parquet(tmp_path / "plan.parquet")
    pd.testing.assert_frame_equal(read.strata.quotas(), capped.strata.quotas())


def test_a_quota_of_cost_counts_money_under_n():
    plan = by_region(n=60, cost="visit", quotas={"of": "cost", "max": 1200})
    free = by_region(n=60, cost="visit")
    assert plan["n_h"].sum() == 60
    assert plan["n_h"] @ plan["c_h"] <= 1200 < free["n_h"] @ free["c_h"]


def test_the_advice_for_a_quota_works():
    options = {"cv": 0.03, "by": "region"}
    with pytest.raises(InfeasibleError, match="best boundaries found") as refusal:
        by_region(**options, quotas=CAP)
    nearest = int(re.search(r"Raise max to (\d+)", str(refusal.value))[1])
    sizes = by_region(**options, quotas=CAP | {"max": nearest}).groupby("region")["n_h"].sum()
    assert sizes["north"] == nearest == by_region(**options).groupby("region")["n_h"].sum()["north"]


@pytest.mark.parametrize(
    ("quota", "message"),
    [
        ({"by": "stratum", "min": 3}, "by 'stratum'.*within="),
        ({"by": "kind", "min": 3}, "by 'kind'.*within="),
        ({"by": ["region", "known"], "min": 3}, "by 'known'.*within="),
        ({"of": "cost", "max": 300}, "needs cost="),
        ({"of": "respondents", "min": 30}, "needs response_rate="),
        ({"by": "region", "domain": "east", "min": 3}, "never 'east'"),
        ({"exactly": 50.5}, "No whole number"),
    ],
)
def test_a_quota_that_boundaries_cannot_keep_is_refused(quota, message):
    with pytest.raises(StrataError, match=message):
        by_region(cv=0.05, domains="kind", take_all="known", quotas=quota)


@pytest.mark.filterwarnings("ignore:At these response rates")
def test_only_a_target_that_no_boundaries_reach_is_skipped():
    # With half responding, a census of uncut cells misses both targets.
    easy, hard = {"cv": 0.04}, {"cv": 0.001, "by": "region", "domain": "west"}
    options = {"targets": [easy, hard], "response_rate": 0.5}
    with pytest.raises(InfeasibleError, match='unreachable="skip"'):
        by_region(**options)
    with pytest.warns(StrataWarning, match="Skipping 1 of 2"):
        plan = by_region(**options, unreachable="skip")
    assert plan.strata.precision()["met"].tolist() == [True, False]
    assert plan["n_h"].equals(by_region(**options | {"targets": [easy]})["n_h"])


def test_a_refusal_that_is_not_proved_opens_by_saying_so():
    with pytest.raises(InfeasibleError, match=r"^The search .* has not ruled all out"):
        FIRMS.strata.stratify(["size", "land"], cv=0.01, quotas={"max": 12}, effort=0.1)


def test_a_refusal_that_is_proved_for_all_boundaries_is_not_hedged():
    frame = pd.DataFrame({"x": [1.0, 2, 4, 8, 16, 32]})
    with pytest.raises(InfeasibleError, match=r"^No plan can keep"):
        frame.strata.stratify("x", classes=2, cv=0.01, quotas={"max": 3})


def test_a_binding_max_leaves_the_boundaries_a_close_bound(capped):
    # A bound that did not grant the quota its toll would lie above the plan, and be dropped.
    assert capped.strata.summary()["boundary_gap"] < 0.05

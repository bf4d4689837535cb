"""Mistakes that are easily made with quotas and unreachable targets, and the advice on them."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pdalloc import InfeasibleError, StrataError, StrataWarning
from tests.methods.test_quotas import NORTH, QUOTAS, SOUTH, TABLE

CAPPED = TABLE.assign(n_max=10)
TARGETS = [{"variable": "y", "se": 0.9}, {"variable": "z", "se": 0.9}]
HOPELESS = [*TARGETS, SOUTH | {"variable": "y", "cv": 0.001}]


def test_max_target_names_an_unreachable_target():
    advice = r"cv=0.001 cannot be met for 'y' where region is 's'.*unreachable=\"skip\""
    with pytest.warns(StrataWarning, match=advice):
        CAPPED.strata.compromise("max_target", budget=40, targets=HOPELESS)
    with pytest.warns(StrataWarning, match=advice) as warned:
        CAPPED.strata.frontier("max_target", budget=[30, 40], targets=HOPELESS)
    assert len(warned) == 1


@pytest.mark.parametrize("criterion", ["max_target", "cv"])
@pytest.mark.parametrize("table", [CAPPED, CAPPED.assign(mean_y=[5.0, 9, 0, 0])])
def test_skipping_a_target_is_leaving_it_out(criterion, table):
    common = {"criterion": criterion, "quotas": SOUTH | {"min": 13}}
    expected = table.strata.compromise(budget=55, targets=TARGETS, **common)
    skipping = common | {"targets": HOPELESS, "unreachable": "skip"}
    with pytest.warns(StrataWarning, match="Skipping 1 of 3"):
        plan = table.strata.compromise(budget=55, **skipping)
    with pytest.warns(StrataWarning, match="Skipping 1 of 3"):
        curve = table.strata.frontier(budget=[55], **skipping)
    assert plan["n_h"].tolist() == expected["n_h"].tolist()
    pd.testing.assert_series_equal(plan.strata.summary(), expected.strata.summary())
    pd.testing.assert_frame_equal(plan.strata.quotas(), expected.strata.quotas())
    assert plan.strata.precision()["met"].tolist() == [True, True, False]
    assert curve["cost"][0] == approx(expected["stratum_cost"].sum())


def test_unreachable_targets_that_leave_no_plan_are_refused():
    with pytest.raises(InfeasibleError, match='give unreachable="skip"'):
        CAPPED.strata.compromise("cv", budget=55, targets=HOPELESS)
    with pytest.raises(InfeasibleError, match="cannot be met"):
        CAPPED.strata.compromise("max_target", n=20, targets=HOPELESS[2:], unreachable="skip")
    with pytest.raises(StrataError, match="unreachable must be one of"):
        CAPPED.strata.compromise("cv", n=20, unreachable="drop")


def test_a_budget_that_quotas_cap_gets_a_warning():
    with pytest.warns(StrataWarning, match="unspent, because quotas cap it, such as at most 8 un"):
        TABLE.strata.compromise("cv", budget=80, quotas={"by": "region", "max": 8})
    # Here the population runs out, and the quota is not to blame.
    census = TABLE.strata.compromise("cv", budget=500, quotas={"by": "region", "max": 29})
    assert census["n_h"].tolist() == TABLE["N_h"].tolist()


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_a_missing_number_for_a_domain_is_refused(kind):
    with pytest.raises(StrataError, match="min of quota 0 is missing for 'n'"):
        TABLE.strata.min_cost(quotas={"by": "region", "min": kind({"n": np.nan, "s": 9})})


def test_a_domain_that_was_read_as_missing_gets_a_warning():
    text = "by,domain,min,max\nregion,NA,20,\nregion,s,8,\n"
    table, quotas = TABLE.assign(region=["NA", "NA", "s", "s"]), pd.read_csv(io.StringIO(text))
    with pytest.warns(StrataWarning, match="every region.*'NA' alone.*keep_default_na=False"):
        table.strata.min_cost(quotas=quotas)
    with pytest.warns(StrataWarning, match="None: 100"):
        TABLE.assign(region=[None, None, "s", "s"]).strata.min_cost(quotas=quotas)
    mended = pd.read_csv(io.StringIO(text), keep_default_na=False, na_values=[""])
    assert table.strata.min_cost(quotas=mended).strata.quotas()["reached"].tolist() == [20, 8]
    assert TABLE.strata.min_cost(quotas=quotas)["n_h"].sum() == 40
    assert table.strata.min_cost(quotas=[{"by": "region", "min": 9}, SOUTH | {"min": 20}]).size


@pytest.mark.parametrize("of", ["n", "respondents"])
def test_shares_are_not_taken_for_counts(of):
    shares, quota = TABLE["region"].value_counts(normalize=True), {"by": "region", "of": of}
    for given in (0.24, shares):
        with pytest.raises(StrataError, match=r"counts, not shares\. Multiply by the total"):
            TABLE.strata.min_cost(quotas=quota | {"min": given})
    plan = TABLE.strata.min_cost(quotas=quota | {"min": shares * 20})
    assert plan.strata.quotas()["min"].tolist() == [10, 10]
    assert TABLE.strata.min_cost(quotas={"of": "cost", "min": 0.5}).strata.quotas()["met"].all()


def test_advice_is_never_a_count_that_would_be_taken_for_a_share():
    table = TABLE.assign(response_rate=0.01)
    with pytest.raises(InfeasibleError, match="Lower min to 0 in"):
        table.strata.min_cost(quotas=NORTH | {"of": "respondents", "min": 5})


@pytest.mark.parametrize("criterion", ["cv", "relative", "cochran"])
@pytest.mark.parametrize("quotas", [None, SOUTH | {"min": 12}])
def test_n_done_is_blamed_for_a_size_only_if_it_is_the_cause(criterion, quotas):
    done = TABLE.assign(n_done=[10, 10, 0, 0]).strata
    with pytest.raises(InfeasibleError, match="The cause is n_done: budget must cover"):
        done.compromise(criterion, budget=35, quotas=quotas)
    with pytest.raises(InfeasibleError) as caught:
        done.compromise(criterion, budget=5, quotas=quotas)
    assert "n_done" not in str(caught.value)


def test_n_done_is_blamed_for_a_quota_only_if_it_is_the_cause():
    done = TABLE.assign(n_done=[10, 10, 0, 0]).strata
    with pytest.raises(InfeasibleError, match=r"n_done: a quota counts.*Raise max to 20"):
        done.min_cost(quotas=NORTH | {"max": 15})
    with pytest.raises(InfeasibleError) as caught:
        done.min_cost(quotas=SOUTH | {"max": 3})
    assert "n_done" not in str(caught.value)


def test_thousands_in_a_file_of_quotas_name_their_fix_first():
    text = 'of,max\ncost,"20,000"\n'
    with pytest.raises(StrataError, match="read the file with thousands=','"):
        TABLE.strata.min_cost(quotas=pd.read_csv(io.StringIO(text)))
    plan = TABLE.strata.min_cost(quotas=pd.read_csv(io.StringIO(text), thousands=","))
    assert plan.strata.quotas()["max"][0] == 20_000


def test_a_range_is_the_first_advice_for_an_exact_cost():
    with pytest.raises(InfeasibleError, match=r"\nAllow a range"):
        TABLE.strata.min_cost(quotas=NORTH | {"of": "cost", "exactly": 20.5})


def test_a_budget_that_also_serves_unlisted_quotas_says_so():
    quotas = [SOUTH | {"min": 20}, NORTH | {"min": 8}]
    with pytest.raises(InfeasibleError) as caught:
        TABLE.strata.compromise("cv", budget=30, quotas=quotas)
    budget = re.search(r"at least ([\d.]+) to keep all the quotas", str(caught.value))[1]
    plan = TABLE.strata.compromise("cv", budget=float(budget), quotas=quotas)
    assert plan.strata.quotas()["met"].all()


def test_a_report_can_be_given_back_as_quotas():
    table = TABLE.assign(region=["n", "n", None, None])
    crossed = {"by": ["region", "kind"], "min": 3}
    plan = table.strata.min_cost(
        quotas=[*QUOTAS, {"max": 50}, {"by": "region", "min": {None: 21}}, crossed]
    )
    report = plan.strata.quotas()
    again = plan.merge(TABLE[["N_h"]]).strata.quotas(quotas=report)
    pd.testing.assert_frame_equal(again, report.assign(price=np.nan))


def test_an_unused_category_may_have_a_quota_that_holds_of_itself():
    table = TABLE.assign(region=pd.Categorical(TABLE["region"], ["n", "s", "e"]))
    counts = table["region"].value_counts() * 5
    idle = [{"by": "region", "domain": "e", "max": 4}, {"by": "region", "exactly": counts}]
    assert table.strata.min_cost(quotas=idle).strata.quotas()["reached"].tolist() == [10, 10]
    crossed = {"by": ["region", "kind"], "min": {("e", 1): 0, ("n", 1): 7}}
    assert table.strata.min_cost(quotas=crossed)["n_h"][0] == 7
    for least in ({"e": 1}, {"w": 0}):
        with pytest.raises(StrataError, match="Unknown domain"):
            table.strata.min_cost(quotas={"by": "region", "min": least})


@pytest.mark.parametrize("quotas", [None, QUOTAS])
def test_a_frontier_names_the_budget_that_fails(quotas):
    with pytest.raises(InfeasibleError, match=r"^The frontier stops at budget=5\."):
        TABLE.strata.frontier("cv", budget=[50, 5, 60], quotas=quotas)


def test_keys_from_cut_go_through_parquet_as_text(tmp_path):
    table = TABLE.assign(band=pd.cut([25, 35, 25, 35], [20, 29, 39]))
    plan = table.strata.min_cost(quotas={"by": "band", "min": 9})
    plan.astype({"band": str}).to_parquet(tmp_path / "plan.parquet")
    report = pd.read_parquet(tmp_path / "plan.parquet").strata.quotas()
    assert report["price"].tolist() == approx(plan.strata.quotas()["price"].tolist())


def test_a_minimum_for_every_domain_does_not_pass_over_an_empty_one_in_silence():
    table = pd.DataFrame({"N_h": [500, 300, 0], "s_y": 1.0, "region": ["a", "b", "c"]})
    with pytest.warns(StrataWarning, match="no units"):
        table.strata.min_cost(quotas={"by": "region", "min": 60})
    assert table[:2].strata.min_cost(quotas={"by": "region", "min": 60})["n_h"].sum() == 120


@pytest.mark.parametrize("asked", [{"se": 0.1, "by": "n_h"}, {"quotas": {"by": "n_h", "min": 9}}])
def test_a_column_that_the_plan_replaces_names_no_domains(asked):
    table = pd.DataFrame({"N_h": [500, 300], "s_y": 1.0, "n_h": [1, 2]})
    with pytest.raises(StrataError, match="cannot name domains"):
        table.strata.min_cost(**asked)

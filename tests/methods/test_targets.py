"""Precision targets, alone and with a budget, and criteria by domain."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pdalloc import InfeasibleError, StrataError
from tests.tables import clarabel_cost, synthetic

REGIONS = pd.DataFrame(
    {
        "region": ["n", "n", "s", "s", "w"],
        "urban": [True, False, True, False, True],
        "N_h": [4000, 900, 2500, 300, 150],
        "mean_y": [10.0, 14.0, 9.0, 30.0, 12.0],
        "s_y": [5.0, 9.0, 4.0, 25.0, 7.0],
        "prop_z": [0.3, 0.5, 0.2, 0.6, 0.4],
        "c_h": [2.0, 3.5, 2.0, 5.0, 4.0],
    }
)
# Valliant, Dever and Kreuter, Practical Tools for Designing and Weighting Survey Samples, 5.2.
BUSINESSES = pd.DataFrame(
    {
        "N_h": [6221, 11738, 4333, 22809, 5467],
        "c_h": [120, 80, 80, 90, 150],
        "mean_revenue": [85, 11, 23, 17, 126],
        "s_revenue": [170, 8.8, 23, 25.5, 315],
        "mean_employees": [511, 21, 70, 32, 157],
        "s_employees": [255.5, 5.25, 35, 32, 471],
        "prop_research": [0.8, 0.2, 0.5, 0.3, 0.9],
        "prop_offshore": [0.06, 0.03, 0.03, 0.21, 0.77],
    }
)


def test_minimums_are_inside_the_optimisation():
    table = pd.DataFrame({"N_h": [1000] + [50] * 20, "s_y": [10] + [5] * 20, "mean_y": 10})
    assert table.strata.min_cost(cv=0.10)["n_h"].sum() == 69


def test_bracken_and_mccormick():
    table = pd.DataFrame({"N_h": [4e5, 3e5, 2e5, 1e5], "s_a": 5, "s_b": [1, 2, 4, 8]})
    plan = table.strata.min_cost(se={"a": 0.2, "b": 0.1}, n_min=100)
    assert plan["n_h"].sum() == 731
    assert plan["n_continuous"].sum() == approx(730.350, abs=5e-4)


def test_a_budget_and_targets_together():
    cvs = {"employees": 0.05, "research": 0.03, "offshore": 0.03}
    targets = [{"variable": v, "cv": cv} for v, cv in cvs.items()]
    options = {"weights": {"revenue": 1}, "n_min": 100, "targets": targets}
    plan = BUSINESSES.strata.compromise("cv", budget=300_000, **options)
    assert plan["n_continuous"].tolist() == approx(
        [412.853, 317.977, 123.727, 1397.153, 595.851], abs=2e-3
    )
    assert plan["stratum_cost"].sum() <= 300_000
    assert plan.strata.precision()["met"].all()
    assert plan.strata.summary()["status"] == "optimal"
    relaxed = BUSINESSES.strata.evaluate(plan["n_continuous"])
    assert relaxed.strata.precision()["cv"][0] ** 2 == approx(0.00217052, abs=5e-9)


def test_a_budget_too_small_for_the_targets_gives_one_that_works():
    targets = [{"by": "region", "cv": 0.06}]
    least = REGIONS.strata.min_cost(targets)["stratum_cost"].sum()
    with pytest.raises(InfeasibleError, match=f"at least {least:g},"):
        REGIONS.strata.compromise("cv", budget=least - 0.5, targets=targets)
    assert (
        REGIONS.strata.compromise("cv", budget=least, targets=targets)
        .strata.precision()["met"]
        .all()
    )


def test_nested_crossed_and_overlapping_domains():
    targets = [
        {"cv": 0.03},
        {"variable": "y", "by": "region", "cv": 0.05},
        {"variable": "z", "by": "urban", "domain": True, "moe": 0.03, "level": 0.9},
        {"variable": "y", "by": ["region", "urban"], "domain": ("s", False), "se": 2},
    ]
    report = REGIONS.strata.min_cost(targets).strata.precision()
    assert report["domain"].tolist() == [None, None, "n", "s", "w", True, ("s", False)]
    reached = [row[row["measure"]] for _, row in report.iterrows()]
    assert (reached <= report["target"]).all()
    assert report["met"].all()


def test_domain_precision_is_that_of_the_domain_alone():
    plan = REGIONS.strata.allocate("proportional", n=500)
    south = REGIONS[2:4].strata.evaluate(plan["n_h"][2:4]).strata.precision()
    found = plan.strata.precision("region").query("domain == 's'")
    assert found[["n", "mean", "se"]].to_numpy() == approx(south[["n", "mean", "se"]].to_numpy())


def test_price_is_the_saving_from_loosening_a_target():
    targets = REGIONS.strata.min_cost(cv=0.06, by="region").strata.precision()
    stated = targets[["variable", "by", "domain", "cv"]].assign(cv=0.06)

    def cost(targets):
        return REGIONS.strata.min_cost(targets, integer=False)["stratum_cost"].sum()

    looser = [stated.assign(cv=np.where(stated.index == k, 0.0606, 0.06)) for k in stated.index]
    savings = [cost(stated) - cost(each) for each in looser]
    assert targets["price"].tolist() == approx(savings, rel=0.03, abs=1e-5)
    assert max(savings) > 1


def test_a_target_of_zero_needs_a_census_of_its_domain_only():
    plan = REGIONS.strata.min_cost([{"by": "region", "domain": "s", "se": 0}])
    assert plan["n_h"].tolist() == [2, 2, 2500, 300, 2]


@pytest.mark.parametrize("criterion", ["max_cv", "max_se", "max_relative"])
def test_the_worst_region_is_as_good_as_it_can_be(criterion):
    table = REGIONS.assign(N_h=REGIONS["N_h"] * 100)
    plan = table.strata.compromise(criterion, n=500, by="region", variables="y", integer=False)
    report = plan.strata.precision("region")
    if criterion == "max_relative":
        best = [
            rows.strata.compromise(n=490 + 2 * len(rows), variables="y", integer=False)[
                "variance"
            ].sum()
            for _, rows in table.groupby("region")
        ]
        terms = report["se"] ** 2 / best
    else:
        terms = report[criterion.removeprefix("max_")]
    assert terms.tolist() == approx([terms[0]] * 3)
    assert plan.strata.summary()[["n", "status"]].tolist() == [approx(500), "optimal"]


def test_a_variable_that_can_reach_zero_cannot_enter_a_ratio():
    with pytest.raises(StrataError, match="'z' can be brought to 0"):
        REGIONS.assign(prop_z=[0, 0, 0, 0, 0.5]).strata.compromise("relative", n=500)


@pytest.mark.parametrize(
    ("columns", "targets", "message"),
    [
        ({"n_max": 50}, {"by": "region", "cv": 0.07}, "'z' where region is 'n'.*reachable is 0.16"),
        (
            {"mean_y": [1, 1, 3, -25, 1]},
            {"by": "region", "cv": 0.1},
            "'y' is 0 where region is 's'",
        ),
        ({"mean_y": [1, None, 1, 1, 1]}, {"cv": 0.1}, "mean_y is missing in stratum 1"),
        ({}, {"variable": "x", "cv": 0.1}, "Unknown variable in targets: 'x'"),
        ({}, {"by": "region", "domain": "e", "cv": 0.1}, "Unknown domain: region is never 'e'"),
        ({}, {"by": "county", "cv": 0.1}, "no column 'county'"),
        ({}, {"domain": "n", "cv": 0.1}, "no `by`"),
        ({}, {"cv": 0.1, "se": 1}, "exactly one"),
        ({}, {"CV": 0.1}, "no field 'CV'"),
        ({}, {"cv": -1}, "cv must be"),
        ({}, {"moe": 1, "level": 95}, "level must be"),
    ],
)
def test_bad_targets_are_explained(columns, targets, message):
    with pytest.raises(StrataError, match=message):
        REGIONS.assign(**columns).strata.min_cost([targets])


def test_too_many_crossed_domains_are_refused():
    rows = np.arange(12_000)
    table = pd.DataFrame({"N_h": 100, "s_y": 1.0, "a": rows // 2, "b": rows % 6000})
    with pytest.raises(StrataError, match="limit is 5,000"):
        table.strata.min_cost([{"by": "a", "se": 0.1}, {"by": "b", "se": 0.1}])


def test_many_crossed_domains_reach_the_cost_that_a_general_solver_finds():
    table = synthetic(3000, 4, 150).assign(trade=np.arange(3000) % 120)
    targets = [{"cv": 0.004}, {"by": "domain", "cv": 0.04}, {"by": "trade", "cv": 0.04}]
    summary = table.strata.min_cost(targets, integer=False).strata.summary()
    assert summary["status"] == "optimal"
    assert summary["cost"] == approx(clarabel_cost(table, targets), rel=1e-5)

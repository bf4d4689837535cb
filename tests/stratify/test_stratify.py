"""What `stratify` returns, and what it refuses."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import pdalloc
from pdalloc import InfeasibleError, StrataError, StrataWarning
from pdalloc._stratify.layout import roundest
from tests.stratify.frames import skewed_firms, tuned


@pytest.fixture(scope="module")
def firms():
    return skewed_firms()


MEASURED = {
    "along itself": {"variables": "size"},
    "observed": {"variables": ["sales", "staff"]},
    "gaps": {"variables": "gappy"},
    "ratio": {"ratios": {"output": ("sales", "staff")}},
    "anticipated": {"anticipated": "y"},
    "across": {"variables": "sales", "domains": "kind"},
}
DESIGNS = {
    "plain": {},
    "cells": {"within": "region"},
    "common": {"within": "region", "common": True},
    "rectangles": {"along": ["size", "land"], "effort": 0.3},
    "fieldwork": {"cost": "visit", "response_rate": "answers", "take_all": "known"},
}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("measured", MEASURED)
def test_the_labelled_frame_gives_the_plans_table_and_meets_its_targets(firms, measured, design):
    measures, options = MEASURED[measured], DESIGNS[design]
    targets = [{"cv": 0.06}]
    targets += [{"cv": 0.12, "by": by} for by in (options.get("within"), measures.get("domains"))]
    targets = [own for own in targets if own.get("by", "overall")]
    plan = tuned(firms, classes=4, targets=targets, **measures, **options)

    labelled = plan.strata.label(firms)
    table = labelled.strata.tabulate("stratum", **measures)
    table = table.drop(columns="kurtosis_gappy", errors="ignore")  # It cannot be pooled.
    pd.testing.assert_frame_equal(table, plan[table.columns], check_dtype=False, rtol=1e-9)
    if design == "fieldwork":
        means = labelled.groupby("stratum")[["visit", "answers"]].mean().to_numpy()
        assert plan[["c_h", "response_rate"]].to_numpy() == pytest.approx(means)
        assert firms.index[firms["known"]].isin(plan.strata.sample(firms, rng=1).index).all()
    table = table.join(plan.filter(["c_h", "response_rate", *["region"] * ("within" in options)]))
    assert table.strata.evaluate(plan["n_h"]).strata.precision(targets=targets)["met"].all()


@pytest.mark.parametrize("criterion", ["trace", "relative", "max_cv"])
@pytest.mark.parametrize("size", [{"n": 60}, {"budget": 1100, "overhead": 100, "cost": "visit"}])
def test_a_size_is_kept_and_beats_quartiles(firms, size, criterion):
    variables, size = ["sales", "staff"], size | {"weights": {"sales": 1, "staff": 2}}
    plan = tuned(firms, classes=4, variables=variables, criterion=criterion, **size)
    assert plan["n_h"].sum() == 60 if "n" in size else 950 < plan["stratum_cost"].sum() <= 1000

    banded = firms.assign(band=pd.qcut(firms["size"], 4, labels=False))
    table = banded.strata.tabulate("band", variables)
    table["c_h"] = banded.groupby("band")["visit"].mean().to_numpy()
    rival = table.strata.compromise(criterion, **{k: x for k, x in size.items() if k != "cost"})
    assert plan.strata.summary()["variance_sales"] < rival.strata.summary()["variance_sales"]


def test_common_boundaries_are_shared_and_cost_no_less(firms):
    options = {"within": "region", "classes": 3, "cv": 0.05, "by": "region"}
    own, shared = (firms.strata.stratify("size", common=x, **options) for x in (False, True))
    assert shared["upper_size"].nunique() == 3 < own["upper_size"].nunique()
    assert own["n_h"].sum() <= shared["n_h"].sum()


def test_only_candidates_become_boundaries(firms):
    plan = firms.strata.stratify("size", classes=4, cv=0.03, candidates=[10, 20, 50, 100, 250])
    assert len(plan) == 4
    assert set(plan["upper_size"]) < {10, 20, 50, 100, 250, np.inf}
    assert plan.strata.summary()["boundary_status"] == "optimal"


@pytest.mark.parametrize("options", [{"of": "total", "by": "kind"}, {"take_all": "known"}])
def test_the_proof_agrees_with_trying_every_pair_of_candidates(firms, options):
    candidates, target = [5, 10, 20, 40, 80, 160, 320], {"cv": 0.08} | options
    forced = firms["known"] & bool(target.pop("take_all", False))
    sizes = []
    for cuts in combinations(candidates, 2):
        frame = firms.assign(take_all=forced, band=np.digitize(firms["size"], cuts) * ~forced)
        table = frame.strata.tabulate(["take_all", "band"], "size", domains="kind")
        sizes.append(table.strata.min_cost(**target)["n_h"].sum())
    plan = tuned(firms, classes=3, candidates=candidates, domains="kind", cv=0.08, **options)
    assert plan.strata.summary()[["n", "boundary_status"]].tolist() == [min(sizes), "optimal"]


def test_costs_play_no_part_under_n(firms):
    free, priced = (firms.strata.stratify("size", n=50, cost=x) for x in (None, "visit"))
    pd.testing.assert_frame_equal(priced[["upper_size", "n_h"]], free[["upper_size", "n_h"]])
    assert priced.strata.summary()["boundary_status"] == "optimal"


@pytest.mark.parametrize("n", [40, 70, 100, 130])
def test_columns_of_noise_do_no_harm(firms, n):
    frame = firms.assign(noise=np.sin(firms.index), more=np.cos(firms.index))
    options = {"variables": "sales", "n": n, "effort": 0.2}
    two, four = (
        tuned(frame, ["size", "staff", *extra], **options).strata.summary()["variance"]
        for extra in ([], ["noise", "more"])
    )
    assert four <= two * (1 + 1e-9)


def test_a_further_column_is_used_where_it_pays(firms):
    options = {"variables": ["sales", "land"], "cv": 0.04, "effort": 0.3}
    two = tuned(firms, ["size", "staff"], **options)
    four = tuned(firms, ["size", "staff", "land", "visit"], **options)
    assert four["n_h"].sum() < two["n_h"].sum()


def test_a_search_repeats_whatever_the_order_of_rows_and_changes_no_input(firms):
    before, options = firms.copy(), {"within": "region", "cv": 0.05, "effort": 0.3}
    first = firms.strata.stratify(["size", "land"], **options)
    again = firms.sample(frac=1, random_state=1).strata.stratify(["size", "land"], **options)
    pd.testing.assert_frame_equal(first, again)
    pd.testing.assert_frame_equal(firms, before)


def test_a_giant_is_a_stratum_of_its_own_only_if_min_size_allows():
    frame = pd.DataFrame({"x": [*range(100), 1e12]})
    for min_size in (1, 2):
        plan = frame.strata.stratify("x", classes=2, cv=0.01, min_size=min_size)
        assert plan[["N_h", "n_h"]].iloc[-1].tolist() == [min_size, min_size]


def test_constant_cells_and_single_units_stay_whole():
    frame = pd.DataFrame(
        {"x": [5] * 30 + [7] + [*range(-20, 60)], "cell": [0] * 30 + [1] + [2] * 80}
    )
    plan = frame.strata.stratify("x", within="cell", cv=0.05, by="cell")
    assert plan[["N_h", "n_h"]].head(2).to_numpy().tolist() == [[30, 2], [1, 1]]
    assert plan.strata.summary()["boundary_status"] == "optimal"


def test_units_without_a_value_form_a_stratum(firms):
    with pytest.warns(StrataWarning, match="rows lack a value of 'gappy'"):
        plan = tuned(firms, "gappy", variables="sales", cv=0.05)
    assert plan.loc[plan["lower_gappy"].isna(), "N_h"].item() == firms["gappy"].isna().sum()


def test_units_without_the_estimated_value_are_taken_to_be_like_their_cell(firms):
    with pytest.warns(StrataWarning, match="rows lack a value|too few values of 'gappy'") as told:
        plan = firms.strata.stratify("gappy", within="region", cv=0.05)
    assert len(told) == 2
    unplaced = plan[plan["lower_gappy"].isna()].set_index("region")
    cells = firms.groupby("region")["gappy"]
    assert unplaced["mean_gappy"].to_dict() == pytest.approx(cells.mean().to_dict())
    deviation = cells.std(ddof=0) * (unplaced["N_h"] / (unplaced["N_h"] - 1)) ** 0.5
    assert unplaced["s_gappy"].to_dict() == pytest.approx(deviation.to_dict())


def test_a_cell_without_any_value_is_taken_to_be_like_the_frame(firms):
    frame = firms.assign(sales=firms["sales"].where(firms["region"] != "west"))
    with pytest.warns(StrataWarning, match="too few values of 'sales'"):
        plan = tuned(frame, within="region", variables="sales", cv=0.05)
    assert plan.loc[plan["region"] == "west", "mean_sales"].item() == pytest.approx(
        frame["sales"].mean()
    )
    with pytest.raises(StrataError, match="'sales' has under two values"):
        tuned(firms.assign(sales=np.nan), variables="sales", cv=0.05)


def test_the_advice_on_an_unknown_domain_works(firms):
    with pytest.raises(StrataError, match=r"by 'kind'.*within=.*domains="):
        firms.strata.stratify("size", cv=0.1, by="kind")
    for fix in ("within", "domains"):
        plan = firms.strata.stratify("size", cv=0.1, by="kind", **{fix: "kind"})
        assert plan.strata.precision(by="kind")["cv"].max() <= 0.1


def test_the_advice_on_text_works(firms):
    with pytest.raises(StrataError, match=r"'region'.*within="):
        firms.strata.stratify(["size", "region"], cv=0.1)
    assert firms.strata.stratify("size", within="region", cv=0.1)["region"].nunique() == 3


def test_a_size_too_small_for_the_targets_names_one_that_works(firms):
    least = firms.strata.stratify("size", cv=0.02)["n_h"].sum()
    with pytest.raises(InfeasibleError, match=f"at least {least}"):
        firms.strata.stratify("size", n=least - 1, cv=0.02)
    assert firms.strata.stratify("size", n=least, cv=0.02).strata.precision()["cv"].max() <= 0.02


def test_a_refusal_that_other_boundaries_might_escape_says_so(firms):
    with pytest.raises(InfeasibleError, match=r"(?s)best boundaries found.*best reachable"):
        firms.strata.stratify(["size", "land"], cv=1e-4, response_rate=0.5, effort=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give targets"),
        ({"cv": 0.1, "criterion": "trace"}, "go with n= or budget="),
        ({"n": 50, "criterion": "cochran"}, "rule for given strata"),
        ({"n": 50, "criterion": "neyman"}, "'max_se'(?!.*cochran)"),
        ({"n": 50.5}, "n must be a whole number(?!.*integer)"),
        ({"n": 50, "of": "total"}, "of= and level= go with"),
        ({"cv": {"land": 0.1}}, "'land'.*variables="),
        ({"cv": 0.1, "take_all": np.ones(600, dtype=bool)}, "must name a column"),
        ({"budget": 500}, "needs cost="),
        ({"cv": 0.1, "classes": 0}, "classes"),
        ({"cv": 0.1, "classes": 201}, "at most 200"),
        ({"cv": 0.1, "within": "size"}, "more than one of"),
        ({"cv": 0.1, "within": "nowhere"}, "nowhere"),
        ({"cv": 0.1, "take_all": "land"}, "True and False"),
        ({"cv": 0.1, "cost": -1}, "above 0"),
        ({"cv": 0.1, "cost": "gappy"}, "none missing"),
        ({"cv": 0.1, "response_rate": "visit"}, "at most 1"),
        ({"cv": 0.1, "candidates": {"land": [1]}}, "not in along"),
        ({"cv": 0.1, "candidates": ["a"]}, "list of numbers"),
    ],
)
def test_bad_arguments_are_named(firms, options, message):
    with pytest.raises(StrataError, match=message):
        pdalloc.stratify(firms, "size", **options)


def test_a_minimum_of_zero_warns_once_and_is_read_as_one(firms):
    with pytest.warns(StrataWarning, match="n_min=0 is read as 1") as caught:
        plan = firms.strata.stratify("size", classes=2, cv=0.2, n_min=0)
    assert len(caught) == 1
    advised = firms.strata.stratify("size", classes=2, cv=0.2, n_min=1)
    pd.testing.assert_frame_equal(plan, advised)


@pytest.mark.parametrize("name", ["c_h", "deff", "n_min", "response_rate", "take_all"])
def test_keys_that_a_plan_would_read_as_numbers_are_refused(firms, name):
    with pytest.raises(StrataError, match="would mean something else"):
        firms.assign(**{name: 1 + firms["known"]}).strata.stratify("size", within=name, cv=0.1)


@pytest.mark.parametrize(
    ("argument", "bad"), [("cost", -1), ("cost", np.inf), ("response_rate", 1.1)]
)
def test_one_bad_rate_is_not_lost_in_a_mean(firms, argument, bad):
    frame = firms.assign(rate=firms["answers"].where(firms.index > 0, bad))
    with pytest.raises(StrataError, match="for every unit"):
        frame.strata.stratify("size", cv=0.1, candidates=[10, 50], **{argument: "rate"})


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"candidates": [1e6]}, "No candidate parts .* from 0 to"),
        ({}, {"candidates": []}, "No candidate parts"),
        ({}, {"min_size": 301}, "no cell has over 600 units"),
        ({"c_h": 5}, {}, "'c_h' is ignored. Give cost='c_h'"),
        ({"key": [None, "a"] * 300}, {"within": "key"}, "300 of the frame's rows lack a key"),
    ],
)
def test_slips_are_pointed_out(firms, columns, options, message):
    with pytest.warns(StrataWarning, match=message):
        firms.assign(**columns).strata.stratify("size", cv=0.1, **options)


def test_a_lone_unit_does_not_bar_a_common_boundary(firms):
    tiny = pd.DataFrame({"size": [1, 30, 500], "region": "isle"})
    frame = pd.concat([firms[["size", "region"]], tiny])
    options = {"within": "region", "common": True, "cv": 0.03, "candidates": [20, 100]}
    plan = frame.strata.stratify("size", **options)
    assert plan.groupby("region").size().tolist() == [3] * 4
    assert plan["n_h"].sum() < frame.strata.stratify("size", min_size=2, **options)["n_h"].sum() / 2


@pytest.mark.numerics
def test_a_best_variance_that_is_only_rounding_is_refused(firms):
    steps = firms.assign(step=np.array([0.1, 0.7, 0.93])[np.digitize(firms["size"], [10, 50])])
    with pytest.raises(StrataError, match="'step'"):
        tuned(steps, variables=["step", "sales"], n=40, criterion="relative")


def test_a_best_variance_that_is_tiny_beside_a_giant_is_accepted():
    frame = pd.DataFrame({"x": [*range(12), 1e9], "y": [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8, 9]})
    plan = tuned(frame, "x", variables=["x", "y"], n=6, criterion="relative", min_size=1)
    assert plan[["N_h", "n_h"]].iloc[-1].tolist() == [1, 1]


def test_no_proof_is_claimed_where_the_strata_change_the_target(firms):
    for options in ({"variables": "gappy"}, {"anticipated": "y", "domains": "kind"}):
        summary = tuned(firms, cv=0.05, **options).strata.summary()
        assert summary["boundary_status"] == "searched"


def test_every_stratum_keeps_two_values_of_a_variable_with_gaps():
    frame = pd.DataFrame({"x": range(40), "y": [*range(30), 900, *[np.nan] * 9]})
    plan = tuned(frame, "x", variables="y", cv=0.05, classes=4)
    assert plan.strata.label(frame).groupby("stratum")["y"].count().min() >= 2


@pytest.mark.parametrize(
    ("under", "over", "boundary"),
    [(1987, 2140, 2000), (4, 5, 5), (-3, 8, 0), (-9.7, -9.6, -9.6), (0.1234, 0.1236, 0.1235)],
)
def test_boundaries_are_round(under, over, boundary):
    assert roundest(under, over) == boundary

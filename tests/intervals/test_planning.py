"""Plans for the margin of the interval that is reported."""

import itertools
import json
import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import pdalloc
from pdalloc import InfeasibleError, StrataError, StrataWarning
from tests.intervals.cases import LABELS, limits, people, sample_of

PEOPLE = people()
RATIOS = {"working_poor": (["poor", "works"], "works"), "deaths": ("died", "years")}
TABLE = PEOPLE.strata.tabulate("region", ["income", "poor"], ratios=RATIOS, domains="sex")
VILLAGES = PEOPLE.strata.tabulate("region", ["income", "poor"], psu="village").assign(
    c1_h=100, c2_h=10
)
POOR = {"variable": "poor", "moe": 0.08, "interval": "auto"}


def assert_just_met(plan, slack=0.03):
    """Every target holds, and one has so little room that the plan wastes few units."""
    rows = plan.strata.precision()
    assert rows["met"].all()
    assert 1 - slack < (rows["moe"] / rows["target"]).max() <= 1 + 1e-6
    assert plan.strata.summary()["status"] == "searched"


def test_the_labelling_job():
    with pytest.warns(StrataWarning, match="not moe=0.013.*give interval='auto'"):
        normal = LABELS.strata.min_cost(moe=0.013)
    assert normal["n_h"].sum() == 520
    assert normal.strata.summary()["status"] == "optimal"
    plan = LABELS.strata.min_cost(moe=0.013, interval="auto")
    assert plan["n_h"].sum() <= 620
    assert_just_met(plan, slack=0.005)


def test_an_audit_that_expects_no_error_takes_149_items():
    table = pd.DataFrame({"N_h": [10**7], "prop_error": [0.0]})
    for interval in ("exact", "auto"):
        assert table.strata.min_cost(moe=0.02, side="upper", interval=interval)["n_h"][0] == 149


@pytest.mark.parametrize("side", ["both", "upper"])
@pytest.mark.parametrize(("interval", "law"), [("t", stats.t.ppf), ("normal", None)])
def test_one_stratum_gets_the_textbook_size(interval, law, side):
    n, chance = np.arange(2, 500), 0.975 if side == "both" else 0.95
    multiple = law(chance, n - 1) if law else stats.norm.ppf(chance)
    least = n[multiple * 10 * np.sqrt(1 / n - 1 / 500) <= 4][0]
    table = pd.DataFrame({"N_h": [500], "s_y": [10.0]})
    assert table.strata.min_cost(moe=4, interval=interval, side=side)["n_h"][0] == least


@pytest.mark.parametrize("side", ["both", "upper", "lower"])
def test_a_margin_is_that_of_a_sample_which_matches_the_table(side):
    population, sizes, hits = [900, 4000, 300], np.array([50, 40, 20]), np.array([5, 0, 19])
    table = pd.DataFrame({"N_h": population, "prop_y": hits / sizes, "n_h": sizes})
    row = table.strata.evaluate().strata.precision(interval="auto", side=side).iloc[0]
    low, high = limits(sample_of(population, sizes, hits).strata.estimate("y", side=side))
    margins = {"both": (high - low) / 2, "upper": high - row["mean"], "lower": row["mean"] - low}
    assert row["moe"] == approx(margins[side], rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_margins_of_t_against_every_plan(seed):
    rng = np.random.default_rng([9, seed])
    size, s, cost = rng.integers(20, 40, 3), rng.uniform(1, 5, 3), rng.integers(1, 5, 3)
    n = np.array(list(itertools.product(*(range(2, x) for x in size))))
    se = np.sqrt((1 / n - 1 / size) @ (size * s) ** 2) / size.sum()
    cheapest = (n @ cost)[stats.t.ppf(0.975, np.arange(120))[n.sum(axis=1) - 3] * se <= 1.2].min()
    table = pd.DataFrame({"N_h": size, "s_y": s, "c_h": cost})
    plan = table.strata.min_cost(moe=1.2, interval="t")
    assert cheapest <= plan["n_h"] @ cost <= cheapest + cost.max()


@pytest.mark.parametrize(
    "target",
    [
        {"variable": "poor", "moe": 0.1, "by": "region"},
        {"variable": "poor", "moe": 0.06, "by": "sex"},
        {"variable": "poor", "moe": 300, "of": "total"},
        {"variable": "poor", "moe": 0.05, "side": "lower", "level": 0.9},
        {"variable": "income", "moe": 3, "by": "region"},
        {"variable": "working_poor", "moe": 0.06},
        {"variable": "deaths", "moe": 0.005},
    ],
    ids=lambda target: " ".join(map(str, target.values())),
)
def test_each_kind_of_target_is_met_in_draws(target):
    plan = TABLE.strata.min_cost(target, interval="auto")
    assert_just_met(plan)
    drawn = plan.strata.simulate(PEOPLE, targets=True, reps=300, rng=11)
    assert drawn["observed_moe"].max() == approx(target["moe"], rel=0.05)


def test_nonresponse_is_made_up_for():
    table = LABELS.assign(N_h=LABELS["N_h"] * 100)
    full = table.strata.min_cost(moe=0.013, interval="auto")
    half = table.assign(response_rate=0.5).strata.min_cost(moe=0.013, interval="auto")
    assert_just_met(half)
    assert half["n_h"].sum() == approx(2 * full["n_h"].sum(), rel=0.04)


def test_fractions_cost_a_little_less():
    whole, parts = (
        LABELS.strata.min_cost(moe=0.013, interval="auto", integer=x) for x in (True, False)
    )
    assert_just_met(parts, slack=0.002)
    assert (parts["n_h"] % 1 > 0).any()
    assert whole["n_h"].sum() - 6 < parts["n_h"].sum() <= whole["n_h"].sum()


def test_quotas_and_other_targets_hold_too():
    quota = {"by": "region", "domain": 0, "min": 70}
    plan = TABLE.strata.min_cost([POOR, {"variable": "income", "cv": 0.03}], quotas=[quota])
    assert plan["n_h"].iloc[0] == 70
    rows = plan.strata.precision()
    assert rows["met"].all()
    assert 0.078 < rows["moe"][0] <= 0.08


@pytest.mark.parametrize("size", ["n", "budget"])
def test_a_compromise_names_the_size_that_it_needs(size):
    table = LABELS.assign(c_h=[1, 2, 3, 1, 2, 5], s_z=[9.0, 1, 1, 1, 1, 1], mean_z=10.0)
    target = {"variable": "y", "moe": 0.013, "interval": "auto"}
    asked = {"weights": {"y": 1, "z": 1}, "targets": target}
    with pytest.raises(InfeasibleError, match=f"Raise {size} to at least") as refusal:
        table.strata.compromise(**{size: 300}, **asked)
    needed = float(re.search(r"at least ([\d.,]+\d)", str(refusal.value))[1].replace(",", ""))
    tight, ample = (table.strata.compromise(**{size: x * needed}, **asked) for x in (1, 2))
    assert_just_met(tight)
    assert tight.strata.summary()["n" if size == "n" else "cost"] <= needed
    assert ample.strata.precision()["met"].all()
    assert ample["n_h"][0] > 3 * tight["n_h"][0]


def test_stratify_meets_the_margin_of_t():
    frame = PEOPLE[["years"]].assign(y=PEOPLE["income"] + 20 * PEOPLE["years"])
    with pytest.warns(StrataWarning, match="tuned to the frame's own values"):
        plan = frame.strata.stratify("years", variables="y", classes=3, moe=6, interval="t")
    assert_just_met(plan, slack=0.06)
    row = plan.strata.precision().iloc[0]
    assert row["moe"] == approx(stats.t.ppf(0.975, plan["n_h"].sum() - len(plan)) * row["se"])


@pytest.mark.parametrize("selection", [None, "pps"])
@pytest.mark.parametrize(("variable", "moe"), [("income", 3), ("poor", 0.1)])
@pytest.mark.numerics
def test_two_stages_follow_the_warning_to_the_reported_margin(variable, moe, selection):
    asked = {"targets": {"variable": variable, "moe": moe}}
    asked |= {"selection": selection} if selection else {}
    with pytest.warns(StrataWarning, match="will report a margin.*give interval='auto'"):
        VILLAGES.strata.two_stage(**asked)
    plan = VILLAGES.strata.two_stage(**asked, interval="auto")
    assert_just_met(plan, slack=0.08)
    drawn = plan.strata.simulate(PEOPLE, targets=True, reps=300, rng=12)
    assert 0.85 * moe < drawn["observed_moe"][0] < 1.03 * moe


def test_two_stages_name_the_budget_that_they_need():
    with pytest.raises(InfeasibleError, match="Raise budget to at least") as refusal:
        VILLAGES.strata.two_stage(budget=1500, targets=POOR)
    needed = float(re.search(r"at least ([\d.,]+\d)", str(refusal.value))[1].replace(",", ""))
    plan = VILLAGES.strata.two_stage(budget=needed, targets=POOR)
    assert plan.strata.precision()["met"].all()
    assert plan.strata.summary()["cost"] <= needed


def test_only_a_plan_with_an_interval_needs_format_4():
    for interval, written in (("normal", 1), ("t", 4)):
        plan = TABLE.strata.min_cost(moe={"income": 1}, interval=interval)
        assert json.loads(plan.attrs["pdalloc"])["format"] == written


def test_a_workbook_keeps_the_interval(tmp_path):
    plan = LABELS.strata.min_cost(moe=0.013, interval="exact", side="lower")
    plan.strata.to_excel(tmp_path / "plan.xlsx")
    back = pdalloc.read_strata(tmp_path / "plan.xlsx")
    assert back["n_h"].tolist() == plan["n_h"].tolist()
    assert back.strata.precision()["moe"][0] == approx(plan.strata.precision()["moe"][0])
    assert_just_met(back)


def test_targets_in_a_file_state_their_interval_and_side(tmp_path):
    path = tmp_path / "targets.csv"
    path.write_text("variable,moe,cv,interval,side\npoor,0.05,,Exact,UPPER\nincome,,0.1,,\n")
    plan = TABLE.strata.min_cost(pdalloc.read_targets(path), interval="t")
    typed = TABLE.strata.min_cost(moe={"poor": 0.05}, interval="exact", side="upper")
    assert plan["n_h"].tolist() == typed["n_h"].tolist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"moe": {"income": 2}, "interval": "score"}, "'auto', or one of 't', 'normal'.$"),
        ({"moe": {"deaths": 0.01}, "interval": "score"}, "one of 'exact', 't', 'normal'.$"),
        ({"moe": {"income": 2}, "interval": "skewed"}, "cannot be planned.*Plan with 't'"),
        ({"moe": {"poor": 0.1}, "interval": "stringer"}, "cannot be planned.*'exact'"),
        ({"cv": 0.1, "interval": "t"}, "go with a moe"),
        ({"targets": {"se": 1, "side": "upper"}}, "go with a moe"),
    ],
)
def test_what_cannot_be_planned_is_refused_by_name(arguments, message):
    with pytest.raises(StrataError, match=message):
        TABLE.strata.min_cost(**arguments)

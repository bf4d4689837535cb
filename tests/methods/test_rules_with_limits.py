"""`mixed` and `fuzzy` with targets and quotas, beside the other options and in the reports."""

import numpy as np
import pandas as pd
import pytest

import pdalloc
from pdalloc import InfeasibleError, StrataError
from tests.brute_force.advice import SIZE, TARGET
from tests.tables import synthetic

pytestmark = [pytest.mark.numerics, pytest.mark.filterwarnings("ignore::pdalloc.StrataWarning")]

TABLE = pd.DataFrame(
    {
        "region": ["n", "n", "s", "s", "s"],
        "N_h": [400, 900, 300, 2000, 700],
        "c_h": [2.0, 3.0, 5.0, 1.0, 4.0],
        "mean_x": [10.0, 12.0, 30.0, 8.0, 15.0],
        "s_x": [4.0, 9.0, 25.0, 3.0, 6.0],
        "prop_y": [0.5, 0.1, 0.05, 0.4, 0.02],
    }
)
GROUPS = {"equal": [0, 1], "proportional": [2, 3]}
TARGETS = [{"variable": "x", "by": "region", "cv": 0.05}]


def mixed(table=TABLE, **options):
    return table.strata.mixed(GROUPS, rest="optimum", **{"targets": TARGETS} | options)


def fuzzy(table=TABLE, model="maxmin", **options):
    return table.strata.fuzzy(model, **{"targets": TARGETS, "budget": 1100} | options)


def test_fuzzy_takes_its_ends_from_designs_that_meet_the_targets():
    payoff = TABLE.strata.payoff(budget=1100, targets=TARGETS)
    for v in "xy":
        own = TABLE.strata.compromise(budget=1100, targets=TARGETS, weights={v: 1})
        assert payoff.loc[v, v] == pytest.approx(own[f"variance_{v}"].sum())
    assert payoff.loc["y", "y"] > TABLE.strata.payoff(budget=1100).loc["y", "y"]
    summary = fuzzy().strata.summary()
    score = (payoff["y"].max() - summary["variance_y"]) / np.ptp(payoff["y"].to_numpy())
    assert summary["membership_y"] == pytest.approx(score)


def test_fuzzy_prices_a_target_as_the_budget_that_would_make_up_for_it():
    options = {"lower": {"x": 0.0, "y": 0.0}, "upper": {"x": 10.0, "y": 0.001}, "integer": False}
    options |= {"model": "additive"}
    plan = fuzzy(**options)
    report = plan.strata.precision()
    domain, price = report.loc[report["price"].idxmax(), ["domain", "price"]]
    assert price > 1
    looser = [TARGETS[0] | {"domain": d, "cv": 0.05 * (1 + 0.01 * (d == domain))} for d in "ns"]
    scores = [
        made.strata.summary().filter(like="membership").sum()
        for made in (plan, fuzzy(targets=looser, **options), fuzzy(budget=1100 + price, **options))
    ]
    assert scores[1] - scores[0] == pytest.approx(scores[2] - scores[0], rel=0.1)


def test_pools_shape_the_own_designs_but_not_the_targets():
    table, pools = pdalloc.datasets.five_strata(), pdalloc.datasets.five_strata_pools()
    asked = {"n": 100, "pools": pools, "fpc": False, "targets": {"variable": "3h", "se": 2.4}}
    assert (table.strata.payoff(**asked)["3h"] <= 2.4**2).all()
    assert table.strata.fuzzy("per_objective", **asked)["variance_3h"].sum() <= 2.4**2


@pytest.mark.parametrize("size", [{}, {"budget": 2500}])
def test_mixed_gives_no_price_that_ignores_its_rules(size):
    plan = mixed(quotas={"by": "region", "min": 150}, **size)
    for report in (plan.strata.precision(), plan.strata.quotas()):
        assert report["met"].all()
        assert report["price"].isna().all()
    assert plan.strata.groups()["n"].sum() == plan["n_h"].sum()
    assert ("possible_saving" in plan.strata.summary()) == (not size)


@pytest.mark.parametrize("method", [mixed, fuzzy])
@pytest.mark.parametrize("kind", ["parquet", "xlsx"])
def test_a_saved_plan_keeps_its_reports(method, kind, tmp_path):
    pytest.importorskip("pyarrow" if kind == "parquet" else "openpyxl")
    plan = method(TABLE.assign(n_pilot=50))
    (plan.to_parquet if kind == "parquet" else plan.strata.to_excel)(tmp_path / f"plan.{kind}")
    saved = pdalloc.read_strata(tmp_path / f"plan.{kind}")
    pd.testing.assert_series_equal(saved.strata.summary(), plan.strata.summary())
    pd.testing.assert_frame_equal(saved.strata.precision(), plan.strata.precision())
    assert saved.strata.sensitivity(reps=5, rng=0)["chance"].count() == 2


@pytest.mark.parametrize(
    ("method", "options"),
    [(mixed, {}), (mixed, {"n": 600}), (fuzzy, {}), (fuzzy, {"model": "per_objective"})],
)
def test_a_target_may_be_on_the_reported_margin(method, options):
    target = {"variable": "y", "by": "region", "moe": 0.09, "interval": "auto"}
    plan = method(TABLE.assign(response_rate=0.8), targets=target, **options)
    assert (plan.strata.precision()["reported_moe"] <= 0.09).all()
    assert plan.strata.summary()["status"] == "searched"
    assert method is fuzzy or plan["n_h"][0] == plan["n_h"][1]


@pytest.mark.parametrize("gain", [{"calibrate": "z"}, {"spread": "z"}])
def test_gains_lower_the_cost_within_the_rules(gain):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"k": rng.integers(0, 5, 3000), "z": rng.lognormal(2, 0.5, 3000)})
    frame["x"] = frame["z"] + rng.normal(0, 2, 3000)
    plain, table = (frame.strata.tabulate("k", "x", **own) for own in ({}, gain))
    cheapest = mixed(table, targets={"cv": 0.02})
    assert cheapest["n_h"].sum() < mixed(plain, targets={"cv": 0.02})["n_h"].sum() / 2
    sized = {"targets": {"cv": 0.02}, "n": int(cheapest["n_h"].sum()) + 10}
    plans = [cheapest, mixed(table, **sized), table.strata.fuzzy(**sized)]
    assert all(plan.strata.precision()["met"].all() for plan in plans)
    assert all(plan["n_h"].iloc[0] == plan["n_h"].iloc[1] for plan in plans[:2])


def test_quotas_alone_need_no_variable():
    plan = mixed(TABLE[["region", "N_h", "c_h"]], targets=None, quotas={"by": "region", "min": 51})
    assert plan["n_h"].tolist() == [26, 26, 6, 43, 2]


def test_compare_keeps_quotas_in_mixed():
    asked = {"n": 300, "groups": GROUPS, "rest": "optimum", "quotas": {"by": "region", "min": 150}}
    found = TABLE.strata.compare(**asked, effort=0.01).set_index("method")
    assert (
        found.loc["mixed(trace)", "variance"]
        == TABLE.strata.mixed(**asked).strata.summary()["variance"]
    )


def test_a_rule_that_starves_a_target_is_refused_with_the_best_that_works():
    table, groups = TABLE.assign(share=[1, 0, 1, 1, 1]), {"share": range(5)}
    with pytest.raises(InfeasibleError, match="no units above the minimum to stratum 1") as error:
        table.strata.mixed(groups, targets={"variable": "x", "cv": 0.05})
    best = float(TARGET.search(str(error.value))[4])
    assert table.strata.mixed(groups, targets={"variable": "x", "cv": best})["n_h"][1] == 2


@pytest.mark.parametrize("method", [mixed, fuzzy])
def test_the_budget_that_a_refusal_asks_for_is_the_least(method):
    with pytest.raises(InfeasibleError) as error:
        method(budget=100)
    needed = float(SIZE.search(str(error.value))[3])
    assert method(budget=needed).strata.precision()["met"].all()
    with pytest.raises(InfeasibleError):
        method(budget=needed - 1)


def test_a_conflict_is_explained_without_listing_a_huge_population():
    table, quota = TABLE.assign(N_h=TABLE["N_h"] * 10**6), {"by": "region", "domain": "n"}
    with pytest.raises(InfeasibleError, match=r"(?s)No plan can.*exactly=30[02]\."):
        mixed(table, quotas=quota | {"exactly": 301})
    assert mixed(table, quotas=quota | {"exactly": 302})["n_h"].tolist()[:2] == [151, 151]


def test_groups_whose_strata_fill_up_are_still_planned_closely():
    # Mixing distant links alone left a plan 6% dearer than this.
    group = np.random.default_rng(0).integers(0, 12, 1000)
    rules = {k: ["equal", "proportional", "optimum"][k % 3] for k in range(12)}
    targets = [{"cv": 0.01}, {"cv": 0.04, "by": "domain"}]
    plan = synthetic(1000, 5, 10).assign(g=group).strata.mixed("g", rules=rules, targets=targets)
    assert plan.strata.summary()["gap"] < 0.005


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TABLE.strata.mixed({"equal": range(5)}, n=50, rest="optimal"), "for rest="),
        (lambda: TABLE.strata.mixed(GROUPS, n=50, rest=["equal"]), "for rest="),
        (lambda: TABLE.strata.compare(n=50, rest="optimum"), "go with groups="),
        (lambda: mixed(integer=False), "do not go with integer=False"),
        (lambda: mixed(criterion="cv"), "go with a size"),
        (lambda: fuzzy(unreachable="ignore"), "unreachable"),
    ],
)
def test_options_that_cannot_be_honoured_are_refused_by_name(call, message):
    with pytest.raises(StrataError, match=message):
        call()

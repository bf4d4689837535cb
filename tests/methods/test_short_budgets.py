"""When the money or the strata fall short of the targets: max_target, and unreachable="skip"."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pdalloc import InfeasibleError, StrataError, StrataWarning

TABLE = pd.DataFrame(
    {
        "region": ["n", "n", "s", "s"],
        "kind": ["a", "b", "a", "b"],
        "N_h": [9, 12, 8, 14],
        "mean_y": [5.0, 9, 4, 12],
        "s_y": [2.0, 7, 1, 5],
        "c_h": [1.0, 2, 3, 1.5],
    }
)
TARGETS = [
    {"cv": 0.05},
    {"by": "region", "cv": 0.07},
    {"by": "kind", "of": "total", "se": 9},
]


def stretches(sizes):
    """The largest ratio of a reached to an asked standard error, for each row of sizes."""
    count, mean, s = (TABLE[name].to_numpy(float) for name in ("N_h", "mean_y", "s_y"))
    shares, ratios = (count * s) ** 2 * (1 / sizes - 1 / count), []
    for target in TARGETS:
        labels = TABLE[target["by"]].to_numpy() if "by" in target else np.zeros(4)
        for inside in (labels == label for label in set(labels)):
            asked = target.get("se") or target["cv"] * (count * mean)[inside].sum()
            ratios.append(np.sqrt(shares[:, inside].sum(axis=1)) / asked)
    return np.max(ratios, axis=0)


@pytest.mark.parametrize("size", [{"n": 14}, {"n": 25}, {"budget": 30}, {"budget": 66}])
def test_max_target_has_the_least_stretch_of_all_plans(size):
    sizes = np.array(list(itertools.product(*(range(2, count + 1) for count in TABLE["N_h"]))))
    fits = sizes.sum(axis=1) == size["n"] if "n" in size else sizes @ TABLE["c_h"] <= size["budget"]
    least = stretches(sizes[fits]).min()
    plan = TABLE.strata.compromise("max_target", targets=TARGETS, **size)
    assert plan.strata.summary()[["stretch", "status"]].tolist() == [approx(least), "optimal"]
    report = plan.strata.precision()
    reached = np.where(report["measure"] == "cv", report["cv"], report["se"])
    assert report["met"].tolist() == (reached <= report["target"]).tolist()
    assert report["met"].all() == (least <= 1)
    assert report["price"].isna().all()


def test_targets_times_the_stretch_are_what_the_money_buys():
    plan = TABLE.strata.compromise("max_target", targets=TARGETS, budget=30, integer=False)
    factor = plan.strata.summary()["stretch"]
    eased = [own | {x: own[x] * factor for x in ("cv", "se") if x in own} for own in TARGETS]
    assert TABLE.strata.min_cost(eased, integer=False)["stratum_cost"].sum() == approx(30)


def test_one_target_is_the_optimum_of_its_variable():
    plan = TABLE.strata.compromise("max_target", targets={"se": 0.1}, budget=30)
    best = TABLE.strata.allocate("optimum", budget=30)
    assert plan["n_h"].tolist() == best["n_h"].tolist()
    assert plan.strata.summary()["stretch"] == approx(best["variance"].sum() ** 0.5 / 0.1)


def test_a_frontier_of_stretches():
    curve = TABLE.strata.frontier("max_target", targets=TARGETS, n=[14, 25])
    plans = [TABLE.strata.compromise("max_target", targets=TARGETS, n=n) for n in (14, 25)]
    assert curve["stretch"].tolist() == [plan.strata.summary()["stretch"] for plan in plans]


def test_the_stretch_of_the_california_schools(data):
    frame = pd.read_csv(data / "california_schools.csv")
    table = frame.strata.tabulate(["cname", "stype"], ["api00", "meals"])
    targets = [{"cv": 0.01}, {"by": "stype", "cv": 0.03}]
    plan = table.strata.compromise("max_target", n=1000, targets=targets, integer=False)
    assert plan.strata.summary()["stretch"] == approx(1.68308, abs=5e-6)


def test_a_target_that_no_sample_improves_is_named():
    capped = TABLE.assign(n_max=[3, 3, np.nan, np.nan])
    targets = [
        {"by": "region", "domain": "n", "cv": 0.01},
        {"by": "region", "domain": "s", "cv": 0.2},
    ]
    with pytest.warns(StrataWarning, match="cannot be met for 'y' where region is 'n'"):
        plan = capped.strata.compromise("max_target", targets=targets, budget=40)
    first = plan.strata.precision().iloc[0]
    assert (first["met"], first["best"]) == (False, approx(first["cv"]))
    left_out = capped.strata.compromise("max_target", targets=targets[1], budget=40)
    assert left_out.strata.precision()["cv"][0] < plan.strata.precision()["cv"][1]
    # A target that can just be met holds the others back too.
    targets[0]["cv"], targets[1]["cv"] = first["best"] * 1.001, 0.5
    with pytest.warns(StrataWarning, match="that of 'y' where region is 'n', whose strata"):
        capped.strata.compromise("max_target", targets=targets, budget=40)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs targets="),
        ({"targets": TARGETS, "by": "region"}, "takes no by="),
        ({"targets": TARGETS, "weights": {"y": 1}}, "takes no weights="),
        ({"targets": {"cv": 0}}, "none may be 0"),
        ({"targets": TARGETS, "n": 7}, "cannot cover the minimum sample sizes. Raise n to .* 8,"),
    ],
)
def test_max_target_refuses_by_name(arguments, message):
    with pytest.raises(StrataError, match=message):
        TABLE.strata.compromise("max_target", **{"n": 20} | arguments)


def test_stratify_says_how_to_have_max_target():
    frame = pd.DataFrame({"x": [round(1.06**k) for k in range(120)]})
    with pytest.raises(StrataError, match="Stratify for the targets alone, and then call"):
        frame.strata.stratify("x", n=15, cv=0.01, criterion="max_target")
    plan = frame.strata.stratify("x", classes=3, cv=0.01)
    short = plan.strata.compromise("max_target", n=15, targets={"cv": 0.01})
    assert short.strata.summary()["stretch"] > 1
    assert len(short.strata.sample(frame, rng=1)) == 15


# Region 0 has a mean of 0, and the cap keeps regions 1 to 5 from a CV of 0.05.
SHORT = pd.DataFrame(
    {
        "region": range(8),
        "N_h": 1000,
        "mean_y": [0.0] + [10] * 7,
        "s_y": [5.0, 9, 8, 7, 6, 5.5, 3, 2],
        "n_max": 100,
        "n_pilot": 50,
    }
)
BEST = [np.nan, *(SHORT["s_y"][1:] / 10 * (1 / 100 - 1 / 1000) ** 0.5)]


def skipping(**arguments):
    with pytest.warns(StrataWarning, match="Skipping 6 of"):
        return SHORT.strata.min_cost(cv=0.05, by="region", unreachable="skip", **arguments)


def test_the_error_lists_every_unreachable_target_and_survives_pickling():
    with pytest.raises(InfeasibleError, match=r'(?s)no CV.*2 more.*unreachable="skip"') as caught:
        SHORT.strata.min_cost(cv=0.05, by="region")
    error = pickle.loads(pickle.dumps(caught.value))
    assert str(error) == str(caught.value)
    assert error.table["domain"].tolist() == list(range(6))
    assert error.table["best"].tolist() == approx(BEST[:6], nan_ok=True)
    assert error.table.iloc[1, :-1].tolist() == ["y", "region", 1, "mean", "cv", 0.05]


def test_compromise_lists_them_too_and_offers_to_skip_them():
    with pytest.raises(InfeasibleError) as caught:
        SHORT[1:].strata.compromise(n=500, targets={"by": "region", "cv": 0.05})
    assert (len(caught.value.table), "skip" in str(caught.value)) == (5, True)


def test_skipping_gives_the_plan_of_the_other_targets():
    loose = {"by": "region", "domain": 1, "cv": 0.2}
    plan = skipping(targets=[loose])
    others = [loose] + [{"by": "region", "domain": k, "cv": 0.05} for k in (6, 7)]
    alone = SHORT.strata.min_cost(others)
    assert plan["n_h"].tolist() == alone["n_h"].tolist()
    report = plan.strata.precision()
    assert report["met"].tolist() == [True] + [False] * 6 + [True] * 2
    assert report["best"][1:].tolist() == approx(BEST, nan_ok=True)
    assert report["price"][report["met"]].tolist() == approx(alone.strata.precision()["price"])
    assert report["price"][~report["met"]].isna().all()


def test_reports_read_a_plan_that_skipped():
    plan = skipping()
    assert plan.strata.sensitivity(reps=20, rng=1)["chance"][1:3].tolist() == [0, 0]
    assert plan.strata.plot.precision().get_title(loc="left") == "2 of 8 targets met"
    rechecked = plan.merge(SHORT[["region"]]).strata.precision(targets={"by": "region", "cv": 0.05})
    assert rechecked["met"].tolist() == plan.strata.precision()["met"].tolist()


def test_a_ratio_over_0_is_skipped_and_simulated():
    frame = pd.DataFrame({"h": [0, 1] * 200, "y": np.arange(400.0) % 7})
    frame["x"] = frame["h"] * (frame["y"] + 20)
    table = frame.strata.tabulate("h", ratios={"r": ("y", "x")})
    with pytest.warns(StrataWarning, match="Skipping 1 of 2.*denominator of 'r'"):
        plan = table.strata.min_cost(se=0.01, by="h", unreachable="skip")
    assert plan.strata.precision()["met"].tolist() == [False, True]
    found = plan.strata.simulate(frame, targets=True, reps=400, rng=1)
    assert found["observed"][1] == approx(0.01, rel=0.15)


def test_skipping_everything_leaves_the_minimums_and_nothing_to_skip_changes_nothing():
    with pytest.warns(StrataWarning, match="Skipping 1 of 1"):
        plan = SHORT.strata.min_cost(cv=0.001, unreachable="skip")
    assert (set(plan["n_h"]), plan.strata.precision()["met"].tolist()) == ({2}, [False])
    plan = SHORT.strata.min_cost(cv=0.05, unreachable="skip")
    assert plan["n_h"].tolist() == SHORT.strata.min_cost(cv=0.05)["n_h"].tolist()
    assert "best" in plan.strata.precision()


@pytest.mark.parametrize(
    ("table", "option", "message"),
    [
        (SHORT.drop(columns="mean_y"), "skip", "no column 'mean_y'"),
        (SHORT.assign(mean_y=[np.nan] + [1] * 7), "skip", "mean_y is missing in stratum 0"),
        (SHORT, "ignore", "unreachable must be one of 'error', 'skip'"),
    ],
)
def test_faults_in_the_input_are_never_skipped(table, option, message):
    with pytest.raises(StrataError, match=message):
        table.strata.min_cost(cv=0.05, by="region", unreachable=option)


@pytest.mark.parametrize(
    "method",
    [
        lambda **options: TABLE.strata.compromise(n=20, **options),
        lambda **options: TABLE.strata.mixed({"equal": range(4)}, n=20, **options),
        lambda **options: TABLE.strata.min_cost(quotas=[{"by": "region", "min": 6}], **options),
        lambda **options: pd.DataFrame({"x": range(60)}).strata.stratify("x", n=12, **options),
    ],
)
@pytest.mark.filterwarnings("ignore:.*boundaries")
def test_skipping_without_targets_gets_a_warning(method):
    with pytest.warns(StrataWarning, match="no target is given"):
        plan = method(unreachable="skip")
    assert plan["n_h"].tolist() == method()["n_h"].tolist()

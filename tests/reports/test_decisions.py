"""`compare`, `frontier`, `tradeoff`, `simulate` and `sensitivity`."""

import itertools

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pdalloc import InfeasibleError, StrataError, StrataWarning, datasets
from pdalloc._inputs import checks
from pdalloc._support import progress

GROUPS = {"equal": [1, 2, 3], "proportional": [4, 5], "optimum": [6, 7]}


def test_compare_has_the_summary_of_each_method_called_alone():
    table, size = datasets.seven_strata(), {"budget": 4000, "fpc": False}
    printed = {"printed": [38, 38, 38, 54, 58, 54, 90]}
    found = table.strata.compare(groups=GROUPS, plans=printed, **size).set_index("method")
    alone = [
        table.strata.allocate("sqrt", **size),
        table.strata.compromise("max_relative", **size),
        table.strata.fuzzy("maxmin", **size),
        table.strata.mixed(GROUPS, **size),
    ]
    for plan in alone:
        summary = plan.strata.summary()
        assert found.loc[summary["method"], ["n", "cost", "variance", "loss"]].tolist() == approx(
            summary[["n", "cost", "variance", "loss"]].tolist()
        )
    assert found["variance"].min() == found.loc["compromise(trace)", "variance"]
    assert found.loc["printed", "n"] == 370
    assert "compromise(cv)" not in found.index  # the table has no means


def test_compare_warns_of_a_plan_that_is_larger_and_refuses_an_impossible_size():
    with pytest.warns(StrataWarning, match="'big' takes 700"):
        datasets.seven_strata().strata.compare(n=300, plans={"big": [100] * 7})
    with pytest.raises(InfeasibleError, match="at least 14"):
        datasets.seven_strata().strata.compare(n=5)


def test_frontier_has_each_plan_and_checks_the_table_once(monkeypatch):
    table, budgets = datasets.seven_strata().assign(mean_1h=20.0), [1000, 2000, 4000, 1e6]
    alone = [table.strata.compromise("relative", budget=b).strata.summary() for b in budgets[:3]]
    calls, call = [], checks.checked_columns
    monkeypatch.setattr(checks, "checked_columns", lambda *a: calls.append(1) or call(*a))
    table.strata.validate()
    once = len(calls)
    curve = table.strata.frontier("relative", budget=budgets[:3])
    assert len(calls) == 2 * once > 0
    assert curve["variance_1h"].tolist() == [summary["variance_1h"] for summary in alone]
    assert curve["cv_1h"].tolist() == approx(np.sqrt(curve["variance_1h"]) / 20)
    assert "cv_2h" not in curve
    assert table.strata.frontier(budget=budgets)["variance"].iloc[-1] == 0


def test_no_plan_beats_a_point_of_the_tradeoff_on_both_variables():
    table = pd.DataFrame({"N_h": [40, 60, 30], "s_a": [1.0, 4, 9], "s_b": [700.0, 200, 100]})
    size = table["N_h"].to_numpy()
    plans = np.array([n for n in itertools.product(range(2, 27), repeat=3) if sum(n) == 30])
    every = (1 / plans - 1 / size) @ (table[["s_a", "s_b"]].to_numpy() * size[:, None] / 130) ** 2
    curve = table.strata.tradeoff(n=30)
    points = curve[["variance_a", "variance_b"]].to_numpy()
    assert len(points) > 8
    assert [points[0, 0], points[-1, 1]] == approx(every.min(axis=0))
    assert not any((every < point * (1 - 1e-9)).all(axis=1).any() for point in points)
    weights = {v: curve[f"weight_{v}"][3] for v in "ab"}
    plan = table.strata.compromise(n=30, weights=weights)
    assert plan["variance_a"].sum() == approx(curve["variance_a"][3])


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    region, block = rng.integers(0, 3, 6000), rng.integers(0, 150, 6000)
    y = 2 * region + rng.normal(size=150)[block] + rng.normal(0, 1 + region)
    return pd.DataFrame({"region": region, "block": block, "y": y, "rich": y > 2})


@pytest.fixture(params=["one stage", "ratio", "unbiased"])
def plan(request, frame):
    if request.param == "one stage":
        return frame.strata.tabulate("region", ["y", "rich"]).strata.compromise("relative", n=900)
    table = frame.strata.tabulate("region", ["y", "rich"], psu="block").assign(c1_h=20, c2_h=2)
    return table.strata.two_stage(budget=6000, estimator=request.param)


@pytest.mark.numerics
def test_simulation_agrees_with_the_prediction(frame, plan):
    found = plan.strata.simulate(frame, reps=3000, rng=1)
    assert found["observed_se"].tolist() == approx(found["predicted_se"], rel=0.05)
    assert found["coverage"].tolist() == approx([0.95, 0.95], abs=0.02)
    assert (found["bias"].abs() < 0.1 * found["predicted_se"]).all()
    assert found.equals(plan.strata.simulate(frame, reps=3000, rng=1))


def test_simulation_exposes_a_wrong_deviation(frame):
    table = frame.strata.tabulate("region", "y").assign(s_y=lambda t: t["s_y"] / 2)
    found = table.strata.allocate("neyman", n=300).strata.simulate(frame, rng=1).iloc[0]
    assert found["observed_se"] == approx(2 * found["predicted_se"], rel=0.07)


def test_only_long_runs_show_progress(frame, capsys, monkeypatch):
    plan = frame.strata.tabulate("region", "y").strata.allocate("neyman", n=30)
    monkeypatch.setattr(progress, "DELAY", 1e9)
    plan.strata.simulate(frame, reps=5)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(progress, "DELAY", 0)
    plan.strata.simulate(frame, reps=5000)
    assert "simulate" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: t.strata.frontier(), "exactly one"),
        (lambda t: t.strata.frontier(n=[]), "no sizes"),
        (lambda t: t.strata.tradeoff(n=100, variables=["1h"]), "two variables"),
        (lambda t: t.strata.compare(n=100, plans=[[2] * 7]), "dict"),
        (lambda t: t.strata.allocate("equal", n=70).strata.sensitivity(), "n_pilot"),
        (lambda t: t.strata.sensitivity(), "allocate a sample first"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(StrataError, match=message):
        call(datasets.seven_strata())


def test_gaps_in_the_frame_are_nonresponse_to_the_item(frame):
    frame = frame.assign(y=frame["y"].mask(frame.index % 2 == 0))
    table = frame.strata.tabulate("region", "y")
    with pytest.warns(StrataWarning, match="missing for 50%.*response_rate_y"):
        table.strata.allocate("neyman", n=300).strata.simulate(frame, reps=2)
    plan = table.assign(response_rate_y=0.5).strata.allocate("proportional", n=300)
    found = plan.strata.simulate(frame.assign(y=frame["y"] - 2 * frame["region"]), rng=1).iloc[0]
    assert found["observed_se"] == approx(found["predicted_se"], rel=0.08)


def test_every_method_keeps_the_probability():
    found = datasets.random_costs().strata.compare(budget=2000, probability=0.95, groups=GROUPS)
    assert len(found) == 16
    assert found["probability"].between(0.95, 0.97).all()

"""What the solvers claim, on tables that are built to trip them, and how they can be stopped."""

import itertools
import json
import os
import subprocess
import sys
from pathlib import Path

import highspy
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pdalloc import InfeasibleError, StrataError
from tests import tables

pytestmark = pytest.mark.numerics

CASES = json.loads(Path(__file__).with_name("hard_cases.json").read_text())


def solved(name):
    case = CASES[name]
    return getattr(pd.DataFrame(case["table"]).strata, case["method"])(**case["arguments"])


def test_a_limit_that_is_met_exactly_is_not_taken_for_a_miss():
    summary = solved("limit met exactly").strata.summary()
    assert (summary["cost"], summary["status"]) == (approx(77.646, abs=5e-4), "optimal")


@pytest.mark.parametrize("name", ["thousands of like steps", "a gap too small to close"])
def test_hard_searches_end_in_silence_and_repeat_exactly(name, capfd):
    first, second = solved(name), solved(name)
    assert first.strata.summary()["gap"] < 1e-6
    assert first["n_h"].tolist() == second["n_h"].tolist()
    assert first.attrs == second.attrs
    assert capfd.readouterr() == ("", "")


@pytest.mark.filterwarnings("ignore:A pilot saw no variation")
def test_sizes_that_a_group_cannot_afford_do_not_weaken_the_bound():
    assert solved("a group that cannot afford its best").strata.summary()["gap"] < 1e-6


def cheapest_of_like_strata(table, units):
    """With like strata, the sizes that meet the target differ only in who gets the extra units."""
    each, extra = divmod(units, len(table))
    return each * table["c_h"].sum() + table["c_h"].nsmallest(extra).sum()


@pytest.mark.parametrize("strata", [4, 60])  # few enough to list, and so many that HiGHS runs
@pytest.mark.parametrize("spread", [1e-5, 1e-7])
def test_optimal_is_true_where_costs_barely_differ(strata, spread):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        table = pd.DataFrame({"N_h": 50, "s_y": 1.0, "c_h": 1 + spread * rng.random(strata)})
        units = 3 * strata + strata // 2
        sizes = units // strata + (np.arange(strata) < units % strata)
        se = table.strata.evaluate(sizes).strata.precision()["se"][0]
        summary = table.strata.min_cost(se=se).strata.summary()
        best = cheapest_of_like_strata(table, units)
        assert best * (1 - 1e-12) <= summary["cost"] <= best * (1 + 1e-9 + summary["gap"])


@pytest.mark.parametrize("sizes", [[19, 2], [18.5, 2], [30.25, 2]])
def test_a_budget_and_a_target_that_leave_one_plan(sizes):
    table = pd.DataFrame({"N_h": [1000, 20], "s_y": [9, 11], "c_h": [5.0666, 5.2775]})
    given = table.strata.evaluate(sizes)
    asked = {
        "budget": given["stratum_cost"].sum(),
        "targets": {"se": given.strata.precision()["se"][0]},
    }
    for integer in {False, sizes == [19, 2]}:
        plan = table.strata.compromise(**asked, integer=integer)
        assert plan["n_h"].tolist() == approx(sizes)
        assert plan.strata.precision()["met"].all()


@pytest.mark.parametrize("criterion", ["trace", "relative", "max_relative"])
def test_the_size_that_an_error_suggests_meets_the_targets(criterion):
    table = pd.DataFrame({"N_h": [1000, 1000], "s_y": [10, 20]})
    with pytest.raises(InfeasibleError, match="Raise n to at least 201,"):
        table.strata.compromise(criterion, n=3, targets={"se": 1})
    assert table.strata.compromise(criterion, n=201, targets={"se": 1})["n_h"].sum() == 201


def test_tied_strata_stay_together_if_the_total_can_be_reached():
    table = pd.DataFrame({"N_h": [10, 100, 100], "s_y": [100, 1, 1]})
    plan = table.strata.mixed({"proportional": [0], "equal": [1, 2]}, n=19)
    assert (plan["n_h"].tolist(), plan.strata.summary()["status"]) == ([9, 5, 5], "optimal")


@pytest.mark.parametrize("deviations", [[9, 2, 1], [0, 0, 0], [0, 3, 0]])
def test_equal_groups_part_only_when_no_sizes_add_up(deviations):
    counts = np.array([2, 3, 5])
    group = np.repeat(np.arange(3), counts)
    table = pd.DataFrame({"N_h": 9, "s_y": np.take(deviations, group), "g": group})
    choices = np.array(list(itertools.product(range(2, 10), repeat=3)))
    variances = (1 / choices - 1 / 9) @ (counts * np.square(deviations)) / 100
    for total in range(20, 91, 3):
        plan = table.strata.mixed("g", rules=dict.fromkeys(range(3), "equal"), n=total)
        reachable = choices @ counts == total
        assert (plan.groupby("g")["n_h"].nunique() == 1).all() == reachable.any()
        if reachable.any():
            assert plan["variance"].sum() == approx(variances[reachable].min())


@pytest.mark.parametrize("effort", [1e7, 1e308])
def test_any_effort_works(effort):
    table = tables.synthetic(14, 2, 2)
    assert table.strata.min_cost(cv=0.1, effort=effort).strata.summary()["status"] == "optimal"
    groups = {"equal": range(4), "optimum": range(4, 14)}
    plan = table.strata.mixed(groups, budget=9000, criterion="cv", effort=effort)
    assert plan.strata.summary()["status"] == "optimal"


def test_effort_must_be_a_number():
    with pytest.raises(StrataError, match="effort"):
        tables.synthetic(3, 1).strata.min_cost(cv=0.1, effort=np.inf)


def test_highs_is_stopped_by_its_count_of_checkpoints(monkeypatch):
    """Without its limit on nodes, this search would go on for a very long time."""
    set_option = highspy.Highs.setOptionValue
    monkeypatch.setattr(
        highspy.Highs,
        "setOptionValue",
        lambda self, name, value: name == "mip_max_nodes" or set_option(self, name, value),
    )
    statuses, get_status = [], highspy.Highs.getModelStatus
    monkeypatch.setattr(
        highspy.Highs,
        "getModelStatus",
        lambda self: statuses.append(get_status(self)) or statuses[-1],
    )
    plan = tables.synthetic(60, 3, 3).strata.min_cost(cv=0.03, by="domain")
    assert highspy.HighsModelStatus.kInterrupt in statuses
    assert 0 < plan.strata.summary()["gap"] < 0.01


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_stops_highs():
    """A large search has effort for hours, and is interrupted while HiGHS is at its root."""
    code = """
import os, signal, threading, highspy
from pdalloc._support import progress
from tests import tables
progress.DELAY = 1e3
signal.signal(signal.SIGINT, signal.default_int_handler)
run = highspy.Highs.run
def interrupted(self):
    threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
    return run(self)
highspy.Highs.run = interrupted
try:
    tables.synthetic(300, 8, 10).strata.min_cost(cv=0.03, by="domain", effort=1e3)
except KeyboardInterrupt:
    raise SystemExit(7)
"""
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        timeout=300,
    )
    assert (done.returncode, done.stdout, done.stderr) == (7, b"", b"")


def test_groups_that_are_far_from_convex_get_a_useful_bound():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        size = np.ceil(np.exp(rng.uniform(0, 13, 15)))
        table = pd.DataFrame({"N_h": size, "s_y": rng.lognormal(0, 5, 15), "g": np.arange(15) % 3})
        least = np.minimum(size, np.maximum(2, np.ceil(size / 10))).sum()
        plan = table.assign(c_h=1).strata.mixed(
            "g",
            rules={0: "sqrt", 1: "equal", 2: "equal"},
            max_weight=10,
            budget=least * rng.uniform(1.1, 3),
        )
        assert plan.strata.summary()["gap"] < 0.002, seed


def test_a_plan_that_was_not_found_is_not_called_impossible():
    table = tables.synthetic(1000, 5, 10)
    targets = [{"cv": 0.004}, {"by": "domain", "cv": 0.015}]
    cheapest = table.strata.min_cost(targets).strata.summary()
    with pytest.raises(InfeasibleError, match=r"No plan was found .* may exist"):
        table.strata.compromise("cv", budget=cheapest["cost"] - 1, targets=targets)
    with pytest.raises(InfeasibleError, match="cannot meet the targets"):
        table.strata.compromise("cv", budget=cheapest["cost"] * 0.99, targets=targets)

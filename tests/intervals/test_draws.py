"""Coverage and mean width, over repeated samples."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.intervals.cases import LABELS, frame_of, people, table_of_shares

pytestmark = pytest.mark.numerics
PEOPLE = people()


def plan_of(frame, sizes, **measures):
    return frame.strata.tabulate("h", "y", **measures).assign(n_h=sizes).strata.evaluate()


def test_the_labelling_job_reports_the_margin_that_was_planned():
    plan = LABELS.strata.min_cost(moe=0.013, interval="auto")
    frame = frame_of(LABELS["N_h"], LABELS["prop_y"])
    row = plan.strata.simulate(frame, on="h", reps=2000, rng=31).iloc[0]
    print("FIG labels", plan.n_h.sum(), row.to_dict())
    assert 0.0125 < row["observed_moe"] <= 0.013
    assert row["coverage"] >= 0.93


def test_the_producers_accuracy_of_a_map():
    # The map is scaled down 50 times, which leaves its sampling fractions under 3%.
    frame = frame_of([4000, 3000, 64_000, 129_000], [0.88, 0, 0.003, 0.004]).eval("mapped = h == 0")
    plan = plan_of(frame, [75, 75, 165, 325], ratios={"accuracy": (["y", "mapped"], "y")})
    rows = plan.strata.simulate(frame, reps=2000, rng=32)
    print("FIG map", rows.to_dict("records"))
    assert rows["coverage"].min() >= 0.93


@pytest.mark.parametrize("seed", range(12))
def test_shares_near_0_and_1_are_covered(seed):
    population, shares, sizes = table_of_shares(seed)
    frame = frame_of(population, shares)
    assert plan_of(frame, sizes).strata.simulate(frame, reps=1000, rng=seed)["coverage"][0] >= 0.925


@pytest.mark.parametrize("by", [None, "region", "sex"])
def test_reported_margins_in_one_stage(by):
    table = PEOPLE.strata.tabulate("region", ["income", "poor"], domains="sex")
    plan = table.strata.allocate("equal", n=150)
    rows = plan.strata.simulate(PEOPLE, by=by, reps=1000, rng=33)
    print("FIG one", by, (rows.observed_moe/rows.reported_moe).round(3).tolist(), rows.coverage.tolist())
    assert rows["reported_moe"].tolist() == approx(plan.strata.precision(by)["reported_moe"].tolist())
    assert rows["observed_moe"].tolist() == approx(rows["reported_moe"].tolist(), rel=0.05)
    assert rows["coverage"].min() >= 0.925


@pytest.mark.parametrize("by", [None, "region"])
@pytest.mark.parametrize("budget", [1800, 9000], ids=["6 clusters", "30 clusters"])
def test_reported_margins_in_two_stages(budget, by):
    table = PEOPLE.strata.tabulate("region", ["income", "poor"], psu="village")
    plan = table.assign(c1_h=100, c2_h=10).strata.two_stage(budget=budget, m=20, selection="pps")
    rows = plan.strata.simulate(PEOPLE, by=by, reps=1000, rng=34)
    print("FIG two", budget, by, (rows.observed_moe/rows.reported_moe).round(3).tolist(), rows.coverage.tolist())
    assert rows["observed_moe"].tolist() == approx(rows["reported_moe"].tolist(), rel=0.05)
    assert rows["coverage"].min() >= 0.925

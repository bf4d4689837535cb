"""Coverage and mean width, over repeated samples."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pdalloc import StrataWarning
from tests.intervals.cases import LABELS, frame_of, people, table_of_shares

pytestmark = pytest.mark.numerics
PEOPLE = people()


def plan_of(frame, sizes, **measures):
    return frame.strata.tabulate("h", "y", **measures).assign(n_h=sizes).strata.evaluate()


def test_the_labelling_job_reports_the_margin_that_was_planned():
    plan = LABELS.strata.min_cost(moe=0.013, interval="auto")
    frame = frame_of(LABELS["N_h"], LABELS["prop_y"])
    row = plan.strata.simulate(frame, on="h", reps=2000, rng=31).iloc[0]
    assert 0.0125 < row["observed_moe"] <= 0.013
    assert row["coverage"] >= 0.93


def test_a_normal_plan_warns_of_the_margin_that_draws_report():
    with pytest.warns(StrataWarning, match="will report a margin") as caught:
        plan = LABELS.strata.min_cost(moe=0.013)
    foretold = float(re.search(r"about ([\d.]+),", str(caught[0].message))[1])
    frame = frame_of(LABELS["N_h"], LABELS["prop_y"])
    drawn = plan.strata.simulate(frame, on="h", reps=1000, rng=35)
    assert drawn["observed_moe"][0] == approx(foretold, rel=0.05)


def test_the_producers_accuracy_of_a_map():
    # The map is scaled down 50 times, which leaves its sampling fractions under 3%.
    frame = frame_of([4000, 3000, 64_000, 129_000], [0.88, 0, 0.003, 0.004]).eval("mapped = h == 0")
    plan = plan_of(frame, [75, 75, 165, 325], ratios={"accuracy": (["y", "mapped"], "y")})
    rows = plan.strata.simulate(frame, reps=2000, rng=32)
    assert rows["coverage"].min() >= 0.93


@pytest.mark.parametrize("seed", range(12))
def test_shares_near_0_and_1_are_covered(seed):
    population, shares, sizes = table_of_shares(seed)
    frame = frame_of(population, shares)
    assert plan_of(frame, sizes).strata.simulate(frame, reps=1000, rng=seed)["coverage"][0] >= 0.925


def test_skewed_intervals_cover_real_skewed_populations(data):
    debtors = pd.read_csv(data / "skewed_populations.csv").query("population == 'Debtors'")
    populations = [
        (pd.read_csv(data / "smho98.csv"), "EXPTOTAL", "BEDS"),
        (pd.read_csv(data / "swiss_municipalities.csv"), "Airind", "POPTOT"),
        (debtors, "x", "x"),
    ]
    widths = []
    for units, variable, size in populations:
        quartile = pd.qcut(units[size].rank(method="first"), 4, labels=False)
        frame = pd.DataFrame({"h": quartile, "y": units[variable]})
        plan = frame.strata.tabulate("h", "y").strata.allocate("neyman", n=100)
        student, skewed = (
            plan.strata.simulate(frame, reps=2000, rng=36, interval=interval).iloc[0]
            for interval in ("t", "skewed")
        )
        assert skewed["coverage"] >= 0.92
        widths.append(skewed["observed_moe"] / student["observed_moe"])
    assert 1 < np.mean(widths) <= 1.35


@pytest.mark.parametrize("by", [None, "region", "sex"])
def test_reported_margins_in_one_stage(by):
    table = PEOPLE.strata.tabulate("region", ["income", "poor"], domains="sex")
    plan = table.strata.allocate("equal", n=150)
    rows = plan.strata.simulate(PEOPLE, by=by, reps=1000, rng=33)
    assert rows["reported_moe"].tolist() == approx(
        plan.strata.precision(by)["reported_moe"].tolist()
    )
    assert rows["observed_moe"].tolist() == approx(rows["reported_moe"].tolist(), rel=0.05)
    assert rows["coverage"].min() >= 0.925


TOO_WIDE = pytest.mark.xfail(
    strict=True, reason="With two clusters in a domain, a share's margin is 13% under reported_moe."
)


@pytest.mark.parametrize(
    ("clusters", "by"),
    [
        (6, None),
        pytest.param(6, "region", marks=TOO_WIDE),
        (12, "region"),
        (30, None),
        (30, "region"),
    ],
)
def test_reported_margins_in_two_stages(clusters, by):
    budget = clusters * (100 + 20 * 10)
    table = PEOPLE.strata.tabulate("region", ["income", "poor"], psu="village")
    plan = table.assign(c1_h=100, c2_h=10).strata.two_stage(budget=budget, m=20, selection="pps")
    rows = plan.strata.simulate(PEOPLE, by=by, reps=1000, rng=34)
    assert rows["observed_moe"].tolist() == approx(rows["reported_moe"].tolist(), rel=0.05)
    assert rows["coverage"].min() >= 0.925

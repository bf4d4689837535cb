"""Published designs, designs worked by hand, and the cheapest plans for three real tables."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import minimize

import pdalloc

HUGE = 10**9


def one_stratum(icc, s=1.0):
    return pd.DataFrame(
        {"N_h": [HUGE], "mean_y": 1.0, "s_y": s, "icc": icc, "c1_h": 750, "c2_h": 100}
    )


def pinned(clusters, n, m):
    table = clusters.assign(c1_h=1, c2_h=1, n_min=n, n_max=n)
    return table.strata.two_stage(budget=HUGE, selection="pps", m=m)


def test_valliant_dever_and_kreuter_example_9_7():
    table = one_stratum(0.05)
    smooth = table.strata.two_stage(budget=100_000, fpc=False, integer=False)
    assert smooth.loc[0, ["n_h", "m_h"]].tolist() == approx([51.447378, 11.937336])
    plan = table.strata.two_stage(budget=100_000, fpc=False)
    assert plan.strata.summary()["cost"] == 99_900
    assert plan.strata.precision()["cv"].item() == approx(0.0502519)
    assert plan.strata.precision()["deff"].item() == approx(1 + 10 * 0.05)


def test_practools_cheapest_design_for_a_cv():
    table, options = one_stratum(0.01), {"targets": {"cv": 0.05}, "fpc": False}
    smooth = table.strata.two_stage(**options, integer=False)
    assert smooth.strata.summary()["cost"] == approx(64_399.08, abs=0.01)
    plan = table.strata.two_stage(**options)
    assert plan.strata.summary()["cost"] == 64_800
    assert plan.strata.precision()["met"].item()


@pytest.mark.parametrize(("cv", "households"), [(0.11, 699), (0.10, 846), (0.05, 3382)])
def test_dhs_sampling_manual(cv, households):
    table = pd.DataFrame({"N_h": [HUGE], "prop_y": 0.2, "deff": 1.96, "response_rate": 0.92736})
    assert table.strata.min_cost(cv=cv, fpc=False)["n_h"].item() == households


@pytest.mark.parametrize(("icc", "schools"), [(0.1, 58), (0.2, 96), (0.3, 134), (0.4, 172)])
def test_schools_exactly_on_the_limit(icc, schools):
    plan = one_stratum(icc, s=100.0).strata.two_stage(targets={"se": 5}, m=20, fpc=False)
    assert plan["n_h"].item() == schools
    report = plan.strata.precision().iloc[0]
    assert report["met"]
    assert report[["se", "deff"]].tolist() == approx([5, 1 + 19 * icc])


def test_six_clusters_by_hand():
    clusters = pd.DataFrame(
        {
            "M_hi": [10, 20, 30, 40, 150, 750],
            "mean_y": [4, 8, 5, 9, 6, 7],
            "s_y": [1, 2, 3, 2, 4, 3],
        }
    )
    plan = pinned(clusters, n=4, m=12)
    assert plan["inclusion_prob"].tolist() == approx([0.2, 0.4, 0.6, 0.8, 1, 1])
    assert plan["m_hi"].tolist() == [10, 12, 12, 12, 36, 180]
    assert plan.strata.precision()["se"].item() == approx(0.2012875)
    between = pinned(clusters.assign(s_y=0), n=4, m=12).strata.summary()["variance"]
    assert between * 1000**2 == approx(10_266.667)


@pytest.mark.filterwarnings("ignore:Only one cluster is drawn at random")
@pytest.mark.parametrize(
    ("sizes", "n", "expected"),
    [
        (range(1, 21), 12, [min(1, i / 17) for i in range(1, 21)]),
        ([10, 20, 30, 140], 2, [1 / 6, 1 / 3, 1 / 2, 1]),
    ],
)
def test_inclusion_probabilities(sizes, n, expected):
    clusters = pd.DataFrame({"M_hi": sizes, "mean_y": 5.0, "s_y": 1.0, "icc": 0.1})
    plan = pinned(clusters, n, m=1)
    assert plan["inclusion_prob"].tolist() == approx(expected)
    assert (plan["inclusion_prob"] == 1).sum() == plan["n_certain"].iloc[0] == expected.count(1)


REGIONS = pd.DataFrame(
    {
        "region": [1, 1, 2, 2],
        "N_h": [120_000, 300_000, 80_000, 500_000],
        "prop_y": [0.8, 0.6, 0.7, 0.4],
        "icc": [0.05, 0.1, 0.05, 0.15],
        "c1_h": [300, 600, 300, 800],
        "c2_h": [20, 25, 20, 25],
    }
)
REGIONAL, NATIONAL = {"cv": 0.05, "by": "region"}, {"cv": 0.025}


@pytest.mark.parametrize(
    ("targets", "cost"), [([REGIONAL], 129_560), ([REGIONAL, NATIONAL], 227_665)]
)
def test_four_strata_in_two_regions(targets, cost):
    plan = REGIONS.strata.two_stage(targets=targets, fpc=False)
    assert plan.strata.summary()[["cost", "status"]].tolist() == [cost, "optimal"]
    assert plan.strata.precision()["met"].all()


@pytest.mark.parametrize("m_max", [8, 14, 100])
@pytest.mark.parametrize("budget", [None, 300_000])
def test_continuous_plans_agree_with_a_general_solver(m_max, budget):
    table = REGIONS.assign(m_max=m_max, response_rate=0.8)
    count, p, icc, c1, c2 = (table[c].to_numpy() for c in REGIONS.columns[1:])

    def cost(logs):
        n, m = np.exp(logs).reshape(2, -1)
        return n @ (c1 + c2 * m)

    def cv(logs, inside):
        n, m = np.exp(logs).reshape(2, -1)
        each = icc / n + (1 - icc) * (1 / (0.8 * n * m) - 1 / count)
        variance = count**3 / (count - 1) * p * (1 - p) * each
        return np.sqrt(variance[inside].sum()) / (count * p)[inside].sum()

    def objective(logs):
        return np.log(cv(logs, slice(4)) if budget else cost(logs))

    def room(logs):
        ratios = [0.05 / cv(logs, slice(2)), 0.05 / cv(logs, slice(2, 4))]
        return np.log([*ratios, 0.025 / cv(logs, slice(4)), (budget or HUGE) / cost(logs)])

    best = minimize(
        objective,
        np.log([60] * 4 + [7] * 4),
        method="SLSQP",
        bounds=[(np.log(2), 8)] * 4 + [(0, np.log(m_max))] * 4,
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-11, "maxiter": 500},
    )
    assert best.success
    plan = table.strata.two_stage(targets=[REGIONAL, NATIONAL], budget=budget, integer=False)
    found = np.log([*plan["n_h"], *plan["m_h"]])
    assert room(found).min() > -1e-7
    assert objective(found) == approx(best.fun, abs=1e-5)


def test_swiss_communes_become_certain_over_several_passes(data):
    clusters = pd.read_csv(data / "swiss_households.csv").drop(columns=["region", "stratum"])
    assert (pinned(clusters, n=200, m=20)["inclusion_prob"] == 1).sum() == 17


REAL = {
    "maryland_block_groups": ([0.03, 0.01, 0.08], [0.05, 0.02, 0.15], 20, 99_140, 94_100),
    "california_districts": ([0.015, 0.05], [0.03, 0.10], 4, 38_666.36, 38_366.51),
    "swiss_households": ([0.02, 0.025], [0.05, 0.06], 20, 282_831.86, 271_849.21),
}


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize("name", REAL)
def test_real_tables_reach_their_proved_costs(data, name, free):
    national, regional, m, fixed_cost, free_cost = REAL[name]
    table = pd.read_csv(data / f"{name}.csv").assign(c1_h=300, c2_h=20, m_max=100)
    variables = [c.removeprefix("mean_") for c in table if c.startswith("mean_")]
    targets = [
        {"variable": v, "cv": cv} | domains
        for cvs, domains in [(national, {}), (regional, {"by": "region"})]
        for v, cv in zip(variables, cvs, strict=True)
    ]
    plan = pdalloc.two_stage(
        table, targets=targets, selection="pps", by="stratum", m=None if free else m
    )
    summary = plan.strata.summary()
    assert summary["cost"] == approx(free_cost if free else fixed_cost, abs=0.01)
    assert summary["status"] == "optimal"
    assert plan.strata.precision()["met"].all()

"""The papers' one-stage examples, against values recomputed from their inputs."""

import numpy as np
import pytest
from pytest import approx

from pdalloc import datasets

GROUPS = {"equal": [1, 2, 3], "proportional": [4, 5], "optimum": [6, 7]}
SIZES = [{"budget": 4000}, {"budget": 4500, "overhead": 500}]


def trace(plan):
    return plan.filter(like="variance_").sum().sum()


@pytest.mark.parametrize("size", SIZES)
def test_continuous_mixed_allocation_of_varshney_and_ahsan(size):
    plan = datasets.seven_strata().strata.mixed(GROUPS, **size, fpc=False, integer=False)
    groups, summary = plan.strata.groups(), plan.strata.summary()
    assert groups["alpha"].tolist() == approx([38.44272, 629.9902, 76.79254])
    assert plan["n_h"].tolist() == approx([38.44272] * 3 + [54.93514, 58.71508, 53.76191, 89.99975])
    assert (summary["variance"], summary["loss"]) == approx((0.6783001, 0.002483187))
    assert groups["stage_budget"].tolist() == approx([807.297, 2112.385, 4000])


@pytest.mark.parametrize("size", SIZES)
def test_whole_mixed_allocation_beats_the_papers_rounding(size):
    plan = datasets.seven_strata().strata.mixed(GROUPS, **size, fpc=False)
    assert plan["n_h"].tolist() == [39, 39, 39, 54, 58, 53, 91]
    assert trace(plan) == approx(1.356810, abs=5e-7)
    assert plan.strata.summary()[["status", "gap"]].tolist() == ["optimal", 0]


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(
    ("criterion", "whole", "continuous"),
    [
        ("trace", [39, 43, 32, 54, 60, 54, 90], [39.42226, 42.34609, 32.60485, 54.04041]),
        ("cochran", [39, 42, 32, 54, 59, 54, 91], [38.59722, 41.97249, 31.97732, 54.46229]),
        ("chatterjee", [39, 42, 32, 54, 59, 54, 91], [38.68528, 41.94934, 32.03474, 54.40915]),
    ],
)
def test_compromise_allocations(size, criterion, whole, continuous):
    plan = datasets.seven_strata().strata.compromise(criterion, **size, fpc=False)
    assert plan["n_h"].tolist() == whole
    assert plan["n_continuous"].tolist()[:4] == approx(continuous)


@pytest.mark.parametrize(
    ("method", "first", "expected"),
    [("mixed", GROUPS, 4.202274), ("compromise", "trace", 4.185968)],
)
def test_random_costs_of_fatima_and_ahsan(method, first, expected):
    table = datasets.random_costs()
    plan = getattr(table.strata, method)(first, budget=2000, probability=0.99, fpc=False)
    summary = plan.strata.summary()
    assert trace(plan) == approx(expected, abs=5e-7)
    assert summary["status"] == "optimal"
    assert summary["probability"] >= 0.99

    mean, variance = table["c_1h"] + table["c_2h"], table["var_c_1h"] + table["var_c_2h"]
    rates = np.random.default_rng(0).normal(mean, np.sqrt(variance), (400_000, 7))
    assert (rates @ plan["n_h"].to_numpy() <= 2000).mean() == approx(
        summary["probability"], abs=5e-4
    )

"""Stated errors by draws from real frames. `benchmarks/weights_by_draws.py` has the full size."""

import numpy as np
import pytest

from tests.weighting.draws import calibrated_cases, planned_calibration, repeated, thin_strata

pytestmark = pytest.mark.numerics

#: The true CVs, from the benchmark's 1,000 draws. A mean of stated errors needs far fewer draws.
TRUE_CV = {"one stage": 0.00514, "by size": 0.00636, "two stages": 0.00565, "thin": 0.0150}


@pytest.fixture(scope="module")
def cases(data):
    return calibrated_cases(data)


def assert_unbiased(found, cv, draws):
    assert abs(found["bias"]) < 3 * cv / np.sqrt(draws)


@pytest.mark.parametrize("replicates", [None, "bootstrap"])
@pytest.mark.parametrize("name", ["one stage", "by size", "two stages"])
def test_the_stated_error_is_true_after_nonresponse_and_calibration(cases, name, replicates):
    found = repeated(cases[name], 12, replicates)
    assert 0.9 < found["stated cv"] / TRUE_CV[name] < 1.15
    assert_unbiased(found, TRUE_CV[name], 12)


def test_the_stated_error_is_true_after_250_thin_strata_are_collapsed(data):
    found = repeated(thin_strata(data), 25)
    assert 0.93 < found["stated cv"] / TRUE_CV["thin"] < 1.10
    assert_unbiased(found, TRUE_CV["thin"], 25)


def test_a_plan_that_counts_on_calibration_meets_its_target_with_70_schools_for_1187(data):
    case = planned_calibration(data)
    plain = case.frame.strata.tabulate("stype", "api00").strata.min_cost(cv=0.005)
    assert plain["n_h"].sum() == 1187
    assert case.plan["n_h"].sum() <= 70
    simulated = case.plan.strata.simulate(case.frame, reps=1000, rng=1)
    assert simulated["observed_se"].iloc[0] / simulated["mean"].iloc[0] < 1.07 * 0.005
    assert 0.9 < repeated(case, 10, "jackknife")["stated cv"] / 0.005 < 1.15

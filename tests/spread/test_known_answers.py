"""Gains, standard errors and plans on real frames. The benchmark makes more draws."""

import pytest
from pytest import approx

from tests.spread import draws
from tests.spread.draws import against_random, simulated

pytestmark = pytest.mark.numerics

DRAWS = 600
# Two Monte Carlo errors: of a variance, as a share of it, and of a coverage.
VARIANCE_NOISE, COVERAGE_NOISE = 2 * (2 / DRAWS) ** 0.5, 2 * (0.925 * 0.075 / DRAWS) ** 0.5


def assert_honest(found):
    assert found["coverage"] >= 0.925 - COVERAGE_NOISE
    assert 0.9 <= found["stated"] <= 1.25 * (1 + VARIANCE_NOISE / 2)
    assert found["planned_variance"] == approx(1, abs=0.1 + VARIANCE_NOISE)


def case_of(name, request):
    make = getattr(draws, name)
    return make(request.getfixturevalue("data")) if name in ("schools", "towns") else make()


@pytest.mark.parametrize(
    ("name", "most"),
    [("terrain", 0.3), ("schools", 0.1), ("towns", 0.5), ("concrete", 0.5), ("diamonds", 0.5)],
)
def test_the_variance_falls_and_the_plan_and_the_interval_know_it(name, most, request):
    found = against_random(case_of(name, request), DRAWS)
    assert found["variance"] <= most * (1 + VARIANCE_NOISE)
    assert_honest(found)


@pytest.mark.parametrize(
    ("name", "cv", "most", "at_random"), [("schools", 0.005, 115, 1187), ("terrain", 0.02, 85, 233)]
)
def test_a_plan_needs_fewer_units_and_meets_its_target(name, cv, most, at_random, request):
    case = case_of(name, request)
    case = case._replace(spread=case.spread[:2])
    plain = case.frame.strata.tabulate("stratum", "y").strata.min_cost(cv=cv)
    plan = case.table().strata.min_cost(cv=cv)
    assert plain["n_h"].sum() == at_random
    assert plan["n_h"].sum() <= most
    assert plan.strata.precision()["cv"].item() <= cv
    assert_honest(simulated(plan, case.frame, DRAWS))


def test_columns_that_say_little_earn_little():
    found = against_random(draws.earthquakes("mag"), DRAWS)
    assert found["variance"] > 0.75
    assert_honest(found)

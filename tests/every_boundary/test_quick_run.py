"""`stratify` against enumeration. `python -m tests.every_boundary 0 2999` runs more cases."""

import pandas as pd
import pytest

import pdalloc
from tests.every_boundary.checks import check, judge
from tests.every_boundary.generator import KINDS, make_case
from tests.every_boundary.oracle import Oracle, layouts_of

pytestmark = pytest.mark.numerics

CASES, CASES_WITH_QUOTAS = 96, 12


@pytest.fixture(scope="module")
def outcomes():
    return [check(number) for number in range(CASES)]


@pytest.mark.parametrize("kind", KINDS)
def test_every_answer_agrees_with_enumeration(outcomes, kind):
    own = [outcome for outcome in outcomes if outcome.kind == kind]
    failures = [f"{x}\n    {make_case(x.number)[1].options}" for x in own if x.fault]
    assert not failures, "\n".join(failures)
    # Refusing everything, or claiming nothing, would be no proof of anything.
    usual = "searched" if kind == "two columns" else "optimal"
    assert sum(x.status == usual and x.excess == 0 for x in own) >= 5


def test_answers_with_quotas_agree_with_enumeration():
    outcomes = [check(number, quotas=True) for number in range(CASES_WITH_QUOTAS)]
    assert not [outcome for outcome in outcomes if outcome.fault]
    assert {"optimal", "refused"} <= {outcome.status for outcome in outcomes}


def test_a_narrow_range_of_cost_that_few_boundaries_fit_is_found():
    outcome = check(2795, quotas=True)
    assert (outcome.status, outcome.fault) == ("searched", "")


def test_the_cases_include_gaps_and_refusals(outcomes):
    assert {"bounded", "refused"} <= {outcome.status for outcome in outcomes}


def test_the_oracle_by_hand():
    frame = pd.DataFrame({"x": [1.0, 1, 4, 10, 20], "w": [1.0, 2, 1, 2, 1]})
    options = {"along": ["x"], "classes": 2, "variables": ["x"]}
    # Uncut, or cut below 4 or below 10. A cut on w makes one more.
    assert len(layouts_of(frame, options)) == 3
    assert len(layouts_of(frame, options | {"along": ["x", "w"]})) == 4
    oracle = Oracle(frame, options)
    plan = oracle.find([(frozenset({0, 1, 2}), 2), (frozenset({3, 4}), 2)])
    # S² is 3 in the first stratum, and the second is a census.
    assert oracle.reached("se", "x", of="total")[plan] ** 2 == pytest.approx(
        9 * 3 * (1 / 2 - 1 / 3)
    )


def test_a_giant_is_set_apart_though_no_multiplier_leads_there():
    frame = pd.DataFrame(
        {
            "x": [7.4, 5.7, 3.8, 6.9, 18.3, 1.5, 1.5, 12.4, 1e9, 10.3],
            "w": [13.7, 12.2, 17.7, 7, 1e9, 1.8, 3, 12.9, 6, 3.8],
            "y": [5.7, 8.5, 5, 6.1, 22, 1.6, 1.6, 11.8, 1.4e9, 10],
            "cell": list("ababaabbba"),
        }
    )
    options = {"along": ["x"], "within": "cell", "classes": 3, "variables": ["x", "y", "w"]}
    options |= {"n": 7, "n_min": 1, "criterion": "trace", "by": "cell"}
    assert judge(Oracle(frame, options)) == ("optimal", 0, "")


def test_a_budget_buys_the_strata_whose_mean_costs_just_fit():
    frame = pd.DataFrame(
        {
            "x": [-6.0, 43, -2, 1, -6, -8, -8, -7, -7, -9, -11],
            "price": [1, 1, 1, 7, 2.3, 7, 1, 1.5, 1, 2.3, 1],
        }
    )
    options = {"classes": 3, "min_size": 1, "n_min": 1, "fpc": False}
    plan = frame.strata.stratify("x", budget=4.76, cost="price", **options)
    assert plan["N_h"].tolist() == [1, 9, 1]
    assert plan.strata.summary()["boundary_status"] == "optimal"


def test_a_refusal_that_is_not_proved_says_so():
    frame = pd.DataFrame({"x": [1.06**k for k in range(60)], "w": [k % 7 for k in range(60)]})
    targets = [{"variable": "x", "cv": 0.01}]
    with pytest.raises(pdalloc.InfeasibleError, match="best boundaries found"):
        frame.strata.stratify(["x", "w"], classes=2, n=10, targets=targets, effort=0.1)


@pytest.mark.parametrize("number", [568])
def test_cases_that_once_failed(number):
    assert not check(number).fault

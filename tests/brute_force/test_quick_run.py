"""A quick run of the comparison with brute force. `python -m tests.brute_force` runs more."""

from collections import Counter

import pytest

from tests.brute_force.generator import METHODS, QUOTA_METHODS, make_case
from tests.brute_force.runner import run

pytestmark = pytest.mark.numerics

CASES = 300


@pytest.fixture(scope="module")
def outcomes():
    return list(run(range(CASES)))


@pytest.mark.parametrize("method", METHODS)
def test_every_answer_agrees_with_brute_force(outcomes, method):
    own = [outcome for outcome in outcomes if outcome.method == method]
    wrong = [outcome for outcome in own if outcome.fault]
    failures = [f"{outcome}\n    {make_case(outcome.number)}" for outcome in wrong]
    assert not failures, "\n".join(failures)
    # Refusing everything would be no proof of anything.
    assert sum(outcome.status == "optimal" for outcome in own) >= 5


@pytest.mark.parametrize("method", QUOTA_METHODS)
def test_each_method_is_tried_with_quotas(outcomes, method):
    own = [outcome for outcome in outcomes if outcome.method == method]
    statuses = Counter(outcome.status for outcome in own if "quotas" in outcome.features)
    assert statuses.total() >= len(own) / 3
    assert statuses["optimal"] >= 5
    assert statuses["refused"] >= 1


@pytest.mark.parametrize(
    ("feature", "least"), [("quotas", 50), ("max_target", 4), ("unreachable", 4)]
)
def test_a_good_share_of_plans_have_each_option(outcomes, feature, least):
    own = [outcome for outcome in outcomes if feature in outcome.features]
    assert sum(outcome.status == "optimal" for outcome in own) >= least


def test_a_case_depends_only_on_its_number():
    forwards = [str(make_case(number)) for number in range(30)]
    backwards = [str(make_case(number)) for number in reversed(range(30))]
    assert forwards == backwards[::-1]
    assert len(set(forwards)) == 30


def test_cases_that_once_failed():
    numbers = [585, 1167, 1391, 2159, 2332, 4018, 7428, 7866, 31326, 56417, 64513, 89228]
    assert [outcome for outcome in run(numbers) if outcome.fault] == []

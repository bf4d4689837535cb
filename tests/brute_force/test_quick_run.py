"""A quick run of the comparison with brute force. `python -m tests.brute_force` runs more."""

from collections import Counter

import pytest

from pdalloc._engine import work
from tests.brute_force.generator import FIRST_COMBINED, METHODS, QUOTA_METHODS, make_case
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


@pytest.mark.parametrize("cuts_everywhere", [False, True])
def test_mixed_and_fuzzy_with_limits_agree_with_brute_force(monkeypatch, cuts_everywhere):
    first = FIRST_COMBINED + 18 * cuts_everywhere
    if cuts_everywhere:  # Tiny tables are otherwise listed at once, and never cut.
        limits = {"NEAR_LINKS": 0, "LOSS_TO_CUT": -1, "SHORT_CHAIN_STEPS": 0}
        for name, value in (limits | {"FIRST_CHAIN_STEPS": 2}).items():
            monkeypatch.setattr(work, name, value)
    outcomes = list(run(range(first, first + 18)))
    assert [str(outcome) for outcome in outcomes if outcome.fault] == []
    statuses = Counter((outcome.method, outcome.status) for outcome in outcomes)
    assert min(statuses["mixed", "optimal"], statuses["fuzzy", "optimal"]) >= 2


def test_a_case_depends_only_on_its_number():
    forwards = [str(make_case(number)) for number in range(30)]
    backwards = [str(make_case(number)) for number in reversed(range(30))]
    assert forwards == backwards[::-1]
    assert len(set(forwards)) == 30


def test_cases_that_once_failed():
    numbers = [585, 1167, 1391, 2159, 2332, 4018, 7428, 7866, 31326, 56417, 64513, 89228]
    numbers += [FIRST_COMBINED + k for k in (25, 937, 1185, 1262, 1547)]
    assert [outcome for outcome in run(numbers) if outcome.fault] == []

"""A quick run of the comparison with brute force. `python -m tests.brute_force` runs more."""

import pytest

from tests.brute_force.generator import METHODS, make_case
from tests.brute_force.runner import run

CASES = 300


@pytest.fixture(scope="module")
def outcomes():
    return list(run(range(CASES)))


@pytest.mark.parametrize("method", METHODS)
def test_every_answer_agrees_with_brute_force(outcomes, method):
    own = [outcome for outcome in outcomes if outcome.method == method]
    failures = [f"{outcome}\n    {make_case(outcome.number)}" for outcome in own if outcome.fault]
    assert not failures, "\n".join(failures)
    # Refusing everything would be no proof of anything.
    assert sum(outcome.status == "optimal" for outcome in own) >= 5


def test_a_case_depends_only_on_its_number():
    forwards = [str(make_case(number)) for number in range(30)]
    backwards = [str(make_case(number)) for number in reversed(range(30))]
    assert forwards == backwards[::-1]
    assert len(set(forwards)) == 30


def test_cases_that_once_failed():
    numbers = [585, 1167, 2159, 4018, 7428, 7866, 31326, 56417, 64513, 89228]
    assert [outcome for outcome in run(numbers) if outcome.fault] == []

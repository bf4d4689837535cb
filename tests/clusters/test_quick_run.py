"""A quick share of the seeds that ``python -m tests.clusters`` checks against enumeration."""

import pytest

from tests.clusters.checks import check

pytestmark = pytest.mark.numerics


@pytest.mark.parametrize("seed", range(40))
def test_the_plan_is_the_best_of_all_or_there_is_none(seed):
    check(seed)

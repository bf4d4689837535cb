"""Short runs of the draws in `tests.benchmarks.tables`, with room for their chance error."""

import numpy as np
import pytest
from pytest import approx

from tests.publishing import draws

pytestmark = [pytest.mark.numerics, pytest.mark.filterwarnings("ignore::pdalloc.StrataWarning")]

DRAWS = 50


def least_coverage(count):
    """Return 95%, less three times the chance error of so many draws."""
    return 0.95 - 3 * np.sqrt(0.95 * 0.05 / count)


@pytest.mark.parametrize("case", draws.ROUNDS.values(), ids=draws.ROUNDS)
def test_a_change_has_the_error_that_it_states(case):
    # Large fractions come nearest to the limit, and their small frames are quick to draw.
    found = draws.changes(case, 800 if case.fraction >= 0.5 else 400)
    assert draws.stated_over_true(found) == approx(1, abs=0.1)
    assert draws.stated_over_true(found, "independent") > 1.15
    assert draws.covers(found).mean() >= least_coverage(len(found))
    assert abs((found["estimate"] - found["truth"]).mean()) < 3 * found["estimate"].sem()


def test_the_years_have_births_deaths_and_movers():
    before, now = (x.set_index("unit") for x in draws.two_years(draws.ROUNDS["5% drawn"]))
    both = before.index.intersection(now.index)
    assert len(both) == 0.9 * len(before) == 0.9 * len(now)
    assert (before["stratum"][both] != now["stratum"][both]).mean() > 0.15


def test_medians_and_differences_cover_for_wages():
    assert (draws.coverage(draws.workers(), DRAWS) >= least_coverage(DRAWS)).all()


def test_medians_and_differences_cover_for_schools(data):
    assert (draws.coverage(draws.schools(data), DRAWS) >= least_coverage(DRAWS)).all()

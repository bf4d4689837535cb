"""`precision(targets=)` takes what `simulate` does."""

import pytest

from pdalloc import StrataError, datasets


def test_true_asks_for_the_plans_targets_and_false_for_none():
    plan = datasets.seven_strata().strata.min_cost(se=1.0)
    assert plan.strata.precision(targets=True).equals(plan.strata.precision())
    assert plan.strata.precision(targets=True)["met"].all()
    assert "target" not in plan.strata.precision(targets=False)
    assert plan.strata.precision(targets=False, by=[]).equals(plan.strata.precision(by=[]))
    with pytest.raises(StrataError, match="go without by="):
        plan.strata.precision(by=[], targets=True)


def test_true_needs_a_plan_with_targets():
    plan = datasets.seven_strata().strata.allocate("equal", n=70)
    with pytest.raises(StrataError, match="has no targets"):
        plan.strata.precision(targets=True)

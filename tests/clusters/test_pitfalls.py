"""Tables and edits that would mislead, and must not pass in silence."""

import numpy as np
import pandas as pd
import pytest

from pdalloc import StrataError, StrataWarning

COSTS = {"c1_h": 300, "c2_h": 20}
ROW = pd.DataFrame({"N_h": [50_000], "mean_y": 9.0, "s_y": 3.0, "icc": 0.1, **COSTS})
TARGET = {"targets": {"se": 0.3}, "by": "area"}


@pytest.fixture
def clusters():
    sizes = np.ceil(np.random.default_rng(0).lognormal(4, 1, 200))
    table = pd.DataFrame({"area": np.arange(200) % 2, "M_hi": sizes, "x": np.sqrt(sizes)})
    return table.assign(mean_y=9.0 + table["area"], s_y=3.0, icc=0.1, **COSTS)


@pytest.mark.parametrize("design", [{}, {"selection": "pps", "size": "x"}])
def test_means_are_needed_unless_they_cancel(clusters, design):
    without = clusters.drop(columns="mean_y")
    with pytest.raises(StrataError, match="mean_y"):
        without.strata.two_stage(**TARGET, **design)
    plans = [own.strata.two_stage(**TARGET, selection="pps") for own in (clusters, without)]
    assert plans[0]["variance"].sum() == pytest.approx(plans[1]["variance"].sum())


def test_a_plan_passes_on_its_measure_of_size(clusters):
    plan = clusters.strata.two_stage(**TARGET, selection="pps", size="x")
    assert plan.strata.two_stage(**TARGET)["inclusion_prob"].equals(plan["inclusion_prob"])


def test_edits_that_the_draw_would_not_follow(clusters):
    plan = clusters.strata.two_stage(**TARGET, m=10)
    with pytest.raises(StrataError, match="inclusion_prob no longer follows"):
        plan.assign(selection="pps").strata.summary()
    with pytest.warns(StrataWarning, match="it is m_hi that counts"):
        assert plan.assign(m_h=25).strata.summary()["cost"] == plan.strata.summary()["cost"]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"selection": "PPS"}, "column selection"),
        ({"s_y": lambda table: table["x"]}, "s_y must be the same"),
    ],
)
def test_unclear_columns_are_refused(clusters, columns, message):
    with pytest.raises(StrataError, match=message):
        clusters.assign(**columns).strata.two_stage(**TARGET)


@pytest.mark.parametrize(
    "columns", [{"M_h": 5}, {"eligibility_y": 0.4}, {"response": 0.8}, {"eligible_y": 40}]
)
def test_doubtful_columns_get_a_warning(columns):
    with pytest.warns(StrataWarning, match=next(iter(columns))[:8]):
        ROW.assign(**columns).strata.two_stage(budget=20_000)


def test_the_unbiased_estimator_needs_sizes():
    with pytest.raises(StrataError, match="row per cluster"):
        ROW.strata.two_stage(budget=20_000, estimator="unbiased")


def test_an_icc_and_a_take_that_only_explain_a_design_effect_leave_one_stage():
    table = ROW.drop(columns=list(COSTS)).assign(m_h=11, deff=2.0)
    with pytest.warns(StrataWarning, match="Ignoring 'icc'"):
        plan = table.strata.min_cost(se=0.3, fpc=False)
    assert plan.strata.summary()["n"] == 200

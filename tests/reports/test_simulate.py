"""Predicted standard errors against repeated draws from real frames."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pdalloc import StrataError, StrataWarning
from tests import tables

TARGETS = [
    {"variable": "share", "cv": 0.03},
    {"variable": "share", "cv": 0.03, "of": "total"},
    {"variable": "share", "by": "kind", "cv": 0.05},
    {"variable": "y", "by": "kind", "cv": 0.06},
    {"variable": "y", "by": "kind", "cv": 0.08, "of": "total"},
    {"variable": "y", "by": "stratum", "cv": 0.2, "of": "total"},
]
RATIOS = {"share": ("y", "x")}


@pytest.fixture(scope="module", params=["california", "switzerland"])
def frame(request, data):
    return tables.crossing_frames(data)[request.param]


def planned(frame, **rates):
    table = frame.strata.tabulate("stratum", "y", ratios=RATIOS, domains="kind")
    return table.assign(**rates).strata.min_cost(TARGETS, n_min=40)


@pytest.mark.parametrize("rates", [{}, {"response_rate": 0.7, "response_rate_y": 0.9}])
@pytest.mark.numerics
def test_predictions_hold_for_ratios_domains_and_totals(frame, rates):
    plan = planned(frame, **rates)
    found = plan.strata.simulate(frame, reps=3000, rng=1, targets=True, nonresponse=bool(rates))
    predicted = plan.strata.precision()
    assert found[["variable", "domain", "of"]].equals(predicted[["variable", "domain", "of"]])
    assert found["estimate"].tolist() == approx(predicted["estimate"].tolist())
    assert set(found["of"]) == {"mean", "total"}
    on_the_scale_of_bias = predicted["mean"].where(predicted["of"] == "mean", predicted["estimate"])
    assert found["mean"].tolist() == approx(on_the_scale_of_bias.tolist())
    assert (found["observed_se"] / found["predicted_se"]).tolist() == approx(
        [1] * len(found), abs=0.06
    )
    assert (found["bias"].abs() < 0.1 * found["observed_se"]).all()
    assert (found["observed"] < 1.06 * found["target"]).all()
    assert found["coverage"].between(0.9, 0.97).all()


@pytest.mark.numerics
def test_the_simulation_agrees_with_samples_that_are_estimated_by_hand(frame):
    plan = planned(frame)
    label, estimates = frame["kind"].max(), []
    for seed in range(400):
        drawn = plan.strata.sample(frame[["stratum", "kind", "y", "x"]], rng=seed)
        drawn = drawn[drawn["kind"] == label]
        y, x, count = (drawn["design_weight"] @ drawn[["y", "x"]].assign(one=1)).tolist()
        estimates.append([y / x, y / count, y])
    found = plan.strata.simulate(frame, rng=1, targets=True).query("domain == @label")
    assert np.std(estimates, axis=0).tolist() == approx(found["observed_se"].tolist(), rel=0.12)


@pytest.mark.numerics
def test_a_frames_own_gaps_stand_for_an_item_rate(frame):
    gappy = frame.assign(y=frame["y"].mask(np.random.default_rng(0).random(len(frame)) < 0.2))
    table = gappy.strata.tabulate("stratum", "y", domains="kind")
    plan = table.assign(response_rate=0.8, response_rate_y=0.8).strata.allocate("sqrt", n=500)
    found = plan.strata.simulate(gappy, reps=3000, rng=1, by="kind", nonresponse=True)
    assert (found["observed_se"] / found["predicted_se"]).tolist() == approx([1, 1], abs=0.08)
    with pytest.warns(StrataWarning, match="nonresponse=True draws"):
        assert (
            plan.strata.simulate(gappy, rng=1, by="kind")["observed_se"] < found["observed_se"]
        ).all()


def test_an_earlier_sample_gives_the_domains_of_a_frame_that_lacks_them(frame):
    sizes = frame.strata.tabulate("stratum", []).strata.evaluate(400)
    earlier = sizes.strata.sample(frame, rng=1)
    table = earlier.strata.tabulate("stratum", "y", domains="kind", weight="design_weight")
    found = table.strata.min_cost(cv=0.06, by="kind").strata.simulate(frame, rng=1, targets=True)
    assert found["observed"].max() == approx(0.06, rel=0.15)


def test_domains_in_two_stages(data):
    schools, plan = tables.districts(data, "unbiased", 100_000)
    found = plan.strata.simulate(schools, reps=2000, rng=1, by="stype")
    assert (found["observed_se"] / found["predicted_se"]).tolist() == approx([1] * 3, abs=0.06)


def test_what_a_merge_loses_can_be_given_again(frame):
    plan = planned(frame)
    bare = pd.DataFrame(plan.to_dict("series"))
    with pytest.raises(StrataError, match="Give ratios="):
        bare.strata.simulate(frame, on="stratum")
    with pytest.raises(StrataError, match="List them in targets="):
        bare.strata.simulate(frame, on="stratum", ratios=RATIOS, targets=True)
    again = bare.strata.simulate(
        frame, on="stratum", ratios=RATIOS, targets=TARGETS, reps=20, rng=1
    )
    pd.testing.assert_frame_equal(again, plan.strata.simulate(frame, targets=True, reps=20, rng=1))
    with pytest.raises(StrataError, match="has neither"):
        plan.strata.simulate(frame, nonresponse=True)
    renamed = frame.assign(kind=frame["kind"].astype(object).mask(frame.index % 50 == 0, "new"))
    with pytest.warns(StrataWarning, match="values that the plan lacks.*'new'"):
        assert len(plan.strata.simulate(renamed, by="kind", reps=10)) == 4


def test_totals_of_a_frame_with_gaps(frame):
    gappy = frame.assign(y=frame["y"].mask(frame.index % 10 < 3))
    table = gappy.strata.tabulate("stratum", "y", ratios=RATIOS, domains="kind")
    plan = table.assign(response_rate_y=0.7, response_rate_share=0.7).strata.allocate("sqrt", n=600)
    found = plan.strata.simulate(gappy, targets={"cv": 1, "of": "total"}, rng=1)
    assert found["estimate"].tolist() == approx([frame["y"].sum()] * 2, rel=0.05)
    assert found["observed_se"].tolist() == approx(found["predicted_se"].tolist(), rel=0.15)
    with pytest.raises(StrataError, match="gaps in 'y'"):
        plan.strata.simulate(gappy, targets={"cv": 1, "of": "total", "by": "kind"})

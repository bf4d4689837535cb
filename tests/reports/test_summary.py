"""A plan that was made to targets says what could be saved, and that its loss is no waste."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

REGIONS = pd.DataFrame({"region": ["a", "b"], "N_h": [9000, 1000], "prop_y": 0.5})
TARGETS = {"moe": 0.1, "by": "region"}
CLUSTERS = REGIONS.assign(icc=0.1, c1_h=100, c2_h=10)
FRAME = pd.DataFrame({"x": np.arange(1.0, 61) ** 2})
LEAST_COST = {
    "min_cost": lambda: REGIONS.strata.min_cost(TARGETS),
    "two_stage": lambda: CLUSTERS.strata.two_stage(targets=TARGETS),
    "stratify": lambda: FRAME.strata.stratify("x", classes=2, cv=0.1),
}


@pytest.mark.parametrize("method", LEAST_COST)
def test_the_cheapest_plan_has_nothing_to_save(method):
    summary = LEAST_COST[method]().strata.summary()
    assert list(summary.index[2:4]) == ["cost", "possible_saving"]
    assert summary["possible_saving"] == 0
    assert summary.index[summary.index.get_loc("loss") + 1] == "loss_note"


def test_the_possible_saving_reaches_down_to_the_bound():
    plan = LEAST_COST["min_cost"]()
    record = json.loads(plan.attrs["pdalloc"])
    record["plan"].update(status="bounded", gap=0.25)
    plan.attrs["pdalloc"] = json.dumps(record)
    assert plan.strata.summary()["possible_saving"] == approx(plan["n_h"].sum() / 5)


@pytest.mark.parametrize("criterion", ["max_target", "trace"])
def test_a_plan_of_a_given_size_explains_its_loss_and_claims_no_saving(criterion):
    summary = REGIONS.strata.compromise(criterion, n=200, targets=TARGETS).strata.summary()
    assert summary["loss"] > 0.3
    assert "ignores the targets" in summary["loss_note"]
    assert "possible_saving" not in summary


def test_sizes_that_were_not_chosen_for_targets_get_no_excuse():
    given = REGIONS.strata.evaluate(500, targets=TARGETS)
    for plan in (given, REGIONS.strata.compromise(n=200)):
        assert not {"possible_saving", "loss_note"} & set(plan.strata.summary().index)

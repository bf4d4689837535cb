"""Empty and refusing clusters, reserves, pooled classes, and columns that a file changed."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pdalloc import StrataError, StrataWarning
from tests.estimation.samples import (
    DESIGNS,
    FRAME,
    TABLE,
    as_released,
    by_size,
    one_stage,
    two_stages,
    with_certain_clusters,
)


def total(sample, **options):
    return sample.strata.estimate("y", of="total", **options)[["estimate", "se"]].iloc[0].tolist()


@pytest.mark.parametrize("draw", DESIGNS)
def test_full_response_changes_nothing(draw):
    assert total(draw().strata.reweight(True)) == approx(total(draw()))


@pytest.mark.parametrize("draw", [two_stages, with_certain_clusters])
def test_empty_clusters_keep_their_variance(draw):
    sample = draw()
    sample = sample[sample["psu"] != sample.loc[sample["psu_prob"] < 1, "psu"].iloc[0]]
    with pytest.warns(StrataWarning, match="taken for empty"):
        before, respondents = total(sample), sample.strata.reweight(True)
    assert total(respondents) == approx(before)


def test_reserves_do_not_hide_a_filter():
    sample = one_stage(n_reserve=5)
    with pytest.raises(StrataError, match="main sample are missing"):
        sample.drop(sample.index[sample["release_order"] == 0][:2]).strata.reweight(True)
    with pytest.raises(StrataError, match="release_order has gaps"):
        sample[sample["release_order"] != 2].strata.reweight(True)


def test_pooling_unlike_strata_gets_a_warning_whose_advice_works():
    plan = TABLE.assign(n_h=[40, 50, TABLE["N_h"].iloc[2]]).strata.evaluate()
    sample = plan.strata.sample(FRAME, rng=1).assign(land=1)
    chance = np.random.default_rng(1).random(len(sample))
    uneven = chance < np.where(sample["region"] == 2, 0.95, 0.55)
    with pytest.warns(StrataWarning, match=r"by=\['design_stratum', 'land'\]"):
        sample.strata.reweight(uneven, by="land")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        apart = sample.strata.reweight(uneven, by=["design_stratum", "land"])
        sample.strata.reweight(chance < 0.7, by="land")
    assert apart.groupby("region")["design_weight"].sum().tolist() == approx(TABLE["N_h"].tolist())


def test_rounded_shares_of_an_area_get_a_warning():
    classes = pd.DataFrame({"W_h": [0.13, 0.87], "s_y": 1.0, "n_h": 50}, pd.Index([0, 1], name="c"))
    points = pd.DataFrame({"c": [0, 1] * 50, "y": FRAME["y"].iloc[:100]})
    sample = classes.strata.evaluate().strata.attach(points)
    total(sample, interval="t")
    uneven = classes.assign(n_h=[50, 30]).strata.evaluate()
    sample = uneven.strata.attach(points[(points["c"] == 0) | (points.index < 60)])
    with pytest.warns(StrataWarning, match="only 3 decimals"):
        total(sample.round(3), interval="t")


def test_a_rounded_probability_is_still_that_of_a_simple_random_sample():
    sample = one_stage(n_reserve=5)
    rounded = sample.round({"inclusion_prob": 4})
    assert total(rounded.strata.reweight("actual")) == approx(
        total(sample.strata.reweight("actual"))
    )


def test_raised_weights_must_add_up_to_their_stratum():
    scaled = one_stage().strata.reweight("actual")
    scaled[["design_weight", "response_factor"]] *= 1.3
    with pytest.raises(StrataError, match="design_weight no longer follows"):
        total(scaled)
    with pytest.raises(StrataError, match="no longer adds up to stratum_size"):
        total(as_released(scaled))
    one = as_released(one_stage().strata.reweight("actual"))
    one.loc[one["region"] == 1, ["design_weight", "response_factor"]] *= 1.02
    with pytest.raises(StrataError, match=r"adds up to stratum_size in \w+ \d\."):
        total(one)


def test_a_class_may_move_weight_to_another_stratum_unseen():
    sample = one_stage()
    # The nonrespondents of every region are in the class of region 0's respondents.
    moved = sample.assign(group=sample["region"].where(sample["actual"], 0))
    respondents = as_released(moved.strata.reweight("actual", by="group"))
    assert total(respondents)[0] == approx(respondents["design_weight"] @ respondents["y"])


def test_certain_units_that_did_not_respond_are_named():
    sample = by_size()
    certain = sample["inclusion_prob"] == 1
    region = sample.loc[certain, "region"].iloc[0]
    here = sample["region"] == region
    with pytest.raises(StrataError, match=f"among the certain units of region {region}, so"):
        sample.strata.reweight(~(here & certain))
    with pytest.raises(StrataError, match=f"units of region {region} that were not certain, so"):
        sample.strata.reweight(~here | certain)


def test_a_certain_cluster_that_did_not_respond_is_named():
    sample = with_certain_clusters()
    with pytest.raises(StrataError, match=r"in the certain cluster with .*psu.* \(2, 59\), so"):
        sample.strata.reweight(sample["psu"] != 59)


def test_messages_name_the_cause():
    sample = one_stage()
    for changed, message in [
        (as_released(by_size()).drop(columns="stratum_n"), "wrong for a draw by size"),
        (sample.merge(sample, on="x"), "design_weight_x"),
        (as_released(sample).assign(psu_size=3), "psu_size is a column of your own"),
        (as_released(sample).assign(response_factor=2), "response_factor is a column of your own"),
        (pd.concat([sample, one_stage(2)]), "each separately.*previous="),
    ]:
        with pytest.raises(StrataError, match=message):
            total(changed)
    with pytest.raises(StrataError, match=r"did not respond\.$"):
        sample.strata.reweight("kind")
    with pytest.raises(StrataError, match="drop reserves"):
        one_stage(n_reserve=5).strata.reweight("kind")

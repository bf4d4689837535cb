"""What `estimate` and `reweight` refuse, warn of, and do at the edges."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pdalloc
from pdalloc import StrataError, StrataWarning
from tests.estimation.samples import (
    DESIGNS,
    FRAME,
    TABLE,
    as_released,
    by_size,
    one_stage,
    score_limit,
    two_stages,
    with_certain_clusters,
)


def total(sample, variable="y", **options):
    return sample.strata.estimate(variable, of="total", **options).iloc[0]


def drawn(sizes):
    return TABLE.assign(n_h=sizes).strata.evaluate().strata.sample(FRAME, rng=1)


@pytest.mark.parametrize("draw", DESIGNS)
def test_rows_and_weights_must_be_those_that_were_drawn(draw):
    sample = draw()
    respondents = sample.strata.reweight(np.arange(len(sample)) % 5 > 0, by=[])
    for own in (sample, respondents):
        with pytest.raises(StrataError, match="give by= a column"):
            total(own[own["kind"] != "a"])
        with pytest.raises(StrataError, match="merge repeated"):
            total(pd.concat([own, own.iloc[[3]]]))
        with pytest.raises(StrataError, match="raked"):
            total(own.assign(design_weight=own["design_weight"] * (1 + 0.1 * own["actual"])))
    with pytest.raises(StrataError, match="previous="):
        total(pd.concat([sample, draw(2)]))
    with pytest.raises(StrataError, match="previous="):
        pd.concat([sample, draw(2)]).strata.reweight(True)
    again = respondents.strata.reweight(True, by=[])
    assert total(again)[["estimate", "se"]].tolist() == approx(
        total(respondents)[["estimate", "se"]].tolist()
    )


def test_a_dropped_certain_unit_is_seen():
    sample = by_size()
    with pytest.raises(StrataError, match="fewer rows"):
        total(sample[sample["inclusion_prob"] < 1])
    sample = with_certain_clusters()
    with pytest.warns(StrataWarning, match="taken for empty|strata that were drawn have rows"):
        total(sample[sample["psu_prob"] < 1])


def test_waves_of_different_sizes_are_refused():
    with pytest.raises(StrataError, match=r"not one sample.*previous="):
        total(pd.concat([one_stage(), drawn([10, 10, 10])]))


@pytest.mark.parametrize("draw", [two_stages, with_certain_clusters])
def test_an_absent_cluster_counts_as_empty(draw):
    sample = draw()
    gone = sample["psu"] == sample.loc[sample["psu_prob"] < 1, "psu"].iloc[0]
    with pytest.warns(StrataWarning, match="taken for empty"):
        found = total(sample[~gone])
    zeros = total(sample.assign(y=sample["y"].where(~gone, 0)))
    assert found["estimate"] == approx(zeros["estimate"])
    # By size, the absent cluster's probability is not known.
    assert found["se"] == approx(zeros["se"], rel=1e-9 if draw is two_stages else 0.05)


@pytest.mark.parametrize("draw", [one_stage, two_stages])
def test_the_advice_for_a_released_sample_works(draw):
    new = draw()
    sample = as_released(new).drop(
        columns=["design_stratum", "design_psu", "psu_prob"], errors="ignore"
    )
    with pytest.raises(StrataError, match="did not write") as refusal:
        total(sample)
    for line in str(refusal.value).split(", set ")[1].removesuffix(".").split(" and "):
        exec(line, {"sample": sample, "keys": ["region"], "psu": "psu"})
    assert total(sample)["se"] == approx(total(new)["se"])


def test_other_engines_are_told_how_to_convert():
    sample = pytest.importorskip("polars").from_pandas(one_stage())
    with pytest.raises(StrataError, match="to_pandas"):
        pdalloc.estimate(sample, "y")
    assert total(sample.to_pandas())["se"] == total(one_stage())["se"]


def test_a_lone_respondent_gets_a_cautious_variance():
    sample = one_stage()
    answered = (sample["region"] > 0) | ~sample["region"].duplicated()
    size = TABLE["N_h"].iloc[0]
    for own in (drawn([1, 50, 60]), sample.strata.reweight(answered)):
        with pytest.warns(StrataWarning, match="stands alone .* region 0. "):
            found = total(own, by="region", interval="t")
        y = own.loc[own["region"] == 0, "y"].item()
        assert found["se"] ** 2 == approx(size * (size - 1) * y**2)


def test_a_mean_of_one_unit_has_no_standard_error():
    with pytest.warns(StrataWarning, match="rests on one unit or cluster in the domain True"):
        found = one_stage().assign(first=np.arange(150) == 0).strata.estimate("y", by="first")
    assert found["se"].isna().tolist() == [False, True]


def test_a_census_has_no_error():
    found = drawn(TABLE["N_h"]).assign(no=False).strata.estimate(["y", "no"])
    assert found["se"].tolist() == [0, 0]
    assert found["high"].tolist() == approx([FRAME["y"].mean(), 0])


def test_intervals_of_proportions():
    sample = one_stage().assign(no=False, yes=True, once=np.arange(150) == 0, amount=0.0)
    found = sample.strata.estimate(["no", "yes", "once"]).set_index("variable")
    size, n = TABLE["N_h"].to_numpy(), np.array([40, 50, 60])
    bound = score_limit(size, n, np.zeros(3))
    assert found.loc["no", ["low", "high"]].tolist() == approx([0, bound])
    assert found.loc["yes", ["low", "high"]].tolist() == approx([1 - bound, 1])
    assert 0 < found.loc["once", "low"] < found.loc["once", "estimate"]
    assert total(sample, "no")["high"] == approx(len(FRAME) * bound)
    with pytest.warns(StrataWarning, match="'amount' shows no spread .* gets no interval"):
        assert total(sample, "amount")[["low", "high"]].isna().all()


def test_missing_values_are_never_silent_in_a_total_and_missing_labels_are_a_domain():
    sample = one_stage()
    with pytest.warns(StrataWarning, match="missing in 1 of 150"):
        assert total(sample.assign(y=sample["y"].where(np.arange(150) > 0)))["n"] == 149
    with pytest.warns(StrataWarning, match="no value at all in region 0"):
        assert np.isnan(total(sample.assign(y=sample["y"].where(sample["region"] > 0)))["estimate"])
    blank = sample.assign(kind=sample["kind"].where(sample["kind"] != "c"))
    found = blank.strata.estimate("y", by=["kind", "actual"])
    assert found["se"].tolist() == approx(sample.strata.estimate("y", ["kind", "actual"])["se"])


def test_areas_have_no_finite_population():
    classes = pd.DataFrame({"W_h": [0.2, 0.8], "s_y": 1.0, "n_h": 20}, pd.Index([0, 1], name="c"))
    points = pd.DataFrame({"c": [0, 1] * 20, "y": FRAME["y"].iloc[:40]})
    sample = classes.strata.evaluate().strata.attach(points)
    for kept in (40, 30):
        own = sample if kept == 40 else sample.strata.reweight(np.arange(40) < kept)
        y = points.iloc[:kept].groupby("c")["y"]
        assert total(own)["estimate"] == approx(classes["W_h"] @ y.mean())
        assert total(own)["se"] ** 2 == approx(classes["W_h"] ** 2 @ (y.var() / y.size()))


def test_reweight_names_an_empty_class_and_wider_ones_keep_its_weight():
    sample = one_stage()
    before = sample.copy()
    with pytest.raises(StrataError, match="Nobody responded in region 1"):
        sample.strata.reweight(sample["region"] != 1)
    found = sample.strata.reweight(sample["region"] != 1, by="kind")
    assert found.groupby("kind")["design_weight"].sum().tolist() == approx(
        sample.groupby("kind")["design_weight"].sum().tolist()
    )
    with pytest.warns(StrataWarning, match="fewer rows"):
        assert sample.iloc[5:].strata.reweight(True)["design_weight"].sum() == approx(len(FRAME))
    with pytest.raises(StrataError, match="True or False in every row"):
        sample.strata.reweight("kind")
    pd.testing.assert_frame_equal(sample, before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"of": "total"}, "give known_totals={'x'"),
        ({"known_totals": {"x": 1}}, "no use for 'x'"),
        ({"of": "total", "by": "kind", "known_totals": {"x": 1}}, "in each domain"),
        ({"of": "total", "by": "kind", "known_totals": {"x": {"a": 1}}}, "domain 'b', 'c'"),
        ({"level": 95}, "level must be"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(StrataError, match=message):
        one_stage().strata.estimate(ratios={"r": ("y", "x")}, **options)


def test_reserves_count_once_they_are_released():
    sample = one_stage(n_reserve=5)
    with pytest.raises(StrataError, match="15 reserves"):
        total(sample)
    assert total(sample[sample["release_order"] == 0])["se"] == approx(total(one_stage())["se"])
    issued = sample[sample["release_order"] <= 3]
    with pytest.raises(StrataError, match="more rows"):
        pd.concat([issued, issued[issued["release_order"] == 1]]).strata.reweight(True)
    for kept in (issued["y"] > 0, issued["actual"]):
        found, y = total(issued.strata.reweight(kept)), issued[kept].groupby("region")["y"]
        size = FRAME.groupby("region").size()
        assert found["estimate"] == approx(size @ y.mean())
        assert found["se"] ** 2 == approx((size * (size / y.size() - 1)) @ y.var())


def test_two_waves_are_one_sample():
    table = TABLE.assign(n_done=[40, 50, 60], n_h=80)
    both = table.strata.evaluate().strata.sample(FRAME, previous=one_stage(), rng=2)
    size, y = FRAME.groupby("region").size(), both.groupby("region")["y"]
    assert total(both)["se"] ** 2 == approx((size * (size / 80 - 1)) @ y.var())
    with pytest.raises(StrataError, match="fewer rows"):
        total(both[both["wave"] == 2])


def test_weights_that_svy_added_are_not_passed_over():
    with pytest.warns(StrataWarning, match="not 'rk_wgt'"):
        total(one_stage().assign(rk_wgt=1.0))

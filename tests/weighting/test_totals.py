"""Totals as people type them either work, or get an error that names the cause."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from pdalloc import StrataError, StrataWarning
from tests.frames.backends import engine as engine
from tests.weighting.samples import COUNTS, FRAME, SAMPLE, weighted_counts

BANDS = FRAME["band"].value_counts()
CROSSED = FRAME.value_counts(["sex", "band"])


def post_stratified(by, sample=SAMPLE, frame=FRAME):
    keys = [sample[name] for name in by]
    count = sample[by].merge(frame.value_counts(by, dropna=False).reset_index(), how="left")
    total = sample["design_weight"].groupby(keys, dropna=False, observed=True).transform("sum")
    return sample["design_weight"] / total * count["count"].to_numpy()


TYPED = {
    "a Series in a dict": {"band": BANDS},
    "a bare Series": BANDS,
    "a Series of one level": FRAME.value_counts(["band"]),
    "the same in a dict": {"band": FRAME[["band"]].value_counts()},
    "a tuple of one column": {("band",): BANDS},
    "sizes of groups": FRAME.groupby("band").size(),
    "shares": {"band": BANDS / 3000},
    "percentages": {"band": BANDS / 30},
    "labels as text": {"band": BANDS.rename(str)},
    "labels as floats": {"band": BANDS.rename(float)},
    "nullable counts": {"band": BANDS.astype("Int64")},
    "an unused class": {"band": BANDS.to_dict() | {3: 0}},
}


@pytest.mark.parametrize("way", TYPED)
def test_one_margin_is_post_stratification(way):
    found = SAMPLE.strata.calibrate(TYPED[way])
    assert_allclose(found["design_weight"], post_stratified(["band"]))


@pytest.mark.parametrize(
    "arguments",
    [(CROSSED,), ({("sex", "band"): CROSSED.to_dict()},), (FRAME, [("sex", "band")])],
    ids=["Series", "dict", "frame"],
)
def test_columns_can_be_crossed(arguments):
    found = SAMPLE.strata.calibrate(*arguments)
    assert_allclose(found["design_weight"], post_stratified(["sex", "band"]))


def test_crossed_counts_are_matched_by_the_names_of_their_levels():
    """Both columns hold False and True, so that the labels alone would fit either way."""
    frame, sample = (x.assign(a=x["x"] > 15, b=x["z"] > 55) for x in (FRAME, SAMPLE))
    found = sample.strata.calibrate({("a", "b"): frame.value_counts(["b", "a"])})
    assert_allclose(found["design_weight"], post_stratified(["a", "b"], sample, frame))


@pytest.mark.parametrize(
    "classes",
    [
        lambda x: pd.cut(x["x"], [0, 15, 25, np.inf]),
        lambda x: x["x"] > 20,
        lambda x: x["sex"].where(x["x"] > 12),
        lambda x: x["sex"].astype(pd.CategoricalDtype(["m", "unused", "f"])),
        lambda x: pd.to_datetime(x["band"], unit="D"),
    ],
    ids=["intervals", "flags", "gaps", "categories", "dates"],
)
def test_classes_of_any_type_come_from_value_counts_or_the_frame(classes):
    frame, sample = FRAME.assign(k=classes), SAMPLE.assign(k=classes)
    for arguments in [(frame["k"].value_counts(dropna=False),), (frame, "k")]:
        found = sample.strata.calibrate(*arguments)
        assert_allclose(found["design_weight"], post_stratified(["k"], sample, frame))


def test_rounded_percentages_are_of_the_population_that_another_margin_gives():
    totals = {"band": {1: 33, 2: 33, 10: 33}, "sex": {"f": 2000, "m": 4000}}
    assert weighted_counts(SAMPLE.strata.calibrate(totals), "band") == approx(
        dict.fromkeys([1, 2, 10], 2000)
    )


@pytest.mark.parametrize("listed", [np.array, pd.Index, pd.Series])
def test_a_frames_columns_may_be_in_any_list(listed):
    found = SAMPLE.strata.calibrate(FRAME, listed(["x", "z"]))
    assert_allclose(found["design_weight"] @ found[["x", "z"]], FRAME[["x", "z"]].sum())


def test_a_series_of_sums_gives_amounts():
    sums = FRAME[["x", "z"]].sum()
    found = SAMPLE.strata.calibrate(sums)
    assert_allclose(found["design_weight"] @ found[["x", "z"]], sums)


def test_100_is_a_count_only_where_it_could_be_the_population():
    rows, totals = SAMPLE[["sex"]].head(40), {"sex": {"f": 60, "m": 40}}
    counted = rows.assign(w=2.5).strata.declare("w").strata.calibrate(totals)
    assert weighted_counts(counted, "sex") == approx(totals["sex"])
    with pytest.warns(StrataWarning, match="divide them by 100"):
        rows.strata.declare().strata.calibrate(totals)
    shared = rows.strata.declare().strata.calibrate({"sex": {"f": 0.6, "m": 0.4}})
    assert weighted_counts(shared, "sex") == approx({"f": 24, "m": 16})


def test_margins_that_disagree_work_once_one_is_shares():
    with pytest.raises(StrataError, match=r"'sex' adds up to 3,000, and 'band' to 3,003.*shares"):
        SAMPLE.strata.calibrate(COUNTS | {"band": BANDS + 1})
    found = SAMPLE.strata.calibrate(COUNTS | {"band": (BANDS + 1) / 3003})
    assert weighted_counts(found, "sex") == approx(COUNTS["sex"])


def test_a_class_without_rows_works_once_it_is_joined():
    with pytest.raises(StrataError, match=r"no row where 'band' is 11.*Join it"):
        SAMPLE.strata.calibrate({"band": {1: 1000, 2: 1000, 10: 990, 11: 10}})
    joined = {1: 1000, 2: 1000, 10: 1000}
    assert weighted_counts(SAMPLE.strata.calibrate({"band": joined}), "band") == approx(joined)


def test_gaps_work_once_they_have_a_total():
    sample = SAMPLE.assign(sex=SAMPLE["sex"].where(SAMPLE["x"] > 12))
    with pytest.raises(StrataError, match="Fill in missing values, or give them a total"):
        sample.strata.calibrate({"sex": COUNTS["sex"]})
    for gap in (None, np.nan, pd.NA):
        found = sample.strata.calibrate({"sex": {"f": 1200, "m": 1200, gap: 600}})
        assert found["design_weight"][found["sex"].isna()].sum() == approx(600)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (({"sex": {"F": 1500, "m": 1500}},), "'sex' is 'f'.*The totals have 'F'"),
        (({"sex": {"f": 3000}},), "'sex' is 'm', and totals has no count"),
        (({"sex": {"f": 0.5, "m": 0.4}},), "add up to 0.9"),
        (({"sex": {"f": "51%", "m": "49%"}},), "total of 'sex' at 'f' must be a number"),
        (({"sex": {"f": np.nan, "m": 1500}},), "total of 'sex' at 'f' must be a number"),
        (({"sex": {"f": -1, "m": 1500}},), "from 0 up"),
        (({"sex": [1500, 1500]},), "a dict or a Series"),
        (({"sex": 3000},), "For classes, give a count for each value"),
        (({"x": np.inf},), "total of 'x' must be a number"),
        (({("sex", "band"): 3000},), "crosses columns"),
        (({"Sex": COUNTS["sex"]},), "'Sex'"),
        (({},), "totals is empty"),
        (([1500, 1500],), "totals must be"),
        ((COUNTS, "sex"), "variables= goes with a frame"),
        ((FRAME,), "Give variables="),
        ((FRAME, []), "Give variables="),
        ((FRAME, ["age"]), "'age'"),
        ((BANDS.reset_index(), "band"), "a row for each unit of the population"),
        ((FRAME.assign(x=FRAME["x"].shift()), "x"), "'x' is missing or infinite in the frame"),
    ],
)
def test_errors_name_their_cause(arguments, cause):
    with pytest.raises(StrataError, match=cause):
        SAMPLE.strata.calibrate(*arguments)


def test_whole_numbers_in_a_frame_are_amounts_with_a_warning():
    with pytest.warns(StrataWarning, match="'band'"):
        found = SAMPLE.strata.calibrate(FRAME, "band")
    assert found["design_weight"] @ found["band"] == approx(FRAME["band"].sum())
    assert found["design_weight"].sum() == approx(3000)


def test_a_frame_in_any_engine_gives_the_typed_totals(engine):
    found = SAMPLE.strata.calibrate(engine.load(FRAME), [("sex", "band"), "x"])
    typed = SAMPLE.strata.calibrate({("sex", "band"): CROSSED, "x": FRAME["x"].sum()})
    assert_allclose(found["design_weight"], typed["design_weight"])

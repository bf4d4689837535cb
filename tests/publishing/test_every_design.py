"""Categories, quantiles, differences and change, on every design and after every adjustment.

In a quick run, most claims meet a quarter of the pairs. With PDALLOC_THOROUGH set, they meet all.
"""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from pdalloc import StrataError
from tests.estimation.test_invariants import (
    ADJUSTMENTS,
    DESIGNS,
    FRAME,
    REFUSED,
    THOROUGH,
    adjusted,
    census,
    every_sample,
    through_csv,
)

pytestmark = pytest.mark.filterwarnings("ignore::pdalloc.StrataWarning")

FIGURES = ["estimate", "se", "low", "high"]
ANSWERS = ["no", "perhaps", "yes"]


def in_turn(turn):
    """Parametrise a test with each design as drawn, and after every fourth adjustment."""
    pairs = product(enumerate(DESIGNS), enumerate(ADJUSTMENTS))
    cases = [(a, b) for (i, a), (j, b) in pairs if THOROUGH or b == "none" or (i + j) % 4 == turn]
    return pytest.mark.parametrize(("design", "adjustment"), [x for x in cases if x not in REFUSED])


def with_answers(rows):
    """Add an answer that a tenth skip, and a flag for each of its values."""
    answer = pd.Series(np.array(ANSWERS)[rows["id"] % 7 % 3], rows.index).where(rows["id"] % 10 > 0)
    flags = {x: (answer == x).astype("boolean").mask(answer.isna()) for x in ANSWERS}
    return rows.assign(answer=answer, **flags)


def rotated(design, adjustment, *choices):
    """Take choices in rotation, so that each design and each adjustment meets several."""
    return choices[sum((design + adjustment).encode()) % len(choices)]


@every_sample
def test_categories_are_their_flags_estimated_one_by_one(design, adjustment):
    estimate = with_answers(adjusted(design, adjustment)).strata.estimate
    others = {}, {"of": "total"}, {"missing": "drop"}, {"versus": "a"}, {"side": "upper"}
    options = rotated(design, adjustment, *others) | {"by": "kind"}
    found = estimate("answer", **options).sort_values(["category", "kind"])
    columns = [*FIGURES, "n", "weighted_n", "deff", "df"]
    assert_allclose(found[columns], estimate(ANSWERS, **options)[columns], rtol=1e-7, atol=1e-12)


@in_turn(0)
def test_quantiles_are_numpy_s_and_follow_a_monotone_change_of_scale(design, adjustment):
    sample, levels = adjusted(design, adjustment), [0.25, 0.5]
    found = sample.strata.estimate("y", quantiles=levels)
    rows = sample.sort_values("y")
    share = rows["design_weight"].cumsum() / rows["design_weight"].sum()
    assert found["estimate"].tolist() == [rows["y"][share >= p - 1e-9].iloc[0] for p in levels]
    assert (found["low"] < found["high"]).all()
    is_open = found["low"].isin([0, -np.inf]) | np.isinf(found["high"])
    assert np.where(is_open, found["se"].isna(), found["se"] > 0).all()

    saved = through_csv(design, adjustment)[::-1]
    squared = saved.assign(y=saved["y"] ** 2).strata.estimate("y", quantiles=levels)
    ends = ["low", "estimate", "high"]
    assert_allclose(squared[ends], found[ends] ** 2, rtol=1e-9)


@in_turn(1)
def test_a_difference_of_totals_is_the_total_of_signed_values(design, adjustment):
    sample = adjusted(design, adjustment)
    found = sample.strata.estimate("y", of="total", by="kind", versus="a")
    signed = sample.assign(y=sample["y"].where(sample["kind"] == "b", -sample["y"]))
    expected = signed.strata.estimate("y", of="total")
    assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-7)


@in_turn(2)
def test_a_census_gives_the_truth_without_error(design, adjustment):
    estimate, groups = census(design, adjustment).strata.estimate, FRAME.groupby("kind")["y"]
    medians = groups.agg(lambda y: np.quantile(y, 0.5, method="inverted_cdf"))
    options, truth = rotated(
        design,
        adjustment,
        ({"variables": "age"}, FRAME["age"].value_counts(normalize=True).sort_index()),
        ({"variables": "y", "by": "kind", "quantiles": 0.5}, medians),
        ({"variables": "y", "by": "kind", "versus": "a"}, groups.mean().diff()[1:]),
    )
    found = estimate(**options)
    assert_allclose(found["estimate"], truth, rtol=1e-9)
    assert (found["se"] == 0).all()
    if design != "declared replicates":  # which cannot say that they are of a census
        assert_allclose(found["low"], found["high"], rtol=1e-9)


@in_turn(3)
def test_the_change_of_a_panel_is_the_estimate_of_each_unit_s_change(design, adjustment):
    before = adjusted(design, adjustment)
    now = before.assign(y=before["y"] + before["x"] * (before["id"] % 3))
    if design == "declared replicates":
        with pytest.raises(StrataError, match="Declare those in their place"):
            now.strata.change(before, "y", id="id")
        return
    found = now.strata.change(before, "y", id="id", of="total").iloc[0]
    expected = before.assign(y=now["y"] - before["y"]).strata.estimate("y", of="total").iloc[0]
    assert found["estimate"] == approx(expected["estimate"])
    assert found["estimate"] == approx(found["now"] - found["before"])
    assert found["overlap"] == expected["n"]
    if adjustment == "none" and design in ("one stage", "by size", "declared in one stage"):
        assert found["se"] == approx(expected["se"], rel=1e-9)
    # Later stages and nonrespondents are not linked, so elsewhere the error is on the safe side.
    if adjustment != "replicates":  # whose own standard error is not used
        apart = np.hypot(*(x.strata.estimate("y", of="total")["se"][0] for x in (now, before)))
        assert 0.95 * expected["se"] < found["se"] < apart

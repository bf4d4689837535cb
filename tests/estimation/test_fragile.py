"""Estimates that rest on little: rare events, rare amounts, and means of units drawn by size."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pdalloc import StrataWarning
from tests.estimation.samples import FRAME, by_size, one_stage, score_limit

AREAS = pd.DataFrame({"mapped": ["built", "crop", "forest"], "W_h": [11.0, 100, 130], "n_h": 60})


def points(built):
    """Return a map's sample, with so many points of each class built up on the ground."""
    rows = pd.DataFrame({"mapped": np.repeat(AREAS["mapped"].to_numpy(), 60)})
    rows["built"] = np.tile(np.arange(60), 3) < np.repeat(built, 60)
    rows["ground"] = np.where(rows["built"], "built", rows["mapped"].replace("built", "crop"))
    rows["right"] = rows["mapped"] == rows["ground"]
    return AREAS.strata.attach(rows, on="mapped")


def test_a_poor_mean_over_the_known_count_names_a_better_call():
    sample = by_size().assign(score=90.0 + np.arange(150) % 11)
    with pytest.warns(StrataWarning, match="divided by the known count") as caught:
        sample.strata.estimate("score")
    advice = str(caught[0].message).split("give ")[1].removesuffix(".")
    better = eval(f"sample.strata.estimate('score', {advice})")
    assert better["estimate"].item() == approx(
        np.average(sample["score"], weights=sample["design_weight"])
    )
    assert sample.strata.estimate("x")["estimate"].item() == approx(FRAME["x"].mean())
    with pytest.warns(StrataWarning, match="has gaps, so its mean is divided by the sum"):
        sample.assign(x=sample["x"].where(np.arange(150) > 0)).strata.estimate("x")


def test_the_area_of_a_rare_class_is_covered():
    shares, rng = np.array([0.9, 0.008, 0.008]), np.random.default_rng(1)
    truth, held = AREAS["W_h"] @ shares, []
    for _ in range(60):
        found = points(rng.binomial(60, shares)).strata.estimate("built", of="total").iloc[0]
        held.append(found["low"] <= truth <= found["high"])
    assert np.mean(held) >= 0.93


def test_a_stratum_without_events_widens_only_the_end_that_it_can_move():
    found = points([54, 0, 0]).assign(other=lambda own: ~own["built"])
    built, other = (own for _, own in found.strata.estimate(["built", "other"]).iterrows())
    areas, shares = AREAS["W_h"].to_numpy(), np.array([0.9, 0, 0])
    assert built["high"] == approx(score_limit(areas, 60, shares, fpc=False))
    assert built["low"] == approx(1 - score_limit(areas, 60, 1 - shares, fpc=False))
    assert built["high"] - built["estimate"] > 10 * built["se"]
    assert built["estimate"] - built["low"] < 2.5 * built["se"]
    assert [other["low"], other["high"]] == approx([1 - built["high"], 1 - built["low"]])


def test_a_domain_that_heavy_strata_may_hide_gets_a_warning():
    sample = points([54, 0, 0])
    with pytest.warns(StrataWarning, match="much too short in the domain 'built'") as caught:
        sample.strata.estimate("right", by="ground")
    # The advised ratio needs no warning: it allows for a built point in the forest.
    advice = str(caught[0].message).split("the ratio ")[1].split(", whose")[0]
    marked = sample.assign(member=sample["ground"] == "built")
    recall = marked.strata.estimate(ratios={"recall": eval(advice)}).iloc[0]
    assert recall["low"] < 11 * 0.9 / (11 * 0.9 + 130 / 60) < recall["high"] == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error", StrataWarning)
        sample.strata.estimate("right", by="mapped")
        sample.assign(half=np.arange(180) % 2).strata.estimate("right", by=["mapped", "half"])
        points([54, 1, 1]).strata.estimate(ratios={"recall": (["right", "built"], "built")})


def test_a_known_area():
    sample = points([60, 0, 0]).assign(one=1)
    found = sample.strata.estimate("one", by="mapped", of="total")
    assert found["low"].tolist() == found["high"].tolist() == approx([11, 100, 130])
    # A flag that the strata seem to settle may still differ in points that were not drawn.
    built = sample.strata.estimate("built", of="total").iloc[0]
    areas, shares = AREAS["W_h"].to_numpy(), np.array([1, 0, 0])
    assert built["low"] < built["estimate"] == approx(11)
    assert built["high"] == approx(241 * score_limit(areas, 60, shares, fpc=False))


def test_rounding_is_no_error_but_a_small_error_beside_a_large_mean_is():
    sample = one_stage()
    for rows in (sample, sample.strata.reweight("actual")):
        settled = rows.assign(y=0.1 + rows["region"] / 7)
        for of in ("mean", "total"):
            with pytest.warns(StrataWarning, match="shows no spread"):
                assert settled.strata.estimate("y", of=of)["se"].item() == 0
            se = rows.strata.estimate("y", of=of)["se"].item()
            for shift in (3e6, 1e11):
                shifted = rows.assign(y=rows["y"] + shift).strata.estimate("y", of=of)
                assert shifted["se"].item() == approx(se, rel=1e-3)


def test_rare_amounts_are_seen_in_each_domain():
    sample = one_stage()
    flat = sample.assign(y=sample["y"] * (sample["region"] != 1))
    with pytest.warns(StrataWarning, match="in the domain 1, so it gets no interval"):
        found = flat.strata.estimate("y", by="region")
    assert found["low"].isna().tolist() == found["high"].isna().tolist() == [False, True, False]
    rare = sample["y"].where((sample["region"] != 1) | ~sample["region"].duplicated(), 0)
    with pytest.warns(StrataWarning, match="all but 1 of the rows .* in the domain 1,"):
        sample.assign(y=rare).strata.estimate("y", by="region")


def test_the_advice_for_an_audit_without_errors_gives_a_bound_in_money():
    book = np.random.default_rng(1).lognormal(0, 0.5, 20_000)
    ledger = pd.DataFrame({"all": 1, "book": book, "error": 0.0})
    plan = ledger.strata.tabulate("all", "book").assign(n_h=100).strata.evaluate()
    sample = plan.strata.sample(ledger, size="book", rng=1)
    with pytest.warns(StrataWarning, match="estimate their ratio with interval='stringer'"):
        sample.strata.estimate("error", of="total")
    found = sample.strata.estimate(
        ratios={"overstated": ("error", "book")},
        of="total",
        known_totals={"book": book.sum()},
        interval="stringer",
    )
    # The exact binomial bound on the share of monetary units that are in error.
    assert found["high"].item() == approx(book.sum() * (1 - 0.05 ** (1 / 100)))


def test_a_boolean_with_gaps_survives_csv_and_its_warning_names_it():
    sample = one_stage()
    sample["actual"] = sample["actual"].astype("boolean").where(np.arange(150) % 5 > 0)
    back = pd.read_csv(io.StringIO(sample.to_csv(index=False)))
    with pytest.warns(StrataWarning, match="^'actual' is missing in 30"):
        back.strata.estimate(ratios={"recall": (["actual", "flagged"], "actual")})
    filled = back.assign(actual=back["actual"].fillna(0))
    expected = sample.assign(actual=sample["actual"].fillna(False)).strata.estimate("actual")
    pd.testing.assert_frame_equal(filled.strata.estimate("actual"), expected)
    assert filled["actual"].dtype == object

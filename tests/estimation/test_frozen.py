"""Draws, weights, estimates and standard errors are those of release 0.2.0."""

import json

import pandas as pd
import pytest
from pytest import approx

from tests.estimation.frozen import ADJUSTMENTS, CASES, DRAWS, FILES, SAVED, figures, responded
from tests.estimation.samples import FRAME, TABLE

pytestmark = pytest.mark.filterwarnings("ignore::pdalloc.StrataWarning")
RELEASED = json.loads((SAVED / "figures.json").read_text())
# Where two respondents tied as the model for a nonrespondent, rounding error picked one, and a rule
# now does. That shows only where weights differ within a stratum.
TIES = {("by_size", "strata"): 0.035, ("pareto", "strata"): 1e-5}


def assert_as_released(sample, draw, adjustment):
    now, released = figures(sample), RELEASED[f"{draw} {adjustment}"]
    assert now["units"] == approx(released["units"], rel=1e-9)
    assert now["estimate"] == approx(released["estimate"], rel=1e-9)
    if draw == "in_order":
        # The release gave no credit for an order. The variables follow x, by which it is sorted.
        assert now["se"][0] < 0.7 * released["se"][0]
        now = figures(sample.drop(columns=["design_spread", "design_spread_1"]))
    assert now["se"] == approx(released["se"], rel=TIES.get((draw, adjustment), 1e-9), abs=1e-7)


def saved(draw, adjustment, kind):
    path = SAVED / f"{draw}_{adjustment}.{kind}"
    return pd.read_csv(path, index_col=0) if kind == "csv" else pd.read_parquet(path)


@pytest.mark.parametrize(("draw", "adjustment"), CASES)
def test_a_new_sample(draw, adjustment):
    assert_as_released(ADJUSTMENTS[adjustment](DRAWS[draw]()), draw, adjustment)


@pytest.mark.parametrize("kind", ["csv", "parquet"])
@pytest.mark.parametrize(("draw", "adjustment"), FILES)
def test_a_saved_sample(draw, adjustment, kind):
    sample = saved(draw, adjustment, kind)
    assert_as_released(sample, draw, adjustment)
    new = ADJUSTMENTS[adjustment](DRAWS[draw]())
    pd.testing.assert_frame_equal(
        new[sample.columns], sample, check_dtype=False, check_index_type=False
    )
    if adjustment == "as_drawn":
        assert_as_released(sample.strata.reweight(responded(sample)), draw, "strata")


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_saved_sample_takes_a_second_wave(kind):
    later = TABLE.assign(n_done=[40, 50, 60], n_h=80).strata.evaluate()
    old, new = (
        later.strata.sample(FRAME, previous=first, rng=2).strata.estimate("y")
        for first in (saved("one_stage", "as_drawn", kind), DRAWS["one_stage"]())
    )
    pd.testing.assert_frame_equal(old, new)


def test_a_program_that_edits_the_released_columns_is_obeyed():
    sample = DRAWS["one_stage"]()
    doubled = sample.assign(
        stratum_size=2 * sample["stratum_size"],
        design_weight=2 * sample["design_weight"],
        inclusion_prob=sample["inclusion_prob"] / 2,
    )
    y, size = sample.groupby("region")["y"], 2 * TABLE["N_h"]
    variance = (size * (size / y.size() - 1)) @ y.var()
    assert doubled.strata.estimate("y", of="total")["se"].item() == approx(variance**0.5)

"""A sample that looks like its frame, without a plan."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import pdalloc
from pdalloc import StrataError
from tests.spread.draws import FRAME, PLAN, repeated

_rng = np.random.default_rng(0)
CELLS = FRAME.assign(kind=_rng.geometric(0.4, len(FRAME)), tint=_rng.geometric(0.2, len(FRAME)))
KEYS = ["kind", "tint"]
ENGINES = {
    "pandas": (lambda frame: frame, lambda rows: rows),
    "polars": (pl.from_pandas, lambda rows: rows.to_pandas()),
    "lazy": (lambda frame: pl.from_pandas(frame).lazy(), lambda rows: rows.collect().to_pandas()),
    "duckdb": (duckdb.from_df, lambda rows: rows.df()),
}


def assert_rounded(sample, n, frame=CELLS, keys=KEYS):
    assert len(sample) == sample["id"].nunique() == n
    assert_allclose(sample["design_weight"], len(frame) / n)
    for names in (keys, keys[:1]):
        share = frame.value_counts(names, dropna=False) * n / len(frame)
        assert share.sub(sample.value_counts(names, dropna=False), fill_value=0).abs().max() < 1


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("n", [7, 300])
def test_every_cell_and_first_key_gets_its_share_rounded(engine, n):
    convert, collect = ENGINES[engine]
    frame = convert(CELLS)
    sample = pdalloc.sample(frame, n=n, by=KEYS, id="id", rng=1)
    assert type(sample) is type(frame)
    assert_rounded(collect(sample), n)
    assert collect(sample).strata.estimate("y")["se"].item() > 0


@pytest.mark.parametrize("spread", [None, "x"])
def test_any_size_is_rounded_and_leaves_two_units_in_each_stratum(spread):
    for n in (*range(2, 30, 3), 99, 750, 1499, 1500):
        sample = CELLS.strata.sample(n=n, by=KEYS, spread=spread, rng=n)
        assert_rounded(sample, n)
        assert sample["design_stratum"].value_counts().min() >= 2
        assert sample["design_stratum"].nunique() == sample["design_strata"].iloc[0]


def test_a_missing_key_is_a_cell_and_frac_is_a_share():
    frame = CELLS.assign(kind=CELLS["kind"].where(CELLS["x"] > 0.2))
    assert_rounded(frame.strata.sample(frac=0.1, by=KEYS, rng=1), 150, frame)


def test_without_keys_it_is_a_simple_random_sample():
    sample = FRAME.strata.sample(n=150, rng=1)
    assert sample.strata.estimate("y")["se"].item() == approx(sample["y"].sem() * 0.9**0.5)


@pytest.mark.numerics
def test_every_row_has_the_same_chance():
    copies = 2000
    frame = pd.concat([CELLS[KEYS].head(17)] * copies).reset_index(names="row")
    frame["kind"] += 100 * (frame.index // 17)
    drawn = frame.strata.sample(n=7 * copies, by=KEYS, rng=1)["row"]
    assert_allclose(np.bincount(drawn) / copies, 7 / 17, atol=3.5 * (0.25 / copies) ** 0.5)


@pytest.mark.numerics
@pytest.mark.parametrize("n", [20, 100])
def test_equal_cells_do_not_fall_in_step_with_the_second_key(n):
    """One systematic pass would draw only one sex at n = 20, and 60% of one at n = 100."""
    frame = pd.DataFrame({"site": np.repeat(range(20), 100), "sex": np.tile([0, 1], 1000)})
    frame["y"] = 10 + 2 * frame["sex"] + np.random.default_rng(0).normal(0, 0.3, 2000)

    def draw(rng):
        return frame.strata.sample(n=n, by=["site", "sex"], rng=rng)

    # Each site tosses a fair coin for one unit, on which 2/n of the mean hangs.
    true = np.sqrt(20 / n**2 + 0.3**2 / n)
    found = repeated(draw, frame["y"].mean(), 30)
    assert found["true"] == approx(true, rel=0.35)
    assert found["stated"] * found["true"] == approx(true, rel=0.1)
    assert abs(found["bias"]) < 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "region"}, "Give one of n="),
        ({"n": 5, "frac": 0.1}, "Give one of n="),
        ({"n": 0}, "n must be a whole number"),
        ({"n": 2.5}, "n must be a whole number"),
        ({"n": 1501}, "more than the frame's 1,500 rows"),
        ({"frac": 1.5}, "frac must be above 0"),
        ({"n": 5, "by": "nowhere"}, "no column 'nowhere'"),
        ({"n": 5, "size": "x", "reserve": 1}, "size= and reserve= cannot be used with n="),
        ({"n": 5, "order_by": "x"}, "spread= works here"),
        ({"n": 5, "spread": "x", "prn": "x"}, "does not go with prn="),
    ],
)
def test_refusals(options, message):
    with pytest.raises(StrataError, match=message):
        FRAME.strata.sample(**options)


def test_a_plan_is_not_taken_for_a_frame():
    with pytest.raises(StrataError, match="this is a plan"):
        PLAN.strata.sample(n=2)

"""Ratios, crossing domains and anticipated variables are the same, and stable, in every engine."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pdalloc
from pdalloc import StrataError
from tests.frames.backends import engine as engine
from tests.frames.estimands import by_hand, farms, ratio_in


@pytest.mark.parametrize(("gaps", "weight"), [(False, None), (True, None), (True, "w")])
def test_engines_agree_with_pandas(engine, gaps, weight):
    frame = farms(gaps=gaps)
    frame["basin"] = frame["basin"].replace({"Inn": None, "Po": "P'o]"})
    frame["day"] = [date(2020, 1, day) for day in frame["zone"]]
    asked = {
        "variables": ["crop", "organic"],
        "ratios": {
            "yield": ("crop", "area"),
            "recall": (["sick", "organic"], "sick"),
            "price": ("sales", "crop"),
        },
        "anticipated": ["sales", "sick"],
        "domains": ["basin", "day"],
        "weight": weight,
    }
    table = pdalloc.tabulate(engine.load(frame), "k", **asked)
    expected = pdalloc.tabulate(frame, "k", **asked)
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, rtol=1e-9, atol=0)


def test_constants_stay_exactly_constant(engine):
    frame = farms().assign(tenth=0.1)
    for held in (frame, engine.load(frame)):
        table = pdalloc.tabulate(
            held, "k", "tenth", ratios={"r": ("crop", "tenth")}, domains="basin"
        )
        assert (table.filter(regex="s_tenth|den_s_|corr_") == 0).all(axis=None)
        assert (table.filter(regex="mean_tenth|den_mean_") == 0.1).all(axis=None)


@pytest.mark.parametrize(
    ("scale", "offset", "zeros"), [(1, 1e9, 0), (1e14, 0, 0), (1e-18, 0, 0), (1e14, 0, 1_500)]
)
def test_large_offsets_and_unlike_scales(engine, scale, offset, zeros):
    frame = farms(3_000).assign(w=1.0)
    frame.loc[frame.index < zeros, ["crop", "area"]] = 0.0
    expected = by_hand(frame.crop, frame.area, frame.w)
    frame = frame.assign(crop=frame.crop * scale + offset, area=frame.area + offset)
    for held in (frame, engine.load(frame)):
        row = pdalloc.tabulate(held, None, ratios={"r": ("crop", "area")}, domains="basin").iloc[0]
        _, num_s, _, den_s, corr = ratio_in(row, "r")
        assert [num_s / scale, den_s, corr] == approx([expected[i] for i in (1, 3, 4)], rel=1e-6)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("expected_sick", 1.01, "'expected_sick' must be a probability.*in 'a'"),
        ("expected_sick", -0.01, "'expected_sick' must be a probability"),
        ("expected_sick", np.nan, "'expected_sick' must be a probability"),
        ("expected_sales", np.nan, "'expected_sales' must be a finite number"),
        ("expected_sales", np.inf, "'expected_sales' must be a finite number"),
        ("residual_sd_sales", -1.0, "'residual_sd_sales' must be a finite number from 0 up"),
        ("residual_sd_sales", np.nan, "'residual_sd_sales' must be a finite number from 0 up"),
        ("crop", np.inf, "'r' holds infinite values"),
    ],
)
def test_one_bad_value_is_found(engine, column, value, message):
    frame = farms()
    frame.loc[frame.query("k == 'a' and not organic").index[5], column] = value
    ratios = {"r": (["crop", "organic"], "area")}
    for held in (frame, engine.load(frame)):
        with pytest.raises(StrataError, match=message):
            pdalloc.tabulate(held, "k", anticipated=["sales", "sick"], ratios=ratios)

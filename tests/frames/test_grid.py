"""The bins on which `stratify` searches lose no unit, and are the same in every engine."""

import numpy as np
import pandas as pd
import pytest

import pdalloc
from pdalloc import StrataError
from tests.frames.backends import engine  # noqa: F401

# Too many for a bin to each value.
ROWS = 210_000
SKEWED = np.random.default_rng(1).lognormal(3, 1.3, ROWS)
DESCRIBED = ["N_h", "mean_x", "s_x"]


def stratified(frame, **options):
    return pdalloc.stratify(frame, "x", classes=4, n=400, **options)


@pytest.mark.parametrize(
    ("x", "exact"),
    [
        (SKEWED, False),
        (30 - SKEWED, False),
        (1e9 + SKEWED, False),
        (np.append(SKEWED, 1e12), False),
        (np.sort(np.where(SKEWED < 20, 0, SKEWED)), False),
        (np.minimum(np.round(SKEWED), 1500), True),
    ],
    ids=["skewed", "negative", "far from 0", "a giant", "zeros first", "few values"],
)
@pytest.mark.filterwarnings("ignore:The plan.s precision holds only")
def test_a_large_frame_is_described_by_its_plan(x, exact):
    frame = pd.DataFrame({"x": x})
    plan = stratified(frame)
    afresh = plan.strata.label(frame).strata.tabulate("stratum", "x")
    assert len(plan) == 4
    np.testing.assert_allclose(plan[DESCRIBED], afresh[DESCRIBED], rtol=1e-6)
    assert (plan.strata.summary()["boundary_status"] != "searched") == exact


@pytest.mark.parametrize("candidates", [None, list(range(5, 1500, 5))])
def test_engines_find_the_same_strata(engine, candidates):  # noqa: F811
    frame = pd.DataFrame({"x": SKEWED - 9, "half": np.arange(ROWS) % 2})
    ours, theirs = (
        stratified(own, within="half", candidates=candidates) for own in (frame, engine.load(frame))
    )
    columns = ["lower_x", "upper_x", *DESCRIBED]
    np.testing.assert_allclose(theirs[columns], ours[columns])


def test_engines_refuse_infinite_values(engine):  # noqa: F811
    with pytest.raises(StrataError, match="'x' holds infinite values"):
        stratified(engine.load(pd.DataFrame({"x": [1.0, 2.0, np.inf]})))


@pytest.mark.parametrize("x", [["a", "b"], [True, False], pd.to_datetime(["2020", "2021"])])
def test_only_numbers_are_cut(x):
    with pytest.raises(StrataError, match="within="):
        stratified(pd.DataFrame({"x": x, "y": [1, 2]}), variables="y")


def test_a_constant_has_no_deviation_in_any_engine(engine):  # noqa: F811
    half = np.arange(ROWS) % 2
    frame = pd.DataFrame({"x": SKEWED, "half": half, "y": np.where(half, 0.1, 1 / 3)})
    with pytest.warns(pdalloc.StrataWarning, match="tuned"):
        plan = stratified(engine.load(frame), within="half", variables=["x", "y"])
    assert (plan["s_y"] == 0).all()
    assert set(plan["mean_y"]) == {0.1, 1 / 3}


@pytest.mark.parametrize("bad", [np.inf, -np.inf, 1e200])
def test_engines_refuse_to_cut_infinite_values_that_are_no_variable(engine, bad):  # noqa: F811
    frame = pd.DataFrame({"x": [1.0, 2.0, bad], "y": [1.0, 2.0, 4.0]})
    with pytest.raises(StrataError, match="'x' holds infinite values"):
        stratified(engine.load(frame), variables="y")

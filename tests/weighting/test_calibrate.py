"""Calibrated weights and their errors, the refusals, and the advice that those give."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from pdalloc import StrataError, StrataWarning
from tests.weighting.samples import COUNTS, FRAME, SAMPLE, advised, results, weighted_counts

TOTALS = COUNTS | {"x": FRAME["x"].sum()}
SHARES = {"sex": {"f": 0.6, "m": 0.4}, "band": {1: 0.2, 2: 0.3, 10: 0.5}}
#: Clusters of unequal size, so that the sum of the weights varies.
HOMES = SAMPLE[FRAME.columns].assign(home=np.random.default_rng(1).integers(0, 90, 200), w=15.0)
CLUSTERED = HOMES.strata.declare("w", clusters="home")
METHODS = pytest.mark.parametrize("method", ["raking", "linear"])


def factors(calibrated, before=SAMPLE):
    return calibrated["design_weight"] / before["design_weight"]


def assert_meets(sample, totals):
    for name, total in totals.items():
        if isinstance(total, dict):
            assert weighted_counts(sample, name) == approx(total, rel=1e-8)
        else:
            assert sample["design_weight"] @ sample[name] == approx(total, rel=1e-8)


def test_raking_is_iterative_proportional_fitting():
    weight = SAMPLE["design_weight"]
    for name in [*COUNTS] * 30:
        weight = (
            weight * SAMPLE[name].map(COUNTS[name]) / weight.groupby(SAMPLE[name]).transform("sum")
        )
    assert_allclose(SAMPLE.strata.calibrate(COUNTS)["design_weight"], weight, rtol=1e-8)


def test_an_amount_alone_gets_no_intercept():
    d, x, total = SAMPLE["design_weight"], SAMPLE["x"], TOTALS["x"]
    found = SAMPLE.strata.calibrate({"x": total}, method="linear")
    assert_allclose(factors(found), 1 + x * (total - d @ x) / (d @ x**2))


@METHODS
def test_what_was_calibrated_to_has_no_error(method):
    sample = SAMPLE.strata.reweight("answered").strata.calibrate(TOTALS, method=method)
    assert_meets(sample, TOTALS)
    assert results(sample, "x", of="total")[0] == approx([TOTALS["x"], 0], abs=1e-3)


def test_shares_alone_keep_the_sum_of_the_weights_and_its_error():
    before = CLUSTERED.assign(one=1.0)
    after = before.strata.calibrate(SHARES)
    assert_meets(after, {k: {v: 3000 * p for v, p in x.items()} for k, x in SHARES.items()})
    count = results(before, "one", of="total")
    assert count[0, 1] > 0
    assert_allclose(results(after, "one", of="total"), count)
    assert_allclose(results(after, "one", of="total", by="sex"), count * [[0.6], [0.4]])


@pytest.mark.parametrize(
    ("totals", "options"),
    [(SHARES, {}), (TOTALS, {"constant_within": "home"}), (SHARES, {"constant_within": "home"})],
)
def test_linearised_errors_are_near_the_jackknifes(totals, options):
    found = [
        results(sample.strata.calibrate(totals, **options), of="total")
        for sample in (CLUSTERED, CLUSTERED.strata.replicates("jackknife"))
    ]
    assert_allclose(found[0], found[1], rtol=0.12)


@METHODS
def test_a_household_gets_one_factor(method):
    found = CLUSTERED.strata.calibrate(TOTALS, method=method, constant_within="home")
    assert_meets(found, TOTALS)
    assert (found.groupby("home")["design_weight"].nunique() == 1).all()


def test_households_that_tie_too_many_rows_are_named():
    with pytest.raises(StrataError, match="constant_within= ties too many rows"):
        SAMPLE.strata.calibrate(TOTALS, constant_within="sex")
    with pytest.raises(StrataError, match=r"constant_within=.*is missing"):
        SAMPLE.assign(home=None).strata.calibrate(TOTALS, constant_within="home")


@pytest.mark.parametrize(
    ("method", "bounds"),
    [
        ("raking", (0.99, 1.01)),
        ("raking", (None, 1.01)),
        ("raking", (1.2, 3)),
        ("linear", (0.99, 1.01)),
        ("linear", (0.99, None)),
        ("linear", (0.1, 0.9)),
    ],
)
def test_the_nearest_bounds_work_and_tighter_ones_do_not(method, bounds):
    with pytest.raises(StrataError, match="The nearest that work") as error:
        SAMPLE.strata.calibrate(TOTALS, method=method, bounds=bounds)
    low, high = advised(error.value, "bounds")
    found = SAMPLE.strata.calibrate(TOTALS, method=method, bounds=(low, high))
    assert_meets(found, TOTALS)
    assert factors(found).between((low or -np.inf) - 1e-9, (high or np.inf) + 1e-9).all()
    tighter = (low if low == bounds[0] else low + 0.01, high if high == bounds[1] else high - 0.01)
    with pytest.raises(StrataError, match="No factors"):
        SAMPLE.strata.calibrate(TOTALS, method=method, bounds=tighter)


@pytest.mark.parametrize("bounds", [2, (1,), (2, 1), (-2, 0), ("a", 2), "ab", (np.nan, 2)])
def test_bounds_that_are_no_range_are_refused(bounds):
    with pytest.raises(StrataError, match="bound"):
        SAMPLE.strata.calibrate(TOTALS, bounds=bounds)


def test_raking_that_does_not_converge_is_an_error_and_the_linear_method_does():
    totals = COUNTS | {"x": 3000 * (SAMPLE["x"].max() + 1)}
    with pytest.raises(StrataError, match="Raking does not converge") as error:
        SAMPLE.strata.calibrate(totals)
    with pytest.warns(StrataWarning, match="are negative. No positive weights reproduce"):
        found = SAMPLE.strata.calibrate(totals, method=advised(error.value, "method"))
    assert_meets(found, totals)


def test_the_advice_on_negative_weights_removes_them():
    totals = COUNTS | {"x": 1.5 * TOTALS["x"]}
    with pytest.warns(StrataWarning, match="negative") as caught:
        SAMPLE.strata.calibrate(totals, method="linear")
    for name in ("bounds", "method"):
        options = {"method": "linear", name: advised(caught[0].message, name)}
        found = SAMPLE.strata.calibrate(totals, **options)
        assert_meets(found, totals)
        assert found["design_weight"].min() >= 0
        assert np.isfinite(results(found)).all()


def test_columns_that_follow_from_each_other_must_agree():
    sample, totals = SAMPLE.assign(twice=2 * SAMPLE["x"]), TOTALS | {"twice": 2 * TOTALS["x"]}
    assert_allclose(
        results(sample.strata.calibrate(totals)), results(sample.strata.calibrate(TOTALS))
    )
    with pytest.raises(StrataError, match=r"follow from the others.*Leave one out"):
        sample.strata.calibrate(totals | {"twice": 2.1 * TOTALS["x"]})


def test_few_rows_for_each_total_get_a_warning_unless_jackknifed():
    few = HOMES.head(40).assign(w=75.0).strata.declare("w")
    with pytest.warns(StrataWarning, match=r"40 rows for 5 totals.*replicates\('jackknife'\)"):
        few.strata.calibrate(TOTALS)
    assert_meets(few.strata.replicates("jackknife").strata.calibrate(TOTALS), TOTALS)


def test_calibrating_twice_to_the_same_totals_changes_no_estimate():
    once = SAMPLE.strata.calibrate(TOTALS)
    assert_allclose(results(once.strata.calibrate(TOTALS)), results(once), rtol=0.005)


def merged(sample):
    answers = sample[["id", "y"]].sample(frac=1, random_state=1)
    return answers.merge(sample.drop(columns="y"), on="id")


def resorted(sample):
    return sample.sort_values("z", ignore_index=True)


def through_csv(sample):
    return pd.read_csv(io.StringIO(sample.to_csv(index=False)))


def through_stata(sample):
    sample.to_stata(file := io.BytesIO(), write_index=False)
    return pd.read_stata(io.BytesIO(file.getvalue()))


@pytest.mark.filterwarnings("error")  # Stata's writer warns of names that it must change.
@pytest.mark.parametrize("trip", [merged, resorted, through_csv, through_stata])
@pytest.mark.parametrize("is_replicated", [False, True])
def test_a_trip_before_or_after_calibration_changes_nothing(trip, is_replicated):
    issued = SAMPLE.strata.replicates(reps=20, rng=1) if is_replicated else SAMPLE
    respondents = issued.strata.reweight("answered", collapse=5, along="x")
    calibrated = respondents.strata.calibrate(TOTALS)
    expected = results(calibrated, by="region")
    for found in (trip(calibrated), trip(respondents).strata.calibrate(TOTALS)):
        assert_allclose(results(found, by="region"), expected, rtol=1e-8)

"""Replicate weights against the textbook variances, and what they refuse."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from pdalloc import StrataError, StrataWarning
from tests.estimation.samples import DESIGNS, with_certain_clusters
from tests.weighting.samples import COUNTS, FRAME, PLAN, SAMPLE, results

# A standard error from this many replicates is known to 3%, and tests allow three times that.
BOOTSTRAP, NOISE = {"reps": 500, "rng": 1}, 0.095


def total_error(sample):
    return results(sample, of="total")[0, 1]


def weights(sample):
    return sample.filter(regex=r"design_replicate_\d")


def test_the_jackknife_of_a_total_is_the_textbook_variance():
    size, n, s = PLAN["N_h"], PLAN["n_h"], SAMPLE.groupby("region")["y"].std().to_numpy()
    expected = np.sum(size * (size - n) * s**2 / n)
    assert total_error(SAMPLE.strata.replicates("jackknife")) ** 2 == approx(expected)


@pytest.mark.numerics
@pytest.mark.filterwarnings("ignore::pdalloc.StrataWarning")
@pytest.mark.parametrize("design", DESIGNS)
def test_the_bootstrap_is_near_the_linearised_error(design):
    sample = design()
    replicated = sample.strata.replicates(**BOOTSTRAP)
    assert total_error(replicated) == approx(total_error(sample), rel=NOISE)
    assert weights(replicated).min(axis=None) >= 0


@pytest.mark.parametrize("method", ["bootstrap", "jackknife"])
def test_a_certain_cluster_resamples_its_elements(method):
    warns = pytest.warns(StrataWarning, match="the jackknife leaves out the finite population")
    with warns if method == "jackknife" else nullcontext():
        sample = with_certain_clusters().strata.replicates(method)
    certain = sample["psu_prob"] == 1
    assert certain.any()
    assert (weights(sample)[certain].std(axis=1) > 0).all()


@pytest.mark.numerics
@pytest.mark.parametrize(("method", "options"), [("bootstrap", BOOTSTRAP), ("jackknife", {})])
@pytest.mark.parametrize("fraction", [1, 0.8])
def test_replicates_hold_the_response_variance_of_strata_taken_whole(method, options, fraction):
    """Respondents are a simple random sample, whose variance is N·(N − r)·s²/r."""
    rows = FRAME.head(700).assign(whole=np.arange(700) < 400)
    rows["N"] = np.where(rows["whole"], 400 / fraction, 3000)
    sample = rows.strata.declare(strata="whole", population="N").strata.replicates(
        method, **options
    )
    found = results(sample.strata.reweight("answered"), of="total", by="whole")[1, 1]
    y, size = rows.query("whole and answered")["y"], 400 / fraction
    assert found == approx(np.sqrt(size * (size - len(y)) * y.var() / len(y)), rel=NOISE)


def test_every_replicate_is_reweighted_and_calibrated():
    issued = SAMPLE.strata.replicates(reps=20, rng=1)
    respondents = issued.strata.reweight("answered", by="sex")
    before, after = (weights(x).groupby(x["sex"]).sum() for x in (issued, respondents))
    assert_allclose(after, before)
    raked = respondents.strata.calibrate(COUNTS)
    for name, counts in COUNTS.items():
        found = weights(raked).groupby(raked[name]).sum().div(pd.Series(counts), axis=0)
        assert_allclose(found, 1)


def test_a_replicate_that_loses_a_class_still_meets_its_total():
    sample = SAMPLE.assign(rare=np.arange(200) == 0).strata.replicates("jackknife")
    raked = sample.strata.calibrate({"rare": {True: 30, False: 2970}})
    assert_allclose(weights(raked).iloc[0], 30)


def test_the_order_of_rows_does_not_change_the_replicates():
    def made(sample):
        return weights(sample.strata.replicates(reps=5, rng=1).strata.reweight("answered"))

    assert_allclose(made(SAMPLE.sort_values("z")).sort_index(), made(SAMPLE).sort_index())


@pytest.mark.parametrize(
    ("sample", "options", "cause"),
    [
        (SAMPLE.strata.reweight("answered"), {}, "before reweight and calibrate"),
        (SAMPLE.strata.calibrate(COUNTS), {}, "before reweight and calibrate"),
        (SAMPLE.strata.replicates(reps=2), {}, "already"),
        (SAMPLE, {"method": "brr"}, "'bootstrap'"),
        (SAMPLE, {"reps": 1}, "reps"),
        (SAMPLE, {"method": "jackknife", "reps": 50}, "for the bootstrap"),
        (FRAME.strata.declare(), {"method": "jackknife"}, "Use method='bootstrap'"),
    ],
)
def test_errors_name_their_cause(sample, options, cause):
    with pytest.raises(StrataError, match=cause):
        sample.strata.replicates(**options)


def test_a_lone_unit_is_refused_until_its_stratum_is_joined():
    rows = FRAME.head(9).assign(h=[1] * 4 + [2] * 4 + [3], joined=[1] * 4 + [2] * 5)
    with pytest.raises(StrataError, match=r"stands alone.*declare the sample with that stratum"):
        rows.strata.declare(strata="h").strata.replicates()
    assert total_error(rows.strata.declare(strata="joined").strata.replicates(rng=1)) > 0


def test_an_ordered_sample_gets_a_warning():
    with pytest.warns(StrataWarning, match="order_by="):
        PLAN.strata.sample(FRAME, order_by="x", rng=1).strata.replicates(reps=2)

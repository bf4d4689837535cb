"""Calibration and the jackknife against R's `survey` 4.5, on its cluster sample of schools."""

import pandas as pd
import pytest
from pytest import approx

from tests.weighting.samples import results

TYPES = {"stype": {"E": 4421, "H": 755, "M": 1018}}
WITH_AMOUNT = TYPES | {"api99": 3_914_069}
TWO_MARGINS = TYPES | {"sch.wide": {"Yes": 5122, "No": 1072}}


@pytest.fixture(scope="module")
def rows(data):
    return pd.read_csv(data / "api_one_stage.csv")


@pytest.mark.parametrize(
    ("totals", "options", "mean", "se"),
    [
        (TYPES, {}, 642.310788, 23.9204864),
        (WITH_AMOUNT, {"method": "linear"}, 665.309071, 3.44175312),
        (WITH_AMOUNT, {"method": "linear", "bounds": (0.6, 1.6)}, 665.484946, 3.4183874),
        (TWO_MARGINS, {}, 641.230321, 23.7036169),
    ],
)
def test_calibrated_means_are_those_of_r(rows, totals, options, mean, se):
    sample = rows.strata.declare("pw", clusters="dnum", population="fpc")
    found = results(sample.strata.calibrate(totals, **options), "api00")[0]
    assert found[0] == approx(mean, rel=1e-6)
    assert found[1] == approx(se, rel=0.005)


def test_raked_domains_are_those_of_r(rows):
    sample = rows.strata.declare("pw", clusters="dnum", population="fpc")
    found = results(sample.strata.calibrate(TWO_MARGINS), "api00", by="awards")
    assert found[:, 0] == approx([622.980364, 650.578719], rel=1e-6)
    assert found[:, 1] == approx([30.3879195, 21.5023950], rel=0.005)


def test_the_jackknife_is_that_of_r_before_and_after_raking(rows):
    sample = rows.strata.declare("pw", clusters="dnum").strata.replicates("jackknife")
    plain, raked = (results(x, "api00")[0] for x in (sample, sample.strata.calibrate(TWO_MARGINS)))
    assert [plain[0], raked[0]] == approx([644.169399, 641.230321], rel=1e-6)
    assert [plain[1], raked[1]] == approx([26.60, 27.14], abs=0.005)

"""Values from R's survey 4.5, for its samples of California's schools."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx


@pytest.fixture(scope="module")
def clusters(data):
    rows = pd.read_csv(data / "api_one_stage.csv")
    return rows.strata.declare("pw", clusters="dnum", population="fpc")


def test_shares_are_those_of_svymean(clusters):
    found = clusters.strata.estimate("stype")
    assert found["category"].tolist() == ["E", "H", "M"]
    assert_allclose(found["estimate"], [0.78688525, 0.07650273, 0.13661202], rtol=1e-6)
    assert_allclose(found["se"], [0.04633655, 0.02681022, 0.02964905], rtol=1e-6)


def test_differences_are_those_of_svycontrast(clusters):
    found = clusters.strata.estimate("api00", by="stype", versus="E")
    assert found[["stype", "versus"]].to_numpy().tolist() == [["H", "E"], ["M", "E"]]
    assert_allclose(found["estimate"], [-30.296627, -17.4280556], rtol=1e-6)
    assert_allclose(found["se"], [30.0276062, 14.3373902], rtol=1e-6)


def test_the_median_of_clusters_is_that_of_svyquantile(clusters):
    found = clusters.strata.estimate("api00", quantiles=0.5).iloc[0]
    assert found[["quantile", "estimate", "low", "high"]].tolist() == [0.5, 652, 561, 714]


def test_the_quantiles_of_strata_are_those_of_svyquantile(data):
    rows = pd.read_csv(data / "api_stratified.csv")
    sample = rows.strata.declare("pw", strata="stype", population="fpc")
    found = sample.strata.estimate("api00", quantiles=[0.25, 0.5, 0.9])
    expected = [[565, 535, 597], [668, 642, 694], [836, 806, 865]]
    assert found[["estimate", "low", "high"]].to_numpy().tolist() == expected


def test_the_design_effect_and_degrees_of_freedom_are_those_of_r(clusters):
    found = clusters.strata.estimate("api00").iloc[0]
    assert found["deff"] == approx(9.3459, abs=5e-5)
    assert found["df"] == 14
    assert found["weighted_n"] == approx(clusters["pw"].sum())


def test_change_in_unchanged_strata_has_the_textbook_variance():
    count, n, shared = 100, 40, 30
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"id": range(count), "y": rng.normal(size=count), "N": count})
    before, now = frame[:n], frame.assign(y=frame["y"] + rng.normal(size=count))[n - shared :][:n]
    # Both rounds' deviations are from their own means, which take this share of the covariance.
    products = (before["y"] - before["y"].mean()) * (now["y"] - now["y"].mean())
    s_12 = products.sum() / (shared * (1 - 2 / n + shared / n**2))
    variances = (1 / n - 1 / count) * (before["y"].var() + now["y"].var())
    expected = variances - 2 * (shared / n**2 - 1 / count) * s_12
    now, before = (x.strata.declare(population="N") for x in (now, before))
    found = now.strata.change(before, "y", id="id").iloc[0]
    assert found["se"] ** 2 == approx(expected)
    assert found["overlap"] == shared

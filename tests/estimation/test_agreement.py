"""`estimate` against svy and the textbook."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.estimation.samples import (
    DESIGNS,
    FRAME,
    RATIOS,
    by_size,
    one_stage,
    two_stages,
    with_certain_clusters,
)

pytestmark = pytest.mark.filterwarnings("ignore:'y' is missing in")


@pytest.mark.parametrize("by", [None, "kind"])
@pytest.mark.parametrize("draw", [one_stage, two_stages])
def test_equals_svy(draw, by):
    svy, pl = pytest.importorskip("svy"), pytest.importorskip("polars")
    sample = draw()
    stages = {"pop_size": "stratum_size"}
    if draw is two_stages:
        sample["element"] = range(len(sample))
        sizes = svy.PopSize(psu="stratum_size", ssu="psu_size")
        stages = {"psu": "design_psu", "ssu": "element", "pop_size": sizes}
    design = svy.Design(stratum="design_stratum", wgt="design_weight", **stages)
    theirs = svy.Sample(pl.from_pandas(sample), design).estimation
    for ours, other in [
        (sample.strata.estimate("y", by), theirs.mean("y", by=by)),
        (sample.strata.estimate("y", by, "total"), theirs.total("y", by=by)),
        (
            sample.strata.estimate(by=by, ratios={"r": ("y", "x")}, interval="t"),
            theirs.ratio("y", "x", by=by),
        ),
    ]:
        rows = sorted(other.estimates, key=lambda row: str(row.by_level))
        assert ours["estimate"].tolist() == approx([row.est for row in rows], rel=1e-9)
        assert ours["se"].tolist() == approx([row.se for row in rows], rel=1e-9)


def by_the_textbook(sample, y, seen):
    """The total and its standard error: between clusters, within them, and from response."""
    if "psu_size" in sample:
        rows = sample.assign(cluster=sample["psu"], p=sample["psu_prob"], M=sample["psu_size"])
    else:
        rows = sample.assign(cluster=range(len(sample)), p=sample["inclusion_prob"], M=1)
    total = variance = 0
    for _, stratum in rows.assign(y=y, seen=seen).groupby("design_stratum"):
        d, answered = stratum["design_weight"], stratum["seen"]
        rate = d[answered].sum() / d.sum()
        mean = np.average(stratum["y"][answered], weights=d[answered])
        residual = d / rate * (stratum["y"] - mean) * answered
        total += d.sum() * mean
        clusters = stratum.assign(z=d * mean + residual).groupby("cluster")
        t, m, p, size = clusters["z"].sum(), clusters.size(), *clusters[["p", "M"]].first().T.values
        if (p < 1).any():  # Deville (1999)
            a = (1 - p) / (1 - p).sum()
            variance += (1 - p) @ (t - a @ t) ** 2 / (1 - a @ a)
        variance += (p * (1 - m / size) * m * clusters["z"].var().fillna(0)).sum()
        variance += (1 - rate) * (residual**2 / d).sum()
    return total, variance**0.5


@pytest.mark.parametrize("rate", [1, 0.8])
@pytest.mark.parametrize("draw", DESIGNS[1:])
def test_equals_the_textbook(draw, rate):
    sample = draw()
    seen = np.random.default_rng(2).random(len(sample)) < rate
    seen |= sample["inclusion_prob"].to_numpy() == 1
    found = sample.assign(y=sample["y"].where(seen)).strata.estimate("y", "kind", "total")
    for row in found.itertuples():
        total, se = by_the_textbook(sample, sample["y"] * (sample["kind"] == row.domain), seen)
        assert (row.estimate, row.se) == approx((total, se), rel=1e-9)


@pytest.mark.parametrize("way", ["gaps", "reweight", "both"])
def test_respondents_are_a_simple_random_sample_even_of_a_census(way):
    table = FRAME.strata.tabulate("region", "y")
    plan = table.assign(n_h=[table["N_h"].iloc[0], 50, 60]).strata.evaluate()
    sample = plan.strata.sample(FRAME, rng=1)
    u = np.random.default_rng(3).random(len(sample))
    kept = {"gaps": 1, "reweight": 0.6, "both": 0.8}[way]
    given = sample.assign(y=sample["y"].where(u < 0.6))
    given = given if way == "gaps" else given.strata.reweight(u < kept)
    for row in given.strata.estimate("y", "kind", "total").itertuples():
        z = (sample["y"] * (sample["kind"] == row.domain))[u < 0.6].groupby(sample["region"])
        size, r = FRAME.groupby("region").size(), z.size()
        assert row.estimate == approx((size * z.mean()).sum())
        assert row.se**2 == approx((size * (size - r) / r * z.var()).sum())


def test_in_two_stages_reweighting_equals_leaving_the_values_missing():
    sample = two_stages()
    answered = sample.groupby("psu").cumcount() != sample["psu"] % 4 + 1
    gaps = sample.assign(y=sample["y"].where(answered)).strata.estimate("y", "kind", "total")
    pd.testing.assert_frame_equal(
        sample.strata.reweight(answered).strata.estimate("y", "kind", "total"), gaps
    )


def test_a_mean_by_size_is_the_total_over_the_known_count():
    sample = by_size()
    assert (sample["inclusion_prob"] == 1).any()
    mean, total = (sample.strata.estimate("y", "region", of) for of in ("mean", "total"))
    count = FRAME.groupby("region").size().to_numpy()
    assert mean[["estimate", "se"]].mul(count, axis=0).values == approx(
        total[["estimate", "se"]].values
    )


def test_products_and_ratio_estimates_of_totals():
    sample = one_stage()
    recall = sample.strata.estimate(ratios=RATIOS).iloc[1]
    within = sample.strata.estimate("flagged", by="actual").iloc[1]
    assert (recall["estimate"], recall["se"]) == approx((within["estimate"], within["se"]))
    known, ratios = FRAME.groupby("kind")["x"].sum(), {"r": RATIOS["r"]}
    ratio = sample.strata.estimate(by="kind", ratios=ratios, interval="t")
    total = sample.strata.estimate([], "kind", "total", ratios, {"x": known[::-1]}, interval="t")
    for name in ["estimate", "se", "low", "high"]:
        assert total[name].to_numpy() == approx(ratio[name].to_numpy() * known.to_numpy())


@pytest.mark.parametrize("draw", DESIGNS)
def test_the_order_of_rows_and_a_file_change_nothing(draw, tmp_path):
    sample = draw()
    sample = sample.strata.reweight(np.arange(len(sample)) % 4 > 0, by="kind")
    sample.sample(frac=1, random_state=1).to_csv(tmp_path / "sample.csv")
    again = pd.read_csv(tmp_path / "sample.csv").strata.estimate("y", "actual", "total")
    pd.testing.assert_frame_equal(again, sample.strata.estimate("y", "actual", "total"))


def test_svy_without_corrections_is_somewhat_larger_by_size():
    svy, pl = pytest.importorskip("svy"), pytest.importorskip("polars")
    sample = with_certain_clusters()
    design = svy.Design(stratum="design_stratum", psu="design_psu", wgt="design_weight")
    theirs = svy.Sample(pl.from_pandas(sample), design).estimation.mean("y").estimates[0]
    ours = sample.strata.estimate("y").iloc[0]
    assert theirs.est == approx(ours["estimate"])
    assert 1 < theirs.se / ours["se"] < 1.5


def test_clusters_that_refuse_leave_a_smaller_sample_of_clusters():
    frame = FRAME.groupby("psu").head(8)
    table = frame.strata.tabulate("region", "y", psu="psu").assign(c1_h=10, c2_h=1, m_min=8)
    sample = (
        table.assign(n_min=15, n_max=15).strata.two_stage(budget=810).strata.sample(frame, rng=1)
    )
    answered = sample["psu"] % 4 > 0
    found = sample.strata.reweight(answered).strata.estimate("y", of="total").iloc[0]
    totals = sample[answered].groupby(["region", "psu"])["y"].sum().groupby("region")
    assert found["estimate"] == approx(20 * totals.mean().sum())
    # Elements are taken to respond independently. The manual gives this shortfall.
    exact = ((20 * (20 / totals.size() - 1)) @ totals.var()) ** 0.5
    assert found["se"] / exact == approx(0.94, abs=0.01)

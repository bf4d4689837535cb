"""Plans that draw clusters by size, against repeated draws from real frames."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pdalloc import StrataError, StrataWarning
from tests import cluster_frames as frames

pytestmark = pytest.mark.numerics


@pytest.fixture(scope="module")
def public():
    return frames.public()


@pytest.fixture(scope="module")
def pupils(public):
    return public["MathAchieve"]


def assert_true_to_prediction(found, rel=0.05):
    assert found["predicted_se"].to_numpy() == approx(found["observed_se"].to_numpy(), rel=rel)
    assert (found["bias"].abs() < 0.1 * found["observed_se"]).all()
    assert found["coverage"].between(0.92, 0.965).all()


@pytest.mark.parametrize(
    ("name", "n"), [("Chem97", 100), ("MathAchieve", 110), ("bdf", 30), ("egsingle", 35)]
)
def test_observed_clusters_are_predicted_within_5_percent(public, name, n):
    plan = frames.planned(frames.observed(public[name]), n, 8)
    assert_true_to_prediction(plan.strata.simulate(public[name], reps=3000, rng=1))


@pytest.mark.parametrize("budget", [10_000, 30_000, 100_000])
def test_intervals_for_california_districts_cover_92_percent(data, budget):
    schools = pd.read_csv(data / "california_schools.csv")
    table = schools.strata.tabulate("stype", "api00", psu="dnum").assign(c1_h=200, c2_h=20)
    plan = table.strata.two_stage(budget=budget, selection="pps")
    assert_true_to_prediction(plan.strata.simulate(schools, reps=4000, rng=1))


@pytest.mark.parametrize("selection", ["pps", "srs"])
def test_domains_and_targets(pupils, selection):
    frame = pupils.assign(region=pupils["psu"] % 2)
    table = frame.strata.tabulate("region", "y", psu="psu").assign(**frames.COSTS)
    targets = [{"variable": "y", "by": "region", "cv": 0.04}, {"variable": "y", "cv": 0.025}]
    plan = table.strata.two_stage(targets=targets, selection=selection)
    found = plan.strata.simulate(frame, reps=3000, rng=1, targets=True)
    assert_true_to_prediction(found)
    assert len(found) == 3
    assert (found["observed"] < 1.05 * found["target"]).all()
    regions = plan.strata.simulate(frame, reps=3000, rng=1, by="region")
    assert regions["mean"].tolist() == approx(frame.groupby("region")["y"].mean().tolist())
    assert_true_to_prediction(regions)


@pytest.mark.parametrize("table", [frames.sizes_only, frames.stratum_row])
def test_an_icc_predicts_well_where_clusters_are_of_like_size(pupils, table):
    plan = frames.planned(table(pupils), 40, 8)
    assert_true_to_prediction(plan.strata.simulate(pupils, reps=3000, rng=1, psu="psu"))


@pytest.mark.parametrize("rate", ["response_rate", "response_rate_y"])
@pytest.mark.filterwarnings("ignore:The standard error of")
def test_nonresponse(pupils, rate):
    plan = frames.planned(frames.observed(pupils).assign(**{rate: 0.5}), 80, 4)
    found = plan.strata.simulate(pupils, reps=12_000, rng=1, nonresponse=True)
    assert_true_to_prediction(found, rel=0.07)
    # The prediction leaves out that the answers per cluster vary. (1 − r)/r is 1 here.
    totals = plan["M_hi"] * (plan["mean_y"] - pupils["y"].mean()) / len(pupils)
    left_out = (totals**2 / plan["inclusion_prob"] / plan["m_hi"]).sum()
    whole = np.sqrt(found["predicted_se"].item() ** 2 + left_out)
    assert found["observed_se"].item() == approx(whole, rel=0.025)
    with pytest.warns(StrataWarning, match="the simulation does not"):
        everyone = plan.strata.simulate(pupils, reps=3000, rng=1)
    assert everyone["observed_se"].item() < 0.8 * found["observed_se"].item()


@pytest.mark.filterwarnings("ignore:The standard error of")
def test_missing_values_stand_for_the_ineligible(pupils):
    thinned, table = frames.half_eligible(pupils)
    plan = frames.planned(table, 60, 8)
    found = plan.strata.simulate(thinned, reps=3000, rng=1)
    assert_true_to_prediction(found, rel=0.07)
    total = plan.strata.simulate(
        thinned, reps=10, targets=[{"variable": "y", "of": "total", "cv": 0.1}]
    )
    assert total["estimate"].item() == approx(thinned["y"].sum())
    with pytest.warns(StrataWarning, match="but 100% of the frame's"):
        plan.strata.simulate(pupils, reps=10)


def test_several_eligible_persons_to_a_household(pupils):
    homes, table = frames.in_households(pupils, alike=False)
    plan = frames.planned(table, 30, 4)
    observed = frames.observed_in_households(plan, homes, 1500)
    assert plan.strata.precision()["se"].item() == approx(observed, rel=0.07)
    with pytest.raises(StrataError, match="eligible_y above 1"):
        plan.strata.simulate(homes)


def test_clusters_in_the_order_of_their_means_beat_the_prediction(pupils):
    plan = frames.planned(frames.observed(pupils), 30, 30)
    frame = pupils.assign(level=pupils.groupby("psu")["y"].transform("mean"))
    found = plan.strata.simulate(frame, reps=1000, rng=1, order_by="mean_y")
    assert found["observed_se"].item() < 0.5 * found["predicted_se"].item()
    assert found.equals(plan.strata.simulate(frame, reps=1000, rng=1, order_by="level"))
    with pytest.raises(StrataError, match="order_by= picks the clusters"):
        plan.strata.simulate(frame, order_by="y")


def test_a_measure_of_size_other_than_the_count(pupils):
    plan = frames.planned(frames.stratum_row(pupils), 20, 8)
    count = pupils.groupby("psu")["y"].transform("size")
    frame = pupils.assign(count=count, stale=count * np.where(pupils["psu"] % 2, 0.25, 1.75))
    own = {"reps": 3000, "rng": 1, "psu": "psu"}
    counted = plan.strata.simulate(frame, **own)
    assert counted.equals(plan.strata.simulate(frame, size="count", **own))
    stale = plan.strata.simulate(frame, size="stale", **own).iloc[0]
    assert stale["observed_se"] > 1.3 * counted["observed_se"].item()
    assert abs(stale["bias"]) < 0.1 * stale["observed_se"]
    with pytest.raises(StrataError, match="size= picks the clusters"):
        plan.strata.simulate(frame.assign(x=frame.index), size="x", **own)
    with pytest.raises(StrataError, match="size= has no use here"):
        frames.planned(frames.observed(pupils), 20, 8).strata.simulate(frame, size="count")


def test_a_cluster_planned_as_empty_counts_in_its_own_region(pupils):
    frame = pupils.assign(region=pupils["psu"] % 2)
    table = frame.strata.tabulate("region", "y", psu="psu").assign(**frames.COSTS)
    table.loc[table.index[-1], "M_hi"] = 0
    plan = table.strata.two_stage(budget=20_000, selection="pps")
    with pytest.warns(StrataWarning, match="out of every sample"):
        found = plan.strata.simulate(frame, reps=10, by="region")
    assert found["mean"].tolist() == approx(frame.groupby("region")["y"].mean().tolist())

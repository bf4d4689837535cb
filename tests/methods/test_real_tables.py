"""Public tables with proved optima. They are read from the folder that PDALLOC_DATA names."""

import pandas as pd
import pytest
from pytest import approx

import pdalloc
from tests import tables


# One of Istat's variables is a share, and the sample expects few of its cases in some provinces.
@pytest.mark.filterwarnings("ignore:For '2' where DOM2")
@pytest.mark.parametrize(
    ("case", "continuous", "best"),
    [
        (tables.california, 1743.503, 1758),
        (tables.switzerland, 860.796, 864),
        (tables.istat, 6849.868, 6851),
    ],
)
def test_least_sample_is_found_and_proved(data, case, continuous, best):
    table, targets = case(data)
    plan = table.strata.min_cost(targets=targets)
    assert plan["n_continuous"].sum() == approx(continuous, abs=1e-3)
    assert plan.strata.summary()[["n", "status", "gap"]].tolist() == [best, "optimal", 0]
    assert plan.strata.precision()["met"].all()


def test_the_swiss_pair_of_r_files(data):
    table = pdalloc.read_strata(data / "swiss_strata.csv")
    plan = table.strata.min_cost(targets=pdalloc.read_targets(data / "swiss_errors.csv"))
    # Two units from each of these many small strata already meet the targets.
    assert plan["n_h"].tolist() == table["N_h"].clip(upper=2).tolist()
    report = plan.strata.precision()
    assert len(report) == 7 * 4
    assert (report["cv"] <= report["target"]).all()


def test_from_the_school_frame_to_a_sample(data):
    schools = pd.read_csv(data / "california_schools.csv")
    plan = (
        schools.strata.tabulate(["cname", "stype"], ["api00", "meals"])
        .assign(c_h=lambda t: t["stype"].map({"E": 40, "M": 55, "H": 70}))
        .strata.mixed(
            "stype",
            rules={"E": "optimum", "M": "proportional", "H": "equal"},
            criterion="relative",
            budget=50_000,
        )
    )
    summary = plan.strata.summary()
    assert summary["status"] == "optimal"
    assert 49_960 < summary["cost"] <= 50_000
    merged = schools.merge(plan, on=["cname", "stype"], validate="m:1")
    drawn = plan.strata.sample(schools, rng=1)
    assert (len(merged), len(drawn)) == (len(schools), summary["n"])
    assert drawn["design_weight"].sum() == approx(len(schools))


@pytest.mark.parametrize(("estimator", "within"), [("unbiased", 0.03), ("ratio", 0.15)])
def test_two_stage_draws_vary_as_predicted(data, estimator, within):
    schools, plan = tables.districts(data, estimator)
    found = plan.strata.simulate(schools, reps=10_000, rng=1).iloc[0]
    assert found["observed_se"] == approx(found["predicted_se"], rel=within)

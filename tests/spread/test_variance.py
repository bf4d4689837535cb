"""The standard error of a sample that was spread, or drawn in order."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pdalloc import StrataWarning
from tests.spread.draws import COLUMNS, FRAME, PLAN, planned_error, repeated, simulated

SAMPLE = PLAN.strata.sample(FRAME, spread=COLUMNS, rng=1)
GRID = pd.DataFrame(np.indices((30, 30)).reshape(2, -1).T, columns=COLUMNS)
GRID = GRID.assign(region="a", y=lambda rows: rows["x"] + np.sin(rows["z"]) + 50)
GRID_PLAN = GRID.strata.tabulate("region", "y").assign(n_h=300)


def total_error(sample):
    return sample.strata.estimate("y", of="total")["se"].item()


def by_neighbours(sample, places):
    variance = 0
    for _, rows in sample[sample["inclusion_prob"] < 1].groupby("region"):
        x, pi = places.loc[rows.index].to_numpy(), rows["inclusion_prob"].to_numpy()
        t = rows["y"].to_numpy() / pi
        for i in range(len(rows)):
            distance = np.linalg.norm(x - x[i], axis=1)
            distance[i] = np.inf
            near = distance <= np.sort(distance)[2]
            variance += (1 - pi[i]) * np.mean((t[i] - t[near]) ** 2) / 2
    return variance**0.5


@pytest.mark.parametrize("size", [None, "size"])
def test_the_variance_is_that_of_three_neighbours_in_scaled_columns(size):
    frame = FRAME.assign(size=FRAME["size"].where(FRAME["id"] > 5, 1000))
    sample = PLAN.strata.sample(frame, spread=COLUMNS, size=size, rng=1)
    scaled = frame[COLUMNS] / frame.groupby("region")[COLUMNS].transform("std")
    assert (sample["inclusion_prob"] == 1).sum() == (6 if size else 0)
    assert total_error(sample) == approx(by_neighbours(sample, scaled))


def test_neighbours_as_near_as_the_third_count_too():
    sample = GRID_PLAN.strata.sample(GRID, spread=COLUMNS, standardize=False, rng=1)
    assert total_error(sample) == approx(by_neighbours(sample, GRID[COLUMNS]))


@pytest.mark.parametrize("trip", ["csv", "stata", "sort"])
@pytest.mark.parametrize(
    "sample",
    [
        SAMPLE,
        SAMPLE.strata.reweight(SAMPLE["id"] % 5 > 0).strata.calibrate(FRAME, ["x"]),
        GRID_PLAN.strata.sample(GRID, spread=COLUMNS, rng=1),
        GRID_PLAN.strata.sample(GRID, spread="x", rng=1),
        GRID_PLAN.strata.sample(GRID, order_by="x", rng=1),
        FRAME.strata.sample(n=77, by="region", spread=COLUMNS, rng=1),
        FRAME.assign(cell=FRAME["id"] % 40).strata.sample(n=77, by=["region", "cell"], rng=1),
    ],
    ids=["spread", "adjusted", "grid", "ties", "in order", "one line, spread", "one line"],
)
def test_the_design_survives(trip, sample, tmp_path):
    back, path = sample.sample(frac=1, random_state=0), tmp_path / "sample"
    if trip == "csv":
        back.to_csv(path, index=False)
        back = pd.read_csv(path)
    elif trip == "stata":
        # Stata keeps 32 bits unless it is told otherwise.
        floats = dict.fromkeys(back.select_dtypes(float), "float32")
        back.astype(floats).to_stata(path, write_index=False)
        back = pd.read_stata(path)
    assert total_error(back) == approx(total_error(sample), rel=1e-5)


@pytest.mark.numerics
def test_simulate_shows_what_sample_and_estimate_do():
    def draw(rng):
        return PLAN.strata.sample(FRAME, spread=COLUMNS, rng=rng)

    found, at_once = (
        repeated(draw, FRAME["y"].mean(), 15),
        simulated(PLAN, FRAME, 400, spread=COLUMNS),
    )
    assert found["stated"] * found["true"] == approx(at_once["stated"] * at_once["true"], rel=0.07)
    assert abs(found["bias"]) < 3


@pytest.mark.numerics
@pytest.mark.parametrize(
    "options",
    [{"order_by": "x"}, {"spread": COLUMNS, "size": "size", "divisor": "weights"}],
    ids=["in order", "by size"],
)
def test_the_gain_is_credited(options):
    found = simulated(PLAN, FRAME, 600, **options)
    assert found["true"] < 0.8 * planned_error(PLAN)
    assert 0.92 < found["stated"] < 1.25
    assert found["coverage"] > 0.925


@pytest.mark.numerics
def test_nonresponse_gets_no_credit():
    table = FRAME.strata.tabulate("region", "y", spread=COLUMNS)
    plan = table.assign(response_rate=0.7).strata.evaluate(PLAN["n_h"].tolist())
    found = simulated(plan, FRAME, 600, nonresponse=True)
    assert found["true"] > 1.5 * planned_error(table.strata.evaluate(PLAN["n_h"].tolist()))
    assert found["stated"] == approx(1, abs=0.1)
    assert found["planned_variance"] == approx(1, abs=0.15)


@pytest.mark.numerics
def test_reweighted_samples_state_their_true_error():
    def draw(rng):
        sample = PLAN.strata.sample(FRAME, spread=COLUMNS, rng=rng)
        return sample.strata.reweight(rng.random(len(sample)) < 0.7)

    table = FRAME.strata.tabulate("region", "y", spread=COLUMNS).assign(response_rate=0.7)
    found = repeated(draw, FRAME["y"].mean(), 15)
    true = planned_error(table.strata.evaluate(PLAN["n_h"].tolist()))
    assert found["stated"] * found["true"] == approx(true, rel=0.1)


def test_an_order_on_two_coordinates_warns_and_its_advice_is_taken():
    with pytest.warns(StrataWarning, match="fall along a few lines") as caught:
        sample = GRID_PLAN.strata.sample(GRID, order_by=COLUMNS, rng=1)
    assert "design_spread" not in sample
    advised = ast.literal_eval(re.search(r"spread=(\[.*\])", str(caught[0].message))[1])
    assert total_error(GRID_PLAN.strata.sample(GRID, spread=advised, rng=1)) < total_error(sample)


@pytest.mark.parametrize("order", ["name", ["code", "x"], "gaps"])
def test_other_orders_earn_no_credit_and_no_warning(order):
    code = FRAME["id"] % 4
    frame = FRAME.assign(code=code, name=code.astype(str), gaps=FRAME["x"].where(code > 0))
    sample = PLAN.strata.sample(frame, order_by=order, rng=1)
    y, size = sample.groupby("region")["y"], PLAN["N_h"].to_numpy()
    assert total_error(sample) ** 2 == approx((size * (size / y.size() - 1)) @ y.var())

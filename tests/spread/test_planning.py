"""Plans that count on a spread sample."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pdalloc
from tests.spread.draws import COLUMNS, FRAME, planned_error, simulated

TABLE = FRAME.strata.tabulate("region", "y", spread=COLUMNS)
PLAN, SIZES = TABLE.strata.min_cost(cv=0.005), [30, 40, 50]


def test_the_table_has_the_deviations_within_blocks():
    frame = FRAME.head(480).assign(region="a")
    table = frame.strata.tabulate("region", "y", spread="x")
    y = frame.sort_values("x")["y"].to_numpy()
    for n in (3, 4, 12, 16, 48):
        within = y.reshape(n, -1).var(axis=1, ddof=1).mean()
        assert table[f"spread_s{n}_y"].item() ** 2 == approx(within)


@pytest.mark.numerics
@pytest.mark.parametrize("n", [12, 16, 48])
def test_the_tables_blocks_are_those_of_the_draw(n):
    found = simulated(TABLE.strata.evaluate([n] * 3), FRAME, 1500)
    assert found["planned_variance"] == approx(1, abs=0.12)


def test_the_order_of_the_rows_earns_no_credit():
    frame = FRAME.sort_values("y").assign(same=1)
    table = frame.strata.tabulate("region", "y", spread="same")
    assert table["spread_s12_y"].tolist() == approx(table["s_y"].tolist(), rel=0.03)


def test_a_plan_spreads_its_sample_without_being_told():
    told = PLAN[["region", "N_h", "n_h"]].strata.sample(FRAME, on="region", spread=COLUMNS, rng=1)
    pd.testing.assert_frame_equal(PLAN.strata.sample(FRAME, rng=1), told)


METHODS = {
    "allocate": lambda table: table.allocate("neyman", n=120),
    "compromise": lambda table: table.compromise(n=120),
    "mixed": lambda table: table.mixed({"optimum": ["a", "b"], "equal": ["c"]}, n=120),
    "fuzzy": lambda table: table.fuzzy(n=120),
    "min_cost": lambda table: table.min_cost(cv=0.02),
}


@pytest.mark.numerics
@pytest.mark.parametrize("method", METHODS)
def test_each_method_takes_fewer_units_where_spreading_gains_more(method):
    rng = np.random.default_rng(1)
    y = FRAME["y"].where(FRAME["region"] != "a", rng.permutation(FRAME["y"]))
    frame = FRAME.assign(y=y - 15, u=y - 15 + rng.normal(size=len(y)))
    variables = "y" if method == "allocate" else ["y", "u"]
    plain, spread = (
        METHODS[method](frame.strata.tabulate("region", variables, spread=x).strata)["n_h"]
        for x in (None, COLUMNS)
    )
    assert plain[0] / plain[1] < 1.1
    assert spread[0] / spread[1] > 1.5


@pytest.mark.numerics
def test_a_plan_for_an_anticipated_variable_keeps_its_promise():
    table = FRAME.drop(columns="y").strata.tabulate("region", anticipated="y", spread=COLUMNS)
    found = simulated(table.strata.min_cost(cv=0.005), FRAME, 1000)
    assert found["true"] / FRAME["y"].mean() == approx(0.005, rel=0.07)
    assert found["coverage"] > 0.925


@pytest.mark.numerics
def test_calibration_on_the_same_columns_is_not_counted_twice():
    """Either alone leaves just the noise of a straight line, and so both together must."""
    frame = FRAME.assign(y=FRAME["y"] - 3 * np.sin(FRAME["z"] / 20))
    table = frame.strata.tabulate("region", "y", spread="x", calibrate="x")
    plan = table.strata.evaluate(SIZES)
    noise = table[["N_h"]].assign(s_y=1.0, mean_y=25).strata.evaluate(SIZES)
    found = simulated(plan, frame, 400)
    assert planned_error(plan) == approx(planned_error(noise), rel=0.05)
    assert found["true"] == approx(planned_error(noise), rel=0.1)
    assert found["stated"] == approx(1, abs=0.1)


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx", "dta"])
def test_a_plan_survives_a_file(suffix, standardize, tmp_path):
    table = FRAME.strata.tabulate("region", "y", spread=COLUMNS, standardize=standardize)
    plan, path = table.strata.min_cost(cv=0.005), tmp_path / f"plan.{suffix}"
    if suffix == "xlsx":
        plan.strata.to_excel(path)
    elif suffix == "dta":
        plan.to_stata(path, write_index=False)
    else:
        getattr(plan, f"to_{suffix}")(path, index=False)
    back = pd.read_stata(path) if suffix == "dta" else pdalloc.read_strata(path)
    assert planned_error(back) == approx(planned_error(plan))
    drawn = back.strata.sample(FRAME, on="region", rng=1)
    assert drawn.index.equals(plan.strata.sample(FRAME, rng=1).index)

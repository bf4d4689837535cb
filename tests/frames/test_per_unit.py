"""Costs and response rates, from a frame to its table."""

import numpy as np
import pandas as pd
import pytest

from pdalloc import StrataError, StrataWarning, tabulate
from tests.frames.backends import engine  # noqa: F401

FRAME = pd.DataFrame({"id": range(1000)}).assign(h=lambda f: f.id // 500, y=lambda f: f.id % 10)
PRICED = FRAME.assign(c_h=1.0 + FRAME.id, response_rate=0.2 + FRAME.id % 2 * 0.4 + FRAME.h * 0.1)
BOTH = {"cost": "c_h", "response_rate": "response_rate"}


@pytest.mark.parametrize("domains", [None, "d"])
def test_a_stratum_gets_its_units_mean(engine, domains):  # noqa: F811
    frame = PRICED.assign(d=PRICED.id % 7 == 0)
    for held in (frame, engine.load(frame)):
        table = tabulate(held, "h", "y", domains=domains, **BOTH)
        assert list(table.columns[-2:]) == ["c_h", "response_rate"]
        np.testing.assert_allclose(table.iloc[:, -2:], [[250.5, 0.4], [750.5, 0.5]])


def test_the_mean_is_weighted_and_no_variable():
    frame = pd.DataFrame({"y": [1, 2], "pay": [10, 20], "w": [3, 1]})
    table = tabulate(frame, [], weight="w", cost="pay", response_rate=0.5)
    assert table[["c_h", "response_rate"]].iloc[0].tolist() == [12.5, 0.5]
    assert "mean_pay" not in table


@pytest.mark.parametrize(("column", "argument"), [("c_h", "cost"), ("response_rate",) * 2])
def test_the_warning_says_how_to_keep_a_column(column, argument):
    frame = FRAME.assign(**{column: 0.5})
    with pytest.warns(StrataWarning, match=f"Give {argument}='{column}'"):
        tabulate(frame, "h", "y")
    assert tabulate(frame, "h", "y", **{argument: column})[column].tolist() == [0.5, 0.5]


def test_half_responding_doubles_the_sample():
    tables = (tabulate(FRAME, "h", "y", response_rate=rate) for rate in (1, 0.5))
    full, half = (x.strata.min_cost(cv=0.05)["n_continuous"].sum() for x in tables)
    assert half == pytest.approx(2 * full)


@pytest.mark.parametrize("column", ["deff", "n_min", "response_rate_y", "c_y", "c1_h"])
def test_other_columns_that_would_steer_a_plan_are_named(column):
    with pytest.warns(StrataWarning, match=f"'{column}' does not reach the table"):
        tabulate(FRAME.assign(**{column: 1}), "h", "y")


def test_take_all_is_kept_as_a_key():
    frame = FRAME.assign(take_all=FRAME.id < 20)
    with pytest.warns(StrataWarning, match="among the keys"):
        tabulate(frame, "h", "y")
    plan = tabulate(frame, ["h", "take_all"], "y").strata.allocate("equal", n=40)
    assert plan["n_h"].tolist() == [10, 20, 10]


def test_clusters_are_told_to_assign_their_rates():
    with pytest.warns(StrataWarning, match="Assign it to the table"):
        tabulate(FRAME.assign(response_rate=0.5), [], "y", psu="h")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cost": 0}, "cost must be"),
        ({"cost": "y"}, "above 0 for every unit"),
        ({"cost": "gappy"}, "none missing"),
        ({"cost": "absent"}, "no column 'absent'"),
        ({"response_rate": "c_h"}, "at most 1"),
        ({"cost": 2, "psu": "id"}, "cost= does not go with psu="),
        ({"anticipated": "z", "psu": "id"}, "anticipated= does not go with psu="),
        ({"cost": 2, "by": "c_h"}, "write over the key"),
    ],
)
def test_refusals(arguments, message):
    frame = PRICED.assign(gappy=PRICED["c_h"].where(PRICED.id > 0))
    with pytest.raises(StrataError, match=message):
        tabulate(frame, **({"by": "h", "variables": "y"} | arguments))

"""Calls that would never end, and values that floats cannot square."""

import numpy as np
import pandas as pd
import pytest

from pdalloc import StrataError, StrataWarning
from pdalloc._stratify import closing, intervals
from tests.stratify.frames import skewed_firms


def numbered_rows(count):
    return pd.DataFrame({"id": np.arange(count), "y": np.arange(count) % 10.0})


def test_too_many_cells():
    with pytest.raises(StrataError, match="makes 100,000 cells, and the most is 10,000"):
        numbered_rows(100_000).strata.stratify("y", within="id", cv=0.01)


def test_too_many_domains():
    with pytest.raises(StrataError, match="'id' has 100,000 values"):
        numbered_rows(100_000).strata.stratify("y", domains="id", cv=0.01)


def test_too_many_columns():
    frame = pd.DataFrame(np.eye(21)).add_prefix("x")
    with pytest.raises(StrataError, match="21 columns, and the most is 20"):
        frame.strata.stratify(list(frame), cv=0.01)


def test_too_many_searches_for_a_relative_criterion():
    frame = pd.DataFrame({"cell": np.arange(1600) // 4, "y": 3.0 ** (np.arange(1600) % 4)})
    asked = {"within": "cell", "by": "cell", "n": 1000, "classes": 1}
    with pytest.raises(StrataError, match=r"400 cells for each of 400 estimates.*'max_cv'"):
        frame.strata.stratify("y", criterion="max_relative", **asked)
    assert frame.strata.stratify("y", criterion="max_cv", **asked)["n_h"].sum() == 1000


@pytest.mark.parametrize("scale", [1e-125, 1e-100, 1, 1e50])
def test_the_scale_changes_no_plan(scale):
    plan = pd.DataFrame({"y": np.arange(1000) * scale}).strata.stratify("y", cv=0.01)
    assert plan.strata.summary()[["n", "boundary_status"]].tolist() == [86, "optimal"]


@pytest.mark.parametrize("scale", [1e-200, 1e-155, 1e100, 1e150, 1e200])
def test_values_that_cannot_be_squared(scale):
    with pytest.raises(StrataError, match=r"too (small|large)"):
        pd.DataFrame({"y": np.arange(1000) * scale}).strata.stratify("y", cv=0.01)


def test_tiny_values_in_one_cell():
    frame = pd.DataFrame({"y": np.outer([1, 1e-200], np.arange(100)).ravel()})
    frame["cell"] = np.repeat(["usual", "tiny"], 100)
    with pytest.warns(StrataWarning, match="'y' is under 1e-130 in 1 of the cells"):
        frame.strata.stratify("y", within="cell", by="cell", classes=2, cv=0.05)


def test_cells_side_by_side_get_the_strata_that_they_would_alone(monkeypatch):
    frame = skewed_firms().assign(cell=np.sqrt(np.arange(600)).astype(int) // 4)
    together = frame.strata.stratify("size", within="cell", classes=3, cv=0.03, effort=1e-6)
    monkeypatch.setattr(intervals, "_SIDE_BY_SIDE", 1)
    alone = frame.strata.stratify("size", within="cell", classes=3, cv=0.03, effort=1e-6)
    assert together.strata.summary()["boundary_status"] == "searched"
    pd.testing.assert_frame_equal(together, alone)


def test_a_closing_that_runs_out_of_work_proves_nothing(monkeypatch):
    def statuses():
        plans = (skewed_firms().strata.stratify("size", classes=4, n=n) for n in (20, 30, 45))
        return {plan.strata.summary()["boundary_status"] for plan in plans}

    assert statuses() == {"optimal"}
    monkeypatch.setattr(closing, "_PRICED_PER_PATH", 0)
    assert "bounded" in statuses()

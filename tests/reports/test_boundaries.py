"""The figure of a stratified plan's boundaries."""

import numpy as np
import pandas as pd
import pytest

from pdalloc import StrataError
from tests.frames.stratified import bounds, classes, firms, planned

matplotlib = pytest.importorskip("matplotlib")
FRAME = firms()
KNOWN = FRAME.dropna()


@pytest.fixture
def ax():
    from matplotlib.figure import Figure

    axes = Figure(layout="constrained").subplots()
    yield axes
    axes.figure.draw_without_rendering()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_one_column_shows_the_cuts_and_sizes(ax):
    plan = planned(classes("x", [20, 150]), KNOWN, cv=0.015)
    (n, m, _), (small, middle, large) = plan["n_h"], plan["N_h"]
    plan.strata.plot.boundaries(KNOWN, ax=ax)
    assert legend(ax) == [
        f"1 (under 20): {n} of {small}",
        f"2 (20 to 150): {m} of {middle}",
        f"3 (from 150): all {large}",
    ]
    assert [line.get_xdata()[0] for line in ax.lines if line.get_linestyle() == "-"] == [20, 150]


@pytest.mark.parametrize(
    ("x", "scale"),
    [(KNOWN.x + 1, "log"), (KNOWN.x - 30, "symlog"), (KNOWN.z, "linear"), (5.0, "linear")],
)
def test_the_axis_suits_and_holds_the_values(ax, x, scale):
    frame = KNOWN.assign(x=x)
    planned(classes("x", []), frame).strata.plot.boundaries(frame, ax=ax)
    assert ax.get_xscale() == scale
    assert ax.get_xlim()[0] < frame.x.min() <= frame.x.max() < ax.get_xlim()[1]


def test_cells_get_a_row_each(ax):
    table = pd.concat([classes("x", [20], trade="a"), classes("x", [50], trade="b")])
    plan = planned(table.assign(stratum=range(1, 5)), KNOWN)
    plan.strata.plot.boundaries(KNOWN, ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a", "b"]
    assert [text.get_text() for text in ax.texts] == [
        f"{n}/{size}" for n, size in zip(plan["n_h"], plan["N_h"], strict=True)
    ]
    assert [bar.get_x() for bar in ax.patches[1::2]] == [20, 50]


@pytest.mark.parametrize("cell", [None, "a"])
def test_two_columns_show_one_cell(ax, cell):
    planned(bounds(), FRAME).strata.plot.boundaries(FRAME, cell=cell, ax=ax)
    shown = cell or FRAME["trade"].mode()[0]
    assert ax.get_title(loc="left").startswith(f"trade {shown}: ")
    points = np.ma.concatenate([own.get_offsets() for own in ax.collections])
    drawn = points[~np.ma.getmaskarray(points).any(axis=1), 1]
    assert sorted(drawn) == sorted(KNOWN.loc[KNOWN["trade"] == shown, "z"])
    assert "no value" in legend(ax)[3]
    assert "forced" in legend(ax)[4]


def test_what_cannot_be_shown_is_refused():
    plan = planned(bounds(), FRAME)
    with pytest.raises(StrataError, match=r"no cell 'c'.* It has 'a', 'b'"):
        plan.strata.plot.boundaries(FRAME, cell="c")
    with pytest.raises(StrataError, match="cuts 'x', 'z', 'y'"):
        plan.assign(lower_y=plan["lower_z"], upper_y=plan["upper_z"]).strata.plot.boundaries(FRAME)

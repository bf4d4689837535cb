"""The figure of estimates."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pdalloc import StrataError
from tests.publishing.test_pandas import SAMPLE

pytest.importorskip("matplotlib")


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_points_and_lines_are_the_estimates_and_their_limits():
    table = SAMPLE.strata.estimate("rating")
    ax = table.strata.plot.estimates()
    assert names(ax) == ["poor", "fair", "good", "superb"]
    assert_allclose(ax.lines[0].get_xdata(), table["estimate"])
    assert_allclose(np.array(ax.collections[0].get_segments())[..., 0], table[["low", "high"]])


def test_dollar_signs_stay_text():
    from matplotlib.cbook import is_math_text

    # As mathematics, none of these could be parsed.
    bands = np.array(["$1_^ to $5", "$5_^ to $9", "$9_^ to $20"])[SAMPLE["id"] % 3]
    sample = SAMPLE.assign(**{"$y_^$": SAMPLE["y"], "$band_^$": bands})
    table = sample.strata.estimate("$y_^$", by="$band_^$", versus="$1_^ to $5")
    ax = table.strata.plot.estimates()
    ax.figure.canvas.draw()
    for text in (*names(ax), ax.get_title("left"), ax.get_xlabel()):
        assert "$" in text
        assert not is_math_text(text)


@pytest.mark.parametrize("rows", [3, 300])
def test_every_row_has_a_name_that_touches_no_other(rows):
    table = SAMPLE.assign(group=SAMPLE["id"] % rows).strata.estimate("y", by="group")
    figure = table.strata.plot.estimates().figure
    figure.draw_without_rendering()
    assert [name for ax in figure.axes for name in names(ax)] == [*map(str, range(rows))]
    for ax in figure.axes:
        boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
        assert not any(a.overlaps(b) for a, b in pairwise(boxes))
    assert len({ax.get_xlim() for ax in figure.axes}) == 1


@pytest.mark.parametrize("name", ["category", "quantile", "versus", "overlap"])
def test_a_domain_is_not_taken_for_a_column_of_the_results(name):
    sample = SAMPLE.assign(**{name: SAMPLE["id"] % 2 / 2})
    ax = sample.strata.estimate("y", by=name).strata.plot.estimates()
    assert names(ax) == ["0.0", "0.5"]
    assert ax.get_xlabel() == "Estimate, with its interval"


def test_too_many_rows_are_refused():
    table = SAMPLE.strata.estimate("y")
    with pytest.raises(StrataError, match="601 estimates are too many"):
        table.loc[[0] * 601].strata.plot.estimates()

"""The figures show the tables' numbers, and leave room for them."""

import numpy as np
import pytest
from matplotlib import pyplot
from pytest import approx

from pdalloc import StrataError, datasets
from tests.tables import synthetic

LONG = "Manufacture of pharmaceutical products, class {}, with turnover of $5 to $10 million"


def legend(ax):
    return {entry.get_text() for entry in ax.get_legend().get_texts()}


def test_allocation_draws_each_size_and_marks_bounds_on_the_given_axes():
    table = datasets.seven_strata().assign(take_all=np.arange(7) == 3, n_min=[60] + [2] * 6)
    plan, ax = table.strata.compromise(n=500), pyplot.subplots()[1]
    assert plan.strata.plot.allocation(ax=ax) is ax
    bars = sorted(ax.patches, key=lambda bar: bar.get_y())
    assert [bar.get_width() for bar in bars] == plan["n_h"].tolist()
    assert legend(ax) == {"Plan", "Taken whole", "At minimum", "Proportional"}


def test_domains_whose_names_differ_only_in_the_middle_keep_their_own_rows():
    table = synthetic(30, 1, 5).assign(domain=lambda t: t["domain"].map(LONG.format))
    plan = table.strata.min_cost(cv=0.1, by="domain", effort=0.001)
    points = plan.strata.plot.precision().lines[0]
    assert points.get_ydata().tolist() == [0, 1, 2, 3, 4]
    assert points.get_xdata() == approx(plan.strata.precision()["cv"] / 0.1)


@pytest.mark.parametrize("strata", [7, 700])
@pytest.mark.parametrize("figure", ["allocation", "precision", "frontier", "tradeoff"])
def test_long_names_leave_room_for_the_data(strata, figure):
    table = synthetic(strata, 2).rename(columns=lambda c: c.replace("_0", "_" + LONG))
    table = table.rename(index=LONG.format).rename_axis("name")
    plan, n = table.strata.compromise("cv", n=10 * strata), 10 * strata
    ax = {
        "allocation": plan.strata.plot.allocation,
        "precision": lambda: plan.strata.plot.precision("name"),
        "frontier": lambda: table.strata.frontier(n=[n, 2 * n]).strata.plot.frontier(),
        "tradeoff": lambda: table.strata.tradeoff(n=n).strata.plot.tradeoff(),
    }[figure]()
    ax.figure.canvas.draw()
    assert ax.get_position().width * ax.figure.get_figwidth() > 4.5
    whole = ax.get_tightbbox()
    assert 0 <= whole.x0 < whole.x1 <= ax.figure.bbox.x1


@pytest.mark.parametrize("figure", ["frontier", "tradeoff", "compare"])
def test_the_wrong_table_is_refused(figure):
    with pytest.raises(StrataError, match=figure):
        getattr(datasets.seven_strata().strata.plot, figure)()

"""The figures show the tables' numbers, and leave room for them."""

import numpy as np
import pandas as pd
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


def listed(ax):
    return [entry.get_text() for entry in ax.get_legend().get_texts()]


def many():
    table = pd.DataFrame({"N_h": 1000, "s_y": 1.0, "mean_y": 10.0}, index=range(60))
    return table.rename(index="s{}".format).rename_axis("name")


def test_many_strata_name_the_largest_and_the_furthest_from_proportional():
    sizes = [50] * 60
    sizes[7], sizes[8], sizes[9], sizes[20], sizes[21] = 70, 90, 80, 2, 8
    ax = many().strata.evaluate(sizes).strata.plot.allocation()
    assert listed(ax)[-7:] == [
        *("Largest", "s8 (90)", "s9 (80)", "s7 (70)"),
        *("Others far from proportional", "s20 (2, not 50)", "s21 (8, not 50)"),
    ]
    assert ax.lines[-1].get_xydata()[0] == approx([50, 8])


def test_many_domains_name_the_least_precise():
    ax = many().strata.evaluate(list(range(63, 3, -1))).strata.plot.precision("name")
    assert listed(ax)[1:3] == ["Least precise", "s59 (5.0%)"]
    assert [name[:3] for name in listed(ax)[3:]] == ["s58", "s57", "s56", "s55", "s54"]
    assert ax.lines[1].get_xydata()[0] == approx([1, np.sqrt(1 / 4 - 1 / 1000) / 10])


def test_standard_errors_name_the_worst_of_each_variable():
    table = many().drop(columns="mean_y").assign(s_z=1000.0)
    ax = table.strata.evaluate(list(range(63, 3, -1))).strata.plot.precision("name")
    assert listed(ax)[3:5] == ["s59 (z 499)", "s59 (y 0.499)"]


def bar_ends(ax):
    bars = pd.DataFrame([(round(bar.get_center()[1]), bar.get_bbox().x1) for bar in ax.patches])
    names = [label.get_text() for label in ax.get_yticklabels()]
    return {names[row]: end for row, end in bars.groupby(0)[1].max().items()}


def test_allocation_adds_up_strata_by_domain():
    table = datasets.seven_strata().assign(take_all=np.arange(7) == 3, side=list("babbaab"))
    plan = table.strata.compromise(n=500)
    ax = plan.strata.plot.allocation("side")
    assert bar_ends(ax) == plan.groupby("side")["n_h"].sum().to_dict()
    assert ax.lines[0].get_xdata().sum() == approx(500)
    assert ax.get_title(loc="left") == "500 units in 2 domains"


@pytest.mark.parametrize("selection", ["srs", "pps"])
def test_allocation_counts_a_stratum_of_many_clusters_once(selection):
    rows = np.arange(90)
    table = pd.DataFrame({"area": rows % 3, "M_hi": 20 + rows, "prop_y": 0.4, "icc": 0.1})
    table = table.assign(c1_h=100, c2_h=10, side=np.where(rows % 3 == 1, "a", "b"))
    plan = table.strata.two_stage(budget=3000, selection=selection, m=5, by="area")
    expected = plan.drop_duplicates("area").groupby("side")["n_h"].sum()
    assert bar_ends(plan.strata.plot.allocation("side")) == expected.to_dict()


def test_a_frontier_has_and_draws_overall_margins_of_error():
    table = synthetic(12, 1, 3)
    curve = table.strata.frontier("cv", n=[200, 100], by="domain", level=0.9)
    overall = table.strata.compromise("cv", n=100, by="domain").strata.precision(level=0.9)
    v = overall["variable"].item()
    assert list(curve)[-4:] == [f"se_{v}", f"cv_{v}", f"moe_{v}", "level"]
    ax = curve.strata.plot.frontier("moe")
    assert ax.lines[0].get_xydata()[0] == approx([100, overall["moe"].item()])
    assert ax.get_ylabel() == "Margin of error at 90% confidence"
    assert ax.get_legend().get_title().get_text() == "Whole population"


def test_a_frontier_draws_its_stretch():
    curve = datasets.seven_strata().strata.frontier("max_target", n=[99, 300], targets={"se": 1})
    assert curve.strata.plot.frontier("stretch").lines[0].get_ydata() == approx(curve["stretch"])


@pytest.mark.parametrize(
    ("measure", "cause"), [("stretch", "max_target"), ("cv", "needs a mean"), ("var", "measure")]
)
def test_a_measure_that_the_frontier_lacks_is_refused(measure, cause):
    with pytest.raises(StrataError, match=cause):
        datasets.seven_strata().strata.frontier(n=[100]).strata.plot.frontier(measure)


def test_the_boundaries_of_one_column_show_the_forced_units():
    frame = pd.DataFrame({"x": np.arange(1.0, 61) ** 2}).assign(large=lambda f: f["x"] > 3300)
    plan = frame.strata.stratify("x", classes=2, cv=0.1, take_all="large")
    ax = plan.strata.plot.boundaries(frame)
    (crosses,) = (line for line in ax.lines if line.get_marker() == "x")
    assert sorted(crosses.get_xdata()) == [58**2, 59**2, 60**2]


def names_of(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_methods_are_ranked_whatever_the_units():
    table = pd.DataFrame({"N_h": [500, 500], "s_y": [1.0, 9.0], "s_z": [4.0, 1.0]})
    plans = {"for y": [10, 90], "between": [45, 55]}
    bars = []
    for unit in (1, 1000):
        methods = table.assign(s_y=table["s_y"] * unit).strata.compare(n=100, plans=plans)
        ax = methods.tail(2).strata.plot.compare()
        assert names_of(ax) == ["between", "for y"]
        bars.append([bar.get_width() for bar in ax.patches])
    relative = methods[["variance_y", "variance_z"]].iloc[-1] / methods.iloc[1]
    assert bars[0] == pytest.approx(bars[1])
    assert bars[0][0] == pytest.approx(1 / relative[["variance_y", "variance_z"]].mean())


def test_captions_say_what_the_plans_share():
    strata = pd.DataFrame({"N_h": [5000, 5000], "s_y": [1.0, 3.0], "c_h": [1, 4]}).strata
    titles = {
        "Methods at the same size": strata.compare(n=100),
        "Methods at about the same cost": strata.compare(budget=1003),
        "Each against proportional at its own cost": strata.compare(budget=500, plans={"a": 10}),
        "Each against proportional at its own size": strata.compare(n=100, plans={"a": 10}),
    }
    for title, methods in titles.items():
        ax = methods.strata.plot.compare()
        assert ax.get_title(loc="left") == title
    assert {"a, n 20", "allocate(equal), n 100"} <= set(names_of(ax))

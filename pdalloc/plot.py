"""Figures of plans and reports, also reached as ``df.strata.plot``. They need matplotlib."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pdalloc._inputs.checks import one_of, require_columns
from pdalloc._inputs.columns import variables_in
from pdalloc._inputs.labels import By
from pdalloc._plan.reading import read_plan
from pdalloc._reports import canvas
from pdalloc._reports.boundaries import draw_boundaries
from pdalloc._reports.canvas import ACCENT, COLOURS, MAIN, MARKERS
from pdalloc._reports.figures import draw_allocation, draw_precision
from pdalloc._reports.intervals import draw_estimates
from pdalloc._support.errors import StrataError
from pdalloc._support.progress import shows_progress

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["allocation", "boundaries", "compare", "estimates", "frontier", "precision", "tradeoff"]

_MEASURES = {"cv": "Coefficient of variation", "se": "Standard error", "moe": "Margin of error"}
# Whole units leave a little of a budget unspent. Costs within this share count as alike.
_ROUNDING_OF_COST = 0.01


@shows_progress
def allocation(plan: pd.DataFrame, by: By = None, *, ax: "Axes | None" = None) -> "Axes":
    """Plot a plan's sample sizes against proportional allocation at the same cost.

    Parameters
    ----------
    plan : DataFrame
        A plan. In two stages, the sizes are of primary units.
    by : str or list of str, optional
        Add up the strata in these domains. One that cuts across strata gets its expected size.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        A bar per stratum or domain, with strata that are taken whole, or held at a bound, marked.
        Beyond 40, a point each; the largest and those furthest from proportional are named.

    Examples
    --------
    >>> plan = pdalloc.datasets.seven_strata().strata.compromise(budget=4000)
    >>> plan.strata.plot.allocation().get_title(loc="left")
    '372 units in 7 strata'
    """
    return draw_allocation(read_plan(plan), by, ax)


@shows_progress
def boundaries(
    plan: pd.DataFrame,
    frame: pd.DataFrame,
    *,
    cell: Any = None,
    on: By = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the boundaries of a plan from `stratify` over the units of its frame.

    Parameters
    ----------
    plan : DataFrame
        A plan that cuts one column or two.
    frame : DataFrame
        A pandas frame. The sizes shown are the plan's, so some rows of a large frame will do.
    cell : label or tuple, optional
        The cell of ``within`` to show. By default, one column gets a row for each of the 30
        largest cells, and two columns show the largest cell.
    on : str or list of str, optional
        As for `label`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The distribution of one column, or the units as points on two, with each stratum's sizes.
        Strata that are taken whole are orange. Skewed columns get a logarithmic axis.

    Examples
    --------
    >>> bounds = {"lower_staff": [0, 50], "upper_staff": [50, 999]}
    >>> plan = pd.DataFrame({"stratum": [1, 2], **bounds, "N_h": [50, 10], "n_h": [5, 10]})
    >>> plan.strata.plot.boundaries(pd.DataFrame({"staff": range(60)})).get_title(loc="left")
    '15 of 60 units in 2 strata'
    """
    return draw_boundaries(plan, frame, cell, on, ax)


@shows_progress
def precision(plan: pd.DataFrame, by: By = None, *, ax: "Axes | None" = None) -> "Axes":
    """Plot a plan's precision: against its targets if it has any, else as CVs.

    Parameters
    ----------
    plan : DataFrame
        A plan. If some variable has no mean, standard errors stand in for CVs.
    by : str or list of str, optional
        Show these domains, and not the targets.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        A point per variable and domain; beyond 40 domains, a ranked curve per variable, with the
        six worst named.

    Examples
    --------
    >>> plan = pdalloc.datasets.seven_strata().strata.min_cost(se=1.0)
    >>> plan.strata.plot.precision().get_xlabel()
    'Error as a share of its target'
    """
    return draw_precision(read_plan(plan), by, ax)


@shows_progress
def frontier(
    table: pd.DataFrame,
    measure: Literal["cv", "se", "moe", "stretch"] | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot precision against the budget or the sample size.

    Parameters
    ----------
    table : DataFrame
        What `pdalloc.frontier` returned.
    measure : {"cv", "se", "moe", "stretch"}, optional
        What to draw. The default is the CV, or the standard error if some variable has no mean.
        ``"stretch"`` is for the criterion ``"max_target"``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        A curve per variable, for the whole population even if the frontier had ``by=``; or the
        one curve of the stretch, which covers every target.

    Examples
    --------
    >>> curve = pdalloc.datasets.seven_strata().strata.frontier(budget=[2000, 4000, 8000])
    >>> curve.strata.plot.frontier().get_xlabel()
    'Budget'
    """
    curves, shown, label = _frontier_curves(table, measure)
    across = "budget" if "budget" in table else "n"
    ax, table = canvas.axes(ax), table.sort_values(across)
    for k, (name, column) in enumerate(curves.items()):
        marker = MARKERS[k % len(MARKERS)] if len(table) <= 20 else None
        style: dict[str, Any] = {"color": COLOURS[k % len(COLOURS)], "marker": marker}
        ax.plot(table[across], table[column], markersize=4, label=canvas.text(name), **style)
    if shown == "stretch":
        ax.axhline(1, color="black", linewidth=0.8, label="Target")
    ax.set(xlabel="Budget" if across == "budget" else "Sample size", ylabel=label)
    ax.set_ylim(0, 1.05 * ax.dataLim.ymax or 1)
    canvas.plain_numbers(ax.xaxis)
    if shown in ("cv", "stretch"):
        canvas.percentages(ax.yaxis)
    canvas.finish(ax, f"What a larger {'budget' if across == 'budget' else 'sample'} buys")
    if shown != "stretch" and (legend := ax.get_legend()):
        legend.set_title("Whole population")
    return ax


@shows_progress
def tradeoff(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Plot the Pareto curve of two variables.

    Parameters
    ----------
    table : DataFrame
        What `pdalloc.tradeoff` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        A point per plan, with each variable's own best marked.

    Examples
    --------
    >>> curve = pdalloc.datasets.five_strata().strata.tradeoff(n=100, variables=["1h", "2h"])
    >>> curve.strata.plot.tradeoff().get_xlabel()
    'Standard error of 1h'
    """
    variables, prefix, label = _measure(table, "tradeoff")
    if len(variables) != 2:
        raise StrataError("plot.tradeoff needs the table that tradeoff() returns.")
    ax, (x, y) = canvas.axes(ax), (table[prefix + v].to_numpy() for v in variables)
    first, second = map(canvas.text, variables)
    ax.plot(x, y, "o-", color=MAIN, markersize=4)
    for end, name, marker in ((x.argmin(), first, "s"), (y.argmin(), second, "^")):
        ax.plot(x[end], y[end], marker, color=ACCENT, markersize=8, label=f"Best for {name}")
    ax.set(xlabel=f"{label} of {first}", ylabel=f"{label} of {second}")
    if prefix == "cv_":
        canvas.percentages(ax.xaxis, ax.yaxis)
    return canvas.finish(ax, "What one variable costs the other")


@shows_progress
def compare(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Plot each method's efficiency, overall and for each variable.

    Parameters
    ----------
    table : DataFrame
        What `pdalloc.compare` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        A bar per method, the most efficient first. With several variables, the bar is one over the
        mean of their variances, each relative to that of proportional allocation: units and
        ``weights=`` play no part. Plans that differ in size, or in cost under a budget, show it.

    Examples
    --------
    >>> methods = pdalloc.datasets.seven_strata().strata.compare(n=300)
    >>> methods.strata.plot.compare().get_title(loc="left")
    'Methods at the same size'
    """
    require_columns(table, ["method", "efficiency"], ": plot the table that compare() returns")
    variables = variables_in(table.columns, ["efficiency_"])
    several = len(variables) > 1
    # Variances in unlike units cannot be added, but each over that of the baseline can.
    columns = [f"efficiency_{v}" for v in variables] if several else ["efficiency"]
    table = table.assign(overall=1 / (1 / table[columns]).mean(axis=1))
    table = table.sort_values("overall", ascending=False, kind="stable")
    title, names = _captions_of_methods(table)
    ax, place = canvas.with_rows(ax, names), np.arange(len(table))
    overall = "Mean relative variance, inverted" if several else "Overall"
    ax.barh(place, table["overall"], 0.7, color="#d5dbe1", label=overall)
    for k, v in enumerate(variables if several else []):
        style: dict[str, Any] = {"color": COLOURS[k % len(COLOURS)], "label": canvas.text(v)}
        ax.plot(table[f"efficiency_{v}"], place, MARKERS[k % len(MARKERS)], markersize=5, **style)
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set_xlabel("Efficiency (proportional allocation = 1)")
    return canvas.finish(ax, title)


@shows_progress
def estimates(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Plot estimates as points, with their intervals.

    Parameters
    ----------
    table : DataFrame
        What `estimate` or `change` returned, or up to 600 of its rows, in the order to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw all rows. The default is a new figure, with a panel for each variable that
        is no share, and for each 60 rows.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel. An interval without a limit ends in an arrow.

    Examples
    --------
    >>> rows = pd.DataFrame({"party": list("aabbbc") * 10}).strata.declare()
    >>> ax = rows.strata.estimate("party").strata.plot.estimates()
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['a', 'b', 'c']
    """
    return draw_estimates(table, ax)


def _captions_of_methods(table: pd.DataFrame) -> tuple[str, list[str]]:
    """Return a title that says what the plans share, and their names, with any unlike sizes."""
    names = [canvas.plain(name) for name in table["method"]]
    budgeted = "unspent" in table and table["unspent"].notna().any()
    column, what = ("cost", "cost") if budgeted else ("n", "size")
    if column not in table:
        return "Methods against proportional allocation", names
    least, most = table[column].min(), table[column].max()
    if np.isclose(least, most):
        return f"Methods at the same {what}", names
    if budgeted and least >= (1 - _ROUNDING_OF_COST) * most:
        return "Methods at about the same cost", names
    names = [f"{name}, {column} {x:,.0f}" for name, x in zip(names, table[column], strict=True)]
    return f"Each against proportional at its own {what}", names


def _frontier_curves(table: pd.DataFrame, asked: str | None) -> tuple[dict[str, str], str, str]:
    """Return the column of each curve by its name, the measure, and the label of its axis."""
    variables, prefix, _ = _measure(table, "frontier")
    measure = prefix.removesuffix("_") if asked is None else asked
    one_of("measure", measure, (*_MEASURES, "stretch"))
    if measure == "stretch":
        require_columns(table, ["stretch"], ": it comes from frontier('max_target', targets=...)")
        return {"Worst estimate": "stretch"}, measure, "Error as a share of its target"
    curves, label = {v: f"{measure}_{v}" for v in variables}, _MEASURES[measure]
    advice = ": a CV needs a mean" if measure == "cv" else ": call frontier() again"
    require_columns(table, list(curves.values()), advice)
    if measure == "moe" and "level" in table and table["level"].nunique() == 1:
        label += f" at {100 * table['level'].iloc[0]:g}% confidence"
    return curves, measure, label


def _measure(table: Iterable[Any], report: str) -> tuple[list[str], str, str]:
    """Return a report's variables, and the prefix and name of the best measure that all have."""
    variables = variables_in(table, ["se_"])
    if not variables:
        raise StrataError(f"plot.{report} needs the table that {report}() returns.")
    if variables_in(table, ["cv_"]) == variables:
        return variables, "cv_", _MEASURES["cv"]
    return variables, "se_", _MEASURES["se"]

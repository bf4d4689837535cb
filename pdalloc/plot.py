"""Figures of plans and reports, also reached as ``df.strata.plot``. They need matplotlib."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdalloc._inputs.checks import require_columns
from pdalloc._inputs.columns import variables_in
from pdalloc._inputs.labels import By
from pdalloc._plan.reading import read_plan
from pdalloc._reports import canvas
from pdalloc._reports.boundaries import draw_boundaries
from pdalloc._reports.canvas import ACCENT, COLOURS, GREY, MAIN, MARKERS
from pdalloc._reports.precision import precision_table
from pdalloc._support.errors import StrataError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["allocation", "boundaries", "compare", "frontier", "precision", "tradeoff"]

# Beyond this many rows, names can no longer be read.
_MOST_ROWS = 40
_KINDS = (("Plan", MAIN), ("Taken whole", ACCENT), ("At maximum", COLOURS[3]), ("At minimum", GREY))


def allocation(plan: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Plot a plan's sample sizes against proportional allocation at the same cost.

    Parameters
    ----------
    plan : DataFrame
        A plan. Up to 40 strata get a bar each; more get a point each.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        With strata that are taken whole, or held at a bound, marked.

    Examples
    --------
    >>> plan = pdalloc.datasets.seven_strata().strata.compromise(budget=4000)
    >>> plan.strata.plot.allocation().get_title(loc="left")
    '372 units in 7 strata'
    """
    made = read_plan(plan)
    design, unit = made.design, made.design.first_stage_units
    names, keys = design.stratum_labels()
    n, even = design.first_stage(made.sizes), design.first_stage(made.baseline)
    kind = np.select([n == design.count, n == design.hi, n == design.lo], [1, 2, 3], 0)
    kinds = [(kind == k, *_KINDS[k]) for k in np.unique(kind)]
    if len(n) <= _MOST_ROWS:
        ax, place = canvas.with_rows(ax, names), np.arange(len(n))
        for rows, label, colour in kinds:
            ax.barh(place[rows], n[rows], 0.7, color=colour, label=label)
        ax.plot(even, place, "kD", markerfacecolor="white", markersize=5, label="Proportional")
        ax.set(xlabel=f"Sample size ({unit})", ylabel=canvas.text(keys) if all(keys) else "")
    else:
        ax = canvas.axes(ax)
        for rows, label, colour in kinds:
            ax.scatter(
                even[rows], n[rows], s=14, color=colour, alpha=0.7, linewidths=0, label=label
            )
        ends = [min(even.min(), n.min()), max(even.max(), n.max())]
        ax.plot(ends, ends, color="black", linewidth=0.8, label="Proportional")
        ax.set(xscale="log", yscale="log")
        ax.set(xlabel="Sample size under proportional allocation", ylabel="Sample size in the plan")
        canvas.plain_numbers(ax.xaxis, ax.yaxis)
    strata = "stratum" if len(n) == 1 else "strata"
    return canvas.finish(ax, f"{n.sum():,.0f} {unit} in {len(n):,} {strata}")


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
        A point per variable and domain; beyond 40 domains, a ranked curve per variable.

    Examples
    --------
    >>> plan = pdalloc.datasets.seven_strata().strata.min_cost(se=1.0)
    >>> plan.strata.plot.precision().get_xlabel()
    'Error as a share of its target'
    """
    report = precision_table(read_plan(plan), by)
    targeted, relative = "target" in report, bool(report["cv"].notna().all())
    if targeted:
        reached = np.array([row[row["measure"]] for row in report.to_dict("records")])
        values = reached / report["target"].where(report["target"] > 0)
        label = "Error as a share of its target"
    else:
        values = report["cv" if relative else "se"]
        label = "Coefficient of variation" if relative else "Standard error"
    where = [
        "Overall" if key is None else f"{canvas.plain(key)}: {canvas.plain(domain)}"
        for key, domain in zip(report["by"], report["domain"], strict=True)
    ]
    place, names = pd.factorize(np.array(where, dtype=object))
    few = len(names) <= _MOST_ROWS
    ax = canvas.with_rows(ax, names) if few else canvas.axes(ax)
    for k, v in enumerate(report["variable"].unique()):
        own = (report["variable"] == v).to_numpy()
        style: dict[str, Any] = {"color": COLOURS[k % len(COLOURS)], "label": canvas.text(v)}
        if few:
            ax.plot(values[own], place[own], MARKERS[k % len(MARKERS)], alpha=0.85, **style)
        else:
            ax.plot(np.arange(own.sum()) + 1, values[own].sort_values(ascending=False), **style)
    if targeted:
        (ax.axvline if few else ax.axhline)(1, color="black", linewidth=0.8, label="Target")
    if few:
        ax.set(xlabel=label, xlim=(0, 1.05 * max(values.max(), targeted) or 1))
    else:
        ax.set(xlabel="Domains, least precise first", ylabel=label, ylim=(0, None))
    if targeted or relative:
        canvas.percentages(ax.xaxis if few else ax.yaxis)
    met = f"{report['met'].sum():,} of {len(report):,} targets met" if targeted else None
    return canvas.finish(ax, met or "Predicted precision")


def frontier(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Plot precision against the budget or the sample size.

    Parameters
    ----------
    table : DataFrame
        What `pdalloc.frontier` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        A curve per variable: its CV, or its standard error if some variable has no mean.

    Examples
    --------
    >>> curve = pdalloc.datasets.seven_strata().strata.frontier(budget=[2000, 4000, 8000])
    >>> curve.strata.plot.frontier().get_xlabel()
    'Budget'
    """
    variables, prefix, label = _measure(table, "frontier")
    across = "budget" if "budget" in table else "n"
    ax, table = canvas.axes(ax), table.sort_values(across)
    for k, v in enumerate(variables):
        marker = MARKERS[k % len(MARKERS)] if len(table) <= 20 else None
        style: dict[str, Any] = {"color": COLOURS[k % len(COLOURS)], "marker": marker}
        ax.plot(table[across], table[prefix + v], markersize=4, label=canvas.text(v), **style)
    ax.set(xlabel="Budget" if across == "budget" else "Sample size", ylabel=label, ylim=(0, None))
    canvas.plain_numbers(ax.xaxis)
    if prefix == "cv_":
        canvas.percentages(ax.yaxis)
    return canvas.finish(ax, f"What a larger {'budget' if across == 'budget' else 'sample'} buys")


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
        A bar per method, the most efficient first.

    Examples
    --------
    >>> methods = pdalloc.datasets.seven_strata().strata.compare(n=300)
    >>> methods.strata.plot.compare().get_title(loc="left")
    'Methods at the same size'
    """
    require_columns(table, ["method", "efficiency"], ": plot the table that compare() returns")
    table = table.sort_values("efficiency", ascending=False, kind="stable")
    ax, place = canvas.with_rows(ax, table["method"]), np.arange(len(table))
    ax.barh(place, table["efficiency"], 0.7, color="#d5dbe1", label="Overall")
    variables = variables_in(table.columns, ["efficiency_"])
    for k, v in enumerate(variables if len(variables) > 1 else []):
        style: dict[str, Any] = {"color": COLOURS[k % len(COLOURS)], "label": canvas.text(v)}
        ax.plot(table[f"efficiency_{v}"], place, MARKERS[k % len(MARKERS)], markersize=5, **style)
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set_xlabel("Efficiency (proportional allocation = 1)")
    return canvas.finish(ax, "Methods at the same size")


def _measure(table: Iterable[Any], report: str) -> tuple[list[str], str, str]:
    """Return a report's variables, and the prefix and name of the best measure that all have."""
    variables = variables_in(table, ["se_"])
    if not variables:
        raise StrataError(f"plot.{report} needs the table that {report}() returns.")
    if variables_in(table, ["cv_"]) == variables:
        return variables, "cv_", "Coefficient of variation"
    return variables, "se_", "Standard error"

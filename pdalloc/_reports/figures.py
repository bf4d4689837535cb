"""The figures of a plan's sizes and of its precision, for few rows or for many."""

from collections.abc import Collection, Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats
from pdalloc._core.partitions import representatives
from pdalloc._inputs.domains import Domains
from pdalloc._inputs.labels import By, key_names
from pdalloc._model.design import Design
from pdalloc._model.stages import InTwoStages
from pdalloc._plan.plan import Plan
from pdalloc._reports import canvas
from pdalloc._reports.canvas import ACCENT, COLOURS, GREY, MAIN, MARKERS, Named
from pdalloc._reports.precision import precision_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Beyond this many rows, names can no longer be read.
_MOST_ROWS = 40
_KINDS = (("Plan", MAIN), ("Taken whole", ACCENT), ("At maximum", COLOURS[3]), ("At minimum", GREY))


def draw_allocation(plan: Plan, by: By, ax: "Axes | None") -> "Axes":
    """Draw the first stage's sizes by stratum, or added up in each domain."""
    design, unit = plan.design, plan.design.first_stage_units
    n, even = design.first_stage(plan.sizes), design.first_stage(plan.baseline)
    kind = np.select([n == design.count, n == design.hi, n == design.lo], [1, 2, 3], 0)
    parts = n[:, None] * np.eye(len(_KINDS))[kind]  # rows by kinds
    names, keys = design.stratum_labels()
    rows = "stratum" if len(n) == 1 else "strata"
    if by is not None:
        domains = design.domains(by)
        parts = np.column_stack([_added_up(design, domains, part) for part in parts.T])
        even, keys = _added_up(design, domains, even), tuple(key_names(by))
        names = domains.labels if keys else ["Overall"]
        rows = "domain" if len(names) == 1 else "domains"
    title = f"{n.sum():,.0f} {unit} in {len(names):,} {rows}"
    if len(names) <= _MOST_ROWS:
        return canvas.finish(_bars(ax, parts, even, names, keys, unit), title)
    ax = _points(ax, parts, even)
    return canvas.finish(ax, title, _notable_sizes(parts.sum(axis=1), even, list(names)))


def _added_up(design: Design, domains: Domains, by_stratum: Floats) -> Floats:
    if not isinstance(design, InTwoStages):
        return domains.sums(by_stratum)
    # A stratum may have many rows, all in one domain. One of them stands for it.
    by_row = np.zeros(len(domains.codes))
    by_row[representatives(design.strata.codes)] = by_stratum
    return domains.sums(by_row)


def _bars(
    ax: "Axes | None",
    parts: Floats,
    even: Floats,
    names: Collection[Any],
    keys: tuple[Hashable, ...],
    unit: str,
) -> "Axes":
    ax, starts = canvas.with_rows(ax, names), parts.cumsum(axis=1) - parts
    for k in np.flatnonzero(parts.any(axis=0)):
        (label, colour), rows = _KINDS[k], np.flatnonzero(parts[:, k])
        ax.barh(rows, parts[rows, k], 0.7, starts[rows, k], color=colour, label=label)
    place = np.arange(len(even))
    ax.plot(even, place, "kD", markerfacecolor="white", markersize=5, label="Proportional")
    ax.set(xlabel=f"Sample size ({unit})", ylabel=canvas.text(keys) if all(keys) else "")
    # The start of a stacked bar would otherwise take away the margin on the right.
    ax.set_xlim(0, 1.05 * max(parts.sum(axis=1).max(), even.max()))
    return ax


def _points(ax: "Axes | None", parts: Floats, even: Floats) -> "Axes":
    ax, n = canvas.with_key(ax, len(_KINDS) + 1), parts.sum(axis=1)
    # A domain is marked as held at a bound only if all its strata are.
    kind = np.where(np.count_nonzero(parts, axis=1) == 1, parts.argmax(axis=1), 0)
    for k in np.unique(kind):
        (label, colour), rows = _KINDS[k], kind == k
        ax.scatter(even[rows], n[rows], s=14, color=colour, alpha=0.7, linewidths=0, label=label)
    ends = [min(even.min(), n.min()), max(even.max(), n.max())]
    ax.plot(ends, ends, color="black", linewidth=0.8, label="Proportional")
    ax.set(xscale="log", yscale="log")
    ax.set(xlabel="Sample size under proportional allocation", ylabel="Sample size in the plan")
    canvas.plain_numbers(ax.xaxis, ax.yaxis)
    return ax


def _notable_sizes(n: Floats, even: Floats, names: list[Any]) -> dict[str, list[Named]]:
    """Pick the largest samples, and of the rest those most units away from proportional."""
    each = canvas.MOST_NAMED // 2
    largest = np.argsort(-n, kind="stable")[:each]
    distance = np.abs(n - even)
    distance[largest] = 0
    # Less than one unit is only rounding.
    furthest = [h for h in np.argsort(-distance, kind="stable")[:each] if distance[h] >= 1]
    return {
        "Largest": [Named(even[h], n[h], names[h], f"{n[h]:,.0f}") for h in largest],
        "Others far from proportional": [
            Named(even[h], n[h], names[h], f"{n[h]:,.0f}, not {even[h]:,.0f}") for h in furthest
        ],
    }


def draw_precision(plan: Plan, by: By, ax: "Axes | None") -> "Axes":
    """Draw each estimate's error: a row per domain, or a ranked curve per variable."""
    report = precision_table(plan, by)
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
    few, variables = len(names) <= _MOST_ROWS, report["variable"].unique()
    ax = canvas.with_rows(ax, names) if few else canvas.with_key(ax, len(variables) + 1)
    for k, v in enumerate(variables):
        own = (report["variable"] == v).to_numpy()
        style: dict[str, Any] = {"color": COLOURS[k % len(COLOURS)], "label": canvas.text(v)}
        if few:
            ax.plot(values[own], place[own], MARKERS[k % len(MARKERS)], alpha=0.85, **style)
        else:
            ax.plot(np.arange(own.sum()) + 1, values[own].sort_values(ascending=False), **style)
    if targeted:
        (ax.axvline if few else ax.axhline)(1, color="black", linewidth=0.8, label="Target")
    most, named = 1.05 * max(values.max(), targeted) or 1, {}
    if few:
        ax.set(xlabel=label, xlim=(0, most))
    else:
        ax.set(xlabel="Domains, least precise first", ylabel=label, ylim=(0, most))
        # Where one column gives all the domains, a name needs no more than its value.
        short = report["by"].nunique(dropna=False) == 1
        rows = report.assign(value=values, name=report["domain"] if short else where)
        heading = "Highest against target" if targeted else "Least precise"
        named = {heading: _least_precise(rows, shares=targeted or relative)}
    if targeted or relative:
        canvas.percentages(ax.xaxis if few else ax.yaxis)
    met = f"{report['met'].sum():,} of {len(report):,} targets met" if targeted else None
    return canvas.finish(ax, met or "Predicted precision", named)


def _least_precise(rows: pd.DataFrame, *, shares: bool) -> list[Named]:
    """Pick the highest points of the ranked curves. Unless `shares`, the variables take turns."""
    several = rows["variable"].nunique() > 1
    rows = rows.dropna(subset="value").sort_values("value", ascending=False, kind="stable")
    rows = rows.assign(rank=rows.groupby("variable").cumcount() + 1)
    if not shares:  # Standard errors in different units cannot be ranked together.
        rows = rows.sort_values("rank", kind="stable")
    named = []
    for row in rows.head(canvas.MOST_NAMED).to_dict("records"):
        figure = f"{row['value']:.1%}" if shares else f"{row['value']:.3g}"
        note = f"{canvas.text(row['variable'], 14)} {figure}" if several else figure
        named.append(Named(row["rank"], row["value"], row["name"], note))
    return named

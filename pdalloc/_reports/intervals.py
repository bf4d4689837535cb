"""The figure of estimates with their intervals."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdalloc._inputs.checks import require_columns, require_frame
from pdalloc._reports import canvas
from pdalloc._reports.canvas import MAIN
from pdalloc._support.errors import StrataError
from pdalloc._support.extras import require_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A panel of this many named rows fills the height of a page, and five such two pages' width.
_PANEL_ROWS, _MOST_ACROSS, _MOST_ROWS = 60, 5, 600
# Panels with up to this many rows in all stand one above another.
_STACKED_ROWS = 40
# In inches: a row when there are few and when there are many, and a panel's title and scale.
_WIDE_ROW, _NARROW_ROW, _MARGINS = 0.3, 0.16, 1.0


def draw_estimates(table: pd.DataFrame, ax: "Axes | None") -> "Axes":
    """Draw a named row for each estimate."""
    require_frame(table, "The table of estimates")
    needed = ["variable", "domain", "estimate", "low", "high"]
    require_columns(table, needed, ": plot the table that estimate() returns")
    if len(table) > _MOST_ROWS:
        raise StrataError(
            f"{len(table):,} estimates are too many to name. Plot up to {_MOST_ROWS}."
        )
    variables = [rows for _, rows in table.groupby("variable", sort=False)]
    # Shares have one scale. Any other variable has its own.
    together = ax is not None or all(map(_are_shares, variables))
    panels = [
        (rows, part)
        for rows in ([table] if together else variables)
        for part in np.array_split(np.arange(len(rows)), 1 if ax else -(-len(rows) // _PANEL_ROWS))
    ]
    names = [_names(rows, part) for rows, part in panels]
    drawn = _new_panels(names) if ax is None else [ax]
    for own, (rows, part), labels in zip(drawn, panels, names, strict=True):
        _draw_panel(canvas.axes(own), rows, part, labels)
    return drawn[0]


def _are_shares(rows: pd.DataFrame) -> bool:
    ends = rows[["low", "estimate", "high"]].to_numpy(dtype=float)
    return bool((np.abs(ends[np.isfinite(ends)]) <= 1).all())


def _has(rows: pd.DataFrame, name: str) -> bool:
    """Say whether the results have this column, and not only a column of ``by=`` with its name."""
    by = rows["by"].iloc[0] if "by" in rows else None
    is_domain = name in (by if isinstance(by, tuple) else (by,))
    return (f"by_{name}" if is_domain else name) in rows


def _parts(rows: pd.DataFrame) -> "dict[str, list[str]]":
    """Return each row's variable, domain, category and quantile in words, as far as it has them."""
    has_domains = "by" in rows and rows["by"].notna().any()
    parts = {"variable": [canvas.plain(x) for x in rows["variable"]]}
    if has_domains:
        parts["domain"] = [canvas.plain(x) for x in rows["domain"]]
    if _has(rows, "category"):
        parts["category"] = ["" if pd.isna(x) else canvas.plain(x) for x in rows["category"]]
    if _has(rows, "quantile"):
        parts["quantile"] = ["median" if p == 0.5 else f"{p * 100:g}%" for p in rows["quantile"]]
    return parts


def _names(rows: pd.DataFrame, part: Any) -> list[str]:
    """Name some rows by what tells them from the others."""
    parts = list(_parts(rows).values())
    telling = [words for words in parts if len(set(words)) > 1] or parts[-1:]
    return [canvas.text(", ".join(words[k] for words in telling if words[k]), 36) for k in part]


def _title(rows: pd.DataFrame) -> str:
    parts = _parts(rows)
    shared = [words[0] for words in parts.values() if len(set(words)) == 1 and words[0]]
    title = ", ".join(shared) or "Estimates"
    if len(set(parts.get("domain", ()))) > 1:
        title += f", by {canvas.plain(rows['by'].iloc[0])}"
    return canvas.text(title, 60)


def _new_panels(names: list[list[str]]) -> "list[Axes]":
    require_extra("plot", "matplotlib")
    from matplotlib import pyplot

    counts, longest = [len(own) for own in names], max(len(x) for own in names for x in own)
    if sum(counts) <= _STACKED_ROWS:
        size = (6.5 + 0.07 * longest, _WIDE_ROW * sum(counts) + _MARGINS * (len(counts) + 0.3))
        ratios = [count + 1 for count in counts]
        grid = pyplot.subplots(
            len(counts), figsize=size, height_ratios=ratios, layout="constrained"
        )
        return list(np.ravel(grid[1]))
    down = -(-len(counts) // _MOST_ACROSS)
    across = -(-len(counts) // down)
    size = (max(across * (2.4 + 0.06 * longest), 7), down * (_NARROW_ROW * max(counts) + _MARGINS))
    panels = list(np.ravel(pyplot.subplots(down, across, figsize=size, layout="constrained")[1]))
    for panel in panels:
        panel.tick_params(labelsize=8)
    for unused in panels[len(counts) :]:
        unused.remove()
    return panels[: len(counts)]


def _draw_panel(ax: "Axes", rows: pd.DataFrame, part: Any, names: list[str]) -> None:
    """Draw a part of some rows, on the scale of them all."""
    ends = rows[["low", "estimate", "high"]].to_numpy(dtype=float)
    is_difference = _has(rows, "versus") or _has(rows, "overlap")
    shown = np.append(ends[np.isfinite(ends)], [0.0] if is_difference else [])
    left, right = (shown.min(), shown.max()) if len(shown) else (0.0, 1.0)
    pad = 0.05 * ((right - left) or abs(right) or 1)
    (low, value, high), place = ends[part].T, np.arange(len(part))
    ax.hlines(place, low.clip(left - pad), high.clip(max=right + pad), color=MAIN, linewidth=1.4)
    ax.plot(value, place, "o", color=MAIN, markersize=5 if len(rows) <= _STACKED_ROWS else 3)
    for limit, edge, arrow in ((low, left - pad, "<"), (high, right + pad, ">")):
        if (is_open := np.isinf(limit)).any():
            ax.plot(np.full(is_open.sum(), edge), place[is_open], arrow, color=MAIN, clip_on=False)
    if is_difference:
        ax.axvline(0, color="black", linewidth=0.8)
    ax.set_yticks(place, names)
    ax.set(xlim=(left - pad, right + pad), ylim=(len(part) - 0.4, -0.6))
    ax.tick_params(axis="y", length=0)
    ax.locator_params(axis="x", nbins=6 if len(rows) <= _STACKED_ROWS else 4)
    is_of_categories = _has(rows, "category") and rows["category"].notna().all()
    label = canvas.percentages if is_of_categories and _are_shares(rows) else canvas.plain_numbers
    label(ax.xaxis)
    what = "Change" if _has(rows, "overlap") else "Estimate"
    if _has(rows, "versus"):
        what = f"Difference from {canvas.text(rows['versus'].iloc[0], 24)}"
    ax.set_xlabel(f"{what}, with its interval")
    ax.set_title(_title(rows) if part[0] == 0 else " ", loc="left", fontweight="bold")

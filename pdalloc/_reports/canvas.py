"""The look that the figures share. matplotlib is imported when the first one is drawn."""

import textwrap
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from pdalloc._support.extras import require_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444")
MAIN, ACCENT, GREY = COLOURS[0], COLOURS[1], "#9aa3ab"
MARKERS = "os^Dv"
# Outlines that can be told apart even around the same point.
_OUTLINES = "os^vD*"
MOST_NAMED = len(_OUTLINES)
# The height of a line of the legend, in inches.
_LINE = 0.22


class Named(NamedTuple):
    """A point among many that is worth a name, and a `note` of its figures."""

    x: float
    y: float
    name: object
    note: str


def plain(label: object) -> str:
    """Write a label in full."""
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def text(label: object, most: int = 44) -> str:
    """Write a label to fit, keeping both its ends, and with no dollar sign read as mathematics."""
    name = plain(label)
    name = name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"
    # A legend hides labels that start with an underscore.
    return (" " * name.startswith("_") + name).replace("$", r"\$")


def axes(ax: "Axes | None", width: float = 8, height: float = 4.4) -> "Axes":
    """Return the given axes, or those of a new figure."""
    require_extra("plot", "matplotlib")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    ax.grid(color="#e8eaed")
    return ax


def with_rows(ax: "Axes | None", names: Collection[Any]) -> "Axes":
    """Return axes with a named row for each label, the first on top."""
    labels = [text(name) for name in names]
    ax = axes(ax, 7.5 + 0.07 * max(map(len, labels)), max(1.4 + 0.26 * len(names), 2.6))
    ax.set_yticks(range(len(names)), labels)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    return ax


def with_key(ax: "Axes | None", entries: int) -> "Axes":
    """Return axes with room for a legend of so many entries, and for the named points."""
    # An entry may wrap to a second line.
    return axes(ax, 10, max(1 + _LINE * (2 * entries + MOST_NAMED), 4.8))


def percentages(*scales: "Axis") -> None:
    """Label fractions as percentages."""
    for scale in scales:
        scale.set_major_formatter(lambda x, _: f"{100 * x:.6g}%")


def plain_numbers(*scales: "Axis") -> None:
    """Label numbers in full, with thousands separated."""
    from matplotlib.ticker import LogLocator, NullFormatter

    for scale in scales:
        if scale.get_scale() == "log":
            low, high = scale.get_view_interval()
            scale.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 3000 * low else (1,)))
        scale.set_major_formatter(lambda x, _: f"{x:,.12g}")
        scale.set_minor_formatter(NullFormatter())


def finish(ax: "Axes", title: str, named: Mapping[str, list[Named]] | None = None) -> "Axes":
    """Add the title, and a legend clear of the data.

    The `named` points are outlined, and listed in the legend under their headings. Names that
    stood beside the points would run into each other, as the points that matter often crowd.
    """
    from matplotlib.lines import Line2D

    ax.set_title(title, loc="left", fontweight="bold")
    handles, labels = ax.get_legend_handles_labels()
    labels = [textwrap.fill(label, 20, break_long_words=False) for label in labels]
    outlines, headings = iter(_OUTLINES), []
    for heading, points in (named or {}).items():
        if points:
            headings.append(len(labels))
            handles.append(Line2D([], [], linestyle=""))
            labels.append(heading)
        for x, y, name, note in points:
            handles += ax.plot(x, y, "k" + next(outlines), fillstyle="none", markersize=9)
            labels.append(f"{text(name, 26)} ({note})")
    legend = ax.legend(
        handles, labels, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, borderaxespad=0
    )
    for k in headings:
        legend.get_texts()[k].set_fontweight("bold")
    for label in (ax.xaxis.label, ax.yaxis.label):
        label.set_text(textwrap.fill(label.get_text(), 48))
    return ax

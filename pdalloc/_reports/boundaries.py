"""Draw a stratified plan's boundaries over the units of its frame."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.source import STRATUM
from pdalloc._frames.strata.boxes import Boxes, cells_of, read_boxes
from pdalloc._frames.strata.label import labelled
from pdalloc._inputs.checks import require_columns
from pdalloc._inputs.labels import By, text_form
from pdalloc._reports import canvas
from pdalloc._reports.canvas import ACCENT, COLOURS, GREY, MAIN
from pdalloc._reports.rulers import Ruler, ruler_for
from pdalloc._support.errors import StrataError, few, show
from pdalloc._support.numbers import floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Beyond this many rows, the sizes written in them can no longer be read.
_MOST_ROWS = 30
# More points than this, from one stratum, only hide each other.
_MOST_POINTS = 3_000
_BARS = 45
_LEGEND_ROWS = 18
# The share of an axis that a character of small type takes.
_CHARACTER = 0.0105
_SAMPLED = (MAIN, COLOURS[5])
# Neighbouring boxes need more colours. The accent is kept for strata that are taken whole.
_BOX_COLOURS = (MAIN, COLOURS[2], COLOURS[3], COLOURS[5], COLOURS[6], "#8c7a1e", "#6a51a3")
_EDGE = "#333333"


class _Scene(NamedTuple):
    boxes: Boxes
    size: Floats
    n: Floats
    values: Floats  # units × along
    units: dict[int, Ints]  # by the plan's row

    @property
    def whole(self) -> Flags:
        return self.n >= self.size

    def boxed(self, rows: Ints) -> Ints:
        """Return those of the rows that have boundaries, from low to high."""
        rows = rows[~(self.boxes.lacking | self.boxes.forced)[rows]]
        return rows[np.lexsort(self.boxes.lower[rows].T[::-1])]

    def of(self, row: int, j: int) -> Floats:
        """Return a stratum's values in a column."""
        return self.values[:, j][self.units.get(row, np.empty(0, dtype=np.intp))]

    def ruler(self, rows: Ints, j: int) -> Ruler:
        cuts = np.append(self.boxes.lower[rows, j], self.boxes.upper[rows, j])
        return ruler_for(np.concatenate([self.of(row, j) for row in rows]), cuts)

    def sizes(self, rows: Any, between: str = " of ") -> str:
        return f"{self.n[rows].sum():,.0f}{between}{self.size[rows].sum():,.0f}"

    def title(self, rows: Ints) -> str:
        strata = "stratum" if len(rows) == 1 else "strata"
        return f"{self.sizes(rows)} units in {len(rows):,} {strata}"


def draw_boundaries(plan: pd.DataFrame, frame: Any, cell: Any, on: By, ax: "Axes | None") -> "Axes":
    """Draw the figure that suits the plan's columns and cells."""
    if not isinstance(frame, pd.DataFrame):
        raise StrataError(
            "plot.boundaries needs a pandas frame. Of a large one, some random rows will do."
        )
    scene = _read_scene(plan, frame, on)
    boxes = scene.boxes
    shown = np.flatnonzero((np.isfinite(boxes.lower) | np.isfinite(boxes.upper)).any(axis=0))
    if len(boxes.along) <= 2:
        shown = np.arange(len(boxes.along))
    elif len(shown) > 2:
        raise StrataError(
            "plot.boundaries shows the cuts on one column or two, and this plan cuts "
            f"{few([boxes.along[j] for j in shown])}."
        )
    columns: list[int] = shown.tolist() or [0]

    keys = boxes.keys.iloc[:, :-1] if boxes.has_forced else boxes.keys
    code, first = cells_of(keys)
    labels = [tuple(keys.iloc[row : row + 1].astype(object).to_numpy()[0]) for row in first]
    cells = [np.flatnonzero(code == k) for k in range(len(first))]
    if cell is None and len(cells) > 1 and len(columns) == 1:
        names = canvas.text(tuple(keys.columns))
        return _cell_rows(scene, dict(zip(labels, cells, strict=True)), names, columns[0], ax)
    k = int(np.bincount(code, scene.size).argmax()) if cell is None else _find(cell, labels)
    where = ", ".join(f"{name} {value}" for name, value in zip(keys, labels[k], strict=True))
    title = f"{canvas.text(where)}: " * bool(where) + scene.title(cells[k])
    draw = _histogram if len(columns) == 1 else _scatter
    ax = canvas.axes(ax, 9, 4.4 if len(columns) == 1 else 5.6)
    ax.grid(visible=False)
    entries = draw(scene, cells[k], columns, ax)
    in_order = [entries[row] for row in sorted(entries, key=lambda row: boxes.stratum[row])]
    return _finish(ax, title, in_order, "Stratum: n of N")


def _read_scene(plan: pd.DataFrame, frame: pd.DataFrame, on: By) -> _Scene:
    source = PandasSource(frame)
    boxes = read_boxes(plan, source.names, on)
    require_columns(plan, ["N_h", "n_h"])
    row = pd.Index(boxes.stratum).get_indexer(labelled(source, boxes).frame[STRATUM].fillna(-1))
    units: dict[Any, Any] = dict(pd.Series(row).groupby(row).indices)
    values = np.column_stack([source.values(name) for name in boxes.along])
    return _Scene(boxes, floats(plan["N_h"])[0], floats(plan["n_h"])[0], values, units)


def _find(cell: Any, labels: list[tuple[Hashable, ...]]) -> int:
    if labels == [()]:
        raise StrataError("cell= picks a cell of within=, and this plan has none.")
    forms = [text_form(label) for label in labels]
    if text_form(cell) not in forms:
        listed = [label[0] if len(label) == 1 else label for label in labels]
        raise StrataError(f"The plan has no cell {show(cell)}. It has {few(listed, 12)}.")
    return forms.index(text_form(cell))


def _histogram(scene: _Scene, rows: Ints, columns: list[int], ax: "Axes") -> dict[int, Any]:
    """Draw one cell's distribution; return what the legend needs."""
    (j,), boxes = columns, scene.boxes
    ruler = scene.ruler(rows, j)
    ruler.apply(ax, "x", boxes.along[j])
    edges = ruler.at(np.linspace(0, 1, _BARS + 1))
    counts = sum(
        (np.histogram(scene.of(r, j), edges)[0] for r in scene.boxed(rows)), np.zeros(_BARS)
    )
    entries, place = _unbounded(scene, rows), ax.get_xaxis_transform()
    for row in rows[boxes.forced[rows]]:
        x = _some(scene.of(row, j))
        ax.plot(x, np.full(len(x), 0.02), "kx", markersize=5, transform=place, zorder=3)
        entries[row] = "black", _entry(scene, row, "forced, ×")
    for k, row in enumerate(scene.boxed(rows)):
        colour = ACCENT if scene.whole[row] else _SAMPLED[k % 2]
        x, lower, upper = scene.of(row, j), boxes.lower[row, j], boxes.upper[row, j]
        start, end = ruler.clip(lower), ruler.clip(upper)
        # A bar that a boundary crosses keeps its full height on both sides.
        ax.stairs(counts, np.clip(edges, start, end), fill=True, color=colour, linewidth=0)
        ax.axvspan(start, end, color=colour, alpha=0.08, linewidth=0, zorder=0)
        if np.isfinite(lower):
            ax.axvline(lower, color=_EDGE, linewidth=0.8)
        ticks = _some(x)
        ax.plot(ticks, np.full(len(ticks), 0.02), "|", color=colour, alpha=0.6, transform=place)
        middle = ruler.middle(lower, upper)
        ax.text(middle, 0.98, str(boxes.stratum[row]), ha="center", va="top", transform=place)
        entries[row] = colour, _entry(scene, row, _interval(lower, upper))
    # There is room for the units' ticks below the bars, and the strata's numbers above.
    top = max(counts.max(), 1)
    ax.set(ylabel="Units", ylim=(-0.055 * top, 1.12 * top))
    ax.set_yticks([y for y in ax.get_yticks() if 0 <= y <= 1.12 * top and y == int(y)])
    canvas.plain_numbers(ax.yaxis)
    return entries


def _scatter(scene: _Scene, rows: Ints, columns: list[int], ax: "Axes") -> dict[int, Any]:
    """Draw one cell's units in their boxes; return what the legend needs."""
    from matplotlib.patches import Rectangle
    from matplotlib.patheffects import withStroke

    boxes, (i, j) = scene.boxes, columns
    across, up = scene.ruler(rows, i), scene.ruler(rows, j)
    across.apply(ax, "x", boxes.along[i])
    up.apply(ax, "y", boxes.along[j])
    entries = _unbounded(scene, rows)
    for row in rows[boxes.forced[rows]]:
        ax.scatter(scene.of(row, i), scene.of(row, j), s=22, color="black", marker="x", zorder=3)
        entries[row] = "black", _entry(scene, row, "forced, ×")
    for k, row in enumerate(scene.boxed(rows)):
        colour = ACCENT if scene.whole[row] else _BOX_COLOURS[k % len(_BOX_COLOURS)]
        x, y = _some(scene.of(row, i)), _some(scene.of(row, j))
        ax.scatter(x, y, s=10, color=colour, alpha=0.55, linewidths=0)
        (left, bottom), (right, top) = boxes.lower[row, columns], boxes.upper[row, columns]
        corner = across.clip(left), up.clip(bottom)
        sides = across.clip(right) - corner[0], up.clip(top) - corner[1]
        fill = (colour, 0.12 if scene.whole[row] else 0.04)
        ax.add_patch(Rectangle(corner, *sides, facecolor=fill, edgecolor=_EDGE, linewidth=0.7))
        middle = across.middle(left, right), up.middle(bottom, top)
        halo = [withStroke(linewidth=3, foreground="white")]
        number = str(boxes.stratum[row])
        ax.text(*middle, number, ha="center", va="center", weight="bold", path_effects=halo)
        entries[row] = colour, _entry(scene, row, "")
    return entries


def _cell_rows(
    scene: _Scene, cells: dict[Any, Ints], keys: str, j: int, ax: "Axes | None"
) -> "Axes":
    """Draw a row for each cell, or for the largest, with its units under its strata."""
    boxes, title = scene.boxes, scene.title(np.arange(len(scene.n)))
    if len(cells) > _MOST_ROWS:
        title += f": the {_MOST_ROWS} largest of {len(cells):,} cells"
        largest = sorted(cells, key=lambda name: -scene.size[cells[name]].sum())[:_MOST_ROWS]
        cells = {name: rows for name, rows in cells.items() if name in largest}
    ax = canvas.with_rows(canvas.axes(ax, 11, max(1.4 + 0.42 * len(cells), 3)), cells)
    ax.grid(visible=False)
    ruler = scene.ruler(np.concatenate(list(cells.values())), j)
    ruler.apply(ax, "x", boxes.along[j])
    ax.set_ylabel(keys)
    for place, rows in enumerate(cells.values()):
        for k, row in enumerate(scene.boxed(rows)):
            colour = ACCENT if scene.whole[row] else _SAMPLED[k % 2]
            lower, upper = boxes.lower[row, j], boxes.upper[row, j]
            start, end = ruler.clip(lower), ruler.clip(upper)
            ax.barh(place, end - start, 0.84, start, color=(colour, 0.22), edgecolor="white")
            x = _some(scene.of(row, j))
            ax.plot(x, np.full(len(x), place + 0.29), "|", color=colour, markersize=5, alpha=0.6)
            room = (ruler.share(end) - ruler.share(start)) / _CHARACTER
            if fitting := [text for text in _size_texts(scene, row) if len(text) <= room]:
                middle = ruler.middle(lower, upper)
                ax.text(middle, place - 0.1, fitting[0], ha="center", va="center", fontsize=8)
    totals = ax.secondary_yaxis("right")
    totals.set_yticks(range(len(cells)), [_total(scene, rows) for rows in cells.values()], size=9)
    totals.tick_params(length=0)
    totals.spines["right"].set_visible(False)
    entries = [((MAIN, 0.4), "Sampled: n/N, or just n"), ((ACCENT, 0.4), "Taken whole")]
    style: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 2}
    return _finish(ax, title, entries, None, **style)


def _size_texts(scene: _Scene, row: int) -> list[str]:
    return [scene.sizes(row, "/"), f"{scene.n[row]:,.0f}"]


def _total(scene: _Scene, rows: Ints) -> str:
    """Write a cell's sizes, and those of its strata that have no place on the axis."""
    kinds = (("forced", scene.boxes.forced), ("no value", scene.boxes.lacking))
    notes = [f"{name} {scene.sizes(row, '/')}" for name, own in kinds for row in rows[own[rows]]]
    return scene.sizes(rows) + (f"\n({', '.join(notes)})" if notes else "")


def _unbounded(scene: _Scene, rows: Ints) -> dict[int, Any]:
    """Return the legend's entries for the strata that have no boundaries."""
    kinds = (("forced", scene.boxes.forced), ("no value", scene.boxes.lacking))
    return {row: (GREY, _entry(scene, row, name)) for name, own in kinds for row in rows[own[rows]]}


def _entry(scene: _Scene, row: int, note: str) -> str:
    sizes = f"all {scene.size[row]:,.0f}" if scene.whole[row] else scene.sizes(row)
    return f"{scene.boxes.stratum[row]}" + f" ({note})" * bool(note) + f": {sizes}"


def _interval(lower: float, upper: float) -> str:
    if np.isinf(lower):
        return "" if np.isinf(upper) else f"under {upper:,.8g}"
    return f"from {lower:,.8g}" if np.isinf(upper) else f"{lower:,.8g} to {upper:,.8g}"


def _some(values: Floats) -> Floats:
    return values[:: len(values) // _MOST_POINTS + 1]


def _finish(
    ax: "Axes", title: str, entries: list[Any], heading: str | None, **style: Any
) -> "Axes":
    from matplotlib.patches import Patch

    ax.set_title(title, loc="left", fontweight="bold")
    handles = [Patch(facecolor=colour, label=text) for colour, text in entries]
    columns = -(-len(handles) // _LEGEND_ROWS)
    style = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "ncols": columns, **style}
    style |= {"frameon": False, "borderaxespad": 0, "alignment": "left", "handlelength": 1}
    ax.legend(handles=handles, title=heading, fontsize=9, **style)
    return ax

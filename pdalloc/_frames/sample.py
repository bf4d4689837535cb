"""Draw the sample that a plan describes."""

from collections.abc import Hashable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pdalloc._engine.arrays import Flags
from pdalloc._engine.partitions import runs
from pdalloc._frames.backends.opening import open_frame
from pdalloc._frames.exclusion import check_counts, population, read_exclusion
from pdalloc._frames.label import ready_to_draw
from pdalloc._frames.selection import Selection, join_keys, match
from pdalloc._frames.source import Cells, Drawing, Source, require_names
from pdalloc._inputs.labels import By, key_names, numbered
from pdalloc._support.errors import StrataError, few
from pdalloc._support.numbers import Seed, generator

_Frame = TypeVar("_Frame")


def sample(
    plan: pd.DataFrame,
    frame: _Frame,
    *,
    on: By = None,
    rng: Seed = None,
    id: str | None = None,
    prn: str | None = None,
    exclude: Any = None,
    order_by: By = None,
    psu: str | None = None,
) -> _Frame:
    """Draw a plan's sample from a frame, at random and without replacement in each stratum.

    Parameters
    ----------
    plan : DataFrame
        What a method returned. A plan from `two_stage` draws both stages.
    frame : DataFrame
        A row per unit, in pandas, Polars (lazy too), DuckDB or PySpark. Its count in each
        stratum must be ``N_h``. For a plan from `stratify` it is labelled first.
    on : str or list of str, optional
        The columns that name the stratum in both. The default is the keys that `tabulate`
        recorded, else the plan's named index.
    rng : int or numpy.random.Generator, optional
        The seed.
    id : str, optional
        A column that identifies units. A seed then gives the same units whatever the order or
        partitioning of the rows.
    prn : str, optional
        A column of permanent random numbers from 0 to 1. The lowest in each stratum are taken,
        on any engine, and no seed is used.
    exclude : DataFrame, list or str, optional
        Units not to draw: an earlier sample, their `id` values (index labels without `id`), or
        a boolean column. A plan with ``n_done`` needs it, and draws ``n_add``. Without
        ``n_done``, the weights count only the units that remain, with a warning, unless these are
        an earlier sample of the same strata, or a list of ids, which is taken for one.
    order_by : str or list of str, optional
        Draw systematically along these columns, from a random start. Needs a pandas frame.
    psu : str, optional
        The column of primary units, if `tabulate` did not record it.

    Returns
    -------
    DataFrame
        The selected rows, in the frame's own type, with ``design_weight``, ``inclusion_prob``,
        ``stratum_size`` and ``stratum_n``; for two stages also ``psu_size`` and ``psu_n``.
        With ``n_done`` these describe both waves together.

    Examples
    --------
    >>> frame = pd.DataFrame({"town": ["a"] * 60 + ["b"] * 40, "rent": range(100)})
    >>> plan = frame.strata.tabulate("town", "rent").strata.allocate("proportional", n=10)
    >>> drawn = plan.strata.sample(frame, rng=1)
    >>> len(drawn), float(drawn["design_weight"].sum())
    (10, 100.0)
    """
    frame, on = ready_to_draw(plan, frame, on, in_order=id is None)
    keys, unit = join_keys(plan, on, psu)
    source = open_frame(frame)
    exclusion = read_exclusion(exclude, id, frame)
    drawing = Drawing(generator(rng), id, prn, key_names(order_by), exclusion.units)
    cell_keys = keys if unit is None else [*keys, unit]
    _check_drawing(source, drawing, cell_keys, unit)
    cells, excluded = source.count(cell_keys, drawing)
    selection = match(plan, cells, keys, unit)

    if selection.m is None:
        check_counts(selection, cells, excluded, exclusion)
        size = population(
            selection, cells, excluded, exclusion, source, drawing, has_n_done="n_done" in plan
        )
        take, weight = selection.n - selection.done, size / selection.n
        columns = {"stratum_size": size, "stratum_n": selection.n}
    else:
        take = selection.m * _first_stage(selection, cells, drawing.rng)
        weight = selection.size / selection.n * cells.rows / selection.m
        columns = {"stratum_size": selection.size, "stratum_n": selection.n}
        columns |= {"psu_size": cells.rows, "psu_n": selection.m}
    added: dict[str, Any] = {"design_weight": weight, "inclusion_prob": 1 / weight}
    added |= {name: values.astype(np.int64) for name, values in columns.items()}
    # SQL engines ignore case.
    fold = str if isinstance(frame, pd.DataFrame) else lambda name: str(name).lower()
    if clash := [name for name in source.names if fold(name) in added]:
        raise StrataError(
            f"The frame already has {few(clash)}, which sample adds. Rename or drop it."
        )
    drawn: _Frame = source.draw(take.astype(np.intp), drawing, added)
    return drawn


def _check_drawing(source: Source, drawing: Drawing, keys: list[Hashable], psu: Hashable) -> None:
    marked = drawing.exclude if isinstance(drawing.exclude, str) else None
    require_names([*keys, drawing.id, drawing.prn, *drawing.order_by, marked], source.names)
    if drawing.prn is not None and drawing.order_by:
        raise StrataError("prn= and order_by= are different ways to draw. Give one.")
    if drawing.prn is not None and source.kind(drawing.prn) != "number":
        raise StrataError(f"prn={drawing.prn!r} must be a column of numbers.")
    if marked is not None and source.kind(marked) != "flag":
        raise StrataError(f"exclude={marked!r} must be a column of True and False.")
    if psu is not None and (drawing.prn is not None or drawing.exclude is not None):
        raise StrataError("prn= and exclude= are for one-stage plans.")


def _first_stage(selection: Selection, cells: Cells, rng: np.random.Generator) -> Flags:
    """Mark the primary units that are drawn, whatever order the engine listed them in."""
    ranks = numbered([cells.keys[name] for name in cells.keys])[0]
    order = np.lexsort([rng.random(len(ranks))[ranks], selection.stratum])
    drawn = np.empty(len(ranks), dtype=bool)
    drawn[order] = runs(np.bincount(selection.stratum))[1] < selection.n[order]
    return drawn

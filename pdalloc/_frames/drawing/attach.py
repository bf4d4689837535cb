"""Give the design columns to a sample that was drawn elsewhere."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats, Ints
from pdalloc._frames.drawing import design_columns
from pdalloc._frames.drawing.exclusion import is_weight_of
from pdalloc._frames.drawing.first_stage import has_clusters
from pdalloc._frames.drawing.plan_columns import whole
from pdalloc._frames.drawing.selection import stratum_keys
from pdalloc._frames.drawing.units import strata_of
from pdalloc._frames.keys import named, plan_rows
from pdalloc._frames.source import require_names
from pdalloc._frames.strata.label import ready_to_draw
from pdalloc._inputs import checks
from pdalloc._inputs.columns import size_column
from pdalloc._inputs.gains import SPREAD_ON
from pdalloc._inputs.labels import By
from pdalloc._plan.table import with_columns
from pdalloc._support.errors import StrataError, few, warn
from pdalloc._support.numbers import STORED_PRECISION, floats
from pdalloc._support.progress import shows_progress

_MARKS_OF_OTHER_DESIGNS = ("psu_n", "m_hi", "response_factor", "design_unit_2", "design_replicates")


@shows_progress
def attach(plan: pd.DataFrame, rows: pd.DataFrame, on: By = None) -> pd.DataFrame:
    """Add the design columns to a sample that was drawn elsewhere, such as points on a map.

    Parameters
    ----------
    plan : DataFrame
        What a one-stage method returned.
    rows : DataFrame
        A row per sampled unit, drawn at random and with equal probabilities in each stratum.
        For a plan from `stratify` they are labelled first. For any other design, use `declare`.
    on : str or list of str, optional
        The columns that name the stratum in both, with the default of `sample`.

    Returns
    -------
    DataFrame
        The rows, with the columns that `sample` adds. ``stratum_n`` counts the rows that are
        there, with a warning if that is not ``n_h``, and ``design_weight`` is ``N_h`` or ``W_h``
        over it. An area has no end of points: ``stratum_size`` is infinite, and
        ``inclusion_prob`` is 0.

    Examples
    --------
    >>> classes = pd.DataFrame({"map": ["forest", "other"], "W_h": [300.0, 700.0]})
    >>> plan = classes.strata.allocate("equal", n=4)
    >>> points = pd.DataFrame({"map": ["forest", "other", "other", "forest"]})
    >>> plan.strata.attach(points, on="map")["design_weight"].tolist()
    [150.0, 350.0, 350.0, 150.0]
    """
    checks.require_frame(plan, "The plan")
    checks.require_columns(
        plan,
        ["n_h"],
        " of sample sizes: call this on a plan, with the sample as its argument. A table of strata "
        "needs only .assign(n_h=...), with the numbers that were drawn",
    )
    if has_clusters(plan):
        raise StrataError(
            "attach is for one-stage plans. Draw a two-stage plan's clusters with sample, and "
            "their elements with clusters.strata.sample(listing). If they were drawn elsewhere, "
            "use rows.strata.declare."
        )
    checks.require_frame(rows, "The sample")
    if SPREAD_ON in plan:
        raise StrataError(
            "This plan counts on a sample that is spread, and attach takes rows that were drawn at "
            "random. Draw it with sample, or tabulate without spread=."
        )
    _refuse_other_designs(rows)
    rows, on = ready_to_draw(plan, rows, on)
    keys = stratum_keys(plan, on)
    require_names(keys, [*rows.columns, *(name for name in rows.index.names if name is not None)])
    row = _plan_row_of_each(plan, rows, keys)
    _refuse_unequal_weights(rows, row)
    n = np.bincount(row, minlength=len(plan)).astype(float)
    counted = size_column(plan.columns) == "N_h"
    size = whole(plan, "N_h") if counted else _areas(plan)
    _check_counts(plan, keys, n, size, most=size if counted else np.where(size > 0, np.inf, 0))
    describe = design_columns.of_units if counted else design_columns.of_points
    added = design_columns.with_strata_counted(describe(row + 1, size[row], n[row]), n[row] > 0)
    if changed := [name for name, new in added.items() if _differs(rows, name, new)]:
        warn(f"The sample's own {few(changed)} is replaced by other values. Rename it to keep it.")
    unit, population = np.arange(1, len(rows) + 1), added["stratum_size"]
    added |= design_columns.first_stage(row + 1, unit, population, n[row])
    return with_columns(rows, added | design_columns.of_plan(plan, row))


def _refuse_unequal_weights(rows: pd.DataFrame, stratum: Ints) -> None:
    """Refuse rows that have nothing left of their design but weights that vary in a stratum."""
    if "design_weight" not in rows or "stratum_n" in rows:
        return
    if (pd.Series(floats(rows["design_weight"])[0]).groupby(stratum).nunique() > 1).any():
        raise StrataError(
            "design_weight varies within a stratum, as after a draw by size, and attach gives "
            "equal weights. Keep the columns that sample added. If these rows were drawn with "
            "equal probabilities, drop design_weight first."
        )


def _refuse_other_designs(rows: pd.DataFrame) -> None:
    """Refuse rows whose own columns show that equal weights in each stratum would be wrong."""
    if marks := [name for name in _MARKS_OF_OTHER_DESIGNS if name in rows]:
        raise StrataError(
            f"The column {few(marks)} shows that these rows were drawn in two stages, or "
            "reweighted. attach would lose that: it gives equal weights in each stratum."
        )
    if {"release_order", "design_weight"} <= set(rows.columns) and rows["design_weight"].hasnans:
        raise StrataError(
            "These rows include reserves, which attach would count whether or not they were "
            "released. Call reweight on the rows that were issued."
        )
    if not {"design_weight", "stratum_size", "stratum_n"} <= set(rows.columns):
        return
    weight, size, n = (floats(rows[x])[0] for x in ("design_weight", "stratum_size", "stratum_n"))
    known = np.isfinite(weight * n) & np.isfinite(size)
    if not is_weight_of(weight[known], size[known], n[known]).all():
        raise StrataError(
            "These rows have a design_weight that is not stratum_size/stratum_n, as after a draw "
            "by size. attach would lose that: it gives equal weights in each stratum. If they "
            "were drawn with equal probabilities, drop design_weight first."
        )


def _plan_row_of_each(plan: pd.DataFrame, rows: pd.DataFrame, keys: list[Hashable]) -> Ints:
    strata, stratum = strata_of(rows, keys)
    found = plan_rows(plan, strata.keys, keys, otherwise=-1)
    if (unknown := found < 0).any():
        raise StrataError(
            f"{unknown[stratum].sum():,} of the rows are in strata that the plan lacks: "
            f"{strata.named(unknown)}. Give each the stratum that it was drawn from."
        )
    return found[stratum]


def _areas(plan: pd.DataFrame) -> Floats:
    areas = floats(plan["W_h"])[0]
    if (bad := ~(np.isfinite(areas) & (areas >= 0))).any():
        raise StrataError(
            f"W_h must be finite and from 0 up, but is not in {checks.strata_named(plan, bad)}."
        )
    return areas


def _check_counts(
    plan: pd.DataFrame, keys: list[Hashable], n: Floats, size: Floats, most: Floats
) -> None:
    if (bad := (n == 0) & (size > 0)).any():
        raise StrataError(
            f"The sample has no row in {named(plan, keys, bad)}, so estimates would leave that "
            "part of the population out. Sample there, or drop it from the plan to cover the rest."
        )
    if (bad := n > most).any():
        raise StrataError(
            f"The sample has more rows than there are units in {named(plan, keys, bad)}: the "
            f"first has {n[bad][0]:,.0f} of {most[bad][0]:,.0f}."
        )
    planned = floats(plan["n_h"])[0]
    if (bad := n != planned).any():
        warn(
            f"The sample's counts differ from n_h in {named(plan, keys, bad)}: the first has "
            f"{n[bad][0]:,.0f} rows for {planned[bad][0]:,.10g}. The weights come from the rows "
            "that are there, which is right if they are a random sample of their stratum."
        )


def _differs(rows: pd.DataFrame, name: str, new: Floats) -> bool:
    """Say whether the rows have that column already, with other values."""
    return name in rows and not np.allclose(
        floats(rows[name])[0], new, rtol=STORED_PRECISION, atol=0
    )

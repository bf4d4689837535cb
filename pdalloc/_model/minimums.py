"""Warnings about the least sizes of strata, where they are not what the user may think."""

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import members
from pdalloc._engine.continuous.water_filling import water_fill
from pdalloc._engine.problem import Cost
from pdalloc._inputs.options import Options
from pdalloc._inputs.table import CheckedTable
from pdalloc._model.one_stage import OneStage
from pdalloc._support.errors import warn

# A plan is far from its rule once the minimums take this share of the sample from other strata.
_FAR = 0.1
# Fewer units than this are plain to see in the plan, and are little more than rounding.
_FEWEST_MOVED = 10


def warn_of_zero_minimum(checked: CheckedTable, options: Options) -> None:
    """Warn of an ``n_min`` of 0, as an option or in a column, since it is read as 1."""
    if options.n_min:
        return  # The larger of the two holds.
    if options.n_min == 0:
        stated = "n_min=0"
    elif "n_min" in checked.columns and (zero := checked.columns["n_min"] == 0).any():
        stated = f"The n_min of 0 in {checked.where(zero)}"
    else:
        return
    warn(
        f"{stated} is read as 1: a stratum with no sample has no estimate, so that of the whole "
        "population would be biased. Give 1; or, to leave a stratum out, drop its row."
    )


def warn_of_displaced_rule(design: OneStage, n: Floats, beta: Floats, group: Ints) -> None:
    """Warn if minimums that nobody asked for take a plan far from ``α·β``.

    Each `group` has an α of its own, and −1 marks the strata that follow no rule. A stratum's due
    is its share of its group's units, within the bounds that the user gave.
    """
    stated = design.checked.columns.get("n_min", np.full(len(n), np.nan))
    # Other floors, such as take_all and n_done, were asked for wherever they exceed one unit.
    asked = np.where(np.isnan(stated) & (design.asked == 1), 0.0, design.asked)
    held = (group >= 0) & (n == design.lo) & (asked < design.lo)
    far = max(_FAR * n.sum(), _FEWEST_MOVED)
    if design.options.n_min is not None or n[held].sum() < far:
        return
    due = n.copy()
    for rows in members(group):
        if held[rows].any():
            units = Cost(np.ones(len(rows)))
            due[rows] = water_fill(beta[rows], asked[rows], design.hi[rows], units, n[rows].sum())[
                0
            ]
    raised = held & (due < n)
    if (moved := (n - due)[raised].sum()) >= far:
        warn(
            f"The minimum sizes move {moved:,.0f} of the {n.sum():,.0f} units away from the rule: "
            f"{raised.sum():,} strata take {n[raised].sum():,.0f} where their share is "
            f"{due[raised].sum():,.0f}, so the sample does not mirror the rule, and estimates need "
            "the design weights. Merge small strata, or stratify by fewer columns and give the "
            "others to sample(order_by=). To accept the minimums without a warning, state n_min=."
        )

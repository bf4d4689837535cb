"""Warnings about a frame, and about what is asked of it."""

import numpy as np

from pdalloc._frames.pooling import extremes
from pdalloc._frames.tabulation.magnitudes import SMALLEST
from pdalloc._inputs.record import Method
from pdalloc._model.limits import Limits
from pdalloc._model.one_stage import OneStage
from pdalloc._plan.plan import Plan
from pdalloc._stratify.atoms import Rules
from pdalloc._stratify.drift import tolerances
from pdalloc._stratify.layout import Layout
from pdalloc._support.errors import few, show, warn

# Few columns of a frame are within this share of what a survey then finds.
_USUAL_DRIFT = 0.05


def warn_of_frame(layout: Layout) -> None:
    """Count the rows that lack a value to be cut along, or a key."""
    rows, keys = layout.grid.cells.rows, layout.grid.cells.keys
    if layout.unplaced.any():
        warn(
            f"{rows[layout.unplaced].sum():,.0f} of the frame's rows lack a value of "
            f"{few(layout.along)}. In each cell they form a stratum of their own."
        )
    if (keyless := keys[layout.within].isna().any(axis=1).to_numpy()).any():
        warn(
            f"{rows[keyless].sum():,.0f} of the frame's rows lack a key. "
            "They form cells of their own."
        )


def warn_of_tiny_cells(layout: Layout) -> None:
    """Point out the variables whose squares underflow in some cells, though not in all."""
    for measure, joint in zip(layout.measures, layout.grid.joints, strict=False):
        sizes = np.abs(joint.mean).max(axis=0)
        largest = extremes(sizes, layout.cell, int(layout.cell.max()) + 1)[1]
        if tiny := int(((largest > 0) & (largest < SMALLEST)).sum()):
            warn(
                f"{show(measure.name)} is under {SMALLEST:g} in {tiny:,} of the cells, so its "
                "deviation there may be taken for 0. A target for such a cell alone will not hold."
            )


def warn_if_nothing_to_cut(layout: Layout, uncut: OneStage, rules: Rules) -> None:
    """Point out candidates or a least size that allow no boundary, as a slip in units would."""
    grid = layout.grid
    for axis, name in enumerate(layout.along):
        seen = ~np.isnan(grid.bins[:, axis])
        if name in layout.candidates and seen.any() and not grid.bins[seen, axis].any():
            warn(
                f"No candidate parts the values of {show(name)}, which run from "
                f"{grid.low[seen, axis].min():g} to {grid.high[seen, axis].max():g}."
            )
    if rules.min_size > 2 and (largest := uncut.count.max()) < 2 * rules.min_size:
        warn(
            f"min_size={rules.min_size} allows no boundary: no cell has over {largest:,.0f} units."
        )


def warn_of_tuning(layout: Layout, uncut: OneStage, method: Method) -> None:
    """Name the observed variables, other than those that are cut, which steer the boundaries."""
    targeted = {own.get("variable") for own in method.targets or ()}
    observed = []
    for measure, weight in zip(layout.measures, uncut.weights, strict=True):
        in_criterion = method.criterion is not None and weight > 0
        has_target = None in targeted or str(measure.name) in targeted
        known = measure.anticipated or set(measure.columns) <= set(layout.along)
        if (in_criterion or has_target) and not known:
            observed += [name for name in measure.columns if name not in layout.along]
    if observed := list(dict.fromkeys(observed)):
        warn(
            f"The boundaries are tuned to the frame's own values of {few(observed)}, noise "
            "included, so fresh values will be less precise than planned. Unless these are the "
            "very values that the survey will find, model them with .strata.anticipate(), and give "
            "anticipated=."
        )


def warn_of_skipped(asked: list[Limits]) -> None:
    """Name what is skipped, but no best value, since the strata were not made for it."""
    missed = [(own, k) for own in asked for k in np.flatnonzero(~own.reachable).tolist()]
    for own, k in missed[:1]:
        variable = own.estimates.design.variables[own.variable[k]]
        warn(
            f"Skipping {len(missed):,} of {sum(len(x.target) for x in asked):,} targets, such as "
            f"that for {show(variable)} {own.estimates.domains.describe(own.code[k])}. They get no "
            "sample or boundaries of their own: see precision(), whose best is for these strata."
        )


def warn_of_drift(layout: Layout, plan: Plan) -> None:
    """Name the columns that were cut so finely that their precision would not outlast a drift."""
    modelled = {str(measure.name) for measure in layout.measures if measure.anticipated}
    frail = [x for x in tolerances(plan) if x.drift <= _USUAL_DRIFT and x.variable not in modelled]
    if frail:
        warn(
            f"The plan's precision holds only for the frame's own values of "
            f"{few([x.variable for x in frail])}. If each unit's value drifts by "
            f"{100 * frail[0].drift:.2g}%, a standard error will be a quarter larger than "
            "promised. Unless these are the very values that the survey will find, model them "
            "under a new name with .strata.anticipate(), and give anticipated=."
        )

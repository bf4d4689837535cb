"""Each cluster's probability and take: as a plan states them, or from a list of sizes."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._engine.clusters.selection import BySize, takes
from pdalloc._frames.drawing.plan_columns import probabilities, require_within, whole
from pdalloc._frames.keys import named
from pdalloc._inputs import checks
from pdalloc._inputs.clusters import has_like_clusters
from pdalloc._inputs.columns import is_two_stage
from pdalloc._inputs.labels import key, numbered
from pdalloc._inputs.record import read_record
from pdalloc._support.errors import StrataError, warn
from pdalloc._support.numbers import STORED_PRECISION, floats

# A list that is some years old may be out by this share; beyond it, it counts something else.
_STALE = 0.2
# A tenth fewer elements adds up to 5% to a standard error.
_SHORTFALL = 0.1
# Rounded takes move the cost by a few percent; more than this is the certain clusters' doing.
_OVERSPENT = 0.05
# Sizes with this coefficient of variation give weights that add about a quarter to the variance.
_UNEVEN = 0.5


class FirstStage(NamedTuple):
    """For each cluster, how it is drawn."""

    stratum: Ints
    size: Floats  # of its stratum, in clusters that can be drawn
    n: Floats  # from its stratum
    probability: Floats
    m: Floats  # elements, if it is drawn and has as many
    elements: Floats  # that it was expected to have; 0 if unknown
    uncapped: Floats  # its take, had its expected size been no limit

    def at(self, rows: Ints) -> "FirstStage":
        """Return that of some of the clusters."""
        return FirstStage._make(values[rows] for values in self)


def field_take(m: Floats, elements: Floats, uncapped: Floats, listed: Floats) -> Floats:
    """Return what to take of those `listed`. A cluster planned whole may have grown since."""
    return np.minimum(np.where(m == elements, np.maximum(m, uncapped), m), listed)


def far_from(listed: Floats, planned: Floats) -> Flags:
    """Mark the counts of elements that are too far out for a list that is merely old."""
    return np.abs(listed - planned) > _STALE * planned


def has_clusters(plan: pd.DataFrame) -> bool:
    """Say whether a plan is drawn in two stages."""
    return is_two_stage(plan.columns) or {"m_h", "n_certain"} <= set(plan.columns)


def states_probabilities(plan: pd.DataFrame) -> bool:
    """Say whether a two-stage plan goes beyond the paper's model, whose frame must match it."""
    if not has_clusters(plan) or "m_h" not in plan:
        return False
    if "M_hi" in plan:
        return "inclusion_prob" in plan or "n_certain" in plan
    return "n_certain" in plan or "M_h" not in plan or bool(_by_size(plan).any())


def planned_stage(plan: pd.DataFrame, keys: list[Hashable]) -> FirstStage:
    """Read a plan with a row per cluster."""
    elements, n, m = (whole(plan, name) for name in ("M_hi", "n_h", "m_hi"))
    made = read_record(plan).plan
    by = keys if made is None or made.method.by is None else made.method.by
    stratum, first = numbered([key(plan, name) for name in by] or [np.zeros(len(plan))])
    if (odd := n != n[first][stratum]).any():
        raise StrataError(
            f"n_h must be the same throughout a stratum: see {checks.strata_named(plan, odd)}."
        )
    if not states_probabilities(plan):
        size = np.bincount(stratum)[stratum].astype(float)
        require_within(plan, "n_h", n, np.ones(len(plan)), size)
        require_within(plan, "m_hi", m, np.ones(len(plan)), elements)
        return FirstStage(stratum, size, n, n / size, m, elements, m)
    probability = probabilities(plan)
    total = np.bincount(stratum, probability)[stratum]
    if (odd := np.abs(total - n) > STORED_PRECISION * n).any():
        raise StrataError(
            f"inclusion_prob adds up to {total[odd][0]:.7g}, and not to n_h = {n[odd][0]:.0f}, in "
            f"the stratum of {checks.strata_named(plan, odd)}. If the plan was edited or rounded, "
            "call two_stage again, with n_min and n_max to set n_h and m= to keep the take. If it "
            "was not, name the columns of its strata in on=."
        )
    require_within(plan, "m_hi", m, np.ceil(probability), np.full(len(plan), np.inf))
    size = np.bincount(stratum, probability > 0)[stratum].astype(float)
    common = floats(plan["m_h"])[0]
    uncertain = (probability > 0) & (probability < 1)
    if (odd := uncertain & (np.abs(m - np.minimum(elements, common)) >= 1)).any():
        warn(
            f"m_hi is not the smaller of M_hi and m_h in {checks.strata_named(plan, odd)}, and "
            "m_hi is what is drawn. To change the take, call two_stage again with m=."
        )
    uncapped = np.where(m == elements, np.fmax(m, np.floor(common)), m)
    return FirstStage(stratum, size, n, probability, m, elements, uncapped)


def listed_stage(
    plan: pd.DataFrame, rows: Ints, sizes: Floats, keys: Sequence[Hashable] = ()
) -> FirstStage:
    """Apply a plan with a row per stratum to clusters of these `sizes`, in those `rows` of it."""
    by_size, planned = _by_size(plan), whole(plan, "N_h")
    planned = planned * whole(plan, "M_h") if has_like_clusters(plan) else planned
    n, m, unlimited = whole(plan, "n_h"), whole(plan, "m_h"), np.full(len(plan), np.inf)
    count = np.bincount(rows, sizes > 0, len(plan)).astype(float)
    total = np.bincount(rows, sizes, len(plan)).astype(float)
    if (short := n > count).any():
        raise StrataError(
            f"The frame has too few clusters in {_strata(plan, keys, short)}: the first has "
            f"{count[short][0]:.0f} that are not empty, and n_h is {n[short][0]:.0f}. Add any "
            "that the frame lacks; or put their number in n_max, and call two_stage again."
        )
    require_within(plan, "n_h", n, np.minimum(count, 1), count)
    require_within(plan, "m_h", m, np.minimum(count, 1), unlimited)
    reach = reach_by_size(np.where(by_size[rows], sizes, sizes > 0), rows, n)
    astray = far_from(total, planned)
    # Sizes that do not count elements say nothing of how many there are to take.
    elements = np.where(astray[rows], np.inf, np.ceil(sizes))
    take, known = takes(m[rows], reach, elements), np.where(astray[rows], 0, elements)
    probability, uncapped = np.minimum(reach, 1), np.maximum(take, m[rows])
    stage = FirstStage(rows, count[rows], n[rows], probability, take, known, uncapped)
    _warn_of_list(plan, keys, stage, sizes, planned)
    return stage


def reach_by_size(sizes: Floats, rows: Ints, n: Floats) -> Floats:
    """Return each unit's λ·x, when n are drawn in each row of a plan. It is 0 for size 0."""
    reach, positive = np.zeros(len(sizes)), sizes > 0
    if positive.any():
        stratum, occupied = pd.factorize(rows[positive])
        reach[positive] = BySize(sizes[positive], stratum).reach(n[occupied])
    return reach


def _by_size(plan: pd.DataFrame) -> Flags:
    """Mark the strata whose clusters are drawn in proportion to size."""
    if "selection" not in plan and "M_h" in plan:
        return np.zeros(len(plan), dtype=bool)
    checks.require_columns(plan, ["selection"], ', which says "pps" or "srs"')
    if "n_certain" in plan and (bad := ~plan["selection"].isin(["pps", "srs"]).to_numpy()).any():
        raise StrataError(
            f'selection must be "pps" or "srs", but is not in {checks.strata_named(plan, bad)}.'
        )
    return np.asarray(plan["selection"].isin(["pps"]))


def _strata(plan: pd.DataFrame, keys: Sequence[Hashable], marked: Flags) -> str:
    """Name a few rows of a plan with a row per stratum, by `keys` if there are any."""
    if not keys:
        return checks.strata_named(plan, marked)
    return f"{'stratum' if marked.sum() == 1 else 'strata'} {named(plan, list(keys), marked)}"


def _cost_ratio(plan: pd.DataFrame, n: Floats, m: Floats, expected: Floats) -> float:
    """Return the cost with `expected` elements over that with n·m, or 1 if costs are unknown."""
    if "c1_h" not in plan or "c2_h" not in plan:
        return 1.0
    c1, c2 = (floats(plan[name])[0] for name in ("c1_h", "c2_h"))
    planned = (c1 * n + c2 * n * m).sum()
    return float((c1 * n + c2 * expected).sum() / planned) if planned > 0 else 1.0


def _warn_of_list(
    plan: pd.DataFrame, keys: Sequence[Hashable], stage: FirstStage, sizes: Floats, planned: Floats
) -> None:
    """Warn where the clusters are not as a plan with a row per stratum took them to be."""

    def summed(values: Floats | Flags) -> Floats:
        return np.bincount(stage.stratum, values, len(plan)).astype(float)

    n, m, by_size = whole(plan, "n_h"), whole(plan, "m_h"), _by_size(plan)
    total, expected = summed(sizes), summed(stage.probability * stage.m)
    warnings, advice = [], ""
    if (certain := by_size & (summed(stage.probability >= 1) > 0)).any():
        warnings.append(
            f"Some clusters are certain in {_strata(plan, keys, certain)}, so the plan, "
            "which did not know their sizes, overstates the variance and understates their takes."
        )
    if (ratio := _cost_ratio(plan, n, m, expected)) > 1 + _OVERSPENT:
        warnings.append(f"The expected cost is {ratio - 1:.0%} above the plan's.")
    if (short := expected < (1 - _SHORTFALL) * n * m).any():
        warnings.append(
            f"Clusters are smaller than the take in {_strata(plan, keys, short)}: the first can "
            f"expect {expected[short][0]:,.0f} elements instead of {(n * m)[short][0]:,.0f}, so "
            "the plan's precision may be missed."
        )
    # k·Σx²/(Σx)² is 1 + cv² of the k sizes.
    uneven = summed(sizes > 0) * summed(sizes**2) > (1 + _UNEVEN**2) * total**2
    if (uneven := uneven & ~by_size).any():
        warnings.append(
            f"The clusters' sizes vary much in {_strata(plan, keys, uneven)}, and they are drawn "
            "with equal probabilities, so standard errors may be far above the plan's."
        )
        advice = ', and selection="pps"'
    if (astray := far_from(total, planned)).any():
        warnings.append(
            f"The clusters' sizes are far from the plan's count of elements, by N_h, in "
            f"{_strata(plan, keys, astray)}: the first has {total[astray][0]:,.0f} against "
            f"{planned[astray][0]:,.0f}. Unless they measure something else, the plan's precision "
            "is that of another population."
        )
    if warnings:
        warn(
            f"{' '.join(warnings)} The weights are right. Plan from the list itself: give "
            f"two_stage a row per cluster, with its count of elements in M_hi{advice}."
        )

"""Each cluster's probability and take: as a plan states them, or from a list of sizes."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdalloc._engine.arrays import Flags, Floats, Ints
from pdalloc._engine.clusters.selection import BySize, takes
from pdalloc._frames.plan_columns import probabilities, require_within, whole
from pdalloc._inputs import checks
from pdalloc._inputs.columns import is_two_stage
from pdalloc._inputs.labels import key, numbered
from pdalloc._inputs.record import read_record
from pdalloc._support.errors import StrataError, warn

# Probabilities that were stored in 32 bits keep about seven digits.
_SUM_TOLERANCE = 1e-6
# A list that is some years old may be out by this share; beyond it, it counts something else.
_STALE = 0.2


class FirstStage(NamedTuple):
    """For each cluster, how it is drawn."""

    stratum: Ints
    size: Floats  # of its stratum, in clusters that can be drawn
    n: Floats  # from its stratum
    probability: Floats
    m: Floats  # elements, if it is drawn and has as many

    def at(self, rows: Ints) -> "FirstStage":
        """Return that of some of the clusters."""
        return FirstStage._make(values[rows] for values in self)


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
        return FirstStage(stratum, size, n, n / size, m)
    probability = probabilities(plan)
    total = np.bincount(stratum, probability)[stratum]
    if (odd := np.abs(total - n) > _SUM_TOLERANCE * n).any():
        raise StrataError(
            f"inclusion_prob adds up to {total[odd][0]:.7g}, and not to n_h = {n[odd][0]:.0f}, in "
            f"the stratum of {checks.strata_named(plan, odd)}. If the plan was edited or rounded, "
            "call two_stage again; else name its strata in on=."
        )
    require_within(plan, "m_hi", m, np.ceil(probability), np.full(len(plan), np.inf))
    size = np.bincount(stratum, probability > 0)[stratum].astype(float)
    return FirstStage(stratum, size, n, probability, m)


def listed_stage(plan: pd.DataFrame, rows: Ints, sizes: Floats) -> FirstStage:
    """Apply a plan with a row per stratum to clusters of these `sizes`, in those `rows` of it."""
    by_size, planned = _by_size(plan), whole(plan, "N_h")
    planned = planned * whole(plan, "M_h") if "M_h" in plan and _counts_clusters(plan) else planned
    n, m, unlimited = whole(plan, "n_h"), whole(plan, "m_h"), np.full(len(plan), np.inf)
    count = np.bincount(rows, sizes > 0, len(plan)).astype(float)
    total = np.bincount(rows, sizes, len(plan)).astype(float)
    if (short := n > count).any():
        raise StrataError(
            f"The frame has too few clusters in {checks.strata_named(plan, short)}: the first has "
            f"{count[short][0]:.0f} that are not empty, and n_h is {n[short][0]:.0f}. Put their "
            "number in n_max, and call two_stage again."
        )
    require_within(plan, "n_h", n, np.minimum(count, 1), count)
    require_within(plan, "m_h", m, np.minimum(count, 1), unlimited)
    reach = reach_by_size(np.where(by_size[rows], sizes, sizes > 0), rows, n)
    certain = by_size & (np.bincount(rows, reach >= 1, len(plan)) > 0)
    astray = np.abs(total - planned) > _STALE * planned
    _warn_of_list(plan, certain, astray, total, planned)
    # Sizes that do not count elements say nothing of how many there are to take.
    elements = np.where(astray[rows], np.inf, np.ceil(sizes))
    return FirstStage(
        rows, count[rows], n[rows], np.minimum(reach, 1), takes(m[rows], reach, elements)
    )


def reach_by_size(sizes: Floats, rows: Ints, n: Floats) -> Floats:
    """Return each unit's λ·x, when n are drawn in each row of a plan. It is 0 for size 0."""
    reach, positive = np.zeros(len(sizes)), sizes > 0
    if positive.any():
        stratum, occupied = pd.factorize(rows[positive])
        reach[positive] = BySize(sizes[positive], stratum).reach(n[occupied])
    return reach


def _counts_clusters(plan: pd.DataFrame) -> bool:
    """Say whether ``N_h`` counts clusters, as it does beside their standard deviation."""
    return any(str(name).startswith("sb_") for name in plan.columns)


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


def _warn_of_list(
    plan: pd.DataFrame, certain: Flags, astray: Flags, total: Floats, planned: Floats
) -> None:
    doubts = []
    if certain.any():
        doubts.append(
            f"Some clusters are certain in {checks.strata_named(plan, certain)}, so the plan, "
            "which did not know their sizes, overstates the variance."
        )
    if astray.any():
        doubts.append(
            f"The clusters' sizes are far from the plan's count of elements, by N_h, in "
            f"{checks.strata_named(plan, astray)}: the first has {total[astray][0]:,.0f} against "
            f"{planned[astray][0]:,.0f}. Unless they measure something else, the plan's precision "
            "is that of another population."
        )
    if doubts:
        warn(
            f"{' '.join(doubts)} The weights are right. For a closer plan, give two_stage a row "
            "per cluster, with its count of elements in M_hi."
        )

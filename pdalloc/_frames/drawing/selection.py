"""Match a plan to a frame's cells: which stratum each belongs to, and how much to take."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats, Ints
from pdalloc._frames.drawing.first_stage import (
    FirstStage,
    field_take,
    has_clusters,
    listed_stage,
    planned_stage,
    states_probabilities,
)
from pdalloc._frames.drawing.plan_columns import require_within, whole
from pdalloc._frames.keys import named, plan_rows
from pdalloc._frames.source import Cells
from pdalloc._frames.strata.boxes import is_stratified
from pdalloc._inputs import checks
from pdalloc._inputs.columns import size_column
from pdalloc._inputs.labels import By, key_names
from pdalloc._inputs.record import read_record
from pdalloc._support.errors import StrataError


@dataclass(frozen=True)
class Selection:
    """For each cell of a frame: a stratum in one stage, and a primary unit in two."""

    row: Ints  # of the plan
    stratum: Ints  # numbered from 0
    size: Floats  # of its stratum, in units or primary units
    n: Floats  # from its stratum
    done: Floats
    m: Floats | None = None  # elements, if the primary unit is drawn
    probability: Floats | None = None  # that it is drawn, unless that is n/size by the plan's shape


def join_keys(
    plan: pd.DataFrame, on: By, psu: Hashable, *, of_elements: bool = True
) -> tuple[list[Hashable], Hashable]:
    """Return the stratum keys, and the column of primary units if there are two stages."""
    checks.require_frame(plan, "The plan")
    checks.require_columns(
        plan, ["n_h"], " of sample sizes: call this on a plan, with the frame as its argument"
    )
    if size_column(plan.columns) == "W_h":
        raise StrataError(
            "This plan's strata are areas or shares (W_h), so it has no frame to draw from. Draw "
            "n_h points in each, and attach them; or give N_h, the count of a frame's units, in "
            "place of W_h."
        )
    record = read_record(plan)
    if not has_clusters(plan):
        if psu is not None:
            raise StrataError(
                "psu= goes with a plan from two_stage, and this is not one. Leave out psu=, or "
                "plan the clusters with two_stage."
            )
    elif (psu := record.psu if psu is None else psu) is None and of_elements:
        raise StrataError("A two-stage plan needs psu=, the frame's column of primary units.")
    return [name for name in stratum_keys(plan, on) if name != psu], psu


def stratum_keys(plan: pd.DataFrame, on: By) -> list[Hashable]:
    """Return the columns that name a row of the plan."""
    record = read_record(plan)
    levels = [name for name in plan.index.names if name is not None]
    if on is not None:
        keys = key_names(on)
    elif record.keys is not None:
        keys = record.keys
    elif "M_hi" in plan and record.plan is not None:
        keys = record.plan.method.by or []
    elif levels or len(plan) == 1:
        keys = list(levels)
    else:
        raise StrataError("Give on=, the columns that name each unit's stratum in plan and frame.")
    return keys


def match(plan: pd.DataFrame, cells: Cells, keys: list[Hashable], psu: Hashable) -> Selection:
    """Return what to select, having made sure that the plan describes this frame."""
    if "M_hi" in plan:
        return _by_primary_unit(plan, cells, keys, psu)
    rows = plan_rows(plan, cells.keys, keys)
    if states_probabilities(plan):
        return _of_clusters(plan, rows, listed_stage(plan, rows, cells.rows, keys), cells)
    size, n = whole(plan, "N_h"), whole(plan, "n_h")
    done = whole(plan, "n_done", 0.0) if "n_done" in plan else np.zeros(len(plan))
    _same(plan, "N_h", size, np.bincount(rows, cells.rows if psu is None else None, len(plan)))
    require_within(plan, "n_h", n, np.maximum(done, size > 0), size)
    m = None
    if psu is not None:
        elements, m = whole(plan, "M_h"), whole(plan, "m_h")
        found = elements.copy()
        odd = cells.rows != elements[rows]
        found[rows[odd]] = cells.rows[odd]
        _same(plan, "M_h", elements, found)
        require_within(plan, "m_h", m, np.minimum(size, 1), elements)
    return Selection(
        rows,
        pd.factorize(rows, sort=True)[0],
        size[rows],
        n[rows],
        done[rows],
        m if m is None else m[rows],
    )


def _by_primary_unit(
    plan: pd.DataFrame, cells: Cells, keys: list[Hashable], psu: Hashable
) -> Selection:
    rows = cluster_rows(plan, cells, [*keys, psu])
    found = np.bincount(rows, cells.rows, len(plan))
    if not states_probabilities(plan):
        _same(plan, "M_hi", whole(plan, "M_hi"), found)
    stage = planned_stage(plan, keys)
    if (absent := (found == 0) & (stage.probability > 0)).any():
        raise StrataError(
            f"The frame lacks clusters that the plan can draw: {named(plan, [*keys, psu], absent)}."
            " Drop them from the table, and call two_stage again."
        )
    return _of_clusters(plan, rows, stage.at(rows), cells)


def cluster_rows(plan: pd.DataFrame, cells: Cells, names: list[Hashable]) -> Ints:
    """Return each cell's row in a plan that has a row per cluster."""
    if not states_probabilities(plan):
        return plan_rows(plan, cells.keys, names)
    rows = plan_rows(plan, cells.keys, names, otherwise=-1)
    if (unknown := rows < 0).any():
        raise StrataError(
            f"The frame has clusters that the plan lacks: {named(cells.keys, names, unknown)}. "
            "They could never be drawn. Add them to the table and call two_stage again, or drop "
            "them from the frame if they are out of scope."
        )
    return rows


def _of_clusters(plan: pd.DataFrame, rows: Ints, stage: FirstStage, cells: Cells) -> Selection:
    take = field_take(stage.m, stage.elements, stage.uncapped, cells.rows)
    probability = stage.probability if states_probabilities(plan) else None
    stratum = pd.factorize(stage.stratum, sort=True)[0]
    return Selection(rows, stratum, stage.size, stage.n, np.zeros(len(rows)), take, probability)


def _same(plan: pd.DataFrame, name: str, planned: Floats, found: Any) -> None:
    if (bad := planned != found).any():
        advice = "Tabulate this frame, and allocate again."
        if is_stratified(plan):
            advice = (
                "Stratify this frame. Or to keep the boundaries, label and tabulate it, merge that "
                "table into the plan's keys, bounds, c_h, response_rate and take_all, and allocate "
                "again."
            )
        raise StrataError(
            f"The frame's counts differ from {name} in {checks.strata_named(plan, bad)}: the first "
            f"has {found[bad][0]:,.0f} in the frame and {planned[bad][0]:,.0f} in the plan. "
            + advice
        )

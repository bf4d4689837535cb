"""Match a plan to a frame's cells: which stratum each belongs to, and how much to take."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._engine.arrays import Floats, Ints
from pdalloc._frames.boxes import is_stratified
from pdalloc._frames.keys import plan_rows
from pdalloc._frames.source import Cells
from pdalloc._inputs import checks
from pdalloc._inputs.columns import is_two_stage, size_column
from pdalloc._inputs.labels import By, key, key_names, numbered
from pdalloc._inputs.record import read_record
from pdalloc._support.errors import StrataError
from pdalloc._support.numbers import floats


@dataclass(frozen=True)
class Selection:
    """For each cell of a frame: a stratum in one stage, and a primary unit in two."""

    row: Ints  # of the plan
    stratum: Ints  # numbered from 0
    size: Floats  # of its stratum, in units or primary units
    n: Floats  # from its stratum
    done: Floats
    m: Floats | None = None  # elements, if the primary unit is drawn


def join_keys(plan: pd.DataFrame, on: By, psu: Hashable) -> tuple[list[Hashable], Hashable]:
    """Return the stratum keys, and the column of primary units if there are two stages."""
    checks.require_frame(plan, "The plan")
    checks.require_columns(
        plan, ["n_h"], " of sample sizes: call this on a plan, with the frame as its argument"
    )
    if size_column(plan.columns) == "W_h":
        raise StrataError(
            "This plan's strata are areas or shares (W_h), so it has no frame to draw from. Draw "
            "n_h points in each; or give N_h, the count of a frame's units, in place of W_h."
        )
    record = read_record(plan)
    if not is_two_stage(plan.columns):
        if psu is not None:
            raise StrataError("psu= goes with a plan from two_stage, and this is not one.")
    elif (psu := record.psu if psu is None else psu) is None:
        raise StrataError("A two-stage plan needs psu=, the frame's column of primary units.")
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
    return [name for name in keys if name != psu], psu


def match(plan: pd.DataFrame, cells: Cells, keys: list[Hashable], psu: Hashable) -> Selection:
    """Return what to select, having made sure that the plan describes this frame."""
    if "M_hi" in plan:
        return _by_primary_unit(plan, cells, keys, psu)
    rows = plan_rows(plan, cells.keys, keys)
    size, n = _whole(plan, "N_h"), _whole(plan, "n_h")
    done = _whole(plan, "n_done", 0.0) if "n_done" in plan else np.zeros(len(plan))
    _same(plan, "N_h", size, np.bincount(rows, cells.rows if psu is None else None, len(plan)))
    _within(plan, "n_h", n, np.maximum(done, size > 0), size)
    m = None
    if psu is not None:
        elements, m = _whole(plan, "M_h"), _whole(plan, "m_h")
        found = elements.copy()
        odd = cells.rows != elements[rows]
        found[rows[odd]] = cells.rows[odd]
        _same(plan, "M_h", elements, found)
        _within(plan, "m_h", m, np.minimum(size, 1), elements)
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
    rows = plan_rows(plan, cells.keys, [*keys, psu])
    elements, n, m = (_whole(plan, name) for name in ("M_hi", "n_h", "m_hi"))
    _same(plan, "M_hi", elements, np.bincount(rows, cells.rows, len(plan)))
    made = read_record(plan).plan
    by = keys if made is None or made.method.by is None else made.method.by
    stratum, first = numbered([key(plan, name) for name in by] or [np.zeros(len(plan))])
    size = np.bincount(stratum)[stratum].astype(float)
    if (odd := n != n[first][stratum]).any():
        raise StrataError(
            f"n_h must be the same throughout a stratum: see {checks.strata_named(plan, odd)}."
        )
    _within(plan, "n_h", n, np.ones(len(plan)), size)
    _within(plan, "m_hi", m, np.ones(len(plan)), elements)
    return Selection(rows, stratum[rows], size[rows], n[rows], np.zeros(len(rows)), m[rows])


def _whole(plan: pd.DataFrame, name: str, missing: float = np.nan) -> Floats:
    checks.require_columns(plan, [name])
    values, other = floats(plan[name])
    values = np.where(np.isnan(values) & ~other, missing, values)
    if (bad := values != np.rint(values)).any():
        raise StrataError(
            f"To draw a sample, {name} must be a whole number, but is not in "
            f"{checks.strata_named(plan, bad)}."
        )
    return values


def _within(plan: pd.DataFrame, name: str, values: Floats, least: Floats, most: Floats) -> None:
    if (bad := (values < least) | (values > most)).any():
        raise StrataError(
            f"{name} cannot be drawn in {checks.strata_named(plan, bad)}: the first must be from "
            f"{least[bad][0]:.0f} to {most[bad][0]:.0f}, and is {values[bad][0]:.0f}."
        )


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

"""From a plan to the DataFrame that the user gets, with its record."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._inputs.clusters import stated_selection
from pdalloc._inputs.columns import CLUSTER_RESULTS, RESULTS, all_variables_in
from pdalloc._inputs.record import PlanRecord, read_record, write_record
from pdalloc._plan.fingerprint import plan_fingerprint
from pdalloc._plan.plan import Plan
from pdalloc._support.errors import StrataError, few, warn
from pdalloc._support.numbers import floats

_MIXED = ("mixed_group", "mixed_rule", "alpha")
_SIZES = ("n_h", "m_h", "m_hi")
# A table with n_h and none of these was made by hand, so all its columns are the user's.
_MARKS_OF_A_PLAN = ("n_continuous", "efficiency", "stratum_cost")


def to_frame(plan: Plan) -> pd.DataFrame:
    """Add a plan's results to a copy of its table, in place of any earlier ones, and record it."""
    design, solution = plan.design, plan.solution
    columns = _results(plan) | dict(plan.columns)
    stated = (*(plan.method.targets or ()), *(plan.method.quotas or ()))
    keys = [*(plan.method.by or ()), *(name for own in stated for name in own.get("by", ()))]
    if replaced := [name for name in dict.fromkeys(keys) if name in columns]:
        raise StrataError(
            f"The plan's results replace {few(replaced)}, so it cannot name domains. Rename it."
        )
    inputs = without_results(design.checked.table)
    restated = ["selection"] if stated_selection(inputs) else []
    # Sizes are there to be judged or replaced.
    if lost := [name for name in columns if name in inputs and name not in (*_SIZES, *restated)]:
        warn(
            f"The plan's results replace the table's own column {few(lost)}. Rename it to keep it."
        )
    table = with_columns(inputs, columns)
    fingerprint = plan_fingerprint(table, plan.method, design.options)
    made = PlanRecord(
        plan.method, plan.size, design.options, solution.status, solution.gap, fingerprint
    )
    write_record(table, replace(read_record(table), plan=made))
    return table


def _results(plan: Plan) -> dict[str, Any]:
    design, checked = plan.design, plan.design.checked
    by_variable = np.ascontiguousarray(checked.with_empty(plan.shares).T)
    return {
        **design.size_columns(plan.sizes, plan.solution.continuous),
        **{f"variance_{v}": x for v, x in zip(design.variables, by_variable, strict=True)},
        "variance": checked.with_empty(checked.overall(plan.shares)),
        "efficiency": np.full(len(checked.table), plan.efficiency),
        "design_weight": checked.with_empty(design.design_weights(plan.sizes), np.nan),
        "stratum_cost": checked.with_empty(design.costs(plan.sizes)),
    }


def without_results(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the columns that an earlier allocation added, and keep any that are the user's."""
    if "n_h" not in table or not any(name in table for name in _MARKS_OF_A_PLAN):
        return table
    variables = all_variables_in(table.columns)
    stale = [name for name in RESULTS if name in table and _is_result(table, name)]
    stale += [f"variance_{v}" for v in variables]
    stale += _MIXED if "mixed_rule" in table else ()
    if "m_continuous" in table and stated_selection(table):
        stale += CLUSTER_RESULTS if "n_certain" in table else ["selection"]
    return table.drop(columns=stale, errors="ignore")


def _is_result(plan: pd.DataFrame, name: str) -> bool:
    """Say whether a method wrote a plan's column of that name, as far as can be told."""
    if name in ("m_h", "m_hi", "m_continuous"):
        return "m_continuous" in plan
    if name not in ("n_add", "n_respondents"):
        return True
    source = "n_done" if name == "n_add" else "response_rate"
    if source not in plan:
        warn(
            f"{name} is kept as the table's own column, since there is no {source} to work it out "
            "from. Drop it if an earlier plan left it, or else rename it."
        )
        return False
    if name == "n_add" or plan[name].dtype.kind == "f":
        return True
    # Expected respondents are written as floats, so whole numbers were counted in the field.
    expected = floats(plan["n_h"])[0] * floats(plan[source])[0]
    return bool(np.allclose(floats(plan[name])[0], expected, equal_nan=True))


def with_columns(table: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Return a plain copy of the table with columns of arrays at its end."""
    replaced = [name for name in columns if name in table]
    kept = pd.DataFrame(table.drop(columns=replaced) if replaced else table)
    joined = pd.concat([kept, pd.DataFrame(dict(columns), index=table.index, copy=False)], axis=1)
    joined.attrs = dict(table.attrs)
    return joined

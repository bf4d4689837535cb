"""From a solution to the DataFrame that the user gets, with its record."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._engine.problem import Cost, Floats, Solution
from pdalloc._engine.threshold import fill
from pdalloc._inputs.columns import (
    DECLARING,
    RESULTS,
    TWO_STAGE_PLAIN,
    TWO_STAGE_PREFIXES,
    variables_in,
)
from pdalloc._inputs.options import Options, Size
from pdalloc._inputs.record import write_record
from pdalloc._model.one_stage import Sheet, Survey, our_columns
from pdalloc._plan.fingerprint import fingerprint
from pdalloc._support.errors import few, warn
from pdalloc._support.numbers import floats, ratio

_MIXED = ("mixed_group", "mixed_rule", "alpha")
_SIZES = ("n_h", "m_h", "m_hi")
# A table with n_h and none of these was made by hand, so all its columns are the user's.
_MARKS_OF_A_PLAN = ("n_continuous", "efficiency", "stratum_cost")


def proportional_sizes(survey: Survey, size: Size | None, n: Floats) -> Floats:
    """Return the continuous proportional design that costs what `n` does."""
    cost = Cost(survey.cost(size).rate)
    return fill(survey.size, survey.lo, survey.hi, cost, cost.of(n))[0]


def variance_columns(sheet: Sheet, shares: Floats) -> dict[str, Floats]:
    """Return the columns ``variance_<v>``."""
    by_variable = np.ascontiguousarray(sheet.spread(shares).T)
    return {f"variance_{v}": x for v, x in zip(sheet.variables, by_variable, strict=True)}


def make_plan(
    survey: Survey, size: Size | None, solution: Solution, how: Mapping[str, Any],
    extra: Mapping[str, Any] | None = None,
) -> pd.DataFrame:  # fmt: skip
    """Build a one-stage plan. `how` holds the method's name and whatever reports will need."""
    n, spread = solution.n, survey.spread
    kind = np.int64 if survey.options.integer else np.float64
    shares = survey.shares(n)
    variances, baseline = (
        np.ones(len(n)) @ shares,
        survey.variances(proportional_sizes(survey, size, n)),
    )
    columns: dict[str, Any] = {
        "n_h": spread(n).astype(kind),
        "n_continuous": spread(solution.continuous).copy(),
    }
    if "n_done" in survey.columns:
        columns["n_add"] = spread(n - np.nan_to_num(survey.columns["n_done"])).astype(kind)
    if "response_rate" in survey.columns:
        columns["n_respondents"] = spread(n * survey.columns["response_rate"])
    efficiency = ratio(survey.overall(baseline), survey.overall(variances))
    columns |= variance_columns(survey, shares) | {
        "variance": spread(survey.overall(shares)),
        "efficiency": np.full(len(survey.table), efficiency),
        "design_weight": spread(survey.size / n, np.nan),
        "stratum_cost": spread(survey.rate * n),
    }
    if how.get("criterion") == "trace" and survey.options.weights is None and not how.get("by"):
        _warn_of_neglect(survey, ratio(baseline, variances))
    how = {
        **how,
        "status": solution.status,
        "gap": None if np.isnan(solution.gap) else solution.gap,
    }
    return assemble(survey.table, columns | dict(extra or {}), how, size, survey.options)


def _warn_of_neglect(survey: Survey, efficiencies: Floats) -> None:
    if len(efficiencies) > 1 and efficiencies.min() < 0.9:
        neglected = [v for v, e in zip(survey.variables, efficiencies, strict=True) if e < 0.9]
        warn(
            f"Adding up variances in different units leaves {few(neglected)} with an efficiency "
            f"as low as {efficiencies.min():.2f} against proportional allocation. The criterion "
            "'relative' treats variables alike; giving weights= keeps this plan without a warning."
        )


def assemble(
    table: pd.DataFrame, columns: Mapping[str, Any], how: Mapping[str, Any], size: Size | None,
    options: Options,
) -> pd.DataFrame:  # fmt: skip
    """Add result columns to a copy of the table, in place of any earlier ones, and record how."""
    inputs = without_results(table)
    # Sizes are there to be judged or replaced.
    if lost := [name for name in columns if name in inputs and name not in _SIZES]:
        warn(
            f"The plan's results replace the table's own column {few(lost)}. Rename it to keep it."
        )
    plan = with_columns(inputs, columns)
    record = {**how, "size": size and asdict(size), "options": asdict(options)}
    write_record(plan, plan=record | {"fingerprint": plan_fingerprint(plan, record)})
    return plan


def without_results(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the columns that an earlier allocation added, and keep any that are the user's."""
    if "n_h" not in table or not any(name in table for name in _MARKS_OF_A_PLAN):
        return table
    variables = variables_in(table.columns, DECLARING + TWO_STAGE_PREFIXES)
    stale = [name for name in RESULTS if name in table and _is_result(table, name)]
    stale += [f"variance_{v}" for v in variables]
    stale += _MIXED if "mixed_rule" in table else ()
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
    kept = pd.DataFrame(table.drop(columns=list(columns), errors="ignore"))
    joined = pd.concat([kept, pd.DataFrame(dict(columns), index=table.index, copy=False)], axis=1)
    joined.attrs = dict(table.attrs)
    return joined


def plan_fingerprint(plan: pd.DataFrame, record: Mapping[str, Any]) -> str:
    """Digest every column that the recorded method read or chose."""
    variables = record["options"]["variables"]
    variables = variables or variables_in(plan.columns, DECLARING + TWO_STAGE_PREFIXES)
    others = ["n_h", "m_h", "m_hi", *TWO_STAGE_PLAIN, *record.get("rule_columns", ())]
    others += [prefix + v for v in variables for prefix in TWO_STAGE_PREFIXES]
    numeric = our_columns(plan, variables) + [name for name in others if name in plan.columns]
    labels = [*record.get("by", ()), *(_MIXED[:2] if "groups" in record else ())]
    labels += [name for target in record.get("targets", ()) for name in target.get("by", ())]
    return fingerprint(plan, numeric, labels)

"""From a DataFrame back to a plan, with how it was made if its record still holds."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats
from pdalloc._core.tolerances import TOLERANCE
from pdalloc._engine.problem import Solution
from pdalloc._inputs.checks import require_columns, require_frame
from pdalloc._inputs.clusters import WITH_DEFF, check_clusters, deff_columns, stated_selection
from pdalloc._inputs.columns import is_two_stage
from pdalloc._inputs.options import Options
from pdalloc._inputs.ratio_terms import warn_of_unknown_terms
from pdalloc._inputs.record import Method, PlanRecord, Quota, Target, read_record
from pdalloc._inputs.sizes import read_sizes
from pdalloc._inputs.table import check_one_stage, check_two_stage
from pdalloc._model.cluster_setup import clustered
from pdalloc._model.design import Design
from pdalloc._model.one_stage import one_stage
from pdalloc._model.stage_choice import has_one_take
from pdalloc._model.stages import Estimator
from pdalloc._model.two_stage import two_stages
from pdalloc._plan.fingerprint import describes
from pdalloc._plan.plan import Plan, given_plan
from pdalloc._support.errors import StrataError, few, quietly, show, warn
from pdalloc._support.numbers import floats

# Variances that went through a file agree with their formula to about this.
_SAVED_PRECISION = 1e-6


def read_plan(table: pd.DataFrame) -> Plan:
    """Check a plan once. One without a current record is read as `evaluate` would."""
    require_frame(table, "The plan")
    earlier = read_record(table).plan
    record = earlier if earlier is not None and describes(earlier, table) else None
    options = Options() if record is None else record.options
    read = _read_two_stage if is_two_stage(table.columns) else _read_one_stage
    design, sizes = read(table, options, earlier)
    if record is None:
        plan = given_plan(design, sizes)
        _warn_if_stale(plan)
        return plan
    if record.unknown:
        warn(
            f"This plan's record has {few(record.unknown)}, which this release of pdalloc does not "
            "know. It is reported without that; upgrade pdalloc to have it count."
        )
    solution = Solution(sizes, sizes, record.status, record.gap)
    return Plan(design, record.size, record.method, solution, restatable=not record.unknown)


def _read_one_stage(
    table: pd.DataFrame, options: Options, earlier: PlanRecord | None
) -> tuple[Design, Floats]:
    checked = check_one_stage(table, options)
    n = read_sizes(checked, "n_h", checked.count)
    return one_stage(checked, options, n), n


def _read_two_stage(
    table: pd.DataFrame, options: Options, earlier: PlanRecord | None
) -> tuple[Design, Floats]:
    """Read a plan with its design effects, unless it was made by a release that ignored them."""
    deffs = deff_columns(table.columns)
    if deffs and earlier is None and "variance" in table:
        # Without a record, the plan's own variances tell.
        without = _read_stages(table.drop(columns=deffs), options, earlier)
        if _stale_column(given_plan(*without)) is None:
            return without
    elif deffs and earlier is not None and not earlier.method.name.endswith(WITH_DEFF):
        # If the plan has changed, they may have been added since, and count.
        table = table.drop(columns=deffs) if describes(earlier, table) else table
    return _read_stages(table, options, earlier)


def _read_stages(
    table: pd.DataFrame, options: Options, earlier: PlanRecord | None
) -> tuple[Design, Floats]:
    # An edit does not change what the strata or the estimator are.
    by, estimator = (earlier.method.by, earlier.method.estimator) if earlier else (None, None)
    if "M_hi" not in table:
        by = None
    elif by is None:
        raise StrataError(
            "This table has no record of a two-stage plan, so its strata are unknown. Call "
            "two_stage on it, and report on the result before merging it or saving it as CSV. "
            "Parquet keeps the record."
        )
    if estimator not in (None, *get_args(Estimator)):
        raise StrataError(
            f"This plan uses the estimator {show(estimator)}. Upgrade pdalloc to read it."
        )
    selection = stated_selection(table)
    if has_one_take(table):
        method = Method("evaluate", selection="srs")
        if earlier is not None and earlier.method.selection:
            method = earlier.method
        method = replace(method, selection=selection or method.selection, by=by)
        return _read_clustered(table, options, method)
    if selection == "pps" and "M_hi" in table:
        raise StrataError("This plan was not made for selection='pps'. Call two_stage again.")
    checked = check_two_stage(table, options)
    design = two_stages(checked, options, by, estimator or "ratio")
    n = design.per_stratum("n_h", read_sizes(checked, "n_h", design.count[design.strata.codes]))
    m = read_sizes(checked, design.take_column, design.unit_size)
    return design.admitting(n), np.append(n, m)


def _read_clustered(table: pd.DataFrame, options: Options, method: Method) -> tuple[Design, Floats]:
    with quietly():  # The method has said all that there is to say of the table.
        checked = check_clusters(table, options, method.measure)
    design = clustered(checked, options, method)
    n, m = (checked.occupied(_column(table, name)) for name in ("n_h", "m_h"))
    n, m = design.per_stratum("n_h", n), design.per_stratum("m_h", m)
    fits = n * m <= checked.population * (1 + TOLERANCE) if design.has_fractions else True
    if (bad := ~((n > 0) & (n <= design.count) & (m > 0) & fits)).any():
        raise StrataError(
            "n_h and m_h must be above 0 and at most the number there are, but are not in "
            f"{checked.where(bad[design.strata.codes])}."
        )
    if design.has_fractions:
        return design.admitting(n), np.concatenate([n, m, m])
    # What is drawn is what the columns inclusion_prob and m_hi say.
    stated = checked.occupied(_column(table, "inclusion_prob"))
    if (bad := ~np.isclose(stated, design.clusters.drawn(n), rtol=_SAVED_PRECISION, atol=0)).any():
        raise StrataError(
            f"inclusion_prob no longer follows from n_h, selection and the sizes in "
            f"{checked.where(bad)}. Call two_stage again; n_min and n_max can fix the clusters, "
            "and m= the take."
        )
    takes = read_sizes(checked, "m_hi", checked.population)
    if (bad := takes != design.clusters.takes(n, m)).any():
        warn(
            f"m_hi does not follow from m_h in {checked.where(bad)}, and it is m_hi that counts. "
            "For another take, call two_stage with m=."
        )
    return design.admitting(n), np.concatenate([n, m, takes])


def _column(table: pd.DataFrame, name: str) -> Floats:
    require_columns(table, [name], " of sample sizes: allocate a sample first")
    return floats(table[name])[0]


def _stale_column(plan: Plan) -> str | None:
    """Name one of the table's own variance columns that disagrees with the plan, if any does."""
    checked = plan.design.checked
    expected = {f"variance_{v}": x for v, x in zip(checked.variables, plan.shares.T, strict=True)}
    for name, values in (expected | {"variance": checked.overall(plan.shares)}).items():
        if name in checked.table.columns and not np.allclose(
            checked.unchecked(name), values, rtol=_SAVED_PRECISION, atol=0, equal_nan=True
        ):
            return name
    return None


def _warn_if_stale(plan: Plan) -> None:
    """Warn if the table's own variance columns disagree with what will be reported."""
    if name := _stale_column(plan):
        warn_of_unknown_terms(plan.design.checked.table, plan.design.variables)
        warn(
            "This table has changed since it was allocated, or has lost its record. It is "
            f"reported as it stands, with default options, which disagrees with its {name} "
            f"column. Use {plan.design.restated_by} to state the options."
        )


def recorded_targets(plan: Plan) -> list[Target]:
    """Return a plan's targets, with a warning if it may have had some that are now unknown."""
    if cause := why_unknown(plan, "targets"):
        warn(
            f"This plan {cause} are not shown. Use the plan as the method returned it, or check "
            "them with precision(targets=...). precision(by=[]) asks for the whole population "
            "alone."
        )
    return plan.method.targets or []


def recorded_quotas(plan: Plan) -> list[Quota]:
    """Return a plan's quotas, or refuse if they may be lost: no rows would read as all met."""
    if cause := why_unknown(plan, "quotas"):
        raise StrataError(
            f"This plan {cause} are not known. Check them with quotas(quotas=...), which takes "
            "what the method was given, or the original plan's strata.quotas()."
        )
    return plan.method.quotas or []


def why_unknown(plan: Plan, what: Literal["targets", "quotas"]) -> str | None:
    """Say why a plan's targets or quotas are not known, if they are not."""
    if getattr(plan.method, what) or plan.method.name != "evaluate":
        return None
    table = plan.design.checked.table
    earlier = read_record(table).plan
    if earlier is None and "n_continuous" in table and plan.design.takes_targets:
        return f"has lost its record, as in a merge or in CSV, so any {what} that it had"
    if earlier is not None and getattr(earlier.method, what):
        return f"has changed since it was allocated, so its {what}"
    return None

"""A plan from sizes that were chosen elsewhere."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats
from pdalloc._inputs.options import Options, Size, Variables, Weights
from pdalloc._inputs.quotas import QuotaTable, listed_quotas
from pdalloc._inputs.sizes import Sizes, read_sizes
from pdalloc._inputs.table import CheckedTable, check_one_stage
from pdalloc._inputs.targets import Targets, listed_targets, targets_for
from pdalloc._methods.common import warn_of_input
from pdalloc._model.diagnostics import warn_of_poor_linearisation
from pdalloc._model.limits import Limits, limits_of
from pdalloc._model.one_stage import one_stage
from pdalloc._model.quotas import quota_rows, warn_of_missed_quotas
from pdalloc._plan.plan import Plan, given_plan
from pdalloc._plan.table import to_frame
from pdalloc._support.docs import documented
from pdalloc._support.errors import warn
from pdalloc._support.progress import shows_progress


@shows_progress
@documented
def evaluate(
    table: pd.DataFrame,
    n_h: Sizes = "n_h",
    *,
    targets: Targets | None = None,
    quotas: QuotaTable | None = None,
    variables: Variables = None,
    weights: Weights = None,
    n_min: int | None = None,
    max_weight: float | None = None,
    fpc: bool = True,
) -> pd.DataFrame:
    """Work out the variance and cost of given sample sizes.

    Parameters
    ----------
    {table}
    n_h : str, number, Series, dict or list, default "n_h"
        The sizes: a column; one number for every stratum, of which a smaller one is taken whole;
        a Series or dict by label, of the index or of the keys that `tabulate` recorded; or a list
        by position. Each must be above 0 and at most ``N_h``; one outside the other bounds gets
        a warning.
    targets : DataFrame or list of dict, optional
        Precision to check, as `min_cost` takes it. `precision` then has a row for each target, and
        any that is missed gets a warning.
    quotas : DataFrame, dict or list of dict, optional
        Quotas to check, as `allocate` takes them. `quotas` then has a row for each, and any that
        is missed gets a warning.
    {model}

    Returns
    -------
    {plan}

    Examples
    --------
    >>> table = pd.DataFrame({"N_h": [100, 100], "s_h": [1.0, 3.0]})
    >>> table.strata.evaluate([10, 10])["variance"].round(4).tolist()
    [0.0225, 0.2025]
    """
    options = Options(variables, weights, n_min, max_weight, fpc)
    checked = check_one_stage(table, options)
    warn_of_input(checked, options)
    plan = evaluated_plan(checked, options, n_h)
    if targets is not None:
        stated = targets_for(checked, listed_targets(targets))
        plan = replace(plan, method=replace(plan.method, targets=stated))
        _warn_of_missed(limits_of(plan.design, stated, undefined=True), plan.sizes)
    listed = listed_quotas(checked, quotas)
    warn_of_missed_quotas(quota_rows(plan.design, listed), plan.sizes, "The given sizes miss")
    return to_frame(replace(plan, method=replace(plan.method, quotas=listed)))


def _warn_of_missed(limits: list[Limits], sizes: Floats) -> None:
    met = np.concatenate([own.met(sizes) for own in limits])
    if not met.all():
        warn(f"The given sizes miss {(~met).sum():,} of {len(met):,} targets: see precision().")
    warn_of_poor_linearisation([(own.estimates, own.covered) for own in limits], sizes)


def evaluated_plan(
    checked: CheckedTable, options: Options, n_h: Sizes, size: Size | None = None
) -> Plan:
    """Make the plan of `evaluate`."""
    n = read_sizes(checked, n_h, checked.count)
    if (undone := n < checked.columns.get("n_done", 0)).any():
        warn(
            f"The given sizes are below n_done in {checked.where(undone)}. Each n_h must count the "
            "units already sampled, as well as the new ones."
        )
    design = one_stage(checked, replace(options, integer=bool((n == np.rint(n)).all())), n)
    too_few = (n < design.asked) & (design.asked > 1) & ~undone
    if (outside := too_few | (n > checked.columns.get("n_max", np.inf))).any():
        warn(
            f"The given sizes break the bounds of {checked.where(outside)}. Check them against "
            "n_min, n_max, take_all and max_weight=."
        )
    return given_plan(design, n, size)

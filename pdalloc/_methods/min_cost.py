"""The cheapest plan that meets precision targets."""

from typing import Literal

import pandas as pd

from pdalloc._inputs.labels import By
from pdalloc._inputs.options import (
    Options,
    Variables,
    Weights,
)
from pdalloc._inputs.quotas import QuotaTable, listed_quotas
from pdalloc._inputs.record import Method
from pdalloc._inputs.targets import (
    Of,
    Shorthand,
    Targets,
    stated_targets,
    targets_for,
    with_interval,
)
from pdalloc._methods.common import read_design, solved_plan, warn_of_outcome
from pdalloc._model import criteria, diagnostics
from pdalloc._model.limits import limits_of
from pdalloc._model.unreachable import (
    reachable_only,
    read_unreachable,
    unreachable_error,
    warn_of_skipped,
)
from pdalloc._plan.table import to_frame
from pdalloc._support.docs import documented
from pdalloc._support.progress import shows_progress
from pdalloc._survey.intervals.evidence import Name, Side


@shows_progress
@documented
def min_cost(
    table: pd.DataFrame,
    targets: Targets | None = None,
    *,
    cv: Shorthand = None,
    se: Shorthand = None,
    moe: Shorthand = None,
    level: float = 0.95,
    of: Of = "mean",
    by: By = None,
    unreachable: Literal["error", "skip"] = "error",
    quotas: QuotaTable | None = None,
    variables: Variables = None,
    weights: Weights = None,
    n_min: int | None = None,
    max_weight: float | None = None,
    fpc: bool = True,
    integer: bool = True,
    effort: float = 1.0,
    interval: Name = "normal",
    side: Side = "both",
) -> pd.DataFrame:
    """Find the cheapest plan that meets every precision target and quota.

    Parameters
    ----------
    {table}
    targets : DataFrame or list of dict, optional
        Each has one of ``cv``, ``se`` and ``moe`` (with ``level``, ``interval`` and ``side``), and
        may have ``variable`` (default: all), ``of`` (default: ``"mean"``), ``by`` (a column;
        default: the whole population) and ``domain`` (default: each value of ``by``).
    cv, se, moe : float or dict, optional
        The largest coefficient of variation, standard error or margin of error: one
        number for all variables, or ``{variable: number}``. They add to any `targets`.
    level : float, default 0.95
        The confidence level of `moe`.
    of : {"mean", "total"}, default "mean"
        What `cv`, `se` and `moe` are of. A ratio counts as a mean, and its total is the ratio
        estimate of its numerator's.
    by : str or list of str, optional
        A column, or columns to cross, in each of whose domains `cv`, `se` and `moe` hold.
    unreachable : {"error", "skip"}, default "error"
        What to do about targets that the largest sample allowed misses, or whose CV is not defined.
        ``"skip"`` meets all the others, and warns; `precision` shows the ``best`` of each.
    {quotas}
    {model}
    {search}
    interval : {"normal", "auto", "t", "score", "exact"}, default "normal"
        The interval whose half-width a ``moe`` limits. ``"auto"`` is the one that `estimate`
        reports. With any but ``"normal"``, the plan is the best found, with no proof.
    side : {"both", "upper", "lower"}, default "both"
        With one side, a ``moe`` limits the distance from the estimate to that one-sided bound.

    Returns
    -------
    {plan}

    Raises
    ------
    InfeasibleError
        If the largest sample allowed misses a target, or if quotas conflict. It gives the nearest
        value that works, and lists all such targets in its ``table``.

    Notes
    -----
    Minimises Σ c·n, or the number of units if the table has no costs. The whole numbers
    themselves meet the targets; `summary` says how close to the cheapest they are, and
    `precision` what each target costs. Targets outside the largest set of domains are limited
    to 5,000.

    Examples
    --------
    >>> table = pd.DataFrame({"N_h": [400], "prop_yes": [0.5], "deff": [2]})
    >>> table.strata.min_cost(moe=0.05)["n_h"].tolist()
    [264]
    """
    design = read_design(
        table, Options(variables, weights, n_min, max_weight, fpc, integer, effort)
    )
    held = listed_quotas(design.checked, quotas)
    listed = stated_targets(targets, cv, se, moe, level, of, by, optional=held is not None)
    listed = with_interval(listed, interval, side)
    stated = targets_for(design.checked, listed) if listed else None
    skip = read_unreachable(unreachable, has_targets=stated is not None)
    method = Method("min_cost", targets=stated, quotas=held, unreachable=skip)
    asked = limits_of(design, stated or [], undefined=True)
    if not (skip or all(own.reachable.all() for own in asked)):
        raise unreachable_error(asked, skippable=True)
    limits = reachable_only(asked)
    diagnostics.warn_of_odd_targets(limits)
    plan = solved_plan(
        design, None, method, lambda x, own: criteria.target_problem(x, None, method, own), limits
    )
    warn_of_skipped(asked)
    warn_of_outcome(design, plan, limits)
    return to_frame(plan)

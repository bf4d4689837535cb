"""Each variable's own design, and what it does for the others."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import members
from pdalloc._engine.problem import Cost, FollowRule, LinearLimit, Problem
from pdalloc._inputs.gains import refuse_gains
from pdalloc._inputs.options import Options, Size, Variables, Weights
from pdalloc._inputs.quotas import QuotaTable
from pdalloc._inputs.record import Method
from pdalloc._inputs.targets import Targets
from pdalloc._methods.common import least_variance_plan, read_design
from pdalloc._methods.compromise import read_demands, targets_to_pursue, warn_of_unmet
from pdalloc._methods.pilots import Pools, pooled, read_pools
from pdalloc._model.limits import Limits
from pdalloc._model.one_stage import OneStage
from pdalloc._model.solving import solved
from pdalloc._support.docs import documented
from pdalloc._support.progress import shows_progress


@shows_progress
@documented
def payoff(
    table: pd.DataFrame,
    *,
    n: float | None = None,
    budget: float | None = None,
    overhead: float = 0.0,
    probability: float | None = None,
    pools: Pools | None = None,
    quotas: QuotaTable | None = None,
    variables: Variables = None,
    weights: Weights = None,
    n_min: int | None = None,
    max_weight: float | None = None,
    fpc: bool = True,
    integer: bool = True,
    effort: float = 1.0,
    targets: Targets | None = None,
    unreachable: Literal["error", "skip"] = "error",
) -> pd.DataFrame:
    """Show each variable's variance under the design that is best for each other one.

    Parameters
    ----------
    {table}
    {size}
    pools : dict, optional
        Strata that share a variance; see `pool`. They shape the designs, which are then judged
        by the unpooled deviations.
    {quotas}
    {model}
    {search}
    targets : DataFrame or list of dict, optional
        Precision that every design must also reach; see `min_cost`.
    unreachable : {"error", "skip"}, default "error"
        ``"skip"`` leaves out the targets that the largest sample allowed misses, and warns.

    Returns
    -------
    DataFrame
        Variances, with a row per design and a column per variable.

    Notes
    -----
    Each design is its variable's exact optimum within the targets and quotas. With `pools`, `n`
    and neither of those, it follows the paper instead: merge each pool, allocate, and round by
    largest remainder, first between the merged strata and then within them.

    Examples
    --------
    >>> table, pools = pdalloc.datasets.five_strata(), pdalloc.datasets.five_strata_pools()
    >>> table.strata.payoff(n=100, pools=pools, fpc=False).round(3)
    variable     1h     2h     3h
    design
    1h        2.356  1.944  6.210
    2h        4.458  1.203  9.633
    3h        3.028  2.317  4.932
    """
    size = Size(n, budget, overhead, probability)
    design = read_design(
        table, Options(variables, weights, n_min, max_weight, fpc, integer, effort)
    )
    used = design.weights > 0
    names = [design.variables[j] for j in np.flatnonzero(used)]
    method, asked = read_demands(design, "payoff", targets, quotas, unreachable)
    designs = own_designs(design, size, pools, method, targets_to_pursue(method, asked))
    warn_of_unmet(method, asked)
    return pd.DataFrame(
        [design.variances(sizes)[used] for sizes in designs],
        index=pd.Index(names, name="design"),
        columns=pd.Index(names, name="variable"),
    )


def own_designs(
    design: OneStage, size: Size, pools: Pools | None, method: Method, limits: Sequence[Limits] = ()
) -> list[Floats]:
    """Return the sizes that are best for each variable that has weight.

    They keep the method's quotas, and the `limits`, which pools do not change.
    """
    design.checked.require_variables()
    lists = read_pools(design.checked, pools) if pools is not None else {}
    if lists:
        refuse_gains(design.checked.table, "pools=")
        design = design.revised(pooled(design.checked, lists))
    used = np.flatnonzero(design.weights).tolist()
    if lists and size.n is not None and design.options.integer and not (method.quotas or limits):
        return [_by_pools(design, size, j, lists.get(design.variables[j], [])) for j in used]
    alone = np.eye(len(design.variables))
    return [least_variance_plan(design, size, method, alone[j], limits).sizes for j in used]


def _by_pools(design: OneStage, size: Size, variable: int, pools: list[Ints]) -> Floats:
    """Allocate to the merged strata, and then within each, both by largest remainder."""
    beta, lo, hi = np.sqrt(design.coefficients[:, variable]), design.lo, design.hi
    merged = np.arange(len(beta))
    for rows in pools:
        merged[rows] = rows.min()
    merged = np.unique(merged, return_inverse=True)[1]
    sums = (np.bincount(merged, x).astype(float) for x in (beta, lo, hi))
    totals = _by_remainder(size, *sums)
    n = totals[merged]
    for rows, total in zip(members(merged), totals, strict=True):
        if len(rows) > 1:
            n[rows] = _by_remainder(Size(n=total), beta[rows], lo[rows], hi[rows])
    return n


def _by_remainder(size: Size, beta: Floats, lo: Floats, hi: Floats) -> Floats:
    units = LinearLimit(Cost(np.ones(len(lo))), size.net, exact=True)
    rule = FollowRule(beta, by_remainder=True)
    return solved(Problem(lo, hi, rule, linear_limits=(units,)), size).n

"""Each variable's own design, and what it does for the others."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pdalloc._engine.codes import members
from pdalloc._engine.problem import Cost, Floats, Ints
from pdalloc._engine.threshold import absorb, fill, largest_remainder
from pdalloc._inputs.options import Options, Size, Variables, Weights
from pdalloc._methods.pilots import Pools, pooled, read_pools
from pdalloc._model import problems as _problems
from pdalloc._model.one_stage import Survey, read_survey, survey_of
from pdalloc._support.docs import documented


@documented
def payoff(
    table: pd.DataFrame,
    *,
    n: float | None = None,
    budget: float | None = None,
    overhead: float = 0.0,
    probability: float | None = None,
    pools: Pools | None = None,
    variables: Variables = None,
    weights: Weights = None,
    n_min: int | None = None,
    max_weight: float | None = None,
    fpc: bool = True,
    integer: bool = True,
    effort: float = 1.0,
) -> pd.DataFrame:
    """Show each variable's variance under the design that is best for each other one.

    Parameters
    ----------
    {table}
    {size}
    pools : dict, optional
        Strata that share a variance; see `pool`. They shape the designs, which are then judged
        by the unpooled deviations.
    {model}
    {search}

    Returns
    -------
    DataFrame
        Variances, with a row per design and a column per variable.

    Notes
    -----
    Each design is its variable's exact optimum. With `pools` and `n` it follows the paper
    instead: merge each pool, allocate, and round by largest remainder, first between the merged
    strata and then within them.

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
    survey = read_survey(
        table, Options(variables, weights, n_min, max_weight, fpc, integer, effort)
    )
    used = survey.weights > 0
    names = [survey.variables[j] for j in np.flatnonzero(used)]
    return pd.DataFrame(
        [survey.variances(design)[used] for design in own_designs(survey, size, pools)],
        index=pd.Index(names, name="design"),
        columns=pd.Index(names, name="variable"),
    )


def own_designs(survey: Survey, size: Size, pools: Pools | None) -> list[Floats]:
    """Return the design of each variable that has weight."""
    survey.require_variables()
    lists = read_pools(survey, pools) if pools is not None else {}
    if lists:
        survey = survey_of(
            replace(survey, columns=survey.columns | pooled(survey, lists)), survey.options
        )
    designs = []
    for j in np.flatnonzero(survey.weights):
        problem = _problems.weighted(survey, size, np.eye(len(survey.variables))[j])
        n = _problems.run(problem, size).n  # This also refuses a size below the minimums.
        if lists and problem.exact and problem.integer:
            n = _by_pools(
                survey, np.sqrt(survey.a[:, j]), lists.get(survey.variables[j], []), size.net
            )
        designs.append(n)
    return designs


def _by_pools(survey: Survey, beta: Floats, pools: list[Ints], total: float) -> Floats:
    merged = np.arange(len(beta))
    for rows in pools:
        merged[rows] = rows.min()
    merged = np.unique(merged, return_inverse=True)[1]
    sums = (np.bincount(merged, x).astype(float) for x in (beta, survey.lo, survey.hi))
    totals = _largest_remainder(*sums, total=total)
    n = totals[merged]
    for rows, own in zip(members(merged), totals, strict=True):
        if len(rows) > 1:
            n[rows] = _largest_remainder(beta[rows], survey.lo[rows], survey.hi[rows], total=own)
    return n


def _largest_remainder(beta: Floats, lo: Floats, hi: Floats, *, total: float) -> Floats:
    x = absorb(fill(beta, lo, hi, Cost(np.ones(len(lo))), total)[0], hi, total, integer=False)
    return largest_remainder(x, total)

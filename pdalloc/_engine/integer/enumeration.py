"""Settle a small window exactly, by listing every plan in it that can matter.

The Lagrangian is separable, and no feasible plan's objective is below it. So a plan can reach the
value `wanted` only if its strata's rises in the Lagrangian add up to at most ``wanted − floor``.
Sizes are fixed one stratum at a time, for all partial plans at once. A partial plan is dropped
when its rises exceed that, when it misses a limit with the other strata at their largest, or when
it overspends with them at their smallest. Each side of a quota is tested in the same way.

This works in our own arithmetic, so a limit that is met exactly causes no doubt.
"""

import numpy as np
import scipy

from pdalloc._core.arrays import Floats, Ints, excess
from pdalloc._core.tolerances import SUM_ERROR
from pdalloc._engine import work
from pdalloc._engine.certify import feasible, objective
from pdalloc._engine.integer.window import Outcome, Window
from pdalloc._engine.matrix_forms import Sparse
from pdalloc._engine.problem import LeastCost, Problem
from pdalloc._engine.term_matrix import TermMatrix
from pdalloc._engine.work import Work


def enumerate_window(problem: Problem, matrix: TermMatrix, window: Window) -> Outcome | None:
    """Return the best plan in a window that matters, or None if there are too many to list."""
    listed = _list_plans(problem, matrix, window)
    if listed is None:
        return None
    strata, sizes, terms = listed
    values = _objectives(problem, matrix, window, strata, sizes, terms)
    ranked = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
    for place in ranked[: work.MOST_CHECKS]:
        n = window.high.copy()
        n[strata] = sizes[place]
        if feasible(problem, matrix, n):
            return Outcome(n, objective(problem, matrix, n), True)
    return Outcome(None, np.inf, True) if len(ranked) <= work.MOST_CHECKS else None


def _list_plans(
    problem: Problem, matrix: TermMatrix, window: Window
) -> tuple[Ints, Floats, Floats] | None:
    """Return the strata with a choice, and a row for each plan of their sizes and of its terms."""
    low, high = window.low, window.high
    strata = np.flatnonzero(high > low)
    # The widest come last, when most partial plans have been dropped.
    strata = strata[np.argsort((high - low)[strata], kind="stable")]
    work_left = Work(problem.effort).enumeration
    quota_rates, spare = _quota_sides(problem, window)
    width = matrix.count + spare.shape[1]
    if len(strata) * width > work_left:
        return None
    coefficients = matrix.columns(strata).toarray() / matrix.scale[:, None]
    # Every plan is granted the error of these running sums, and the winner is checked exactly.
    slack = window.wanted - window.floor + SUM_ERROR * abs(window.wanted)

    sizes, terms = np.empty((1, 0)), matrix.at(high)[None]
    rise, spent = np.zeros(1), np.array([window.rate @ low])
    for h, column in zip(strata.tolist(), coefficients.T, strict=True):
        work_left -= len(rise) * int(high[h] - low[h] + 1) * (width + len(strata))
        if work_left < 0:
            return None
        choices = np.arange(low[h], high[h] + 1)
        rise = rise[:, None] + window.rise(h, choices)
        spent = spent[:, None] + window.rate[h] * (choices - low[h])
        affordable = spent <= problem.ceiling * (1 + SUM_ERROR)
        parent, choice = np.nonzero((rise <= slack) & affordable)
        terms = terms[parent] + np.outer(excess(choices, high[h])[choice], column)
        within = (terms[:, matrix.limit] <= SUM_ERROR).all(axis=1)
        spare = spare[parent]
        if problem.quotas is not None:
            counts = quota_rates[:, [h]].toarray().ravel()
            given_back, added = high[h] - choices[choice], choices[choice] - low[h]
            spare -= np.hstack([np.outer(given_back, counts), np.outer(added, counts)])
            within &= (spare >= 0).all(axis=1)
        parent, choice, terms, spare = parent[within], choice[within], terms[within], spare[within]
        rise, spent = rise[parent, choice], spent[parent, choice]
        sizes = np.column_stack([sizes[parent], choices[choice]])
    return strata, sizes, terms


def _quota_sides(problem: Problem, window: Window) -> tuple[Sparse, Floats]:
    """Return the quotas' rates, and a row of what there is to spare on each of their sides.

    That is what the window's top has above each minimum, then its bottom below each maximum.
    """
    quotas = problem.quotas
    if quotas is None:
        return scipy.sparse.csr_array((0, len(window.low))), np.empty((1, 0))
    least, most = quotas.tolerated(integer=True)
    above = quotas.reached(window.high) * (1 + SUM_ERROR) - least
    below = most * (1 + SUM_ERROR) - quotas.reached(window.low)
    return quotas.rates, np.append(above, below)[None]


def _objectives(
    problem: Problem, matrix: TermMatrix, window: Window, strata: Ints, sizes: Floats, terms: Floats
) -> Floats:
    """Return what ranks the plans: their objective less a constant, infinite if too dear."""
    high, cost = window.high, problem.cost
    spent = cost.with_changes(high, strata, sizes)
    if isinstance(problem.objective, LeastCost):
        values = problem.objective.cost.with_changes(high, strata, sizes)
    else:
        values = matrix.soft_value(terms)
        values = values + excess(sizes, high[strata]) @ problem.variance.weight[strata]
    return np.where(spent <= problem.ceiling + SUM_ERROR * cost.of(high), values, np.inf)

"""Settle a small window exactly, by listing every plan in it that can matter.

The Lagrangian is separable, and no feasible plan's objective is below it. So a plan can reach the
value `wanted` only if its strata's rises in the Lagrangian add up to at most ``wanted − floor``.
Sizes are fixed one stratum at a time, for all partial plans at once. A partial plan is dropped
when its rises exceed that, when it misses a limit with the other strata at their largest, or when
it overspends with them at their smallest.

This works in our own arithmetic, so a limit that is met exactly causes no doubt.
"""

import numpy as np

from pdalloc._engine import check
from pdalloc._engine.flat import Floats, Ints, Problem, excess
from pdalloc._engine.rows import Rows
from pdalloc._engine.steps import Outcome, Window

# The most numbers to work through at an effort of 1: about as long as HiGHS takes to start.
_WORK = 1e6
# However great the effort, the partial plans must fit in memory.
_MOST_WORK = 3e7
# Running sums are good to about this. It is granted to every plan, and the winner is checked.
_NOISE = 1e-14
# If this many of the best plans all fail that check, the window is left to HiGHS.
_MOST_CHECKS = 50


def search(problem: Problem, rows: Rows, window: Window) -> Outcome | None:
    """Return the best plan in a window that matters, or None if there are too many to list."""
    listed = _list_plans(problem, rows, window)
    if listed is None:
        return None
    strata, sizes, terms = listed
    values = _objectives(problem, rows, window, strata, sizes, terms)
    ranked = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
    for place in ranked[:_MOST_CHECKS]:
        n = window.high.copy()
        n[strata] = sizes[place]
        if check.feasible(problem, rows, n):
            return Outcome(n, check.value(problem, rows, n), True)
    return Outcome(None, np.inf, True) if len(ranked) <= _MOST_CHECKS else None


def _list_plans(problem: Problem, rows: Rows, window: Window) -> tuple[Ints, Floats, Floats] | None:
    """Return the strata with a choice, and a row for each plan of their sizes and of its terms."""
    low, high = window.low, window.high
    strata = np.flatnonzero(high > low)
    # The widest come last, when most partial plans have been dropped.
    strata = strata[np.argsort((high - low)[strata], kind="stable")]
    work = min(_WORK * problem.effort, _MOST_WORK)
    if len(strata) * rows.count > work:
        return None
    coefficients = rows.columns(strata).toarray() / rows.scale[:, None]
    allowance = window.wanted - window.floor + _NOISE * abs(window.wanted)

    sizes, terms = np.empty((1, 0)), rows.at(high)[None]
    rise, spent = np.zeros(1), np.array([window.strata.rate @ low])
    for h, column in zip(strata.tolist(), coefficients.T, strict=True):
        choices = np.arange(low[h], high[h] + 1)
        work -= len(rise) * len(choices) * (rows.count + len(strata))
        if work < 0:
            return None
        rise = rise[:, None] + window.rise(h, choices)
        spent = spent[:, None] + window.strata.rate[h] * (choices - low[h])
        parent, choice = np.nonzero((rise <= allowance) & (spent <= problem.ceiling * (1 + _NOISE)))
        terms = terms[parent] + np.outer(excess(choices, high[h])[choice], column)
        within = (terms[:, rows.limit] <= _NOISE).all(axis=1)
        parent, choice, terms = parent[within], choice[within], terms[within]
        rise, spent = rise[parent, choice], spent[parent, choice]
        sizes = np.column_stack([sizes[parent], choices[choice]])
    return strata, sizes, terms


def _objectives(
    problem: Problem, rows: Rows, window: Window, strata: Ints, sizes: Floats, terms: Floats
) -> Floats:
    """Return what ranks the plans: their objective less a constant, infinite if too dear."""
    high, cost = window.high, problem.cost
    spent = cost.rate @ high - (high[strata] - sizes) @ cost.rate[strata]
    if cost.risk is not None:
        squares = cost.risk @ high**2 - (high[strata] ** 2 - sizes**2) @ cost.risk[strata]
        spent += np.sqrt(np.maximum(squares, 0))
    if problem.budget is None:
        return np.asarray(spent)
    values = check.soft_terms(rows, terms)
    if problem.objective is not None:
        values = values + excess(sizes, high[strata]) @ problem.objective[strata]
    return np.where(spent <= problem.ceiling + _NOISE * cost.of(high), values, np.inf)

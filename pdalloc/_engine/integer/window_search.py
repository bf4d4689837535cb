"""Improve or prove a plan for a problem with terms, in ever wider windows.

A plan matters only if it beats the one in hand; with costs on a grid, by a whole step. Such a
plan is either inside the window, where the search of it gives a bound, or outside, where it is
worth at least the floor plus the least rise there (see `lagrangian`). So the least of those two
and the value in hand bounds every plan. A window is *complete* if nothing outside can matter,
and to search it to the end is then a proof.

With decomposition bounds (see `by_domain`), a plan outside is worth at least the floor, plus all
the domains' gains, plus what its stratum's rise exceeds its own domain's gain by.
"""

from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.tolerances import GRID_MARGIN
from pdalloc._engine import work
from pdalloc._engine.certify import feasible, objective, relative_gap
from pdalloc._engine.integer.cost_grid import objective_grid, up_to_grid
from pdalloc._engine.integer.enumeration import enumerate_window
from pdalloc._engine.integer.lagrangian import Separable
from pdalloc._engine.integer.milp import search_by_milp
from pdalloc._engine.integer.rounding import spend_rest
from pdalloc._engine.integer.window import DecompositionBounds, Outcome, Window
from pdalloc._engine.problem import Incumbent, Problem
from pdalloc._engine.term_matrix import TermMatrix
from pdalloc._engine.work import Work


class WholeMinimum(NamedTuple):
    """The Lagrangian's minimum over whole sizes."""

    strata: Separable
    mu: float
    centre: Floats
    floor: float
    rate: Floats  # as in `Window`. Without quotas these are the strata's own rates.
    decomposition: DecompositionBounds | None = None


def search_windows(
    problem: Problem, matrix: TermMatrix, start: Incumbent, minimum: WholeMinimum
) -> Incumbent:
    """Search while that is easy, or can end in a proof."""
    strata, mu, centre, floor, rate, decomposition = minimum
    best, bound = start
    reached, allowed = objective(problem, matrix, best), Work(problem.effort)
    grid = objective_grid(problem)

    easy = True
    for size in work.DECOMPOSED_WINDOW_STEPS if decomposition else work.WINDOW_STEPS:
        steps = allowed.window_steps(size)
        gap = relative_gap(reached, up_to_grid(bound, grid), problem.variance.unit)
        if not steps or not gap:
            break
        wanted = reached - grid * (1 - GRID_MARGIN)
        if decomposition is None:
            low, high, outside = strata.window(mu, centre, wanted - floor, steps)
        else:
            low, high, outside = _decomposed_window(minimum, decomposition, wanted - floor, steps)
        complete = floor + outside >= wanted
        if not complete and decomposition is None:
            if size == work.WINDOW_STEPS[-1] or len(centre) > allowed.strata_without_proof(gap):
                break
            if not easy:
                continue
        window = Window(
            low,
            high,
            strata,
            rate,
            mu,
            centre,
            floor,
            wanted,
            grid,
            decomposition.cuts if decomposition else (),
        )
        outcome = _search_window(problem, matrix, window)
        if outcome.n is not None:
            n = outcome.n
            if not problem.minimises_cost:
                fuller = spend_rest(problem, n, strata.weight)
                n = fuller if problem.keeps_quotas(fuller) else n
            if (value := objective(problem, matrix, n)) < reached:
                best, reached = n, value
        beyond = np.inf if complete else floor + outside
        bound = max(bound, min(outcome.bound, beyond, reached))
        # With the domains' cuts each node is costly, and a wider window would not end either.
        unsettled = up_to_grid(outcome.bound, grid) < min(reached, wanted)
        if complete or (decomposition and unsettled):
            break
        easy = outcome.easy
    return Incumbent(best, up_to_grid(bound, grid))


def _decomposed_window(
    minimum: WholeMinimum, decomposition: DecompositionBounds, slack: float, most: int
) -> tuple[Floats, Floats, float]:
    """Do as `Separable.window`, when each stratum may rise by its domain's gain at no charge."""
    strata, mu, centre = minimum.strata, minimum.mu, minimum.centre
    spare, share = max(slack - decomposition.total, 0.0), 1.0
    for _ in range(work.SHRINKINGS):
        low, high = strata.reach(mu, centre, share * (decomposition.gain + spare))
        if (high - low).sum() <= 2 * most:
            break
        share /= work.DECOMPOSED_WINDOW_CUT
    else:
        low, high = centre, centre
    low, high = np.minimum(low, decomposition.n), np.maximum(high, decomposition.n)
    beyond = np.maximum(strata.rise_outside(mu, centre, low, high) - decomposition.gain, 0)
    return low, high, decomposition.total + float(beyond.min())


def _search_window(problem: Problem, matrix: TermMatrix, window: Window) -> Outcome:
    if not (matrix.meets_limits(window.high) and _may_keep_quotas(problem, window)):
        return Outcome(None, np.inf, easy=True)
    if (window.low == window.high).all():
        if not feasible(problem, matrix, window.low):
            return Outcome(None, np.inf, easy=True)
        return Outcome(window.low, objective(problem, matrix, window.low), easy=True)
    return enumerate_window(problem, matrix, window) or search_by_milp(problem, matrix, window)


def _may_keep_quotas(problem: Problem, window: Window) -> bool:
    return problem.quotas is None or not problem.quotas.out_of_reach(window.low, window.high).any()

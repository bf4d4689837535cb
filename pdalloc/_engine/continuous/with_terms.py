"""A feasible continuous optimum of a problem with terms.

The dual gives the bound, and sizes that are feasible only in the limit. Here they are made
feasible outright: raised until every variance limit holds, and then, if that overspends, moved
toward an *anchor*, the cheapest plan within the limits. The cost and the terms are convex in n,
so every plan between the two keeps the limits. The anchor also decides feasibility: the budget
can meet the limits exactly if it can pay for the anchor.
"""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats, excess
from pdalloc._core.tolerances import (
    LAST_PLACE,
    NEAR_CENSUS,
    NEGLIGIBLE,
    NO_SLACK,
    PINNED,
    PROVED,
    REPAIR_MARGINS,
    TINY,
)
from pdalloc._engine.certify import feasible, objective
from pdalloc._engine.continuous.dual_newton import DualPoint, WarmStart, maximise_dual
from pdalloc._engine.continuous.water_filling import water_fill
from pdalloc._engine.problem import LeastCost, Problem
from pdalloc._engine.refusals import OverBudgetError
from pdalloc._engine.term_matrix import TermMatrix, term_matrix


class TermsOptimum(NamedTuple):
    """Feasible sizes, a bound, and the point of the dual that they came from."""

    n: Floats
    bound: float
    point: DualPoint
    rate: Floats  # the point's stand-in for the cost, which never overstates it

    def at_floor(self, problem: Problem) -> "TermsOptimum":
        """Restate the optimum of `floor_problem` for `problem`, where nothing has a price."""
        point = self.point._replace(multipliers=np.zeros_like(self.point.multipliers), mu=0.0)
        return self._replace(bound=problem.variance.constant, point=point)


def relax_terms(
    problem: Problem, matrix: TermMatrix, start: WarmStart | None = None
) -> TermsOptimum:
    """Solve a problem whose limits can all be met at the upper bounds."""
    problem = pin_censuses(problem, matrix)
    if problem.minimises_cost or not matrix.limit.any():
        return optimum_from_anchor(problem, matrix, problem.lo, start)
    if floor := floor_problem(problem, matrix):
        cheapest = relax_terms(floor, matrix)
        if problem.cost.of(cheapest.n) <= problem.ceiling:
            return cheapest.at_floor(problem)
    return optimum_from_anchor(problem, matrix, _anchor(problem, matrix), start)


def optimum_from_anchor(
    problem: Problem, matrix: TermMatrix, anchor: Floats, start: WarmStart | None = None
) -> TermsOptimum:
    """Solve a problem that is known to be feasible. Under a budget, `anchor` must show that."""
    rate, point = maximise_dual(problem, matrix, start)
    n = _raise_to_limits(matrix, point.n)
    bound = point.bound
    if not problem.minimises_cost:
        n = _move_within_budget(problem, matrix, n, anchor)
        # No variance is below its value at the upper bounds.
        bound = max(bound, objective(problem, matrix, problem.hi))
    return TermsOptimum(n, bound, point, rate)


def pin_censuses(problem: Problem, matrix: TermMatrix) -> Problem:
    """Fix at their upper bound the strata that a limit leaves no real choice.

    The multiplier of such a limit would be all but infinite. A limit needs
    ``a·excess ≤ allowance`` of each stratum alone, and so ``1 − n/hi ≤ hi·allowance/a``.
    A stratum is pinned if that is under `PINNED`, which excludes no whole size below 1/`PINNED`,
    and moves a fraction by less than a proof allows.
    """
    tight = matrix.limit & (matrix.allowance < NEAR_CENSUS * matrix.scale)
    if not tight.any():
        return problem
    tightness = tight / np.maximum(matrix.allowance, NO_SLACK * matrix.scale)
    everyone = np.arange(len(problem.lo))
    strain = (matrix.coefficients * matrix.largest(tightness, everyone)).max(axis=1)
    pinned = PINNED * strain > problem.hi
    return replace(problem, lo=np.where(pinned, problem.hi, problem.lo))


def limits_alone(problem: Problem, matrix: TermMatrix) -> tuple[Problem, TermMatrix]:
    """Return the problem of meeting the variance limits at the least cost, and its matrix."""
    alone = replace(problem, objective=LeastCost(problem.cost), linear_limits=())
    return alone, matrix if matrix.limit.all() else term_matrix(alone)


def floor_problem(problem: Problem, matrix: TermMatrix) -> Problem | None:
    """Return the problem of bringing the objective to its floor cheaply, if the budget might.

    With money to spare the budget's multiplier is 0, and the dual would leave the sizes open.
    """
    if not matrix.limit.all():
        return None
    lo = np.where(problem.variance.weight > 0, problem.hi, problem.lo)
    if problem.cost.of(lo) > problem.ceiling:
        return None
    return limits_alone(replace(problem, lo=lo), matrix)[0]


def _anchor(problem: Problem, matrix: TermMatrix) -> Floats:
    """Return a plan within the limits and the budget, as cheap as can be found."""
    cheapest = relax_terms(*limits_alone(problem, matrix))
    # The two matrices may round the same sum differently.
    plans = [_raise_to_limits(matrix, cheapest.n), *problem.known]
    needed = problem.cost.of(plans[0])
    if problem.ceiling < needed <= problem.ceiling * (1 + PROVED):
        # The budget is the least cost itself, which is found less precisely than budgets are kept.
        budget = problem.ceiling * (1 - NEGLIGIBLE)
        beta = np.sqrt(cheapest.point.weight / cheapest.rate)
        scaled, _ = water_fill(beta, problem.lo, problem.hi, problem.cost, budget)
        plans += [scaled, np.rint(scaled)]
    for n in plans:
        if feasible(problem, matrix, n):
            return n
    raise OverBudgetError(needed)


def _raise_to_limits(matrix: TermMatrix, n: Floats) -> Floats:
    """Cut each stratum's excess by the largest share by which one of its limits is missed."""
    hi, everyone = matrix.hi, np.arange(len(n))
    for margin in REPAIR_MARGINS:
        used = matrix.sums(excess(n, hi))
        missed = matrix.limit & (used > matrix.allowance)
        if not missed.any():
            break
        share = np.zeros(matrix.count)
        share[missed] = 1 - matrix.allowance[missed] / used[missed] + margin
        cuts = matrix.largest(share, everyone)
        cuts *= matrix.coefficients > 0
        cut = np.minimum(reduce(np.maximum, cuts.T), 1)  # On narrow arrays ``max`` is slow.
        raised = hi / (1 + (1 - cut) * hi * excess(n, hi)) * (1 + margin)
        n = np.where(cut > 0, np.clip(raised, n, hi), n)
    return n


def _move_within_budget(problem: Problem, matrix: TermMatrix, n: Floats, anchor: Floats) -> Floats:
    """Move toward the anchor as far as the budget needs, and further if rounding error does."""
    if feasible(problem, matrix, n):
        return n
    spent = problem.cost.of(n)
    step = (spent - problem.budget.most) / max(spent - problem.cost.of(anchor), TINY)
    while step < 1:
        mixed = np.clip(n + step * (anchor - n), problem.lo, problem.hi)
        if feasible(problem, matrix, mixed):
            return mixed
        step = max(4 * step, LAST_PLACE)
    return anchor

"""Why a problem gets no plan. The engine decides; callers only put these into words."""

from dataclasses import dataclass

import numpy as np

from pdalloc._core.arrays import Ints
from pdalloc._engine.problem import FollowRule, Problem, TwoStageProblem


class UnreachableError(Exception):
    """Even the upper bounds miss some variance limits."""


class TooManyUnitsError(Exception):
    """An exact size is above `most`, the sum of the upper bounds."""

    def __init__(self, most: float) -> None:
        super().__init__(most)
        self.most = most


class OverBudgetError(Exception):
    """The budget is below `needed`, the smallest that was found to work.

    Unless `proved`, a plan within the budget may exist that the search did not find.
    """

    def __init__(self, needed: float, *, proved: bool = True) -> None:
        super().__init__(needed)
        self.needed = needed
        self.proved = proved


@dataclass(eq=False)
class QuotaConflictError(Exception):
    """A few `quotas` cannot all be kept within the bounds, and here is a value that can."""

    quotas: Ints  # their rows
    with_limits: bool  # whether it takes the variance limits too to make the conflict
    with_budget: bool  # likewise the budget or size
    proved: bool  # if not, no plan was found, but one may exist
    #: The quota that `nearest` is a value for, or None if it is one for the budget or size.
    change: int | None
    nearest: float  # NaN if none was found
    enough: bool  # whether all that was asked can be had after that change


class UnsupportedError(Exception):
    """No solver takes this problem. The message says why, in the user's words."""


def refuse_at_sight(problem: Problem | TwoStageProblem) -> None:
    """Raise the refusals that take no search.

    Variances fall and costs rise with every size, so the upper bounds decide whether the variance
    limits can be met, and the lower bounds whether the budget can. Whether both can be met at
    once is left to the solvers.
    """
    if isinstance(problem, TwoStageProblem):
        if problem.least_cost > problem.ceiling:
            raise OverBudgetError(problem.least_cost)
        return
    if any((terms.allowance < 0).any() for terms in problem.variance_limits):
        raise UnreachableError
    _refuse_unsupported(problem)
    if problem.quotas is not None:
        return  # The size to ask for depends on them.
    if problem.budget.exact and problem.budget.most > problem.hi.sum():
        raise TooManyUnitsError(float(problem.hi.sum()))
    # With variance limits, the budget to ask for is theirs, and not that of the minimums.
    limited = any(not np.isnan(terms.allowance).all() for terms in problem.variance_limits)
    if not limited and problem.cost.of(problem.lo) > problem.ceiling:
        raise OverBudgetError(problem.cost.of(problem.lo))


def _refuse_unsupported(problem: Problem) -> None:
    if problem.minimises_cost and problem.linear_limits:
        raise UnsupportedError("The least cost cannot be combined with a budget.")
    if not problem.minimises_cost and len(problem.linear_limits) != 1:
        raise UnsupportedError("A variance or a rule needs exactly one budget or size.")
    if isinstance(problem.objective, FollowRule) and problem.has_terms:
        raise UnsupportedError("Precision targets cannot be combined with a fixed rule.")

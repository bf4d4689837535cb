"""Continuous plans under random costs, as a sequence of problems with fixed rates."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from pdalloc._engine.flat import Cost, Floats, Problem

_Result = TypeVar("_Result")


def follow_tangents(
    problem: Problem, solve: Callable[[Problem], tuple[Floats, _Result]]
) -> tuple[Floats, _Result]:
    """Return the rates of the cost's tangent at the optimum, and `solve`'s result for them.

    No average of tangents overstates the cost, so each problem on the way is a relaxation and
    its bound holds. The last plan overspends by the square of the remaining error, if at all.
    """
    cost = problem.cost
    if cost.risk is None:
        return cost.rate, solve(problem)[1]
    rate = cost.tangent(problem.lo)
    for turn in range(80):
        n, result = solve(replace(problem, cost=Cost(rate)))
        change = cost.tangent(n) - rate
        if turn == 79 or np.abs(change / rate).max() < 1e-8:
            break
        # Sizes fall as rates rise, so whole steps would swing; shrinking ones settle a cycle.
        rate = rate + change * (0.75 if turn < 25 else 2 / (turn - 20))
    return rate, result

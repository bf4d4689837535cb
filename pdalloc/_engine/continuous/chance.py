"""Continuous plans under random costs, as a sequence of problems with fixed rates.

A budget that must hold with some probability limits ``rate·n + √(risk·n²)``. The root is a norm
of n, so by the Cauchy–Schwarz inequality its tangent at any plan is a linear cost that never
overstates it, and nor does any average of tangents. With such a cost in its place no feasible
plan is lost, so every problem on the way is a relaxation, and its bound holds.

The rates are moved toward the tangent at their own optimum. At the fixed point that optimum
meets the true budget, and so solves the true problem.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.tolerances import HALF_PRECISION
from pdalloc._engine import work
from pdalloc._engine.problem import Cost, Problem

# Sizes fall as rates rise, so whole steps would swing about the fixed point.
_DAMPING = 0.75


class _HasSizes(Protocol):
    @property
    def n(self) -> Floats: ...


_Optimum = TypeVar("_Optimum", bound=_HasSizes)


def follow_tangents(
    problem: Problem, solve: Callable[[Problem], _Optimum], near: Floats
) -> tuple[Floats, _Optimum]:
    """Return the rates of the cost's tangent at the optimum, and `solve`'s result for them.

    The first tangent is at `near`. The last rates may still understate the cost by a trace, so
    the caller must check the budget.
    """
    cost = problem.cost
    if cost.risk is None:
        return cost.rate, solve(problem)
    rate = cost.tangent(near)
    optimum = solve(problem.with_cost(Cost(rate)))
    for turn in range(work.TANGENTS):
        change = cost.tangent(optimum.n) - rate
        if np.abs(change / rate).max() < HALF_PRECISION:
            break
        rate = rate + change * _step_length(turn)
        optimum = solve(problem.with_cost(Cost(rate)))
    return rate, optimum


def _step_length(turn: int) -> float:
    """Return a fixed length at first, then 2/5, 2/6 and so on, which average out a cycle."""
    late = turn - work.STEADY_TANGENTS
    return _DAMPING if late < 0 else 2 / (late + 5)

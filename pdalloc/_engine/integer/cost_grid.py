"""Costs that are multiples of one step, as prices in whole cents are.

Every whole plan's cost is then on the same grid. So a budget can be rounded down to it, and a
bound on the cost rounded up.
"""

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.tolerances import CONVERGED, GRID_DECIMALS, LARGEST_ON_GRID, LAST_PLACE
from pdalloc._engine.problem import LeastCost, Problem


def cost_grid(rate: Floats) -> float:
    """Return the largest decimal step of which every rate is a multiple, or 0."""
    for digits in range(GRID_DECIMALS + 1):
        scaled = rate * 10**digits
        whole = np.rint(scaled)
        if whole.max() < LARGEST_ON_GRID and (np.abs(scaled - whole) <= LAST_PLACE * whole).all():
            return float(np.gcd.reduce(whole.astype(np.int64))) / 10.0**digits
    return 0.0


def objective_grid(problem: Problem) -> float:
    """Return a step of which every whole plan's objective is a multiple, or 0."""
    objective = problem.objective
    if isinstance(objective, LeastCost) and objective.cost.risk is None:
        return cost_grid(np.abs(objective.cost.rate))
    return 0.0


def up_to_grid(bound: float, grid: float) -> float:
    """Round a bound on the cost up to the grid, if there is one, allowing for its own error."""
    return grid * float(np.ceil(bound / grid * (1 - CONVERGED))) if grid else bound

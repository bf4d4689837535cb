"""Find the multiplier of a budget by bisection.

The higher the price μ of money, the less the Lagrangian's minimum costs. The best bound is at
the least μ whose minimum is affordable. This needs no derivative, so it also serves where the
cost jumps: across the pieces of a group, and in whole numbers.
"""

from collections.abc import Callable

import numpy as np

from pdalloc._core.tolerances import EXTREME
from pdalloc._engine.continuous.water_filling import geometric_middle

# Guesses are usually within a percent. Cubing the stride reaches any other μ in a few steps.
_FIRST_STRIDE = 1.01


def least_multiplier(
    fits: Callable[[float], bool], guess: float, precision: float
) -> tuple[float, float]:
    """Bracket the μ at which `fits` turns true: return a μ below it, and one that fits."""
    low, high = 0.0, np.inf
    mu, stride = guess, _FIRST_STRIDE
    while high > low * (1 + precision):
        low, high = (low, mu) if fits(mu) else (mu, high)
        if low and high < np.inf:
            mu = geometric_middle(low, high)
        elif stride > EXTREME:
            return low, mu  # It fits for every μ, or for none.
        else:
            stride = stride**3
            mu = mu * min(stride, EXTREME) if low else mu / min(stride, EXTREME)
    return low, high

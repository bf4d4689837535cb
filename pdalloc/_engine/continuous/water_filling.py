"""Sizes in proportion to β, within bounds, that spend a budget.

To minimise ``Σ weight/n`` with ``rate·n ≤ budget``, price the budget at μ. The Lagrangian
``Σ (weight/n + μ·rate·n) − μ·budget`` is then convex and separate in each stratum, and least at
``n = clip(t·√(weight/rate))`` with ``t = 1/√μ``. That is the Neyman–Tschuprow allocation with
bounds. At the t that spends the budget, the Lagrangian equals the objective, which proves the
sizes optimal. A fixed rule has the same form ``clip(t·β)`` with a β of its own.

The cost rises with t, linearly between the values at which a stratum meets a bound. So Newton's
method is exact once it is on the right piece, and bisection keeps it inside a bracket until then.
The work does not depend on the size of the sample.
"""

import math

import numpy as np

from pdalloc._core.arrays import Floats, clip
from pdalloc._core.tolerances import LAST_PLACE, NEGLIGIBLE, SUM_ERROR
from pdalloc._engine import work
from pdalloc._engine.problem import Cost


def moving_range(beta: Floats, lo: Floats, hi: Floats) -> tuple[float, float]:
    """Return values of t below and above which no size changes."""
    moving = beta > 0
    if not moving.all():
        beta, lo, hi = beta[moving], lo[moving], hi[moving]
    if not len(beta):
        return 1.0, 1.0
    return float((lo / beta).min()), float((hi / beta).max())


def geometric_middle(low: float, high: float) -> float:
    """Return the point that halves a bracket on a log scale, without overflow."""
    return math.sqrt(low) * math.sqrt(high)


def water_fill(
    beta: Floats, lo: Floats, hi: Floats, cost: Cost, budget: float
) -> tuple[Floats, float]:
    """Return the sizes ``clip(t·beta)`` that spend the budget, or all that can be spent, and t."""
    low, high = moving_range(beta, lo, hi)
    top = np.where(beta > 0, hi, lo)
    if cost.of(top) <= budget:
        return top, high
    if cost.of(lo) >= budget:
        return lo.copy(), low
    t = min(max(budget / cost.of(beta), low), high)
    for attempt in range(work.ROOT_STEPS):
        n = clip(t * beta, lo, hi)
        unspent = budget - cost.of(n)
        if abs(unspent) <= SUM_ERROR * budget:
            return n, t
        low, high = (t, high) if unspent > 0 else (low, t)
        if high <= low * (1 + LAST_PLACE):
            break
        slope = float(cost.tangent(n) @ (beta * ((n > lo) & (n < hi))))
        t = t + unspent / slope if slope and attempt < work.ROOT_NEWTON_STEPS else low
        if not low < t < high:
            t = geometric_middle(low, high)
    return clip(low * beta, lo, hi), low


def reach_bounds(n: Floats, top: Floats, rate: Floats, budget: float, spent: float) -> Floats:
    """Raise to `top` the sizes that miss it by a negligible cost, if the budget can bear that.

    A root is found only to the rounding error of the whole cost. Next to a census the variance
    is what is left of a cancellation, so that trace of a unit can be much of the objective.
    """
    lacking = rate * (top - n)
    near = (lacking > 0) & (lacking <= NEGLIGIBLE * budget)
    if not near.any() or spent + lacking[near].sum() > budget * (1 + NEGLIGIBLE):
        return n
    return np.where(near, top, n)


def sizes_at_price(weight: Floats, lo: Floats, hi: Floats, rate: Floats, mu: float) -> Floats:
    """Return the sizes that minimise ``weight/n + μ·rate·n``."""
    return clip(np.sqrt(weight / rate) / math.sqrt(mu), lo, hi)


def optimum_sizes(
    weight: Floats, lo: Floats, hi: Floats, rate: Floats, budget: float
) -> tuple[Floats, float]:
    """Return the sizes that minimise ``Σ weight/n`` within the budget, and its multiplier μ."""
    n, t = water_fill(np.sqrt(weight / rate), lo, hi, Cost(rate), budget)
    return n, t**-2

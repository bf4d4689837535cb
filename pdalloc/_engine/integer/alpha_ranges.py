"""Find where a large group's score can be near its least, without listing its sizes.

Each stratum's score is convex, so it lies above its tangent at the middle of a range of α. A
stratum that meets no bound in the range has the size ``α·beta + e`` with ``|e| ≤ ½``. Its slope is
not 0, since a rule is not the optimum, but near the best α the group's slopes along `beta` cancel.
So the bound errs by the square of the range's width, and by half a unit at each slope.
"""

from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.tolerances import SUM_ERROR, TIE_MARGIN
from pdalloc._engine import work
from pdalloc._engine.continuous.water_filling import moving_range
from pdalloc._engine.integer.divisor_method import DivisorMethod
from pdalloc._engine.integer.lagrangian import Separable


class Ranges(NamedTuple):
    """Ranges of α in ascending order. If there are too many, only the best are listed."""

    listed: list[tuple[float, float]]
    elsewhere: float  # a bound on the score outside them
    span: tuple[float, float]  # the ends of them all, listed or not


def promising_ranges(strata: Separable, webster: DivisorMethod, mu: float, slack: float) -> Ranges:
    """Return the ranges of α that may score within `slack` of the least."""
    low, high = (np.array([end]) for end in moving_range(webster.beta, strata.lo, strata.hi))
    shares = np.linspace(0, 1, work.ALPHA_CUTS + 1)
    few = max(work.ALPHA_STEPS * len(strata.lo), work.SORTED_STEPS // work.ALPHA_CUTS)
    least = np.inf
    settled: list[Floats] = []  # ranges that are cut no further, with their bounds and steps
    while len(low):
        edges = low[:, None] * (high / low)[:, None] ** shares
        edges[:, -1] = high
        low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
        bound, score, steps = _bounds(strata, webster, mu, low, high)
        least = min(least, float(score.min()))
        cut = (bound <= least + slack) & (steps > few) & (high > low * (1 + TIE_MARGIN))
        cut[np.argsort(bound)[work.ALPHA_RANGES :]] = False
        settled.append(np.column_stack([low, high, bound, steps])[~cut])
        low, high = low[cut], high[cut]
    ranges = np.concatenate(settled)
    low, high, bound, steps = ranges[np.argsort(ranges[:, 0], kind="stable")].T
    near = bound <= least + slack
    short = np.flatnonzero(near & (steps <= few))
    listed = np.zeros(len(low), dtype=bool)
    listed[short[np.argsort(bound[short])[: work.ALPHA_RANGES]]] = True
    # Neighbours are joined.
    turns = np.diff(listed.astype(int), prepend=0, append=0)
    joined = zip(low[turns[:-1] > 0].tolist(), high[turns[1:] < 0].tolist(), strict=True)
    span = float(low[near].min()), float(high[near].max())
    return Ranges(list(joined), float(bound[~listed].min(initial=np.inf)), span)


def _bounds(
    strata: Separable, webster: DivisorMethod, mu: float, low: Floats, high: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each range's bound, the score in its middle, and the number of its steps."""
    middle, half = (low + high)[:, None] / 2, (high - low) / 2
    below, n, above = (webster.at(alpha) for alpha in (low[:, None], middle, high[:, None]))
    score = (strata.value(n) + mu * strata.cost(n)).sum(axis=1)
    slope = mu * (strata.rate + 2 * strata.square * n) - strata.weight / (n * n)
    inside = (below > strata.lo) & (above < strata.hi)
    # Strata that meet a bound are each taken to the worse end of their own range.
    at_ends = np.minimum(slope * (below - n), slope * (above - n))
    rounding = slope * (middle * webster.beta - n) - np.abs(slope) / 2
    along = np.abs((slope * inside) @ webster.beta) * half
    tangent = score + np.where(inside, rounding, at_ends).sum(axis=1) - along
    # Over wide ranges it is better to take the value at one end and the cost at the other.
    corners = (strata.value(above) + mu * strata.cost(below)).sum(axis=1)
    return np.maximum(tangent, corners) - SUM_ERROR * score, score, (above - below).sum(axis=1)

"""Ways to draw one stratum's units with unequal probabilities, many times at once.

The probabilities π lie from 0 to 1 and add up to a whole number n. Each function returns the
positions of n distinct units. A unit with π = 1 is always among them, and one with π = 0 never.
"""

import numpy as np

from pdalloc._core.arrays import Floats, Ints


def systematic(pi: Floats, draws: int, rng: np.random.Generator) -> Ints:
    """Draw systematically along a new random order each time. A row for each draw."""
    return _along(pi, rng.permuted(_uncertain(pi, draws), axis=1), rng)


def in_order(pi: Floats, draws: int, rng: np.random.Generator) -> Ints:
    """Draw systematically along the order given. A row for each draw."""
    return _along(pi, _uncertain(pi, draws), rng)


def pareto(pi: Floats, u: Floats) -> Ints:
    """Keep the n units with the smallest ``u(1 − π)/((1 − u)π)``, for each row of uniform `u`.

    This is Rosén's order sampling. Its inclusion probabilities are near π, but not equal to it.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        odds = u * (1 - pi) / ((1 - u) * pi)
    # NaN sorts last, even after the infinity that u = 1 gives.
    odds = np.where(pi >= 1, -1.0, np.where(pi > 0, odds, np.nan))
    return np.argsort(odds, axis=-1, kind="stable")[..., : round(pi.sum())]


def _uncertain(pi: Floats, draws: int) -> Ints:
    return np.tile(np.flatnonzero((pi > 0) & (pi < 1)), (draws, 1))


def _along(pi: Floats, order: Ints, rng: np.random.Generator) -> Ints:
    """Lay each row's π end to end, and take the units under a random start plus 0, 1, 2, ….

    A stretch of length π < 1 holds one of those points with probability π, and never two.
    """
    draws = len(order)
    certain = np.tile(np.flatnonzero(pi >= 1), (draws, 1))
    n = round(pi.sum()) - certain.shape[1]
    if n == 0:
        return certain
    ends = np.cumsum(pi[order], axis=1)
    ends = ends / ends[:, -1:] * n  # The last is then n, whatever the rounding error.
    points_passed = np.ceil(ends - rng.random((draws, 1))).astype(np.intp)
    hits = np.diff(points_passed, axis=1, prepend=0)
    return np.hstack([certain, np.repeat(order.ravel(), hits.ravel()).reshape(draws, n)])

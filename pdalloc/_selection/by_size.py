"""Ways to draw one stratum's units with unequal probabilities, many times at once.

The probabilities π lie from 0 to 1 and add up to a whole number n. Each function returns the
positions of n distinct units. A unit with π = 1 is always among them, and one with π = 0 never.
"""

import numpy as np

from pdalloc._core.arrays import Floats, Ints


def systematic(pi: Floats, draws: int, rng: np.random.Generator) -> Ints:
    """Draw systematically along a new random order each time. A row for each draw.

    The π are laid end to end, and the units under a random start plus 0, 1, 2, … are taken. A
    stretch of length π < 1 holds one of those points with probability π, and never two.
    """
    certain, uncertain, n = _set_aside(pi, draws)
    order = rng.permuted(np.tile(uncertain, (draws, 1)), axis=1)
    if n == 0:
        return certain
    points_passed = np.ceil(_ends(pi[order], n) - rng.random((draws, 1))).astype(np.intp)
    hits = np.diff(points_passed, axis=1, prepend=0)
    return np.hstack([certain, np.repeat(order.ravel(), hits.ravel()).reshape(draws, n)])


def in_order(pi: Floats, draws: int, rng: np.random.Generator) -> Ints:
    """Draw systematically along the order given, which all draws share. A row for each draw."""
    certain, uncertain, n = _set_aside(pi, draws)
    if n == 0:
        return certain
    points = rng.random((draws, 1)) + np.arange(n)
    # Without the last end, a point that was rounded up to n still falls to the last unit.
    places = np.searchsorted(_ends(pi[uncertain], n)[:-1], points, side="right")
    return np.hstack([certain, uncertain[places]])


def pareto(pi: Floats, u: Floats) -> Ints:
    """Keep the n units with the smallest ``u(1 − π)/((1 − u)π)``, for each row of uniform `u`.

    This is Rosén's order sampling. Its inclusion probabilities are near π, but not equal to it.
    """
    return np.argsort(pareto_odds(pi, u), axis=-1, kind="stable")[..., : round(pi.sum())]


def pareto_odds(pi: Floats, u: Floats) -> Floats:
    """Return what `pareto` ranks units by."""
    with np.errstate(divide="ignore", invalid="ignore"):
        odds = u * (1 - pi) / ((1 - u) * pi)
    # NaN sorts last, even after the infinity that u = 1 gives.
    return np.where(pi >= 1, -1.0, np.where(pi > 0, odds, np.nan))


def _set_aside(pi: Floats, draws: int) -> tuple[Ints, Ints, int]:
    """Return the certain units in a row for each draw, the uncertain ones, and how many to draw."""
    certain, uncertain = np.flatnonzero(pi >= 1), np.flatnonzero((pi > 0) & (pi < 1))
    return np.tile(certain, (draws, 1)), uncertain, round(pi.sum()) - len(certain)


def _ends(pi: Floats, n: int) -> Floats:
    """Return where each unit's stretch ends. The last is n, whatever the rounding error."""
    ends = np.cumsum(pi, axis=-1)
    return np.asarray(ends / ends[..., -1:] * n)

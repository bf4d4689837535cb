"""The continuous optimum for clusters of equal size.

With multipliers, a stratum's score is ``a/n + b·(1/m − 1/M)/n + μ·n·(first + second·m)``. While n
is between its bounds, the best take is Cochran's ``√(b·first/((a − b/M)·second))``. At a bound of
n it is ``√(b/(μ·second))/n``. As ``continuous/two_stage`` shows, the score has one trough, so
these two steps find it.

The linear programme's multipliers are nearly the optimum's. They are corrected until each limit is
either met exactly or has no multiplier: a root of the Fischer–Burmeister function.
"""

import numpy as np
import scipy

from pdalloc._core.arrays import Floats
from pdalloc._core.tolerances import CONVERGED, LAST_PLACE, NO_SLACK, TINY
from pdalloc._engine.clusters.equal_size import EqualSizeClusters
from pdalloc._engine.clusters.listing import CandidateColumns

# The Jacobian is dense. Beyond this many limits that can bind, the multipliers stay as they are.
_MOST_LIMITS = 400
# The root is usually found in five steps.
_STEPS = 60


def best_fractions(
    candidates: CandidateColumns, clusters: EqualSizeClusters, guess: Floats
) -> tuple[Floats, Floats, float]:
    """Return sizes that should be just within the limits, their multipliers, and a bound."""
    limits = candidates.limits
    stake = float(guess.sum()) or 1.0

    def multipliers_of(x: Floats) -> Floats:
        return np.append(np.maximum(x, 0) * stake, 0.0)

    def residuals(x: Floats) -> Floats:
        chosen = candidates.of(_least_score(candidates, clusters, multipliers_of(x)))
        # The root is only approached, so it is put just inside the limits.
        slack = (limits.most * (1 - CONVERGED / 2) - limits.loads(chosen.use))[:-1]
        return np.asarray(x + slack - np.hypot(x, slack))

    x = guess[:-1] / stake
    if 0 < len(x) <= _MOST_LIMITS:
        steps, finest = _STEPS * (len(x) + 1), LAST_PLACE
        x = scipy.optimize.least_squares(
            residuals, x, method="lm", xtol=finest, ftol=finest, gtol=finest, max_nfev=steps
        ).x
    multipliers = multipliers_of(x)
    sizes = _least_score(candidates, clusters, multipliers)
    bound = float(limits.scores(candidates.of(sizes), multipliers).sum()) - limits.worth(
        multipliers
    )
    return sizes, multipliers, bound


def _least_score(
    candidates: CandidateColumns, clusters: EqualSizeClusters, multipliers: Floats
) -> Floats:
    aim, ranges = candidates.problem.variance, clusters.ranges
    prices = (multipliers / candidates.scale)[candidates.limits.row]
    weights = prices[:, :-1].reshape(len(prices), -1, clusters.within.shape[1]).sum(axis=1)
    weights = weights if aim is None else weights + aim.weights
    mu = np.maximum(prices[:, -1] + (aim is None), NO_SLACK)  # With money to spare it is 0.
    a, b = ((weights * own).sum(axis=1) for own in (clusters.between, clusters.within))

    def clipped(m: Floats) -> Floats:
        return np.clip(m, ranges.least_take, ranges.most_take)

    rest = (a - b / clusters.elements) * clusters.second
    cochran = np.sqrt(b * clusters.first) / np.sqrt(np.maximum(rest, TINY))
    m = clipped(np.where((rest <= 0) & (b > 0), np.inf, cochran))
    variance, rate = a + b * (1 / m - 1 / clusters.elements), clusters.first + clusters.second * m
    n = np.clip(np.sqrt(variance / (mu * rate)), ranges.lo, ranges.hi)
    return np.append(n, clipped(np.sqrt(b / (mu * clusters.second)) / n))

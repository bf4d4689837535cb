"""Score intervals for a share: Wilson's (1927), and its form for simple random strata.

A stratum of N units with the observed share p is taken for a binomial sample of size
m = (n − 1)/(1 − f). Among the shares q whose total Σ N·q is a given number, the likelihood is
greatest where, for one multiplier λ,

    q − p = λ·(N/m)·q·(1 − q).

With d = Σ N·(q − p), the variance V = Σ N²·q(1 − q)/m and the third cumulant
K = Σ N³·q(1 − q)(1 − 2q)/m², the score statistic with the Cornish–Fisher term for skewness is

    d/√V + (z² − 1)·K/(6·V^1.5).

The upper limit is the Σ N·q at which that equals z (after Gart and Nam, 1988). As the variance is
taken at the limit, a stratum with p = 0 counts as soon as λ·N/m > 1: the largest weights first.
"""

from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Flags, Floats
from pdalloc._core.partitions import Groups, in_order, renumbered
from pdalloc._core.tolerances import TOLERANCE

# Near V = 0 the term for skewness grows without end, and makes a false root. So the statistic is
# held under this multiple of d/√V. It is empirical: true roots at the usual levels lie below it.
_MOST_CORRECTION = 1.6
# The error in z at which a root is accepted. A limit is then right to about as many digits.
_ACCURACY = 1e-7
# The cells that are solved for at a time.
_BLOCK = 16_384
# Five steps usually do. These also let λ grow until every q is 1, where there is no root.
_MOST_STEPS = 60


class Binomials(NamedTuple):
    """Each domain's part of each stratum. The share is Σ size·hits over Σ size·(hits + misses)."""

    domain: Groups
    size: Floats  # of the whole stratum
    hits: Floats  # as shares of it
    misses: Floats
    m: Floats  # infinite in a census

    @property
    def is_cut(self) -> Flags:
        """Mark the domains that hold only a part of some stratum."""
        return self.domain.sum(self.hits + self.misses < 1 - TOLERANCE) > 0

    def totals(self) -> tuple[Floats, Floats]:
        """Return each domain's hits and misses."""
        return self.domain.sum(self.size * self.hits), self.domain.sum(self.size * self.misses)

    def covariances(self) -> tuple[Floats, Floats, Floats]:
        """Return the variances of those two totals, and their covariance."""
        a, b, scale = self.hits, self.misses, self.size**2 / self.m
        add = self.domain.sum
        return add(scale * a * (1 - a)), add(scale * b * (1 - b)), -add(scale * a * b)

    @property
    def variance(self) -> Floats:
        """The linearised variance of each domain's share."""
        (a, b), (of_a, of_b, joint) = self.totals(), self.covariances()
        return np.maximum(b**2 * of_a + a**2 * of_b - 2 * a * b * joint, 0) / (a + b) ** 4


def wilson(p: Floats, inverse_size: Floats, t: Floats) -> tuple[Floats, Floats]:
    """Return the two q at which (q − p)² = t²·q(1 − q)/size."""
    k = t**2 * inverse_size
    centre, half = (p + k / 2) / (1 + k), np.sqrt(k * p * (1 - p) + k**2 / 4) / (1 + k)
    return centre - half, centre + half


def stratified(strata: Binomials, z: float) -> tuple[Floats, Floats]:
    """Return the limits of each domain's share.

    Where the denominator is not known, the share R solves (1 − R)·A − R·B = 0, for A hits and B
    misses. That test is inverted with the variances that the score limits of A and B imply
    (Donner and Zou, 2012). With a known denominator, this gives just the limits of A.
    """
    a, b = strata.totals()
    cut = strata.is_cut
    shares = [strata.hits, strata.misses]
    if cut.any():
        shares += [1 - strata.hits, 1 - strata.misses]
    rises = [
        strata.domain.sum(strata.size * (q - p))
        for p, q in zip(shares, at_upper_limits(strata, shares, z), strict=True)
    ]
    if not cut.any():
        return (a - rises[1]) / (a + b), (a + rises[0]) / (a + b)
    a_up, b_up, a_down, b_down = rises
    of_a, of_b, joint = strata.covariances()
    correlation = np.where(cut, np.nan_to_num(joint / np.sqrt(of_a * of_b)), -1)
    return (
        _least_share(a, a_down, b, b_up, correlation),
        1 - _least_share(b, b_down, a, a_up, correlation),
    )


def _least_share(a: Floats, down: Floats, b: Floats, up: Floats, correlation: Floats) -> Floats:
    """Return θ/(1 + θ) for the lower root of (A − θ·B)² = down² + (θ·up)² − 2·r·θ·down·up."""
    constant, middle = np.maximum(a**2 - down**2, 0), a * b - correlation * down * up
    root = np.sqrt(np.maximum(middle**2 - (b**2 - up**2) * constant, 0))
    return np.where(constant > 0, constant / (constant + middle + root), 0)


def at_upper_limits(strata: Binomials, shares: list[Floats], z: float) -> list[Floats]:
    """For each set of the strata's shares p, return their q at the upper limit of Σ size·p."""
    order = in_order(strata.domain.codes, strata.domain.count)
    # Blocks of whole domains stay in the processor's cache.
    ends = np.cumsum(strata.domain.sizes)
    cuts = np.unique(ends[np.searchsorted(ends, np.arange(_BLOCK, len(order), _BLOCK))])
    limits = [np.clip(p, 0, 1) for p in shares]
    for block in np.split(order, cuts):
        domain, size = strata.domain.codes[block], strata.size[block]
        unit = size / strata.m[block]
        for q in limits:
            p = q[block]
            if (moves := (unit > 0) & (p < 1)).any():
                at = slice(None) if moves.all() else moves
                problem = Groups.of(renumbered(domain[at] - domain[0]))
                q[block[at]] = _solve(problem, size[at], unit[at], p[at], z)
    return limits


def _solve(problem: Groups, size: Floats, unit: Floats, p: Floats, z: float) -> Floats:
    """Find each problem's λ by secants, kept within a bracket. `unit` is N/m."""
    largest = np.maximum.reduceat(unit, np.cumsum(problem.sizes) - problem.sizes)
    multiplier = 1 / (np.sqrt(problem.sum(size * unit * p * (1 - p))) / z + largest)
    last, last_excess = np.zeros(problem.count), np.full(problem.count, -z)
    below, above = last, np.full(problem.count, np.inf)
    for _ in range(_MOST_STEPS):
        q = _constrained(p, multiplier.repeat(problem.sizes) * unit)
        rise = size * (q - p)
        # By the equation for q, V = d/λ and K = Σ rise·(N/m)·(1 − 2q)/λ.
        d = np.maximum(problem.sum(rise), np.finfo(float).tiny)
        third = problem.sum(rise * unit * (1 - 2 * q))
        correction = np.minimum(1 + (z**2 - 1) * (third / d) / (6 * d), _MOST_CORRECTION)
        excess = np.sqrt(multiplier * d) * np.maximum(correction, 0) - z
        # Where too few units lack the event, the statistic falls again, and the limit is Σ N.
        is_full = correction <= 0
        if is_full.any():
            is_full &= problem.sum(size * (1 - q)) < _ACCURACY * d
        if (done := (np.abs(excess) < _ACCURACY) | is_full).all():
            break
        below, above = np.where(excess < 0, (multiplier, above), (below, multiplier))
        secant = multiplier - excess * (multiplier - last) / (excess - last_excess)
        # Until the root is bracketed, λ at most doubles, so that it is the first root.
        is_inside = (below < secant) & (secant < np.minimum(above, 2 * multiplier))
        fallback = np.where(np.isinf(above), 2 * multiplier, (below + above) / 2)
        last, last_excess = multiplier, excess
        multiplier = np.where(done, multiplier, np.where(is_inside, secant, fallback))
    return q


def _constrained(p: Floats, c: Floats) -> Floats:
    """Return the larger root of q − p = c·q·(1 − q), in the form that does not cancel."""
    half = (1 - c) / 2
    total = np.sqrt(half**2 + c * p) + np.abs(half)
    return np.asarray(np.divide(total, c, out=p / total, where=c >= 1))

"""Limits from the hypergeometric and Poisson distributions, at an effective sample size."""

from typing import NamedTuple

import numpy as np
import scipy

from pdalloc._core.arrays import Floats, Ints

# The law of one unseen unit has two points, which a beta law nears as its parameters fall to 0.
_ONE_UNSEEN = 1e-3
# In a larger lot, one unit more or less makes no difference to a limit's coverage.
_LARGEST_LOT = 100_000
# A count that is worked back from shares is whole if it is this near.
_NEARLY_WHOLE = 1e-6


def hypergeometric(
    p: Floats, inverse_size: Floats, unit: Floats, fraction: Floats, tail: float
) -> tuple[Floats, Floats]:
    """Return the exact limits for a sample of this `fraction` of 1/`unit` units.

    With x events in n, the upper limit for the N − n unseen units is a quantile of the
    beta-binomial law with parameters x + 1 and n − x. That is taken from the beta law with the same
    mean and variance, plus half a unit for continuity, so that sizes need not be whole. As the
    fraction falls to 0, these become the binomial limits of Clopper and Pearson (1934).
    """
    unseen = 1 - fraction
    n = unseen / inverse_size

    def upper(share: Floats) -> Floats:
        mean = (n * share + 1) / (n + 1)
        weight = np.maximum((n + 2) / (1 + (n + 1) / n * fraction / unseen) - 1, _ONE_UNSEEN)
        of_unseen = scipy.special.betaincinv(mean * weight, (1 - mean) * weight, 1 - tail)
        more = np.minimum(unseen * of_unseen + unit / 2, unseen)
        return np.where((share < 1) & (inverse_size > 0), fraction * share + more, share)

    return 1 - upper(1 - p), upper(p)


def reaching_whole_counts(
    high: Floats, p: Floats, unit: Floats, fraction: Floats, tail: float
) -> Floats:
    """Raise upper limits to the most events in the lot that the hypergeometric test accepts.

    The beta law can stop just short of that count, and then misses it altogether. The test needs a
    whole lot, sample and count of events. Other limits, and those whose `unit` is 0, are kept.
    """
    rows = np.flatnonzero(unit >= 1 / _LARGEST_LOT)
    counts = np.array([np.ones(len(p)), fraction, fraction * p])[:, rows] / unit[rows]
    is_whole = (np.abs(counts - np.rint(counts)) < _NEARLY_WHOLE).all(axis=0)
    rows, counts = rows[is_whole], np.rint(counts[:, is_whole])
    high = high.copy()
    while len(rows):
        lot, n, seen = counts
        one_more = np.floor(high[rows] * lot + _NEARLY_WHOLE) + 1
        is_accepted = scipy.stats.hypergeom.cdf(seen, lot, one_more, n) > tail
        high[rows[is_accepted]] = (one_more / lot)[is_accepted]
        rows, counts = rows[is_accepted], counts[:, is_accepted]
    return high


def poisson(rate: Floats, variance: Floats, step: Floats, tail: float) -> tuple[Floats, Floats]:
    """Return Poisson's exact limits, in their form for weighted events.

    The lower is a quantile of the gamma law with the estimate's mean and variance. The upper is the
    same after one more event, of the mean weight `step` (Fay and Feuer, 1997; Tiwari, Clegg and
    Zou, 2006). With equal weights these are Garwood's limits.
    """

    def quantile(mean: Floats, variance: Floats, chance: float) -> Floats:
        standard = scipy.special.gammaincinv(mean**2 / variance, chance)
        return np.where((variance > 0) & (mean > 0), standard * variance / mean, mean)

    return quantile(rate, variance, tail), quantile(rate + step, variance + step**2, 1 - tail)


class Taints(NamedTuple):
    """A sample drawn by book value. An item's taint is its error over its book value."""

    #: For each domain, as shares of its book value: the errors of the certain items, and the book
    #: value of the others.
    certain: Floats
    sampled: Floats
    n: Floats  # of the others
    #: Those that are above 0, by domain and then from the largest down.
    domain: Ints
    taint: Floats


def stringer(taints: Taints, tail: float) -> Floats:
    """Return Stringer's (1963) bound on the errors, as a share of the book value.

    With u_k the binomial upper limit for k errors in n, it is u_0 + Σ (u_k − u_(k−1))·taint_k.
    """

    def upper(errors: Floats, n: Floats) -> Floats:
        return hypergeometric(np.minimum(errors / n, 1), 1 / n, 0 * n, 0 * n, tail)[1]

    domain, n = taints.domain, np.maximum(taints.n, 1)
    rank = np.arange(1.0, len(domain) + 1) - np.searchsorted(domain, domain)
    increments = upper(rank, n[domain]) - upper(rank - 1, n[domain])
    share = upper(0 * n, n) + np.bincount(domain, increments * taints.taint, len(n))
    return np.asarray(taints.certain + taints.sampled * share)

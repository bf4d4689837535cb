"""Limits from the binomial and Poisson distributions, at an effective sample size."""

from typing import NamedTuple

import numpy as np
import scipy

from pdalloc._core.arrays import Floats, Ints


def clopper_pearson(p: Floats, inverse_size: Floats, tail: float) -> tuple[Floats, Floats]:
    """Return the limits of Clopper and Pearson (1934), which are quantiles of beta laws."""
    hits, misses = p / inverse_size, (1 - p) / inverse_size
    low = np.where(p > 0, scipy.special.betaincinv(hits, misses + 1, tail), 0)
    high = np.where(p < 1, 1 - scipy.special.betaincinv(misses, hits + 1, tail), 1)
    return np.where(inverse_size > 0, low, p), np.where(inverse_size > 0, high, p)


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
        return clopper_pearson(np.minimum(errors / n, 1), 1 / n, tail)[1]

    domain, n = taints.domain, np.maximum(taints.n, 1)
    rank = np.arange(1.0, len(domain) + 1) - np.searchsorted(domain, domain)
    increments = upper(rank, n[domain]) - upper(rank - 1, n[domain])
    share = upper(0 * n, n) + np.bincount(domain, increments * taints.taint, len(n))
    return np.asarray(taints.certain + taints.sampled * share)

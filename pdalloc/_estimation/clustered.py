"""Totals and their variances from a sample of clusters, drawn with any probabilities.

With t the estimated total of a drawn cluster, v the estimate of t's variance and π the cluster's
probability, a stratum's total is Σ t/π, and its variance is estimated by

    Σ c·(t/π − A)²/(1 − Σ a²) + Σ v/π,   c = 1 − π,   a = c/Σ c,   A = Σ a·t/π.

The first term is Deville's, which needs no joint probabilities. It already holds the share 1 − π of
each cluster's v/π², and the second term is the rest. A certain cluster has c = 0, and so counts as
a stratum of its own. With equal probabilities this is the usual unbiased estimator.

Values come as columns y, then as many columns x. Results hold the totals of y and of x, and the
estimates of Var(y), Cov(x, y) and Var(x).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdalloc._core.arrays import Floats, Ints


@dataclass(frozen=True)
class ClusterSample:
    """Drawn clusters, one stratum after another, and their elements in the same order.

    In one stage, each unit is a cluster of one element.
    """

    n: Ints  # each stratum's clusters, at least 1
    probability: Floats  # of each cluster
    size: Floats  # each cluster's elements
    take: Ints  # those of them in the sample, at least 1

    def totals(self, values: Floats) -> Floats:
        """Return each stratum's totals and their variances, given a row for each element.

        A lone uncertain cluster, or a take of one, adds nothing to its own term of the variance.
        """
        size, take, pi = self.size[:, None], self.take[:, None], self.probability[:, None]
        mean = _sums(values, self.take) / take
        squares = _sums(_products(values - np.repeat(mean, self.take, axis=0)), self.take)
        within = squares * self.within_factor[:, None]
        expanded = size * mean / pi
        variances = self._between(expanded) + _sums(within / pi, self.n)
        return np.hstack([_sums(expanded, self.n), variances])

    def totals_of_answers(self, values: Floats, answers: Floats) -> Floats:
        """Do the same with the answers weighted up to the whole sample of their stratum.

        `answers` has a column for each y: 0 for no answer, or else the elements that an answer
        stands for, up to a factor for each stratum. A stratum without any answer adds nothing.

        With f that number and e a value less the stratum's weighted mean, the estimate is the
        sample's total of mean + f·e, which is also its linearisation. The sample's variance of that
        leaves out what nonresponse would add to a census, which is estimated by Σ w·f·(f − 1)·e².
        """
        weight, counts = self._weights[:, None], _sums(self.take, self.n)
        answered = _sums(weight * answers, counts)
        answered[answered == 0] = np.inf
        everyone = _sums(weight, counts)
        factor = answers * np.repeat(everyone / answered, counts, axis=0)
        both = np.tile(factor, 2)
        mean = np.repeat(_sums(weight * both * values, counts) / everyone, counts, axis=0)
        found = self.totals(mean + both * (values - mean))
        census = np.tile(weight * nonresponse_factor(factor), 3) * _products(values - mean)
        found[:, values.shape[1] :] += _sums(census, counts)
        return found

    @cached_property
    def within_factor(self) -> Floats:
        """What turns a cluster's sum of squares about its mean into v."""
        size, take = self.size, self.take
        return np.asarray(size * (size - take) / take / np.maximum(take - 1, 1))

    @cached_property
    def shares(self) -> Floats:
        """Each cluster's a: its share in the centre A of its stratum."""
        c = 1 - self.probability
        total = _sums(c, self.n)
        return np.asarray(c / np.repeat(np.where(total > 0, total, 1), self.n))

    @cached_property
    def between_factor(self) -> Floats:
        """Each cluster's c/(1 − Σ a²), which multiplies its (t/π − A)²."""
        divisor = 1 - _sums(self.shares**2, self.n)
        divisor = np.repeat(np.where(divisor > 0, divisor, np.inf), self.n)
        return np.asarray((1 - self.probability) / divisor)

    @cached_property
    def _weights(self) -> Floats:
        return np.repeat(self.size / self.take / self.probability, self.take)

    def _between(self, expanded: Floats) -> Floats:
        """Return Deville's term, given each cluster's t/π."""
        centre = np.repeat(_sums(self.shares[:, None] * expanded, self.n), self.n, axis=0)
        return _sums(self.between_factor[:, None] * _products(expanded - centre), self.n)


def nonresponse_factor(factor: Floats) -> Floats:
    """Return f·(f − 1) for answers that stand for f elements, and 0 for no answer."""
    return np.asarray(factor * np.maximum(factor - 1, 0))


def _sums(values: np.ndarray, lengths: Ints) -> np.ndarray:
    """Add up runs of rows."""
    return np.add.reduceat(values, np.cumsum(lengths) - lengths, axis=0)


def _products(deviations: Floats) -> Floats:
    y, x = np.split(deviations, 2, axis=1)
    return np.hstack([y * y, x * y, x * x])

"""The variances of `ClusterSample`, for many domains at once.

A domain's variable is z·I, and a column for each domain would not fit in memory. With m the mean
of z·I among the answers of a class, and f the elements that an answer stands for (0 for no
answer), the estimate is linear in

    m + f·(z·I − m) = f·z·I + (1 − f)·m.

The first part has one entry for each element, and the second one for each element and one for each
class in each domain. Every term of the variance is a weighted sum of squares of sums of these, so
it is found from the sparse parts, in a time that does not grow with the number of domains.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import interaction, representatives
from pdalloc._estimation.clustered import nonresponse_factor
from pdalloc._estimation.issued import Issued

# A difference of two sums of squares that is below this share of them is rounding error.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class _Columns:
    """The matrix own + mix·means, with a column for each domain. Its parts are sparse."""

    own: Any
    mix: Any = None
    means: Any = None

    def summed(self, group: Ints, weight: Floats) -> "_Columns":
        """Add up the rows of each group, each times its weight."""
        adding = _one_in_each_row(group, weight).T.tocsr()
        mix = None if self.mix is None else adding @ self.mix
        return _Columns(adding @ self.own, mix, self.means)

    def squares(self, weight: Floats) -> Floats:
        """Return each column's weighted sum of squares."""
        own = self.own
        each = np.repeat(weight, np.diff(own.indptr)) * own.data**2
        found = np.bincount(own.indices, each, own.shape[1]).astype(float)
        if self.mix is None:
            return found
        weighted = self.mix.multiply(weight[:, None]).T.tocsr()
        rest = 2 * (weighted @ own) + (weighted @ self.mix) @ self.means
        return np.asarray(found + self.means.multiply(rest).sum(axis=0))

    def spread(self, group: Ints, shares: Floats, weight: Floats) -> Floats:
        """Return that of the rows less their group's mean by `shares`, which `weight` follows."""
        raw = self.squares(weight)
        found = raw - self.summed(group, shares).squares(np.bincount(group, weight).astype(float))
        return np.where(found > _ROUNDING * raw, found, 0)


def _one_in_each_row(column: Ints, values: Floats) -> Any:
    shape = len(column), int(column.max()) + 1
    return scipy.sparse.csr_array((values, column, np.arange(len(column) + 1)), shape)


@dataclass(frozen=True)
class Answers:
    """The elements that have a value of some variable, and their domains."""

    issued: Issued
    domain: Ints
    seen: Flags

    @cached_property
    def factor(self) -> Floats:
        """The elements that each answer stands for, having been raised for gaps in its class."""
        issued = self.issued
        raised = issued.weight * issued.factor
        everyone, answered = (np.bincount(issued.classes, raised * x) for x in (1, self.seen))
        more = everyone / np.where(answered > 0, answered, np.inf)
        return np.asarray(issued.factor * self.seen * more[issued.classes])

    @cached_property
    def weight(self) -> Floats:
        """The final weights."""
        return self.issued.weight * self.factor

    @cached_property
    def in_class(self) -> Floats:
        """For each element, the number of answers in its class."""
        return np.bincount(self.issued.classes, self.seen).astype(float)[self.issued.classes]

    def sums(self, values: Floats | Flags) -> Floats:
        """Add up the elements of each domain."""
        return np.bincount(self.domain, values).astype(float)

    def totals(self, z: Floats) -> Floats:
        """Estimate each domain's total. `z` is 0 where there is no answer."""
        return self.sums(self.weight * z)

    def variances(self, z: Floats) -> Floats:
        """Estimate the variances of those totals."""
        issued, design = self.issued, self.issued.design
        if (self.factor == 1).all():
            expanded = _Columns(_one_in_each_row(self.domain, self.weight * z))
            found = np.zeros(self.domain.max() + 1)
        else:
            expanded, found = self._with_nonresponse(z)
        if (design.take > 1).any():
            # Values are expanded by M/(m·π) already, and the term is v/π.
            factor = design.within_factor * design.probability * (design.take / design.size) ** 2
            shares = 1 / design.take[issued.cluster]
            found += expanded.spread(issued.cluster, shares, factor[issued.cluster])
            expanded = expanded.summed(issued.cluster, np.ones(len(z)))
        found += expanded.spread(issued.stratum, design.shares, design.between_factor)
        return np.asarray(found + self._cautious(z))

    def _with_nonresponse(self, z: Floats) -> tuple[_Columns, Floats]:
        """Return the expanded linear values, and the variance that a census would have had."""
        issued, classes, f = self.issued, self.issued.classes, self.factor
        answered = np.bincount(classes, self.weight)[classes]
        values = _Columns(_one_in_each_row(self.domain, z))
        means = values.summed(classes, self.weight / np.where(answered > 0, answered, 1)).own
        census = issued.probability * issued.weight**2 * nonresponse_factor(f)
        if issued.simple:
            # The r answers are then a simple random sample. Dividing their squares by r − 1, and
            # not by r·(n − 1)/n for n = r·f, gives the unbiased N·(N − r)/r·s².
            r = self.in_class
            unbiased = np.where(r > 1, r / np.maximum(r - 1, 1), 1)
            others_per_answer = np.maximum(f - 1 / np.maximum(r, 1), 0)  # (n − 1)/r
            corrected_square = unbiased * f * others_per_answer  # in place of f²
            f = np.where(r > 1, np.sqrt(corrected_square), f)
            census = census * unbiased
        residuals = _Columns(values.own, _one_in_each_row(classes, -np.ones(len(z))), means)
        own = _one_in_each_row(self.domain, issued.weight * f * z)
        mix = _one_in_each_row(classes, issued.weight * (1 - f))
        found = residuals.squares(census)
        return _Columns(own, mix, means), np.where(
            found > _ROUNDING * values.squares(census), found, 0
        )

    @cached_property
    def _answering(self) -> Flags:
        """Mark the clusters that have an answer."""
        return np.bincount(self.issued.cluster, self.seen) > 0

    @cached_property
    def _in_stratum(self) -> Floats:
        """The number of those in each stratum."""
        return np.bincount(self.issued.stratum, self._answering).astype(float)

    @cached_property
    def _lone_clusters(self) -> Flags:
        """Mark the uncertain clusters that have no other to be compared with."""
        issued, design = self.issued, self.issued.design
        alone = self._answering & (self._in_stratum[issued.stratum] == 1) & (design.probability < 1)
        if not alone.any():
            return np.asarray(alone)
        # Of several that were issued, one may answer and share its class with other strata.
        pair = interaction(issued.cluster, issued.classes)
        elsewhere = self.seen & (np.bincount(pair, self.seen)[pair] < self.in_class)
        compared = (np.bincount(issued.cluster, elsewhere) > 0) & (design.n[issued.stratum] > 1)
        return np.asarray(alone & ~compared)

    @cached_property
    def lone(self) -> Flags:
        """Mark the answers whose variance the sample cannot show."""
        only_answer = (self.in_class == 1) & (self.factor > 1)
        return np.asarray(self.seen & (self._lone_clusters[self.issued.cluster] | only_answer))

    def _cautious(self, z: Floats) -> Floats | float:
        """Return the variance of the lone answers, from their distance to 0 and not to a mean.

        A square is on average the variance plus the square of the mean, so this errs upwards.
        """
        if not self.lone.any():
            return 0.0
        issued, clusters = self.issued, self._lone_clusters
        values = _Columns(_one_in_each_row(self.domain, issued.weight * z))
        between = values.summed(issued.cluster, self.factor).squares(
            clusters * (1 - issued.design.probability)
        )
        # A lone cluster's term already holds the share 1 − π of its nonresponse.
        share = np.where(clusters, issued.design.probability, 1)[issued.cluster]
        within = values.squares((self.in_class == 1) * share * nonresponse_factor(self.factor))
        return between + within

    @cached_property
    def uncertain(self) -> Flags:
        """Mark the answers that stand for more than themselves."""
        return np.asarray(self.seen & (self.factor > self.issued.probability))

    @cached_property
    def clusters(self) -> Floats:
        """The number of clusters in each domain that have an answer."""
        if (self.issued.design.take == 1).all():
            return self.sums(self.seen)
        return self._over_distinct(self.issued.cluster, self.seen, np.ones(len(self.seen)))

    @cached_property
    def freedom(self) -> Floats:
        """Degrees of freedom: clusters less one in each uncertain stratum that a domain meets."""
        stratum = self.issued.stratum[self.issued.cluster]
        found = self._over_distinct(stratum, self.uncertain, self._in_stratum[stratum] - 1)
        return np.maximum(np.minimum(found, self.clusters - 1), 1)

    def _over_distinct(self, group: Ints, marked: Flags, values: Floats) -> Floats:
        """Add up a value of each group that has marked elements in a domain."""
        pair = interaction(group, self.domain)
        first = representatives(pair)
        met = np.bincount(pair, marked) > 0
        return np.bincount(self.domain[first], values[first] * met).astype(float)

"""Strata whose clusters are listed, and drawn with probabilities π in proportion to a size x.

Equal probabilities are the case x = 1. With a take m_i of its M_i elements, a cluster adds

    within·(1/m_i − 1/M_i)/π + spread·(1/π − 1) + K′/(K′ − 1)·b·(z − z̄)²

to the variance of a total. The last part is Rosén's approximation: ``b = π(1 − π)``, ``z = t/π``
for the cluster's total t, z̄ is the mean of z weighted by b, and K′ counts the clusters that are
not certain. It is exact under equal probabilities. `spread` is the variance of a total that is not
known, as an intraclass correlation gives it.

`shares` says just that, and is what a plan is checked and reported by. A search needs it for very
many choices, and gets it from running sums, in time that grows only with the certain clusters.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pdalloc._engine.arrays import Flags, Floats, Ints, excess
from pdalloc._engine.clusters.problem import Between, Ranges
from pdalloc._engine.clusters.selection import BySize, takes
from pdalloc._engine.partitions import runs
from pdalloc._engine.tolerances import NEGLIGIBLE, TINY

# The pairs of a choice and a certain cluster that are worked through at a time, to stay in cache.
_PAIRS = 200_000


@dataclass(frozen=True)
class ListedClusters:
    """A row for each cluster. Costs are by stratum, and coefficients are rows by variables."""

    ranges: Ranges
    first: Floats
    second: Floats
    ranking: BySize
    elements: Floats
    within: Floats
    spread: Floats
    grid: float = 0.0  # Expected costs are on none.

    @property
    def stratum(self) -> Ints:
        """Each row's stratum."""
        return self.ranking.stratum

    def drawn(self, n: Floats) -> Floats:
        """Return each cluster's inclusion probability."""
        return np.minimum(self.ranking.reach(n), 1)

    def takes(self, n: Floats, m: Floats) -> Floats:
        """Return what is taken in each cluster."""
        return takes(m[self.stratum], self.ranking.reach(n), self.elements)

    def shares(self, n: Floats, takes: Floats, totals: Floats) -> Floats:
        """Return each cluster's share of the variances."""
        pi = self.drawn(n)
        subsampling = self.within * (excess(takes, self.elements) / pi)[:, None]
        return subsampling + self.spread * (1 / pi - 1)[:, None] + self._rosen(pi, totals)

    def rosen(self, n: Floats, totals: Floats) -> Floats:
        """Return each cluster's share of the first stage's variance, for known totals."""
        return self._rosen(self.drawn(n), totals)

    def _rosen(self, pi: Floats, totals: Floats) -> Floats:
        b, z, stratum = pi * (1 - pi), totals / pi[:, None], self.stratum
        adding = sparse.csr_array((b, (stratum, np.arange(len(b)))))
        mean = np.asarray(adding @ z) / np.maximum(np.bincount(stratum, b), TINY)[:, None]
        factor = _correction(np.bincount(stratum, pi < 1).astype(float))[stratum] * b
        return np.asarray(factor[:, None] * (z - mean[stratum]) ** 2)

    @cached_property
    def _every_n(self) -> tuple[Ints, Floats, Ints, Floats]:
        """For each stratum's n from 1 to K in turn: the stratum, n, the certain, and λ."""
        strata, place = runs(self.ranking.count)
        n = (place + 1).astype(float)
        certain = self.ranking.certain(strata, n)
        return strata, n, certain, self.ranking.factor(strata, n, certain)

    def _place(self, strata: Ints, n: Floats) -> Ints:
        return self.ranking.starts[strata] + n.astype(np.intp) - 1

    @cached_property
    def _allowed(self) -> Flags:
        strata, n, certain, _ = self._every_n
        lo, hi = self.ranges.lo[strata], self.ranges.hi[strata]
        estimable = n - certain != 1
        possible = np.bincount(strata, estimable & (lo <= n) & (n <= hi)) > 0
        return np.asarray(estimable | (lo == 1) | ~possible[strata])

    def allowed(self, strata: Ints, n: Floats) -> Flags:
        """Rule out drawing just one cluster at random, which allows no estimate of the variance.

        It stays where the lower bound is 1, and where the bounds leave nothing else.
        """
        return self._allowed[self._place(strata, n)]

    def within_allowed(self) -> "ListedClusters":
        """Return the same with each stratum's bounds moved in to numbers that are allowed."""
        (strata, n, _, _), starts, ranges = self._every_n, self.ranking.starts, self.ranges
        usable = self._allowed & (ranges.lo[strata] <= n) & (n <= ranges.hi[strata])
        lo = np.minimum.reduceat(np.where(usable, n, np.inf), starts)
        return replace(
            self, ranges=ranges._replace(lo=lo, hi=np.maximum.reduceat(n * usable, starts))
        )

    @cached_property
    def _fullest(self) -> Floats:
        """Each stratum's most elements for a unit of size."""
        ranking = self.ranking
        return np.maximum.reduceat((self.elements / ranking.size)[ranking.order], ranking.starts)

    def largest_take(self, strata: Ints, n: Floats) -> Floats:
        """Return the largest take worth trying: from M/(λ·x) on, a cluster is taken whole."""
        whole = np.ceil(self._fullest[strata] / self._every_n[3][self._place(strata, n)])
        return np.clip(whole, self.ranges.least_take[strata], self.ranges.most_take[strata])

    @cached_property
    def _larger(self) -> tuple[Floats, Ints, Floats, Floats]:
        """Index the clusters by stratum and elements, with sums from each on and a row of 0.

        The sums are of x and x·M, then by variable of within/x and of within/(x·M).
        """
        x, elements = self.ranking.size[:, None], self.elements[:, None]
        distinct, rank = np.unique(self.elements, return_inverse=True)
        keys = self.stratum * (len(distinct) + 1) + rank
        order = np.argsort(keys, kind="stable")
        parts = np.hstack([x, x * elements, self.within / x, self.within / (x * elements)])
        sums = self.ranking.sums_from_each_rank(parts[order])
        everything = sums[self.ranking.starts, 1]
        return distinct, keys[order], np.vstack([sums, 0 * sums[0]]), everything

    def cost_and_within(self, strata: Ints, n: Floats, m: Floats) -> tuple[Floats, Floats]:
        """Return the cost of choices, and the variances that subsampling adds.

        First every cluster counts as if π were λ·x and its take min(M, m), which needs only sums
        over those larger than m. Then the certain ones are put right.
        """
        ranking, place = self.ranking, self._place(strata, n)
        certain, factor = self._every_n[2][place], self._every_n[3][place]
        distinct, keys, sums, everything = self._larger
        start = keys.searchsorted(strata * (len(distinct) + 1) + distinct.searchsorted(m, "right"))
        larger = sums[np.where(start < ranking.starts[strata] + ranking.count[strata], start, -1)]
        sampled = factor * (m * larger[:, 0] + everything[strata] - larger[:, 1])
        plain, corrected = np.split(larger[:, 2:] / factor[:, None], 2, axis=1)
        plain /= m[:, None]
        within = plain - corrected

        having = np.flatnonzero(certain)
        for own in np.array_split(having, int(certain.sum()) // _PAIRS + 1):
            choice, rank = runs(certain[own])
            rows, choice = ranking.order[ranking.starts[strata[own]][choice] + rank], own[choice]
            reach, elements = factor[choice] * ranking.size[rows], self.elements[rows]
            assumed, real = np.minimum(elements, m[choice]), takes(m[choice], reach, elements)
            sampled += np.bincount(choice, real - reach * assumed, len(n))
            change = excess(real, elements) - excess(assumed, elements) / reach
            pointers = np.append(0, np.cumsum(certain[own]))
            within[own] += (
                sparse.csr_array((change, rows, pointers), (len(own), len(keys))) @ self.within
            )
        within[within <= NEGLIGIBLE * plain] = 0  # what is left of a cancellation, in a census
        return self.first[strata] * n + self.second[strata] * sampled, within

    def between_clusters(self, totals: Floats) -> Between:
        """Tabulate the first stage's variances for every n.

        Over the clusters that are not certain,

            Σ b·z² = Σ t²/(λx) − Σ t²,     Σ b·z = Σ t − λ·Σ x·t,     Σ b = λ·Σ x − λ²·Σ x².

        A multiple of x is first taken from t. That moves every z alike, and keeps these sums from
        cancelling.
        """
        ranking, (strata, _, certain, factor) = self.ranking, self._every_n
        x, t, spread = ranking.size[ranking.order, None], totals[ranking.order], self.spread
        mean = np.add.reduceat(t, ranking.starts) / np.add.reduceat(x, ranking.starts)
        t, spread, factor = t - x * mean[strata], spread[ranking.order], factor[:, None]
        uncertain = ranking.count[strata] - certain
        first = ranking.starts[strata] + np.minimum(certain, ranking.count[strata] - 1)

        def rest(values: Floats) -> Floats:
            return ranking.sums_from_each_rank(values)[first] * (uncertain > 0)[:, None]

        weight = np.maximum(factor * rest(x) - factor**2 * rest(x * x), TINY)
        squares = rest(t * t / x) / factor - rest(t * t)
        rosen = np.maximum(squares - (rest(t) - factor * rest(x * t)) ** 2 / weight, 0)
        table = rosen * _correction(uncertain.astype(float))[:, None]
        table += np.maximum(rest(spread / x) / factor - rest(spread), 0)
        # The approximation can rise with n, as a cluster becomes certain.
        parts = np.split(table, ranking.starts[1:])
        least = np.concatenate([np.minimum.accumulate(part) for part in parts])
        return Between(
            lambda strata, n: table[self._place(strata, n)],
            lambda strata, n: least[self._place(strata, n)],
        )


def _correction(uncertain: Floats) -> Floats:
    return uncertain / np.maximum(uncertain - 1, 1)

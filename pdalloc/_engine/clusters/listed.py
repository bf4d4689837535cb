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

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from pdalloc._core.arrays import Flags, Floats, Ints, excess
from pdalloc._core.partitions import runs
from pdalloc._core.tolerances import NEGLIGIBLE, TINY
from pdalloc._engine.clusters.columnwise import columnwise
from pdalloc._engine.clusters.problem import Between, Ranges
from pdalloc._engine.clusters.selection import BySize, takes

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
        subsampling, odds, rosen = excess(takes, self.elements) / pi, 1 / pi - 1, self._rosen(pi)

        def of_variable(j: int) -> Floats:
            return self.within[:, j] * subsampling + self.spread[:, j] * odds + rosen(totals[:, j])

        return columnwise(of_variable, totals.shape)

    def rosen(self, n: Floats, totals: Floats) -> Floats:
        """Return each cluster's share of the first stage's variance, for one variable's totals."""
        return self._rosen(self.drawn(n))(totals)

    def _rosen(self, pi: Floats) -> Callable[[Floats], Floats]:
        b, stratum = pi * (1 - pi), self.stratum
        weight = np.maximum(np.bincount(stratum, b), TINY)
        factor = _correction(np.bincount(stratum, pi < 1).astype(float))[stratum] * b

        def of_totals(totals: Floats) -> Floats:
            z = totals / pi
            return np.asarray(factor * (z - (np.bincount(stratum, b * z) / weight)[stratum]) ** 2)

        return of_totals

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
        distinct, rank = np.unique(self.elements, return_inverse=True)
        keys = self.stratum * (len(distinct) + 1) + rank
        order, variables = np.argsort(keys, kind="stable"), self.within.shape[1]
        x = self.ranking.size[order]
        sums = np.zeros((len(x) + 1, 2 + 2 * variables))
        for k, size in enumerate((x, x * self.elements[order])):
            sums[:-1, k] = self.ranking.sums_from_each_rank(size)
            for j in range(variables):
                part = self.within[order, j] / size
                sums[:-1, 2 + k * variables + j] = self.ranking.sums_from_each_rank(part)
        return distinct, keys[order], sums, sums[self.ranking.starts, 1]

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
                scipy.sparse.csr_array((change, rows, pointers), (len(own), len(keys)))
                @ self.within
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
        x, starts = ranking.size[ranking.order], ranking.starts
        uncertain = ranking.count[strata] - certain
        first = starts[strata] + np.minimum(certain, ranking.count[strata] - 1)

        def rest(values: Floats) -> Floats:
            return ranking.sums_from_each_rank(values)[first] * (uncertain > 0)

        weight = np.maximum(factor * rest(x) - factor**2 * rest(x * x), TINY)

        def of_variable(j: int) -> Floats:
            t, spread = totals[ranking.order, j], self.spread[ranking.order, j]
            t -= x * (np.add.reduceat(t, starts) / np.add.reduceat(x, starts))[strata]
            squares = rest(t * t / x) / factor - rest(t * t)
            rosen = np.maximum(squares - (rest(t) - factor * rest(x * t)) ** 2 / weight, 0)
            rosen *= _correction(uncertain.astype(float))
            return rosen + np.maximum(rest(spread / x) / factor - rest(spread), 0)

        table = columnwise(of_variable, totals.shape)
        risen, least = _least_so_far(table, starts)

        def least_up_to(strata: Ints, n: Floats) -> Floats:
            place = self._place(strata, n)
            values, row = table[place], risen.searchsorted(place)
            listed = risen[row] == place
            values[listed] = least[row[listed]]
            return values

        return Between(lambda strata, n: table[self._place(strata, n)], least_up_to)


def _least_so_far(table: Floats, starts: Ints) -> tuple[Ints, Floats]:
    """Return the rows that are above an earlier one of their stratum, and the least up to each.

    Rosén's approximation can rise with n, as a cluster becomes certain, but seldom does. The rows
    end with one beyond the table, so that a search among them always finds something.
    """
    rows, values = [], []
    for start, part in zip(starts, np.split(table, starts[1:]), strict=True):
        least = np.minimum.accumulate(part)
        risen = np.flatnonzero((least < part).any(axis=1))
        rows.append(start + risen)
        values.append(least[risen])
    return np.append(np.concatenate(rows), len(table)), np.concatenate(values)


def _correction(uncertain: Floats) -> Floats:
    return uncertain / np.maximum(uncertain - 1, 1)

"""The plans of each group and free stratum, and what they add to a problem's rows."""

from bisect import bisect_left
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from pdalloc._core.arrays import Floats, Ints, excess
from pdalloc._core.partitions import members
from pdalloc._engine import work
from pdalloc._engine.integer.divisor_method import DivisorMethod
from pdalloc._engine.problem import Cost, Groups, Problem
from pdalloc._engine.refusals import UnsupportedError

#: A sparse matrix, by rows or by columns.
Sparse = Any
_Test = Callable[[Floats], bool]


class Score(NamedTuple):
    """``weight·excess + rate·n``. A weight is never negative, and a rate may be."""

    weight: Floats
    rate: Floats


class Links(NamedTuple):
    """Some links: each one's chain, and how many unit steps it lies above the lower bounds."""

    chain: Ints
    place: Ints

    def joined(self, *others: "Links") -> "Links":
        """Return these and others, each once, by chain and then by place."""
        chain, place = (np.concatenate(part) for part in zip(self, *others, strict=True))
        order = np.lexsort([place, chain])
        is_new = (np.diff(chain[order], prepend=-1) != 0) | (np.diff(place[order], prepend=-1) != 0)
        return Links(chain[order[is_new]], place[order[is_new]])

    def without(self, others: "Links") -> "Links":
        """Return those that are not among the others, in order."""
        span = max(self.place.max(), others.place.max()) + 1
        is_known = np.isin(self.chain * span + self.place, others.chain * span + others.place)
        return self.at(np.flatnonzero(~is_known)).joined()

    def at(self, chosen: Ints) -> "Links":
        """Return some of them."""
        return Links(self.chain[chosen], self.place[chosen])


@dataclass(frozen=True)
class _Group:
    rows: Ints
    stepping: Ints  # each step's stratum, among the `rows`
    gain: Floats  # what it takes off that stratum's excess
    stops: Ints  # the places at which the group keeps its rule


def membership(groups: Groups) -> Sparse:
    """Return a matrix of strata by chains, with a 1 for each stratum's chain."""
    is_free = groups.group < 0
    chain = np.where(is_free, groups.group.max() + np.cumsum(is_free), groups.group)
    return scipy.sparse.csr_array((np.ones(len(chain)), (np.arange(len(chain)), chain)))


class Chains:
    """The groups, and then the free strata, as far as a plan that costs `most` could go."""

    def __init__(self, problem: Problem, most: float, *, split: bool) -> None:
        assert problem.groups is not None
        self.lo, self.hi, rate = problem.lo, problem.hi, problem.cost.rate
        group, beta = problem.groups.group, problem.groups.beta
        spare = max(most - float(rate @ self.lo), 0.0)
        self.free, self.groups = np.flatnonzero(group < 0), []
        #: The largest sizes that the rules allow, and the largest that are listed.
        self.top = problem.groups.largest(self.lo, self.hi)
        self.listed = np.minimum(self.top, self.lo + np.floor(spare / rate))
        count = 0.0
        for rows in members(group):
            webster = DivisorMethod(beta[rows], self.lo[rows], self.hi[rows])
            ceiling = float(rate[rows] @ self.lo[rows]) + spare
            cost = Cost(rate[rows])
            self.listed[rows] = webster.largest_affordable(cost, ceiling, 1.0, split=split)
            count += (self.listed - self.lo)[rows].sum()
            if count > work.MOST_CHAIN_STEPS:
                raise UnsupportedError(
                    "With targets or quotas, mixed takes samples whose size times the number of "
                    f"groups is up to about {work.MOST_CHAIN_STEPS:,}. Use fewer groups, or "
                    "compromise."
                )
            steps = webster.between(self.lo[rows], self.listed[rows])
            stops = np.flatnonzero(np.append(True, steps.closes | split))
            self.groups.append(
                _Group(rows, steps.strata, 1 / (steps.sizes * (steps.sizes + 1)), stops)
            )
        self.count = len(self.groups) + len(self.free)

    def evenly(self, count: int) -> Links:
        """Return so many links of each chain, from end to end in equal ratios."""
        shares = np.linspace(0, 1, count)
        lo, top = self.lo[self.free, None], self.listed[self.free, None]
        places = [x.stops[np.rint(len(x.stops) ** shares).astype(np.intp) - 1] for x in self.groups]
        places += list((np.rint(lo * (top / lo) ** shares) - lo).astype(np.intp))
        return Links(np.repeat(np.arange(self.count), count), np.concatenate(places)).joined()

    def around(self, places: Floats, reach: int) -> Links:
        """Return each group's `reach` links on either side of a place."""
        chosen = []
        for own, place in zip(self.groups, places, strict=False):
            middle = np.searchsorted(own.stops, place)
            chosen.append(own.stops[max(middle - reach, 0) : middle + reach])
        chain = np.repeat(np.arange(len(chosen)), [len(own) for own in chosen])
        return Links(chain, np.concatenate(chosen))

    def trimmed(self, is_enough: _Test, is_too_much: _Test) -> "Chains":
        """Drop the links that are not enough even if all else is at its last, or too much alone.

        Both tests must stay true as sizes grow. A group keeps one link at least.
        """
        chains = self
        for number, own in enumerate(self.groups):
            first = self._first(own, self.listed, is_enough)
            end = self._first(own, self.lo, is_too_much)
            first = min(first, len(own.stops) - 1)
            chains = chains.only(number, slice(first, max(end, first + 1)))
        return chains

    def _first(self, own: _Group, others: Floats, test: _Test) -> int:
        """Return how many of a group's links fail a test, beside these sizes of other strata."""

        def passes(place: int) -> bool:
            n, added = others.copy(), np.bincount(own.stepping[:place], minlength=len(own.rows))
            n[own.rows] = self.lo[own.rows] + added
            return test(n)

        return bisect_left(own.stops, True, key=passes)

    def only(self, number: int, part: slice) -> "Chains":
        """Return these chains with only a part of one group's links."""
        fewer, own = copy(self), self.groups[number]
        fewer.groups = list(self.groups)
        fewer.groups[number] = replace(own, stops=own.stops[part])
        return fewer

    def among(self, links: Links) -> Links:
        """Return those of some links that lie between the ends of these chains."""
        ends = [own.stops[[0, -1]] for own in self.groups] + [[0, np.inf]] * len(self.free)
        first, last = np.array(ends)[links.chain].T
        return links.at(np.flatnonzero((first <= links.place) & (links.place <= last)))

    def scores_along(self, number: int, score: Score) -> Floats:
        """Return the scores of all of a group's links."""
        own = self.groups[number]
        weight, rate, lo = score.weight[own.rows], score.rate[own.rows], self.lo[own.rows]
        at_lo = weight @ excess(lo, self.hi[own.rows]) + rate @ lo
        steps = rate[own.stepping] - weight[own.stepping] * own.gain
        return np.asarray(at_lo + np.append(0, np.cumsum(steps))[own.stops])

    def priced(self, score: Score, reach: int) -> tuple[Links, Floats]:
        """Return links that include each chain's `reach` best, and their scores."""
        chains, places, scores = [], [], []
        for number, own in enumerate(self.groups):
            along = self.scores_along(number, score)
            best = np.argpartition(along, min(reach, len(along)) - 1)[:reach]
            chains.append(np.full(len(best), number))
            places.append(own.stops[best])
            scores.append(along[best])
        # A free stratum's score is convex, and least at √(weight/rate).
        weight, rate, lo, top = (x[self.free, None] for x in (*score, self.lo, self.listed))
        centre = np.where(rate > 0, np.sqrt(weight / np.where(rate > 0, rate, 1)), top)
        n = np.floor(np.clip(centre, lo, top)) + np.arange(-reach, reach + 1)
        free, column = np.nonzero((lo <= n) & (n <= top))
        n, rows = n[free, column], self.free[free]
        chains.append(len(self.groups) + free)
        places.append((n - self.lo[rows]).astype(np.intp))
        scores.append(score.weight[rows] * excess(n, self.hi[rows]) + score.rate[rows] * n)
        return Links(np.concatenate(chains), np.concatenate(places)), np.concatenate(scores)

    def sizes(self, links: Links) -> Sparse:
        """Return a column for each of some links, which are in order, with its strata's sizes."""
        ends = np.searchsorted(links.chain, np.arange(len(self.groups) + 1))
        strata, sizes = [], []
        for own, places in zip(self.groups, np.split(links.place, ends[1:]), strict=False):
            width, taken = len(own.rows), own.stepping[: places.max(initial=0)]
            link = np.repeat(np.arange(len(places)), np.diff(places, prepend=0))
            added = np.bincount(link * width + taken, minlength=len(places) * width)
            sizes.append((self.lo[own.rows] + np.cumsum(added.reshape(-1, width), axis=0)).ravel())
            strata.append(np.tile(own.rows, len(places)))
        free = self.free[links.chain[ends[-1] :] - len(self.groups)]
        strata.append(free)
        sizes.append(self.lo[free] + links.place[ends[-1] :])
        widths = np.append([len(own.rows) for own in self.groups], np.ones(len(self.free)))
        starts = np.append(0, np.cumsum(widths[links.chain])).astype(np.intp)
        shape = len(self.lo), len(links.chain)
        return scipy.sparse.csc_array(
            (np.concatenate(sizes), np.concatenate(strata), starts), shape
        )

    def excesses(self, sizes: Sparse) -> Sparse:
        """Return the excesses that go with such columns."""
        values = excess(sizes.data, self.hi[sizes.indices])
        return scipy.sparse.csc_array((values, sizes.indices, sizes.indptr), sizes.shape)

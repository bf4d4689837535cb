"""A problem's terms as the rows of one implicit matrix.

Strata that share all their domains form a cell. Sums are taken once per cell and variable, and
only then spread over the terms, so the work does not grow with the number of domains.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from pdalloc._engine.partitions import crossed, examples
from pdalloc._engine.flat import Flags, Floats, Ints, Problem, UnsupportedError, excess

#: Terms outside the largest partition are what fills the Newton system.
MOST_COUPLED = 5_000


class Rows:
    """The terms of a problem, numbered partition by partition, the largest first."""

    def __init__(self, problem: Problem) -> None:
        assert problem.a is not None
        self.a, self.hi, self.terms = np.ascontiguousarray(problem.a), problem.hi, problem.terms
        strata, width = self.a.shape
        present = [~np.isnan(terms.room) for terms in self.terms]
        order = sorted(range(len(present)), key=lambda f: -len(present[f]))
        _check_size(present)

        #: For each `Terms`, the row of each domain and variable, or −1; the last line is all −1,
        #: for strata outside every domain.
        self.index = [np.full((len(mask) + 1, width), -1) for mask in present]
        self.count = 0
        for f in order:
            self.index[f][:-1][present[f]] = self.count + np.arange(present[f].sum())
            self.count += int(present[f].sum())
        self.room: Floats = np.concatenate([self.terms[f].room[present[f]] for f in order])
        #: The rows of one domain share a block.
        self.block = np.concatenate(
            [self.index[f].max(axis=1)[present[f].nonzero()[0]] for f in order]
        )
        kind = np.concatenate([np.full(present[f].sum(), self.terms[f].kind) for f in order])
        self.limit: Flags = kind == "limit"
        self.worst: Flags = kind == "worst"
        self.shortfall: Flags = kind == "shortfall"

        self.cell = np.zeros(strata, dtype=np.intp)
        for terms in self.terms:
            self.cell = crossed(self.cell, terms.domain + 1)
        first = examples(self.cell)
        slots = len(first) * width
        columns = (self.cell[:, None] * width + np.arange(width)).ravel().astype(np.int32)
        pointers = np.arange(0, strata * width + 1, width, dtype=np.int32)
        self._by_stratum = sparse.csr_array((self.a.ravel(), columns, pointers), (strata, slots))
        self._by_slot = self._by_stratum.T
        rows = np.concatenate(
            [ix[t.domain[first]].ravel() for ix, t in zip(self.index, self.terms, strict=True)]
        )
        used = np.flatnonzero(rows >= 0)
        self._spread = sparse.csr_array(
            (np.ones(len(used)), (rows[used], used % slots)), (self.count, slots)
        )
        self._gather = self._spread.T.tocsr()

        # A limit is scaled by its Σ a/n, which is what responds in proportion to a multiplier.
        self.scale: Floats = np.maximum(self.room, 0) + self.sums(1 / self.hi)
        self.scale[self.scale == 0] = 1.0
        for terms, index, mask in zip(self.terms, self.index, present, strict=True):
            if terms.scale is not None:
                self.scale[index[:-1][mask]] = terms.scale[mask]

    def sums(self, x: Floats) -> Floats:
        """Return ``Σ a_kh·x_h`` for each row k."""
        return np.asarray(self._spread @ (self._by_slot @ x))

    def at(self, n: Floats) -> Floats:
        """Return each scaled term at the given sizes."""
        return (self.sums(excess(n, self.hi)) - self.room) / self.scale

    def weigh(self, multipliers: Floats) -> Floats:
        """Return each stratum's weight in the given combination of scaled terms."""
        return np.asarray(self._by_stratum @ (self._gather @ (multipliers / self.scale)))

    def curvature(self, w: Floats) -> "sparse.csr_array[np.float64]":
        """Return ``Σ_h w_h·a_kh·a_lh`` for each pair of unscaled rows."""
        blocks = self._by_slot @ (self.a * w[:, None])
        middle = sparse.csr_array((blocks.ravel(), *self._block_pattern), (len(blocks),) * 2)
        return sparse.csr_array(self._spread @ middle @ self._gather)

    @cached_property
    def _block_pattern(self) -> tuple[Ints, Ints]:
        slots, width = self._by_slot.shape[0], self.a.shape[1]
        columns = (np.arange(slots) // width * width)[:, None] + np.arange(width)
        return columns.ravel(), np.arange(0, slots * width + 1, width)

    def columns(self, strata: Ints) -> "sparse.csr_array[np.float64]":
        """Return the unscaled coefficients of the given strata."""
        return sparse.csr_array(self._spread @ self._by_stratum[strata].T.tocsr())

    def largest(self, values: Floats, strata: Ints) -> Floats:
        """Return, by stratum and variable, the largest non-negative value among its rows."""
        by_slot = np.zeros(self._gather.shape[0])
        filled = np.flatnonzero(np.diff(self._gather.indptr))
        by_slot[filled] = np.maximum.reduceat(
            values[self._gather.indices], self._gather.indptr[filled]
        )
        return by_slot.reshape(-1, self.a.shape[1]).take(self.cell[strata], axis=0)

    def by_terms(self, values: Floats) -> tuple[Floats, ...]:
        """Lay out a value for each row as each `Terms` does, with 0 where it has none."""
        return tuple(np.append(values, 0.0)[index[:-1]] for index in self.index)


def _check_size(present: list[Flags]) -> None:
    counts = [int(mask.sum()) for mask in present]
    coupled = sum(counts) - max(counts)
    if coupled > MOST_COUPLED:
        raise UnsupportedError(
            f"There are {coupled:,} targets outside the largest set of domains, and the limit is "
            f"{MOST_COUPLED:,}. Use fewer variables or coarser domains in the other sets."
        )

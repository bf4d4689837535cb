"""The Newton system of `interior_point`: the rows' Jacobian J, and ``J·diag(d)·Jᵀ + diag(e)``.

A term's row of J is ``−a/n²``, and a linear row's is its rates. So the system has three parts:
the terms' own, which `TermMatrix` gives; the linear rows' own; and the part that crosses the two.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.tolerances import SUM_ERROR, TINY
from pdalloc._engine import work
from pdalloc._engine.continuous.quota_rows import Rows
from pdalloc._engine.matrix_forms import Block, Sparse


class _Pairs(NamedTuple):
    """The pairs of a linear row and a domain of one block that share a stratum."""

    columns: slice  # the block's
    entries: Ints  # of the linear rows, in order of their pair
    starts: Ints  # of each pair, among those entries
    present: Flags  # pairs by columns: whether there is such a term, and it is a row
    term: Ints  # the term's row, for each that is present
    linear: Ints  # and the linear row


class QuotaSystem:
    """Products with J, and solves, at the sizes that it was last moved to."""

    def __init__(self, rows: Rows) -> None:
        self.rows, self.scale = rows, rows.matrix.scale[rows.live]
        self.linear = rows.linear(rows.problem.lo)
        self._transposed = self.linear.T.tocsr()
        self.move_to(rows.problem.lo)
        self._pairs = [self._pairs_of(block) for block in rows.matrix.blocks]

    def move_to(self, n: Floats) -> None:
        """Take the Jacobian at other sizes."""
        self.slope = -1 / (n * n)
        if (linear := self.rows.linear(n)) is not self.linear:
            self.linear, self._transposed = linear, linear.T.tocsr()

    def _pairs_of(self, block: Block) -> _Pairs:
        linear, domains = self.linear, len(block.rows)
        row = np.repeat(np.arange(linear.shape[0]), np.diff(linear.indptr))
        pair = row * domains + block.domain[linear.indices]
        entries = np.argsort(pair, kind="stable")
        distinct, starts = np.unique(pair[entries], return_index=True)
        row, domain = np.divmod(distinct, domains)
        places = np.append(np.where(self.rows.live, np.cumsum(self.rows.live) - 1, -1), -1)
        term = places[block.rows[domain]]
        present = term >= 0
        starts = np.append(starts, len(pair))
        return _Pairs(
            block.columns, entries, starts, present, term[present], row[np.nonzero(present)[0]]
        )

    def times(self, step: Floats) -> Floats:
        """Return ``J·step``."""
        terms = self.rows.matrix.sums(self.slope * step)[self.rows.live] / self.scale
        return np.append(terms, np.asarray(self.linear @ step))

    def transposed_times(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the weight that the multipliers give each stratum, and ``Jᵀ·y``."""
        weight = self.rows.matrix.weights(self.rows.of_terms(y))
        return weight, weight * self.slope + np.asarray(self._transposed @ y[self.rows.terms :])

    def factorised(self, d: Floats, e: Floats) -> Callable[[Floats], Floats]:
        """Return a function that solves the system for a right side."""
        rows, linear = self.rows, self.linear
        own = rows.matrix.gram(d * self.slope**2, rows.live)
        weighted = scipy.sparse.csr_array(
            (linear.data * d[linear.indices], linear.indices, linear.indptr), linear.shape
        )
        cross, square = self._cross(d), weighted @ self._transposed
        # The terms' parts are of unscaled rows, so their scale moves to the other factors.
        scale = np.append(self.scale, np.ones(linear.shape[0]))
        diagonal = np.append(own.diagonal(), square.diagonal())
        norm = 1 / np.sqrt(np.maximum(diagonal + e * scale**2, TINY))
        # The addition keeps it solvable where quotas repeat each other, as exact margins do.
        ridge = e * (scale * norm) ** 2 + SUM_ERROR
        if rows.count <= work.MEDIUM_SYSTEM:
            own = own if isinstance(own, np.ndarray) else own.toarray()
            across = cross.toarray()
            whole = np.block([[own, across], [across.T, square.toarray()]])
            whole *= norm
            whole *= norm[:, None]
            whole[np.diag_indices(rows.count)] += ridge
            factors = scipy.linalg.lu_factor(whole.T, overwrite_a=True, check_finite=False)
            norm = norm * scale
            return lambda b: norm * scipy.linalg.lu_solve(factors, norm * b, check_finite=False)
        parts = scipy.sparse.block_array([[scipy.sparse.csr_array(own), cross], [cross.T, square]])
        sides = scipy.sparse.diags_array(norm)
        large = scipy.sparse.csc_array(sides @ parts @ sides + scipy.sparse.diags_array(ridge))
        factor = scipy.sparse.linalg.splu(large, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        norm = norm * scale
        return lambda b: norm * factor.solve(norm * b)

    def _cross(self, d: Floats) -> "scipy.sparse.coo_array[np.float64]":
        """Add up ``coefficient·slope·d·rate`` over the strata of each pair."""
        linear, coefficients = self.linear, self.rows.matrix.coefficients
        shares = linear.data * (d * self.slope)[linear.indices]
        values, terms, rows = [np.empty(0)], [np.empty(0, np.intp)], [np.empty(0, np.intp)]
        for pairs in self._pairs:
            shape = len(pairs.starts) - 1, linear.shape[1]
            layout = shares[pairs.entries], linear.indices[pairs.entries], pairs.starts
            summed: Sparse = scipy.sparse.csr_array(layout, shape)
            values.append(np.asarray(summed @ coefficients[:, pairs.columns])[pairs.present])
            terms.append(pairs.term)
            rows.append(pairs.linear)
        places = np.concatenate(terms), np.concatenate(rows)
        return scipy.sparse.coo_array(
            (np.concatenate(values), places), (self.rows.terms, linear.shape[0])
        )

"""The matrix B that sums strata into slots. A slot is one column of coefficients in one cell."""

from itertools import pairwise

import numpy as np
import scipy

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import in_order
from pdalloc._engine import work


def slots_in(coefficients: Floats, code: Ints, cells: int) -> "SmallCells | LargeCells":
    """Return B for strata in the cells that `code` gives, held in the quicker way."""
    kind = LargeCells if coefficients.size >= work.LARGE_CELL * cells else SmallCells
    return kind(coefficients, code, cells)


def strata_by_slots(
    coefficients: Floats, code: Ints, cells: int
) -> "scipy.sparse.csr_array[np.float64]":
    """Return Bᵀ."""
    strata, width = coefficients.shape
    slots = np.arange(cells * width, dtype=np.int32).reshape(cells, width)
    pointers = np.arange(0, strata * width + 1, width, dtype=np.int32)
    entries = (coefficients.ravel(), slots.take(code, axis=0).ravel(), pointers)
    return scipy.sparse.csr_array(entries, (strata, slots.size))


class SmallCells:
    """B as one sparse matrix."""

    def __init__(self, coefficients: Floats, code: Ints, cells: int) -> None:
        self._coefficients = coefficients
        self._transposed = strata_by_slots(coefficients, code, cells)
        self._matrix = self._transposed.T

    def times(self, x: Floats) -> Floats:
        """Return ``B·x``."""
        return np.asarray(self._matrix @ x)

    def transposed_times(self, y: Floats) -> Floats:
        """Return ``Bᵀ·y``."""
        return np.asarray(self._transposed @ y)

    def squares(self, w: Floats) -> Floats:
        """Return the cells' squares of ``B·diag(w)·Bᵀ``, one below the other."""
        return np.asarray(self._matrix @ (self._coefficients * w[:, None]))


class LargeCells:
    """B as a dense matrix for each cell, multiplied by BLAS."""

    def __init__(self, coefficients: Floats, code: Ints, cells: int) -> None:
        self._order = in_order(code, cells)
        self._place = np.empty_like(self._order)
        self._place[self._order] = np.arange(len(code))
        ends = np.cumsum(np.bincount(code, minlength=cells))
        self._spans = [slice(start, end) for start, end in pairwise([0, *ends.tolist()])]
        self._matrices = [
            np.ascontiguousarray(coefficients.take(self._order[span], axis=0).T)
            for span in self._spans
        ]

    def _by_cell(self, x: Floats) -> "zip[tuple[Floats, Floats]]":
        """Pair each cell's matrix with its strata's part of `x`."""
        ordered = x.take(self._order)
        return zip(self._matrices, [ordered[span] for span in self._spans], strict=True)

    def times(self, x: Floats) -> Floats:
        """Return ``B·x``."""
        return np.concatenate([matrix.dot(own) for matrix, own in self._by_cell(x)])

    def transposed_times(self, y: Floats) -> Floats:
        """Return ``Bᵀ·y``."""
        by_cell = zip(self._matrices, y.reshape(len(self._matrices), -1), strict=True)
        return np.concatenate([own.dot(matrix) for matrix, own in by_cell]).take(self._place)

    def squares(self, w: Floats) -> Floats:
        """Return the cells' squares of ``B·diag(w)·Bᵀ``, one below the other."""
        # With w ≥ 0 each is a symmetric product, at half the cost.
        roots = (matrix * own for matrix, own in self._by_cell(np.sqrt(w)))
        return np.concatenate([root.dot(root.T) for root in roots])

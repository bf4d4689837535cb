"""Three ways to hold the matrix of terms by strata, each the quickest for some shape of problem.

All give the same products. `choose_form` picks one from the shape alone.
"""

from functools import cached_property
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from scipy import sparse

from pdalloc._engine import work
from pdalloc._engine.arrays import Flags, Floats, Ints

Sparse: TypeAlias = "sparse.csr_array[np.float64]"


class Block(NamedTuple):
    """Where one block of terms stands in the matrix."""

    columns: slice  # its own, among the coefficients of all blocks side by side
    domain: Ints  # of each stratum
    rows: Ints  # of each domain and column, or −1 where there is no term


class Cells(NamedTuple):
    """The classes of strata that share their domain in every block."""

    code: Ints  # of each stratum
    example: Ints  # a stratum of each cell


class Form(Protocol):
    """The products of a matrix A, with a row for each term and a column for each stratum."""

    def times(self, x: Floats) -> Floats:
        """Return ``A·x``."""

    def transposed_times(self, y: Floats) -> Floats:
        """Return ``Aᵀ·y``."""

    def gram(self, w: Floats, rows: Flags) -> "Floats | Sparse":
        """Return ``A·diag(w)·Aᵀ`` on the given rows, for w ≥ 0."""

    def columns(self, strata: Ints) -> Sparse:
        """Return the columns of the given strata."""


def choose_form(coefficients: Floats, blocks: list[Block], cells: Cells, count: int) -> Form:
    """Return the form in which a Newton step costs least, for a matrix of `count` rows."""
    strata, width = coefficients.shape
    if count <= work.SMALL_SYSTEM and count * strata <= work.SMALL_MATRIX:
        return DenseForm(coefficients, blocks, count)
    if width >= work.WIDE_BLOCK:
        few_terms = count <= work.DENSE_TERMS_PER_COLUMN * width
        if few_terms and count * strata <= work.LARGEST_DENSE_MATRIX:
            return DenseForm(coefficients, blocks, count)
        # A stratum costs the square of its entries in the sparse form, and of the width by cells.
        entries = sum(np.count_nonzero(coefficients[:, block.columns]) for block in blocks)
        if entries < strata * width:
            return SparseForm(coefficients, blocks, count)
    return CellForm(coefficients, blocks, cells, count)


def _entries(coefficients: Floats, blocks: list[Block]) -> tuple[Floats, tuple[Ints, Ints]]:
    """Return the matrix's entries that are not 0, with their rows and strata."""
    values, rows, strata = [], [], []
    for block in blocks:
        own = coefficients[:, block.columns]
        stratum, column = np.nonzero(own)
        row = block.rows[block.domain[stratum], column]
        present = row >= 0
        values.append(own[stratum, column][present])
        rows.append(row[present])
        strata.append(stratum[present])
    return np.concatenate(values), (np.concatenate(rows), np.concatenate(strata))


class DenseForm:
    """The whole matrix, multiplied by BLAS."""

    def __init__(self, coefficients: Floats, blocks: list[Block], count: int) -> None:
        self._matrix = np.zeros((count, len(coefficients)))
        if count:
            values, places = _entries(coefficients, blocks)
            self._matrix[places] = values

    def times(self, x: Floats) -> Floats:
        """Return ``A·x``."""
        return self._matrix @ x

    def transposed_times(self, y: Floats) -> Floats:
        """Return ``Aᵀ·y``."""
        return y @ self._matrix

    def gram(self, w: Floats, rows: Flags) -> Floats:
        """Return ``A·diag(w)·Aᵀ`` on the given rows, as a symmetric product at half the cost."""
        root = self._matrix[rows]
        root *= np.sqrt(w)
        return root @ root.T

    def columns(self, strata: Ints) -> Sparse:
        """Return the columns of the given strata."""
        return sparse.csr_array(self._matrix[:, strata])


class SparseForm:
    """The entries that are not 0, for wide blocks in which a stratum enters few terms."""

    def __init__(self, coefficients: Floats, blocks: list[Block], count: int) -> None:
        self._matrix = sparse.csr_array(_entries(coefficients, blocks), (count, len(coefficients)))
        self._transposed = self._matrix.T.tocsr()

    def times(self, x: Floats) -> Floats:
        """Return ``A·x``."""
        return np.asarray(self._matrix @ x)

    def transposed_times(self, y: Floats) -> Floats:
        """Return ``Aᵀ·y``."""
        return np.asarray(self._transposed @ y)

    def gram(self, w: Floats, rows: Flags) -> Sparse:
        """Return ``A·diag(w)·Aᵀ`` on the given rows."""
        weighted = self._matrix.copy()
        weighted.data *= w[weighted.indices]
        return _restricted(sparse.csr_array(weighted @ self._transposed), rows)

    def columns(self, strata: Ints) -> Sparse:
        """Return the columns of the given strata."""
        return sparse.csr_array(self._transposed[strata].T)


class CellForm:
    """The product ``A = S·B``, for many strata and few columns of coefficients.

    A slot is one column in one cell. B sums the strata into slots, and S, of zeros and ones, adds
    slots into terms. So the work on strata does not grow with the number of blocks or domains.
    """

    def __init__(self, coefficients: Floats, blocks: list[Block], cells: Cells, count: int) -> None:
        self._coefficients = coefficients
        strata, width = coefficients.shape
        slots = np.arange(len(cells.example) * width, dtype=np.int32).reshape(-1, width)
        pointers = np.arange(0, strata * width + 1, width, dtype=np.int32)
        self._slots_to_strata = sparse.csr_array(
            (coefficients.ravel(), slots.take(cells.code, axis=0).ravel(), pointers),
            (strata, slots.size),
        )
        self._strata_to_slots = self._slots_to_strata.T

        row = np.concatenate([b.rows[b.domain[cells.example]].ravel() for b in blocks])
        slot = np.concatenate([slots[:, b.columns].ravel() for b in blocks])
        present = row >= 0
        self._slots_to_terms = sparse.csr_array(
            (np.ones(present.sum()), (row[present], slot[present])), (count, slots.size)
        )
        self._terms_to_slots = self._slots_to_terms.T.tocsr()

    def times(self, x: Floats) -> Floats:
        """Return ``A·x``."""
        return np.asarray(self._slots_to_terms @ (self._strata_to_slots @ x))

    def transposed_times(self, y: Floats) -> Floats:
        """Return ``Aᵀ·y``."""
        return np.asarray(self._slots_to_strata @ (self._terms_to_slots @ y))

    def gram(self, w: Floats, rows: Flags) -> Sparse:
        """Return ``A·diag(w)·Aᵀ`` on the given rows. ``B·diag(w)·Bᵀ`` has a square per cell."""
        squares = np.asarray(self._strata_to_slots @ (self._coefficients * w[:, None]))
        middle = sparse.csr_array((squares.ravel(), *self._square_pattern), (len(squares),) * 2)
        product = self._slots_to_terms @ middle @ self._terms_to_slots
        return _restricted(sparse.csr_array(product), rows)

    @cached_property
    def _square_pattern(self) -> tuple[Ints, Ints]:
        slots, width = self._strata_to_slots.shape[0], self._coefficients.shape[1]
        columns = (np.arange(slots) // width * width)[:, None] + np.arange(width)
        return columns.ravel(), np.arange(0, slots * width + 1, width)

    def columns(self, strata: Ints) -> Sparse:
        """Return the columns of the given strata."""
        return sparse.csr_array(self._slots_to_terms @ self._slots_to_strata[strata].T.tocsr())


def _restricted(square: Sparse, rows: Flags) -> Sparse:
    return square if rows.all() else square[rows][:, rows]

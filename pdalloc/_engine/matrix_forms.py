"""Three ways to hold the matrix of terms by strata, each the quickest for some shape of problem.

All give the same products. `choose_form` picks one from the shape alone.
"""

from functools import cached_property
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
import scipy

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._engine import work
from pdalloc._engine.slots import slots_in, strata_by_slots

Sparse: TypeAlias = "scipy.sparse.csr_array[np.float64]"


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
        return scipy.sparse.csr_array(self._matrix[:, strata])


class SparseForm:
    """The entries that are not 0, for wide blocks in which a stratum enters few terms."""

    def __init__(self, coefficients: Floats, blocks: list[Block], count: int) -> None:
        self._matrix = scipy.sparse.csr_array(
            _entries(coefficients, blocks), (count, len(coefficients))
        )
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
        return _restricted(scipy.sparse.csr_array(weighted @ self._transposed), rows)

    def columns(self, strata: Ints) -> Sparse:
        """Return the columns of the given strata."""
        return scipy.sparse.csr_array(self._transposed[strata].T)


class CellForm:
    """The product ``A = S·B``, for many strata and few columns of coefficients.

    A slot is one column in one cell. B sums the strata into slots, and S, of zeros and ones, adds
    slots into terms. So the work on strata does not grow with the number of blocks or domains.
    """

    def __init__(self, coefficients: Floats, blocks: list[Block], cells: Cells, count: int) -> None:
        self._coefficients, self._cells, self._count = coefficients, cells, count
        self._slots = slots_in(coefficients, cells.code, len(cells.example))
        slots = np.arange(len(cells.example) * coefficients.shape[1])
        self._slot_count = len(slots)
        # The ones of S, as cells by the columns of every block. Row `count` stands for no term.
        by_cell = slots.reshape(len(cells.example), -1)
        self._slot = np.hstack([by_cell[:, block.columns] for block in blocks])
        self._row = np.hstack([block.rows[block.domain[cells.example]] for block in blocks])
        self._row[self._row < 0] = count

        present = self._row < count
        self._slots_to_terms = scipy.sparse.csr_array(
            (np.ones(present.sum()), (self._row[present], self._slot[present])), (count, len(slots))
        )
        self._terms_to_slots = self._slots_to_terms.T.tocsr()

    def times(self, x: Floats) -> Floats:
        """Return ``A·x``."""
        return np.asarray(self._slots_to_terms @ self._slots.times(x))

    def transposed_times(self, y: Floats) -> Floats:
        """Return ``Aᵀ·y``."""
        return self._slots.transposed_times(self._terms_to_slots @ y)

    def gram(self, w: Floats, rows: Flags) -> "Floats | Sparse":
        """Return ``A·diag(w)·Aᵀ`` on the given rows. ``B·diag(w)·Bᵀ`` has a square per cell."""
        squares, pairs = self._slots.squares(w).ravel(), self._row.size * self._row.shape[1]
        if self._count <= work.CHOLESKY_SYSTEM and pairs <= work.SMALL_MATRIX:
            source, place = self._dense_pattern
            order = self._count + 1
            sums = np.asarray(np.bincount(place, squares[source], order**2), dtype=float)
            full = sums.reshape(order, order)[:-1, :-1]
            return full if rows.all() else full[rows][:, rows]
        middle = scipy.sparse.csr_array((squares, *self._square_pattern), (self._slot_count,) * 2)
        product = self._slots_to_terms @ middle @ self._terms_to_slots
        return _restricted(scipy.sparse.csr_array(product), rows)

    @cached_property
    def _dense_pattern(self) -> tuple[Ints, Ints]:
        """For each pair of terms in a cell, its place among the squares, and in the product."""
        width = self._coefficients.shape[1]
        source = self._slot[:, :, None] * width + self._slot[:, None] % width
        place = self._row[:, :, None] * (self._count + 1) + self._row[:, None]
        return source.ravel(), place.ravel()

    @cached_property
    def _square_pattern(self) -> tuple[Ints, Ints]:
        slots, width = self._slot_count, self._coefficients.shape[1]
        columns = (np.arange(slots) // width * width)[:, None] + np.arange(width)
        return columns.ravel(), np.arange(0, slots * width + 1, width)

    def columns(self, strata: Ints) -> Sparse:
        """Return the columns of the given strata."""
        code, cells = self._cells.code[strata], len(self._cells.example)
        own = strata_by_slots(self._coefficients[strata], code, cells)
        return scipy.sparse.csr_array(self._slots_to_terms @ own.T.tocsr())


def _restricted(square: Sparse, rows: Flags) -> Sparse:
    return square if rows.all() else square[rows][:, rows]

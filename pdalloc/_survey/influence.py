"""Weighted influence values, as a matrix with a row per sampled row and a column per estimate.

A column for each of thousands of domains would not fit in memory, so the matrix is held as

    Z = E + B·C.

E has an entry only where a row lies in the column's domain. Adjustments of the weights add the
product: a basis B, of response classes or auxiliary variables, times its coefficients C. Every
variance is a weighted sum of squares of sums of Z's rows, and is found from these parts.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import Groups

#: A sparse matrix, in compressed rows.
Sparse = Any

# The most entries of a sparse product to hold at once, about 50 MB.
_BLOCK = 4_000_000
# Arrays of this many rows stay in the processor's cache.
_CACHED_ROWS = 32_768
_ONE_IN_EACH_ROW = slice(None)


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the entries of E stand. The variables of one table share it, and so its sums."""

    column: Groups
    row: Ints | slice = field(default_factory=lambda: _ONE_IN_EACH_ROW)
    _merged: dict[Groups, tuple[Groups, "Layout"]] = field(default_factory=dict)

    def merged(self, groups: Groups) -> tuple[Groups, "Layout"]:
        """Return the cell, a group in a column, of each entry; and where those cells stand."""
        if groups not in self._merged:
            is_by_row = isinstance(self.row, slice)
            group = groups if is_by_row else Groups(groups.codes[self.row], groups.count)
            cells = group.split(self.column.codes)
            column = Groups(self.column.codes[cells.member], self.column.count)
            self._merged[groups] = cells, Layout(column, group.codes[cells.member])
        return self._merged[groups]


@dataclass(frozen=True)
class Influence:
    """The matrix Z."""

    layout: Layout
    entries: Floats
    basis: Sparse = None
    coefficients: Sparse = None

    def summed(self, groups: Groups | None) -> "Influence":
        """Add up the rows of each group. Without groups, each row is one."""
        if groups is None:
            return self
        cells, layout = self.layout.merged(groups)
        basis = None if self.basis is None else inner(indicators(groups), self.basis)
        return Influence(layout, cells.sum(self.entries), basis, self.coefficients)

    def differences(self, first: Ints, second: Ints, rows: int | None = None) -> "Influence":
        """Return each of some rows less another. `rows` is their number, if they are sums."""
        entries = self._entry_matrix(len(self.entries) if rows is None else rows)
        apart = (entries[first] - entries[second]).tocoo()
        column = Groups(apart.col.astype(np.intp), entries.shape[1])
        basis = None if self.basis is None else self.basis[first] - self.basis[second]
        return Influence(
            Layout(column, apart.row.astype(np.intp)), apart.data, basis, self.coefficients
        )

    def times(self, factor: Floats) -> "Influence":
        """Multiply each row by its factor."""
        basis = None if self.basis is None else scale_rows(self.basis, factor)
        return replace(self, entries=self.entries * factor[self.layout.row], basis=basis)

    def plus(self, basis: Sparse, coefficients: Sparse) -> "Influence":
        """Add the product of a basis and its coefficients."""
        if self._lies_on_entries(basis, coefficients):
            return replace(self, entries=self.entries + basis @ coefficients.sum(axis=1))
        if self.basis is not None:
            basis = scipy.sparse.hstack([self.basis, basis], format="csr")
            coefficients = scipy.sparse.vstack([self.coefficients, coefficients], format="csr")
        return replace(self, basis=basis, coefficients=coefficients)

    def less(self, reference: Ints) -> "Influence":
        """Take from each column the one that is its `reference`."""
        columns, coefficients = self.factored(len(self.entries))
        coefficients = coefficients[:, reference]
        used = np.flatnonzero(np.diff(coefficients.indptr))
        return self.plus(columns[:, used], -coefficients[used])

    def factored(self, rows: int) -> tuple[Sparse, Sparse]:
        """Return Z, which has so many rows, as the product of [E B] and [I; C]."""
        entries = self._entry_matrix(rows)
        identity = scipy.sparse.csr_array(scipy.sparse.identity(entries.shape[1]))
        if self.basis is None:
            return entries, identity
        columns = scipy.sparse.hstack([entries, self.basis], format="csr")
        return columns, scipy.sparse.vstack([identity, self.coefficients], format="csr")

    def _lies_on_entries(self, basis: Sparse, coefficients: Sparse) -> bool:
        """Say whether a product is 0 off E's entries, as it is when classes nest in domains."""
        used = np.diff(coefficients.indptr)
        if not isinstance(self.layout.row, slice) or used.max(initial=0) > 1:
            return False
        column = np.full(len(used), -1)
        column[used == 1] = coefficients.indices
        reached = column[basis.indices]
        of_row = np.repeat(self.layout.column.codes, np.diff(basis.indptr))
        return bool(((reached == of_row) | (reached < 0)).all())

    def projected(self, onto: Sparse) -> Sparse:
        """Return ontoᵀ·Z."""
        product = inner(onto, self._entry_matrix(onto.shape[0]))
        if self.basis is None:
            return product
        return product + inner(onto, self.basis) @ self.coefficients

    def sums(self, weight: Floats) -> Floats:
        """Return each column's weighted sum."""
        sums = self.layout.column.sum(weight[self.layout.row] * self.entries)
        return sums if self.basis is None else sums + (weight @ self.basis) @ self.coefficients

    def squares(self, weight: Floats) -> Floats:
        """Return each column's weighted sum of squares."""
        squares = self.layout.column.sum(weight[self.layout.row] * self.entries**2)
        return np.maximum(squares + self._product_terms(weight), 0)

    def scatter(self, groups: Groups, weight: Floats) -> Floats:
        """Return each column's weighted sum of squares about its groups' weighted means."""
        cells, by_cell = self.layout.merged(groups)
        of_entry, of_group = weight[self.layout.row], groups.sum(weight)
        inverse = 1 / np.where(of_group > 0, of_group, np.inf)
        # Two passes lose no digits to a large mean. A group's rows outside the cell are zeros.
        totals = cells.sum(of_entry * self.entries)
        means = totals * inverse[by_cell.row]
        inside = cells.sum(of_entry * (self.entries - means[cells.codes]) ** 2)
        has_zeros = cells.sizes < groups.sizes[by_cell.row]
        if has_zeros.any():
            inside += means**2 * (of_group[by_cell.row] - cells.sum(of_entry)) * has_zeros
        scatter = by_cell.column.sum(inside)
        if self.basis is not None:
            by_group = self.times(weight).summed(groups)
            scatter += self._product_terms(weight) - by_group._product_terms(inverse)
        return np.maximum(scatter, 0)

    def _product_terms(self, weight: Floats) -> Floats | float:
        """Return what the product P = B·C adds to the squares of E: Σ weight·(2·E + P)·P."""
        if self.basis is None:
            return 0.0
        basis, coefficients = self.basis, self.coefficients
        weighted, entries = scale_rows(basis, weight), self._entry_matrix(len(weight))
        direct, widths = _work(basis, coefficients), np.diff(basis.indptr).astype(float)
        # Where each row is a stratum that meets most classes and domains, BᵀWE would be dense.
        if direct < widths @ np.diff(entries.indptr):
            blocks = _in_blocks(basis, coefficients)
            return sum(weight[rows] @ p.multiply(2 * entries[rows] + p) for rows, p in blocks)
        terms = 2 * coefficients.multiply(inner(weighted, entries)).sum(axis=0)
        # Σ weight·P² is the diagonal of Cᵀ·(BᵀWB)·C, or comes from P if that is less work.
        if widths @ widths < direct:
            gram = inner(weighted, basis)
            if _work(gram, coefficients) < direct:
                for rows, block in _in_blocks(gram, coefficients):
                    terms += coefficients[rows].multiply(block).sum(axis=0)
                return np.asarray(terms)
        for rows, block in _in_blocks(basis, coefficients):
            terms += weight[rows] @ block.power(2)
        return np.asarray(terms)

    def _entry_matrix(self, rows: int) -> Sparse:
        column = self.layout.column
        if isinstance(self.layout.row, slice):
            return indicators(column, self.entries)
        places = self.layout.row, column.codes
        return scipy.sparse.csr_array((self.entries, places), (rows, column.count))


def indicators(groups: Groups, values: Floats | None = None) -> Sparse:
    """Return a matrix with each row's value, or 1, in the column of its group."""
    rows = len(groups.codes)
    parts = np.ones(rows) if values is None else values, groups.codes, np.arange(rows + 1)
    return scipy.sparse.csr_array(parts, (rows, groups.count))


def scale_rows(matrix: Sparse, factor: Floats) -> Sparse:
    """Multiply each row of a matrix by its factor."""
    values = matrix.data * np.repeat(factor, np.diff(matrix.indptr))
    return scipy.sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def inner(left: Sparse, right: Sparse) -> Sparse:
    """Return leftᵀ·right."""
    rows, shape = left.shape[0], (left.shape[1], right.shape[1])
    widths = _width(left), _width(right)
    if not all(widths) or shape[0] * shape[1] > rows:
        return left.T.tocsr() @ right
    # With as many entries in each row, it is a table of sums, which is several times as quick.
    sums, step = np.zeros(shape[0] * shape[1]), max(_CACHED_ROWS, shape[0] * shape[1])
    for start in range(0, rows, step):
        (places, values), (other_places, others) = (
            [x.reshape(rows, -1)[start : start + step].T for x in (own.indices, own.data)]
            for own in (left, right)
        )
        for place, value in zip(places.astype(np.intp) * shape[1], values, strict=True):
            for other_place, other in zip(other_places, others, strict=True):
                sums += np.bincount(place + other_place, value * other, len(sums))
    return scipy.sparse.csr_array(sums.reshape(shape))


def _width(matrix: Sparse) -> int:
    """Return the entries in each row, or 0 if that varies."""
    width = matrix.nnz // max(matrix.shape[0], 1)
    return int(width * (np.diff(matrix.indptr) == width).all())


def _work(left: Sparse, right: Sparse) -> float:
    """Return the multiplications that a product takes."""
    return float(np.bincount(left.indices, minlength=left.shape[1]) @ np.diff(right.indptr))


def _in_blocks(left: Sparse, right: Sparse) -> Iterator[tuple[slice, Sparse]]:
    """Yield a product, some rows at a time."""
    so_far = np.append(0, np.cumsum(np.diff(right.indptr)[left.indices]))
    entries = np.cumsum(np.minimum(np.diff(so_far[left.indptr]), right.shape[1]))
    starts = np.flatnonzero(np.diff(entries // _BLOCK, prepend=-1))
    for start, stop in zip(starts, [*starts[1:], len(entries)], strict=True):
        yield slice(start, stop), left[start:stop] @ right

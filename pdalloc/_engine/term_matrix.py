"""A problem's blocks of terms, as the rows of one matrix A with a column for each stratum.

Term k is ``(A_k·excess − allowance_k)/scale_k``. It is one of three kinds: a *limit* must not be
positive, while the largest *worst* term and each positive *shortfall* join the objective. Those
two are the soft terms.
"""

from collections.abc import Sequence

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints, excess
from pdalloc._core.partitions import interaction, representatives
from pdalloc._engine import work
from pdalloc._engine.matrix_forms import Block, Cells, Sparse, choose_form
from pdalloc._engine.problem import Problem, Terms
from pdalloc._engine.refusals import UnsupportedError

_LIMIT, _WORST, _SHORTFALL = range(3)


def term_matrix(problem: Problem) -> "TermMatrix":
    """Return the matrix of a problem's terms. It depends on the upper bounds, and nothing else."""
    if not (problem.has_terms or problem.minimises_cost):
        return NO_TERMS
    variance = problem.variance
    return TermMatrix(problem.hi, problem.variance_limits, variance.worst, variance.shortfall)


class TermMatrix:
    """The terms, numbered block by block, starting with the block of most domains."""

    def __init__(
        self,
        hi: Floats,
        limits: tuple[Terms, ...],
        worst: tuple[Terms, ...] = (),
        shortfall: Terms | None = None,
    ) -> None:
        stated = [(_LIMIT, terms) for terms in limits]
        stated += [(_WORST, terms) for terms in worst]
        stated += [(_SHORTFALL, shortfall)] if shortfall else []
        kinds, given = [kind for kind, _ in stated], [terms for _, terms in stated]
        rows, self.count = _number_rows(given)
        self.hi = hi
        #: The distinct arrays of coefficients, side by side.
        self.coefficients, columns = _side_by_side(given, len(hi))
        #: The limits in their given order, then the worst terms, then the shortfalls.
        self.blocks = [
            Block(own, terms.domain, numbers)
            for own, terms, numbers in zip(columns, given, rows, strict=True)
        ]
        self._cells = _cells(given, len(hi))
        self._form = choose_form(self.coefficients, self.blocks, self._cells, self.count)

        self.allowance = self.by_row([terms.allowance for terms in given])
        kind = self.by_row(kinds)
        self.limit: Flags = kind == _LIMIT
        self.worst: Flags = kind == _WORST
        self.shortfall: Flags = kind == _SHORTFALL
        #: A label that the rows of one domain share: the last of them.
        self.domain = self.by_row([own.max(axis=1, keepdims=True) for own in rows]).astype(np.intp)

        # A limit is scaled by its Σ a/n, which is what responds in proportion to a multiplier.
        natural = np.maximum(self.allowance, 0) + self.sums(1 / hi)
        natural[natural == 0] = 1.0
        scale = self.by_row([np.nan if terms.scale is None else terms.scale for terms in given])
        scale[np.isnan(scale) & ~self.limit] = 1.0
        self.scale: Floats = np.where(np.isnan(scale), natural, scale)

    def by_row(self, values: Sequence[Floats | float]) -> Floats:
        """Gather an array or a number for each block into a value for each row."""
        gathered = np.empty(self.count + 1)  # The last place takes what belongs to no term.
        for block, own in zip(self.blocks, values, strict=True):
            gathered[block.rows] = own
        return gathered[:-1]

    def by_block(self, values: Floats) -> tuple[Floats, ...]:
        """Lay out a value for each row as the allowances are, with 0 where there is no term."""
        padded = np.append(values, 0.0)
        return tuple(padded[block.rows] for block in self.blocks)

    def sums(self, x: Floats) -> Floats:
        """Return ``A·x``."""
        return self._form.times(x)

    def at(self, n: Floats) -> Floats:
        """Return each term at the given sizes."""
        return (self.sums(excess(n, self.hi)) - self.allowance) / self.scale

    def meets_limits(self, n: Floats) -> bool:
        """Say whether no limit is positive at the given sizes."""
        return not self.limit.any() or bool((self.at(n)[self.limit] <= 0).all())

    def soft_value(self, terms: Floats) -> Floats:
        """Return what terms, along the last axis, add to the objective."""
        total = np.maximum(terms[..., self.shortfall], 0).sum(axis=-1)
        if self.worst.any():
            total = total + terms[..., self.worst].max(axis=-1)
        return np.asarray(total)

    def weights(self, multipliers: Floats) -> Floats:
        """Return each stratum's coefficient in the given combination of terms."""
        return self._form.transposed_times(multipliers / self.scale)

    def gram(self, w: Floats, rows: Flags) -> "Floats | Sparse":
        """Return ``A·diag(w)·Aᵀ`` on the given rows."""
        return self._form.gram(w, rows)

    def columns(self, strata: Ints) -> Sparse:
        """Return the columns of A for the given strata."""
        return self._form.columns(strata)

    def largest(self, values: Floats, strata: Ints) -> Floats:
        """For the strata's `coefficients`, return the largest value among each one's rows."""
        example = self._cells.example
        by_cell = np.zeros((len(example), self.coefficients.shape[1]))
        for block, own in zip(self.blocks, self.by_block(values), strict=True):
            part = by_cell[:, block.columns]
            np.maximum(part, own.take(block.domain[example], axis=0), out=part)
        return by_cell.take(self._cells.code[strata], axis=0)


def _number_rows(blocks: list[Terms]) -> tuple[list[Ints], int]:
    """Return each block's rows, shaped like its allowance with −1 for no term, and their count."""
    present = [~np.isnan(terms.allowance) for terms in blocks]
    counts = [int(mask.sum()) for mask in present]
    coupled = sum(counts) - max(counts, default=0)
    if coupled > work.MOST_COUPLED_TERMS:
        raise UnsupportedError(
            f"There are {coupled:,} targets outside the largest set of domains, and the limit is "
            f"{work.MOST_COUPLED_TERMS:,}. Use fewer variables or coarser domains in the other "
            "sets."
        )
    rows, count = [np.full(mask.shape, -1) for mask in present], 0
    for b in sorted(range(len(blocks)), key=lambda b: -len(present[b])):
        rows[b][present[b]] = count + np.arange(counts[b])
        count += counts[b]
    return rows, count


def _side_by_side(blocks: list[Terms], strata: int) -> tuple[Floats, list[slice]]:
    """Join the distinct arrays of coefficients, and say which columns are each block's."""
    distinct = {id(terms.coefficients): terms.coefficients for terms in blocks}
    columns, width = {}, 0
    for key, array in distinct.items():
        columns[key] = slice(width, width + array.shape[1])
        width += array.shape[1]
    arrays = list(distinct.values()) or [np.empty((strata, 0))]
    joined = arrays[0] if len(arrays) == 1 else np.hstack(arrays)
    return np.ascontiguousarray(joined), [columns[id(terms.coefficients)] for terms in blocks]


def _cells(blocks: list[Terms], strata: int) -> Cells:
    code = np.zeros(strata, dtype=np.intp)
    for terms in blocks:
        code = interaction(code, terms.domain)
    return Cells(code, representatives(code))


#: The matrix of any problem without terms. It has no limit to miss, and no soft term to add.
NO_TERMS = TermMatrix(np.ones(1), ())

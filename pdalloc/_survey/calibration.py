"""Calibration as a step of a design: it replaces a variable by its residuals.

Weights w = d·g that reproduce the totals of auxiliary variables x estimate those totals without
error. So only the part of y that x does not explain varies, and the influence values become

    w·(y − x'B),   B = (Σ d·v·x')⁻¹ · Σ d·v·y.

This holds to first order for raking and bounds too (Deville and Särndal, 1992). The instrument v is
x, or its mean in a household whose members share one factor (Lemaître and Dufour, 1987).

Totals that are shares P of the weights' own sum are estimates. They add d·P'B.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import Groups, interaction
from pdalloc._survey.influence import Influence, Sparse, indicators, inner, scale_rows
from pdalloc._survey.steps import Adjustment

# Each margin adds up to the same count, so normal equations are singular. Their unit diagonal is
# raised by this much, which is enough to factorise them; a second pass removes the error it makes.
_RIDGE = 1e-11
# The most coefficients to hold densely at once, about 30 MB.
_BLOCK = 4_000_000


class Auxiliaries(NamedTuple):
    """Each row's class in some margins, and some amounts."""

    margins: list[Groups]
    amounts: list[Floats]

    @property
    def n_classes(self) -> int:
        """The classes of all margins together."""
        return sum(margin.count for margin in self.margins)

    def matrix(self, rows: Ints | slice = slice(None), sample: Groups | None = None) -> Sparse:
        """Return x: a column for each class, and then each amount.

        If the rows are of several samples, each `sample` has amounts of its own.
        """
        count = 1 if sample is None else sample.count
        widths = [margin.count for margin in self.margins] + [count] * len(self.amounts)
        length = len((self.margins[0].codes if self.margins else self.amounts[0])[rows])
        columns = np.zeros((length, len(widths)), dtype=np.int32)
        values = np.ones(columns.shape)
        for place, margin in enumerate(self.margins):
            columns[:, place] = margin.codes[rows]
        for place, amount in enumerate(self.amounts, start=len(self.margins)):
            columns[:, place], values[:, place] = (
                0 if sample is None else sample.codes,
                amount[rows],
            )
        columns += (np.cumsum(widths) - widths).astype(np.int32)
        starts = np.arange(0, columns.size + 1, len(widths), dtype=np.int32)
        return scipy.sparse.csr_array(
            (values.ravel(), columns.ravel(), starts), (length, sum(widths))
        )

    def cells(self) -> Groups | None:
        """Group the rows that have the same x, if it is only of classes."""
        if self.amounts:
            return None
        codes = self.margins[0].codes
        for margin in self.margins[1:]:
            codes = interaction(codes, margin.codes)
        return Groups.of(codes)


def group_means(x: Sparse, groups: Groups, weight: Floats) -> Sparse:
    """Return each group's weighted mean of x."""
    total = groups.sum(weight)
    return scale_rows(inner(indicators(groups, weight), x), 1 / np.where(total != 0, total, np.inf))


def normal_equations(gram: Sparse) -> Callable[[Floats], Floats]:
    """Return what solves gram·B = R, for columns R that have a solution."""
    diagonal = np.abs(gram.diagonal())
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    scaled = scale_rows(scale_rows(gram.tocsr(), scale).T.tocsr(), scale).T
    ridged = scipy.sparse.csc_matrix(scaled + _RIDGE * scipy.sparse.identity(len(scale)))
    # The matrix is symmetric and positive, so its diagonal gives good pivots, and little fill.
    lu = scipy.sparse.linalg.splu(ridged, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)

    def solve(right: Floats) -> Floats:
        right = right * scale[:, None]
        first = lu.solve(right)
        return np.asarray((first + lu.solve(right - scaled @ first)) * scale[:, None])

    return solve


@dataclass(frozen=True, eq=False)
class Calibration(Adjustment):
    """Weights that were moved to reproduce known totals."""

    x: Sparse
    #: How many of x's first columns have totals that are shares of the weights' own sum.
    n_shares: int = 0
    household: Ints | None = None

    @property
    def chance(self) -> Floats:
        """1, since no row is lost."""
        return np.broadcast_to(1.0, len(self.start))

    def variance(self, values: Influence, reach: Floats) -> Floats:
        """Return 0, since nothing is left to chance."""
        return np.zeros(values.layout.column.count)

    def at(self, rows: Ints, units: Groups | None) -> Self:
        """Return the step for copies of these rows."""
        return replace(super().at(rows, units), x=self.x[rows])

    def linearised(self, values: Influence) -> Influence:
        """Return the weighted residuals."""
        start, (instrument, solve) = self.start * self._share, self._regression
        weight = start * self.factor
        right = values.projected(instrument).tocsc()
        step = max(_BLOCK // right.shape[0], 1)
        blocks = (right[:, k : k + step].toarray() for k in range(0, right.shape[1], step))
        slopes = scipy.sparse.hstack([scipy.sparse.csr_array(solve(x)) for x in blocks], "csr")
        residuals = values.plus(scale_rows(self.x, -weight), slopes)
        if not self.n_shares:
            return residuals
        shares = (weight @ self.x) / weight.sum() * (np.arange(self.x.shape[1]) < self.n_shares)
        fitted = scipy.sparse.csr_array((shares @ slopes)[None])
        return residuals.plus(scipy.sparse.csr_array(start[:, None]), fitted)

    @cached_property
    def _regression(self) -> tuple[Sparse, Callable[[Floats], Floats]]:
        """v/g, which turns w·y into d·v·y; and what then gives B."""
        counted = self.factor != 0
        start, instrument = self.start * self._share * counted, self.x
        if self.household is not None:
            instrument = group_means(self.x, Groups.of(self.household), start)[self.household]
        solve = normal_equations(inner(scale_rows(instrument, start), self.x))
        return scale_rows(instrument, 1 / np.where(counted, self.factor, np.inf)), solve

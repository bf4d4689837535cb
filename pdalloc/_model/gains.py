"""What calibration and a spread draw leave of each stratum's variance. That depends on the sizes.

A calibrated estimate varies as the residuals of its regression do. Estimating p slopes from n
units in H strata adds to that: a share p/(n − H − p) for normal auxiliaries. Twice that is allowed,
which is empirical, and covered the skewed auxiliaries of real frames.

A spread sample of n has one unit from each of n blocks, and varies as values do within those. The
table has that variance at a few n. Between them it is taken to go as a power of n, and beyond the
last to stay as it is. It replaces S² in the term 1/n − 1/N for the draw, but not in the term
1/(r·n) − 1/n for response.
"""

from dataclasses import dataclass

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._inputs.gains import (
    BLOCKS,
    CALIBRATED_ON,
    CALIBRATED_S,
    SLOPES,
    SPREAD_ON,
    gain_columns,
    listed_in,
    spread_column,
)
from pdalloc._inputs.table import CheckedTable
from pdalloc._support.errors import StrataError, few

_SLOPE_PENALTY = 2


@dataclass(frozen=True)
class Gains:
    """Each variable's S² with and without the gains. Arrays are strata by variables."""

    count: Floats  # of each stratum
    response: Floats | float  # the share of the sample that answers
    is_corrected: bool
    plain: Floats
    residual: Floats
    slopes: float | None  # None without calibration
    in_blocks: Floats | None  # the residuals', first in 1 block and then in each of `BLOCKS`
    #: What `variances` returns at any sizes, while a problem is stated for the engine.
    held: Floats | None = None

    def variances(self, sizes: Floats) -> Floats:
        """Return the S² that count at these sizes: first overall, and then in domains of strata."""
        if self.held is not None:
            return self.held
        left = self.residual
        if self.in_blocks is not None:
            share = self._share_of_draw(sizes)
            left = share * _between_knots(self.in_blocks, sizes) + (1 - share) * left
        if self.slopes is None:
            return np.stack([left, left])
        return np.stack([self._with_slopes(left, self.slopes, sizes), self.plain])

    def _share_of_draw(self, sizes: Floats) -> Floats:
        """Return the share of the variance that is due to the draw, and not to response."""
        # The terms 1/n − 1/N and 1/(r·n) − 1/n, both times n.
        of_draw = 1 - (sizes / self.count)[:, None] * self.is_corrected
        whole = of_draw + (1 / self.response - 1)
        return np.asarray(np.divide(of_draw, whole, out=np.ones(whole.shape), where=whole > 0))

    def _with_slopes(self, variances: Floats, slopes: float, sizes: Floats) -> Floats:
        answers = sizes[:, None] * self.response
        is_sampled = answers < self.count[:, None]
        degrees = (np.maximum(answers - 1, 0) * is_sampled).sum(axis=0) - slopes
        inflated = variances * (1 + _SLOPE_PENALTY * slopes / np.maximum(degrees, 1))
        # Too few units cannot fit the slopes, and earn no credit. A census needs none.
        unfitted = np.where(is_sampled.any(axis=0), np.maximum(inflated, self.plain), variances)
        return np.asarray(np.where(degrees >= 1, inflated, unfitted))


def _between_knots(in_blocks: Floats, sizes: Floats) -> Floats:
    """Return each stratum's variances within as many blocks as its size."""
    place = np.interp(np.log(sizes), np.log([1, *BLOCKS]), np.arange(len(in_blocks)))
    knot, strata = np.minimum(place.astype(np.intp), len(BLOCKS) - 1), np.arange(len(sizes))
    past = (place - knot)[:, None]
    below, above = in_blocks[knot, strata], in_blocks[knot + 1, strata]
    by_power = below ** (1 - past) * above**past
    # No power of n leads to 0, so a straight line does.
    return np.asarray(np.where(by_power > 0, by_power, below + past * (above - below)))


def read_gains(
    checked: CheckedTable, plain: Floats, response: Floats | float, *, is_corrected: bool
) -> Gains | None:
    """Return a table's gains, if it plans for any. A variable without columns gets no credit."""
    table = checked.table
    is_calibrated, is_spread = (bool(listed_in(table, name)) for name in (CALIBRATED_ON, SPREAD_ON))
    for name in gain_columns(table.columns, checked.variables):
        if (needed := SPREAD_ON if name.startswith("spread") else CALIBRATED_ON) not in table:
            raise StrataError(
                f"The table has {few([name])} but not {needed}, which names the frame's columns "
                "that it counts on. Keep all the columns that tabulate added, or drop them all."
            )
    if not (is_calibrated or is_spread):
        return None
    if is_spread and np.any(checked.columns.get("n_done", 0) > 0):
        raise StrataError(
            "tabulate(spread=) does not go with n_done, since a later wave is drawn at random. "
            "Tabulate without spread=."
        )

    def read(names: list[str], otherwise: Floats) -> Floats:
        given = np.empty(plain.shape)
        for j, name in enumerate(names):
            given[:, j] = checked.columns.get(name, np.nan) ** 2
        return np.where(np.isnan(given), otherwise, given)

    plain = np.nan_to_num(plain)  # Gaps are allowed only in strata that are measured in full.
    levels = [read([CALIBRATED_S + v for v in checked.variables], plain)]
    for n in BLOCKS if is_spread else ():
        levels.append(read([spread_column(n, v) for v in checked.variables], levels[-1]))
    slopes = float(checked.needed(SLOPES, CALIBRATED_ON).max()) if is_calibrated else None
    in_blocks = np.stack(levels) if is_spread else None
    return Gains(checked.count, response, is_corrected, plain, levels[0], slopes, in_blocks)

"""The variance of a sample that was spread over some columns, or drawn in the order of one.

Such a sample has about one unit from each small block, so what varies is a unit's difference from
its neighbours. With t the weighted residuals, the estimate is

    Σᵢ (1 − πᵢ)·½·meanⱼ (tᵢ − tⱼ)²

over the three nearest uncertain units j of i's stratum, and any as near as the third (after
Grafström and Schelin, 2014). Neighbours lie further apart than a block's units, so it errs upwards.

One random start moves all the units of a systematic sample along together. On a trend that adds
(t_last − t_first)²/12 in each stratum, which no difference between neighbours shows.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import runs
from pdalloc._survey.influence import Influence
from pdalloc._survey.stages import Stage

_NEIGHBOURS = 3
# On a square grid, as many as eight others may be as near as the third.
_CANDIDATES = 9
# Distances this close are ties, even after a file has rounded the columns to 32 bits.
_TIED = 1e-4
# Units at one point are laid out along a line in the order of the draw, this far apart.
_APART = 1e-9


@dataclass(frozen=True)
class Spread:
    """Where each row lies."""

    coordinates: Floats  # rows by columns
    unit: Ints  # a number that follows the order of the draw, and not that of the rows
    is_systematic: bool = False

    def at(self, rows: Ints) -> "Spread":
        """Return that of some rows."""
        return Spread(self.coordinates[rows], self.unit[rows], self.is_systematic)


@dataclass(frozen=True)
class Neighbours:
    """The respondents of a spread sample in one stage."""

    spread: Spread
    stage: Stage
    responded: Flags
    response: Floats  # each row's chance of responding

    def credited(self, variance: Floats, residuals: Influence) -> Floats:
        """Return a variance with the part that is due to the draw replaced by the neighbours'.

        Both forms of that part are estimated from the respondents, each of whom stands for
        1/response of the sample. What remains, such as the variance of response, gets no credit.
        """
        first, second, weight = self._pairs
        if not len(first):
            return variance
        t = residuals.times(self.response * self.responded)
        probability = np.where(self.responded, self.stage.probability, 1)
        at_random = Stage(None, self.stage.stratum, probability).variance(t, 1 / self.response)
        local = t.differences(first, second).squares(weight)
        return np.asarray(np.maximum(variance - at_random, 0) + local)

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints, Floats]:
        """Each row, a neighbour, and the weight of their squared difference."""
        stage, rows = self.stage, np.flatnonzero(self.responded & (self.stage.probability < 1))
        if len(rows) < 2:
            return rows[:0], rows[:0], np.zeros(0)
        x = self.spread.coordinates[rows]
        order = np.lexsort([self.spread.unit[rows], *x.T, stage.stratum[rows]])
        rows, x = rows[order], x[order]
        stratum = stage.stratum[rows]
        own, other = _nearest(x, stratum)
        factor = (1 - stage.probability[rows]) / self.response[rows]
        weight = factor[own] / (2 * np.bincount(own)[own])
        if self.spread.is_systematic:
            first = np.flatnonzero(np.diff(stratum, prepend=-1))
            last = np.append(first[1:], len(rows)) - 1
            own, other = np.append(own, first), np.append(other, last)
            weight = np.append(weight, (1 - stage.probability[rows[first]]) / 12)
        return rows[own], rows[other], weight


def _nearest(x: Floats, stratum: Ints) -> tuple[Ints, Ints]:
    """Pair each point with its neighbours. Points are sorted, so that equal ones stand together."""
    x = (x - x.min(axis=0)) / (np.ptp(x, axis=0).max() or 1)
    is_new = np.append(True, (np.diff(x, axis=0) != 0).any(axis=1) | (np.diff(stratum) != 0))
    turn = runs(np.diff(np.flatnonzero(is_new), append=len(x)))[1]  # Among those at its point.
    # No distance within a stratum is over √columns, so the strata lie further apart than that.
    reach = x.shape[1] + 1.0
    placed = np.column_stack([x, turn * _APART, stratum * 2 * reach])
    distance, other = scipy.spatial.KDTree(placed).query(
        placed, _CANDIDATES, distance_upper_bound=reach
    )
    # The nearest is the point itself.
    distance, other = np.asarray(distance)[:, 1:], np.asarray(other)[:, 1:]
    is_near = np.isfinite(distance) & (distance <= distance[:, _NEIGHBOURS - 1, None] * (1 + _TIED))
    return np.nonzero(is_near)[0], other[is_near]

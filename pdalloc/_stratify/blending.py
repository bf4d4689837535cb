"""Judge a cell's strata by what they cost once the cell's own targets are met.

The Lagrangian favours trees that neglect a cell's target while its multiplier is low, and among
many cells some always do. So hold the multipliers of the shared terms, and raise or lower those of
a single cell until its terms meet their levels. The cell's share of the dual then says what its
strata are worth, and the better of two trees can be kept in each cell.
"""

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._stratify.atoms import Strata
from pdalloc._stratify.goal import Goal

# Enough steps to settle a cell's few multipliers, each by at most the square of this factor.
_STEPS, _LONGEST = 40, 3.0
# A slack term keeps this worth, in units, so that its multiplier can grow again.
_LEAST_WORTH = 0.3


def cell_costs(goal: Goal, strata: Strata, multipliers: Floats) -> Floats:
    """Return each cell's share of the continuous dual, for a goal of least cost."""
    cell = _sole_cells(goal)
    local, floor = cell >= 0, _LEAST_WORTH * strata.rate.min() / goal.level

    def sizes(multipliers: Floats) -> Floats:
        weight = (strata.coefficients * goal.weights(multipliers)[strata.cell]).sum(axis=1)
        return np.asarray(np.clip(np.sqrt(weight / strata.rate), strata.lo, strata.units))

    for _ in range(_STEPS):
        # A variance goes as 1/√λ.
        excess = np.clip(
            goal.terms(strata, sizes(multipliers)) / goal.level, 1 / _LONGEST, _LONGEST
        )
        multipliers = np.where(local, np.maximum(multipliers * excess**2, floor), multipliers)
    n = sizes(multipliers)
    variance = (goal.shares(strata, n) * goal.weights(multipliers)[strata.cell]).sum(axis=1)
    cells = len(goal.limits[0].part)
    granted = np.bincount(cell[local], (multipliers * goal.level)[local], cells)
    return np.asarray(np.bincount(strata.cell, strata.rate * n + variance, cells) - granted)


def _sole_cells(goal: Goal) -> Ints:
    """Return the one cell of each term, or −1 if it has several."""
    each = []
    for block in goal.limits:
        sole = np.full(len(block.level), -1)
        sole[block.part] = np.arange(len(block.part))
        sole[np.bincount(block.part, minlength=len(sole)) > 1] = -1
        each.append(sole[np.nonzero(block.present)[0]])
    return np.concatenate(each)

"""What calibration leaves of each stratum's variance. That depends on the sample's size.

A calibrated estimate varies as the residuals of its regression do. Estimating p slopes from n
units in H strata adds to that: a share p/(n − H − p) for normal auxiliaries. Twice that is allowed,
which is empirical, and covered the skewed auxiliaries of real frames.
"""

from dataclasses import dataclass

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._inputs.gains import CALIBRATED_ON, CALIBRATED_S, SLOPES, gain_columns, listed_in
from pdalloc._inputs.table import CheckedTable
from pdalloc._support.errors import StrataError, few

_SLOPE_PENALTY = 2


@dataclass(frozen=True)
class Gains:
    """Each variable's S² with and without calibration. Arrays are strata by variables."""

    count: Floats  # of each stratum
    response: Floats | float  # the share of the sample that answers
    plain: Floats
    residual: Floats
    slopes: float
    #: What `variances` returns at any sizes, while a problem is stated for the engine.
    held: Floats | None = None

    def variances(self, sizes: Floats) -> Floats:
        """Return the S² that count at these sizes: first overall, and then in domains of strata."""
        if self.held is not None:
            return self.held
        return np.stack([self._calibrated(sizes), self.plain])

    def _calibrated(self, sizes: Floats) -> Floats:
        answers = sizes[:, None] * self.response
        is_sampled = answers < self.count[:, None]
        spare = (np.maximum(answers - 1, 0) * is_sampled).sum(axis=0) - self.slopes
        inflated = self.residual * (1 + _SLOPE_PENALTY * self.slopes / np.maximum(spare, 1))
        # Too few units cannot fit the slopes, and earn no credit.
        return np.asarray(np.where(spare >= 1, inflated, np.maximum(inflated, self.plain)))


def read_gains(checked: CheckedTable, plain: Floats, response: Floats | float) -> Gains | None:
    """Return a table's gains, if it plans for any. A variable without residuals has its own S²."""
    columns, found = checked.columns, gain_columns(checked.table.columns, checked.variables)
    if not listed_in(checked.table, CALIBRATED_ON):
        if found:
            raise StrataError(
                f"The table has {few(found)} but not {CALIBRATED_ON}, which says what the sample "
                "must be calibrated on. Keep all the columns that tabulate added, or drop them all."
            )
        return None
    slopes = float(checked.needed(SLOPES, CALIBRATED_ON).max())
    plain = np.nan_to_num(plain)  # Gaps are allowed only in strata that are measured in full.
    residual = plain.copy()
    for j, v in enumerate(checked.variables):
        given = columns.get(CALIBRATED_S + v, np.nan) ** 2
        residual[:, j] = np.where(np.isnan(given), plain[:, j], given)
    return Gains(checked.count, response, plain, residual, slopes)

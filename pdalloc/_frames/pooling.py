"""The joint moments of a measure's terms in cells, and in unions of those cells."""

from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats, Ints


class Joint(NamedTuple):
    """One measure, in the units where it is observed. The last axis is the cell's.

    The means and covariances are NaN in a cell without such units.
    """

    observed: Floats
    weight: Floats  # `observed`, if there is no weight
    mean: Floats  # by term
    spread: Floats  # by pair of terms: the mean product of their deviations
    noise: Floats  # by pair of terms: the mean covariance about anticipated values
    fourth: Floats | None = None  # as in `Moments`. It cannot be pooled.

    def take(self, cells: Ints) -> "Joint":
        """Return the given cells."""
        return Joint._make(None if part is None else part[..., cells] for part in self)

    def covariance(self, ddof: int) -> Floats:
        """Return the terms' covariances, as expected of the values that a survey will find."""
        return self.spread * self.observed / np.maximum(self.observed - ddof, 1) + self.noise


def pooled(joint: Joint, groups: Ints, count: int) -> Joint:
    """Merge cells into `count` groups, given the group of each.

    A group's covariance is the mean of those within its cells, plus that of the cells' means.
    """
    seen = joint.observed > 0
    groups, weight, mean = groups[seen], joint.weight[seen], joint.mean[:, seen]
    total = np.bincount(groups, weight, count).astype(float)

    def average(values: Floats) -> Floats:
        sums = np.empty((*values.shape[:-1], count))
        for place in np.ndindex(values.shape[:-1]):
            sums[place] = np.bincount(groups, weight * values[place], count)
        return sums / np.where(total > 0, total, np.nan)

    # Measuring from a member of each group avoids cancellation, and keeps constants exact.
    origin = np.zeros((len(mean), count))
    origin[:, groups] = mean
    offset = mean - origin[:, groups]
    shift = average(offset)
    deviation = offset - shift[:, groups]
    spread = average(joint.spread[..., seen] + deviation[:, None] * deviation)
    observed = np.bincount(groups, joint.observed[seen], count).astype(float)
    return Joint(observed, total, origin + shift, spread, average(joint.noise[..., seen]))


def extremes(values: Floats, groups: Ints, count: int) -> tuple[Floats, Floats]:
    """Return the least and the greatest value in each group; NaN if it has none."""
    least, most = np.full((2, count), np.nan)
    np.fmin.at(least, groups, values)
    np.fmax.at(most, groups, values)
    return least, most

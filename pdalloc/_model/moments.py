"""A variable's means and variances in each cell, from the columns that hold them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._inputs.crossing import Crossing
from pdalloc._inputs.table import CheckedTable


class Moments(NamedTuple):
    """One column of the frame, as rows by cells. NaN is not known."""

    mean: Floats
    variance: Floats  # S², with the divisor N − 1


class RatioMoments(NamedTuple):
    """The two terms of a ratio."""

    numerator: Moments
    denominator: Moments
    covariance: Floats


def _cells(
    checked: CheckedTable, crossing: Crossing | None
) -> tuple[Callable[[str], Floats], Floats]:
    """Return what reads a statistic, and the units in each cell."""
    if crossing is not None:
        return crossing.statistic, checked.count[:, None] * crossing.shares

    def statistic(name: str) -> Floats:
        known = checked.columns.get(name)
        return np.full((len(checked.count), 1), np.nan) if known is None else known[:, None]

    return statistic, checked.count[:, None]


def _squared(deviations: Floats, units: Floats, checked: CheckedTable) -> Floats:
    """Square deviations. A single unit needs none, and a stratum of one has no variance."""
    if (units > 1).all():
        return deviations**2
    known = np.where(units > 1, deviations, np.nan_to_num(deviations))
    return np.where(checked.count[:, None] > 1, known**2, 0.0)


def moments_of(checked: CheckedTable, v: str, crossing: Crossing | None = None) -> Moments:
    """Read a variable that has a deviation or a proportion."""
    statistic, units = _cells(checked, crossing)
    mean, name = statistic(checked.mean_column(v)), checked.deviation_column(v)
    if not name.startswith("prop_"):
        return Moments(mean, _squared(statistic(name), units, checked))
    variance = mean * (1 - mean) * np.maximum(units, 1) / np.maximum(units - 1, 1)
    return Moments(mean, np.where(checked.count[:, None] > 1, variance, 0.0))


def ratio_moments_of(
    checked: CheckedTable, v: str, crossing: Crossing | None = None
) -> RatioMoments:
    """Read a ratio."""
    statistic, units = _cells(checked, crossing)
    top, bottom = (
        Moments(statistic(f"{term}_mean_{v}"), _squared(statistic(f"{term}_s_{v}"), units, checked))
        for term in ("num", "den")
    )
    # A constant has no correlation, and needs none.
    product = np.sqrt(top.variance * bottom.variance)
    return RatioMoments(top, bottom, np.where(product == 0, 0.0, statistic(f"corr_{v}") * product))


def variances_of(checked: CheckedTable, v: str) -> Floats:
    """Return a plain variable's S² in each row."""
    return moments_of(checked, v).variance[:, 0]

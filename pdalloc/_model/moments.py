"""A variable's means and variances in each cell, from the columns that hold them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._inputs.crossing import Crossing
from pdalloc._inputs.table import CheckedTable
from pdalloc._survey.intervals.evidence import Kind

# How nearly a variance must fit values of 0 and 1: to the digits that a file keeps.
_BINARY = 1e-6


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


def kind_of(checked: CheckedTable, v: str) -> Kind:
    """Say whether a variable's moments are those of a share, of a rate, or of any amount."""
    if checked.is_ratio(v):
        top, bottom, _ = ratio_moments_of(checked, v)
        if not (_is_binary(checked, v, top) and bottom.mean.min() >= 0):
            return "amount"
        is_part = _is_binary(checked, v, bottom) and (top.mean <= bottom.mean + _BINARY).all()
        return "share" if is_part else "rate"
    if f"prop_{v}" in checked.columns:
        return "share"
    # Most variables are ruled out by a mean above 1, without a look at their variances.
    means = checked.columns.get(checked.mean_column(v))
    is_small = means is not None and 0 < means.max() <= 1
    return "share" if is_small and _is_binary(checked, v, moments_of(checked, v)) else "amount"


def event_shares(checked: CheckedTable, v: str, crossing: Crossing | None) -> tuple[Floats, Floats]:
    """Return the means of a share's or a rate's numerator and denominator, in each cell."""
    if checked.is_ratio(v):
        top, bottom, _ = ratio_moments_of(checked, v, crossing)
        return top.mean, bottom.mean
    events = moments_of(checked, v, crossing).mean
    return events, np.ones_like(events)


def _is_binary(checked: CheckedTable, v: str, moments: Moments) -> bool:
    """Say whether values are 0 or 1, as a variance of p(1 − p), or n/(n − 1) times it, shows."""
    p, variance = moments.mean[:, 0], moments.variance[:, 0]
    if not 0 <= p.min() <= p.max() <= 1:
        return False
    units = checked.columns.get(checked.pilot_column(v), checked.count)
    spread, slack = p * (1 - p), 1 + _BINARY
    within = (variance * slack >= spread) & (variance * (units - 1) <= spread * units * slack)
    return bool((within | (units <= 1)).all())

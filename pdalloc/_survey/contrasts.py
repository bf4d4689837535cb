"""Differences between two estimates: of two domains, or of two rounds.

Each estimate has its own interval, and the two have a correlation r. The lower limit of a − b lies

    √(down_a² + up_b² − 2·r·down_a·up_b)

below it, where down and up are an estimate's distances to its limits (Donner and Zou, 2012). For
Student's intervals that is ± t·se, and for two shares it is Newcombe's interval.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._survey.estimator import Estimate
from pdalloc._survey.intervals.evidence import Side
from pdalloc._survey.intervals.observed import Observed

# A correlation this near to 1 is 1, but for rounding error.
_ROUNDING = 1e-13


class Figures(NamedTuple):
    """What is published of some results."""

    n: Floats
    value: Floats
    se: Floats
    low: Floats
    high: Floats
    weighted_n: Floats
    srs_variance: Floats  # that a simple random sample of n would give
    degrees_of_freedom: Floats

    def at(self, rows: Ints) -> "Figures":
        """Return some of the results."""
        return Figures(*(figure[rows] for figure in self))


def difference(
    a: Figures, b: Figures, correlation: Floats, side: Side, doubt: Floats | float = 0.0
) -> Figures:
    """Return a less b, with the sizes of a. For the limits, a positive r is lowered by `doubt`."""

    def combined(one: Floats, other: Floats, r: Floats) -> Floats:
        # In this form, nothing cancels as r nears 1.
        distance = np.sqrt((one - other) ** 2 + 2 * (1 - r) * one * other)
        return np.where(np.isinf(one + other), np.inf, distance)

    value, r = a.value - b.value, np.maximum(correlation - doubt, np.minimum(correlation, 0))
    down = np.inf if side == "upper" else combined(a.value - a.low, b.high - b.value, r)
    up = np.inf if side == "lower" else combined(a.high - a.value, b.value - b.low, r)
    return a._replace(
        value=value,
        se=combined(a.se, b.se, correlation),
        low=value - down,
        high=value + up,
        srs_variance=a.srs_variance + b.srs_variance,
        degrees_of_freedom=np.minimum(a.degrees_of_freedom, b.degrees_of_freedom),
    )


def correlation(covariance: Floats, a: Estimate, b: Estimate, of_b: Ints | slice) -> Floats:
    """Return the correlation of a's results with some of b's, given that of their statistics."""
    signed_a, signed_b = (x.observed.estimate[1] * np.sign(x.scale) for x in (a, b))
    product = signed_a * signed_b[of_b]
    r = np.where(np.abs(product) > 0, covariance / product, 0)
    return np.asarray(np.where(r > 1 - _ROUNDING, 1, np.maximum(r, -1)))


def paired_doubt(a: Observed, b: Observed) -> Floats | float:
    """Return Newcombe's (1998) allowance in the correlation of two shares of the same units.

    Without it, a sample in which no unit changed would claim that none in the population had.
    """
    if not a.kind == b.kind == "share":
        return 0.0
    p, q = (replace(x, is_total=False).statistic.value(x.domains.design.weight) for x in (a, b))
    return np.asarray(0.5 / (a.each(a.domains.n) * np.sqrt(np.abs(p * (1 - p) * q * (1 - q)))))

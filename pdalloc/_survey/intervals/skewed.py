"""Student's interval with its long side widened, for simple random strata of a skewed variable.

A sample that misses the large values has both a low estimate and a low standard error, so the
studentised estimate is itself skewed. Let t_i be the weighted influence values, and in a stratum
let s² and k be their second and third k-statistics. Then

    V = Σ n·(1 − f)·s²,   A = Σ n·(1 − f)(1 − 2f)·k/V^1.5,   B = Σ n·(1 − f)²·k/V^1.5

are the estimate's variance, its skewness, and its standardised covariance with its estimated
variance. The Cornish–Fisher expansion shifts both limits by c = ((3B − A)·t² + A)/6 standard errors
(Johnson, 1978). Here the short side stays, since the sample's c is too noisy to narrow on.
"""

from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.partitions import Groups
from pdalloc._survey.influence import Influence

# The samples that miss most are those that understate c most, so it is multiplied by this. The
# number is empirical: it brought real populations of firms and accounts to a coverage of 92%.
_WIDENING = 2


class Skew(NamedTuple):
    """Each domain's A and B, and Satterthwaite's (1946) degrees of freedom."""

    a: Floats
    b: Floats
    degrees_of_freedom: Floats


def skew_of(values: Influence, strata: Groups, counted: Floats, n: Floats, f: Floats) -> Skew:
    """Measure the skew, given each stratum's n and f. Rows with a `counted` of 0 are not in n."""
    cells, by_cell = values.layout.merged(strata)
    n, f, domain = n[by_cell.row], f[by_cell.row], by_cell.column
    mean = cells.sum(values.entries) / np.maximum(n, 1)
    deviations = values.entries - mean[cells.codes]
    deviations *= counted
    zeros = n - cells.sum(counted)  # the stratum's rows in other domains
    powers = deviations * deviations
    second = (cells.sum(powers) + zeros * mean**2) / np.maximum(n - 1, 1)
    powers *= deviations
    third = (cells.sum(powers) - zeros * mean**3) * n / ((n - 1) * (n - 2)).clip(1)

    part, cumulant = n * (1 - f) * second, n * (1 - f) * third * (n > 2)
    variance = domain.sum(part)
    a, b = (domain.sum(cumulant * x) / variance**1.5 for x in (1 - 2 * f, 1 - f))
    degrees = variance**2 / domain.sum(part**2 / np.maximum(n - 1, 1))
    return Skew(np.nan_to_num(a), np.nan_to_num(b), degrees)


def multiples(skew: Skew, t: Floats) -> tuple[Floats, Floats]:
    """Return the standard errors from the estimate down to the lower limit, and up to the upper."""
    shift = _WIDENING * ((3 * skew.b - skew.a) * t**2 + skew.a) / 6
    return t + np.maximum(-shift, 0), t + np.maximum(shift, 0)

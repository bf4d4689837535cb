"""Confidence intervals."""

from typing import Literal

import numpy as np
import scipy

from pdalloc._core.arrays import Floats
from pdalloc._survey.domains import Domains
from pdalloc._survey.statistics import Ratio

Kind = Literal["amount", "share", "count"]


def t_quantile(degrees_of_freedom: Floats, level: float) -> Floats:
    """Return the multiple of the standard error, from Student's t."""
    distinct, place = np.unique(degrees_of_freedom, return_inverse=True)
    return np.asarray(scipy.special.stdtrit(distinct, 0.5 + level / 2)[place])


def limits(
    domains: Domains, ratio: Ratio, kind: Kind, value: Floats, se: Floats, level: float, flag: bool
) -> tuple[Floats, Floats]:
    """Return the ends of each domain's interval."""
    t = t_quantile(domains.degrees_of_freedom, level)
    if kind == "share":
        return _wilson(domains, ratio, value, se, t)
    low, high = value - t * se, value + t * se
    # A column of ones counts the domain, which is known if it is made of whole strata.
    if kind == "amount" or ((ratio.y == ratio.x).all() and not flag):
        return (low, high) if kind == "amount" else (np.maximum(low, 0), high)
    # A count is as unsure as its share of the domain, or more so.
    size = domains.sums(domains.design.weight * ratio.x)
    least, most = _wilson(domains, ratio, *domains.estimate(ratio), t)
    return np.maximum(np.fmin(low, least * size), 0), np.fmax(high, most * size)


def _wilson(
    domains: Domains, ratio: Ratio, p: Floats, se: Floats, t: Floats
) -> tuple[Floats, Floats]:
    """Return Wilson's interval, at the size of a simple random sample that has this error.

    Where the sample shows no error, that size is Kish's, with the finite population correction.
    Each end is then moved out as far as a stratum without events, or with nothing else, requires.
    """
    design = domains.design
    mass = design.weight * ratio.x
    squares, size = mass**2 * (1 - design.reaches[-1]), domains.sums(mass)
    shown = (se > 0) & (p > 0) & (p < 1)
    k = t**2 * np.where(shown, se**2 / (p * (1 - p)), domains.sums(squares) / size**2)
    centre, half = (p + k / 2) / (1 + k), np.sqrt(k * p * (1 - p) + k**2 / 4) / (1 + k)

    cells, by_cell = domains.layout.merged(design.primary.strata)
    domain = by_cell.column.codes
    k = t[domain] ** 2 * cells.sum(squares) / cells.sum(mass) ** 2
    middle = k * cells.sum(mass) / size[domain] / 2
    shift = (middle + np.sqrt(middle**2 + (1 + k) * (t * se)[domain] ** 2)) / (1 + k)
    down, up = np.zeros((2, len(p)))
    for reach, events in ((down, ratio.x - ratio.y), (up, ratio.y)):
        silent = (cells.sum(events) == 0) & (k > 0)
        np.fmax.at(reach, domain[silent], shift[silent])
    low, high = np.minimum(centre - half, p - down), np.maximum(centre + half, p + up)
    return np.clip(low, 0, p), np.clip(high, p, 1)

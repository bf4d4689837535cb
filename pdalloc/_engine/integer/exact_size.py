"""Place the units of an exact size that would lower no variance.

The solvers treat a size as a ceiling. More units never raise a variance, so adding the rest
keeps every limit, and the bound.
"""

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.partitions import members
from pdalloc._core.tolerances import TOLERANCE
from pdalloc._engine.continuous.water_filling import water_fill
from pdalloc._engine.integer.divisor_method import DivisorMethod
from pdalloc._engine.problem import Cost, Problem


def complete_size(problem: Problem, n: Floats, *, integer: bool) -> Floats:
    """Add what is missing: to free strata first, then to groups by their rules, then anywhere."""
    if not problem.budget.exact:
        return n
    n, hi = n.copy(), problem.hi
    total, groups = problem.budget.most, problem.variance.groups
    if groups is not None:
        reach = np.where(groups.group < 0, hi, n)
        n = _by_capacity(n, reach, min(total, reach.sum()), integer=integer)
        for rows in members(groups.group):
            own_total = total - n.sum() + n[rows].sum()
            if own_total > n[rows].sum():
                n[rows] = _grow(groups.beta[rows], n[rows], hi[rows], own_total, integer=integer)
    return _by_capacity(n, hi, total, integer=integer)


def _by_capacity(n: Floats, hi: Floats, total: float, *, integer: bool) -> Floats:
    if total - n.sum() <= (0 if integer else TOLERANCE * total):
        return n
    return _grow(hi, n, hi, total, integer=integer)


def _grow(beta: Floats, n: Floats, hi: Floats, total: float, *, integer: bool) -> Floats:
    """Raise sizes toward a total, in proportion to `beta`."""
    units = Cost(np.ones(len(n)))
    grown, t = water_fill(beta, n, hi, units, total)
    if not integer:
        return grown
    return DivisorMethod(beta, n, hi).largest_affordable(units, total, t, split=True)

"""How much a pilot's s² is worth, when the variable has heavier tails than the normal."""

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._inputs.checks import checked_columns
from pdalloc._inputs.table import CheckedTable

# The kurtosis of three values is always 1.5, so it takes four to say anything about tails.
_FEWEST_UNITS = 4
# Standard errors by which a pilot must differ from the normal. Normal data seldom get this far,
# and so keep their exact chi-squared distribution; skewed data pass it many times over.
_CLEARLY_HEAVY = 3
# Below two degrees of freedom, σ² given s² has so long a tail that one stratum swamps every sum.
LEAST_FREEDOM = 2


def degrees_of_freedom(checked: CheckedTable, variable: str, pilot: Floats) -> Floats:
    """Return each d for which d·s²/σ² is about chi-squared, given the pilots' sizes.

    For n values with an excess kurtosis of γ, Var(s²/σ²) = 2/(n − 1) + γ/n. A chi-squared over
    its degrees of freedom has the variance 2/d, and equating the two gives d.
    """
    # A pilot of under two units, filled in from elsewhere, counts as the least that gives an s.
    normal = np.maximum(pilot - 1, 1)
    excess = _excess_kurtosis(checked, variable, pilot)
    if not excess:
        return normal
    heavy = 2 / (2 / normal + excess / (normal + 1))
    return np.asarray(np.clip(heavy, np.minimum(normal, LEAST_FREEDOM), normal))


def _excess_kurtosis(checked: CheckedTable, variable: str, pilot: Floats) -> float:
    """Pool ``kurtosis_<v>`` over strata; 0 without it, or if the values may well be normal."""
    name = f"kurtosis_{variable}"
    if name not in checked.table.columns:
        return 0.0
    kurtosis = checked_columns(checked.table, "strata", [name], checked.rows)[name]
    usable = (pilot >= _FEWEST_UNITS) & ~np.isnan(kurtosis)
    n, kurtosis = pilot[usable], kurtosis[usable]

    # The mean and variance of m4/m2² in n normal values. Strata are weighted by their units.
    expected = 3 * (n - 1) / (n + 1)
    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    surplus = n @ (kurtosis - expected)
    if surplus <= _CLEARLY_HEAVY * np.sqrt(n**2 @ variance):
        return 0.0
    # The kurtosis of n values is below n, so a small pilot understates heavy tails, the more so
    # the nearer it comes to that ceiling. Dividing by the share of room that is left is a rule of
    # thumb, checked on real frames, whose effect vanishes as pilots grow.
    room = 1 - (n @ np.minimum(kurtosis, n - 1)) / (n @ n)
    return float(3 * surplus / (n @ expected) / room)

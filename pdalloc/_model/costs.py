"""What a unit of each stratum costs, in one stage."""

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._inputs.columns import variables_in
from pdalloc._inputs.table import CheckedTable
from pdalloc._support.errors import StrataError


def is_priced(checked: CheckedTable) -> bool:
    """Say whether a table gives costs."""
    return any(name.startswith("c_") for name in checked.columns)


def unit_costs(checked: CheckedTable) -> Floats:
    """Return the cost of a unit; 1 if the table gives none."""
    rate = _summed(checked, "c_")
    if rate is None:
        return np.ones(len(checked.population))
    if not rate.all():
        raise StrataError(f"The costs c_<v> add up to 0 in {checked.where(rate == 0)}.")
    return rate


def unit_cost_variances(checked: CheckedTable) -> Floats:
    """Return the variance of each stratum's cost of a unit."""
    variance = _summed(checked, "var_c_")
    return checked.needed("var_c_h", "probability=") if variance is None else variance


def _summed(checked: CheckedTable, prefix: str) -> Floats | None:
    """Return the column for the whole unit, or else the sum of those for its variables."""
    if prefix + "h" in checked.columns:
        return checked.columns[prefix + "h"]
    names = [prefix + v for v in variables_in(checked.table.columns)]
    parts = [checked.columns[name] for name in names if name in checked.columns]
    return np.sum(parts, axis=0) if parts else None

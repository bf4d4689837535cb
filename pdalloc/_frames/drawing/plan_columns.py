"""A plan's columns, checked as drawing needs them."""

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats
from pdalloc._inputs import checks
from pdalloc._support.errors import StrataError
from pdalloc._support.numbers import floats


def whole(plan: pd.DataFrame, name: str, missing: float = np.nan) -> Floats:
    """Return a column of whole numbers, with `missing` in its gaps."""
    checks.require_columns(plan, [name])
    values, other = floats(plan[name])
    values = np.where(np.isnan(values) & ~other, missing, values)
    if (bad := values != np.rint(values)).any():
        raise StrataError(
            f"To draw a sample, {name} must be a whole number, but is not in "
            f"{checks.strata_named(plan, bad)}."
        )
    return values


def require_within(
    plan: pd.DataFrame, name: str, values: Floats, least: Floats, most: Floats
) -> None:
    """Refuse sample sizes that cannot be drawn."""
    if (bad := (values < least) | (values > most)).any():
        low, high = least[bad][0], most[bad][0]
        allowed = f"from {low:.0f} to {high:.0f}" if high < np.inf else f"at least {low:.0f}"
        raise StrataError(
            f"{name} cannot be drawn in {checks.strata_named(plan, bad)}: the first must be "
            f"{allowed}, and is {values[bad][0]:.0f}."
        )


def probabilities(plan: pd.DataFrame) -> Floats:
    """Return the column ``inclusion_prob``."""
    checks.require_columns(plan, ["inclusion_prob"])
    values = floats(plan["inclusion_prob"])[0]
    if (bad := ~((values >= 0) & (values <= 1))).any():
        raise StrataError(
            "inclusion_prob must be a number from 0 to 1, but is not in "
            f"{checks.strata_named(plan, bad)}."
        )
    return values

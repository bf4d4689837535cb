"""Sample sizes that the user gives, or that a plan's columns hold."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats
from pdalloc._inputs.checks import require_columns
from pdalloc._inputs.matching import aligned
from pdalloc._inputs.table import CheckedTable
from pdalloc._support.errors import StrataError, few, show
from pdalloc._support.numbers import floats, number

Sizes = str | float | Sequence[float] | dict[Any, float] | pd.Series | np.ndarray[Any, Any]


def read_sizes(checked: CheckedTable, n_h: Sizes, most: Floats) -> Floats:
    """Return the given sizes of the occupied rows, which have `most` units to draw from."""
    table = checked.table
    if isinstance(n_h, str):
        require_columns(table, [n_h], " of sample sizes: allocate a sample first")
        column = table[n_h]
    elif isinstance(n_h, pd.Series | dict):
        column = aligned(table, n_h, "n_h")
    elif np.ndim(n_h) == 0:
        each = number("n_h", n_h, "a number above 0", lambda x: x > 0)
        column = pd.Series(np.minimum(each, checked.with_empty(most)))
    elif np.shape(n_h) == (len(table),):
        column = pd.Series(n_h)
    else:
        raise StrataError(f"n_h must give {len(table)} sizes, one for each row, not {show(n_h)}.")
    sizes = floats(column)[0]
    n: Floats = checked.occupied(sizes)
    if (bad := ~((n > 0) & (n <= most))).any():
        name = n_h if isinstance(n_h, str) else "n_h"
        raise StrataError(
            f"{name} must be above 0 and at most the number there are, but is not in "
            f"{checked.where(bad)}."
        )
    if (extra := (checked.with_empty(most) == 0) & (sizes > 0)).any():
        raise StrataError(f"n_h takes units from the empty strata {few(table.index[extra])}.")
    return n.copy()

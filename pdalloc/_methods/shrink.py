"""Steadier estimates from thin pilots, by borrowing from the other strata."""

import numpy as np
import pandas as pd

from pdalloc._errors import StrataError
from pdalloc._methods.pilots import with_estimates
from pdalloc._numbers import number
from pdalloc._table.request import Options
from pdalloc._table.survey import read_sheet


def shrink(table: pd.DataFrame, strength: float = 10) -> pd.DataFrame:
    """Pull the estimates of thin pilots toward the value pooled over all strata.

    Parameters
    ----------
    table : DataFrame
        A strata table with ``n_pilot`` or ``n_pilot_<v>``. A variable without either, and a
        stratum whose pilot was all of it, are left alone.
    strength : float, default 10
        The pooled value counts as this many more pilot units.

    Returns
    -------
    DataFrame
        The table with new ``s_<v>`` and ``prop_<v>``; a missing one becomes the pooled value.

    Notes
    -----
    Pooling assumes that the strata are alike in scale. For strata cut by size, where s grows
    with the mean, shrink each size class on its own.

    Examples
    --------
    >>> table = pd.DataFrame({"N_h": 500, "prop_ill": [0.0, 0.2], "n_pilot": [10, 30]})
    >>> table.strata.shrink(10)["prop_ill"].round(4).tolist()
    [0.075, 0.1875]
    """
    strength = number("strength", strength, "a number above 0", lambda x: x > 0)
    sheet, columns = read_sheet(table, Options()), {}
    for v in sheet.piloted("shrink"):
        share = f"prop_{v}" in sheet.columns
        name, power = sheet.spread_column(v), 1 if share else 2
        own = sheet.columns[name] ** power
        pilot = sheet.needed(sheet.pilot_column(v), "shrink", ~np.isnan(own))
        weight = np.where(np.isnan(own), 0, np.maximum(pilot - (not share), 0))
        if not weight.any():
            raise StrataError(f"No stratum's pilot has enough units to estimate {name}.")
        total = weight * np.nan_to_num(own)
        shrunk = (total + strength * total.sum() / weight.sum()) / (weight + strength)
        exact = (pilot >= sheet.size) & ~np.isnan(own)
        columns[name] = np.where(exact, sheet.columns[name], shrunk ** (1 / power))
        if not share:
            columns[name][sheet.size == 1] = 0
    return with_estimates(sheet, columns)

"""Check a table without allocating anything."""

import numpy as np
import pandas as pd

from pdalloc._numbers import floats
from pdalloc._table.request import Options
from pdalloc._table.survey import read_survey


def validate(table: pd.DataFrame) -> pd.DataFrame:
    """Check a strata table, and return a typed copy.

    Parameters
    ----------
    table : DataFrame
        A row per stratum.

    Returns
    -------
    DataFrame
        The same table, with complete counts as int64, ``take_all`` as bool and the other
        columns that pdalloc reads as float64.

    Raises
    ------
    StrataError
        With the faulty columns, and a few of the strata at fault in each.

    Examples
    --------
    >>> pd.DataFrame({"N_h": [100, 50], "s_h": [3, -8]}).strata.validate()
    Traceback (most recent call last):
    pdalloc.StrataError: s_h must be a finite number of at least 0, but is -8 in stratum 1.
    """
    survey = read_survey(table, Options())
    typed = table.copy()
    for name in survey.columns:
        values = floats(table[name], flags=True)[0].copy()
        if name == "take_all":
            typed[name] = values == 1
        elif name.startswith(("N_", "n_", "M_")) and np.isfinite(values).all():
            typed[name] = values.astype(np.int64)
        else:
            typed[name] = values
    return typed

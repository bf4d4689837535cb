"""Check a table without allocating anything."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pdalloc._inputs.columns import is_count
from pdalloc._inputs.options import Options
from pdalloc._model.one_stage import is_two_stage, read_survey
from pdalloc._model.two_stage import read_two_stage_sheet
from pdalloc._support.numbers import floats


def validate(table: pd.DataFrame) -> pd.DataFrame:
    """Check a strata table, and return a typed copy.

    Parameters
    ----------
    table : DataFrame
        A row per stratum. A two-stage table is checked column by column.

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
    if isinstance(table, pd.DataFrame) and is_two_stage(table):
        return typed(table, read_two_stage_sheet(table, Options()).columns)
    return typed(table, read_survey(table, Options()).columns)


def typed(table: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """Return a copy in which those of the named columns that are there have plain dtypes."""
    table = table.copy()
    for name in filter(table.__contains__, names):
        values = floats(table[name], flags=True)[0].copy()
        counts = is_count(name) or name in ("n_h", "n_add", "m_h", "m_hi")
        if name == "take_all":
            table[name] = values == 1
        elif counts and (np.abs(values) <= 1e15).all() and (values == np.rint(values)).all():
            table[name] = values.astype(np.int64)
        else:
            table[name] = values
    return table

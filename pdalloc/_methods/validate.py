"""Check a table without allocating anything."""

import pandas as pd

from pdalloc._inputs.clusters import check_clusters
from pdalloc._inputs.columns import is_two_stage
from pdalloc._inputs.options import Options
from pdalloc._inputs.ratio_terms import term_columns
from pdalloc._inputs.table import typed
from pdalloc._methods.common import read_design
from pdalloc._support.progress import shows_progress


@shows_progress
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
    if isinstance(table, pd.DataFrame) and is_two_stage(table.columns):
        return typed(table, check_clusters(table, Options()).columns)
    return typed(table, [*read_design(table, Options()).checked.columns, *term_columns(table)])

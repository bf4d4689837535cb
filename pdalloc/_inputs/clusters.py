"""A table for a cluster design with one take in each stratum, checked and turned into arrays.

It has one of three shapes: a row per cluster (``M_hi``); a row per stratum of like clusters
(``M_h`` and ``sb_<v>``); or a row per stratum of ``N_h`` elements, with an intraclass correlation.
"""

from collections.abc import Collection, Hashable, Iterable
from typing import Literal, get_args

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats
from pdalloc._inputs import checks
from pdalloc._inputs.columns import (
    CLUSTER_PLAIN,
    CLUSTER_PREFIXES,
    DECLARING,
    OF_ANSWERS,
    OF_RATIOS,
    SHARED_IN_A_STRATUM,
    has_icc,
    is_two_stage,
    ratios_in,
    variables_in,
)
from pdalloc._inputs.options import Options
from pdalloc._inputs.table import (
    CheckedTable,
    check_two_stage,
    occupied_rows,
    refuse_unclear_variables,
    two_stage_variables,
    with_inherited,
)
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.numbers import floats

#: The key under which `check_clusters` files the measure of size, whatever its column's name.
MEASURE = "measure of size"
#: Ends a method's recorded name if the table's design effects counted. Release 0.2.0 ignored them.
WITH_DEFF = " with deff"
Selection = Literal["srs", "pps"]


def stated_selection(table: pd.DataFrame) -> str | None:
    """Return the way of drawing that a table's column ``selection`` gives, if it gives one."""
    values = table["selection"].astype(str).unique().tolist() if "selection" in table else []
    return str(values[0]) if len(values) == 1 and values[0] in get_args(Selection) else None


def refuse_unclear_selection(table: pd.DataFrame) -> None:
    """Refuse a column ``selection`` that looks meant to say how to draw, and does not."""
    if "selection" in table and stated_selection(table) is None:
        values = table["selection"].astype(str).unique().tolist()
        if any(str(value).strip().lower() in get_args(Selection) for value in values):
            raise StrataError(
                f"The column selection must be 'srs' throughout, or 'pps' throughout, not "
                f"{few(values)}. Correct it, or rename it."
            )


def deff_columns(
    columns: Collection[Hashable], variables: Iterable[str] | None = None
) -> list[str]:
    """Return the columns of design effects: all, or those that bear on the given variables."""
    variables = variables_in(columns, ["deff_"]) if variables is None else variables
    return [name for name in ("deff", *(f"deff_{v}" for v in variables)) if name in columns]


def has_like_clusters(table: pd.DataFrame) -> bool:
    """Say whether a row is a stratum of ``N_h`` clusters, which all have ``M_h`` elements."""
    return "M_hi" not in table and "M_h" in table and bool(variables_in(table.columns, ["sb_"]))


def counts_elements(table: pd.DataFrame) -> bool:
    """Say whether a row is a stratum of ``N_h`` elements, with an intraclass correlation."""
    return "M_hi" not in table and not has_like_clusters(table) and has_icc(table.columns)


def check_clusters(table: pd.DataFrame, options: Options, size: Hashable = None) -> CheckedTable:
    """Check a table of any of the shapes. `size` names the measure of size, if it is not M_hi."""
    checks.require_frame(table)
    if size is not None and "M_hi" not in table:
        raise StrataError(
            "size= names a column of a table with a row per cluster (M_hi). If this is one, "
            "name each cluster's count of elements M_hi. With a row per stratum, give size= to "
            "sample, with the list of clusters."
        )
    if has_like_clusters(table):
        checked = check_two_stage(table, options)
        more = _optional(table, checked.variables, ("m_min", "m_max", "response_rate"), OF_ANSWERS)
        more += deff_columns(table.columns, checked.variables)
        checked.columns.update(
            checks.checked_columns(table, "clustered_strata", more, checked.rows)
        )
        return checked
    if not (is_two_stage(table.columns) or counts_elements(table)):
        raise StrataError(
            "two_stage needs a row per cluster with M_hi; or a row per stratum, with N_h elements "
            "and an icc, or with N_h clusters and M_h, sb_<v> and sw_<v>."
        )
    count = "M_hi" if "M_hi" in table else "N_h"
    checks.require_columns(table, [count], " (a stratum's elements) nor 'M_hi' (a cluster's)")
    checks.require_columns(table, [count, "c1_h", "c2_h"], ", which two_stage needs")
    variables, weights = two_stage_variables(table, options, DECLARING)
    refuse_unclear_variables(table, variables)
    schema = "primary_units" if count == "M_hi" else "clustered_strata"
    checks.checked_columns(table, schema, [count])
    rows, measure = occupied_rows(table), None
    if size is not None:
        measure = _measure(table, size)
        rows = np.flatnonzero((measure > 0) & (floats(table[count])[0] > 0))
    known = (count, *SHARED_IN_A_STRATUM, *CLUSTER_PLAIN, "response_rate")
    plain = tuple(name for name in known if name != "K_h" or count == "N_h")
    names = _optional(table, variables, plain, (*DECLARING, "mean_", *CLUSTER_PREFIXES))
    ratios = [v for v in ratios_in(table.columns) if v in variables]
    if eligible := _optional(table, ratios, (), ("eligible_",)):
        raise StrataError(
            f"{few(eligible)} does not go with a ratio, whose denominator already counts the "
            "eligible. Drop it."
        )
    names += _optional(table, ratios, (), OF_RATIOS) + deff_columns(table.columns, variables)
    columns = with_inherited(table, schema, names, rows, variables)
    if measure is not None:
        columns[MEASURE] = measure[rows]
    return CheckedTable(table, rows, columns, variables, weights, columns[count])


def _optional(
    table: pd.DataFrame, variables: list[str], plain: tuple[str, ...], prefixes: tuple[str, ...]
) -> list[str]:
    names = [*plain, *(prefix + v for v in variables for prefix in prefixes)]
    return [name for name in names if name in table]


def _measure(table: pd.DataFrame, size: Hashable) -> Floats:
    if not isinstance(size, str):
        raise StrataError(f"size must be the name of a column, not {show(size)}.")
    checks.require_columns(table, [size], ", which size= names")
    measure, elements = floats(table[size])[0], floats(table["M_hi"])[0]
    if (bad := ~((measure >= 0) & (measure < np.inf))).any():
        raise StrataError(
            f"{size} must be a finite number of at least 0 to be a measure of size, but is not in "
            f"{checks.strata_named(table, bad)}."
        )
    if not (measure * elements).any():
        raise StrataError(f"{size} is 0 in every cluster that has elements: none can be drawn.")
    if (lost := (measure == 0) & (elements > 0)).any():
        warn(
            f"{size} is 0 in {checks.strata_named(table, lost)}, whose {elements[lost].sum():,.0f} "
            "elements can never be drawn. The plan leaves them out of the population. Give them a "
            "small size to keep them in."
        )
    return measure

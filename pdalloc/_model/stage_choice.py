"""Which of the two designs in two stages a table has.

The paper's design (`two_stage`) draws clusters with equal probabilities, within a budget, and gives
each its own take. Everything else needs the design with one take for each stratum (`clustered`).
"""

from collections.abc import Collection
from typing import NamedTuple

import pandas as pd

from pdalloc._inputs.clusters import check_clusters, counts_elements, deff_columns, stated_selection
from pdalloc._inputs.columns import OF_ANSWERS, all_variables_in, has_icc, ratios_in
from pdalloc._inputs.domain_columns import domain_columns
from pdalloc._inputs.labels import By
from pdalloc._inputs.options import Options
from pdalloc._inputs.record import read_record
from pdalloc._model.cluster_terms import modelled_variables
from pdalloc._model.stages import strata_of
from pdalloc._support.numbers import floats


class Request(NamedTuple):
    """The arguments for a new plan that bear on its design."""

    selection: str
    take: int | str | None
    has_targets: bool
    options: Options
    by: By


def has_one_take(table: pd.DataFrame, request: Request | None = None) -> bool:
    """Say whether the design has one take for each stratum, and so is not the paper's.

    With a `request`, the table is about to be planned. Without one, it is a finished plan.
    """
    if counts_elements(table):
        return True
    if request is None:
        if (record := read_record(table).plan) is not None:
            return bool(record.method.selection)  # The paper's design records none.
        # Plans without the column selection were made without regard to any response rates.
        return stated_selection(table) is not None and _beyond_the_paper(table, None)
    if request.selection != "srs" or request.take is not None or request.has_targets:
        return True
    chosen = request.options.variables
    return _beyond_the_paper(table, chosen) or _lists_clusters_with_icc(table, request)


def _beyond_the_paper(table: pd.DataFrame, chosen: Collection[str] | None) -> bool:
    """Say whether a table has something that the paper's formulas have no place for."""
    variables = chosen or all_variables_in(table.columns)
    if set(variables) & set(ratios_in(table.columns)) or deff_columns(table.columns, variables):
        return True
    if "M_hi" in table and domain_columns(table.columns):
        return True
    prefixed = (p + v for v in all_variables_in(table.columns) for p in OF_ANSWERS)
    rates = any(name in table for name in ("response_rate", *prefixed))
    empty = "M_hi" in table and bool((floats(table["M_hi"])[0] == 0).any())
    return rates or empty or "m_min" in table or "m_max" in table


def _lists_clusters_with_icc(table: pd.DataFrame, request: Request) -> bool:
    """Say whether a list of clusters has a variable that is planned from its icc."""
    if "M_hi" not in table or not has_icc(table.columns):
        return False
    checked = check_clusters(table, request.options)
    return bool(modelled_variables(checked, strata_of(checked, request.by)[1]).any())

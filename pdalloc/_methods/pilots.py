"""Pools of strata that are believed to share a variance."""

from collections.abc import Iterable, Mapping
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats, Ints
from pdalloc._inputs.checks import key_columns, row_labels
from pdalloc._inputs.domain_columns import domain_columns
from pdalloc._inputs.gains import refuse_gains
from pdalloc._inputs.matching import rows_labelled, stratum_keys
from pdalloc._inputs.options import (
    Options,
    by_variable,
    require_known,
)
from pdalloc._inputs.table import CheckedTable, check_one_stage
from pdalloc._plan.table import without_results
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.numbers import floats
from pdalloc._support.progress import shows_progress

Pools = Mapping[str, Iterable[Iterable[Any]]]


@shows_progress
def pool(table: pd.DataFrame, pools: Pools) -> pd.DataFrame:
    """Pool the standard deviations of strata that are believed to share a variance.

    Parameters
    ----------
    table : DataFrame
        A strata table with ``n_pilot`` or ``n_pilot_<v>``, the units behind each ``s_<v>``.
    pools : dict
        ``{variable: [[labels], ...]}``. A variable's pools may not overlap.

    Returns
    -------
    DataFrame
        The table with s² = Σ(n′ − 1)s²/Σ(n′ − 1) in each pool, for pilot sizes n′.

    Examples
    --------
    >>> table = pd.DataFrame({"N_h": 99, "s_y": [1, 7, 9], "n_pilot": 5}, index=list("abc"))
    >>> table.strata.pool({"y": [["a", "b"]]})["s_y"].tolist()
    [5.0, 5.0, 9.0]
    """
    checked = check_one_stage(table, Options())
    refuse_gains(table, "pool")
    return with_estimates(checked, pooled(checked, read_pools(checked, pools)))


def read_pools(checked: CheckedTable, pools: Pools) -> dict[str, list[Ints]]:
    """Return each variable's pools as positions among the non-empty strata."""
    table, stated = checked.table, by_variable("pools", pools)
    index = table.index
    require_known("pools", stated, checked.variables)
    keyed = stratum_keys(table, key_columns(table)) is not None
    if stated and not keyed and index.name is None and index.equals(pd.RangeIndex(len(index))):
        warn(
            "pools refers to this table's unnamed index, which counts from 0; papers count from 1. "
            "Name the index, with .rename_axis('stratum'), to confirm it."
        )
    places = checked.with_empty(np.arange(len(checked.population), dtype=float), -1).astype(np.intp)
    listed = {}
    for v, lists in stated.items():
        listed[v] = list(lists) if pd.api.types.is_list_like(lists) else [None]
        if not all(pd.api.types.is_list_like(labels) for labels in listed[v]):
            raise StrataError(f"pools[{v!r}] must be a list of lists of labels, such as [[2, 3]].")
    # All the labels are read together, so that they mean the keys throughout or the index.
    every = iter(rows_labelled(table, chain.from_iterable(listed.values()), "pools"))
    found = {}
    for v, lists in listed.items():
        rows = list(islice(every, len(lists)))
        times = np.bincount(np.concatenate([*rows, []]).astype(np.intp), minlength=len(index))
        if (times > 1).any():
            raise StrataError(
                f"The pools of {show(v)} overlap in {few(row_labels(table)[times > 1])}. Put each "
                "stratum in at most one pool."
            )
        found[v] = [own[own >= 0] for own in (places[r] for r in rows) if (own >= 0).any()]
    return found


def pooled(checked: CheckedTable, pools: dict[str, list[Ints]]) -> dict[str, Floats]:
    """Return the columns ``s_<v>`` after pooling."""
    columns = {}
    for v, lists in pools.items():
        if checked.is_ratio(v):
            raise StrataError(
                f"{show(v)} is a ratio, whose deviations cannot be pooled. Leave it out of the "
                "pools."
            )
        inside = np.zeros(len(checked.population), dtype=bool)
        for rows in lists:
            inside[rows] = True
        pilot = checked.needed(checked.pilot_column(v), "pooling", inside)
        if (thin := inside & (pilot < 2)).any():
            raise StrataError(
                f"The pilot of {show(v)} has under two units in {checked.where(thin)}, so it has "
                "no variance to pool. Leave it out of the pool, or use .strata.shrink()."
            )
        s = checked.needed(f"s_{v}", "pooling", inside).copy()
        for rows in lists:
            s[rows] = np.sqrt(np.average(s[rows] ** 2, weights=pilot[rows] - 1))
        columns[f"s_{v}"] = s
    return columns


def with_estimates(checked: CheckedTable, columns: dict[str, Floats]) -> pd.DataFrame:
    """Return the table with new values in its non-empty rows, and without outdated results."""
    described = domain_columns(checked.table.columns).values()
    if stale := dict.fromkeys(own.by for own in described if own.statistic in columns):
        warn(
            f"The figures within the domains of {few(stale)} stay as the pilot gave them, and "
            "targets in those domains will rest on them."
        )
    table = without_results(checked.table).copy()
    occupied = checked.with_empty(checked.population) > 0
    for name, values in columns.items():
        table[name] = np.where(occupied, checked.with_empty(values), floats(table[name])[0])
    return table

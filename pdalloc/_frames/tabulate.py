"""From a survey frame to a strata table."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._engine.arrays import Floats
from pdalloc._frames.backends.opening import open_frame
from pdalloc._frames.identifiers import ROWS_JUDGED, looks_like_id
from pdalloc._frames.source import Cells, Kind, Moments, Source, require_names
from pdalloc._inputs.checks import strata_named
from pdalloc._inputs.columns import (
    DESCRIBING,
    OF_PILOTS,
    PLAIN,
    RESULTS,
    TWO_STAGE_PLAIN,
    TWO_STAGE_PREFIXES,
    variables_in,
)
from pdalloc._inputs.labels import By, key_names, numbered
from pdalloc._inputs.record import Record, write_record
from pdalloc._support.errors import StrataError, few, show, warn


def tabulate(
    frame: Any,
    by: By,
    variables: str | Sequence[str] | None = None,
    *,
    weight: str | None = None,
    psu: str | None = None,
    ddof: int = 1,
) -> pd.DataFrame:
    """Summarise a survey frame into a strata table.

    Parameters
    ----------
    frame : DataFrame
        A row per unit, in pandas, Polars (lazy too), DuckDB or PySpark, which does the work.
    by : str or list of str
        The columns whose combinations are the strata. A missing value is a stratum of its own.
    variables : str or list of str, optional
        Columns of numbers or booleans. The default is all of them, with a warning for any
        that looks like an id; ``[]`` only counts units.
    weight : str, optional
        If the frame is an earlier sample, its design weights. ``N_h`` is their rounded sum.
        A row with a weight of 0 is no observation.
    psu : str, optional
        The column of primary units. The table then has a row for each, for `two_stage`.
    ddof : {1, 0}, default 1
        Standard deviations divide by the count less this. The methods expect 1.

    Returns
    -------
    DataFrame
        The keys, ``N_h`` (``M_hi`` with `psu`), and ``mean_<v>`` and ``s_<v>``, or ``prop_<v>``
        for a boolean. Missing values are left out of these but not of ``N_h``; a variable that
        has any, or a weighted one, also gets ``n_pilot_<v>``, the number observed, and
        unless it is a boolean ``kurtosis_<v>``, which is 3 for normal values.

    Examples
    --------
    >>> frame = pd.DataFrame({"town": list("aaabb"), "rent": [1, 2, 3, 5, 5]})
    >>> frame.strata.tabulate("town", "rent")
      town  N_h  mean_rent  s_rent
    0    a    3        2.0     1.0
    1    b    2        5.0     0.0
    """
    source, strata = open_frame(frame), key_names(by)
    keys = strata if psu is None else [*strata, psu]
    if ddof not in (0, 1):
        raise StrataError(f"ddof must be 1 or 0, not {show(ddof)}.")
    if psu is not None and (weight is not None or psu in strata):
        raise StrataError(
            "psu= needs a whole frame, without weight=, and a column that is not in by."
        )
    require_names([*keys, weight], source.names)
    chosen = _choose_variables(source, variables, keys, weight)
    _refuse_reserved(source, keys, chosen)
    cells = source.summarise(keys, chosen, weight)

    size = np.rint(cells.weight)
    columns = {"N_h" if psu is None else "M_hi": size.astype(np.int64)}
    for name, moments in zip(chosen, cells.moments, strict=True):
        columns |= _describe(name, source.kind(name), moments, size, weight is not None, ddof)
    table, order = _assemble(cells, columns)
    write_record(table, Record(strata, psu))
    _warn_of_gaps(table, strata, psu, cells.rows[order])
    if variables is None:
        _warn_of_ids(source, chosen)
    return table


def _describe(
    name: Hashable, kind: Kind, moments: Moments, size: Floats, weighted: bool, ddof: int
) -> dict[str, Any]:
    """Return one variable's columns."""
    observed, mean, second, fourth = moments
    if not (np.isfinite(mean) & np.isfinite(second))[observed > 0].all():
        raise StrataError(f"{show(name)} holds infinite values. Replace them, or drop them.")
    thin = (observed < 2) & (size > 1)
    columns: dict[str, Any] = {}
    if kind == "flag":
        columns[f"prop_{name}"] = np.where(thin, np.nan, np.clip(mean, 0, 1))
    else:
        s = np.sqrt(second * observed / np.maximum(observed - ddof, 1))
        columns[f"mean_{name}"] = np.where(observed > 0, mean, np.nan)
        columns[f"s_{name}"] = np.where(thin, np.nan, np.where(size > 1, s, 0.0))
    if weighted or (observed < size).any():
        columns[f"n_pilot_{name}"] = observed.astype(np.int64)
        if kind == "number" and fourth is not None:
            varies = (observed > 1) & (second > 0) & np.isfinite(fourth)
            m2 = np.where(varies, second, np.nan)
            columns[f"kurtosis_{name}"] = fourth / m2 / m2
    return columns


def _choose_variables(
    source: Source, variables: By, keys: list[Hashable], weight: Hashable
) -> list[Hashable]:
    if weight is not None and source.kind(weight) != "number":
        raise StrataError(f"weight={show(weight)} must be a column of numbers.")
    if variables is None:
        return [v for v in source.names if v not in [*keys, weight] and source.kind(v) != "other"]
    chosen = key_names(variables)
    require_names(chosen, source.names)
    if other := [name for name in chosen if source.kind(name) == "other"]:
        raise StrataError(
            f"Variables must be numbers or booleans, and {few(other)} is neither. For the share "
            "of a category, compare with it first to make a boolean column."
        )
    return chosen


def _refuse_reserved(source: Source, keys: list[Hashable], variables: list[Hashable]) -> None:
    """Refuse keys that the methods would read as costs, bounds or the like, or write over."""
    prefixes = (*DESCRIBING, *TWO_STAGE_PREFIXES, *OF_PILOTS, "variance_")
    reserved = {*PLAIN, *TWO_STAGE_PLAIN, *RESULTS}
    reserved |= {f"{prefix}{v}" for prefix in prefixes for v in variables}
    if "take_all" in keys and source.kind("take_all") == "flag":
        reserved.remove("take_all")  # It means the same of a stratum as of its units.
    if clash := [name for name in keys if name in reserved or variables_in([name])]:
        raise StrataError(f"In a strata table, {few(clash)} would mean something else. Rename it.")


def _warn_of_ids(source: Source, variables: list[Hashable]) -> None:
    numbers = [name for name in variables if source.kind(name) == "number"]
    heads = source.head(numbers, ROWS_JUDGED) if numbers else []
    if ids := [name for name, x in zip(numbers, heads, strict=True) if looks_like_id(name, x)]:
        warn(
            f"{few(ids)} looks like an id, but is taken for a variable, whose precision will steer "
            "the plan. List the columns that the survey measures in variables=."
        )


def _assemble(cells: Cells, columns: dict[str, Any]) -> tuple[pd.DataFrame, Any]:
    """Put keys and results together, sorted by the keys."""
    keys = cells.keys
    order = np.argsort(numbered([keys[name] for name in keys])[0]) if keys.shape[1] else [0]
    table = pd.concat([keys, pd.DataFrame(columns)], axis=1)
    return table.iloc[order].reset_index(drop=True), order


def _warn_of_gaps(table: pd.DataFrame, strata: list[Hashable], psu: Hashable, rows: Floats) -> None:
    if psu is not None and (lost := table[psu].isna().to_numpy()).any():
        raise StrataError(f"{rows[lost].sum():,.0f} rows have no primary unit in {show(psu)}.")
    if (keyless := table[strata].isna().any(axis=1).to_numpy()).any():
        warn(
            f"{rows[keyless].sum():,.0f} of the frame's rows lack a key. They are kept, as "
            f"{strata_named(table, keyless)}."
        )
    empty = table["N_h" if psu is None else "M_hi"].to_numpy() == 0
    if empty.any():
        warn(
            f"The weights add up to 0 in {strata_named(table, empty)}, so N_h is 0 and a plan "
            "will leave it out. If it has units, fill in its row."
        )
    gaps = table[[name for name in table if variables_in([name])]].isna()
    gaps.loc[empty] = False
    if names := gaps.columns[gaps.any()].tolist():
        thin = gaps.any(axis=1).to_numpy()
        warn(
            f"{few(names)} is missing in {strata_named(table, thin)}, where under two values were "
            "observed. Fill in the gaps" + ("." if psu else ", or borrow with .strata.shrink().")
        )

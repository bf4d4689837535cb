"""Warnings about columns that look meant for a method, and will have no effect on it."""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from pdalloc._inputs.columns import (
    CLUSTER_PREFIXES,
    OF_ANSWERS,
    PLAIN,
    TWO_STAGE_PLAIN,
    TWO_STAGE_PREFIXES,
    all_variables_in,
    near_misses,
    one_stage_columns,
    variables_in,
)
from pdalloc._inputs.record import read_record
from pdalloc._support.errors import StrataError, few, warn
from pdalloc._support.numbers import floats

_BOUNDS = ("n_min", "n_max", "take_all")
# One stage honours these. Two stages honour only the response rates.
_ONE_STAGE = ("c_h", "var_c_h", "n_done", "response_rate", "deff")
_ONE_STAGE_PREFIXES = ("c_", "var_c_", "response_rate_", "deff_")
# Columns of cluster designs that one stage does not read.
_CLUSTERING = ("icc", "m_min", "m_max")
# Shares are often printed to two decimals.
_ROUNDED = 0.01


def _own_columns(table: pd.DataFrame) -> list[str]:
    """Return the names of the columns that are not known to be keys."""
    record = read_record(table)
    keys: list[Hashable] = [*(record.keys or []), record.psu]
    return [name for name in table.columns if isinstance(name, str) and name not in keys]


def _warn_of_near_misses(names: list[str], consequential: Collection[str]) -> None:
    renames = {theirs: ours for theirs, ours in near_misses(names).items() if ours in consequential}
    if renames:
        warn(f"Ignoring {few(renames)}. To have it count, use .rename(columns={renames}).")


def warn_in_one_stage(table: pd.DataFrame, *, priced: bool, used: Collection[object] = ()) -> None:
    """Warn of misspelt columns, of those of unknown variables, and of those of two stages."""
    names = [name for name in _own_columns(table) if name not in used]
    known = variables_in(table.columns)
    # A key such as c_h means what it says. One such as c_y was named before y was.
    read = set(one_stage_columns(table.columns, known)) - set(PLAIN)
    if clash := [name for name in read_record(table).keys or () if name in read]:
        raise StrataError(
            f"The stratum key {few(clash)} would mean something else here. Rename it."
        )
    consequential = {*_BOUNDS, "n_done", "response_rate", "deff"}
    if not priced:
        consequential.add("c_h")
    if not known:
        consequential.update(x for x in near_misses(names).values() if x.startswith("s_"))
    _warn_of_near_misses(names, consequential)

    prefixes = ["deff_", "response_rate_"] + ([] if "c_h" in table else ["c_"])
    orphans = [p + v for p in prefixes for v in variables_in(names, [p]) if v not in known]
    if orphans:
        warn(f"Ignoring {few(orphans)}: no variable has the name that follows the prefix.")

    if "W_h" in names and "N_h" in table:
        _warn_of_other_weights(table)

    clustered = {*TWO_STAGE_PLAIN, *_CLUSTERING}
    clustered.update(
        prefix + v for prefix in ("icc_", "eligible_", *TWO_STAGE_PREFIXES) for v in known
    )
    if unused := [name for name in names if name in clustered]:
        warn(
            f"Ignoring {few(unused)}: this method draws single units, not clusters. Use two_stage; "
            "or drop them, and give the design effect as deff and a unit's cost as c_h."
        )


def _warn_of_other_weights(table: pd.DataFrame) -> None:
    """Warn of a W_h beside N_h, unless it only restates N_h as shares."""
    given, counted = (floats(table[name])[0] for name in ("W_h", "N_h"))
    if np.isfinite(given).all() and not np.allclose(
        given * counted.sum(), counted * given.sum(), 0, _ROUNDED * given.sum() * counted.sum()
    ):
        warn("Ignoring 'W_h', which is not in proportion to N_h. Drop N_h to plan on W_h.")


def warn_in_two_stages(
    table: pd.DataFrame, variables: Collection[str], read: Collection[object] = ()
) -> None:
    """Warn of misspelt bounds, and of columns that were not `read` and will have no effect."""
    names = [name for name in _own_columns(table) if name not in read]
    _warn_of_near_misses([*names, *map(str, read)], (*_BOUNDS, "response_rate"))
    useless = {*_ONE_STAGE, *_CLUSTERING, "K_h", "M_h"}
    useless -= {"M_h"} if "M_hi" in table else set()
    useless.update(prefix + v for prefix in ("icc_", *_ONE_STAGE_PREFIXES) for v in variables)
    # A column such as `cost` may be the source of c1_h, so it is no near miss here.
    useless.update(x for x, ours in near_misses(names).items() if ours in ("n_done", "deff"))
    if unused := [x for x in names if x in useless or x.startswith("deff_")]:
        warn(f"Ignoring {few(unused)}: two_stage has no use for them.")
    known = all_variables_in(table.columns)
    orphans = [p + v for p in CLUSTER_PREFIXES for v in variables_in(names, [p]) if v not in known]
    if orphans:
        warn(f"Ignoring {few(orphans)}: no variable has the name that follows the prefix.")
    # Such as eligibility_<v>, or response.
    settled = {*unused, *near_misses(names)}
    alike = [x for x in names if x.lower().startswith(("eligib", "response")) and x not in settled]
    rates = [x for x in alike if not x.startswith(OF_ANSWERS) and table[x].dtype.kind == "f"]
    if rates:
        warn(f"Ignoring {few(rates)}. The rates are response_rate and eligible_<v>.")

"""Warnings about columns that look meant for a method, and will have no effect on it."""

import re
from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from pdalloc._inputs.columns import (
    CLUSTER_PLAIN,
    CLUSTER_PREFIXES,
    DECLARING,
    OF_ANSWERS,
    OF_RATIOS,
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
# Columns of cluster designs that one stage does not read.
_CLUSTERING = ("icc", "m_min", "m_max")
# Other names for the columns of cluster designs, in lower case and without separators.
_CLUSTER_SYNONYMS = {"rho": "icc", "roh": "icc", "minm": "m_min", "maxm": "m_max"}
# Such as c_h, c_<v>, var_c_<v>, c1_<v> and c3_h.
_COST = re.compile(r"(var_)?c\d?_.+")
# Such as var_c1_h, var_c2 and var_c2_<v>.
_STAGE_COST_VARIANCE = re.compile(r"var_?c[12](_?h|_.+)?", re.IGNORECASE)
# Shares are often printed to two decimals.
_ROUNDED = 0.01


def _own_columns(table: pd.DataFrame) -> list[str]:
    """Return the names of the columns that are not known to be keys."""
    record = read_record(table)
    keys: list[Hashable] = [*(record.keys or []), record.psu]
    return [name for name in table.columns if isinstance(name, str) and name not in keys]


def _warn_of_near_misses(names: list[str], consequential: Collection[str]) -> None:
    renames = {theirs: ours for theirs, ours in near_misses(names).items() if ours in consequential}
    _advise_renaming(renames)


def _advise_renaming(renames: dict[str, str]) -> None:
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
    if unused := [name for name in names if name in clustered or _is_stage_cost_variance(name)]:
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


def refuse_random_stage_costs(table: pd.DataFrame) -> None:
    """Refuse variances of the stages' costs, which ask for a reserve that no plan would hold."""
    if random := [name for name in _own_columns(table) if _is_stage_cost_variance(name)]:
        raise StrataError(
            f"two_stage takes no random costs, such as {few(random)}. Drop them to plan on the "
            "expected costs; to hold money back, give overhead= with budget=."
        )


def _is_stage_cost_variance(name: str) -> bool:
    return _STAGE_COST_VARIANCE.fullmatch(name.strip()) is not None


def _unused_in_two_stages(
    table: pd.DataFrame, names: list[str], left_out: Collection[str]
) -> list[str]:
    """Return those of the unread `names` that mean something in another table, or look as if."""
    useless = {*PLAIN, *TWO_STAGE_PLAIN, *CLUSTER_PLAIN, "W_h"} - {"n_pilot"}
    describing = (*DECLARING, *TWO_STAGE_PREFIXES, *OF_RATIOS, *CLUSTER_PREFIXES, "mean_", "range_")
    variables = [v for v in all_variables_in(table.columns) if v not in left_out]
    useless.update(prefix + v for prefix in describing for v in variables)
    # A column such as `cost` may be the source of c1_h, so it is no near miss here.
    meant = ("n_done", "var_c_h")
    useless.update(theirs for theirs, ours in near_misses(names).items() if ours in meant)
    # Every variable is paid for, whether or not it steers the plan.
    costs = [x for x in names if _COST.fullmatch(x) and table[x].dtype.kind in "iuf"]
    return [x for x in names if x in useless or x in costs]


def _warn_of_cluster_near_misses(
    table: pd.DataFrame, names: list[str], variables: Collection[str]
) -> None:
    ours = [*CLUSTER_PLAIN, *(prefix + v for prefix in CLUSTER_PREFIXES for v in variables)]
    meant = {_bare(name): name for name in ours} | _CLUSTER_SYNONYMS
    renames = {x: meant[_bare(x)] for x in names if _bare(x) in meant}
    _advise_renaming({theirs: name for theirs, name in renames.items() if name not in table})


def _bare(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


def warn_in_two_stages(
    table: pd.DataFrame, variables: Collection[str], read: Collection[object], *, chosen: bool
) -> None:
    """Warn of misspelt columns, and of those that were not `read` and will have no effect.

    If the `variables` were `chosen`, it is no news that the others play no part. Nor is it of
    the columns about a pilot, which `tabulate` writes and no plan depends on.
    """
    names = [name for name in _own_columns(table) if name not in read]
    _warn_of_near_misses([*names, *map(str, read)], (*_BOUNDS, "response_rate", "deff"))
    _warn_of_cluster_near_misses(table, names, variables)
    left_out = set(all_variables_in(table.columns)) - set(variables) if chosen else set()
    if unused := _unused_in_two_stages(table, names, left_out):
        warn(f"Ignoring {few(unused, len(unused))}: two_stage has no use for them in this table.")
    known = all_variables_in(table.columns)
    prefixes = (*CLUSTER_PREFIXES, "deff_")
    orphans = [p + v for p in prefixes for v in variables_in(names, [p]) if v not in known]
    if orphans:
        warn(f"Ignoring {few(orphans)}: no variable has the name that follows the prefix.")
    # Such as eligibility_<v>, or response.
    settled = {*unused, *near_misses(names)}
    alike = [x for x in names if x.lower().startswith(("eligib", "response")) and x not in settled]
    rates = [x for x in alike if not x.startswith(OF_ANSWERS) and table[x].dtype.kind == "f"]
    if rates:
        warn(f"Ignoring {few(rates)}. The rates are response_rate and eligible_<v>.")

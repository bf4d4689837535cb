"""The groups of `mixed`, and the rule of each."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Ints
from pdalloc._inputs.checks import row_labels, strata_named
from pdalloc._inputs.labels import key
from pdalloc._inputs.matching import rows_labelled
from pdalloc._support.errors import StrataError, few, show, warn

Groups = str | Mapping[str, Any] | Iterable[tuple[str, Any]]
Rules = Mapping[Any, str] | None

_GIVE_REST = "To leave those to the optimum, give rest='optimum'."


class Grouping(NamedTuple):
    """Each row's group, and each group's name and rule."""

    codes: Ints  # for every row of the table
    names: list[Hashable]
    rules: list[Hashable]
    rest: str | None = None  # as given, even if no stratum is left for it


def read_groups(
    table: pd.DataFrame, groups: Groups, rules: Rules, rest: str | None = None
) -> Grouping:
    """Read the groups. Strata that are in none form one more, under the rule `rest`."""
    if isinstance(groups, str):
        codes, distinct = pd.factorize(pd.Series(key(table, groups)).mask(lambda x: x.isin([""])))
        if (codes < 0).any() and rest is None:
            raise StrataError(
                f"{groups} is missing in {strata_named(table, codes < 0)}. {_GIVE_REST}"
            )
        keys = distinct.tolist()
    else:
        codes, keys = _from_labels(table, groups, has_rest=rest is not None)
    if rules is not None:
        if not isinstance(rules, Mapping):
            raise StrataError(f"rules must be a dict of each group's rule, not {show(rules)}.")
        if without := [name for name in keys if name not in rules]:
            raise StrataError(f"rules gives no rule for the group {few(without)}.")
        if unused := [name for name in rules if name not in keys]:
            warn(
                f"Ignoring the rule for {few(unused)}: the groups are {few(keys)}. Any other "
                "strata take the rule in rest=."
            )
    chosen: list[Hashable] = keys if rules is None else [rules[name] for name in keys]
    if rest is not None and (codes < 0).any():
        codes = np.where(codes < 0, len(keys), codes)
        keys, chosen = [*keys, "rest"], [*chosen, rest]
    # A rule that serves several groups names them "equal 1", "equal 2", ….
    counts, seen = Counter(keys), Counter[Hashable]()
    names: list[Hashable] = []
    for name in keys:
        seen[name] += 1
        names.append(name if counts[name] == 1 else f"{name} {seen[name]}")
    return Grouping(codes, names, chosen, rest)


def _from_labels(
    table: pd.DataFrame, groups: Any, *, has_rest: bool
) -> tuple[Ints, list[Hashable]]:
    listed = groups.items() if isinstance(groups, Mapping) else groups
    pairs: list[Any] = list(listed) if isinstance(listed, Iterable) else [None]
    if not all(isinstance(p, tuple | list) and len(p) == 2 and np.isscalar(p[0]) for p in pairs):
        raise StrataError("groups must be {rule: labels}, a list of (rule, labels), or a column.")
    codes, times = np.full(len(table), -1), np.zeros(len(table), dtype=int)
    for code, rows in enumerate(rows_labelled(table, [labels for _, labels in pairs], "groups")):
        codes[rows] = code
        np.add.at(times, np.unique(rows) if table.index.has_duplicates else rows, 1)
    left_out = (times == 0) & (not has_rest)
    faults = [
        f"{what} {few(row_labels(table)[rows])}"
        for what, rows in (("leaves out", left_out), ("repeats", times > 1))
        if rows.any()
    ]
    if faults:
        advice = f" {_GIVE_REST}" if left_out.any() else ""
        raise StrataError(
            f"groups must cover every stratum once, but {', and '.join(faults)}.{advice}"
        )
    return codes, [name for name, _ in pairs]

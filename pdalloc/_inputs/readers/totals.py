"""Whether a table's last row holds totals. The tables here are indexed by their lines."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags
from pdalloc._inputs.columns import DECLARING
from pdalloc._inputs.readers.cells import Column
from pdalloc._support.errors import StrataError, warn
from pdalloc._support.numbers import floats

_TOTAL = re.compile(
    r"(grand |sub-?)?tota(l|ls|le|li|al|ux)\b|(sum|summe|somme|suma|gesamt|insgesamt)\W*$",
    re.IGNORECASE,
)
# Sums of fractions agree only to the digits that were saved.
_SUM_TOLERANCE = 1e-9


def labelled_as_total(table: pd.DataFrame, labels: Sequence[str]) -> Flags:
    """Mark the rows that have a label such as "Total"."""
    named = np.zeros(len(table), dtype=bool)
    for name in labels:
        named |= [isinstance(x, str) and bool(_TOTAL.match(x)) for x in table[name].tolist()]
    return named


def _adds_up(table: pd.DataFrame, name: str) -> bool:
    values = floats(table[name])[0]
    total = np.nansum(values[:-1])
    return len(values) > 1 and bool(np.isclose(values[-1], total, rtol=_SUM_TOLERANCE, atol=0))


def strata_end_in_totals(table: pd.DataFrame, size: str, labels: Sequence[str]) -> bool:
    """Say whether the last row holds totals, by its label and its size. Refuse to guess."""
    named, last = labelled_as_total(table, labels), table.index[-1]
    adds_up, empty = _adds_up(table, size), table.iloc[-1].isna()
    # Any two strata may be of one size; a third is seldom their sum.
    telling_sum = adds_up and len(table) > 2
    needed = [*labels, *(name for name in map(str, table) if name.startswith(DECLARING))]
    lacking = (empty & table.iloc[:-1].notna().all())[needed].any()
    unlabelled = all(empty[name] for name in labels if name != "")
    if named[-1]:
        found = adds_up or bool(empty[size])
    else:
        found = telling_sum and bool(lacking) and unlabelled
    if named[:-1].any():
        raise StrataError(
            f"Line {table.index[named][0]} is labelled as a total, but is not the table's last "
            f"row. Delete it if it is a subtotal. If it is a stratum, give totals={found}."
        )
    if found:
        return True
    if named[-1]:
        raise StrataError(
            f"Line {last} is labelled as a total, but is not the sum of the rows above it. Give "
            "totals=True to drop it, or totals=False if it is a stratum."
        )
    if empty[size] and len(table) > 1:
        raise StrataError(
            f"{size} must be given, but is missing on line {last}, the last. Fill it in, or give "
            "totals=True if that is a totals row."
        )
    if telling_sum:
        warn(
            f"{size} on line {last} is the sum of the rows above. It is read as a stratum: give "
            "totals=True if it is a totals row, or totals=False to confirm."
        )
    return False


def targets_end_in_totals(table: pd.DataFrame, numeric: Sequence[str]) -> bool:
    """Say whether the last row is labelled as a total, and has no numbers but sums."""
    labels = [name for name in map(str, table) if name not in numeric]
    if len(table) < 2 or not labelled_as_total(table.iloc[-1:], labels)[0]:
        return False
    given = [name for name in numeric if pd.notna(table[name].iloc[-1])]
    if not all(_adds_up(table, name) for name in given):
        return False
    if given:
        # A variable or a domain may be called Total, and its target be the sum by chance.
        warn(
            f"Line {table.index[-1]} is labelled as a total, and is the sum of the rows above. It "
            "is skipped: give totals=True to confirm, or totals=False if it is a target."
        )
    return True


def without_last(columns: Mapping[str, Column]) -> dict[str, Column]:
    """Drop the last row's cells."""
    kept = {name: dict(list(column.items())[:-1]) for name, column in columns.items()}
    if not any(kept.values()):
        raise StrataError("totals=True drops the table's only row.")
    return dict(kept)

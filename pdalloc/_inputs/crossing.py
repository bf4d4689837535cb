"""A column of the frame whose values cut across the strata, as a strata table describes it."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats
from pdalloc._inputs.checks import checked_columns
from pdalloc._inputs.domain_columns import (
    MOST_CELLS,
    MOST_VALUES,
    SHARE,
    domain_column,
    domain_columns,
)
from pdalloc._inputs.table import CheckedTable
from pdalloc._support.errors import StrataError, show

# Shares that a person rounded to two or three decimals may add up to this.
_ROUNDED_WHOLE = 1.02


@dataclass(frozen=True)
class Crossing:
    """Each occupied row's share in each value, and its statistics there, as rows by values."""

    by: str
    labels: list[Hashable]
    shares: Floats
    columns: dict[tuple[str, int], Floats]  # by statistic and value

    def statistic(self, name: str) -> Floats:
        """Return a statistic such as ``mean_y``: NaN where it is missing, 0 where no units are."""
        unknown = np.full(len(self.shares), np.nan)
        own = [self.columns.get((name, value), unknown) for value in range(len(self.labels))]
        return np.where(self.shares > 0, np.column_stack(own), 0.0)

    def revised(self, statistics: Mapping[str, Floats]) -> "Crossing":
        """Return the crossing with other values of some statistics."""
        new = {
            (name, value): column
            for name, values in statistics.items()
            for value, column in enumerate(values.T)
        }
        return replace(self, columns=self.columns | new)

    def column_name(self, statistic: str, value: int) -> str:
        """Return the name of the column that holds a statistic."""
        return domain_column(statistic, self.by, self.labels[value])


def crossing_names(table: pd.DataFrame, names: Iterable[Hashable]) -> list[Hashable]:
    """Return those of the names that the table has domain columns for."""
    names = list(names)
    described = {own.by for own in domain_columns(table.columns).values()} if names else set()
    across = [name for name in names if str(name) in described]
    for name in across:
        if name in table.columns or name in table.index.names:
            raise StrataError(
                f"{show(name)} is both a column of the table and the subject of its domain_ "
                "columns. Rename the column."
            )
    return across


def read_crossing(checked: CheckedTable, by: str) -> Crossing:
    """Check and read the domain columns of one column of the frame."""
    parsed = {name: x for name, x in domain_columns(checked.table.columns).items() if x.by == by}
    shares = [name for name, column in parsed.items() if column.statistic == SHARE]
    cells = len(checked.population) * len(shares) * len(checked.variables)
    if len(shares) > MOST_VALUES or cells > MOST_CELLS:
        raise StrataError(
            f"{show(by)} has {len(shares):,} values, which makes {cells:,} cells of a stratum, a "
            f"value and a variable. The limits are {MOST_VALUES:,} and {MOST_CELLS:,}. Use coarser "
            "domains, or fewer variables=."
        )
    checked_values = checked_columns(checked.table, "strata", list(parsed), checked.rows)
    places = {name: value for value, name in enumerate(shares)}
    columns = {}
    for name, column in parsed.items():
        share = domain_column(SHARE, by, column.label)
        if share not in places:
            raise StrataError(f"The table has {name}, and lacks {share}.")
        columns[column.statistic, places[share]] = checked_values[name]
    matrix = np.column_stack([checked_values[name] for name in shares])
    if (over := matrix.sum(axis=1) > _ROUNDED_WHOLE).any():
        raise StrataError(
            f"The shares of {show(by)} add up to more than 1 in {checked.where(over)}."
        )
    if not matrix.any():
        raise StrataError(f"No domain of {show(by)} has units: its shares are all 0.")
    return Crossing(by, [parsed[name].label for name in shares], matrix, columns)

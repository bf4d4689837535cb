"""The columns in which a strata table says what its sample will gain from the frame's columns.

They are columns, and not entries of the record, so that they survive a merge and a text file.
"""

import json
from collections.abc import Collection, Hashable, Iterable
from typing import Any

import pandas as pd

from pdalloc._support.errors import StrataError, few

#: The frame's columns as a JSON list, the number of slopes on them, and the residuals' deviation.
CALIBRATED_ON, SLOPES, CALIBRATED_S = "calibrated_on", "calibrated_slopes", "calibrated_s_"
#: The columns to spread over, and whether they are scaled alike.
SPREAD_ON, STANDARDIZED = "spread_on", "spread_standardized"
#: The sizes n at which ``spread_s<n>_<v>`` gives the deviation within a stratum's n blocks. Powers
#: of 4 alone give squarer blocks than the sizes between, and promised up to 12% too little there.
BLOCKS = tuple(parts * 4**k for k in range(7) for parts in (3, 4))
#: With fewer rows than this for each total, a linearised standard error is over a tenth too low.
ROWS_PER_TOTAL = 10


def as_text(names: Iterable[Hashable]) -> str:
    """Write a list of a frame's columns as one plain value."""
    return json.dumps(list(names))


def listed_in(table: pd.DataFrame, name: str) -> list[Any]:
    """Return the frame's columns that a column of the table lists, or none if it is absent."""
    if name not in table:
        return []
    distinct = table[name].unique()
    try:
        listed = json.loads(distinct[0])
    except (TypeError, ValueError):
        listed = None
    if len(distinct) > 1 or not isinstance(listed, list):
        raise StrataError(
            f'{name} must be one list in every row, such as ["x", "z"], not {few(distinct)}.'
        )
    return listed


def spread_column(blocks: int, variable: Hashable) -> str:
    """Name the column of a variable's deviation within so many blocks."""
    return f"spread_s{blocks}_{variable}"


def gain_columns(columns: Collection[Hashable], variables: Iterable[str]) -> list[str]:
    """Return those columns of numbers that bear on the given variables."""
    names = [SLOPES]
    for v in variables:
        names += [CALIBRATED_S + v, *(spread_column(n, v) for n in BLOCKS)]
    return [name for name in names if name in columns]


def refuse_gains(table: pd.DataFrame, what: str) -> None:
    """Refuse a table that plans for such gains, where they would be left out of date."""
    for name, argument in ((CALIBRATED_ON, "calibrate="), (SPREAD_ON, "spread=")):
        if name in table:
            raise StrataError(
                f"{what} does not go with tabulate({argument}): it works on the variables' own "
                f"standard deviations, while the plan uses the smaller ones that {argument} "
                f"leaves. Tabulate without {argument} to use {what}."
            )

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


def gain_columns(columns: Collection[Hashable], variables: Iterable[str]) -> list[str]:
    """Return those columns of numbers that bear on the given variables."""
    found = [CALIBRATED_S + v for v in variables if CALIBRATED_S + v in columns]
    return [*found, SLOPES] if SLOPES in columns else found


def refuse_gains(table: pd.DataFrame, what: str) -> None:
    """Refuse a table that plans for such gains, where they would be left out of date."""
    if CALIBRATED_ON in table:
        raise StrataError(
            f"{what} does not go with tabulate(calibrate=): it works on the variables' own "
            "deviations, and the plan on their residuals'. Tabulate without calibrate= for it."
        )

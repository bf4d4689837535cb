"""Arguments that mark some of a sample's rows, such as ``responded`` and ``where``."""

from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags
from pdalloc._inputs.labels import key
from pdalloc._support.errors import StrataError, few, show
from pdalloc._support.numbers import floats


def read_marks(sample: pd.DataFrame, given: Any, argument: str, advice: str) -> Flags:
    """Read a column's name, a value for each row, or one value for all."""
    if isinstance(given, bool | np.bool_):
        column = pd.Series(given, index=sample.index)
    elif isinstance(given, str | int):
        column = pd.Series(key(sample, given))
    elif np.shape(given) == (len(sample),):
        column = pd.Series(given)
        if isinstance(given, pd.Series) and not given.index.equals(sample.index):
            if not (sample.index.is_unique and sample.index.isin(given.index).all()):
                raise StrataError(
                    f"{argument} has another index than the sample. Make it a column."
                )
            column = column.reindex(sample.index)
    else:
        raise StrataError(
            f"{argument} must name a column, or have a value for each of the {len(sample):,} rows, "
            f"not {show(given)}."
        )
    values = floats(column, flags=True)[0]
    if (bad := (values != 0) & (values != 1)).any():
        raise StrataError(
            f"{argument} must be True or False in every row, not {few(column[bad].unique())}. "
            f"{advice}"
        )
    return np.asarray(values == 1)

"""Arrays of clusters by variables, which are worked out one variable at a time to save memory."""

from collections.abc import Callable

import numpy as np

from pdalloc._core.arrays import Floats


def fill_column(zeros: Floats, j: int, values: Floats) -> None:
    """Set a column of a new array of zeros, which takes up no memory until it is written to."""
    if values.any():
        zeros[:, j] = values


def columnwise(column: Callable[[int], Floats], shape: tuple[int, ...]) -> Floats:
    """Return the array of the given columns."""
    table = np.zeros(shape)
    for j in range(shape[1]):
        fill_column(table, j, column(j))
    return table

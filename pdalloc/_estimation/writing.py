"""The columns that every adjustment of the weights writes."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._inputs import steps
from pdalloc._inputs.steps import Method, column


def adjustment_columns(
    step: int, method: Method, start: Floats, factor: Floats, rows: int
) -> dict[str, Any]:
    """State a last step that multiplies the weights, and leaves so many rows."""
    return {
        steps.STEPS: np.int8(step),
        column("method", step): np.int8(method),
        column("start", step): start,
        column("factor", step): factor,
        column("rows", step): np.int32(rows),
    }


def replicate_columns(weights: Iterable[Floats]) -> dict[str, Any]:
    """Name replicate weights."""
    return {column("replicate", r): weight for r, weight in enumerate(weights, start=1)}

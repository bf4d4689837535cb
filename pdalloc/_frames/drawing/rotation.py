"""Where each stratum's sample starts on the circle of permanent random numbers.

If u is uniform from 0 to 1, so is its distance round the circle from any start that was chosen
without looking at it. The nearest n units are therefore a simple random sample, births included.
"""

from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats
from pdalloc._frames.drawing.selection import Selection
from pdalloc._frames.source import Drawing
from pdalloc._inputs import checks
from pdalloc._support.errors import StrataError
from pdalloc._support.numbers import floats, number


def starts(
    shift: Any, start: Any, plan: pd.DataFrame, selection: Selection, drawing: Drawing
) -> Floats | None:
    """Return each cell's start, from ``prn_shift=`` or ``prn_start=``; None without either."""
    if shift is None and start is None:
        return None
    if shift is not None and start is not None:
        raise StrataError("prn_shift= and prn_start= are two ways to say where to start. Give one.")
    if drawing.prn is None:
        raise StrataError(
            f"{'prn_start' if shift is None else 'prn_shift'}= needs prn=, a column of random "
            "numbers that each unit keeps from year to year."
        )
    if shift is not None:
        samples = number("prn_shift", shift, "a number from 0 up, such as 0.25", lambda x: x >= 0)
        return np.mod(samples * selection.n / selection.size, 1)
    if not isinstance(start, str):
        wanted = "a number from 0 to 1, or a column of the plan"
        common = number("prn_start", start, wanted, lambda x: 0 <= x <= 1)
        return np.full(len(selection.row), common % 1)
    checks.require_columns(plan, [start], ", which prn_start= names")
    values = floats(plan[start])[0]
    occupied = np.isin(np.arange(len(plan)), selection.row)
    if (bad := occupied & ~((values >= 0) & (values <= 1))).any():
        raise StrataError(
            f"prn_start={start!r} must hold numbers from 0 to 1, but does not in "
            f"{checks.strata_named(plan, bad)}. Past 1 the circle begins again: take it modulo 1."
        )
    return np.mod(values[selection.row], 1)

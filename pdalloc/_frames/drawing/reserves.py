"""Reserve units, to be released in order if too few of the main sample respond.

A stratum's units are drawn in a random order, and the reserves are those that follow its sample.
So the sample and its first k reserves are a simple random sample too, for any k.
"""

from typing import Any

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._frames.source import Cells, Drawing
from pdalloc._support.errors import StrataError, warn
from pdalloc._support.numbers import count, number

# 0.07 × 100 is a little over 7 in floating point, and must not round up to 8.
_DECIMALS = 9


def reserve_sizes(
    reserve: Any, n_reserve: Any, take: Floats, left: Floats, cells: Cells, drawing: Drawing
) -> Floats | None:
    """Return each stratum's reserves, of the units `left` after its `take`; None if not asked."""
    if reserve is None and n_reserve is None:
        return None
    if reserve is not None and n_reserve is not None:
        raise StrataError("reserve= is a share and n_reserve= a number of reserve units. Give one.")
    name = "n_reserve" if reserve is None else "reserve"
    if drawing.order_by:
        raise StrataError(
            f"{name}= does not go with order_by=, since a systematic sample has no next unit. "
            "Draw with rng= or prn= alone, or plan for nonresponse with response_rate."
        )
    if reserve is None:
        wanted = np.full(len(take), float(count(name, n_reserve, least=0)))
    else:
        share = number(name, reserve, "a share from 0 up, such as 0.3", lambda x: x >= 0)
        wanted = np.ceil(np.round(share * take, _DECIMALS))
    # Nobody expects reserves in a stratum that is taken whole.
    if (short := (left > 0) & (left < wanted)).any():
        warn(
            f"{name}= asks for more reserve units than are left in {cells.named(short)}: the "
            f"first has {left[short][0]:,.0f} instead of {wanted[short][0]:,.0f}. All of them are "
            "reserves."
        )
    return np.where(left < wanted, left, wanted)

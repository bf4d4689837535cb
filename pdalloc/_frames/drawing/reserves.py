"""Reserve units, to be released in order if too few of the main sample respond.

A stratum's units are drawn in a random order, and the reserves are those that follow its sample.
So the sample and its first k reserves are a simple random sample too, for any k. Clusters
may have unequal probabilities, and `reserve_clusters` does the like for them.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import Groups
from pdalloc._core.tolerances import TINY, TOLERANCE
from pdalloc._frames.drawing.first_stage import reach_by_size
from pdalloc._frames.drawing.units import choose
from pdalloc._frames.source import Cells, Drawing
from pdalloc._inputs.labels import key, ranks
from pdalloc._selection.by_size import pareto_odds
from pdalloc._support.errors import StrataError, warn
from pdalloc._support.numbers import count, floats, number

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


def reserve_clusters(
    table: pd.DataFrame,
    names: list[Hashable],
    strata: Groups,
    pi: Floats,
    wanted: Floats,
    drawing: Drawing,
) -> tuple[Flags, Ints, Floats]:
    """Mark the clusters drawn, reserves too. Give each its turn, or 0, and its growth of the π.

    With k reserves released, a stratum must have the probabilities π(k) of a sample of n + k. No
    rule that adds to a given sample can do that: two clusters may become certain at once, and both
    be absent. So all are drawn first, and the reserves are set aside from the last to the first,
    as in Tillé's (1996) elimination. A cluster goes with the chance 1 − π(k − 1)/π(k). The
    uncertain ones share that value, and the others are all there, so the chances add up to 1 in
    every sample; and a cluster stays with probability π(k − 1), exactly.
    """
    base = np.where(pi < 1, pi, 0)
    n = np.rint(strata.sum(base))

    def growth_with(k: int) -> Floats:
        reach = reach_by_size(base, strata.codes, n + np.minimum(k, wanted))
        growth = strata.sum(reach) / np.maximum(strata.sum(base), TINY)
        return np.where(np.minimum(k, wanted) > 0, growth, 1)[strata.codes]

    last = int(wanted.max())
    growth = growth_with(last)
    drawn = choose(table, names, strata.codes, grown(pi, growth), drawing)
    turn, at_release = np.zeros(len(pi), dtype=np.intp), np.ones(len(pi))
    order = np.argsort(ranks(table, names), kind="stable")
    for k in range(last, 0, -1):
        earlier = growth_with(k - 1)
        fewer, more = grown(pi, earlier), grown(pi, growth)
        rows = order[(drawn & (turn == 0) & (fewer < more))[order]]
        if drawing.prn is None:
            # Of exponential clocks, each rings first in proportion to its rate.
            time = drawing.rng.exponential(size=len(rows)) / (1 - fewer[rows] / more[rows])
        else:  # The cluster goes that a Pareto sample of one fewer would rank last.
            time = -pareto_odds(fewer[rows], floats(pd.Series(key(table, drawing.prn)))[0][rows])
        rows = rows[np.argsort(time, kind="stable")]
        chosen = rows[np.unique(strata.codes[rows], return_index=True)[1]]
        turn[chosen], at_release[chosen] = k, growth[chosen]
        growth = earlier
    return drawn, turn, at_release


def grown(pi: Floats, growth: Floats) -> Floats:
    """Return π·growth, up to 1. Rounding error must not leave a certain cluster to chance."""
    return np.where(pi * growth < 1 - TOLERANCE, pi * growth, 1)

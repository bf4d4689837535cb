"""Reserve units, to be released in order if too few of the main sample respond.

A stratum's units are drawn in a random order, and the reserves are those that follow its sample.
So the sample and its first k reserves are a simple random sample too, for any k.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import Groups, members
from pdalloc._core.tolerances import TINY
from pdalloc._frames.drawing.first_stage import reach_by_size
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
    drawn: Flags,
    wanted: Floats,
    drawing: Drawing,
) -> tuple[Ints, Floats]:
    """Return each cluster's turn as a reserve, or 0; and by how much the π grow with its release.

    With k reserves, a stratum's probabilities are those of a sample of n + k. To get there from
    n + k − 1, a cluster that is not yet drawn needs the chance q = Δπ/(1 − π). The next reserve is
    a Pareto sample of one with those chances. That is exact for equal π, and very nearly so by
    size.
    """
    turn, growth = np.zeros(len(pi), dtype=np.intp), np.ones(len(pi))
    order = np.argsort(ranks(table, names), kind="stable")
    permanent = None if drawing.prn is None else floats(pd.Series(key(table, drawing.prn)))[0]
    for count_wanted, places in zip(wanted, members(strata.codes[order]), strict=True):
        rows = order[places][(pi[order[places]] > 0) & (pi[order[places]] < 1)]
        base, is_out, before = pi[rows], ~drawn[rows], pi[rows]
        for k in range(1, int(count_wanted) + 1):
            n = np.array([np.rint(base.sum()) + k])
            reach = reach_by_size(base, np.zeros(len(rows), dtype=np.intp), n)
            after = np.minimum(reach, 1)
            # A permanent number is not drawn afresh, and is ranked as in the main sample.
            chance = (
                after if permanent is not None else (after - before) / np.maximum(1 - before, TINY)
            )
            u = drawing.rng.random(len(rows)) if permanent is None else permanent[rows]
            out = np.flatnonzero(is_out)
            chosen = out[np.argmin(pareto_odds(np.where(after >= 1, 1, chance)[out], u[out]))]
            turn[rows[chosen]], growth[rows[chosen]] = k, (reach / base).max()
            is_out[chosen], before = False, after
    return turn, growth

"""Draw units so that they are spread evenly over some of the frame's columns."""

from typing import Any

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.source import Drawing
from pdalloc._frames.spreading import Spreading, coordinate_columns
from pdalloc._inputs.labels import ranks
from pdalloc._selection.spread import spread_samples, tree_order


def spread_rows(
    source: PandasSource,
    spreading: Spreading,
    cell: Ints,
    stratum: Ints,
    pi: Floats,
    drawing: Drawing,
) -> tuple[Ints, Ints, dict[str, Any]]:
    """Return the rows that are drawn, their turns in the draw, and the columns of their places.

    Each `cell` gives a whole number of units. Columns are scaled in each `stratum` of the variance.
    """
    by_id = None if drawing.id is None else np.argsort(ranks(source.frame, [drawing.id]))
    x = spreading.coordinates(source, stratum, by_id)
    # Ties are broken at random. Shuffling from the order of the ids makes that of the rows moot.
    shuffled = drawing.rng.permutation(len(pi) if by_id is None else by_id)
    order = tree_order(x, cell, pi, shuffled)
    rows = spread_samples(order, cell, pi, 1, drawing.rng)[0]
    turn = np.argsort(rows)
    return rows[turn], turn + 1, coordinate_columns(x[:, rows[turn]])

"""A frame's moments on a fine grid, which is all that a search for boundaries needs of it."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._frames.measures import Measure
from pdalloc._frames.pooling import Joint, extremes, pooled
from pdalloc._frames.source import Cells, Source, require_names, require_ordered
from pdalloc._frames.strata.binning import choose_bins
from pdalloc._frames.tabulation.moments import joint_moments
from pdalloc._inputs.labels import numbered


class FrameGrid(NamedTuple):
    """The occupied combinations of keys and bins, sorted by those. Arrays are cells × columns."""

    cells: Cells  # with just the given keys, and no moments
    bins: Floats  # 0, 1, … as the value rises, alike in every cell; NaN where it is missing
    low: Floats  # the least value in the cell
    high: Floats  # the greatest, which is below the `low` of every higher bin
    joints: list[Joint]
    exact: bool  # Every allowed boundary lies between bins.


def frame_grid(
    source: Source,
    keys: Sequence[Hashable],
    along: Sequence[Hashable],
    candidates: Mapping[Hashable, Floats],
    measures: Sequence[Measure],
) -> FrameGrid:
    """Bin the columns `along`, at their sorted `candidates` if any, and summarise each cell."""
    require_names([*keys, *along], source.names)
    require_ordered(source, along, "To keep its values apart, name it in within=.")
    binned = choose_bins(source, keys, along, candidates)
    found, joints = joint_moments(
        source, [*keys, *binned], measures, None, to_pool=True, ranges=along
    )
    ends = found.ranges
    ranked = [
        _ranks(found.keys[key].to_numpy(dtype=float, na_value=np.nan), *own)
        for key, own in zip(binned, ends, strict=True)
    ]
    bins = np.column_stack([ranks for ranks, _ in ranked])

    # This sorts the cells, which engines list in any order, and joins those of merged bins.
    cell, first = numbered([*(found.keys[name] for name in keys), *bins.T])
    count = len(first)
    rows = np.bincount(cell, found.rows).astype(float)
    labels = found.keys[list(keys)].iloc[first].reset_index(drop=True)
    return FrameGrid(
        Cells(labels, rows, rows, []),
        bins[first],
        np.column_stack([extremes(least, cell, count)[0] for least, _ in ends]),
        np.column_stack([extremes(most, cell, count)[1] for _, most in ends]),
        [x.take(first) if count == len(cell) else pooled(x, cell, count) for x in joints],
        all(name in candidates or single for name, (_, single) in zip(along, ranked, strict=True)),
    )


def _ranks(bins: Floats, least: Floats, most: Floats) -> tuple[Floats, bool]:
    """Number the cells' bins from 0, and say whether each holds a single value.

    Bins are merged if an engine's rounding has let their values overlap.
    """
    ranks, seen = np.full(len(bins), np.nan), ~np.isnan(least)
    distinct, code = np.unique(bins[seen], return_inverse=True)
    low = extremes(least[seen], code, len(distinct))[0]
    high = extremes(most[seen], code, len(distinct))[1]
    apart = np.maximum.accumulate(high)[:-1] < np.minimum.accumulate(low[::-1])[::-1][1:]
    ranks[seen] = np.append(0, np.cumsum(apart))[code]
    return ranks, bool(apart.all() and (low == high).all())

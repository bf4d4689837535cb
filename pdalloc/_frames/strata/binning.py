"""How finely to bin the columns along which strata are cut."""

from collections.abc import Hashable, Mapping, Sequence
from sys import float_info
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._frames.source import Binned, LogScale, Outline, Range, Source
from pdalloc._support.errors import StrataError, show

# A frame of up to this many rows is small enough to have a bin for each value.
_FEW_ROWS = 200_000
# The first rows, which show most continuous columns to be so.
_ROWS_JUDGED = 20_000
# Bins this narrow tell most values apart, and yet number only some hundred thousand.
_FINEST_STEPS = 10_000.0
# The scale is linear below this share of a typical value, where no boundary pays.
_LINEAR_SHARE = 2.0**-7
# Each round of coarsening widens the bins by about a tenth.
_COARSER = 0.9
# With bins wider than this, a factor of e² in the value, there would be nothing to choose from.
_LEAST_STEPS = 0.5


class _Fineness(NamedTuple):
    steps: float  # bins to each factor of e
    values: int  # Up to this many values get a bin each.


# Bins 1% wide lose next to nothing. A search over several columns can use far fewer.
_ALONE, _FIRST_TWO, _LATER = _Fineness(100, 2_000), _Fineness(12, 100), _Fineness(3, 30)
# The most cells that a search takes in good time, and that memory holds with ease.
_MOST_CELLS_ALONE, _MOST_CELLS = 300_000, 2_000_000
# Beyond this many rows the pass takes most of the time, and it is twice as fast if its cells fit
# in a processor's cache. For that, one column's bins may widen to 8%.
_MANY_ROWS, _CACHED_CELLS, _LEAST_STEPS_FOR_SPEED = 5_000_000, 5_000, 12.0
# They widen no further once the cells average this many, which a search needs to choose from.
_ENOUGH_BINS = 60
# The square of a greater value overflows.
_LARGEST = float_info.max**0.5


def choose_bins(
    source: Source,
    keys: Sequence[Hashable],
    along: Sequence[Hashable],
    candidates: Mapping[Hashable, Floats],
) -> list[Binned]:
    """Return the bins of each column, from a first pass over the frame."""
    cells, found = source.outline(keys, along)
    ranges = [own.ends for own in found]
    for name, ends in zip(along, ranges, strict=True):
        _require_finite(name, ends)
    alone = len(along) == 1

    chosen: list[Binned] = []
    counts: list[float] = []  # of the bins that are not on a scale
    for j, name in enumerate(along):
        fineness = _ALONE if alone else _FIRST_TWO if j < 2 else _LATER
        if name in candidates:
            chosen.append(Binned(name, cuts=np.asarray(candidates[name], dtype=float)))
            counts.append(len(candidates[name]) + 1)
        elif cells.rows.sum() <= _FEW_ROWS or np.isnan(ranges[j].least).all():
            chosen.append(Binned(name))
        else:
            scale = _log_scale(found[j], cells.rows, fineness.steps)
            values = _count_values(source, name, scale, fineness.values)
            chosen.append(Binned(name, scale=scale) if values is None else Binned(name))
            counts.append(values or 1)
    limits = [(_MOST_CELLS_ALONE if alone else _MOST_CELLS, _LEAST_STEPS)]
    if alone and cells.rows.sum() > _MANY_ROWS:
        enough = max(_CACHED_CELLS, _ENOUGH_BINS * len(cells.rows))
        limits.append((enough, _LEAST_STEPS_FOR_SPEED))
    for most, least_steps in limits:
        while _most_cells(chosen, ranges, float(np.prod(counts)), cells.rows) > most:
            if all(x.scale is None or x.scale.steps <= least_steps for x in chosen):
                break
            chosen = [_coarser(x, least_steps) for x in chosen]
    return chosen


def _require_finite(name: Hashable, ends: Range) -> None:
    if (np.abs(ends) > _LARGEST).any():
        raise StrataError(
            f"{show(name)} holds infinite values, or ones too large to square. Replace them, or "
            "drop them."
        )


def _log_scale(found: Outline, rows: Floats, steps: float) -> LogScale:
    """Centre a scale on 0, or on the nearer end of values that lie far from 0."""
    seen = ~np.isnan(found.ends.least)
    low, high = float(found.ends.least[seen].min()), float(found.ends.most[seen].max())
    nearest = min(max(low, 0.0), high)
    centre = nearest if abs(nearest) > high - low else 0.0
    size = np.average(found.mean_root[seen], weights=rows[seen]) ** 2
    typical = abs(size - abs(centre))  # distance from the centre
    # A power of two is the same whatever order an engine added the values in.
    unit = 2 ** np.rint(np.log2(typical)) * _LINEAR_SHARE if typical > 0 else 1.0
    return LogScale(centre, float(unit), float(steps))


def _count_values(source: Source, name: Hashable, scale: LogScale, most: int) -> int | None:
    """Count a column's values, or return None as soon as there prove to be more than `most`."""
    (head,) = source.head([name], _ROWS_JUDGED)
    if len(np.unique(head[~np.isnan(head)])) > most:
        return None
    # The head of a sorted frame misleads, so narrow bins are counted before the values are.
    for key in (Binned(name, scale=scale._replace(steps=_FINEST_STEPS)), Binned(name)):
        least, greatest = source.summarise([key], [], None, [name]).ranges[0]
        count = int((~np.isnan(least)).sum())
        if count > most or not (least < greatest).any():
            break
    return count if count <= most else None


def _most_cells(chosen: list[Binned], ranges: list[Range], others: float, rows: Floats) -> float:
    """Bound the occupied cells. `others` counts the combinations of the bins without a scale."""
    combinations = np.full(len(rows), others)
    for binned, (least, most) in zip(chosen, ranges, strict=True):
        if binned.scale is not None:
            combinations *= np.nan_to_num(binned.scale.place(most) - binned.scale.place(least)) + 1
    return float(np.minimum(combinations, rows).sum())


def _coarser(binned: Binned, least_steps: float) -> Binned:
    if binned.scale is None:
        return binned
    steps = max(binned.scale.steps * _COARSER, least_steps)
    return Binned(binned.column, scale=binned.scale._replace(steps=steps))

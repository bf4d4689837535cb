"""The columns that say what a sample will gain from being calibrated, or spread."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import Groups, runs
from pdalloc._frames.source import Source, warn_of_codes
from pdalloc._frames.spreading import Spreading
from pdalloc._frames.tabulation.regression import Fit, Linearised, Regression
from pdalloc._inputs import gains
from pdalloc._inputs.labels import ranks
from pdalloc._selection.spread import tree_order
from pdalloc._support.errors import StrataError

# A variance that rests on fewer degrees of freedom than this, for want of values, is left out.
_LEAST_DEGREES = 20
# The fewest units that give a block a variance. A stratum has no more blocks than it can so fill.
_LEAST_IN_BLOCK = 2


def tabulated_gains(
    source: Source,
    keys: list[Hashable],
    variables: list[Linearised],
    calibrate: list[Hashable],
    spreading: Spreading | None,
    weight: Hashable,
    size: Floats,
    ddof: int,
) -> dict[str, Any]:
    """Return the columns for strata of these sizes, in the order of their keys."""
    if spreading is not None and weight is not None:
        raise StrataError(
            "spread= needs the whole frame, and does not go with weight=, which marks these rows "
            "as a sample. Tabulate the whole frame without weight=, or leave out spread=."
        )
    columns: dict[str, Any] = {}
    fits: list[Fit | None] = [None] * len(variables)
    if calibrate:
        regression = Regression(source, keys, calibrate, weight)
        warn_of_codes(source, regression.amounts)
        fitted = [regression.fit(variable, size, ddof) for variable in variables]
        columns[gains.CALIBRATED_ON] = gains.as_text(calibrate)
        columns[gains.SLOPES] = max((fit.slopes for fit in fitted), default=0)
        for variable, fit in zip(variables, fitted, strict=True):
            columns[f"{gains.CALIBRATED_S}{variable.measure.name}"] = np.sqrt(fit.variances)
        fits = list(fitted)
    if spreading is None:
        return columns

    frame = spreading.in_pandas(source)
    stratum = ranks(frame.frame, keys)
    x = spreading.coordinates(frame, stratum)
    columns[gains.SPREAD_ON] = gains.as_text(spreading.names)
    columns[gains.STANDARDIZED] = spreading.standardize
    # Residuals, so that what calibration explains is not gained a second time.
    residuals = [
        variable.value(frame.values) - (0 if own is None else own.explained(frame))
        for variable, own in zip(variables, fits, strict=True)
    ]
    for n, units, block in _blocks(x, Groups.of(stratum)):
        for variable, values in zip(variables, residuals, strict=True):
            within = _within_blocks(values[units], block, size, n) + variable.noise
            columns[gains.spread_column(n, variable.measure.name)] = np.sqrt(within)
    return columns


def _blocks(x: Floats, strata: Groups) -> Iterator[tuple[int, Ints, Ints]]:
    """Yield each n, the units of the strata that can fill n blocks, and their blocks, in order.

    Stratum h has the blocks from h·n. The tree of 3·4ᵏ or of 4·4ᵏ blocks begins by halving down to
    4ᵏ, so it is grown on from those.
    """
    # A draw breaks ties at random, so the order of the rows must earn no credit.
    units = np.random.default_rng(0).permutation(len(strata.codes))
    node, size = strata.codes.copy(), strata.sizes[strata.codes]
    for n in gains.BLOCKS:
        units = units[size[units] >= _LEAST_IN_BLOCK * n]
        if not len(units):
            return
        order = tree_order(x, node, n / size, units)
        stratum = strata.codes[order]
        place = runs(np.bincount(stratum))[1]
        block = stratum * n + ((place + 0.5) * n / size[order]).astype(np.intp)
        yield n, order, block
        if n.bit_count() == 1:  # A power of 4.
            units, node[order] = order, block


def _within_blocks(values: Floats, block: Ints, size: Floats, n: int) -> Floats:
    """Return each stratum's variance within its n blocks."""
    seen = ~np.isnan(values)
    numbers, codes = np.unique(block[seen], return_inverse=True)
    blocks, strata = Groups(codes, len(numbers)), Groups(numbers // n, len(size))
    means = blocks.sum(values[seen]) / blocks.sizes
    squares = strata.sum(blocks.sum((values[seen] - means[codes]) ** 2))
    degrees = strata.sum(blocks.sizes.astype(float) - 1)
    is_known = degrees >= np.clip(size - n, 1, _LEAST_DEGREES)
    return np.where(is_known, squares / np.maximum(degrees, 1), np.nan)

"""The columns that say what a sample will gain from being calibrated, or spread."""

from collections.abc import Hashable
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
        raise StrataError("spread= needs the whole frame, and does not go with weight=.")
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
    order = _in_tree_order(spreading.coordinates(frame, stratum), Groups.of(stratum))
    columns[gains.SPREAD_ON] = gains.as_text(spreading.names)
    columns[gains.STANDARDIZED] = spreading.standardize
    for variable, own in zip(variables, fits, strict=True):
        values = variable.value(frame.values) - (0 if own is None else own.explained(frame))
        for n in (n for n in gains.BLOCKS if 2 * n <= size.max()):
            within = _within_blocks(values[order], stratum[order], size, n) + variable.noise
            columns[gains.spread_column(n, variable.measure.name)] = np.sqrt(within)
    return columns


def _in_tree_order(x: Floats, strata: Groups) -> Ints:
    """Order each stratum along the tree of its largest n, whose top is that of a smaller n."""
    knots = np.array([0, *gains.BLOCKS])
    n = knots[np.searchsorted(2 * knots, strata.sizes, side="right") - 1]
    # A draw breaks ties at random, so the order of the rows must earn no credit.
    shuffled = np.random.default_rng(0).permutation(len(strata.codes))
    return tree_order(x, strata.codes, (n / strata.sizes)[strata.codes], shuffled)


def _within_blocks(values: Floats, stratum: Ints, size: Floats, n: int) -> Floats:
    """Return each stratum's variance within n equal runs of its units, which stand in order."""
    place = runs(np.bincount(stratum))[1]
    seen = ~np.isnan(values) & (size[stratum] >= 2 * n)
    block = stratum * n + ((place + 0.5) * n / size[stratum]).astype(np.intp)
    numbers, codes = np.unique(block[seen], return_inverse=True)
    blocks, strata = Groups(codes, len(numbers)), Groups(numbers // n, len(size))
    means = blocks.sum(values[seen]) / blocks.sizes
    squares = strata.sum(blocks.sum((values[seen] - means[codes]) ** 2))
    degrees = strata.sum(blocks.sizes.astype(float) - 1)
    is_known = degrees >= np.clip(size - n, 1, _LEAST_DEGREES)
    return np.where(is_known, squares / np.maximum(degrees, 1), np.nan)

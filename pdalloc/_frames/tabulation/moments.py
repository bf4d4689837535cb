"""The joint moments of measures in each cell of a frame, from one pass in any engine.

An engine is asked only for the means and variances of columns, which each computes stably.
A covariance follows from var(y + k·x) = var(y) + 2k·cov(y, x) + k²·var(x). That loses as many
digits as y and k·x differ in scale, so k is chosen to match them: a power of two, which rounds
nothing.
"""

from collections.abc import Hashable, Sequence
from functools import partial
from itertools import combinations_with_replacement
from sys import float_info

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._frames.measures import Anticipated, Measure
from pdalloc._frames.pooling import Joint
from pdalloc._frames.source import Cells, Derived, Moments, Source
from pdalloc._frames.tabulation.magnitudes import check_magnitude
from pdalloc._support.errors import StrataError, show

# The first rows, from which k is guessed.
_ROWS_FOR_SCALE = 1_000
# Scales that differ by this factor leave a correlation about 10 good digits.
_MOST_MISMATCH = 2.0**16


def joint_moments(
    source: Source,
    keys: Sequence[Hashable],
    measures: Sequence[Measure],
    weight: Hashable | None,
    *,
    to_pool: bool = False,
    ranges: Sequence[Hashable] = (),
) -> tuple[Cells, list[Joint]]:
    """Return the cells, and each measure's moments in them.

    With `to_pool`, a constant has the very same mean in every cell, and no fourth moment is sought.
    The cells come with the least and greatest values of the columns `ranges`.
    """
    predicted = list(dict.fromkeys(x.anticipated for x in measures if x.anticipated))
    checks = [check for y in predicted for check in _checks(y)]

    def one_pass(scales: list[float]) -> tuple[Cells, list[Joint]]:
        asked = [_columns(x, k, to_pool) for x, k in zip(measures, scales, strict=True)]
        columns = [*(fault for fault, _ in checks), *(column for own in asked for column in own)]
        distinct = list(dict.fromkeys(columns))
        cells = source.summarise(keys, distinct, weight, ranges)
        moments = dict(zip(distinct, cells.moments, strict=True))
        found = (moments[column] for column in columns)
        for _, rule in checks:
            _require_zero(next(found), cells, rule)
        joints = [
            _joint(measure, k, [next(found) for _ in own])
            for measure, k, own in zip(measures, scales, asked, strict=True)
        ]
        for measure, joint in zip(measures, joints, strict=True):
            check_magnitude(source, measure, joint)
        return cells._replace(moments=[]), joints

    guessed = _guess_scales(source, measures)
    cells, joints = one_pass(guessed)
    # The first rows can mislead, as when they are all 0.
    scales = [_corrected_scale(joint, k) for joint, k in zip(joints, guessed, strict=True)]
    return (cells, joints) if scales == guessed else one_pass(scales)


def _noisy_pairs(measure: Measure) -> list[tuple[int, int]]:
    noisy = [place for place, term in enumerate(measure.terms) if measure.is_noisy(term)]
    return list(combinations_with_replacement(noisy, 2))


def _columns(measure: Measure, k: float, to_pool: bool) -> list[Hashable | Derived]:
    """Return what to summarise: the terms, then y + k·x for a ratio, then the noise."""
    if not (measure.is_ratio or measure.anticipated or to_pool):
        return [measure.name]
    terms = measure.terms
    builds = [partial(measure.value, term) for term in terms]
    columns = [Derived(build, measure.columns) for build in builds]
    if measure.is_ratio:
        y, x = builds
        columns.append(Derived(lambda get: y(get) + x(get) * k, measure.columns))
    for i, j in _noisy_pairs(measure):
        columns.append(Derived(partial(measure.noise, terms[i], terms[j]), measure.columns))
    return list(columns)


def _joint(measure: Measure, k: float, found: list[Moments]) -> Joint:
    """Put together the moments of what `_columns` asked for."""
    first, count = found[0], len(measure.terms)
    seen = first.observed > 0
    rest = iter(found)
    mean = np.empty((count, len(seen)))
    spread, noise = np.zeros((2, count, count, len(seen)))
    for i in range(count):
        term = next(rest)
        mean[i], spread[i, i] = term.mean, term.second
    if measure.is_ratio:
        var_y, var_x = spread[0, 0], spread[1, 1]
        # k·k alone may underflow. What is not finite here, `check_magnitude` refuses.
        with np.errstate(invalid="ignore", over="ignore"):
            covariance = (next(rest).second - var_y - k * (k * var_x)) / (2 * k)
            most = np.sqrt(var_y) * np.sqrt(var_x)
        spread[0, 1] = spread[1, 0] = np.where(
            np.isfinite(covariance), np.clip(covariance, -most, most), np.nan
        )
    for i, j in _noisy_pairs(measure):
        noise[i, j] = noise[j, i] = next(rest).mean
    mean[:, ~seen] = spread[..., ~seen] = noise[..., ~seen] = np.nan
    fourth = None if measure.is_ratio or measure.anticipated else first.fourth
    return Joint(first.observed, np.where(seen, first.weight, 0.0), mean, spread, noise, fourth)


def _guess_scales(source: Source, measures: Sequence[Measure]) -> list[float]:
    names = list(dict.fromkeys(name for x in measures if x.is_ratio for name in x.columns))
    head = dict(zip(names, source.head(names, _ROWS_FOR_SCALE), strict=True)) if names else {}

    def guess(ratio: Measure) -> float:
        with np.errstate(invalid="ignore", over="ignore"):
            values = np.array([ratio.value(term, head.__getitem__) for term in ratio.terms])
            values = values[:, np.isfinite(values).all(axis=0)]
            return _scale(*(values - values[:, :1]).var(axis=1)) if values.size else 1.0

    return [guess(measure) if measure.is_ratio else 1.0 for measure in measures]


def _corrected_scale(joint: Joint, k: float) -> float:
    """Return `k` if it served, and else one that suits the typical cell."""
    if len(joint.mean) == 1:
        return k
    var_y, var_x = joint.spread[0, 0], joint.spread[1, 1]
    both_vary = (var_y > 0) & (var_x > 0)
    if not both_vary.any():
        return k
    best = _scale(np.median(var_y[both_vary]), np.median(var_x[both_vary]))
    return k if 1 / _MOST_MISMATCH <= best / k <= _MOST_MISMATCH else best


def _scale(var_y: Floats | np.floating, var_x: Floats | np.floating) -> float:
    """Return the power of two nearest to the ratio of the deviations, or 1 if there is none."""
    if not (0 < var_y < np.inf and 0 < var_x < np.inf):
        return 1.0
    return float(2 ** np.rint((np.log2(var_y) - np.log2(var_x)) / 2))


def _checks(y: Anticipated) -> list[tuple[Derived, str]]:
    """Return columns that are 0 where a prediction is sound, each with the rule that it checks."""

    def within(name: str, low: float, high: float, rule: str) -> tuple[Derived, str]:
        excess = Derived(lambda get: get(name) - get(name).clip(low, high), (name,), otherwise=1.0)
        return excess, f"{show(name)} must be {rule}"

    if y.residual_sd is None:
        rule = f"a probability from 0 to 1 (since there is no 'residual_sd_{y.name}')"
        return [within(y.expected, 0.0, 1.0, rule)]
    return [
        within(y.expected, -float_info.max, float_info.max, "a finite number"),
        within(y.residual_sd, 0.0, float_info.max, "a finite number from 0 up"),
    ]


def _require_zero(fault: Moments, cells: Cells, rule: str) -> None:
    if (bad := (fault.observed > 0) & ((fault.mean != 0) | (fault.second != 0))).any():
        raise StrataError(
            f"{rule} for every unit, but is missing or out of range in {cells.named(bad)}."
        )

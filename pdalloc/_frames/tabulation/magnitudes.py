"""Refuse variables whose squares a float cannot hold."""

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._frames.measures import Measure
from pdalloc._frames.pooling import Joint
from pdalloc._frames.source import Source
from pdalloc._support.errors import StrataError, show

# Floats keep all their digits from 2e-308 to 2e308. A deviation can be 1e-16 of a value, so values
# from SMALLEST up have variances above 1e-292. Up to _LARGEST, 1e15 squares can still be summed.
SMALLEST, _LARGEST = 1e-130, 1e145


def check_magnitude(source: Source, measure: Measure, joint: Joint) -> None:
    """Refuse a measure that is infinite or huge in any cell, or tiny in all of them."""
    seen = joint.observed > 0
    if not seen.any():
        return
    terms = np.arange(len(measure.terms))
    deviation = np.sqrt(np.abs(joint.spread[terms, terms]) + np.abs(joint.noise[terms, terms]))
    # For each term, the size of its values in the cell where they are largest.
    size = np.maximum(np.abs(joint.mean), deviation)[:, seen].max(axis=1)
    if not ((size <= _LARGEST).all() and np.isfinite(joint.spread[..., seen]).all()):
        if np.isinf(_largest_values(source, measure)).any():
            raise StrataError(
                f"{show(measure.name)} holds infinite values. Replace them, or drop them."
            )
        raise _out_of_range(measure, f"large (over {_LARGEST:g})", "Divide")
    tiny = (size > 0) & (size < SMALLEST)
    if (size == 0).any() and not (measure.is_proportion or tiny.any()):
        # Tiny values of both signs can pass for zeros, and so can their products.
        largest = _largest_values(source, measure)
        tiny = (largest > 0) & (largest < SMALLEST)
    if tiny.any():
        raise _out_of_range(measure, f"small (under {SMALLEST:g})", "Multiply")


def _largest_values(source: Source, measure: Measure) -> Floats:
    """Return the greatest absolute value in each of a measure's columns."""
    ranges = source.summarise([], [], None, measure.columns).ranges
    return np.array([np.abs(ends).max() for ends in ranges])


def _out_of_range(measure: Measure, how: str, remedy: str) -> StrataError:
    return StrataError(
        f"The values of {show(measure.name)} are too {how} for their variance to be computed. "
        f"{remedy} them by a power of ten, which changes no cv."
    )

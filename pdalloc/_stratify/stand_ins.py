"""Moments for cells in which a variable has too few values to give a deviation.

The usual one is the stratum of units that lack the very column that is cut and estimated. Nothing
says that they are small, so they are taken to be like all the units with their `within` keys.
"""

from dataclasses import replace

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._frames.pooling import Joint, pooled
from pdalloc._inputs.labels import numbered
from pdalloc._stratify.layout import Layout
from pdalloc._support.errors import StrataError, show, warn


def with_stand_ins(layout: Layout) -> Layout:
    """Return the layout with a mean and a deviation of every variable in every cell."""
    rows, joints = layout.grid.cells.rows, list(layout.grid.joints)
    keys = [layout.grid.cells.keys[name] for name in layout.within]
    everywhere = np.zeros(len(rows), dtype=np.intp)
    for place, measure in enumerate(layout.measures):
        joint = joints[place]
        lacking = _count(joint.observed, layout.cell) < np.minimum(_count(rows, layout.cell), 2)
        if not lacking.any():
            continue
        if joint.observed.sum() < 2:
            raise StrataError(f"{show(measure.name)} has under two values in the whole frame.")
        keyed = numbered([everywhere, *keys])[0]
        enough = _count(joint.observed, keyed) >= 2
        filled = _borrowed(joint, joint, keyed, lacking & enough, rows)
        joints[place] = _borrowed(filled, joint, everywhere, lacking & ~enough, rows)
        warn(
            f"{rows[lacking].sum():,.0f} units are in strata with too few values of "
            f"{show(measure.name)}. They are planned with the mean and deviation of their whole "
            "cell, or failing that of the frame."
        )
    return replace(layout, grid=layout.grid._replace(joints=joints))


def _count(units: Floats, codes: Ints) -> Floats:
    """Return for each entry the units of all entries with its code."""
    return np.bincount(codes, units).astype(float)[codes]


def _borrowed(joint: Joint, lender: Joint, codes: Ints, chosen: Flags, rows: Floats) -> Joint:
    """Give the chosen entries the pooled moments of all entries with their code."""
    whole = pooled(lender, codes, int(codes.max()) + 1).take(codes)
    lent = (rows, rows, whole.mean, whole.spread, whole.noise)
    return Joint(*(np.where(chosen, new, old) for new, old in zip(lent, joint[:5], strict=True)))

"""Give each unit of a frame its stratum, from a plan's boundaries."""

from typing import Any, TypeVar

import pandas as pd

from pdalloc._frames.backends.opening import open_frame
from pdalloc._frames.drawing.selection import match
from pdalloc._frames.source import STRATUM, Labelled, Source, require_ordered
from pdalloc._frames.strata.boxes import Boxes, is_stratified, read_boxes
from pdalloc._inputs.checks import require_frame
from pdalloc._inputs.labels import By, key_names
from pdalloc._inputs.record import read_record
from pdalloc._support.errors import StrataError, warn
from pdalloc._support.progress import shows_progress

_Frame = TypeVar("_Frame")

_WHY_UNPLACED = (
    "they are in a cell that the plan lacks, lack a value where the plan's units had one, or lie "
    "outside its bounds"
)


@shows_progress
def label(plan: pd.DataFrame, frame: _Frame, on: By = None) -> _Frame:
    """Add each unit's stratum to a frame, by the boundaries of a plan from `stratify`.

    Parameters
    ----------
    plan : DataFrame
        Its keys, then ``stratum``, then ``lower_<x>`` and ``upper_<x>``, which hold the units
        with lower ≤ x < upper. Nothing else is needed, so it may come from a file.
    frame : DataFrame
        A row per unit, in pandas, Polars (lazy too), DuckDB or PySpark. It need not be the frame
        that the plan was made from.
    on : str or list of str, optional
        The plan's keys, if they are no longer just its columns before ``stratum``.

    Returns
    -------
    DataFrame
        The frame, in its own type, with ``stratum``. That is missing, with a warning, for units
        that fit no stratum. A column of that name is replaced, with a warning if it differs.

    Examples
    --------
    >>> plan = pd.DataFrame({"stratum": [1, 2], "lower_staff": [0, 50], "upper_staff": [50, 999]})
    >>> plan.strata.label(pd.DataFrame({"staff": [3, 50, 49]}))
       staff  stratum
    0      3        1
    1     50        2
    2     49        1
    """
    source = open_frame(frame)
    found = labelled(source, read_boxes(plan, source.names, on))
    if found.unplaced:
        warn(
            f"{found.unplaced:,} of the frame's units fit no stratum, and their stratum is "
            f"missing: {_WHY_UNPLACED}. Give them a stratum of their own, or stratify this frame."
        )
    _warn_if_replaced(found)
    result: _Frame = found.frame
    return result


def labelled(source: Source, boxes: Boxes, *, in_order: bool = True) -> Labelled:
    """Label a frame. Without `in_order`, an engine is spared keeping the order of its rows."""
    require_ordered(source, boxes.along, "The plan's bounds are numbers.")
    return source.label(list(boxes.keys.columns), boxes.along, boxes.lookup, in_order=in_order)


def ready_to_draw(
    plan: pd.DataFrame, frame: Any, on: By, *, in_order: bool = True
) -> tuple[Any, By]:
    """Return the frame and ``on=`` to draw with, having labelled it if the plan calls for that."""
    require_frame(plan, "The plan")
    if "n_h" not in plan or not is_stratified(plan):
        return frame, on
    source, keys = open_frame(frame), _stated_keys(plan, on)
    has_labels = STRATUM in source.names
    if STRATUM not in key_names(keys) or (has_labels and on is not None):
        return frame, on
    try:
        found = labelled(source, read_boxes(plan, source.names), in_order=in_order)
    except StrataError:
        # The frame's own labels must do; and one stratum needs none.
        if has_labels:
            return frame, keys
        if len(plan) == 1 and on is None and read_record(plan).keys is None:
            return frame, on
        raise
    # Unless the plan is known to be from `stratify`, its bounds may be mere notes.
    made = read_record(plan).plan
    if has_labels and not (made and made.method.along) and _counts_agree(plan, source):
        if found.changed:
            warn(
                f"The frame's own column 'stratum' is used, though for {found.changed:,} units it "
                "differs from the plan's bounds. Drop it to go by those, or give on='stratum'."
            )
        return frame, keys
    if found.unplaced:
        raise StrataError(
            f"{found.unplaced:,} of the frame's units fit no stratum, and could never be drawn: "
            f"{_WHY_UNPLACED}. Stratify this frame; label(frame) shows which they are."
        )
    _warn_if_replaced(found)
    return found.frame, keys


def _stated_keys(plan: pd.DataFrame, on: By) -> By:
    """Return the columns that name a stratum, which is ``stratum`` unless something else says."""
    if on is not None:
        return on
    if (recorded := read_record(plan).keys) is not None:
        return recorded
    levels = [name for name in plan.index.names if name is not None]
    return levels if levels and plan.index.is_unique else [STRATUM]


def _counts_agree(plan: pd.DataFrame, source: Source) -> bool:
    """Say whether the frame's own column ``stratum`` gives the plan's strata their sizes."""
    try:
        match(plan, source.summarise([STRATUM], [], None), [STRATUM], None)
    except StrataError:
        return False
    return True


def _warn_if_replaced(found: Labelled) -> None:
    if found.changed:
        warn(
            "The frame's column 'stratum' differs from the plan's strata for "
            f"{found.changed:,} units, and is replaced in the result. Rename it to keep it."
        )

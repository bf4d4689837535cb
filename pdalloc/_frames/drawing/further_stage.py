"""Add a stage to any sample: draw some of the elements of each of its rows."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.drawing import design_columns
from pdalloc._frames.drawing.listing import (
    refuse_blank_keys,
    require_inheritable,
    warn_of_single_rows,
)
from pdalloc._frames.drawing.plan_columns import require_within, whole
from pdalloc._frames.keys import named, plan_rows
from pdalloc._frames.source import Cells, Drawing, Source, check_drawing
from pdalloc._inputs import steps
from pdalloc._inputs.checks import require_columns
from pdalloc._inputs.labels import By, is_blank, key_names, ranks
from pdalloc._inputs.record import read_record
from pdalloc._inputs.steps import column
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.numbers import count, floats

# Of the columns of release 0.2.0, those that still hold once there is another stage.
_CARRIED = ("design_stratum", "design_psu", "strata_drawn")


def takes_of(sample: pd.DataFrame, m: Any) -> Floats:
    """Return how many elements to draw from each row."""
    if not isinstance(m, str):
        return np.full(len(sample), float(count("m", m)))
    if m not in sample:
        raise StrataError(f"m={m!r} must be a number, or name one of the sample's columns.")
    takes = whole(sample, m)
    require_within(sample, m, takes, np.ones(len(sample)), np.full(len(sample), np.inf))
    return takes


def draw_further(
    sample: pd.DataFrame, listing: Source, on: By, psu: Hashable, m: Any, drawing: Drawing
) -> Any:
    """Draw m elements of each row, or all if fewer are listed."""
    _check(sample, psu)
    names, takes = _row_keys(sample, on, psu), takes_of(sample, m)
    check_drawing(listing, drawing, names)
    if on is None:
        _refuse_shared_labels(sample, listing, psu, drawing)
    cells = listing.count(names, drawing)[0]
    rows = _rows_of(sample, cells, names)
    warn_of_single_rows(cells.rows[rows >= 0], takes)
    take = np.where(rows < 0, 0, np.minimum(takes[rows], cells.rows))
    fraction = np.maximum(take, 1) / cells.rows
    added: dict[Any, Any] = {steps.WEIGHT: floats(sample[steps.WEIGHT])[0][rows] / fraction}
    if "inclusion_prob" in sample:
        added["inclusion_prob"] = floats(sample["inclusion_prob"])[0][rows] * fraction
    carried = [name for name in sample.columns if steps.is_stated(name) or name in _CARRIED]
    # What a plan would calibrate on describes the sample's rows, and not their elements.
    stated = {name: sample[name].to_numpy()[rows] for name in carried if name != steps.TO_CALIBRATE}
    added |= design_columns.next_stage(stated, cells.rows, take, is_frame=False)
    added |= design_columns.of_order(drawing, len(take))
    design_columns.check_clash(listing, added)
    if isinstance(listing, PandasSource):  # Other engines take only columns of numbers.
        left = {*listing.names, *steps.design_columns(sample.columns), *added}
        added = {name: sample[name].array[rows] for name in sample if name not in left} | added
    # The seed that drew the sample may be given again, and must not give the same numbers.
    afresh = np.random.default_rng([int(drawing.rng.integers(2**63)), int(added[steps.STEPS][0])])
    return listing.draw(take.astype(np.intp), replace(drawing, rng=afresh), added)


def _row_keys(sample: pd.DataFrame, on: By, psu: Hashable) -> list[Hashable]:
    """Return the columns that together name one of the sample's rows."""
    names = list(dict.fromkeys([*key_names(on), psu]))
    code = ranks(sample, names)
    if (repeated := np.bincount(code)[code] > 1).any():
        raise StrataError(
            f"With m=, psu= names each row of the sample, but {few(names)} repeats: "
            f"{named(sample, names, repeated)}. If each cluster numbers its own rows, give on= the "
            "columns that name the cluster."
        )
    return names


def _refuse_shared_labels(
    sample: pd.DataFrame, listing: Source, psu: Hashable, drawing: Drawing
) -> None:
    """Refuse a label that the sample has once, but the listing in several clusters or strata."""
    shared = [name for name in listing.names if name in sample.columns and name != psu]
    if not (outer := _describing_parents(sample, shared)):
        return
    cells = listing.count([psu, *outer], drawing)[0]
    refuse_blank_keys(sample, cells, [psu])
    found = cells.keys[plan_rows(sample, cells.keys, [psu], otherwise=-1) >= 0]
    for name in outer:
        filled = found[np.array([not is_blank(x) for x in found[name]], dtype=bool)]
        if len(filled) and (pooled := _varies(filled, name, ranks(filled, [psu]))).any():
            raise StrataError(
                f"In the listing, {show(psu)} {named(filled, [psu], pooled)} has rows with "
                f"different values of {show(name)}. If each {show(name)} numbers its own rows, "
                f"give on={show(name)}. If {show(psu)} alone names them, give on=[]."
            )


def _describing_parents(sample: pd.DataFrame, names: list[Hashable]) -> list[Hashable]:
    """Return those of some columns that describe the cluster or stratum that a row was drawn from.

    They are the recorded keys. As a file loses the record, they are also the columns that differ
    between those parents, and never within one.
    """
    numbers = range(1, int(sample[steps.STEPS].iloc[0]) + 1)
    units = [column("unit", step) for step in numbers if column("unit", step) in sample]
    parent = ranks(sample, [steps.STRATUM, *units])
    if len(np.unique(parent)) == len(sample):  # The last units are the rows, not declared clusters.
        parent = ranks(sample, [steps.STRATUM, *units[:-1]])
    has_siblings, record = len(np.unique(parent)) < len(sample), read_record(sample)

    def describes(name: Hashable) -> bool:
        if name in (*(record.keys or ()), record.psu):
            return True
        if not has_siblings or not all(map(pd.api.types.is_scalar, sample[name])):
            return False
        return sample[name].nunique() > 1 and not _varies(sample, name, parent).any()

    of_design = steps.design_columns(sample.columns)
    return [name for name in names if name not in of_design and describes(name)]


def _varies(table: pd.DataFrame, name: Hashable, group: Ints) -> Flags:
    """Mark the rows whose group has more than one value of a column."""
    return np.asarray(pd.Series(ranks(table, [name])).groupby(group).transform("nunique") > 1)


def _rows_of(sample: pd.DataFrame, cells: Cells, names: list[Hashable]) -> Ints:
    """Return the sample's row for each cell of the listing, or −1 if it has none."""
    rows = plan_rows(sample, cells.keys, names, otherwise=-1)
    if (rows < 0).all():
        raise StrataError(f"The listing has none of the sample's values of {few(names)}.")
    refuse_blank_keys(sample, cells, names)
    if (absent := ~np.isin(np.arange(len(sample)), rows)).any():
        warn(
            f"The listing has no rows for {absent.sum():,} of the sample's units: "
            f"{named(sample, names, absent)}. They are taken to be empty, and add 0 to every "
            "total. If they did not respond, call reweight on the sample first."
        )
    return rows


def _check(sample: pd.DataFrame, psu: Hashable) -> None:
    if not steps.is_sample(sample.columns):
        raise StrataError(
            "m= adds a stage to a sample, and this has no design columns. For a plan, give m= to "
            "two_stage."
        )
    if steps.STEPS not in sample or column("method", 1) not in sample:
        raise StrataError(
            "This sample is from an earlier release. Call sample.strata.reweight(True) on it, "
            "which states its design, and then add the stage."
        )
    require_columns(sample, [steps.WEIGHT, steps.STRATUM], ", which sample wrote")
    if psu is None:
        raise StrataError(
            "Give psu=, the column that names each of the sample's rows in the listing."
        )
    require_inheritable(sample)

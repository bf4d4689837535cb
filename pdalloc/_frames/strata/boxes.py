"""The boundaries of a stratified plan, read from its columns alone."""

from collections.abc import Collection, Hashable
from contextlib import suppress
from dataclasses import dataclass
from itertools import dropwhile, takewhile

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import members, runs
from pdalloc._frames.keys import plan_rows
from pdalloc._frames.source import NO_STRATUM, STRATUM, Cells, Lookup, require_names
from pdalloc._inputs.checks import require_frame
from pdalloc._inputs.columns import (
    RESULTS,
    bound_names,
    is_two_stage,
    one_stage_columns,
    variables_in,
)
from pdalloc._inputs.keys import plain_values
from pdalloc._inputs.labels import By, key_names, numbered
from pdalloc._support.errors import StrataError, few, show
from pdalloc._support.numbers import floats

# What a file or `reset_index` makes of row numbers.
_ROW_NUMBERS = ("Unnamed: 0", "index", "level_0")


@dataclass(frozen=True)
class Boxes:
    """A plan's strata, a row each. The names are the frame's."""

    keys: pd.DataFrame  # The last marks the forced units, if `has_forced`.
    has_forced: bool
    along: list[Hashable]
    stratum: Ints
    lower: Floats  # rows × along; NaN in a row for the units that lack a value
    upper: Floats

    @property
    def lacking(self) -> Flags:
        """The rows of the units that lack a value."""
        return np.asarray(np.isnan(self.lower).all(axis=1))

    @property
    def forced(self) -> Flags:
        """The rows of the forced units."""
        if not self.has_forced:
            return np.zeros(len(self.stratum), dtype=bool)
        return self.keys.iloc[:, -1].to_numpy(dtype=bool)

    def lookup(self, cells: Cells) -> Lookup:
        """Return the strata of each of a frame's cells."""
        cell, first = cells_of(self.keys)
        # One more cell, without strata, stands for those that the plan lacks.
        count, boxed = len(first) + 1, np.flatnonzero(~self.lacking)
        boxed = boxed[np.argsort(cell[boxed], kind="stable")]
        places = runs(np.bincount(cell[boxed], minlength=count))
        shape = (count, int(places[1].max(initial=0)) + 1)
        stratum, lacking = np.full(shape, NO_STRATUM), np.full(count, NO_STRATUM)
        lower, upper = np.zeros((2, *shape, len(self.along)))
        stratum[places] = self.stratum[boxed]
        lower[places], upper[places] = self.lower[boxed], self.upper[boxed]
        takes_gaps = self.lacking | self.forced
        lacking[cell[takes_gaps]] = self.stratum[takes_gaps]

        found = cells.keys.copy()
        names: list[Hashable] = list(self.keys.columns)
        if self.has_forced:
            found[names[-1]] = [False if x is None else x for x in plain_values(found[names[-1]])]
        own = plan_rows(self.keys.iloc[first], found, names, otherwise=len(first))
        return Lookup(stratum[own], lower[own], upper[own], lacking[own])


def cells_of(keys: pd.DataFrame) -> tuple[Ints, Ints]:
    """Number the combinations of the keys; also return a row of each."""
    return numbered([keys[name] for name in keys] or [np.zeros(len(keys))])


def is_stratified(plan: pd.DataFrame) -> bool:
    """Say whether a table has ``stratum``, and bounds with an open end, as from `stratify`."""
    table = _flat(plan)
    if STRATUM not in table or is_two_stage(table.columns) or not (along := _along(table)):
        return False
    all_missing = bool(table[bound_names(along)].isna().to_numpy().all())
    return all_missing or any(_has_open_end(table, x) for x in along)


def neighbours_of(plan: pd.DataFrame) -> tuple[Ints, Ints] | None:
    """Number each stratum's cell, and its place along the boundaries, from 1.

    With several columns, the place goes by the mean of the strata's ranks on each. Strata of units
    that lack a value are a cell apart.
    """
    table = _flat(plan)
    try:
        bounds = pd.DataFrame({name: _bounds(table, name) for name in bound_names(_along(table))})
    except StrataError:
        return None
    ours = {*_ROW_NUMBERS, *RESULTS, *one_stage_columns(table.columns, variables_in(table.columns))}
    before = takewhile(lambda name: name != STRATUM, table.columns)
    cell = cells_of(table[[name for name in before if name not in ours]])[0]
    place = bounds.groupby(cell).rank(pct=True).mean(axis=1).to_numpy()
    return numbered([cell, np.isnan(place)])[0] + 1, numbered([place])[0] + 1


def require_same_strata(table: pd.DataFrame, other: pd.DataFrame, name: str) -> None:
    """Refuse a plan with other boundaries, in which the same numbers name other strata."""
    both = [_flat(own) for own in (table, other)]
    stratified = [is_stratified(own) for own in both]
    if not any(stratified) or any("N_h" not in own for own in both):
        return

    def described(own: pd.DataFrame) -> Floats:
        columns = bound_names(_along(own)) if all(stratified) else ["N_h"]
        rows = np.column_stack([_bounds(own, column) for column in columns])
        return np.asarray(rows[np.lexsort(rows.T)])

    if not np.array_equal(described(both[0]), described(both[1]), equal_nan=True):
        raise StrataError(
            f"The plan {show(name)} has other strata than this table, so its sizes mean nothing "
            "here. To compare boundaries, set the plans' summary() side by side."
        )


def read_boxes(plan: pd.DataFrame, names: Collection[Hashable], on: By = None) -> Boxes:
    """Read and check a plan's boundaries, for a frame with the columns `names`."""
    require_frame(plan, "The plan")
    table = _flat(plan)
    if STRATUM not in table or not (along := _along(table)):
        raise StrataError(
            "This needs a plan from stratify, with the columns stratum, lower_<x> and upper_<x>: "
            "call it on the plan, with the frame as its argument."
        )
    if (stratum := _numbers(table)) is None:
        raise StrataError("The plan's stratum must be whole numbers from 0 up, none repeated.")
    # A file turns a name that is a number into text.
    spelt = {str(name): name for name in names}
    own = _key_names(table, spelt, on)
    keys = table[own].set_axis([spelt.get(str(name), name) for name in own], axis=1)
    require_names([*keys.columns, *(spelt.get(x, x) for x in along)], names)
    ends = np.column_stack([_bounds(table, name) for name in bound_names(along)])
    lower, upper = ends[:, ::2], ends[:, 1::2]
    whole_space = ((lower == -np.inf) & (upper == np.inf)).all(axis=1)
    has_forced = bool(own) and _marks_forced(table, own[-1], whole_space)
    boxes = Boxes(keys, has_forced, [spelt[x] for x in along], stratum, lower, upper)
    _check(boxes)
    return boxes


def _flat(plan: pd.DataFrame) -> pd.DataFrame:
    """Return the plan with the named levels of its index as its first columns."""
    levels = [name for name in plan.index.names if name is not None and name not in plan.columns]
    return (plan.reset_index(levels) if levels else plan).reset_index(drop=True)


def _numbers(table: pd.DataFrame) -> Ints | None:
    """Return the strata's numbers, if they are fit to be that."""
    values = pd.to_numeric(table[STRATUM].astype(object), errors="coerce").to_numpy(dtype=float)
    whole = np.isfinite(values) & (values >= 0) & (values == np.rint(values))
    return values.astype(np.intp) if whole.all() and len(set(values)) == len(values) else None


def _along(table: pd.DataFrame) -> list[str]:
    """Return what the first run of bounds is on, and any later pair that has an open end.

    Other pairs, such as the ends of an interval that was merged in, are no boundaries.
    """
    names = [name for name in table.columns if isinstance(name, str)]
    stems = [name.removeprefix("lower_") for name in names if name.startswith("lower_")]
    paired = [x for x in stems if f"upper_{x}" in names]
    bounds = set(bound_names(paired))
    run = set(takewhile(bounds.__contains__, dropwhile(lambda name: name not in bounds, names)))
    return [x for x in paired if f"lower_{x}" in run or _has_open_end(table, x)]


def _has_open_end(table: pd.DataFrame, x: str) -> bool:
    ends = (pd.to_numeric(table[name].astype(object), errors="coerce") for name in bound_names([x]))
    return any(end.isin([-np.inf, np.inf]).any() for end in ends)


def _bounds(table: pd.DataFrame, name: str) -> Floats:
    column = table[name].astype(object).map(_from_text)
    values, other = floats(column)
    if other.any():
        raise StrataError(f"{show(name)} must hold numbers, not {few(column[other])}.")
    return values


def _from_text(value: object) -> object:
    """Read a bound that a file gave back as text, which is how a spreadsheet keeps infinity."""
    if isinstance(value, str):
        with suppress(ValueError):
            return float(value)
    return value


def _key_names(table: pd.DataFrame, spelt: Collection[str], on: By) -> list[Hashable]:
    if on is not None:
        keys = [name for name in key_names(on) if name != STRATUM]
        if absent := [name for name in keys if name not in table]:
            raise StrataError(f"on= names {few(absent)}, which the plan lacks.")
        return keys
    before = takewhile(lambda name: name != STRATUM, table.columns)
    keys = [name for name in before if name not in _ROW_NUMBERS or name in spelt]
    if absent := [name for name in keys if str(name) not in spelt]:
        raise StrataError(
            f"The plan's columns before stratum are its keys, and the frame lacks {few(absent)}. "
            "If that is no key, move it after stratum, or name the keys in label(frame, on=)."
        )
    return list(keys)


def _marks_forced(table: pd.DataFrame, name: Hashable, whole_space: Flags) -> bool:
    """Say whether a key is true only in strata that are taken whole, and have no boundaries."""
    if "take_all" not in table:
        return False
    flags, taken = (floats(table[x], flags=True)[0] for x in (name, "take_all"))
    marked = flags == 1
    is_boolean = pd.api.types.infer_dtype(table[name]) == "boolean" and not np.isnan(flags).any()
    return is_boolean and bool((whole_space & (taken == 1))[marked].all())


def _check(boxes: Boxes) -> None:
    lower, upper, lacking = boxes.lower, boxes.upper, boxes.lacking
    sound = np.where(lacking, np.isnan(upper).all(axis=1), (lower <= upper).all(axis=1))
    if not sound.all():
        raise StrataError(
            f"In stratum {few(boxes.stratum[~sound])}, a bound is missing, or the lower is above "
            "the upper. Write -inf or inf for an open end."
        )
    for rows in members(cells_of(boxes.keys)[0]):
        low, high = lower[rows], upper[rows]
        meet = (np.maximum(low[:, None], low) < np.minimum(high[:, None], high)).all(axis=2)
        meet |= lacking[rows, None] & lacking[rows]
        if len(pairs := np.argwhere(np.triu(meet, 1))):
            one, other = boxes.stratum[rows[pairs[0]]]
            raise StrataError(
                f"The bounds of strata {one} and {other} overlap, so a unit could be in both. "
                "Mend them; or if a key other than those before stratum tells the two apart, "
                "name the keys in label(frame, on=)."
            )

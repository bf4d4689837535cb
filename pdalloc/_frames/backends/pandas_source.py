"""A frame that pandas holds."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from functools import cache, reduce
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import runs
from pdalloc._frames import source
from pdalloc._frames.pooling import extremes
from pdalloc._frames.source import (
    NO_STRATUM,
    STRATUM,
    Binned,
    ByPlace,
    Cells,
    Derived,
    Drawing,
    Kind,
    Labelled,
    Lookup,
    Moments,
    Outline,
    Range,
)
from pdalloc._inputs.checks import require_frame
from pdalloc._inputs.keys import plain_values
from pdalloc._inputs.labels import as_index, key, numbered
from pdalloc._plan.table import with_columns
from pdalloc._selection.simple import evenly_spaced
from pdalloc._support.errors import StrataError, few
from pdalloc._support.numbers import floats

_KINDS: dict[str, Kind] = {
    "boolean": "flag",
    **dict.fromkeys(["integer", "floating", "mixed-integer-float", "decimal", "empty"], "number"),
}


class PandasSource:
    """A `Source` for pandas. `codes` is each row's cell."""

    codes: Ints
    _excluded: Flags | None = None

    def __init__(self, frame: pd.DataFrame) -> None:
        require_frame(frame, "The frame")
        self.frame = frame
        levels = [name for name in frame.index.names if name is not None]
        self.names: list[Hashable] = list(dict.fromkeys([*frame.columns, *levels]))

    def kind(self, name: Hashable) -> Kind:
        """Say what a column holds."""
        if name not in self.frame.columns:
            return "other"
        return _KINDS.get(pd.api.types.infer_dtype(self.frame[name], skipna=True), "other")

    def values(self, name: Hashable) -> Floats:
        """Return a column of numbers or flags."""
        return floats(pd.Series(key(self.frame, name)), flags=True)[0]

    def head(self, names: Sequence[Hashable], rows: int) -> list[Floats]:
        """Return the first rows of columns of numbers or flags."""
        return [floats(self.frame[name].iloc[:rows], flags=True)[0] for name in names]

    def texts(self, name: Hashable, rows: int) -> list[str]:
        """Return the text in a column's first rows, without values of any other type."""
        if name not in self.frame.columns:
            return []
        return [value for value in self.frame[name].iloc[:rows] if isinstance(value, str)]

    def distinct(self, names: Sequence[Hashable], weight: Hashable | None = None) -> int:
        """Count the combinations of these columns, in the rows whose weight is above 0."""
        columns = pd.DataFrame({place: self._key(name) for place, name in enumerate(names)})
        if weight is not None:
            columns = columns[self.values(weight) > 0]
        return int((~columns.duplicated()).sum())

    def summarise(
        self,
        keys: Sequence[Hashable],
        variables: Sequence[Hashable | Derived],
        weight: Hashable | None,
        ranges: Sequence[Hashable] = (),
    ) -> Cells:
        """Return the cells, with each variable's moments and the ends of the columns `ranges`."""
        columns = [self._key(name) for name in keys]
        self.codes, first = numbered(columns or [np.zeros(len(self.frame))])
        self.rows = total = np.bincount(self.codes).astype(float)
        w = None if weight is None else self.values(weight)
        if w is not None:
            if (bad := ~((w >= 0) & (w < np.inf))).any():
                where = f"index {few(self.frame.index[bad])}"
                raise source.bad_weights(weight, int(bad.sum()), where)
            total = np.bincount(self.codes, w).astype(float)
        labels = {name: column[first] for name, column in zip(keys, columns, strict=True)}
        get = cache(self.values)
        moments = [self._moments(*self._observed(x, get), w, first) for x in variables]
        ends = [Range(*extremes(get(name), self.codes, len(first))) for name in ranges]
        return Cells(pd.DataFrame(labels, index=range(len(first))), self.rows, total, moments, ends)

    def outline(
        self, keys: Sequence[Hashable], names: Sequence[Hashable]
    ) -> tuple[Cells, list[Outline]]:
        """Return the cells, and where each column's values lie in them."""
        cells = self.summarise(keys, [], None)
        return cells, [self._outline(self.values(name)) for name in names]

    def _outline(self, x: Floats) -> Outline:
        seen, count = ~np.isnan(x), len(self.rows)
        codes, x = self.codes[seen], x[seen]
        roots = np.bincount(codes, np.sqrt(np.abs(x)), count)
        with np.errstate(invalid="ignore"):
            mean_root = roots / np.bincount(codes, minlength=count)
        return Outline(Range(*extremes(x, codes, count)), mean_root)

    def _key(self, name: Hashable) -> Any:
        if not isinstance(name, Binned):
            return key(self.frame, name).array
        x = self.values(name.column)
        if name.cuts is not None:
            return np.where(np.isnan(x), np.nan, np.searchsorted(name.cuts, x, side="right"))
        return x if name.scale is None else np.rint(name.scale.place(x))

    def _observed(self, column: Hashable | Derived, get: source.Getter) -> tuple[Floats, Flags]:
        """Return a column's values, and where they are missing."""
        if not isinstance(column, Derived):
            x = self.values(column)
            return x, np.isnan(x)
        # The product of infinity and 0 is NaN too, but must not pass for a gap.
        missing = reduce(np.logical_or, (np.isnan(get(name)) for name in column.needs))
        with np.errstate(invalid="ignore", over="ignore"):
            x = column.build(get)
        if column.otherwise is None:
            return x, missing
        return np.where(missing, column.otherwise, x), np.zeros_like(missing)

    def _moments(self, x: Floats, missing: Flags, w: Floats | None, first: Ints) -> Moments:
        codes, observed, count = self.codes, self.rows, len(first)
        if w is not None:
            missing = missing | (w == 0)
        # Measuring from a member of each cell avoids cancellation, and keeps constants exact.
        origin = x[first]
        if missing.any():
            codes, x, w = codes[~missing], x[~missing], None if w is None else w[~missing]
            observed = np.bincount(codes, minlength=count).astype(float)
            origin[codes] = x
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            offset = x - origin[codes]
            weighted = offset if w is None else offset * w
            total = observed if w is None else np.bincount(codes, w, count).astype(float)
            shift = np.bincount(codes, weighted, count) / total
            if w is None and not missing.any():
                offset *= weighted
                second = np.bincount(codes, offset, count) / total - shift**2
                return Moments(observed, total, origin + shift, np.maximum(second, 0))
            squares = (offset - shift[codes]) ** 2
            weighted = squares if w is None else squares * w
            second = np.bincount(codes, weighted, count) / total
            fourth = np.bincount(codes, weighted * squares, count) / total
            return Moments(observed, total, origin + shift, second, fourth)

    def label(
        self,
        keys: Sequence[Hashable],
        along: Sequence[Hashable],
        look_up: Callable[[Cells], Lookup],
        *,
        in_order: bool,
    ) -> Labelled:
        """Find the box of each unit's cell that holds its values of `along`."""
        lookup, cell = look_up(self.summarise(keys, [], None)), self.codes
        values = np.column_stack([self.values(name) for name in along])
        stratum = np.where(np.isnan(values).any(axis=1), lookup.lacking[cell], NO_STRATUM)
        for box in range(lookup.stratum.shape[1]):
            inside = (lookup.lower[cell, box] <= values) & (values < lookup.upper[cell, box])
            stratum = np.where(inside.all(axis=1), lookup.stratum[cell, box], stratum)
        stratum, unplaced, changed = stratum.astype(np.int64), stratum == NO_STRATUM, 0
        if STRATUM in self.names:
            before = pd.Series(key(self.frame, STRATUM))
            same = np.where(unplaced, before.isna(), floats(before)[0] == stratum)
            changed = int((~same).sum())
        column = pd.arrays.IntegerArray(stratum, unplaced) if unplaced.any() else stratum
        return Labelled(with_columns(self.frame, {STRATUM: column}), int(unplaced.sum()), changed)

    def count(self, keys: Sequence[Hashable], drawing: Drawing) -> tuple[Cells, Floats]:
        """Return the cells and the number of excluded units in each, having checked the ids."""
        cells = self.summarise(keys, [], None)
        ids = self._ids(drawing)
        if drawing.id is not None and (ids.hasnans or ids.has_duplicates):
            raise source.bad_ids(drawing.id, ids[ids.duplicated()].dropna().unique())
        if drawing.exclude is None:
            return cells, np.zeros(len(cells.rows))
        if isinstance(drawing.exclude, str):
            self._excluded = self.values(drawing.exclude) == 1
        elif ids.has_duplicates:
            raise StrataError(
                f"{drawing.argument} cannot tell units apart by this index. Give id= too."
            )
        else:
            self._excluded = _among(ids, drawing.exclude, drawing.argument)
        return cells, np.bincount(self.codes, self._excluded).astype(float)

    def _ids(self, drawing: Drawing) -> "pd.Index[Any]":
        return self.frame.index if drawing.id is None else as_index(key(self.frame, drawing.id))

    def left_out(self, drawing: Drawing) -> tuple["pd.Index[Any]", Ints]:
        """Return the id and the cell of each excluded unit."""
        rows = np.flatnonzero(False if self._excluded is None else self._excluded)
        return self._ids(drawing).take(rows), self.codes[rows]

    def draw(self, take: Ints, drawing: Drawing, columns: Mapping[str, Any]) -> pd.DataFrame:
        """Return `take` rows of each cell, with `columns`: a value for each cell, or `ByPlace`."""
        pick = self._systematic if drawing.order_by else self._lowest
        rows = pick(take, drawing)
        place = runs(take)[1] + 1
        if drawing.earlier_wave and self._excluded is not None:
            earlier, _, done = self._sorted(np.flatnonzero(self._excluded), [], drawing, len(take))
            cell, turn = runs(done)  # Their places run up to 0.
            rows, place = np.append(rows, earlier), np.append(place, turn + 1 - done[cell])
        order = np.argsort(rows)
        rows, place = rows[order], place[order]
        added = {name: _by_row(x, self.codes[rows], place) for name, x in columns.items()}
        return with_columns(self.frame.iloc[rows], added)

    def _lowest(self, take: Ints, drawing: Drawing) -> Ints:
        """Pick the units with the lowest random numbers."""
        u, available = self._random_numbers(drawing), self.rows
        if self._excluded is not None:
            u = np.where(self._excluded, np.inf, u)
            available = available - np.bincount(self.codes, self._excluded)
        cut = source.shortlist(take, available)
        rows = np.flatnonzero(u < cut[self.codes])
        if (short := np.bincount(self.codes[rows], minlength=len(take)) < take).any():
            rows = np.flatnonzero(u < np.where(short, 2.0, cut)[self.codes])
        rows, starts, _ = self._sorted(rows, [u[rows]], drawing, len(take))
        cell, place = runs(take)
        return rows.take(starts[cell] + place)

    def _systematic(self, take: Ints, drawing: Drawing) -> Ints:
        """Pick every (N/n)-th unit from a random start, which gives each the chance n/N."""
        rows = np.arange(len(self.frame))
        rows = rows if self._excluded is None else rows[~self._excluded]
        ranks = [numbered([key(self.frame, name).array[rows]])[0] for name in drawing.order_by]
        rows, starts, sizes = self._sorted(rows, ranks, drawing, len(take))
        return rows.take(np.repeat(starts, take) + evenly_spaced(sizes, take, drawing.rng))

    def _sorted(
        self, rows: Ints, keys: list[Any], drawing: Drawing, count: int
    ) -> tuple[Ints, Ints, Ints]:
        """Sort rows by cell, keys and id; also return where each cell starts, and its size."""
        if drawing.id is not None:
            keys = [*keys, pd.factorize(key(self.frame, drawing.id).take(rows), sort=True)[0]]
        sizes = np.bincount(self.codes[rows], minlength=count)
        return rows[np.lexsort([*keys[::-1], self.codes[rows]])], np.cumsum(sizes) - sizes, sizes

    def _random_numbers(self, drawing: Drawing) -> Floats:
        if drawing.prn is not None:
            u = self.values(drawing.prn)
            if not ((u >= 0) & (u <= 1)).all():
                raise source.bad_prn(drawing.prn)
            if drawing.start is None:
                return u
            start = drawing.start[self.codes]
            return u - start + (u < start)
        if drawing.id is None:
            return drawing.rng.random(len(self.frame))
        ids = np.asarray(key(self.frame, drawing.id))
        # Times with a zone are objects here, and are hashed as the text of their local time.
        if ids.dtype.kind in "mM" or getattr(ids[0], "tzinfo", None) is not None:
            source.warn_of_timed_ids(drawing.id)
        bits = _distinct_bits(ids)
        seed = drawing.rng.integers(2**64, dtype=np.uint64)
        return (pd.util.hash_array(bits ^ seed) >> np.uint64(11)) * 2.0**-53


def _by_row(column: Any, cell: Ints, place: Ints) -> Any:
    """Return an added column's value for rows in these cells and places, which count from 1."""
    if not isinstance(column, ByPlace):
        return column[cell]
    later = place - column.first[cell]
    return np.where(
        later <= 0, column.values[cell], np.nan if column.values.dtype == float else later
    )


def _distinct_bits(ids: "np.typing.NDArray[Any]") -> "np.typing.NDArray[np.uint64]":
    """Return 64 bits for each id that differ from those of any other."""
    kind = pd.api.types.infer_dtype(ids)
    # An id hashes alike whatever width of number holds it. Wider ones are hashed as text.
    if kind == "integer" or (
        ids.dtype.kind == "f" and (ids == np.rint(ids)).all() and np.abs(ids).max() < 2**63
    ):
        with suppress(OverflowError):
            ids = ids.astype(np.int64)
    bits = pd.util.hash_array(ids, categorize=False)
    if ids.dtype == object and kind != "string":
        # pandas hashes objects by their text, so 1 and "1" would always be drawn together.
        twins = pd.Index(bits).duplicated(keep=False)
        typed = [f"{type(x).__name__} {x!r}" for x in ids[twins]]
        bits[twins] = pd.util.hash_array(np.array(typed, dtype=object), categorize=False)
    return bits


def _among(ids: "pd.Index[Any]", listed: "pd.Index[Any]", argument: str) -> Flags:
    """Mark the ids that are listed, exactly even if the two differ in type."""
    kinds = {ids.inferred_type, listed.inferred_type}
    # pandas compares unlike numbers as floats, and dates with timestamps not at all.
    long = listed.dtype.kind in "iuf" and any(abs(x) >= 2**53 for x in listed.dropna().tolist())
    if ids.dtype == listed.dtype or not (long or kinds & {"date", "decimal"}):
        return ids.isin(listed)
    if ids.dtype.kind != "f":
        source.refuse_rounded_ids(listed.tolist(), argument)
    chosen = set(plain_values(listed))
    return np.array([unit in chosen for unit in plain_values(ids)], dtype=bool)

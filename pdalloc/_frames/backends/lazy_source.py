"""A frame that Polars, DuckDB or Spark holds, and does the work on.

The columns are renamed c0, c1, … by position on the way in, and back on the way out. No name
of the user's ever reaches an engine's parser, and names that differ only by case do no harm.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from operator import or_
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats, Ints
from pdalloc._frames import source
from pdalloc._frames.backends.dialect import Dialect
from pdalloc._frames.backends.lazy_drawing import added_columns, as_stored, distance
from pdalloc._frames.backends.lazy_moments import (
    central_moments,
    central_totals,
    fetched_floats,
    fetched_outline,
    fetched_range,
    is_weight,
    outline_totals,
    plain_moments,
    plain_totals,
)
from pdalloc._frames.backends.lazy_strata import bound_columns, stratum_of, with_bins
from pdalloc._frames.source import (
    NO_STRATUM,
    STRATUM,
    Binned,
    Cells,
    Derived,
    Drawing,
    Kind,
    Labelled,
    Lookup,
    Moments,
    Outline,
)
from pdalloc._support.errors import StrataError, few, show

# A message names this many rows.
_ROWS_NAMED = 5


class LazySource:
    """A `Source` for the engines. What narwhals cannot say portably, the `dialect` does."""

    def __init__(self, native: Any, dialect: Dialect) -> None:
        self.native, self.dialect = native, dialect
        self.names: list[Hashable] = list(dialect.names(native))
        if len(set(self.names)) < len(self.names):
            raise StrataError("The frame has two columns of the same name.")
        self.safe = {name: f"c{place}" for place, name in enumerate(self.names)}
        self.frame: Any = nw.from_native(dialect.rename(native, list(self.safe.values())))
        self._schema = self.frame.collect_schema()
        self._spelt_one_way: set[Hashable] = set()

    def kind(self, name: Hashable) -> Kind:
        """Say what a column holds."""
        dtype = self._schema[self.safe[name]]
        return "flag" if dtype == nw.Boolean else "number" if dtype.is_numeric() else "other"

    def _column(self, name: Hashable) -> nw.Expr:
        # These engines tell NaN from null, and pandas does not.
        column = nw.col(self.safe[name])
        return column.fill_nan(None) if self._schema[self.safe[name]].is_float() else column

    def _floats(self, column: Hashable | Derived) -> nw.Expr:
        if not isinstance(column, Derived):
            return self._column(column).cast(nw.Float64)
        value: nw.Expr = column.build(self._floats)
        if len(column.needs) == 1 and column.otherwise is None:
            return value  # Arithmetic keeps a single column's gaps.
        gaps = reduce(or_, (self._column(name).is_null() for name in column.needs))
        built = nw.when(~gaps).then(value)
        return built if column.otherwise is None else built.otherwise(column.otherwise)

    def head(self, names: Sequence[Hashable], rows: int) -> list[Floats]:
        """Return the first rows of columns of numbers or flags."""
        columns = [self._floats(name) for name in names]
        fetched = self._fetch(self.frame.head(rows).select(*columns))
        return [fetched_floats(fetched[name]) for name in fetched]

    def texts(self, name: Hashable, rows: int) -> list[str]:
        """Return the text in a column's first rows, without values of any other type."""
        if self._schema[self.safe[name]] != nw.String:
            return []
        first = self._fetch(self.frame.head(rows).select(text=self._column(name)))
        return list(first["text"].dropna())

    def distinct(self, names: Sequence[Hashable], weight: Hashable | None = None) -> int:
        """Count the combinations of these columns, in the rows whose weight is above 0."""
        frame = self.frame if weight is None else self.frame.filter(self._floats(weight) > 0)
        frame, by = self._keyed(frame, names)
        cells = frame.group_by(by).agg(size=nw.len())
        return int(self._fetch(cells.select(cells=nw.len()))["cells"].item())

    def _check_spelling(self, name: Hashable) -> None:
        """Refuse text that the engine takes for one value, and labels by any of its spellings."""
        if name in self._spelt_one_way or self._schema[self.safe[name]] != nw.String:
            return
        if spellings := self.dialect.spellings(self.frame.to_native(), self.safe[name]):
            raise StrataError(
                f"The collation of {show(name)} makes one value of {few(spellings)}, and either "
                "may come back as its label. Give them one spelling, as lower() does for case; or "
                'keep them apart with COLLATE "binary" (in Spark, UTF8_BINARY).'
            )
        self._spelt_one_way.add(name)

    def _key(self, name: Hashable) -> nw.Expr:
        return self._floats(name.column) if isinstance(name, Binned) else self._column(name)

    def _keyed(
        self, frame: Any, keys: Sequence[Hashable], **more: nw.Expr
    ) -> tuple[Any, list[str]]:
        named = [name for name in keys if not isinstance(name, Binned)]
        types = {name: self._schema[self.safe[name]] for name in named}
        if nested := [name for name, x in types.items() if x.is_nested() or x == nw.Object]:
            raise StrataError(f"{few(nested)} holds lists or structs, which cannot label units.")
        for name in named:
            self._check_spelling(name)
        columns = {f"k{place}": self._key(name) for place, name in enumerate(keys)}
        columns = columns or {"k0": nw.lit(0)}
        frame = frame.with_columns(**columns, **more)
        for place, name in enumerate(keys):
            if isinstance(name, Binned):
                frame = with_bins(frame, f"k{place}", name)
        return frame, list(columns)

    def _cells(
        self,
        keys: Sequence[Hashable],
        fetched: pd.DataFrame,
        moments: list[Moments],
        ranged: Sequence[str] = (),
    ) -> Cells:
        if not len(fetched):
            raise StrataError("The frame has no rows.")
        labels = {name: fetched[f"k{place}"] for place, name in enumerate(keys)}
        rows, weight = (
            fetched_floats(fetched["size"]),
            fetched_floats(fetched.get("weight", fetched["size"])),
        )
        ends = [fetched_range(fetched, x) for x in ranged]
        return Cells(pd.DataFrame(labels, index=fetched.index), rows, weight, moments, ends)

    def summarise(
        self,
        keys: Sequence[Hashable],
        variables: Sequence[Hashable | Derived],
        weight: Hashable | None,
        ranges: Sequence[Hashable] = (),
    ) -> Cells:
        """Return the cells, with each variable's moments and the ends of the columns `ranges`."""
        values = {f"x{j}": self._floats(v) for j, v in enumerate(variables)}
        spanned = {f"r{j}": self._floats(name) for j, name in enumerate(ranges)}
        frame, by = self._keyed(self.frame, keys, **values, **spanned)
        names, ranged = list(values), list(spanned)
        asked = dict(zip(names, variables, strict=True))
        derived = [x for x, v in asked.items() if isinstance(v, Derived)]
        if weight is None:
            # The second way to the moments gives infinity where the first may raise.
            with suppress(*self.dialect.overflow_errors()):
                fetched = self._fetch(plain_totals(frame, by, names, [*derived, *ranged]))
                # Fourth moments cost a second pass, which complete columns are spared.
                counts = [
                    f"count_{x}"
                    for x, v in asked.items()
                    if x not in derived and self.kind(v) == "number"
                ]
                if all((fetched[count] == fetched["size"]).all() for count in counts):
                    moments = [plain_moments(fetched, x) for x in names]
                    return self._cells(keys, fetched, moments, ranged)
        w = (nw.lit(1) if weight is None else self._column(weight)).cast(nw.Float64)
        frame = frame.with_columns(w=w)
        fetched = self._fetch(central_totals(frame, by, names, ranged))
        cells = self._cells(keys, fetched, [central_moments(fetched, x) for x in names], ranged)
        if (bad := cells.rows - fetched_floats(fetched["good"])).any():
            where = self._rows_without(is_weight(w)) or f"the rows of {cells.named(bad > 0)}"
            raise source.bad_weights(weight, int(bad.sum()), where)
        return cells

    def outline(
        self, keys: Sequence[Hashable], names: Sequence[Hashable]
    ) -> tuple[Cells, list[Outline]]:
        """Return the cells, and where each column's values lie in them."""
        values = {f"x{j}": self._floats(name) for j, name in enumerate(names)}
        frame, by = self._keyed(self.frame, keys, **values)
        fetched = self._fetch(outline_totals(frame, by, list(values)))
        return self._cells(keys, fetched, []), [fetched_outline(fetched, x) for x in values]

    def _rows_without(self, condition: nw.Expr) -> str | None:
        """Name the first rows that fail a condition, if this engine's rows have an order."""
        if (numbered := self.dialect.positions(self.frame.to_native())) is None:
            return None
        failed = nw.from_native(numbered).filter(~condition).select("row")
        rows = self._fetch(failed.sort("row").head(_ROWS_NAMED))["row"]
        return f"position {few(rows)}, counting from 0"

    def _fetch(self, small: Any) -> pd.DataFrame:
        return self.dialect.to_pandas(small.to_native())

    def label(
        self,
        keys: Sequence[Hashable],
        along: Sequence[Hashable],
        look_up: Callable[[Cells], Lookup],
        *,
        in_order: bool,
    ) -> Labelled:
        """Find the box of each unit's cell that holds its values of `along`."""
        dialect, kept = self.dialect, [name for name in self.names if name != STRATUM]
        # SQL engines ignore case.
        if clash := [name for name in kept if str(name).lower() == STRATUM]:
            raise StrataError(f"The frame's {few(clash)} would clash with stratum. Rename it.")
        frame, by = self._keyed(self.frame, keys)
        table, fetched = dialect.number(frame.group_by(by).agg(size=nw.len()).to_native(), by)
        lookup = look_up(self._cells(keys, fetched, []))
        bounds, values = bound_columns(lookup), [self._floats(name) for name in along]

        def bound(name: str) -> nw.Expr:
            return nw.col(name) if keys else nw.lit(bounds[name].item())

        # A join may shuffle the rows. A single cell needs none.
        ordered = dialect.positions(frame.to_native()) if keys and in_order else None
        if keys:
            units = frame.to_native() if ordered is None else ordered
            frame = nw.from_native(dialect.attach(units, table, by, bounds))
        frame = frame.with_columns(placed=stratum_of(values, lookup.stratum.shape[1], bound))
        unplaced, changed = self._count_labels(frame)
        frame = frame if ordered is None else frame.sort("row")
        stratum = nw.when(nw.col("placed") != NO_STRATUM).then(nw.col("placed"))
        result = frame.select(*(self.safe[name] for name in kept), placed=stratum).to_native()
        named = dialect.rename(result, [*map(str, kept), STRATUM])
        return Labelled(dialect.finish(named, self.native), unplaced, changed)

    def _count_labels(self, frame: Any) -> tuple[int, int]:
        """Count the units that were ``placed`` in no stratum, and those that had another before."""
        placed = nw.col("placed")
        before = placed
        if STRATUM in self.names and self.kind(STRATUM) == "number":
            before = self._floats(STRATUM).fill_null(NO_STRATUM)
        elif STRATUM in self.names:
            before = nw.lit(NO_STRATUM - 1)  # Text is no stratum's number.
        marks = {"unplaced": placed == NO_STRATUM, "changed": placed != before}
        counts = {name: mark.cast(nw.Int64).sum() for name, mark in marks.items()}
        unplaced, changed = self._fetch(frame.select(**counts)).iloc[0]
        return int(unplaced), int(changed)

    def count(self, keys: Sequence[Hashable], drawing: Drawing) -> tuple[Cells, Floats]:
        """Return the cells and the number of excluded units in each, having checked the ids."""
        if drawing.order_by:
            raise StrataError("order_by= needs a pandas frame. With this engine, use prn= or id=.")
        if drawing.id is not None:
            self._check_ids(drawing.id)
        frame, excluded = self._excluded(drawing)
        marks = {"gone": excluded.fill_null(False).cast(nw.Int64)}
        if drawing.prn is not None:
            marks["good"] = self._column(drawing.prn).is_between(0, 1).cast(nw.Int64)
        self._marked, self._by = self._keyed(frame, keys, **marks)
        totals = {name: nw.col(name).sum() for name in marks}
        counted = self._marked.group_by(self._by).agg(size=nw.len(), **totals).to_native()
        self._cell_table, fetched = self.dialect.number(counted, self._by)
        if (
            drawing.prn is not None
            and (fetched_floats(fetched["good"]) != fetched_floats(fetched["size"])).any()
        ):
            raise source.bad_prn(drawing.prn)
        cells, gone = self._cells(keys, fetched, []), fetched_floats(fetched["gone"])
        self._gone, self._available = gone, cells.rows - gone
        return cells, gone

    def _check_ids(self, name: Hashable) -> None:
        self._check_spelling(name)
        ids = self.frame.select(id=self._column(name)).group_by("id").agg(size=nw.len())
        faulty = ids.filter((nw.col("size") > 1) | nw.col("id").is_null()).head(4)
        fetched = self._fetch(faulty)
        if len(fetched):
            raise source.bad_ids(name, fetched["id"].dropna())

    def _excluded(self, drawing: Drawing) -> tuple[Any, nw.Expr]:
        """Return the frame, and an expression on it for the excluded units."""
        if isinstance(drawing.exclude, str):
            return self.frame, self._column(drawing.exclude)
        if drawing.exclude is None or not len(drawing.exclude):
            return self.frame, nw.lit(False)
        if drawing.id is None:
            raise StrataError("exclude= needs id= with this engine, which has no index.")
        unit = self.safe[drawing.id]
        ids = as_stored(drawing.exclude, self._schema[unit], drawing.id, drawing.argument)
        marked = self.dialect.mark(self.frame.to_native(), unit, ids)
        return nw.from_native(marked), nw.col("listed")

    def left_out(self, drawing: Drawing) -> tuple["pd.Index[Any]", Ints]:
        """Return the id and the cell of each excluded unit."""
        gone = self._marked.filter(nw.col("gone") == 1).to_native()
        cells = {"cell": np.arange(len(self._available))}
        joined = nw.from_native(self.dialect.attach(gone, self._cell_table, self._by, cells))
        fetched = self._fetch(joined.select("cell", id=self._column(drawing.id)))
        return pd.Index(fetched["id"]), fetched["cell"].to_numpy(np.intp)

    def draw(self, take: Ints, drawing: Drawing, columns: Mapping[str, Any]) -> Any:
        """Return `take` rows of each cell, with `columns`: a value for each cell, or `ByPlace`."""
        dialect, unit = self.dialect, None if drawing.id is None else self.safe[drawing.id]
        by_chance = drawing.prn is None and ((take > 0) & (take < self._available)).any()
        if by_chance and unit is not None and self._schema[unit] in (nw.Datetime, nw.Duration):
            source.warn_of_timed_ids(drawing.id)
        seed = int(drawing.rng.integers(2**63))
        units = nw.from_native(dialect.randomise(self._marked.to_native(), unit, seed))
        if drawing.prn is not None:
            units = units.with_columns(u=self._column(drawing.prn).cast(nw.Float64))
        if not drawing.earlier_wave:
            units = units.filter(nw.col("gone") == 0)
        earlier = (self._gone * drawing.earlier_wave).astype(np.int64)
        start = np.zeros(len(take)) if drawing.start is None else drawing.start
        added, results = added_columns(columns)
        # Cells that give nothing are left out of the join, but it needs one for its types.
        used = np.union1d(np.flatnonzero(take + earlier), [0])
        cells = dialect.some(self._cell_table, used.tolist())

        def below(cut: Floats) -> Any:
            values = {"cell": np.arange(len(take)), "quota": take, "cut": cut, **added}
            values |= {"earlier": earlier, "start": start}
            values = {name: x[used] for name, x in values.items()}
            joined = dialect.attach(units.to_native(), cells, self._by, values)
            ranked = nw.from_native(joined).with_columns(u=distance(drawing))
            return ranked.filter(nw.col("u") < nw.col("cut"))

        cut = source.shortlist(take, self._available)
        if drawing.prn is not None:  # The user's numbers may be far from uniform.
            listed = self._fetch(below(cut).group_by("cell").agg(size=nw.len()))
            shortlisted = np.bincount(listed["cell"].to_numpy(int), listed["size"], len(take))
            cut = np.where(shortlisted >= take + earlier, cut, 2.0)
        place = nw.col("cell").cum_count().over("cell", order_by=["u", "tie"])
        drawn = below(cut).with_columns(place=place)
        drawn = drawn.with_columns(place=nw.col("place").cast(nw.Int64) - nw.col("earlier"))
        drawn = drawn.filter(nw.col("place") <= nw.col("quota"))
        unchanged = [name for name in self.names if str(name).lower() not in columns]
        kept = (
            drawn.sort("tie")
            .select(*(self.safe[name] for name in unchanged), **results)
            .to_native()
        )
        return dialect.finish(dialect.rename(kept, [*map(str, unchanged), *columns]), self.native)

    def rejoin(self, earlier: "LazySource", id: Hashable, restored: list[Hashable]) -> Any:
        """Lay the `restored` columns of the `earlier` rows over those of their units here."""
        unit, schema = self.safe[id], self.frame.collect_schema()
        stored = earlier.frame.collect_schema()
        for name in (name for name in restored if name in self.safe):
            was, now = stored[earlier.safe[name]], schema[self.safe[name]]
            if nw.String in (was, now) and any(
                x.is_numeric() or x.is_temporal() or x.is_boolean() for x in (was, now)
            ):
                raise source.unlike_types(name, was, now)
        theirs = {f"p{place}": nw.col(earlier.safe[name]) for place, name in enumerate(restored)}
        twin = nw.col(earlier.safe[id])
        if stored[earlier.safe[id]] != schema[unit]:
            twin = twin.cast(schema[unit])
        rows = earlier.frame.select(twin=twin, **theirs).with_columns(old=nw.lit(1))
        joined = self.frame.join(rows, left_on=unit, right_on="twin", how="left")
        new = nw.col("old").is_null()
        columns = {name: nw.col(safe) for name, safe in self.safe.items()}
        before = {"wave": nw.lit(1)} | dict(zip(restored, map(nw.col, theirs), strict=True))
        for name, value in before.items():
            columns[name] = (
                nw.when(new).then(columns[name]).otherwise(value) if name in columns else value
            )
        columns["wave"] = columns["wave"].cast(nw.Int64)
        places = {name: f"r{place}" for place, name in enumerate(columns)}
        result = joined.select(**{places[name]: value for name, value in columns.items()})
        result = result.sort(places["wave"], places[id]).to_native()
        return self.dialect.finish(self.dialect.rename(result, [*map(str, columns)]), self.native)

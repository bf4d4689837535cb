"""The `Dialect` of Polars."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pdalloc._frames.backends.lazy_drawing import decimal_texts
from pdalloc._support.errors import StrataError


def names(frame: Any) -> list[str]:
    """Return the column names."""
    return list(frame.collect_schema().names())


def rename(frame: Any, new: list[str]) -> Any:
    """Rename the columns by position."""
    return frame.lazy().rename(dict(zip(names(frame), new, strict=True)))


def to_pandas(frame: Any) -> pd.DataFrame:
    """Fetch a small result. Whole keys stay exact beside a missing one."""
    import polars as pl

    table = frame.lazy().collect()
    wide = [name for name, dtype in table.schema.items() if str(dtype) in ("Int128", "UInt128")]
    # Arrow has no integers of 128 bits.
    found = pd.DataFrame(table.drop(wide).to_pandas(integer_object_nulls=True))
    for name, dtype in table.schema.items():
        if name in wide:
            found[name] = pd.Series(table[name].to_list(), dtype=object)
        elif dtype == pl.Categorical:
            # They come in the order that the threads met them, which differs from call to call.
            found[name] = found[name].cat.reorder_categories(sorted(found[name].cat.categories))
    return found


def overflow_errors() -> tuple[type[Exception], ...]:
    """Return the errors that the variance of infinite or huge values raises."""
    return ()


def spellings(frame: Any, name: str) -> list[str]:
    """Return nothing: Polars has no collations."""
    return []


def number(cells: Any, by: list[str]) -> tuple[Any, pd.DataFrame]:
    """Fix the order of cells: return their keys for `attach`, and the cells in pandas."""
    fetched = cells.collect()
    return fetched.select(by), to_pandas(fetched)


def some(cells: Any, places: list[int]) -> Any:
    """Return some of the keys that `number` gave."""
    return cells[places]


def positions(frame: Any) -> Any:
    """Add ``row``, which counts from 0."""
    return frame.with_row_index("row")


def mark(frame: Any, unit: str, ids: list[Any]) -> Any:
    """Add ``listed``, which says whether the unit is among the ids."""
    import polars as pl

    column, dtype = pl.col(unit), frame.collect_schema()[unit]
    if dtype == pl.Decimal:
        listed = pl.Series(decimal_texts(ids, dtype.precision or 38, dtype.scale), dtype=pl.String)
        listed = listed.cast(dtype)
    elif dtype == pl.Datetime:
        ticks = [x for x in ids if x == x.as_unit(dtype.time_unit)]
        counts = [int(x.as_unit(dtype.time_unit).asm8.view("i8")) for x in ticks]
        column, listed = column.to_physical(), pl.Series(counts, dtype=pl.Int64)
    elif dtype in (pl.Categorical, pl.Enum):
        column, listed = column.cast(pl.String), pl.Series(ids, dtype=pl.String)
    else:
        listed = pl.Series(ids, dtype=dtype, strict=False)
    return frame.with_columns(listed=column.is_in(listed.implode()))


def randomise(frame: Any, unit: str | None, seed: int) -> Any:
    """Add ``tie``, the unit's id or else its position, and ``u``, its hash from 0 to 1."""
    import polars as pl

    frame = frame.with_row_index("tie") if unit is None else frame.with_columns(tie=unit)
    bits, dtype = pl.col("tie"), frame.collect_schema()["tie"]
    if dtype in (pl.List, pl.Array, pl.Object):
        raise StrataError(f"id= cannot be a column of type {dtype}. Give numbers or text.")
    # As text, an id hashes alike whatever width of number holds it. These two have no text.
    if unit is not None and dtype not in (pl.Binary, pl.Duration):
        bits = bits.cast(pl.String)
    return frame.with_columns(u=bits.hash(seed).hash(seed + 1) / 2.0**64)


def attach(frame: Any, cells: Any, by: list[str], values: Mapping[str, Any]) -> Any:
    """Join arrays with a value for each cell to the frame. Missing keys match."""
    import polars as pl

    cells = cells.with_columns(pl.Series(name, x) for name, x in values.items())
    # Polars 1.30 cannot join on decimals.
    on = [pl.col(k).cast(pl.String) if cells.schema[k] == pl.Decimal else pl.col(k) for k in by]
    return frame.join(cells.lazy(), on=on, nulls_equal=True)


def finish(frame: Any, original: Any) -> Any:
    """Return a result in the type that the user gave."""
    return frame if hasattr(original, "collect") else frame.collect()

"""The `Dialect` of Spark."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import pandas as pd

from pdalloc._frames.backends.lazy_drawing import decimal_texts

# Two values of these types can have the same text: in the hour when clocks go back, for one.
_AMBIGUOUS_AS_TEXT = ("timestamp", "array", "struct")


def names(frame: Any) -> list[str]:
    """Return the column names."""
    return list(frame.columns)


def rename(frame: Any, new: list[str]) -> Any:
    """Rename the columns by position."""
    return frame.toDF(*new)


def _from_arrow(table: Any) -> pd.DataFrame:
    """Convert so that whole keys stay exact beside a missing one."""
    return pd.DataFrame(table.to_pandas(integer_object_nulls=True))


def to_pandas(frame: Any) -> pd.DataFrame:
    """Fetch a small result."""
    return _from_arrow(frame.toArrow())


def overflow_errors() -> tuple[type[Exception], ...]:
    """Return the errors that the variance of infinite or huge values raises."""
    return ()


def spellings(frame: Any, name: str) -> list[str]:
    """Return two texts of a column that its collation takes for one, or nothing."""
    from pyspark.sql import functions as f

    if getattr(frame.schema[name].dataType, "collation", "UTF8_BINARY") == "UTF8_BINARY":
        return []
    stored = f.col(name).cast("binary")
    ends = frame.groupBy(name).agg(f.min(stored).alias("least"), f.max(stored).alias("most"))
    pairs = ends.where(f.col("least") != f.col("most")).select("least", "most").take(1)
    return [bytes(text).decode() for pair in pairs for text in pair]


def number(cells: Any, by: list[str]) -> tuple[Any, pd.DataFrame]:
    """Fix the order of cells: return their keys for `attach`, and the cells in pandas."""
    fetched = cells.toArrow()
    return fetched.select(by).rename_columns([f"j{k}" for k in by]), _from_arrow(fetched)


def some(cells: Any, places: list[int]) -> Any:
    """Return some of the keys that `number` gave."""
    return cells.take(places)


def positions(frame: Any) -> Any:
    """Return None: Spark's rows have no order."""
    return None


def mark(frame: Any, unit: str, ids: list[Any]) -> Any:
    """Add ``listed``, which says whether the unit is among the ids."""
    from pyspark.sql import functions as f

    dtype = frame.schema[unit].dataType
    if dtype.typeName() == "decimal":
        ids = [Decimal(text) for text in decimal_texts(ids, dtype.precision, dtype.scale)]
    elif dtype.typeName() in ("timestamp", "timestamp_ntz", "float"):
        ids = [f.lit(str(x)).cast(dtype) for x in ids]
    return frame.withColumn("listed", f.col(unit).isin(ids))


def randomise(frame: Any, unit: str | None, seed: int) -> Any:
    """Add ``tie``, the unit's id or else its position, and ``u``, its hash from 0 to 1."""
    from pyspark.sql import Window
    from pyspark.sql import functions as f

    frame = frame.withColumn("tie", f.col(unit) if unit else f.monotonically_increasing_id())
    text = f.col("tie").cast("string")
    bits = f.xxhash64(f.lit(seed), text)
    if frame.schema["tie"].dataType.typeName() in _AMBIGUOUS_AS_TEXT:
        shared = f.count("*").over(Window.partitionBy(text)) > 1
        bits = f.when(shared, f.xxhash64(f.lit(seed), f.col("tie"))).otherwise(bits)
    return frame.withColumn("u", bits / 2.0**64 + 0.5)


def attach(frame: Any, cells: Any, by: list[str], values: Mapping[str, Any]) -> Any:
    """Join arrays with a value for each cell to the frame. Missing keys match."""
    from pyspark.sql import functions as f

    for name, x in values.items():
        cells = cells.append_column(name, [x])
    same = [f.col(k).eqNullSafe(f.col(f"j{k}")) for k in by]
    return frame.join(f.broadcast(frame.sparkSession.createDataFrame(cells)), same)


def finish(frame: Any, original: Any) -> Any:
    """Return a result in the type that the user gave."""
    return frame

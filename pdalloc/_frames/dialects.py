"""The few steps that each engine spells in its own way.

They see only the column names that `in_engine` gave, apart from `rename`, which passes the
user's names as values. Each library is imported when a frame of its kind arrives.
"""

from collections.abc import Mapping
from typing import Any, Protocol

import pandas as pd


class Dialect(Protocol):
    """Operations on an engine's own lazy frames."""

    def names(self, frame: Any) -> list[str]:
        """Return the column names."""

    def rename(self, frame: Any, names: list[str]) -> Any:
        """Rename the columns by position."""

    def to_pandas(self, frame: Any) -> pd.DataFrame:
        """Fetch a small result."""

    def number(self, cells: Any, by: list[str]) -> tuple[Any, pd.DataFrame]:
        """Fix the order of cells: return them for `attach`, and in pandas."""

    def randomise(self, frame: Any, unit: str | None, seed: int) -> Any:
        """Add ``tie``, the unit's id or else its position, and ``u``, its hash from 0 to 1."""

    def attach(self, frame: Any, cells: Any, by: list[str], values: Mapping[str, Any]) -> Any:
        """Join arrays with a value for each cell to the frame. Missing keys match."""

    def finish(self, frame: Any, original: Any) -> Any:
        """Return a result in the type that the user gave."""


def _fetched(table: Any) -> pd.DataFrame:
    """Convert from Polars or Arrow. Whole keys stay exact beside a missing one."""
    return pd.DataFrame(table.to_pandas(integer_object_nulls=True))


class _Polars:
    def names(self, frame: Any) -> list[str]:
        return list(frame.collect_schema().names())

    def rename(self, frame: Any, names: list[str]) -> Any:
        return frame.lazy().rename(dict(zip(self.names(frame), names, strict=True)))

    def to_pandas(self, frame: Any) -> pd.DataFrame:
        return _fetched(frame.collect())

    def number(self, cells: Any, by: list[str]) -> tuple[Any, pd.DataFrame]:
        fetched = cells.collect()
        return fetched.select(by), _fetched(fetched)

    def randomise(self, frame: Any, unit: str | None, seed: int) -> Any:
        import polars as pl

        frame = frame.with_row_index("tie") if unit is None else frame.with_columns(tie=unit)
        bits = pl.col("tie").cast(pl.String) if unit else pl.col("tie")
        return frame.with_columns(u=bits.hash(seed).hash(seed + 1) / 2.0**64)

    def attach(self, frame: Any, cells: Any, by: list[str], values: Mapping[str, Any]) -> Any:
        import polars as pl

        cells = cells.with_columns(pl.Series(name, x) for name, x in values.items())
        return frame.join(cells.lazy(), on=by, nulls_equal=True)

    def finish(self, frame: Any, original: Any) -> Any:
        return frame if hasattr(original, "collect") else frame.collect()


class _DuckDB:
    def names(self, frame: Any) -> list[str]:
        return list(frame.columns)

    def rename(self, frame: Any, names: list[str]) -> Any:
        from duckdb import SQLExpression

        return frame.select(*(SQLExpression(f"#{k}").alias(x) for k, x in enumerate(names, 1)))

    def to_pandas(self, frame: Any) -> pd.DataFrame:
        return pd.DataFrame(frame.df())

    def number(self, cells: Any, by: list[str]) -> tuple[Any, pd.DataFrame]:
        # A relation cannot join a table from outside its connection, so the cells stay a query.
        cells = cells.project(f"*, row_number() OVER (ORDER BY {', '.join(by)}) AS ordinal")
        return cells, self.to_pandas(cells.order("ordinal"))

    def randomise(self, frame: Any, unit: str | None, seed: int) -> Any:
        frame = frame.project(f"*, {unit or 'row_number() OVER ()'} AS tie")
        bits = "hash(tie::VARCHAR)" if unit else "hash(tie)"
        return frame.project(f"*, hash(xor({bits}, {seed}::UBIGINT)) / pow(2, 64) AS u")

    def attach(self, frame: Any, cells: Any, by: list[str], values: Mapping[str, Any]) -> Any:
        from duckdb import ColumnExpression, ConstantExpression, FunctionExpression

        ordinal = ColumnExpression("ordinal")
        picked = [
            FunctionExpression("list_extract", ConstantExpression(x.tolist()), ordinal)
            .cast("DOUBLE" if x.dtype.kind == "f" else "BIGINT")
            .alias(name)
            for name, x in values.items()
        ]
        cells = cells.select(*(ColumnExpression(k).alias(f"j{k}") for k in by), *picked)
        same = " AND ".join(f"{k} IS NOT DISTINCT FROM j{k}" for k in by)
        return frame.set_alias("units").join(cells.set_alias("cells"), same)

    def finish(self, frame: Any, original: Any) -> Any:
        return frame


class _Spark:
    def names(self, frame: Any) -> list[str]:
        return list(frame.columns)

    def rename(self, frame: Any, names: list[str]) -> Any:
        return frame.toDF(*names)

    def to_pandas(self, frame: Any) -> pd.DataFrame:
        return _fetched(frame.toArrow())

    def number(self, cells: Any, by: list[str]) -> tuple[Any, pd.DataFrame]:
        fetched = cells.toArrow()
        return fetched.select(by).rename_columns([f"j{k}" for k in by]), _fetched(fetched)

    def randomise(self, frame: Any, unit: str | None, seed: int) -> Any:
        from pyspark.sql import functions as f

        frame = frame.withColumn("tie", f.col(unit) if unit else f.monotonically_increasing_id())
        bits = f.xxhash64(f.lit(seed), f.col("tie").cast("string"))
        return frame.withColumn("u", bits / 2.0**64 + 0.5)

    def attach(self, frame: Any, cells: Any, by: list[str], values: Mapping[str, Any]) -> Any:
        from pyspark.sql import functions as f

        for name, x in values.items():
            cells = cells.append_column(name, [x])
        same = [f.col(k).eqNullSafe(f.col(f"j{k}")) for k in by]
        return frame.join(f.broadcast(frame.sparkSession.createDataFrame(cells)), same)

    def finish(self, frame: Any, original: Any) -> Any:
        return frame


#: By the top-level module of a frame's class: the dialect, its classes, and the extra to install.
DIALECTS: dict[str, tuple[Dialect, tuple[str, ...], str]] = {
    "polars": (_Polars(), ("DataFrame", "LazyFrame"), "polars"),
    "duckdb": (_DuckDB(), ("DuckDBPyRelation",), "duckdb"),
    "_duckdb": (_DuckDB(), ("DuckDBPyRelation",), "duckdb"),
    "pyspark": (_Spark(), ("DataFrame",), "spark"),
}

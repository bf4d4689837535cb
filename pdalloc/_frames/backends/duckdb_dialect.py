"""The `Dialect` of DuckDB. The user's values reach it as constants, never as SQL."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import pandas as pd

from pdalloc._frames.backends.lazy_drawing import decimal_texts
from pdalloc._inputs.keys import float_keeps

# DuckDB hands these to pandas as floats, or not at all.
_WIDE = ("decimal", "hugeint", "uhugeint")
# A float keeps any number of this many digits.
_FLOAT_DIGITS = 15


def names(frame: Any) -> list[str]:
    """Return the column names."""
    return list(frame.columns)


def rename(frame: Any, new: list[str]) -> Any:
    """Rename the columns by position."""
    from duckdb import SQLExpression

    return frame.select(*(SQLExpression(f"#{k}").alias(x) for k, x in enumerate(new, 1)))


def _types(frame: Any) -> dict[str, Any]:
    return dict(zip(frame.columns, frame.types, strict=True))


def _text(frame: Any, name: str) -> str:
    """Return SQL that writes a column as text, from which a cast gives it back."""
    if _types(frame)[name].id != "timestamp_ns":
        return f"{name}::VARCHAR"
    # DuckDB 1.3 leaves stray bytes in a time that is under a microsecond past the second.
    return (
        f"CASE WHEN nanosecond({name}) % 1000000000 BETWEEN 1 AND 999 "
        f"THEN rtrim(strftime({name}, '%Y-%m-%d %H:%M:%S.%n'), '0') ELSE {name}::VARCHAR END"
    )


def to_pandas(frame: Any) -> pd.DataFrame:
    """Fetch a small result, with every digit of its numbers."""
    kinds = {name: dtype.id for name, dtype in _types(frame).items()}
    columns = [f"{x}::VARCHAR AS {x}" if kind in _WIDE else x for x, kind in kinds.items()]
    found = pd.DataFrame(frame.project(", ".join(columns)).df())
    for name, kind in kinds.items():
        if kind in _WIDE:
            found[name] = _numbers(found[name])
        elif kind == "blob":
            found[name] = found[name].map(bytes, na_action="ignore")
    return found


def _numbers(texts: "pd.Series[Any]") -> "pd.Series[Any]":
    """Read numbers as floats if that keeps them all, and else as integers or decimals."""
    long = texts[texts.fillna("").str.len() > _FLOAT_DIGITS]
    if all(float_keeps(Decimal(text)) for text in long):
        return texts.astype(float)
    exact = Decimal if "." in long.iloc[0] else int
    return pd.Series([None if pd.isna(text) else exact(text) for text in texts], dtype=object)


def overflow_errors() -> tuple[type[Exception], ...]:
    """Return the errors that the variance of infinite or huge values raises."""
    from duckdb import OutOfRangeException

    return (OutOfRangeException,)


def spellings(frame: Any, name: str) -> list[str]:
    """Return two texts of a column that its collation takes for one, or nothing."""
    # A relation does not tell its collations. A constant that stands in for the column takes the
    # column's, which shows without reading a row whether it ignores case, accents or composition.
    no_value = frame.limit(0).aggregate("count(*)").set_alias("one")
    no_value = no_value.join(frame.select(name).limit(0).set_alias("units"), "1 = 1", how="left")
    accented = f"coalesce({name}, chr(233))"
    probe = f"{accented} = chr(201) OR {accented} = 'e' OR {accented} = 'e' || chr(769)"
    if not no_value.project(probe).fetchall()[0][0]:
        return []
    ends = frame.aggregate(f"min(encode({name})) AS low, max(encode({name})) AS high", name)
    pairs = ends.filter("low <> high").order("low").limit(1).fetchall()
    return [text.decode() for pair in pairs for text in pair]


def number(cells: Any, by: list[str]) -> tuple[Any, pd.DataFrame]:
    """Fix the order of cells: return their keys for `attach`, and the cells in pandas."""
    texts = ", ".join(f"{_text(cells, k)} AS text_{k}" for k in by)
    found = to_pandas(cells.project(f"*, {texts}").order(", ".join(by)))
    return {k: [None if pd.isna(x) else x for x in found[f"text_{k}"]] for k in by}, found


def some(cells: Any, places: list[int]) -> Any:
    """Return some of the keys that `number` gave."""
    return {name: [keys[place] for place in places] for name, keys in cells.items()}


def positions(frame: Any) -> Any:
    """Add ``row``, which counts from 0."""
    return frame.project('*, row_number() OVER () - 1 AS "row"')


def mark(frame: Any, unit: str, ids: list[Any]) -> Any:
    """Add ``listed``, which says whether the unit is among the ids."""
    from duckdb import ColumnExpression, ConstantExpression

    column, dtype = ColumnExpression(unit), _types(frame)[unit]
    if dtype.id == "decimal":
        ids = decimal_texts(ids, **dict(dtype.children))
    if dtype.id == "enum":
        column = column.cast("VARCHAR")
    if dtype.id in (*_WIDE, "ubigint", "float", "timestamp_ns"):
        # As Python's own values these would be rounded, or compared in a type that rounds.
        constants = [ConstantExpression(str(x)).cast(dtype) for x in ids]
    else:
        constants = [ConstantExpression(x) for x in ids]
    listed = column.isin(*constants) if constants else ConstantExpression(False)
    return frame.select(*map(ColumnExpression, frame.columns), listed.alias("listed"))


def randomise(frame: Any, unit: str | None, seed: int) -> Any:
    """Add ``tie``, the unit's id or else its position, and ``u``, its hash from 0 to 1."""
    frame = frame.project(f"*, {unit or 'row_number() OVER ()'} AS tie")
    bits = "hash(tie)" if unit is None else _distinct_bits(frame)
    return frame.project(f"*, hash(xor({bits}, {seed}::UBIGINT)) / pow(2, 64) AS u")


def _distinct_bits(frame: Any) -> str:
    """Return SQL for 64 bits that differ between any two ids.

    DuckDB's hash of text is the same for many long ids with a pattern, and such twins would be
    drawn together under every seed. They get MD5 instead. The others keep the quick hash, on which
    the sample of each seed depends.
    """
    text = _text(frame, "tie")
    quick = f"hash({text})"
    (twins,) = frame.aggregate(f"count(*) - count(DISTINCT {quick})").fetchall()[0]
    if not twins:
        return quick
    shared = f"count(*) OVER (PARTITION BY {quick}) > 1"
    return f"CASE WHEN {shared} THEN md5_number_lower({text}) ELSE {quick} END"


def attach(frame: Any, cells: Any, by: list[str], values: Mapping[str, Any]) -> Any:
    """Join arrays with a value for each cell to the frame. Missing keys match."""
    from duckdb import ConstantExpression, FunctionExpression

    def column(name: str, listed: list[Any], dtype: Any) -> Any:
        return FunctionExpression("unnest", ConstantExpression(listed)).cast(dtype).alias(name)

    types = _types(frame)
    columns = [column(f"j{k}", cells[k], types[k]) for k in by]
    for name, x in values.items():
        dtype = {"f": "DOUBLE", "O": "VARCHAR"}.get(x.dtype.kind, "BIGINT")
        columns.append(column(name, x.tolist(), dtype))
    # A relation cannot join a table from outside its connection, so the cells are unnested from
    # constants, on one row that does not depend on what the frame holds when the query runs.
    table = frame.limit(0).aggregate("count(*)").select(*columns)
    same = " AND ".join(f"{k} IS NOT DISTINCT FROM j{k}" for k in by)
    return frame.set_alias("units").join(table.set_alias("cells"), same)


def finish(frame: Any, original: Any) -> Any:
    """Return a result in the type that the user gave."""
    return frame

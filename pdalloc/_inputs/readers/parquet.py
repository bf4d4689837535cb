"""A Parquet file, measured before it is unpacked."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

import pandas as pd

from pdalloc._inputs.readers.cells import Column, read_table
from pdalloc._inputs.readers.grid import MOST_UNPACKED, require_small
from pdalloc._support.errors import StrataError
from pdalloc._support.extras import require_extra

# The bytes of a number, or of the pointer to a text, in a DataFrame.
_VALUE_BYTES = 8
# Rows measured at a time: few where each text may repeat a long start of the one before it.
_BATCH = 65_536
_BATCH_OF_PREFIXED = 64


def read_parquet(path: Path) -> pd.DataFrame:
    """Read a Parquet file, unless it unpacks to more than the limit."""
    require_extra("parquet", "pyarrow")
    from pyarrow import ArrowException

    try:
        for size in _sizes(path):
            require_small(path, size, MOST_UNPACKED)
        return pd.read_parquet(path)
    except StrataError:
        raise
    # Damage to the part that pandas wrote raises Python's own errors.
    except (ArrowException, LookupError, OSError, TypeError, ValueError) as error:
        raise StrataError(f"{path.name} is a damaged Parquet file: {error}") from None


def _sizes(path: Path) -> Iterator[int]:
    """Yield lower bounds on the unpacked bytes. Each is safe to compute if those before pass."""
    from pyarrow import parquet

    about = parquet.read_metadata(path)
    chunks = [
        (about.row_group(group).column(place), about.schema.column(place).length)
        for group in range(about.num_row_groups)
        for place in range(about.num_columns)
    ]
    yield sum(
        max(chunk.total_uncompressed_size, chunk.num_values * max(length, _VALUE_BYTES))
        for chunk, length in chunks
    )
    # The metadata counts a repeated text once, so texts are measured while still in dictionaries.
    texts = [chunk for chunk, _ in chunks if chunk.physical_type == "BYTE_ARRAY"]
    coded = {chunk.path_in_schema for chunk in texts if chunk.has_dictionary_page}
    prefixed = any("DELTA_BYTE_ARRAY" in chunk.encodings for chunk in texts)
    with parquet.ParquetFile(path, read_dictionary=list(coded)) as file:
        batches = (
            batch
            for group in range(about.num_row_groups)
            for batch in file.iter_batches(_BATCH_OF_PREFIXED if prefixed else _BATCH, [group])
        )
        yield from accumulate(_bytes(column) for batch in batches for column in batch.columns)


def _bytes(array: Any) -> int:
    """Return the bytes of an Arrow array, were its dictionaries written out."""
    from pyarrow import compute, types

    if types.is_dictionary(array.type):
        lengths = compute.binary_length(array.dictionary).take(array.indices)
        return int(compute.sum(lengths).as_py() or 0)
    if types.is_struct(array.type):
        return sum(map(_bytes, array.flatten()))
    return _bytes(array.values) if types.is_nested(array.type) else int(array.nbytes)


def text_columns(table: pd.DataFrame, names: Sequence[str]) -> dict[str, Column]:
    """Return the cells of those of the named columns that Parquet holds as text."""
    columns = {name: table[name].astype(object) for name in names if name in table}
    return {
        name: dict(enumerate((x.strip() if isinstance(x, str) else "" for x in column), 1))
        for name, column in columns.items()
        if pd.api.types.infer_dtype(column) == "string"
    }


def with_text_read(
    table: pd.DataFrame, numeric: list[str], flags: list[str], mark: str | None
) -> pd.DataFrame:
    """Read the numbers and flags that Parquet holds as text."""
    if not (text := text_columns(table, numeric + flags)):
        return table
    read = read_table(text, [x for x in text if x in numeric], None, mark, flags=flags)
    return table.assign(**{name: read[name].to_numpy() for name in text})

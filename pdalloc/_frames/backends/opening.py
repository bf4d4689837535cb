"""Recognise a frame."""

from importlib import import_module
from typing import Any, cast

import pandas as pd

from pdalloc._frames.backends.dialect import ENGINES, Dialect
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.source import Source
from pdalloc._support.errors import StrataError
from pdalloc._support.extras import require_extra


def open_frame(frame: Any) -> Source:
    """Wrap a frame of any supported library."""
    if isinstance(frame, pd.DataFrame):
        return PandasSource(frame)
    classes, extra = ENGINES.get(type(frame).__module__.split(".")[0], ((), ""))
    if type(frame).__name__ not in classes:
        raise StrataError(
            "The frame must be a pandas, Polars or PySpark DataFrame, a Polars LazyFrame or a "
            f"DuckDB relation, not {type(frame).__name__}."
        )
    require_extra(extra, "narwhals", "pyarrow")
    from pdalloc._frames.backends.lazy_source import LazySource

    return LazySource(frame, cast(Dialect, import_module(f"{__package__}.{extra}_dialect")))

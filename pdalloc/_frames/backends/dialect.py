"""The few steps that each engine spells in its own way.

They see only the column names that `lazy_source` gave, apart from `rename`, which passes the
user's names as values. Each dialect is a module, which imports its library when a frame of its
kind arrives.
"""

from collections.abc import Mapping
from typing import Any, Protocol

import pandas as pd


class Dialect(Protocol):
    """Operations on an engine's own lazy frames."""

    def names(self, frame: Any) -> list[str]:
        """Return the column names."""

    def rename(self, frame: Any, new: list[str]) -> Any:
        """Rename the columns by position."""

    def to_pandas(self, frame: Any) -> pd.DataFrame:
        """Fetch a small result."""

    def overflow_errors(self) -> tuple[type[Exception], ...]:
        """Return the errors that the variance of infinite or huge values raises."""

    def spellings(self, frame: Any, name: str) -> list[str]:
        """Return two texts of a column that its collation takes for one, or nothing."""

    def number(self, cells: Any, by: list[str]) -> tuple[Any, pd.DataFrame]:
        """Fix the order of cells: return their keys for `attach`, and the cells in pandas."""

    def some(self, cells: Any, places: list[int]) -> Any:
        """Return some of the keys that `number` gave."""

    def positions(self, frame: Any) -> Any:
        """Add ``row``, which counts from 0. Return None if rows have no order."""

    def mark(self, frame: Any, unit: str, ids: list[Any]) -> Any:
        """Add ``listed``, which says whether the unit is among the ids."""

    def randomise(self, frame: Any, unit: str | None, seed: int) -> Any:
        """Add ``tie``, the unit's id or else its position, and ``u``, its hash from 0 to 1."""

    def attach(self, frame: Any, cells: Any, by: list[str], values: Mapping[str, Any]) -> Any:
        """Join arrays with a value for each cell to the frame. Missing keys match."""

    def finish(self, frame: Any, original: Any) -> Any:
        """Return a result in the type that the user gave."""


#: By the top-level module of a frame's class: the classes, and the name of the extra to install,
#: which is also that of the module ``<name>_dialect``.
ENGINES: dict[str, tuple[tuple[str, ...], str]] = {
    "polars": (("DataFrame", "LazyFrame"), "polars"),
    "duckdb": (("DuckDBPyRelation",), "duckdb"),
    "_duckdb": (("DuckDBPyRelation",), "duckdb"),
    "pyspark": (("DataFrame",), "spark"),
}

"""`spread=`: the columns of a frame that a sample is spread over."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import Groups
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.measures import column_names
from pdalloc._frames.source import Source, comma_advice, require_names
from pdalloc._inputs import steps
from pdalloc._inputs.gains import BLOCKS, SPREAD_ON, STANDARDIZED, listed_in, spread_column
from pdalloc._inputs.labels import By
from pdalloc._inputs.steps import column
from pdalloc._selection.spread import standardized
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.numbers import flag, floats

#: How `sample` and `simulate` refuse to spread clusters.
ONE_STAGE_ONLY = (
    "spread= is for one stage. To spread the clusters of a two-stage plan, give order_by= instead."
)

# A column with this many values is a coordinate or an amount, and no code of a few regions.
_MANY_VALUES = 20


class Spreading(NamedTuple):
    """Some columns, and whether they are scaled alike."""

    names: list[Hashable]
    standardize: bool

    def coordinates(self, source: Source, stratum: Ints, order: Ints | None = None) -> Floats:
        """Return the units' places, with a row for each column.

        Sums go in this `order`, so that shuffling the frame changes no last digit, and so no draw.
        """
        frame = self.in_pandas(source)
        require_names(self.names, source.names)
        if other := [name for name in self.names if source.kind(name) == "other"]:
            raise StrataError(
                f"spread= takes columns of numbers or flags, and {few(other)} is neither. Make "
                f"classes strata, and turn dates into numbers.{comma_advice(source, other)}"
            )
        x = np.array([frame.values(name) for name in self.names])
        for name, gaps in zip(self.names, (~np.isfinite(x)).sum(axis=1), strict=True):
            if gaps:
                raise StrataError(
                    f"spread={show(name)} is missing or infinite for {gaps:,} of the units. Fill "
                    "it in, as with its median: any value keeps estimates unbiased."
                )
        if self.standardize:
            rows = slice(None) if order is None else order
            x[:, rows] = standardized(x[:, rows], Groups.of(stratum[rows]))
        return x

    @staticmethod
    def in_pandas(source: Source) -> PandasSource:
        """Refuse another engine."""
        if not isinstance(source, PandasSource):
            raise StrataError(
                "spread= needs a pandas frame. Bring its keys, ids and those columns to pandas."
            )
        return source


def read_spreading(
    spread: By, standardize: bool | None, plan: pd.DataFrame | None = None
) -> Spreading | None:
    """Return what is asked for, which must be what the plan counts on, if it counts on any."""
    names = column_names(spread, "spread")
    scaled = True if standardize is None else flag("standardize", standardize)
    if (planned := None if plan is None else _planned_for(plan)) is None:
        if not names and not scaled:
            raise StrataError(
                "standardize= goes with spread=. Name the columns to spread over, or leave it out."
            )
        return Spreading(names, scaled) if names else None
    has_other_names = spread is not None and set(names) != set(planned.names)
    if has_other_names or (standardize is not None and scaled != planned.standardize):
        raise StrataError(
            f"The plan's sizes count on spread={planned.names} with "
            f"standardize={planned.standardize}. Leave both out here, or tabulate again with the "
            "ones that you want."
        )
    return planned


def _planned_for(plan: pd.DataFrame) -> Spreading | None:
    if names := listed_in(plan, SPREAD_ON):
        scaled = STANDARDIZED not in plan or floats(plan[STANDARDIZED], flags=True)[0].all()
        return Spreading(names, bool(scaled))
    of_blocks = tuple(spread_column(n, "") for n in BLOCKS)
    if left := [x for x in plan if x == STANDARDIZED or str(x).startswith(of_blocks)]:
        raise StrataError(
            f"The plan has {few(left)} but not {SPREAD_ON}, which names the columns that its sizes "
            "count on. Drawn at random it would miss its targets. Keep all that tabulate added."
        )
    return None


def coordinate_columns(x: Floats) -> dict[str, Any]:
    """State where units lie, given a row for each column."""
    columns = {column("spread", j): values for j, values in enumerate(x, start=1)}
    return {steps.SPREAD: np.full(x.shape[1], len(x), dtype=np.int64), **columns}


def along_order(table: pd.DataFrame, order_by: list[Hashable]) -> Floats | None:
    """Return the coordinate of units in the order of one column of numbers, which earns credit."""
    if len(order_by) != 1 or (source := PandasSource(table)).kind(order_by[0]) != "number":
        return None
    values = source.values(order_by[0])
    return values[None] if np.isfinite(values).all() else None


def warn_of_two_orders(source: Source, order_by: list[Hashable]) -> None:
    """Warn of a systematic draw along two coordinates, which falls in step with a grid's rows."""
    numbers = [x for x in order_by if x in source.names and source.kind(x) == "number"]
    if len(numbers) > 1 and source.distinct(numbers[:1]) >= _MANY_VALUES:
        warn(
            f"order_by= sorts by {show(numbers[0])}, and by {show(numbers[1])} only within its "
            "ties. On a grid the sample can fall along a few lines, and intervals be far too "
            f"short. To cover both evenly, give spread={numbers} instead."
        )

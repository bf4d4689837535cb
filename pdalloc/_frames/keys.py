"""Find a plan's row for each key of a frame, and name rows by their keys."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Ints
from pdalloc._inputs.keys import Keys, plain_values
from pdalloc._inputs.labels import key, text_form
from pdalloc._support.errors import StrataError, few, show


def plan_rows(
    plan: pd.DataFrame, cells: pd.DataFrame, keys: list[Hashable], otherwise: int | None = None
) -> Ints:
    """Return the plan's row for each cell. A cell that it lacks gets `otherwise`, or is refused."""
    planned, in_frame = _labels(plan, keys), _labels(cells, keys)
    strata = Keys(planned)
    if len(repeats := np.flatnonzero(strata.first != np.arange(len(plan)))):
        twice = _list(planned[row] for row in repeats)
        raise StrataError(
            f"on={keys} does not tell the plan's rows apart: {twice} repeats. List all the columns "
            "that name a stratum in on=."
        )
    rows = strata.find(in_frame)
    if unknown := [in_frame[cell] for cell in np.flatnonzero(rows < 0)]:
        near_misses = {_loosely(label): label for label in planned}
        for label in unknown:
            if (twin := near_misses.get(_loosely(label))) is not None:
                raise StrataError(
                    f"The key {_list([twin])} in the plan is {_list([label])} in the frame. "
                    f"Give {few(keys)} the same type and spelling in both."
                )
        if otherwise is None:
            raise StrataError(
                f"The frame has strata that the plan lacks: {_list(unknown)}. Tabulate this frame "
                "and allocate again, or drop those rows if they are out of scope."
            )
        rows[rows < 0] = otherwise
    return rows


def named(table: pd.DataFrame, keys: list[Hashable], marked: Flags) -> str:
    """List a few of the marked rows by their keys, or else by their index, for a message."""
    columns = [key(table, name) for name in keys] or [table.index]
    return _list(zip(*(column[marked] for column in columns), strict=True))


def _labels(table: pd.DataFrame, keys: list[Hashable]) -> list[tuple[Any, ...]]:
    columns = [plain_values(key(table, name)) for name in keys]
    return list(zip(*columns, strict=True)) if keys else [()] * len(table)


def _list(labels: Iterable[tuple[Any, ...]]) -> str:
    distinct = dict.fromkeys(labels)
    return few([label[0] if len(label) == 1 else label for label in distinct]) or show(())


def _loosely(label: tuple[Any, ...]) -> tuple[str, ...]:
    return tuple(text_form(part).strip().lstrip("0").casefold() for part in label)

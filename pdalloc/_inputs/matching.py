"""Find the rows that a user's labels name.

A label is a value of the index, or of the stratum keys: those that `tabulate` recorded, or else a
column named ``stratum``. The two can both fit, as when strata 1, 2, 3 stand in rows 0, 1, 2.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Ints
from pdalloc._inputs.checks import key_columns
from pdalloc._inputs.columns import DECLARING, DESCRIBING, PLAIN, variables_in
from pdalloc._inputs.keys import Keys
from pdalloc._inputs.labels import holds_lists, key
from pdalloc._inputs.record import read_record
from pdalloc._support.errors import StrataError, few, show, warn


def stratum_keys(table: pd.DataFrame, names: Sequence[Hashable]) -> list[Any] | None:
    """Return each row's values of the named keys, or None unless the table has them all."""
    if not names or not all(x in table.columns or x in table.index.names for x in names):
        return None
    columns = [key(table, name).tolist() for name in names]
    return columns[0] if len(names) == 1 else list(zip(*columns, strict=True))


def _row_labels(
    table: pd.DataFrame, asked: list[Any], argument: str, *, from_index: bool = False
) -> list[Any]:
    """Return the rows' labels that the `asked` ones refer to: the keys, or the index.

    If both fit, the keys win, unless the index has a name or the labels came `from_index`.
    """
    names = key_columns(table)
    index, keys = table.index.tolist(), stratum_keys(table, names)
    by_index = Keys(index).find(asked)
    by_keys = None if keys is None else Keys(keys).find(asked)
    if keys is None or by_keys is None or (by_keys < 0).any():
        if (by_index < 0).any():
            raise _unknown(table, asked, keys, argument)
        if keys is None and not from_index:
            _warn_of_unrecorded_keys(table, asked, by_index, argument)
        return index
    if (by_index < 0).any() or np.array_equal(by_index, by_keys):
        return keys
    index_wins = from_index or any(name is not None for name in table.index.names)
    # Who types a column `stratum` and names all its values means it, unless they count the rows.
    is_typed = read_record(table).keys is None
    if index_wins or not is_typed or len(set(by_keys)) < len(table) or asked == index:
        winner = "the index" if index_wins else "the keys"
        warn(
            f"The labels in {argument} fit both the table's index and its keys {few(names)}, and "
            f"mean other strata in each. They are read as {winner}. Use .set_index({names}) on "
            "the table, and name strata by their keys."
        )
    return index if index_wins else keys


def _columns_that_fit(table: pd.DataFrame, asked: list[Any]) -> Iterator[tuple[Hashable, Ints]]:
    """Yield the user's own columns that could be the keys meant, and the rows that they give."""
    for name, column in table.items():
        is_ours = name in (*PLAIN, "n_h") or variables_in([name], DECLARING + DESCRIBING)
        is_amount = column.dtype.kind == "f" and (column % 1).any()
        if is_ours or is_amount or holds_lists(column):
            continue
        if column.is_unique and ((rows := Keys(column).find(asked)) >= 0).all():
            yield name, rows


def _warn_of_unrecorded_keys(
    table: pd.DataFrame, asked: list[Any], rows: Ints, argument: str
) -> None:
    """Warn if labels are read as row numbers, while a column holds them in other rows."""
    if table.index.name is not None or not table.index.equals(pd.RangeIndex(len(table))):
        return
    for name, other_rows in _columns_that_fit(table, asked):
        if not np.array_equal(rows, other_rows):
            warn(
                f"The labels in {argument} are read as row numbers, but fit {show(name)} too. If "
                f"they are its values, use .set_index({name!r}); if not, .rename_axis('row')."
            )
            return


def _unknown(
    table: pd.DataFrame, asked: list[Any], keys: list[Any] | None, argument: str
) -> StrataError:
    not_in_index = _absent(asked, table.index.tolist())
    if keys is not None and len(not_keys := _absent(asked, keys)) <= len(not_in_index):
        return _no_such_key(not_keys, keys, argument)
    fitting = [name for name, _ in _columns_that_fit(table, asked)]
    remedy = f".set_index({fitting[0]!r})" if fitting else ".set_index(...)"
    return StrataError(
        f"{argument} names {few(not_in_index)}, which the index does not hold. "
        f"Its labels are {few(table.index)}; {remedy} chooses others."
    )


def _absent(asked: list[Any], labels: list[Any]) -> list[Any]:
    return [asked[place] for place in np.flatnonzero(Keys(labels).find(asked) < 0)]


def _no_such_key(absent: list[Any], keys: list[Any], argument: str) -> StrataError:
    return StrataError(
        f"{argument} names {few(absent)}, which is no stratum's key. The keys are {few(keys)}."
    )


def rows_labelled(table: pd.DataFrame, lists: Iterable[Any], argument: str) -> list[Ints]:
    """Return the rows that each list of labels names, once for each time that a label is given."""
    levels = max(table.index.nlevels, len(key_columns(table)))
    listed = [_as_list(labels, levels, argument) for labels in lists]
    asked = [label for labels in listed for label in labels]
    keys = Keys(_row_labels(table, asked, argument))
    # A label that repeats in the table names all of its rows.
    first_rows = pd.Index(keys.first)
    return [
        np.asarray(first_rows.get_indexer_for(pd.Index(keys.find(labels))), dtype=np.intp)
        for labels in listed
    ]


def _as_list(labels: Any, levels: int, argument: str) -> list[Any]:
    one = isinstance(labels, tuple) and levels > 1 and labels and not isinstance(labels[0], tuple)
    if one or isinstance(labels, str) or not isinstance(labels, Iterable):
        return [labels]
    listed = list(labels)
    if not all(isinstance(label, Hashable) for label in listed):
        raise StrataError(f"{argument} must list labels of strata, not {show(listed)}.")
    return listed


def aligned(
    table: pd.DataFrame, sizes: "pd.Series[Any] | dict[Any, Any]", argument: str
) -> "pd.Series[Any]":
    """Put sizes, of which there must be one for each row's label, in the table's order."""
    values = pd.Series(sizes)
    has_same_index = isinstance(sizes, pd.Series) and sizes.index.identical(table.index)
    if has_same_index and (table.index.has_duplicates or not key_columns(table)):
        return values
    given = values.index.tolist()
    # A Series says by the names of its index which keys it means, and in which order.
    labels = None if None in values.index.names else stratum_keys(table, values.index.names)
    if labels is None:
        labels = _row_labels(table, given, argument, from_index=isinstance(sizes, pd.Series))
    keys = Keys(labels)
    rows = keys.find(given)
    if (rows < 0).any():
        raise _no_such_key(_absent(given, labels), labels, argument)
    if np.array_equal(rows, keys.first):
        return values
    if len(set(keys.first)) < len(labels) or len(set(rows)) < len(rows):
        raise StrataError("Sizes cannot be matched by labels that repeat. Give a list instead.")
    if len(without := np.setdiff1d(keys.first, rows)):
        raise StrataError(
            f"{argument} has no size for the labels {few([labels[row] for row in without])}."
        )
    return values.iloc[np.argsort(rows)]

"""Find the rows that a user's labels name.

A label is a value of the index, or of the stratum keys that `tabulate` recorded. The two can both
fit, as when strata 1, 2, 3 stand in rows 0, 1, 2.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._engine.problem import Ints
from pdalloc._errors import StrataError, few, show, warn
from pdalloc._record import read_record
from pdalloc._table.labels import key


def _flat(labels: Iterable[Any]) -> "pd.Index[Any]":
    """Return labels as plain objects, which match by equality alone, unlike intervals."""
    return pd.Index(list(labels), dtype=object, tupleize_cols=False)


def stratum_keys(table: pd.DataFrame, names: Sequence[Hashable]) -> "pd.Index[Any] | None":
    """Return each row's values of the named keys, or None unless the table has them all."""
    if not names or not all(x in table.columns or x in table.index.names for x in names):
        return None
    columns = [key(table, name).tolist() for name in names]
    return _flat(columns[0] if len(names) == 1 else zip(*columns, strict=True))


def _rows(labels: "pd.Index[Any]", wanted: "pd.Index[Any]") -> Ints | None:
    rows, unknown = labels.get_indexer_non_unique(wanted)
    return None if len(unknown) else np.asarray(rows, dtype=np.intp)


def labelling(
    table: pd.DataFrame, wanted: Iterable[Any], argument: str, *, from_index: bool = False
) -> "pd.Index[Any]":
    """Return the rows' labels that the `wanted` ones refer to: the keys, or the index.

    If both fit, the keys win, unless the index has a name or the labels came `from_index`.
    """
    asked, index = _flat(wanted), _flat(table.index)
    names = read_record(table).get("keys", [])
    keys = stratum_keys(table, names)
    by_index, by_keys = _rows(index, asked), None if keys is None else _rows(keys, asked)
    if keys is None or by_keys is None:
        if by_index is None:
            raise _unknown(asked, index, keys, argument)
        return index
    if by_index is None or np.array_equal(by_index, by_keys):
        return keys
    index_wins = from_index or any(name is not None for name in table.index.names)
    warn(
        f"The labels in {argument} fit both the table's index and its keys {few(names)}, and mean "
        f"other strata in each. They are read as {'the index' if index_wins else 'the keys'}. "
        f"Use .set_index({names}) on the table, and name strata by their keys."
    )
    return index if index_wins else keys


def _unknown(
    asked: "pd.Index[Any]", index: "pd.Index[Any]", keys: "pd.Index[Any] | None", argument: str
) -> StrataError:
    if keys is not None and asked.isin(keys).sum() >= asked.isin(index).sum():
        return StrataError(
            f"{argument} names {few(asked[~asked.isin(keys)])}, which is no stratum's key. The "
            f"keys are {few(keys)}."
        )
    return StrataError(
        f"{argument} names {few(asked[~asked.isin(index)])}, which the index does not hold. "
        f"Its labels are {few(index)}; .set_index(...) chooses others."
    )


def rows_labelled(table: pd.DataFrame, lists: Iterable[Any], argument: str) -> list[Ints]:
    """Return the rows that each list of labels names, once for each time that a label is given."""
    levels = {table.index.nlevels, len(read_record(table).get("keys", []))}
    listed = [_as_list(labels, max(levels), argument) for labels in lists]
    labels = labelling(table, (label for own in listed for label in own), argument)
    return [np.asarray(labels.get_indexer_non_unique(_flat(own))[0], np.intp) for own in listed]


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
    from_index = isinstance(sizes, pd.Series) and sizes.index.identical(table.index)
    names, given = read_record(table).get("keys", []), _flat(values.index)
    keys = stratum_keys(table, names) if list(values.index.names) == names else None
    if keys is not None:
        if not given.isin(keys).all():
            raise _unknown(given, _flat([]), keys, argument)
        labels = keys
    elif values.index.equals(table.index) and not names:
        return values
    else:
        labels = labelling(table, given, argument, from_index=from_index)
    if labels.equals(given):
        return values
    if labels.has_duplicates or given.has_duplicates:
        raise StrataError("Sizes cannot be matched by labels that repeat. Give a list instead.")
    places = given.get_indexer(labels)
    if (places < 0).any():
        raise StrataError(f"{argument} has no size for the labels {few(labels[places < 0])}.")
    return values.iloc[places]

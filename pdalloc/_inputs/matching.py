"""Find the rows that a user's labels name.

A label is a value of the index, or of the stratum keys that `tabulate` recorded. The two can both
fit, as when strata 1, 2, 3 stand in rows 0, 1, 2.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._engine.arrays import Ints
from pdalloc._inputs.columns import DECLARING, DESCRIBING, PLAIN, variables_in
from pdalloc._inputs.labels import key
from pdalloc._inputs.record import read_record
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.numbers import floats


def _flat(labels: Iterable[Any]) -> "pd.Index[Any]":
    return pd.Index([_plain(label) for label in labels], dtype=object, tupleize_cols=False)


def _plain(label: Any) -> Any:
    """Write a class as text. It then matches itself after CSV, and never a number inside it."""
    if isinstance(label, tuple):
        return tuple(map(_plain, label))
    return str(label) if isinstance(label, pd.Interval) else label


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
    names = read_record(table).keys or []
    keys = stratum_keys(table, names)
    by_index, by_keys = _rows(index, asked), None if keys is None else _rows(keys, asked)
    if keys is None or by_keys is None:
        if by_index is None:
            raise _unknown(asked, index, keys, argument)
        if keys is None and not from_index:
            _warn_of_unrecorded_keys(table, argument)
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


def _warn_of_unrecorded_keys(table: pd.DataFrame, argument: str) -> None:
    """Warn if labels are read as row numbers, while a column holds the same in another order."""
    rows = np.arange(len(table))
    if table.index.name is not None or not table.index.equals(pd.Index(rows)):
        return
    for name, column in table.select_dtypes("number").items():
        values = floats(column)[0]
        shuffled = (np.sort(values) == rows).all() and (values != rows).any()
        if shuffled and not variables_in([name], DECLARING + DESCRIBING) and name not in PLAIN:
            warn(
                f"The labels in {argument} are read as row numbers, but fit {show(name)} too. If "
                f"they are its values, use .set_index({name!r}); if not, .rename_axis('row')."
            )
            return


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
    levels = {table.index.nlevels, len(read_record(table).keys or [])}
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
    own_index = isinstance(sizes, pd.Series) and sizes.index.identical(table.index)
    if own_index and (table.index.has_duplicates or read_record(table).keys is None):
        return values
    given = _flat(values.index)
    # A Series says by the names of its index which keys it means, and in which order.
    keys = None if None in values.index.names else stratum_keys(table, values.index.names)
    if keys is not None:
        if not given.isin(keys).all():
            raise _unknown(given, _flat([]), keys, argument)
        labels = keys
    else:
        labels = labelling(table, given, argument, from_index=isinstance(sizes, pd.Series))
    if labels.equals(given):
        return values
    if labels.has_duplicates or given.has_duplicates:
        raise StrataError("Sizes cannot be matched by labels that repeat. Give a list instead.")
    places = given.get_indexer(labels)
    if (places < 0).any():
        raise StrataError(f"{argument} has no size for the labels {few(labels[places < 0])}.")
    return values.iloc[places]

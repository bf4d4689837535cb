"""Domains and categories, numbered alike in every round of a survey."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats
from pdalloc._core.partitions import Groups
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.source import comma_advice
from pdalloc._inputs.keys import Keys, plain_values
from pdalloc._inputs.labels import key, numbered
from pdalloc._support.errors import StrataError, few, show, warn

# No table to publish has more categories, and an id has far more.
_MOST_CATEGORIES = 1000
# Text with over this many values, and under two answers for each, is an id in a smaller sample.
_MOST_THIN_CATEGORIES = 100
# The first rows, in which an id shows itself at once.
_FIRST_ROWS = 20_000
# Chance puts all of so many answers in one of two like rounds about once in 500 times.
_TOO_MANY_FOR_CHANCE = 10


def stacked(columns: Sequence[Any]) -> "pd.Series[Any]":
    """Lay the rounds' columns end to end. Categoricals stay so, with the categories of all."""
    parts = [pd.Series(column, copy=False).reset_index(drop=True) for column in columns]
    if len(parts) == 1:
        return parts[0]
    _refuse_mixed_zones(parts)
    parts[1:] = [_labelled_as(parts[0], part) for part in parts[1:]]
    if listed := [part.cat for part in parts if isinstance(part.dtype, pd.CategoricalDtype)]:
        seen: list[Any] = [
            *(own.categories for own in listed),
            *(part.dropna().unique() for part in parts),
        ]
        values = list(dict.fromkeys(value for own in seen for value in own))
        dtype = pd.CategoricalDtype(values, listed[0].ordered)
        parts = [part.astype(object).astype(dtype) for part in parts]
    return pd.concat(parts, ignore_index=True)


def _refuse_mixed_zones(parts: "list[pd.Series[Any]]") -> None:
    """Refuse times with and without a zone, which can be neither matched nor sorted."""
    if len({part.dt.tz is None for part in parts if part.dtype.kind == "M"}) > 1:
        raise StrataError(
            f"{show(parts[0].name)} has a time zone in only one round. Remove it with "
            ".dt.tz_localize(None)."
        )


def _labelled_as(model: "pd.Series[Any]", column: "pd.Series[Any]") -> "pd.Series[Any]":
    """Give a column the model's labels for the same values, which a file may have made text."""
    if column.dtype == model.dtype != object:
        return column
    (_, labels), (codes, own) = _factorized(model), _factorized(column)
    found = Keys(plain_values(labels)).find(plain_values(own))
    known = labels.tolist()
    renamed = [known[place] if place >= 0 else x for place, x in zip(found, own, strict=True)]
    categories = pd.Index(renamed, tupleize_cols=False)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.rename_categories(categories)
    values = pd.Series(categories)
    if values.dtype.kind in "iu" and (codes < 0).any():
        values = values.convert_dtypes()  # A gap would make them floats, which merge long codes.
    return values.reindex(codes).reset_index(drop=True)


def _factorized(column: "pd.Series[Any]") -> "tuple[Any, pd.Index[Any]]":
    """Return each row's code, or −1 in a gap, and the labels. Empty categories are labels too."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(), column.cat.categories
    return pd.factorize(column)


@dataclass(frozen=True)
class DomainLabels:
    """The domains of ``by=``."""

    names: list[Hashable]
    columns: "list[pd.Series[Any]]"  # each domain's value of each
    of_rows: list[Groups]  # in each round. A row that is outside `where` gets the first.

    @property
    def labels(self) -> list[Any]:
        """Each domain's value, or tuple of values."""
        values = zip(*(column.tolist() for column in self.columns), strict=True)
        return [one_or_tuple(label) for label in values] or [None]


def read_domains(
    samples: Sequence[pd.DataFrame], names: list[Hashable], insides: Sequence[Flags]
) -> DomainLabels:
    """Number the domains that have rows in any round."""
    inside = np.concatenate(insides)
    codes, count, values = np.zeros(len(inside), dtype=np.intp), 1, []
    if names:
        columns = [stacked([key(sample, name) for sample in samples]).array for name in names]
        columns = columns if inside.all() else [column[inside] for column in columns]
        codes[inside], first = numbered(columns)
        count, values = len(first), [pd.Series(column[first]) for column in columns]
    by_round = np.split(codes, np.cumsum([len(sample) for sample in samples])[:-1])
    return DomainLabels(names, values, [Groups(own, count) for own in by_round])


def one_or_tuple(values: Any) -> Any:
    """Return the only value, or a tuple of several, or None."""
    return tuple(values) if len(values) > 1 else next(iter(values), None)


def has_categories(source: PandasSource, name: Hashable) -> bool:
    """Say whether a column is text or a categorical, and not numbers with decimal commas."""
    if name not in source.frame.columns:
        return False
    kind = pd.api.types.infer_dtype(source.frame[name], skipna=True)
    return kind == "categorical" or (kind == "string" and not comma_advice(source, [name]))


def read_categories(
    samples: Sequence[pd.DataFrame], name: Hashable
) -> "tuple[pd.Series[Any], list[Floats]]":
    """Return a variable's categories, and each round's codes. Blank text is a missing value."""
    column = stacked([sample[name] for sample in samples])
    for part in (column[:_FIRST_ROWS], column):
        answers = part.astype("category")
        if len(answers.cat.categories) > _MOST_CATEGORIES:
            raise StrataError(
                f"{show(name)} has over {_MOST_CATEGORIES:,} different values, as an id or free "
                "text does, and each would be a category. Group them first; or if they are "
                "numbers, convert them with pd.to_numeric."
            )
    if blanks := [x for x in answers.cat.categories if isinstance(x, str) and not x.strip()]:
        answers = answers.cat.remove_categories(blanks)
    categories = pd.Series(answers.cat.categories)
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = categories.astype(answers.dtype)
    elif len(categories) > max(_MOST_THIN_CATEGORIES, answers.count() / len(samples) / 2):
        raise StrataError(
            f"{show(name)} has {len(categories):,} different values in {answers.count():,} "
            "answers, as an id or free text does. If they are numbers, convert them with "
            "pd.to_numeric. If you do want each one's share, make the column a categorical."
        )
    codes = answers.cat.codes.to_numpy(dtype=float)
    codes[codes < 0] = np.nan
    by_round: list[Any] = np.split(codes, np.cumsum([len(sample) for sample in samples])[:-1])
    if len(by_round) == 2:
        _warn_of_renamed(name, categories, by_round)
    return categories, by_round


def _warn_of_renamed(name: Hashable, categories: "pd.Series[Any]", codes: list[Floats]) -> None:
    """Warn if a category vanishes while another appears, as when "Yes" becomes "yes"."""
    now, before = (
        np.bincount(own[own >= 0].astype(np.intp), minlength=len(categories)) for own in codes
    )
    least = _TOO_MANY_FOR_CHANCE if (now * before).any() else 1
    new, gone = (now >= least) & (before == 0), (before >= least) & (now == 0)
    if new.any() and gone.any():
        warn(
            f"{show(name)} has {few(categories[new])} only now, and {few(categories[gone])} only "
            "before. If those are the same answers, spell them alike, or their changes are false."
        )

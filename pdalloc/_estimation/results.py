"""The table that `estimate` and `change` return."""

from collections.abc import Container, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Ints
from pdalloc._estimation.labelling import DomainLabels, one_or_tuple
from pdalloc._estimation.questions import Heading
from pdalloc._survey.contrasts import Figures


class Block(NamedTuple):
    """The rows under one heading."""

    heading: Heading
    figures: Figures
    places: Ints  # of the rows, among the pairs of a domain and a category
    further: Mapping[str, Any]

    @property
    def width(self) -> int:
        """The rows for each domain."""
        return 1 if self.heading.categories is None else len(self.heading.categories)


def results_table(domains: DomainLabels, blocks: Sequence[Block]) -> pd.DataFrame:
    """Return a row for each heading, domain and category."""
    counts = [len(block.places) for block in blocks]
    rows, labels = pd.RangeIndex(sum(counts)), domains.labels
    domain = np.concatenate([block.places // block.width for block in blocks])
    figures = Figures(*map(np.concatenate, zip(*(block.figures for block in blocks), strict=True)))
    with np.errstate(divide="ignore", invalid="ignore"):
        cv, deff = figures.se / np.abs(figures.value), figures.se**2 / figures.srs_variance
    columns: dict[Hashable, Any] = {
        "variable": [block.heading.variable for block in blocks for _ in block.places],
        "by": pd.Series([one_or_tuple(domains.names)] * len(rows), rows, dtype=object),
        "domain": pd.Series([labels[code] for code in domain], rows, dtype=object),
        "n": figures.n.astype(np.int64),
        "estimate": figures.value,
        "se": figures.se,
        "cv": cv,
        "low": figures.low,
        "high": figures.high,
        "weighted_n": figures.weighted_n,
        "deff": deff,
        "df": figures.degrees_of_freedom,
    }
    if any(block.heading.categories is not None for block in blocks):
        columns["category"] = _categories(blocks)
    if blocks[0].heading.quantile is not None:
        columns["quantile"] = np.repeat([block.heading.quantile or 0 for block in blocks], counts)
    for name in blocks[0].further:
        columns[name] = pd.concat([pd.Series(x.further[name]) for x in blocks], ignore_index=True)
    for key, values in zip(domains.names, domains.columns, strict=True):
        columns[_free_name(key, columns)] = values.array[domain]
    return pd.DataFrame(columns, rows, copy=False)


def _free_name(name: Hashable, taken: Container[Hashable]) -> Hashable:
    return _free_name(f"by_{name}", taken) if name in taken else name


def _categories(blocks: Sequence[Block]) -> "pd.Series[Any]":
    """Return each row's category, in the variables' own dtype if they share one."""
    parts = [
        pd.Series([None] * len(block.places), dtype=object)
        if block.heading.categories is None
        else block.heading.categories.take(block.places % block.width)
        for block in blocks
    ]
    first, *others = (x.heading.categories for x in blocks if x.heading.categories is not None)
    dtype = first.dtype if all(x.dtype == first.dtype for x in others) else np.dtype(object)
    return pd.concat([part.astype(dtype) for part in parts], ignore_index=True)

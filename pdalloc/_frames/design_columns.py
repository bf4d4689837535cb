"""The columns that `sample` adds, which say how each row was drawn."""

from collections.abc import Collection
from typing import Any

import numpy as np

from pdalloc._engine.arrays import Floats
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.source import Source
from pdalloc._support.errors import StrataError, few

Columns = dict[str, Any]


def of_units(size: Floats, n: Floats, probability: Floats | None = None) -> Columns:
    """Describe units drawn in one stage, n from `size`; without `probability`, all alike."""
    if probability is None:
        weight = size / n
        probability = 1 / weight
    else:
        weight = _inverse(probability)
    weights = {"design_weight": weight, "inclusion_prob": probability}
    return weights | _counts(stratum_size=size, stratum_n=n)


def of_clusters(
    size: Floats, n: Floats, probability: Floats, m: Floats, elements: Floats, uncapped: Floats
) -> Columns:
    """Describe clusters from which `m` elements are yet to be drawn."""
    return of_units(size, n, probability) | _counts(
        m_hi=m, planned_size=elements, m_uncapped=uncapped
    )


def of_elements(
    size: Floats, n: Floats, listed: Floats, take: Floats, probability: Floats | None = None
) -> Columns:
    """Describe elements, `take` from those `listed` in a cluster drawn as `of_units` has it."""
    columns = of_units(size, n, probability)
    weight = columns["design_weight"] * listed / np.maximum(take, 1)
    columns |= {"design_weight": weight, "inclusion_prob": _inverse(weight)}
    columns |= _counts(psu_size=listed, psu_n=take)
    return columns if probability is None else columns | {"psu_prob": probability}


def refuse_clash(source: Source, added: Collection[str]) -> None:
    """Refuse a frame whose own columns would be overwritten."""
    # SQL engines ignore case.
    fold = str if isinstance(source, PandasSource) else lambda name: str(name).lower()
    if clash := [name for name in source.names if fold(name) in added]:
        raise StrataError(
            f"The frame already has {few(clash)}, which sample adds. Rename or drop it."
        )


def _inverse(values: Floats) -> Floats:
    """Return 1/values, or 0 for a unit that is never drawn."""
    return 1 / np.where(values > 0, values, np.inf)


def _counts(**columns: Floats) -> Columns:
    return {name: values.astype(np.int64) for name, values in columns.items()}

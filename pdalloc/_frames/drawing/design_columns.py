"""The columns that `sample` adds, which say how each row was drawn."""

from collections.abc import Collection
from typing import Any

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.drawing.first_stage import FirstStage
from pdalloc._frames.source import ByPlace, Source
from pdalloc._support.errors import StrataError, few, warn

Columns = dict[str, Any]

#: A frame's own columns of these names are replaced, so that a sample can be sampled again.
REPLACED = ("design_stratum", "design_psu", "psu_prob", "strata_drawn")


def of_units(stratum: Ints, size: Floats, n: Floats, probability: Floats | None = None) -> Columns:
    """Describe units drawn in one stage, n from `size`; without `probability`, all alike."""
    if probability is None:
        weight = size / n
        probability = 1 / weight
    else:
        weight = _inverse(probability)
    weights = {"design_weight": weight, "inclusion_prob": probability}
    return weights | _counts(stratum_size=size, stratum_n=n, design_stratum=stratum)


def of_points(stratum: Ints, area: Floats, n: Floats) -> Columns:
    """Describe n points in an area. It has no end of them, and each stands for a part of it."""
    return {
        "design_weight": area / n,
        "inclusion_prob": np.zeros(len(n)),
        "stratum_size": np.full(len(n), np.inf),
    } | _counts(stratum_n=n, design_stratum=stratum)


def with_reserves(columns: Columns, main: Floats) -> Columns:
    """Number the units that follow each stratum's `main` sample, and give them no weight."""
    first = main.astype(np.int64)
    weights = {name: ByPlace(columns[name], first) for name in ("design_weight", "inclusion_prob")}
    return columns | weights | {"release_order": ByPlace(np.zeros_like(first), first)}


def with_wave(columns: Columns, wave: int) -> Columns:
    """Say which wave the new units are."""
    return columns | {"wave": np.full_like(columns["stratum_n"], wave)}


def with_strata_counted(columns: Columns, drawn: Flags) -> Columns:
    """Say how many strata the whole sample has, so that a filter which drops some is seen."""
    stratum = columns["design_stratum"]
    return columns | {"strata_drawn": np.full_like(stratum, len(np.unique(stratum[drawn])))}


def unit_strata(row: Ints, strata: int, probability: Floats) -> Ints:
    """Number the strata of units drawn by size, from their `row` among a plan's `strata`.

    A stratum's certain units are together a stratum that is taken whole.
    """
    return np.where(probability >= 1, strata, 0) + row + 1


def cluster_numbers(stratum: Ints, rank: Ints, probability: Floats) -> tuple[Ints, Ints]:
    """Return ``design_stratum`` and ``design_psu``, given the `rank` of all clusters' keys.

    Certain clusters are numbered after the last `stratum`. Neither number depends on the draw.
    """
    certain, number = probability >= 1, stratum + 1
    number[certain] = number.max() + 1 + np.argsort(np.argsort(rank[certain]))
    return number, rank + 1


def of_clusters(stage: FirstStage, numbers: tuple[Ints, Ints]) -> Columns:
    """Describe clusters from which elements are yet to be drawn."""
    stratum, cluster = numbers
    columns = of_units(stratum, stage.size, stage.n, stage.probability)
    columns |= _counts(m_hi=stage.m, planned_size=stage.elements, m_uncapped=stage.uncapped)
    return columns | _counts(design_psu=cluster) | {"psu_prob": stage.probability}


def of_elements(
    numbers: tuple[Ints, Ints],
    size: Floats,
    n: Floats,
    listed: Floats,
    take: Floats,
    probability: Floats | None = None,
) -> Columns:
    """Describe elements, `take` from those `listed` in a cluster drawn as `of_units` has it."""
    stratum, cluster = numbers
    columns = of_units(stratum, size, n, probability)
    probability = columns["inclusion_prob"]
    weight = columns["design_weight"] * listed / np.maximum(take, 1)
    columns |= {"design_weight": weight, "inclusion_prob": _inverse(weight)}
    columns |= _counts(psu_size=listed, psu_n=take)
    # In a certain cluster, the first units to be drawn at random are the elements.
    alike = np.where(probability >= 1, 0, take).astype(np.int64)
    return columns | {
        "psu_prob": probability,
        "design_psu": ByPlace(cluster.astype(np.int64), alike),
    }


def check_clash(source: Source, added: Collection[str]) -> None:
    """Refuse a frame whose own columns would be overwritten, or warn if they may be."""
    # SQL engines ignore case.
    fold = str if isinstance(source, PandasSource) else lambda name: str(name).lower()
    clash = [name for name in source.names if fold(name) in added]
    if refused := [name for name in clash if fold(name) not in REPLACED]:
        raise StrataError(
            f"The frame already has {few(refused)}, which sample adds. Rename or drop it."
        )
    if clash:
        warn(f"The frame's {few(clash)} is replaced in the sample. Rename it to keep it.")


def _inverse(values: Floats) -> Floats:
    """Return 1/values, or 0 for a unit that is never drawn."""
    return 1 / np.where(values > 0, values, np.inf)


def _counts(**columns: Floats | Ints) -> Columns:
    return {name: values.astype(np.int64) for name, values in columns.items()}

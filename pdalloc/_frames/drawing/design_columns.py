"""The columns that `sample` adds: those of every release, and those that state its steps."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.tolerances import TOLERANCE
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.drawing.first_stage import FirstStage
from pdalloc._frames.source import ByPlace, Drawing, Source
from pdalloc._frames.strata.boxes import is_stratified, neighbours_of
from pdalloc._inputs import steps
from pdalloc._inputs.gains import CALIBRATED_ON, as_text, listed_in
from pdalloc._inputs.steps import Method, column
from pdalloc._support.errors import StrataError, few, warn

Columns = dict[str, Any]

#: A frame's own columns of these names are replaced, so that a sample can be sampled again.
REPLACED = ("design_stratum", "design_psu", "psu_prob", "strata_drawn")


def of_units(stratum: Ints, size: Floats, n: Floats, probability: Floats | None = None) -> Columns:
    """Describe units drawn in one stage, n from `size`, by default with equal `probability`."""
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


def first_stage(
    stratum: Ints,
    unit: Any,
    size: Floats,
    n: Floats,
    probability: Floats | None = None,
    method: Method = Method.BY_SIZE,
) -> Columns:
    """State a first stage, given all of its strata. Without `probability` it is simple."""
    stated = {steps.STRATUM: stratum, steps.STRATA: np.full(len(n), len(np.unique(stratum[n > 0])))}
    stated = _counts(**stated) | _stage(1, unit, size, n)
    if probability is None:
        return stated
    certain = np.bincount(stratum, probability >= 1)[stratum]
    unequal = {column("method", 1): np.full(len(n), method), column("certain", 1): certain}
    return stated | _counts(**unequal) | {column("prob", 1): probability}


def unless_simple(probability: Floats, size: Floats, n: Floats) -> Floats | None:
    """Return the probabilities of all of a frame's units, or None if they are just n/N."""
    return None if np.allclose(probability * size, n, rtol=TOLERANCE, atol=0) else probability


def first_of_clusters(stage: FirstStage, numbers: tuple[Ints, Ints]) -> Columns:
    """State the first stage of all of a plan's clusters."""
    unit = numbers[1].astype(np.int64)
    probability = unless_simple(stage.probability, stage.size, stage.n)
    return first_stage(stage.stratum + 1, unit, stage.size, stage.n, probability)


def of_plan(plan: pd.DataFrame, row: Ints) -> Columns:
    """Tell the units of these rows of a plan what `reweight` and `calibrate` need to know of it."""
    columns: Columns = {}
    if is_stratified(plan) and (neighbours := neighbours_of(plan)) is not None:
        columns |= _counts(**{steps.WITHIN: neighbours[0][row], steps.RANK: neighbours[1][row]})
    if names := listed_in(plan, CALIBRATED_ON):
        columns[steps.TO_CALIBRATE] = np.full(len(row), as_text(names), dtype=object)
    return columns


def of_order(drawing: Drawing, count: int) -> Columns:
    """Mark a draw that was systematic."""
    return {steps.ORDERED: np.ones(count, dtype=np.int64)} if drawing.order_by else {}


def in_drawn_order(earlier: Floats) -> ByPlace:
    """Number each cell's units from 1, after so many of `earlier` waves."""
    return ByPlace(np.zeros(len(earlier), dtype=np.int64), -earlier.astype(np.int64))


def next_stage(stated: Columns, listed: Floats, take: Floats, *, is_frame: bool) -> Columns:
    """State a simple random sample within each unit. A frame gives the strata's sizes too."""
    step, stratum = int(stated[steps.STEPS][0]) + 1, stated[steps.STRATUM]
    elements = np.bincount(stratum, listed)[stratum] if is_frame else np.zeros(len(take))
    stage = _stage(step, in_drawn_order(np.zeros(len(take))), listed, take)
    return stated | stage | _counts(**{steps.ELEMENTS: elements})


def _stage(step: int, unit: Any, size: Floats, n: Floats) -> Columns:
    method = Method.POINTS if np.isinf(size).any() else Method.SIMPLE
    codes = {steps.STEPS: step, column("method", step): method}
    counts = {column("size", step): size} if method.has_population else {}
    stated = {name: np.full(len(n), code) for name, code in codes.items()}
    return _counts(**stated, **counts, **{column("n", step): n}) | {column("unit", step): unit}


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
    columns |= _counts(design_psu=cluster) | {"psu_prob": stage.probability}
    return columns | first_of_clusters(stage, numbers)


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
    sharing_psu = np.where(probability >= 1, 0, take).astype(np.int64)
    return columns | {
        "psu_prob": probability,
        "design_psu": ByPlace(cluster.astype(np.int64), sharing_psu),
    }


def check_clash(source: Source, added: Collection[str]) -> None:
    """Refuse a frame whose own columns would be overwritten, or warn if they may be."""
    if steps.SPREAD in source.names and column("method", 2) not in added:
        raise StrataError(
            f"The frame has {steps.SPREAD!r} from an earlier draw, and estimate would credit this "
            f"sample with that one's gain. Drop it, and {steps.ORDERED!r} if the frame has that."
        )
    # SQL engines ignore case.
    fold = str if isinstance(source, PandasSource) else lambda name: str(name).lower()
    # A sample that is sampled again gives up the steps that it stated, but for its replicates.
    is_sample = steps.STEPS in source.names
    clash = [name for name in source.names if fold(name) in added or name == steps.REPLICATES]
    clash = [x for x in clash if not (is_sample and steps.is_stated(x)) or x == steps.REPLICATES]
    replaceable = {*REPLACED, *filter(steps.is_stated, added)}
    if refused := [name for name in clash if fold(name) not in replaceable]:
        lost = " The new weights then stand for these rows alone: keep the old to multiply them by."
        advice = "Rename or drop it." + (lost if steps.WEIGHT in refused else "")
        raise StrataError(f"The frame already has {few(refused)}, which sample adds. {advice}")
    if clash:
        warn(f"The frame's {few(clash)} is replaced in the sample. Rename it to keep it.")


def _inverse(values: Floats) -> Floats:
    """Return 1/values, or 0 for a unit that is never drawn."""
    return 1 / np.where(values > 0, values, np.inf)


def _counts(**columns: Floats | Ints) -> Columns:
    return {name: values.astype(np.int64) for name, values in columns.items()}

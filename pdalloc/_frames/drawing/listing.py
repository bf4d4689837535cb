"""Draw the elements of clusters that were drawn earlier, and have since been listed."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats, Ints
from pdalloc._frames.drawing import design_columns
from pdalloc._frames.drawing.first_stage import far_from, field_take
from pdalloc._frames.drawing.plan_columns import probabilities, require_within, whole
from pdalloc._frames.keys import named, plan_rows
from pdalloc._frames.source import Cells, Drawing, Source, bad_prn, comma_advice, require_names
from pdalloc._inputs import steps
from pdalloc._inputs.keys import plain_values
from pdalloc._inputs.labels import By, is_blank, key, key_names, ranks
from pdalloc._inputs.record import read_record
from pdalloc._inputs.steps import column
from pdalloc._support.errors import StrataError, warn
from pdalloc._support.numbers import WEIGHT_ROUNDING, floats

REFUSED_CLUSTER = (
    "If a cluster refused before it was listed, mark it as not having responded, call reweight on "
    "the clusters, and draw the elements from those that it returns."
)


def are_drawn_clusters(table: pd.DataFrame) -> bool:
    """Say whether a table is a sample of clusters, and not a plan."""
    columns = set(table.columns)
    planned_again = {"M_hi", "n_h", "stratum_cost"} <= columns
    return {"m_hi", "stratum_n", "inclusion_prob"} <= columns and not planned_again


def refuse_trimmed(table: pd.DataFrame) -> None:
    """Refuse drawn clusters that have lost columns, and would be mistaken for a plan."""
    needed = ["inclusion_prob", "stratum_size", "stratum_n", "m_hi"]
    lacking = [name for name in needed if name not in table]
    drawn = {*needed, "design_weight"} & set(table.columns)
    if lacking and drawn and "n_h" not in table:
        raise StrataError(
            "The table has no column 'n_h', so it is not a plan. If these are drawn clusters, they "
            f"lack {', '.join(lacking)}. Keep their keys, {', '.join(needed)}, planned_size and "
            "m_uncapped."
        )


def require_inheritable(sample: pd.DataFrame) -> None:
    """Refuse rows whose weights cannot be passed to their elements."""
    if steps.REPLICATES in sample:
        raise StrataError(
            "A stage cannot be added to a sample with replicates, which would miss its variance. "
            "Draw from the sample as it was before replicates, or declare it without them."
        )
    if "release_order" in sample and steps.WEIGHT in sample and sample[steps.WEIGHT].hasnans:
        raise StrataError(
            "These rows include reserves, which have no weight yet. Drop those that were not "
            "released. If any were, call reweight on the rows that remain, and draw from that."
        )


def draw_listed(
    clusters: pd.DataFrame, listing: Source, on: By, psu: Hashable, drawing: Drawing
) -> Any:
    """Draw each cluster's take of elements, or all if fewer are listed."""
    require_inheritable(clusters)
    names = _cluster_keys(clusters, on, psu)
    size, n, m = (whole(clusters, name) for name in ("stratum_size", "stratum_n", "m_hi"))
    require_within(clusters, "m_hi", m, np.ones(len(m)), np.full(len(m), np.inf))
    probability, factor = _probability(clusters, names)
    require_names([*names, drawing.id, drawing.prn, *drawing.order_by], listing.names)
    if drawing.prn is not None and listing.kind(drawing.prn) != "number":
        raise StrataError(f"{bad_prn(drawing.prn)}{comma_advice(listing, [drawing.prn])}")
    cells = listing.count(names, drawing)[0]
    rows = plan_rows(clusters, cells.keys, names, otherwise=-1)
    _check_left_out(clusters, cells, names, rows)
    if (absent := ~np.isin(np.arange(len(clusters)), rows)).any():
        raise StrataError(
            f"The listing lacks clusters that were drawn: {named(clusters, names, absent)}. Add "
            "their elements. If a cluster was found empty, drop its row from the clusters and do "
            "not replace it: it adds 0 to every total, and the other weights stay right. "
            f"{REFUSED_CLUSTER}"
        )
    planned, uncapped = (
        whole(clusters, name, missing=0) if name in clusters else np.zeros(len(m))
        for name in ("planned_size", "m_uncapped")
    )
    take = np.where(rows < 0, 0, field_take(m[rows], planned[rows], uncapped[rows], cells.rows))
    listed = np.bincount(rows[rows >= 0], cells.rows[rows >= 0], len(clusters))
    if (listed > 1).any():
        _warn_of_counts(clusters, names, listed / probability, planned / probability)
    warn_of_single_rows(cells.rows[rows >= 0], m)
    stratum, cluster = _numbers(clusters, names, probability)
    numbers = stratum[rows], cluster[rows]
    added = design_columns.of_elements(
        numbers, size[rows], n[rows], cells.rows, take, probability[rows]
    )
    added[steps.WEIGHT] = added[steps.WEIGHT] * factor[rows]
    added = design_columns.with_strata_counted(added, take > 0)
    if stated := _stated_steps(clusters, probability):
        stated = {name: values[rows] for name, values in stated.items()}
        added |= design_columns.next_stage(stated, cells.rows, take, is_frame=False)
    added |= design_columns.of_order(drawing, len(take))
    design_columns.check_clash(listing, added)
    # The seed that drew the clusters may be given again, and must not give the same numbers.
    afresh = np.random.default_rng(drawing.rng.integers(2**63))
    return listing.draw(take.astype(np.intp), replace(drawing, rng=afresh), added)


def _stated_steps(clusters: pd.DataFrame, probability: Floats) -> design_columns.Columns:
    """Return the columns that state how the clusters were drawn, unless they were overruled."""
    stated = {str(x): clusters[x].to_numpy() for x in clusters.columns if steps.is_stated(x)}
    counts = [column("n", 1), column("size", 1)]
    if not {steps.STEPS, steps.STRATUM, *counts} <= set(stated):
        return {}
    chance = stated.get(column("prob", 1), stated[counts[0]] / stated[counts[1]])
    return stated if np.allclose(chance, probability, rtol=WEIGHT_ROUNDING, atol=0) else {}


def _numbers(
    clusters: pd.DataFrame, names: list[Hashable], probability: Floats
) -> tuple[Ints, Ints]:
    """Return the clusters' ``design_stratum`` and ``design_psu``, afresh if they lack them."""
    if "design_stratum" in clusters and "design_psu" in clusters:
        stratum, cluster = (whole(clusters, x) for x in ("design_stratum", "design_psu"))
        return stratum.astype(np.intp), cluster.astype(np.intp)
    # With on=[], only their counts tell the strata apart.
    by_counts = ranks(clusters, [*names[:-1], "stratum_size", "stratum_n"])
    if (np.bincount(by_counts)[by_counts] > whole(clusters, "stratum_n")).any():
        warn(
            "More clusters share a stratum than its stratum_n, so design_stratum may join several "
            "strata. The weights are right. For standard errors, name the strata in on=."
        )
    return design_columns.cluster_numbers(by_counts, ranks(clusters, names), probability)


def refuse_blank_keys(clusters: pd.DataFrame, cells: Cells, names: list[Hashable]) -> None:
    """Refuse a listing with rows that do not say whose they are."""
    for name in names:
        # A missing key may be the label of a stratum, if the drawn clusters have it too.
        if any(map(is_blank, key(clusters, name))):
            continue
        blank = np.array([is_blank(value) for value in key(cells.keys, name)], dtype=bool)
        if blank.any():
            raise StrataError(
                f"{name!r} is missing in {cells.rows[blank].sum():,.0f} of the listing's rows, so "
                "their clusters would be counted short. Fill it in, or drop those rows if they "
                "belong to no drawn cluster."
            )


def _check_left_out(
    clusters: pd.DataFrame, cells: Cells, names: list[Hashable], rows: Ints
) -> None:
    """Look among the listing's rows that match no drawn cluster for some that may belong to one."""
    refuse_blank_keys(clusters, cells, names)
    ids = set(plain_values(key(clusters, names[-1])))
    if len(ids) < len(clusters):  # Clusters are numbered afresh in each stratum.
        return
    has_drawn_id = np.array([x in ids for x in plain_values(key(cells.keys, names[-1]))], bool)
    if (stray := has_drawn_id & (rows < 0)).any():
        warn(
            f"{cells.rows[stray].sum():,.0f} of the listing's rows have a drawn cluster's "
            f"{names[-1]!r} under another stratum, and are left out: "
            f"{named(cells.keys, names, stray)}. If they belong to it, correct their stratum, or "
            "its weights will be too small. If each stratum numbers its own clusters, all is well."
        )


def _warn_of_counts(
    clusters: pd.DataFrame, names: list[Hashable], listed: Floats, planned: Floats
) -> None:
    """Compare each stratum's elements as listed and as planned, both weighted up."""
    stratum = ranks(clusters, names[:-1])
    found, expected = (
        np.bincount(stratum, x * (planned > 0)).astype(float)[stratum] for x in (listed, planned)
    )
    if (far := far_from(found, expected)).any():
        where = f" in stratum {named(clusters, names[:-1], far)}" if names[:-1] else ""
        warn(
            f"The listing's counts are far from the planned sizes{where}: they stand for "
            f"{found[far][0]:,.0f} elements against {expected[far][0]:,.0f}. The weights follow "
            "the listing, so check that it has each element once, and was not cut short."
        )


def warn_of_single_rows(listed: Floats, m: Floats) -> None:
    """Warn if what should list the elements of clusters seems to list the clusters."""
    if (listed == 1).all() and (m > 1).any():
        warn(
            "The frame has one row for each cluster, and the weights take that for its only "
            "element. If this is a list of clusters, give a frame with a row per element instead."
        )


def _cluster_keys(clusters: pd.DataFrame, on: By, psu: Hashable) -> list[Hashable]:
    """Return the columns that together name a cluster."""
    record = read_record(clusters)
    psu = record.psu if psu is None else psu
    keys = record.keys if on is None else key_names(on)
    if psu is None:
        raise StrataError("Give psu=, the column that names the cluster here and in the listing.")
    if keys is None:
        raise StrataError(
            "Give on=, the columns that name the stratum here and in the listing; or on=[], if "
            f"{psu!r} alone tells every cluster from the others."
        )
    return list(dict.fromkeys([*keys, psu]))


def _probability(clusters: pd.DataFrame, names: list[Hashable]) -> tuple[Floats, Floats]:
    """Return the clusters' probabilities, and the factor that adjustments put on their weights."""
    probability, factor = probabilities(clusters), np.ones(len(clusters))
    if column("factor", 2) in clusters:
        if not _stated_steps(clusters, probability):
            raise StrataError(
                "Reweighted clusters must keep their design columns and inclusion_prob as they "
                "were, for their elements to inherit the weights."
            )
        return probability, floats(clusters[steps.WEIGHT])[0] * probability
    odd = probability == 0
    if "design_weight" in clusters:
        odd |= ~(abs(floats(clusters["design_weight"])[0] * probability - 1) <= WEIGHT_ROUNDING)
    if odd.any():
        raise StrataError(
            f"design_weight is not 1/inclusion_prob for {named(clusters, names, odd)}. If a file "
            "rounded them, save it with all digits. To adjust a cluster's weight, change both."
        )
    return probability, factor

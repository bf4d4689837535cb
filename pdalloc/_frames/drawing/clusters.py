"""Draw the clusters of a two-stage plan: alone, or with their elements."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Ints
from pdalloc._core.partitions import Groups, renumbered
from pdalloc._frames.drawing import design_columns
from pdalloc._frames.drawing.first_stage import (
    FirstStage,
    field_take,
    listed_stage,
    planned_stage,
    states_probabilities,
)
from pdalloc._frames.drawing.listing import warn_of_single_rows
from pdalloc._frames.drawing.one_stage import Fieldwork
from pdalloc._frames.drawing.plan_columns import whole
from pdalloc._frames.drawing.reserves import reserve_clusters, reserve_sizes
from pdalloc._frames.drawing.selection import cluster_rows
from pdalloc._frames.drawing.units import Units, at_random, choose, strata_of
from pdalloc._frames.keys import named, plan_rows
from pdalloc._frames.source import Cells, Drawing, Source, require_names
from pdalloc._inputs.labels import key, ranks
from pdalloc._inputs.record import Record, write_record
from pdalloc._inputs.steps import column
from pdalloc._plan.table import with_columns
from pdalloc._support.errors import StrataError, few, warn

# What a plan says of whole strata or of elements, which would mislead beside drawn clusters.
_OF_THE_PLAN = (
    *("n_h", "m_h", "n_certain", "n_continuous", "m_continuous", "selection"),
    *("variance", "efficiency", "stratum_cost", "design_weight", "inclusion_prob", "m_hi"),
)


def from_plan(
    plan: pd.DataFrame, keys: list[Hashable], psu: Hashable, drawing: Drawing, field: Fieldwork
) -> pd.DataFrame:
    """Draw the clusters of a plan that has a row for each."""
    psu, stage = _cluster_column(psu, drawing), planned_stage(plan, keys)
    names = [] if psu is None else [*keys, psu]
    if names:
        plan_rows(plan, plan.iloc[:0], names)  # It refuses a cluster that repeats.
    columns = design_columns.of_clusters(stage, _numbers(stage, plan, names))
    columns |= design_columns.of_order(drawing, len(plan))
    if field.has_reserves:
        drawn, columns = _with_reserves(plan, keys, names, stage, columns, drawing, field)
    elif states_probabilities(plan) or drawing.prn is not None or drawing.order_by:
        drawn = choose(plan, names, stage.stratum, stage.probability, drawing)
    else:
        # These are the numbers by which the same seed picks clusters from a frame of elements.
        u = drawing.rng.random(len(plan))[ranks(plan, names) if names else slice(None)]
        numbers = pd.DataFrame({"u": u})
        drawn = choose(numbers, [], stage.stratum, stage.probability, replace(drawing, prn="u"))
    results = [x for x in plan.columns if x in _OF_THE_PLAN or str(x).startswith("variance_")]
    added = {name: values[drawn] for name, values in columns.items()}
    clusters = with_columns(plan[drawn].drop(columns=[x for x in results if x not in names]), added)
    write_record(clusters, Record(keys, psu))
    return clusters


def from_list(
    plan: pd.DataFrame,
    source: Source,
    keys: list[Hashable],
    psu: Hashable,
    size: Hashable,
    drawing: Drawing,
    field: Fieldwork,
) -> Any:
    """Draw from a list of clusters, by a plan that has a row per stratum."""
    psu = _cluster_column(psu, drawing)
    units = Units(source, keys, psu, size, drawing)
    names = [] if psu is None else [*keys, psu]
    if names and (repeated := units.repeated(names)).any():
        raise StrataError(
            f"With size=, the frame is a list with a row per cluster, but it repeats "
            f"{named(units.table, names, repeated)}. If its rows are elements, leave size= out."
        )
    strata, stratum = strata_of(units.table, keys)
    stage = listed_stage(plan, plan_rows(plan, strata.keys, keys)[stratum], units.sizes(), keys)
    columns = design_columns.of_clusters(stage, _numbers(stage, units.table, names))
    if field.has_reserves:
        drawn, columns = _with_reserves(units.table, keys, names, stage, columns, drawing, field)
    else:
        drawn = choose(units.table, names, stratum, stage.probability, drawing)
    clusters = units.keep(np.flatnonzero(drawn), {name: x[drawn] for name, x in columns.items()})
    if isinstance(clusters, pd.DataFrame):
        write_record(clusters, Record(keys, psu))
    return clusters


def _with_reserves(
    table: pd.DataFrame,
    keys: list[Hashable],
    names: list[Hashable],
    stage: FirstStage,
    columns: design_columns.Columns,
    drawing: Drawing,
    field: Fieldwork,
) -> tuple[Flags, design_columns.Columns]:
    """Draw the clusters with their reserves, which have no weight until they are released."""
    strata, pi = Groups.of(renumbered(stage.stratum)), stage.probability
    labels = pd.DataFrame({name: key(table, name).array[strata.member] for name in keys})
    take = np.rint(strata.sum(pi))
    left = strata.sum(pi > 0) - take
    cells = Cells(labels.reindex(range(strata.count)), take, take, [])
    wanted = reserve_sizes(field.reserve, field.n_reserve, take, left, cells, drawing)
    assert wanted is not None
    drawn, turn, growth = reserve_clusters(table, names, strata, pi, wanted, drawing)
    added: design_columns.Columns = {"release_order": turn, column("growth", 1): growth}
    for name in ("design_weight", "inclusion_prob"):
        added[name] = np.where(turn > 0, np.nan, columns[name])
    return drawn, columns | added


def with_elements(
    plan: pd.DataFrame, source: Source, keys: list[Hashable], psu: Hashable, drawing: Drawing
) -> Any:
    """Draw both stages from a frame of elements. Only its clusters' counts come to pandas."""
    names = [*keys, psu]
    guides = [name for name in [drawing.prn, *drawing.order_by] if name is not None]
    if "M_hi" in plan:
        guides = [name for name in guides if name not in [*plan.columns, *plan.index.names]]
    require_names([*names, drawing.id, *guides], source.names)
    cells = source.count(list(dict.fromkeys([*names, *guides])), at_random(drawing))[0]
    cluster = ranks(cells.keys, names)
    if (varies := np.bincount(cluster)[cluster] > 1).any():
        raise StrataError(
            f"{'order_by' if drawing.order_by else 'prn'}= picks the clusters, so {few(guides)} "
            f"must be the same throughout each, but varies in {named(cells.keys, names, varies)}. "
            "To pick elements by it, draw the clusters first, and give it to "
            "clusters.strata.sample(frame)."
        )
    if "M_hi" in plan:
        stage, drawn, numbers, stated = _planned(plan, cells, keys, psu, guides, drawing)
    else:
        stage, drawn = _counted(plan, cells, keys, psu, drawing)
        numbers = _numbers(stage, cells.keys, names)
        stated = design_columns.first_of_clusters(stage, numbers)
    take = field_take(stage.m, stage.elements, stage.uncapped, cells.rows)
    added = design_columns.of_elements(
        numbers, stage.size, stage.n, cells.rows, take, stage.probability
    )
    added = design_columns.with_strata_counted(added, drawn)
    added |= design_columns.next_stage(stated, cells.rows, take, is_frame=True)
    added |= design_columns.of_order(drawing, len(take))
    design_columns.check_clash(source, added)
    return source.draw((take * drawn).astype(np.intp), at_random(drawing), added)


def _planned(
    plan: pd.DataFrame,
    cells: Cells,
    keys: list[Hashable],
    psu: Hashable,
    guides: list[Hashable],
    drawing: Drawing,
) -> tuple[FirstStage, Flags, tuple[Ints, Ints], design_columns.Columns]:
    """Draw among the plan's rows, with the frame's columns `guides`; return that for the cells."""
    names, stage = [*keys, psu], planned_stage(plan, keys)
    rows = cluster_rows(plan, cells, names)
    cell: Ints = np.full(len(plan), -1)
    cell[rows] = np.arange(len(rows))
    if guides and (absent := (cell < 0) & (stage.probability > 0)).any():
        raise StrataError(
            f"The frame lacks clusters of the plan, so their {few(guides)} is not known: "
            f"{named(plan, names, absent)}. Put that column in the plan."
        )
    table = with_columns(plan, {str(name): key(cells.keys, name).array[cell] for name in guides})
    drawn = choose(table, names, stage.stratum, stage.probability, drawing)
    if (absent := drawn & (cell < 0)).any():
        raise StrataError(
            f"The frame lacks clusters that were drawn: {named(plan, names, absent)}. Add their "
            "elements. If they have none, do not try another seed: draw the clusters alone with "
            "plan.strata.sample() and the same seed, drop the empty ones, and call "
            "clusters.strata.sample(frame)."
        )
    if (unseen := stage.probability[rows] == 0).any():
        warn(
            f"The frame has {cells.rows[unseen].sum():,.0f} elements in clusters that had size 0 "
            f"in the plan: {named(cells.keys, names, unseen)}. The sample cannot represent them. "
            "To include them, give those clusters a size and call two_stage again."
        )
    warn_of_single_rows(cells.rows, stage.m)
    stratum, cluster = _numbers(stage, plan, names)
    stated = design_columns.first_of_clusters(stage, (stratum, cluster))
    stated = {name: values[rows] for name, values in stated.items()}
    return stage.at(rows), drawn[rows], (stratum[rows], cluster[rows]), stated


def _counted(
    plan: pd.DataFrame, cells: Cells, keys: list[Hashable], psu: Hashable, drawing: Drawing
) -> tuple[FirstStage, Flags]:
    """Draw among the cells, whose counts are their sizes."""
    if (cells.rows == 1).all() and (whole(plan, "m_h") > 1).any():
        raise StrataError(
            f"The frame has one row for each {psu!r}, so it is a list of clusters and not of their "
            "elements. Name its column of sizes in size=."
        )
    stage = listed_stage(plan, plan_rows(plan, cells.keys, keys), cells.rows, keys)
    stratum = ranks(cells.keys, keys)
    return stage, choose(cells.keys, [psu], stratum, stage.probability, drawing)


def _cluster_column(psu: Hashable, drawing: Drawing) -> Hashable:
    """Return the column that names clusters, where they are the rows: ``id=`` does as well."""
    if psu is not None and drawing.id not in (None, psu):
        raise StrataError(
            f"id={drawing.id!r} has no use here: only clusters are drawn, and {psu!r} names them."
        )
    return drawing.id if psu is None else psu


def _numbers(stage: FirstStage, table: pd.DataFrame, names: list[Hashable]) -> tuple[Ints, Ints]:
    """Number the strata and clusters of a table with a row per cluster."""
    rank = ranks(table, names) if names else np.arange(len(table))
    return design_columns.cluster_numbers(stage.stratum, rank, stage.probability)

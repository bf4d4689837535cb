"""Check the columns that `stratify` is given, and summarise the frame on a grid."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats
from pdalloc._frames.measures import Measure, column_names
from pdalloc._frames.source import STRATUM, Source, require_names
from pdalloc._frames.strata.grid import frame_grid
from pdalloc._frames.tabulation.crossing import refuse_many_domains
from pdalloc._frames.tabulation.per_unit import read_per_unit
from pdalloc._frames.tabulation.tabulate import refuse_reserved
from pdalloc._inputs.columns import PLAIN, bound_names
from pdalloc._stratify.layout import Layout
from pdalloc._stratify.stand_ins import with_stand_ins
from pdalloc._support.errors import StrataError, few, show
from pdalloc._support.numbers import floats

Candidates = Sequence[float] | Mapping[str, Sequence[float]] | None

# A search's time goes as its cells and its columns. At these limits it takes minutes.
_MOST_CELLS, _MOST_COLUMNS = 10_000, 20


def read_columns(
    source: Source, along: Any, within: Any, domains: Any, take_all: Any
) -> tuple[list[Hashable], list[Hashable], list[Hashable]]:
    """Return the columns to cut, those to keep apart, and those that cut across strata."""
    names = {"along": along, "within": within, "domains": domains}
    cut, kept, across = (column_names(given, name) for name, given in names.items())
    if not cut:
        raise StrataError("along must name a column to cut.")
    if len(cut) > _MOST_COLUMNS:
        raise StrataError(
            f"along names {len(cut)} columns, and the most is {_MOST_COLUMNS}. Keep the few that "
            "tell most about the variables."
        )
    if not isinstance(take_all, Hashable):
        raise StrataError("take_all= must name a column of True and False. Add one to the frame.")
    forced = [] if take_all is None else [take_all]
    keys = [*kept, *across, *forced]
    if twice := [x for x in keys if keys.count(x) > 1 or (x in cut and x in kept)]:
        raise StrataError(
            f"{few(dict.fromkeys(twice))} is in more than one of along, within=, domains= and "
            "take_all=. Keep it in one."
        )
    if clash := [name for name in keys if name in (STRATUM, *bound_names(cut))]:
        raise StrataError(f"The plan adds the column {few(clash)} itself. Rename the frame's.")
    # The plan would read such a key as a cost or a bound, which the search knew nothing of.
    if clash := [x for x in kept + forced if x in PLAIN and not x == take_all == "take_all"]:
        raise StrataError(
            f"In a plan, {few(clash)} would mean something else. Rename it. Costs, response rates "
            "and forced units go in cost=, response_rate= and take_all=."
        )
    require_names([*cut, *keys], source.names)
    if forced and source.kind(take_all) != "flag":
        raise StrataError(f"take_all={show(take_all)} must be a column of True and False.")
    return cut, kept, across


def read_layout(
    source: Source,
    along: list[Hashable],
    within: list[Hashable],
    across: list[Hashable],
    take_all: Hashable,
    candidates: Candidates,
    measures: list[Measure],
    per_unit: Mapping[str, float | str | None],
) -> Layout:
    """Summarise the frame on a fine grid, with its costs and response rates."""
    forced = [] if take_all is None else [take_all]
    refuse_reserved(source, within + forced, measures)
    rates = read_per_unit(source, per_unit)
    extra = list(rates.varying.values())
    allowed = _read_candidates(candidates, along)
    _require_few_cells(source, within)
    refuse_many_domains(source, within, across, len(measures))
    grid = frame_grid(source, within + forced + across, along, allowed, measures + extra)
    means = {
        name: x.mean[0] for name, x in zip(rates.varying, grid.joints[len(measures) :], strict=True)
    }
    known: dict[str, float | Floats] = {**rates.constant, **means}
    checked = {name: known[name] for name in per_unit if name in known}
    return with_stand_ins(Layout(grid, within, across, along, allowed, take_all, measures, checked))


def _require_few_cells(source: Source, within: list[Hashable]) -> None:
    """Refuse too many cells, before any time is spent on them."""
    if within and (cells := source.distinct(within)) > _MOST_CELLS:
        raise StrataError(
            f"within={few(within)} makes {cells:,} cells, and the most is {_MOST_CELLS:,}. Each is "
            "cut into strata of its own, so name coarser columns, such as a region. A number to be "
            "cut into classes goes in along."
        )


def _read_candidates(candidates: Candidates, along: list[Hashable]) -> dict[Hashable, Floats]:
    if candidates is None:
        return {}
    if not isinstance(candidates, Mapping):
        if len(along) > 1:
            raise StrataError("With several columns in along, candidates must be {column: list}.")
        candidates = {along[0]: candidates}  # type: ignore[dict-item]
    found: dict[Hashable, Floats] = {}
    for name, given in candidates.items():
        if name not in along:
            raise StrataError(f"candidates names {show(name)}, which is not in along.")
        values = floats(pd.Series(list(given) if pd.api.types.is_list_like(given) else [None]))[0]
        if np.isnan(values).any():
            raise StrataError(f"candidates must be a list of numbers, not {show(given)}.")
        found[name] = np.unique(values[np.isfinite(values)])
    return found

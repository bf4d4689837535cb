"""Draw units with equal probabilities in each stratum, with any waves, reserves and rotation."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdalloc._frames.backends.rejoining import rejoin
from pdalloc._frames.drawing import design_columns
from pdalloc._frames.drawing.adapted import read_planned
from pdalloc._frames.drawing.exclusion import check_counts, population, read_exclusion
from pdalloc._frames.drawing.reserves import reserve_sizes
from pdalloc._frames.drawing.rotation import starts
from pdalloc._frames.drawing.selection import match
from pdalloc._frames.drawing.waves import check_previous, read_previous
from pdalloc._frames.source import Drawing, Source, check_drawing
from pdalloc._frames.spreading import along_order, coordinate_columns
from pdalloc._inputs import steps
from pdalloc._plan.table import with_columns
from pdalloc._support.errors import StrataError

RESERVES = ("reserve", "n_reserve")


class Fieldwork(NamedTuple):
    """The arguments of `sample` that only such a draw can honour."""

    previous: Any
    reserve: Any
    n_reserve: Any
    prn_shift: Any
    prn_start: Any
    planned: Any

    @property
    def has_reserves(self) -> bool:
        """Whether any were asked for."""
        return self.reserve is not None or self.n_reserve is not None

    def refuse(self, design: str, allowed: tuple[str, ...] = ()) -> None:
        """Name any that were given with another design."""
        given = [x for x, value in self._asdict().items() if value is not None and x not in allowed]
        if not given:
            return
        instead = {
            "size=": "To favour large units in such a sample, stratify by size in place of size=.",
            "spread=": "To use them, leave out spread=, both here and in tabulate.",
            "two stages": "Leave them out and draw a new sample, or make a one-stage plan.",
        }
        advice = (
            "Waves, reserves and rotation are for one-stage samples at random in each stratum. "
            f"{instead[design]}"
        )
        if design == "two stages" and set(given) <= set(RESERVES):
            advice = "For reserve clusters, draw the clusters alone, and later their elements."
        raise StrataError(f"{'= and '.join(given)}= cannot be used with {design}. {advice}")


def draw_units(
    plan: pd.DataFrame,
    frame: Any,
    source: Source,
    keys: list[Hashable],
    drawing: Drawing,
    exclude: Any,
    field: Fieldwork,
) -> Any:
    """Draw a one-stage plan."""
    if field.previous is not None and exclude is not None:
        raise StrataError(
            "previous= leaves out its own units, and does not go with exclude=. Drop units that "
            "are out of scope from the frame, tabulate it, and allocate again."
        )
    has_reserves = field.reserve is not None or field.n_reserve is not None
    if field.planned is not None and (field.previous is None or has_reserves):
        raise StrataError(
            "planned= goes with previous=, the first wave, and without reserves. Give previous=, "
            "and leave out reserve= and n_reserve=; or leave out planned=."
        )
    exclusion = read_exclusion(exclude, drawing.id, frame)
    drawing = replace(drawing, exclude=exclusion.units)
    check_drawing(source, drawing, keys)
    earlier = None
    if field.previous is not None:
        earlier = read_previous(field.previous, drawing.id, source)
        drawing = replace(drawing, exclude=earlier.ids, earlier_wave=True)
    cells, excluded = source.count(keys, drawing)
    selection = match(plan, cells, keys, None)
    if earlier is None:
        check_counts(selection, cells, excluded, exclusion)
        units = population(
            selection, cells, excluded, exclusion, source, drawing, has_n_done="n_done" in plan
        )
    else:
        check_previous(earlier, selection, cells, source, drawing)
        units = selection.size
    adapted = None
    if earlier is not None and field.planned is not None:
        if earlier.waves > 1:
            raise StrataError(
                "planned= is for a second wave, and previous= has two already. Leave out planned= "
                "to draw a further wave."
            )
        adapted = read_planned(field.planned, selection, cells, keys)
    start = starts(field.prn_shift, field.prn_start, plan, selection, drawing)
    take = selection.n - selection.done
    left = cells.rows - excluded - take
    reserves = reserve_sizes(field.reserve, field.n_reserve, take, left, cells, drawing)

    added = design_columns.of_units(selection.row + 1, units, selection.n)
    added = design_columns.with_strata_counted(added, selection.n > 0)
    # Reserves that an earlier wave released are now part of the main sample.
    if reserves is not None or (earlier is not None and "release_order" in earlier.design):
        added = design_columns.with_reserves(added, take)
    numbers = design_columns.in_drawn_order(selection.done)
    added |= design_columns.first_stage(selection.row + 1, numbers, units, selection.n)
    added |= design_columns.of_plan(plan, selection.row)
    added |= design_columns.of_order(drawing, len(take))
    # The waves together are one design, whatever the first stated of itself.
    fixed = [*keys, *added, *filter(steps.is_stated, earlier.rows.names if earlier else ())]
    if earlier is not None:
        added = design_columns.with_wave(added, earlier.waves + 1)
    design_columns.check_clash(source, added)
    take = take if reserves is None else take + reserves
    drawn = source.draw(take.astype(np.intp), replace(drawing, start=start), added)
    if earlier is not None:
        waves = rejoin(drawn, earlier.rows, drawing.id, fixed, in_pandas=adapted is not None)
        return waves if adapted is None else adapted.weighted(waves)
    along = (
        along_order(drawn, drawing.order_by)
        if drawing.order_by and not selection.done.any()
        else None
    )
    return drawn if along is None else with_columns(drawn, coordinate_columns(along))

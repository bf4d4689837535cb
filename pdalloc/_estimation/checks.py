"""Refuse a sample whose rows or weights are no longer those that its columns state."""

import numpy as np

from pdalloc._core.arrays import Flags, Floats
from pdalloc._estimation.columns import CONCATENATED
from pdalloc._estimation.stated import Stated, StatedStage
from pdalloc._frames.drawing.listing import REFUSED_CLUSTER
from pdalloc._frames.drawing.waves import out_of_turn
from pdalloc._inputs import steps
from pdalloc._inputs.steps import Method, column
from pdalloc._support.errors import StrataError, warn
from pdalloc._support.numbers import STORED_PRECISION, WEIGHT_ROUNDING, floats

_MERGED = 'If a merge repeated rows, merge again with validate="one_to_one".'
_PART = (
    "For a part of the population, keep every row, and give where= a column that marks it, or "
    "give by= a column of groups."
)
_FILTERED = f"{_PART} For nonresponse, keep every row and call reweight first."
# The numbers of decimals to which a file may have rounded an area's weights.
_DECIMALS = range(2, 13)


def require_whole(stated: Stated) -> None:
    """Refuse a sample that is not ready to estimate from."""
    if stated.reserve.any():
        raise StrataError(
            f"The sample has {stated.reserve.sum():,} reserves, which have no weight yet. Drop "
            "those that were not released. If any were, call reweight on the rows that remain."
        )
    require_one_sample(stated)
    if (short := lacks_rows(stated)).any():
        raise StrataError(
            f"The sample has fewer rows than were drawn in {stated.columns.where(short)}, so its "
            f"weights no longer stand for the population. {_FILTERED} For a later wave, draw with "
            "previous=."
        )
    warn_of_absent_groups(stated)


def require_one_sample(stated: Stated) -> None:
    """Refuse rows of several draws, repeated rows, and weights that were changed by hand."""
    where, rows = stated.columns.where, len(stated.weight)
    for stage in stated.stages:
        if (differs := stage.strata.varies(stage.size) | stage.strata.varies(stage.n)).any():
            raise StrataError(
                f"The rows of {where(differs)} disagree on how many units it has, or how many "
                f"were drawn, so they are not one sample. {CONCATENATED}"
            )
    if stated.is_adjusted:
        returned = stated.columns.numbers(column("rows", len(stated.steps)))
        if (returned != rows).any():
            raise StrataError(
                f"The weights were adjusted for {returned[0]:,.0f} rows, but rows were since "
                f"dropped or added: there are now {rows:,}. {_PART} To drop more nonrespondents, "
                f"call reweight again. {_MERGED} {CONCATENATED}"
            )
    last = stated.stages[-1]
    surplus = last.strata.total(~stated.reserve) > last.n
    for stage in stated.stages[:-1]:
        surplus |= stage.count() > stage.n
    if surplus.any():
        raise StrataError(
            f"The sample has more rows than were drawn in {where(surplus)}. {_MERGED} "
            f"{CONCATENATED}"
        )
    if last.units.count < rows:
        raise StrataError(
            f"Some units have more rows than one in {where(last.units.sizes[last.units.codes] > 1)}"
            f", as {column('unit', last.step)} shows. {_MERGED} {CONCATENATED}"
        )
    if stated.stages[0].strata.count > stated.columns.constant(steps.STRATA):
        raise StrataError(f"These rows have the strata of more than one sample. {CONCATENATED}")
    _require_drawn_weights(stated)
    _warn_of_rounded_areas(stated)


def lacks_rows(stated: Stated) -> Flags:
    """Mark the rows of last-stage strata that have fewer than were drawn."""
    last = stated.stages[-1]
    return np.asarray((last.strata.total(~stated.reserve) < last.n) & (not stated.is_adjusted))


def warn_of_absent_groups(stated: Stated) -> None:
    """Warn of whole clusters and strata without rows, unless an adjustment has already."""
    if stated.is_adjusted:
        return
    since = stated.adjustments[-1].stage + 1 if stated.adjustments else 0
    places = [
        f"in {stated.columns.where(absent)}"
        for stage in stated.stages[since:-1]
        if (absent := stage.count() < stage.n).any()
    ]
    if stated.adjustments:
        # The rows that it returned have since become the clusters of a later stage.
        returned = stated.columns.constant(column("rows", stated.adjustments[-1].step))
        if (gone := returned - stated.stages[since - 1].units.count) > 0:
            places.append(f"({gone:,.0f} of the {returned:,.0f} whose weights were adjusted)")
    for place in places:
        warn(
            f"Clusters that were drawn have no rows {place}. They are taken for empty, and add 0 "
            f"to every total. If they were not, totals are too low. {_FILTERED} {REFUSED_CLUSTER}"
        )
    present, drawn = stated.stages[0].strata.count, stated.columns.constant(steps.STRATA)
    if present < drawn and not stated.adjustments:
        warn(
            f"Only {present:,} of the {drawn:,.0f} strata that were drawn have rows, so the "
            f"sample stands for those alone, and totals leave the others out. {_FILTERED}"
        )


def refuse_substitutes(stated: Stated) -> None:
    """Refuse reserves that stand in place of other rows, or were picked out of their order."""
    reserve, strata, where = stated.reserve, stated.stages[0].strata, stated.columns.where
    if not reserve.any():
        return
    advice = (
        "Keep the whole main sample and every reserve up to the last that was released, and mark "
        "those without an answer as not having responded."
    )
    if (short := (strata.total(reserve) > 0) & lacks_rows(stated)).any():
        raise StrataError(
            f"There are reserves in {where(short)}, but rows of the main sample are missing. "
            f"{advice}"
        )
    order = floats(stated.columns.table["release_order"])[0]
    if (skipped := out_of_turn(strata.codes[reserve], order[reserve])).any():
        raise StrataError(
            f"release_order has gaps in {where(np.flatnonzero(reserve)[skipped])}. {advice}"
        )


def _require_drawn_weights(stated: Stated) -> None:
    """Follow the weight through the steps. A declared one is known from its first adjustment."""
    expected: Floats | None = np.ones(len(stated.weight))
    changed = np.zeros(len(stated.weight), dtype=bool)
    for step in stated.steps:
        if not isinstance(step, StatedStage):
            changed |= _differs(step.start, expected)
            expected = step.start * step.factor
        elif step.method is Method.POINTS and len(stated.steps) == 1:
            # Points have no probability, but all stand for the same share of their stratum.
            expected = stated.weight[step.strata.member][step.strata.codes]
        elif step.method.has_given_weights or step.method is Method.POINTS or expected is None:
            expected = None
        else:
            expected = expected / step.probability
    changed |= _differs(stated.weight, expected)
    if (changed := changed & ~stated.reserve).any():
        raise StrataError(
            "design_weight no longer follows from the probabilities in "
            f"{stated.columns.where(changed)}. Put the drawn weights back, with all their digits, "
            "and use reweight and calibrate. To estimate with weights that were raked or trimmed "
            "elsewhere, describe them with declare."
        )


def _differs(weight: Floats, expected: Floats | None) -> Flags | bool:
    return expected is not None and ~(np.abs(weight - expected) <= WEIGHT_ROUNDING * abs(expected))


def _warn_of_rounded_areas(stated: Stated) -> None:
    """Warn of an area's weights that have few digits, since no other column can confirm them."""
    weight = stated.weight
    # Shares that still add up were round to begin with.
    if stated.stages[0].method is not Method.POINTS or abs(weight.sum() - 1) <= STORED_PRECISION:
        return
    exact = (d for d in range(_DECIMALS.stop) if np.allclose(weight.round(d), weight, 1e-12, 0))
    decimals = next(exact, None)
    if decimals is None or decimals not in _DECIMALS:
        return
    if (error := 0.5 * 10.0**-decimals / weight.min()) > WEIGHT_ROUNDING:
        warn(
            f"design_weight has only {decimals} decimals, and is as small as {weight.min():g}. If "
            f"it was rounded, it may be off by {error:.1%}, and the estimates with it. Put the "
            "drawn weights back, with all their digits."
        )

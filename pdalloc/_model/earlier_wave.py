"""Say when it is ``n_done`` that takes the minimums over a size or a quota."""

from typing import TypeGuard

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._inputs.options import Size
from pdalloc._model.bounds import bounds
from pdalloc._model.design import Design
from pdalloc._model.one_stage import OneStage
from pdalloc._model.quotas import QuotaRows


def done_over_size(design: Design | None, size: Size | None) -> str:
    """Return a sentence if the minimums would fit the size but for ``n_done``, or else nothing."""
    if size is None or not _has_done(design):
        return ""
    cost, afresh = design.cost(size), _minimums_afresh(design)
    if not cost.of(afresh) <= size.net < cost.of(design.lo):
        return ""
    name = "n" if size.budget is None else "budget"
    return f"The cause is n_done: {name} must cover the units already done, as well as new ones. "


def done_over_quota(design: Design | None, quotas: QuotaRows, rows: Ints) -> str:
    """Do the same for the max of any of these rows."""
    if not _has_done(design):
        return ""
    limits, afresh = quotas.limits, _minimums_afresh(design)
    over = (limits.reached(afresh) <= limits.most) & (limits.most < limits.reached(design.lo))
    if not np.any(over[rows]):
        return ""
    return "The cause is n_done: a quota counts the units already done, as well as new ones. "


def _has_done(design: Design | None) -> TypeGuard[OneStage]:
    return isinstance(design, OneStage) and "n_done" in design.checked.columns


def _minimums_afresh(design: OneStage) -> Floats:
    """Return the lower bounds without ``n_done``."""
    checked = design.checked
    columns = {name: values for name, values in checked.columns.items() if name != "n_done"}
    area = None if checked.counted else checked.population
    return bounds(checked.count, columns, design.options, checked.where, area)[0]

"""Branch and bound on the parts of chains, where mixing distant links gives a weak bound.

The parts share out all the plans, so the least of their bounds is a bound on all.
"""

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._engine import work
from pdalloc._engine.certify import relative_gap
from pdalloc._engine.chains.search import ChainSearch
from pdalloc._engine.continuous.with_quotas import NoPlanError
from pdalloc._engine.problem import Incumbent


def best_of_parts(whole: ChainSearch) -> Incumbent:
    """Return the best plan found with its bound, or raise `NoPlanError`."""
    allowed = work.Work(whole.problem.effort)
    parts = _parts(whole, allowed.chain_cuts(whole.chains.count))
    plans: list[Floats] = []
    reached = bound = np.inf
    for turn, part in enumerate(parts):
        if plans and not allowed.searches_part(turn, relative_gap(reached, part.bound)):
            bound = min(bound, part.bound)
            break
        try:
            # Wide windows in a later part are slow, and seldom beat the plan in hand.
            is_brief = plans and allowed.effort <= 1
            plan = part.best_plan(1 if is_brief else work.LINK_WINDOWS)
        except NoPlanError as failure:
            bound = bound if failure.proved else min(bound, part.bound)
            continue
        plans.append(plan.n)
        reached, bound = min(reached, whole.value(plan.n)), min(bound, plan.bound)
    if not plans:
        raise NoPlanError(proved=bound == np.inf)
    return Incumbent(min(plans, key=whole.value), min(max(bound, whole.bound), reached))


def _parts(whole: ChainSearch, cuts: int) -> list[ChainSearch]:
    """Cut the part of least bound so many times, and then down to one that needs no cut.

    That one comes first, and the others follow in the order of their bounds.
    """
    parts = [whole]
    aside: list[ChainSearch] = []
    while parts and cuts > -work.DIVING_CUTS and (halves := parts[0].halves()):
        parent, cuts = parts.pop(0), cuts - 1
        try:
            halves = [half for half in halves if _has_mixture(half)]
        except NoPlanError:  # HiGHS failed on a half, so the parent is searched as it is.
            parts.insert(0, parent)
            break
        if cuts < 0:  # The cuts are used up, so only this parent's halves are followed.
            aside, parts = aside + parts, []
        parts = sorted(parts + halves, key=lambda part: part.bound)
    return parts[:1] + sorted(parts[1:] + aside, key=lambda part: part.bound)


def _has_mixture(part: ChainSearch) -> bool:
    try:
        return part.bound < np.inf
    except NoPlanError as failure:
        if not failure.proved:
            raise
        return False

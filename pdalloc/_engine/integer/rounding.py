"""Good whole sizes near a continuous optimum, many strata at a time.

Rounding up keeps every variance limit. Units are then given back, or added, greedily by their
gain per cost, with the dual's weights as the measure of gain. This finds plans, and proves nothing.
"""

import numpy as np

from pdalloc._engine import work
from pdalloc._engine.arrays import Flags, Floats, Ints, excess
from pdalloc._engine.problem import Problem
from pdalloc._engine.term_matrix import TermMatrix
from pdalloc._engine.tolerances import NO_SLACK, SAFETY, SUM_ERROR


def give_back(
    problem: Problem, matrix: TermMatrix, n: Floats, weight: Floats, allowance: Floats
) -> Floats:
    """Remove units, least useful first, while each row stays within `allowance`.

    Under a budget, stop as soon as the plan is affordable.
    """
    n, cost, budgeted = n.copy(), problem.cost, not problem.minimises_cost
    # A stratum whose step does not fit alone never will, since the slack only shrinks.
    movable = n > problem.lo
    shortlist = len(n) // 2 + work.SHORTLIST
    used = matrix.sums(excess(n, problem.hi))
    for _ in range(work.ROUNDING_ROUNDS):
        strata = np.flatnonzero(movable)
        if not len(strata) or (budgeted and cost.of(n) <= problem.ceiling):
            break
        step = 1 / (n[strata] * (n[strata] - 1))
        first = _smallest(weight[strata] * step / cost.tangent(n)[strata], shortlist)
        strata = strata[first]
        use = matrix.coefficients.take(strata, axis=0) * step[first, None]

        # The margins cover the rounding error of the running sums below.
        slack = (allowance - used) * (1 - SAFETY) - SUM_ERROR * matrix.scale
        tightness = 1 / np.maximum(slack, NO_SLACK * matrix.scale)
        alone = _none_over(use * matrix.largest(tightness, strata))
        movable[strata[~alone]] = False
        shortlist = 4 * int((~alone).sum()) + work.SHORTLIST
        if not alone.any():
            continue
        taken = strata[alone][_fit_together(matrix, strata[alone], use[alone], tightness)]
        if budgeted:
            too_dear = cost.along(n, taken, n[taken], -1) > problem.ceiling
            taken = taken[: too_dear.sum() + 1]
        n[taken] -= 1
        movable[taken] = n[taken] > problem.lo[taken]
        used = matrix.sums(excess(n, problem.hi))
        # While every step fits, the next round can take as many again.
        shortlist += len(taken) if len(taken) == alone.sum() else len(taken) // 4
    return n


def _smallest(values: Floats, count: int) -> Ints:
    """Return the places of the smallest values, in ascending order."""
    if count >= len(values):
        return np.argsort(values)
    places = np.argpartition(values, count)[:count]
    return places[np.argsort(values[places])]


def _none_over(shares: Floats) -> Flags:
    """Mark the rows with nothing above 1; on narrow arrays this is quicker than ``all``."""
    over = (shares > 1).view(np.uint8) @ np.ones(shares.shape[1], dtype=np.float32)
    return np.asarray(over == 0)


def _fit_together(matrix: TermMatrix, strata: Ints, use: Floats, tightness: Floats) -> Flags:
    """Mark the steps that fit even if every step before them is taken too."""
    fits = np.ones(len(strata), dtype=bool)
    for block, own_tightness in zip(matrix.blocks, matrix.by_block(tightness), strict=True):
        domain = block.domain[strata]
        # Small integers sort by radix.
        keys = domain.astype(np.int16) if len(block.rows) <= np.iinfo(np.int16).max else domain
        order = np.argsort(keys, kind="stable")
        domain = domain[order]
        # The share of each slack that the steps so far use up, restarting in each domain.
        running = use[:, block.columns].take(order, axis=0) * own_tightness.take(domain, axis=0)
        np.cumsum(running, axis=0, out=running)
        starts = np.flatnonzero(np.diff(domain, prepend=-1))
        before = np.vstack([np.zeros(running.shape[1]), running[starts[1:] - 1]])
        running -= np.repeat(before, np.diff(starts, append=len(domain)), axis=0)
        fits[order] &= _none_over(running)
    fits[0] = True
    return fits


def spend_rest(problem: Problem, n: Floats, weight: Floats) -> Floats:
    """Add units, most useful first, while the budget lasts."""
    n, cost = n.copy(), problem.cost
    for _ in range(work.ROUNDING_ROUNDS):
        rate = cost.tangent(n + 1)
        strata = np.flatnonzero(
            (n < problem.hi) & (weight > 0) & (rate <= problem.ceiling - cost.of(n))
        )
        gain = weight[strata] / (n[strata] * (n[strata] + 1) * rate[strata])
        order = np.argsort(-gain, kind="stable")
        # A stratum far behind the best waits for a later round.
        strata = strata[order[gain[order] >= 0.5 * gain.max(initial=0.0)]]
        taken = strata[cost.along(n, strata, n[strata], 1) <= problem.ceiling]
        if not len(taken):
            break
        n[taken] += 1
    return n

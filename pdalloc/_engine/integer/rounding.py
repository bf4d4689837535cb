"""Good whole sizes near a continuous optimum, many strata at a time.

Rounding up keeps every variance limit. Units are then given back, or added, greedily by their
gain per cost, with the dual's weights as the measure of gain. This finds plans, and proves nothing.
"""

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints, excess
from pdalloc._core.partitions import in_order
from pdalloc._core.tolerances import NO_SLACK, SAFETY, SUM_ERROR
from pdalloc._engine import work
from pdalloc._engine.problem import Problem
from pdalloc._engine.term_matrix import TermMatrix


def give_back(
    problem: Problem, matrix: TermMatrix, n: Floats, weight: Floats, allowance: Floats
) -> Floats:
    """Remove units, least useful first, while each row stays within `allowance`.

    Under a budget, stop as soon as the plan is affordable.
    """
    n, cost, budgeted = n.copy(), problem.cost, not problem.minimises_cost
    bulk = _fitting_at_once(problem, matrix, n, weight, allowance)
    n[bulk] -= 1
    shortlist = tried = max(len(n) // 2 - len(bulk), 0) + work.SHORTLIST
    # A stratum whose step does not fit alone never will, since the slack only shrinks.
    movable = n > problem.lo
    excesses = excess(n, problem.hi)
    slack = _slack(matrix, excesses, allowance)
    step = _step_down(n)
    for _ in range(work.ROUNDING_ROUNDS):
        strata = np.flatnonzero(movable)
        if not len(strata) or (budgeted and cost.of(n) <= problem.ceiling):
            break
        loss = weight[strata] * step[strata] / cost.tangent(n)[strata]
        listed = _smallest(loss, shortlist)
        strata, loss = strata[listed], loss[listed]

        tightness = 1 / np.maximum(slack, NO_SLACK * matrix.scale)
        shares = matrix.largest(tightness, strata)
        shares *= matrix.coefficients.take(strata, axis=0)
        shares *= step[strata, None]
        alone = _none_over(shares)
        movable[strata[~alone]] = False
        shortlist = 4 * int((~alone).sum()) + work.SHORTLIST
        if not alone.any():
            continue
        strata, loss = strata[alone], loss[alone]
        first = _smallest(loss, tried)
        strata = strata[first][np.argsort(loss[first])]
        taken = _fitting_together(matrix, strata, step, tightness)
        if budgeted:
            too_dear = cost.along(n, taken, n[taken], -1) > problem.ceiling
            taken = taken[: too_dear.sum() + 1]
        n[taken] -= 1
        movable[taken] = n[taken] > problem.lo[taken]
        step[taken] = _step_down(n[taken])
        excesses[taken] = excess(n[taken], problem.hi[taken])
        slack = _slack(matrix, excesses, allowance)
        # While every step fits, the next round can take as many again.
        shortlist += len(taken) if len(taken) == len(strata) else len(taken) // 4
        tried = work.STEPS_TRIED + work.TRIED_PER_TAKEN * len(taken)
    return n


def _fitting_at_once(
    problem: Problem, matrix: TermMatrix, n: Floats, weight: Floats, allowance: Floats
) -> Ints:
    """In a large table, return many of the least useful units, all of which can go together.

    A bisection on their number needs only sums, where a round follows each row step by step.
    """
    strata = np.flatnonzero(n > problem.lo)
    if len(strata) <= work.SHORTLIST or not problem.minimises_cost:
        return strata[:0]
    step = _step_down(n) * (n > problem.lo)
    loss = weight * step / problem.cost.tangent(n)
    ascending = np.sort(loss[strata])
    slack = _slack(matrix, excess(n, problem.hi), allowance)
    fitting, too_many = 0, len(strata)
    for _ in range(work.BULK_BISECTIONS):
        middle = (fitting + too_many) // 2
        if (matrix.sums(step * (loss < ascending[middle])) <= slack).all():
            fitting = middle
        else:
            too_many = middle
    return np.asarray(strata[loss[strata] < ascending[fitting]])


def _slack(matrix: TermMatrix, excesses: Floats, allowance: Floats) -> Floats:
    """Return what each row has left, less margins for the rounding error of sums of steps."""
    return (allowance - matrix.sums(excesses)) * (1 - SAFETY) - SUM_ERROR * matrix.scale


def _step_down(n: Floats) -> Floats:
    """Return what one unit less adds to 1/n. A last unit is never given back."""
    return 1 / (n * np.maximum(n - 1, 1))


def _smallest(values: Floats, count: int) -> Ints | slice:
    """Return the places of the smallest values, in any order."""
    return slice(None) if count >= len(values) else np.argpartition(values, count)[:count]


def _fitting_together(matrix: TermMatrix, strata: Ints, step: Floats, tightness: Floats) -> Ints:
    """Return the strata whose steps fit even if every step before them is taken too."""
    fits = np.ones(len(strata), dtype=bool)
    blocks = zip(matrix.blocks, matrix.by_block(tightness), strict=True)
    # Large domains fill up first, and the steps after the last that fits need no further look.
    for block, own_tightness in sorted(blocks, key=lambda pair: len(pair[0].rows)):
        order = in_order(block.domain[strata], len(block.rows))
        ordered = strata[order]
        domain = block.domain[ordered]
        # The share of each slack that the steps so far use up, restarting in each domain.
        running = matrix.coefficients.take(ordered, axis=0)[:, block.columns] * step[ordered, None]
        running *= own_tightness.take(domain, axis=0)
        np.cumsum(running, axis=0, out=running)
        if domain[0] != domain[-1]:
            starts = np.flatnonzero(domain[1:] != domain[:-1]) + 1
            lengths = np.diff(starts, append=len(domain))
            running[starts[0] :] -= np.repeat(running[starts - 1], lengths, axis=0)
        fits[order] &= _none_over(running)
        fits[0] = True
        end = np.flatnonzero(fits)[-1] + 1
        strata, fits = strata[:end], fits[:end]
    return strata[fits]


def _none_over(shares: Floats) -> Flags:
    """Mark the rows with nothing above 1; on narrow arrays this is quicker than ``all``."""
    over = (shares > 1).view(np.uint8) @ np.ones(shares.shape[1], dtype=np.float32)
    return np.asarray(over == 0)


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

"""Good whole numbers near a continuous optimum, many strata at a time."""

import numpy as np

from pdalloc._engine.problem import Flags, Floats, Ints, Problem, excess
from pdalloc._engine.rows import Rows


def give_back(problem: Problem, rows: Rows, n: Floats, weight: Floats, room: Floats) -> Floats:
    """Remove units, least useful first, while each row stays within `room`.

    Under a budget, stop as soon as the plan is affordable.
    """
    n, cost = n.copy(), problem.cost
    strata = np.flatnonzero(n > problem.lo)
    for _ in range(200):
        if problem.budget is not None and cost.of(n) <= problem.ceiling:
            break
        # The margin covers the rounding error of the running sums below.
        slack = (room - rows.sums(excess(n, problem.hi))) * (1 - 1e-9) - 1e-14 * rows.scale
        tightness = 1 / np.maximum(slack, 1e-100 * rows.scale)
        strata = strata[n[strata] > problem.lo[strata]]
        step = 1 / (n[strata] * (n[strata] - 1))
        use = rows.a[strata] * step[:, None]
        alone = (use * rows.largest(tightness, strata)) @ np.ones(use.shape[1]) <= use.shape[1]
        alone[alone] = (use[alone] * rows.largest(tightness, strata[alone]) <= 1).all(axis=1)
        keep = np.flatnonzero(alone)
        if not len(keep):
            break
        loss = weight[strata[keep]] * step[keep] / cost.tangent(n)[strata[keep]]
        keep = keep[np.argsort(loss)]
        strata = strata[keep]
        taken = strata[_fit_together(rows, strata, use[keep], tightness)]
        if problem.budget is not None:
            dear = cost.along(n, taken, n[taken], -1) > problem.ceiling
            taken = taken[: dear.sum() + 1]
        n[taken] -= 1
    return n


def _fit_together(rows: Rows, strata: Ints, use: Floats, tightness: Floats) -> Flags:
    """Mark the steps that fit even if every step before them is taken too."""
    fits = np.ones(len(strata), dtype=bool)
    padded = np.append(tightness, 0.0)
    for terms, index in zip(rows.terms, rows.index, strict=True):
        domain = terms.domain[strata]
        # Small integers sort by radix.
        keys = domain.astype(np.int16) if len(index) < 2**15 else domain
        order = np.argsort(keys, kind="stable")
        domain = domain[order]
        running = np.cumsum(use[order] * padded[index][domain], axis=0)
        starts = np.flatnonzero(np.diff(domain, prepend=-2))
        before = np.vstack([np.zeros(use.shape[1]), running[starts[1:] - 1]])
        running -= np.repeat(before, np.diff(starts, append=len(domain)), axis=0)
        fits[order] &= (running <= 1).all(axis=1)
    fits[0] = True
    return fits


def spend(problem: Problem, n: Floats, weight: Floats) -> Floats:
    """Add units, most useful first, while the budget lasts."""
    n, cost = n.copy(), problem.cost
    for _ in range(200):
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

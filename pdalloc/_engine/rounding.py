"""Good whole numbers near a continuous optimum, many strata at a time."""

import numpy as np

from pdalloc._engine.flat import Flags, Floats, Ints, Problem, excess
from pdalloc._engine.rows import Rows

# Each round looks at this many of the least useful units, and more while many drop out.
_SHORTLIST = 2000


def give_back(problem: Problem, rows: Rows, n: Floats, weight: Floats, room: Floats) -> Floats:
    """Remove units, least useful first, while each row stays within `room`.

    Under a budget, stop as soon as the plan is affordable.
    """
    n, cost = n.copy(), problem.cost
    # A stratum whose step does not fit alone never will, since the slack only shrinks.
    open_, most = n > problem.lo, len(n) // 2 + _SHORTLIST
    used = rows.sums(excess(n, problem.hi))
    for _ in range(200):
        strata = np.flatnonzero(open_)
        if not len(strata) or (problem.budget is not None and cost.of(n) <= problem.ceiling):
            break
        step = 1 / (n[strata] * (n[strata] - 1))
        loss = weight[strata] * step / cost.tangent(n)[strata]
        first = np.argpartition(loss, most)[:most] if most < len(loss) else np.arange(len(loss))
        first = first[np.argsort(loss[first])]
        strata, use = strata[first], rows.a.take(strata[first], axis=0) * step[first, None]

        # The margin covers the rounding error of the running sums below.
        slack = (room - used) * (1 - 1e-9) - 1e-14 * rows.scale
        tightness = 1 / np.maximum(slack, 1e-100 * rows.scale)
        alone = _none_over(use * rows.largest(tightness, strata))
        open_[strata[~alone]] = False
        most = 4 * int((~alone).sum()) + _SHORTLIST
        if not alone.any():
            continue
        taken = strata[alone][_fit_together(rows, strata[alone], use[alone], tightness)]
        if problem.budget is not None:
            dear = cost.along(n, taken, n[taken], -1) > problem.ceiling
            taken = taken[: dear.sum() + 1]
        n[taken] -= 1
        open_[taken] = n[taken] > problem.lo[taken]
        used = rows.sums(excess(n, problem.hi))
        most += len(taken) if len(taken) == alone.sum() else len(taken) // 4
    return n


def _none_over(shares: Floats) -> Flags:
    """Mark the rows with nothing above 1; on narrow arrays this is quicker than ``all``."""
    over = (shares > 1).view(np.uint8) @ np.ones(shares.shape[1], dtype=np.float32)
    return np.asarray(over == 0)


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
        running = use.take(order, axis=0) * padded[index].take(domain, axis=0)
        np.cumsum(running, axis=0, out=running)
        starts = np.flatnonzero(np.diff(domain, prepend=-2))
        before = np.vstack([np.zeros(use.shape[1]), running[starts[1:] - 1]])
        running -= np.repeat(before, np.diff(starts, append=len(domain)), axis=0)
        fits[order] &= _none_over(running)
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

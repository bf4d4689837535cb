"""Solve a knapsack over ever longer lists of candidates, until those left out cannot matter.

The lists are the knapsack's *core*. At the multiplier μ, every affordable plan is worth at least
the floor, ``Σ least scores − μ·limit``. Each plan is of one of two kinds:

- All its items are listed. Then the knapsack's own bound holds for it.
- Some item is not. Then it is worth at least the floor plus that item's rise (see `lagrangian`).

The smaller of those two bounds holds for all plans. Once the second reaches the best plan's
value, longer lists cannot help.
"""

from collections.abc import Callable

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.partitions import Lists
from pdalloc._core.tolerances import NEGLIGIBLE, SAFETY, SEARCH_GAP
from pdalloc._engine import work
from pdalloc._engine.integer.candidates import Candidates
from pdalloc._engine.integer.knapsack import pick, pick_exactly
from pdalloc._engine.problem import Incumbent
from pdalloc._engine.work import Work


def search_core(
    list_candidates: Callable[[float, int], list[Candidates]],
    assemble: Callable[[list[Floats]], Floats],
    value_of: Callable[[Floats], float],
    start: Floats,
    *,
    limit: float,
    mu: float,
    constant: float,
    allowed: Work,
    exactly: bool = False,
    ignored: float = 0.0,
) -> Incumbent:
    """Improve on an affordable `start`, until the best is proved or work runs out.

    ``list_candidates(slack, most)`` lists about `most` of the items within `slack` of the least
    score, in parts, and `assemble` makes a plan of the sizes chosen in each part. With `exactly`,
    only plans that cost `limit` count, and `start` comes back if none is found. Gains
    below the share `ignored` of the objective are not pursued, and the bound allows for them.
    """
    best, value = start, value_of(start)
    if exactly:
        value += mu * limit  # so that a plan no better than `start` can still be found
    bound = floor = 0.0  # No value is negative.
    most = work.FIRST_CANDIDATES
    while True:
        parts = list_candidates(max(value - floor, 0.0) * (1 + SAFETY), most)
        floor = sum(part.least_score for part in parts) - mu * limit
        # What may be ignored is measured from below, as `start` can be far worse than the best.
        size = abs(max(floor, 0.0) + constant)
        noise = (NEGLIGIBLE + ignored) * size
        sizes, listed = _pick_from_parts(parts, limit, mu, value, noise, allowed, exactly=exactly)
        listed -= ignored * size
        if sizes:
            best = assemble(sizes)
            value = value_of(best)
        unlisted = floor + min(part.outside for part in parts)
        bound = max(bound, floor, min(listed, unlisted))
        proved = value - bound <= SEARCH_GAP * abs(value + constant)
        if proved or unlisted >= value or most >= allowed.candidates:
            return Incumbent(best, constant + min(bound, value))
        most *= work.CANDIDATE_GROWTH


def _pick_from_parts(
    parts: list[Candidates],
    limit: float,
    mu: float,
    cutoff: float,
    noise: float,
    allowed: Work,
    *,
    exactly: bool,
) -> tuple[list[Floats], float]:
    """Return each part's sizes in the best choice below `cutoff`, if any, and a bound on all."""
    first_lists = np.cumsum([0] + [int(part.owner.max(initial=-1)) + 1 for part in parts])
    first_items = np.cumsum([0] + [len(part.cost) for part in parts])
    fixed_value = sum(part.fixed_value for part in parts)
    limit -= sum(part.fixed_cost for part in parts)
    if first_lists[-1]:
        owners = [part.owner + first for part, first in zip(parts, first_lists, strict=False)]
        choice, bound = (pick_exactly if exactly else pick)(
            Lists(np.concatenate(owners)),
            np.concatenate([part.cost for part in parts]),
            np.concatenate([part.value for part in parts]),
            limit,
            mu=mu,
            cutoff=cutoff - fixed_value,
            noise=noise,
            allowed=allowed,
        )
    else:
        # With no lists, the only choice is the empty one.
        choice = np.empty(0, dtype=np.intp) if limit >= 0 and fixed_value < cutoff else None
        bound = 0.0 if limit >= 0 else np.inf
    if choice is None:
        return [], fixed_value + bound
    chosen = zip(parts, np.split(choice, first_lists[1:-1]), first_items, strict=False)
    return [part.sizes(items - first) for part, items, first in chosen], fixed_value + bound

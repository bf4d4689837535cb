"""Search lists of options that grow until those left out cannot matter.

An option's score is ``value + μ·cost``. A `Menu` lists the options of least score and says how
low the score of any other can be, which is what lets the search prove something.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdalloc._engine.knapsack import Lists, pick, pick_exactly
from pdalloc._engine.flat import PROVED, Floats, Found, Ints

#: Searches aim well inside what `check` calls optimal.
CLOSE = PROVED / 10


class Menu(NamedTuple):
    """Lists of options, each in ascending order of cost."""

    owner: Ints
    cost: Floats
    value: Floats
    fixed_cost: float  # of strata that have no list
    fixed_value: float
    floor: float  # no choice scores less
    outside: float  # no choice with an unlisted option scores less than `floor` plus this
    sizes: Callable[[Ints], Floats]  # from the option chosen in each list


def widen(
    menus_for: Callable[[float, int], list[Menu]],
    assemble: Callable[[list[Floats]], Floats],
    value_of: Callable[[Floats], float],
    start: Floats,
    *,
    limit: float,
    mu: float,
    constant: float,
    effort: float,
    exactly: bool = False,
) -> Found:
    """Improve on an affordable `start`, until the best is proved or effort runs out.

    ``menus_for(slack, most)`` lists about `most` of the options within `slack` of the least
    score, and `assemble` makes a plan of the sizes chosen from each menu. With `exactly`, only
    plans that cost `limit` count, and `start` comes back if none is found.
    """
    best, value, bound, floor, most = start, value_of(start), 0.0, 0.0, 32
    if exactly:
        value += mu * limit  # so that a plan no better than `start` can still be found
    pick_from = pick_exactly if exactly else pick
    while True:
        menus = menus_for(max(value - floor, 0.0) * (1 + 1e-9), most)
        sizes, listed = _combine(
            pick_from, menus, limit, mu, value, 1e-13 * abs(value + constant), effort
        )
        if sizes is not None:
            best = assemble(sizes)
            value = value_of(best)
        floor = sum(menu.floor for menu in menus) - mu * limit
        unlisted = floor + min(menu.outside for menu in menus)
        bound = max(bound, floor, min(listed, unlisted))
        proved = value - bound <= CLOSE * abs(value + constant)
        if proved or unlisted >= value or most >= 2048 * effort:
            return Found(best, constant + min(bound, value))
        most *= 8


def _combine(
    pick_from: Callable[..., tuple[Ints | None, float]],
    menus: list[Menu],
    limit: float,
    mu: float,
    cutoff: float,
    noise: float,
    effort: float,
) -> tuple[list[Floats] | None, float]:
    """Return each menu's sizes in the best combination below `cutoff`, and a bound."""
    counts = [int(menu.owner.max(initial=-1)) + 1 for menu in menus]
    firsts = np.cumsum([0, *counts])
    fixed = sum(menu.fixed_value for menu in menus)
    limit -= sum(menu.fixed_cost for menu in menus)
    choice: Ints | None = np.empty(0, dtype=np.intp) if limit >= 0 and fixed < cutoff else None
    bound = 0.0 if limit >= 0 else np.inf
    if firsts[-1]:
        choice, bound = pick_from(
            Lists(np.concatenate([m.owner + k for m, k in zip(menus, firsts, strict=False)])),
            np.concatenate([menu.cost for menu in menus]),
            np.concatenate([menu.value for menu in menus]),
            limit,
            mu=mu,
            cutoff=cutoff - fixed,
            noise=noise,
            effort=effort,
        )
    if choice is None:
        return None, fixed + bound
    starts = np.cumsum([0] + [len(menu.cost) for menu in menus])
    parts = np.split(choice, firsts[1:-1])
    sizes = [m.sizes(part - k) for m, part, k in zip(menus, parts, starts, strict=False)]
    return sizes, fixed + bound

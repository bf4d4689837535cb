"""Whole numbers of primary units and of their elements, as a multiple-choice knapsack.

A stratum chooses n, and an m for each of its units, which is far too many choices to list. But
its elements all cost the same, so for any total of them the best m takes the steps of greatest
gain ``within/(m(m+1))``, whatever n is. The best m therefore lie on one sequence of *subsamples*,
each one element larger than the last, and no other m need be considered.

For a given subsample, the stratum is one of a single stage in n, with the weight
``between + scatter`` and the rate ``first + second·Σ m``. So its candidates are pairs of a
subsample and an n. Those whose score is within a slack of the stratum's least are found in turn:

1. The range of n. With m continuous, the score is a lower bound, and has a single trough in n.
2. The range of subsamples. At any n in that range, taking or leaving a step against its own
   gain and price raises the score. Steps for which that exceeds the slack are settled.
3. For each subsample between, the window of n, as in one stage (see `lagrangian`).

Every pair left out rises by more than the slack, which is what `core_search` needs for its bound.
"""

import itertools
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats, Ints, clip
from pdalloc._core.partitions import Lists, runs
from pdalloc._core.tolerances import (
    COARSE,
    NEGLIGIBLE,
    TINY,
    TOLERANCE,
)
from pdalloc._engine import work
from pdalloc._engine.continuous.multiplier import least_multiplier
from pdalloc._engine.continuous.two_stage import TwoStageLagrangian
from pdalloc._engine.integer.candidates import Candidates
from pdalloc._engine.integer.core_search import search_core
from pdalloc._engine.integer.divisor_method import DivisorMethod
from pdalloc._engine.integer.lagrangian import Separable
from pdalloc._engine.problem import Incumbent
from pdalloc._engine.work import Work

# The search for the range of n starts at this share of n. The ends need not be tight.
_FIRST_STRIDE = 1 / 256


def search_two_stages(lagrangian: TwoStageLagrangian, guess: float) -> Incumbent:
    """Find the best whole sizes, given the multiplier of the continuous optimum."""
    problem = lagrangian.problem
    mu, start = _whole_multiplier(lagrangian, guess)
    return search_core(
        lambda slack, most: [_candidates(lagrangian, mu, slack, most)],
        lambda parts: parts[0],
        lambda sizes: float(problem.value(*problem.stages(sizes)).sum()),
        start,
        limit=problem.ceiling,
        mu=mu,
        constant=problem.constant,
        allowed=Work(problem.effort),
    )


def _whole_multiplier(lagrangian: TwoStageLagrangian, guess: float) -> tuple[float, Floats]:
    """Return about the least μ at which the whole-number minimum is affordable, and that plan."""
    problem = lagrangian.problem
    start = np.append(problem.lo, lagrangian.ones)

    def fits(mu: float) -> bool:
        nonlocal start
        listed = _candidates(lagrangian, mu, 0.0, 0)
        cheapest = Lists(listed.owner).starts
        affordable = bool(listed.cost[cheapest].sum() <= problem.budget * (1 + NEGLIGIBLE))
        if affordable:
            start = listed.sizes(cheapest)
        return affordable

    _, mu = least_multiplier(fits, guess, COARSE)
    return mu, start


def _whole_elements(lagrangian: TwoStageLagrangian, price: Floats) -> Floats:
    """Return the m that take each step whose gain, over its cost, is above the stratum's price."""
    problem = lagrangian.problem
    beta = lagrangian.beta / np.sqrt(np.maximum(price, TINY))[problem.stratum]
    return DivisorMethod(beta, lagrangian.ones, problem.most, by_gain=True).at(1.0)


def _range_of_n(lagrangian: TwoStageLagrangian, mu: float, slack: float) -> tuple[Floats, Floats]:
    """Bound the whole n whose score can be within `slack` of the least."""
    problem = lagrangian.problem
    centre = np.rint(lagrangian.minimum(mu)[0])
    reached = lagrangian.score(mu, centre, _whole_elements(lagrangian, mu * centre * centre))
    cutoff = reached * (1 + NEGLIGIBLE) + slack

    def end_toward(bound: Floats, side: int) -> Floats:
        end, stride = centre, np.ceil(centre * _FIRST_STRIDE)
        moving = end != bound
        while moving.any():
            end = np.where(moving, clip(centre + side * stride, problem.lo, problem.hi), end)
            score = lagrangian.score(mu, end, lagrangian.elements(mu, end))
            moving &= (end != bound) & (score <= cutoff)
            stride = 2 * stride
        return end

    return end_toward(problem.lo, -1), end_toward(problem.hi, 1)


def _range_of_m(lagrangian: TwoStageLagrangian, mu: float, slack: float) -> tuple[Floats, Floats]:
    """Bound the whole m whose score can be within `slack` of the least.

    Against the best m at the same n, a wrong step raises the score by ``|gain/n − μ·second·n|``.
    That is within the slack only if gain/second is within ``n·slack/second`` of μ·n².
    """
    low, high = _range_of_n(lagrangian, mu, slack)
    leeway = slack / lagrangian.problem.second
    below = _whole_elements(lagrangian, high * (mu * high + leeway) * (1 + TOLERANCE))
    above = _whole_elements(lagrangian, low * (mu * low - leeway) * (1 - TOLERANCE))
    return below, above


class _Subsamples(NamedTuple):
    """A stretch of each stratum's sequence of subsamples, laid end to end."""

    owner: Ints  # each one's stratum
    place: Ints  # the steps that it takes beyond `below`
    stage: Separable  # the choice of n that it leaves
    offset: Floats  # what `stage` leaves out of the value
    below: Floats  # each unit's m at place 0
    steps: Ints  # the unit that takes each step
    slack: float  # within which no subsample is missing


def _subsamples(lagrangian: TwoStageLagrangian, mu: float, slack: float, most: int) -> _Subsamples:
    """List the subsamples that a pair within the slack can have, lowering the slack if need be."""
    problem, strata = lagrangian.problem, len(lagrangian.problem.lo)
    most_steps = work.STEPS_PER_UNIT * len(problem.most) + work.STEPS_PER_CANDIDATE * most
    for cuts in itertools.count(1):
        below, above = _range_of_m(lagrangian, mu, slack)
        if not slack or (above - below).sum() <= most_steps:
            break
        slack = slack / work.STEPS_CUT if cuts < work.SLACK_CUTS else 0.0
    unit, extra = runs((above - below).astype(np.intp))
    m, stratum = below[unit] + extra, problem.stratum[unit]
    gain = problem.within[unit] / (m * (m + 1))
    order = np.lexsort((-gain, stratum))
    owner, place = runs(np.bincount(stratum, minlength=strata) + 1)

    # A subsample's scatter is that of `above`, plus the gains that it has not taken. In the one
    # running sum, each stratum's gains are scaled to add up to 1, so that no other's swamp them.
    total = np.bincount(stratum, gain, strata)
    taken = np.zeros(len(owner))
    taken[place > 0] = (gain / total[stratum])[order]
    taken = np.cumsum(taken)
    last = np.cumsum(np.bincount(owner)) - 1
    scatter = problem.scatter(above)[owner] + (taken[last][owner] - taken) * total[owner]
    rate = problem.rate(below)[owner] + problem.second[owner] * place
    lo, hi = problem.lo[owner], problem.hi[owner]
    stage = Separable.linear(problem.between[owner] + scatter, rate, lo, hi)
    return _Subsamples(owner, place, stage, scatter / hi, below, unit[order], slack)


def _candidates(lagrangian: TwoStageLagrangian, mu: float, slack: float, most: int) -> Candidates:
    """List the pairs of a subsample and an n that score within the slack of the least."""
    subsamples = _subsamples(lagrangian, mu, slack, most)
    stage, owner, slack = subsamples.stage, subsamples.owner, subsamples.slack
    centre = stage.best(mu)
    score = stage.value(centre) + subsamples.offset + mu * stage.cost(centre)
    least = score[Lists(owner).least(score)]
    rise = score - least[owner]
    for cuts in itertools.count(1):
        near = np.flatnonzero(rise <= slack)
        low, high = stage[near].reach(mu, centre[near], slack - rise[near])
        if not slack or (high - low + 1).sum() <= len(least) + work.PAIRS_PER_CANDIDATE * most:
            break
        slack = slack / work.PAIRS_CUT if cuts < work.SHRINKINGS else 0.0
    item, extra = runs((high - low + 1).astype(np.intp))
    n, rows = low[item] + extra, near[item]
    cost = stage[rows].cost(n)
    order = np.lexsort((cost, owner[rows]))
    n, rows, cost = n[order], rows[order], cost[order]

    def sizes(choice: Ints) -> Floats:
        place, stepping = subsamples.place, subsamples.place > 0
        taken = place[stepping] <= place[rows[choice]][owner[stepping]]
        m = subsamples.below + np.bincount(subsamples.steps, taken, len(subsamples.below))
        return np.append(n[choice], m)

    value = stage[rows].value(n) + subsamples.offset[rows]
    return Candidates(owner[rows], cost, value, sizes, float(least.sum()), outside=slack)

"""Search a table of a few strata outright, with multipliers that follow each partial plan.

With hundreds of units in each stratum, a window holds too many plans to list, nearly all of which
miss a limit or leave much of it unused. The Lagrangian at fixed multipliers sees neither. So here
each partial plan gets its own, by a step up the dual of the strata that remain. Any
multipliers give a bound, and near the best ones it is the continuous optimum of what remains.

A plan matters if its objective is at most a value `wanted`. That is one more limit: on the cost, or
on the variance or each worst term. So the question is whether the variance *rows* can be kept
within some cost, and each partial plan is judged by its *overspend*: the Lagrangian bound on its
cost, less what it may cost. It is ruled out if that is positive. If it is negative, the plan's
objective is still at least `wanted` plus the overspend, times the *exchange* between cost and
objective: 1 for a least cost, and else 1 over the sum of the multipliers of the objective's rows.

Sizes are fixed one stratum at a time, and only a *beam* of the partial plans of least bound is
kept. The bound on all plans is the least of the best value found and the bounds of those dropped.
"""

from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints, clip, excess
from pdalloc._core.tolerances import COARSE, GRID_MARGIN, SEARCH_GAP, SUM_ERROR, TINY
from pdalloc._engine import work
from pdalloc._engine.certify import feasible, objective, relative_gap
from pdalloc._engine.continuous.dual_newton import DualPoint
from pdalloc._engine.integer.cost_grid import cost_grid, up_to_grid
from pdalloc._engine.integer.window_search import WholeMinimum
from pdalloc._engine.problem import Incumbent, Problem
from pdalloc._engine.term_matrix import TermMatrix
from pdalloc._engine.work import Work

# This share of each row's curvature over all strata is added to that over the strata that remain,
# which is singular once they are fewer than the rows.
_DAMPING = 1e-4


def has_few_strata(problem: Problem, matrix: TermMatrix) -> bool:
    """Say whether the problem is one for `search_few_strata`."""
    small = len(problem.lo) <= work.FEW_STRATA and matrix.count <= work.FEW_TERMS
    return small and problem.cost.risk is None and not matrix.shortfall.any()


def search_few_strata(
    problem: Problem, matrix: TermMatrix, point: DualPoint, start: Incumbent, minimum: WholeMinimum
) -> Incumbent:
    """Search in ever wider beams, as a better plan makes the next one drop more."""
    best, bound = start
    grid = cost_grid(problem.cost.rate) if problem.minimises_cost else 0.0
    reached = objective(problem, matrix, best)
    for width in Work(problem.effort).beams:
        if not relative_gap(reached, up_to_grid(bound, grid), problem.variance.unit):
            break
        wanted = reached - max(grid * (1 - GRID_MARGIN), SEARCH_GAP * abs(reached))
        plans, values, dropped = _Beam(problem, matrix, point, minimum, wanted).sweep(width)
        for place, n in enumerate(plans[: work.MOST_CHECKS]):
            if feasible(problem, matrix, n):
                best = min(best, n, key=lambda n: objective(problem, matrix, n))
                break
            values[place] = np.inf
        # On a grid, no cost lies between what was wanted and what was reached.
        bound = max(bound, min(dropped, values.min(initial=reached if grid else wanted)))
        reached = objective(problem, matrix, best)
    return Incumbent(best, up_to_grid(min(bound, reached), grid))


class _Partial(NamedTuple):
    """Partial plans."""

    sizes: Floats
    rows: Floats  # what the sizes add to each row, less its side
    cost: Floats  # of the sizes, less the most that a plan may cost
    multipliers: Floats
    bound: Floats  # on the objective

    def take(self, places: Ints) -> "_Partial":
        return _Partial(*(part[places] for part in self))


class _Beam:
    """One search of the plans that are worth at most `wanted`, strata in the order of fixing."""

    def __init__(
        self,
        problem: Problem,
        matrix: TermMatrix,
        point: DualPoint,
        minimum: WholeMinimum,
        wanted: float,
    ) -> None:
        strata, mu, centre, floor = minimum[:4]
        low, high = strata.reach(mu, centre, max(wanted - floor, 0) + SUM_ERROR * abs(wanted))
        reach = work.few_reach(len(centre))
        low, high = np.maximum(low, centre - reach), np.minimum(high, centre + reach)
        self.dropped = floor + float(strata.rise_outside(mu, centre, low, high).min())
        self.order = order = _order(matrix, point, high - low)
        self.low, self.high, self.hi = low[order], high[order], problem.hi[order]
        self.rate, self.wanted = problem.cost.rate[order], wanted

        coefficients, sides, goal, multipliers = _rows(problem, matrix, point, wanted)
        live = goal | (coefficients @ excess(low, problem.hi) > sides)
        self.coefficients, self.goal = coefficients[live].T[order], goal[live]
        self.multipliers = multipliers[live] / mu
        self.weight = np.maximum(strata.weight[order] / mu, TINY)
        # Every plan is granted the error of the running sums, and the winner is checked exactly.
        most = wanted if problem.minimises_cost else problem.ceiling
        self.start = _Partial(
            np.empty((1, 0)),
            -(sides + SUM_ERROR * np.abs(sides))[None, live],
            np.array([-most * (1 + SUM_ERROR)]),
            self.multipliers[None],
            np.array([floor]),
        )

    def sweep(self, width: int) -> tuple[Floats, Floats, float]:
        """Return the plans that matter, best first, their values, and a bound on all others."""
        plans = self.start
        for h in range(len(self.order)):
            plans = self._extend(plans, h, work.FEW_CANDIDATES * width)
            if h + 1 < len(self.order):
                plans = self._reprice(plans, h + 1)
                plans = plans.take(self._best(plans.bound, width))
        over = plans.rows[:, self.goal].max(axis=1) if self.goal.any() else plans.cost
        ranked = np.argsort(over, kind="stable")
        sizes = plans.sizes[ranked][:, np.argsort(self.order)]
        return sizes, self.wanted + over[ranked], self.dropped

    def _best(self, bounds: Floats, count: int) -> Ints:
        """Return the places of at most `count` plans that matter, and note the next one's bound."""
        kept = np.flatnonzero(bounds <= self.wanted)
        if len(kept) > count:
            kept = kept[np.argpartition(bounds[kept], count)]
            self.dropped = min(self.dropped, float(bounds[kept[count]]))
        return kept[:count]

    def _extend(self, plans: _Partial, h: int, count: int) -> _Partial:
        """Try each size of one more stratum, at the multipliers of the plan that it extends."""
        choices, rest = np.arange(self.low[h], self.high[h] + 1), slice(h + 1, None)
        added = excess(choices, self.hi[h])
        overspend = np.outer(plans.multipliers @ self.coefficients[h], added)
        overspend += self.rate[h] * choices
        overspend += self._overspend(plans, plans.multipliers, rest)[:, None]
        bounds = self._as_bound(overspend, plans.multipliers)
        np.maximum(bounds, plans.bound[:, None], out=bounds)

        # The rows must hold with the rest at their largest, and the cost at their smallest.
        room = -plans.rows - excess(self.high[rest], self.hi[rest]) @ self.coefficients[rest]
        with np.errstate(over="ignore"):
            most = (room / np.maximum(self.coefficients[h], TINY)).min(axis=1, initial=np.inf)
        left = -plans.cost - self.rate[rest] @ self.low[rest]
        bounds[(added > most[:, None]) | (self.rate[h] * choices > left[:, None])] = np.inf

        kept = self._best(bounds.ravel(), count)
        parent, choice = np.divmod(kept, len(choices))
        return _Partial(
            np.column_stack([plans.sizes[parent], choices[choice]]),
            plans.rows[parent] + np.outer(added[choice], self.coefficients[h]),
            plans.cost[parent] + self.rate[h] * choices[choice],
            plans.multipliers[parent],
            bounds.ravel()[kept],
        )

    def _overspend(self, plans: _Partial, multipliers: Floats, rest: slice) -> Floats:
        """Return the Lagrangian of the plans, with the `rest` of the strata at their best."""
        weight, rate = multipliers @ self.coefficients[rest].T, self.rate[rest]
        # Of the whole sizes, k is best if k(k − 1) ≤ weight/rate ≤ k(k + 1).
        n = clip(np.floor(0.5 + np.sqrt(0.25 + weight / rate)), self.low[rest], self.high[rest])
        priced = np.einsum("ij,ij->i", multipliers, plans.rows)
        priced += np.einsum("ij,ij->i", weight, excess(n, self.hi[rest]))
        return np.asarray(plans.cost + n @ rate + priced)

    def _as_bound(self, overspend: Floats, multipliers: Floats) -> Floats:
        """Turn overspends, a row for each set of multipliers, into bounds on the objective."""
        if self.goal.any():
            with np.errstate(over="ignore"):
                overspend = overspend / np.maximum(multipliers @ self.goal, TINY)[:, None]
        return self.wanted + overspend

    def _reprice(self, plans: _Partial, first: int) -> _Partial:
        """Give each plan the multipliers of a step up its dual, where they raise its bound."""
        rest = slice(first, None)
        multipliers = self._step(plans.rows, rest)
        overspend = self._overspend(plans, multipliers, rest)
        bound = self._as_bound(overspend[:, None], multipliers)[:, 0]
        multipliers = np.where((bound > plans.bound)[:, None], multipliers, plans.multipliers)
        return plans._replace(multipliers=multipliers, bound=np.maximum(bound, plans.bound))

    def _step(self, rows: Floats, rest: slice) -> Floats:
        """Nearly maximise the dual's quadratic model, which `dual_newton` derives, over λ ≥ 0."""
        x = clip(np.sqrt(self.weight / self.rate), self.low, self.high)
        pull = self.coefficients / np.sqrt(2 * self.rate * x**3)[:, None]
        size = np.maximum(np.sqrt((pull * pull).sum(axis=0)), TINY)  # makes the diagonal about 1
        free = pull[rest][(self.high > self.low)[rest]] / size
        curvature = free.T @ free + _DAMPING * np.eye(len(size))
        gradient = (rows + excess(x, self.hi)[rest] @ self.coefficients[rest]) / size
        now = self.multipliers * size

        # Newton's step on the rows with a price; then again, without those that it takes below 0.
        priced = np.flatnonzero(now > COARSE * now.max(initial=0.0))[: work.FEW_PRICED]
        system, own = curvature[np.ix_(priced, priced)], gradient[:, priced]
        newton = own @ np.linalg.inv(system)
        pattern = (newton < -now[priced]) @ (1 << np.arange(len(priced)))
        patterns, which = np.unique(pattern, return_inverse=True)
        zero = (patterns[:, None] >> np.arange(len(priced))) & 1
        both = (1 - zero)[:, :, None] * (1 - zero)[:, None, :]
        inverses = np.linalg.inv(np.where(both, system, np.eye(len(priced)))) * both
        dropping = -(zero * now[priced])[which]
        step = np.zeros_like(gradient)
        step[:, priced] = dropping + np.einsum(
            "ijk,ik->ij", inverses[which], own - dropping @ system
        )
        step = np.maximum(step, -now)
        # One pass of coordinate ascent mends what that cut off, and prices the other rows.
        for k, column in enumerate(curvature):
            slope = gradient[:, k] - step @ column
            step[:, k] = np.maximum(step[:, k] + slope / column[k], -now[k])
        return np.asarray((now + step) / size)


def _order(matrix: TermMatrix, point: DualPoint, widths: Floats) -> Ints:
    """Order the strata, keeping together each domain that has a price in the finest such block.

    What whole units cost a domain shows only when all its strata are fixed. Otherwise the widest
    come last, where they make up for the others' whole units at the least loss.
    """
    widest, least = widths, point.trace
    blocks = zip(matrix.blocks, matrix.by_block(point.multipliers), strict=True)
    for block, multipliers in sorted(blocks, key=lambda pair: len(pair[1])):
        priced = multipliers.max(axis=1) > least
        if priced.any():
            of_domain = np.zeros(len(priced))
            np.maximum.at(of_domain, block.domain, widths)
            widest = np.where(priced[block.domain], of_domain[block.domain], widths)
    return np.lexsort((widths, widest))


def _rows(
    problem: Problem, matrix: TermMatrix, point: DualPoint, wanted: float
) -> tuple[Floats, Floats, Flags, Floats]:
    """Return the rows' coefficients and sides, which are the objective's, and their multipliers."""
    variance = problem.variance
    coefficients = matrix.columns(np.arange(len(problem.lo))).toarray() / matrix.scale[:, None]
    sides, goal, multipliers = matrix.allowance / matrix.scale, matrix.worst, point.multipliers
    if not (problem.minimises_cost or goal.any()):
        coefficients = np.vstack([coefficients, np.zeros(len(problem.lo))])
        sides, goal = np.append(sides, 0.0), np.append(goal, True)
        multipliers = np.append(multipliers, 1.0)
    coefficients += np.outer(goal, variance.weight)
    return coefficients, sides + goal * (wanted - variance.constant), goal, multipliers

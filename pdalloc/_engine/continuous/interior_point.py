"""The continuous problem with quotas, by a primal-dual interior-point method.

`dual_newton` reads the sizes off the multipliers, as ``√(w/p)``. A quota can fill strata that no
variance needs, where w and p are both 0, and the multipliers then leave the sizes open. So here
the sizes are unknowns too. The method is Mehrotra's predictor and corrector.

The equations
-------------
Each row of `quota_rows` has a multiplier y and a slack s. A shortfall also has its amount u, whose
multiplier is 1 − y, and the worst terms, marked by e, share a level t. Each stratum has its room
above the lower bound and below the upper, with multipliers z and z′. For a barrier τ,

    rate − w/n² + Lᵀy − z + z′ = 0,     f(n) + s − u − t·e = 0,     e·y = 1,

and in each *pair* of a slack, an amount or a room with its multiplier, the product is τ. Newton's
method on these, with the pairs eliminated, leaves

    D·dn + Jᵀ·dy = ρ,     J·dn − E·dy − e·dt = q,     e·dy = 0,

where ``D = 2w/n³ + z/room + z′/room′`` and ``E = s/y + u/(1 − y)`` are diagonal. So dn goes too,
and the system that is solved has only as many unknowns as there are rows.

Nothing is taken on trust from the iteration: `Rows.priced` turns any multipliers into a bound,
and sizes count only once they are checked. If the limits conflict, the multipliers grow without
end in a direction that proves it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.tolerances import HALF_PRECISION, LAST_PLACE, TINY
from pdalloc._engine.continuous.quota_rows import Rows
from pdalloc._engine.continuous.quota_system import QuotaSystem

# The start keeps this share of each size, and of each row's scale, clear of its limit.
_CLEARANCE = 0.1
# A step goes at most this share of the way to where a slack or a multiplier would be 0.
_TO_BOUNDARY = 0.995
# Nor may it take more than this share of a size, beyond which 1/n is far from its tangent.
_MOST_SHRINKAGE = 0.7
# The gap is kept above this share of the rows' residual. A barrier that fades while a limit is
# still missed leaves the iterate stuck against a bound.
_GAP_PER_RESIDUAL = 1e-3


class _Step(NamedTuple):
    n: Floats
    y: Floats
    level: float
    primal: Floats
    dual: Floats


class InteriorPoint:
    """The iterate. The pairs are laid out as lower rooms, upper rooms, slacks and amounts."""

    def __init__(self, rows: Rows, start: Floats, margin: Floats) -> None:
        """Start near some sizes. Each row is to be at most −`margin`."""
        self.rows, self.margin, self.system = rows, margin, QuotaSystem(rows)
        lo, hi = rows.problem.lo, rows.problem.hi
        self.residual = np.inf  # the most by which a limit was missed, before the last step
        self.free = np.flatnonzero(hi > lo)
        self.slack_rows = np.flatnonzero(~rows.exact)
        self.short_rows = np.flatnonzero(rows.shortfall)
        self._cuts = np.cumsum([len(self.free), len(self.free), len(self.slack_rows)])
        clear = _CLEARANCE * np.minimum(start, hi - lo)
        self.n: Floats = np.clip(start, lo + clear, hi - clear)
        self.y, self.magnitude = self._first_multipliers()

        values = rows.at(self.n)
        self.level = float(values[rows.worst].max(initial=0.0)) + _CLEARANCE * self.magnitude
        values = values - self.level * rows.worst
        amounts = np.maximum(values, 0) * rows.shortfall + _CLEARANCE * rows.shortfall
        slacks = np.where(rows.hard, np.maximum(np.abs(values), _CLEARANCE), amounts - values)
        rooms = (self.n - lo)[self.free], (hi - self.n)[self.free]
        self.primal = np.concatenate([*rooms, slacks[self.slack_rows], amounts[self.short_rows]])
        gradient = self._gradient()[1][self.free]
        barrier = _CLEARANCE * self.magnitude / max(len(self.free), 1)
        # A bound that is near takes up the gradient; one that is far could not for long.
        near = [np.minimum(1, self.n[self.free] / room) for room in rooms]
        lower = barrier / rooms[0] + np.maximum(gradient, 0) * near[0]
        upper = barrier / rooms[1] + np.maximum(-gradient, 0) * near[1]
        own = self.y[self.slack_rows], 1 - self.y[self.short_rows]
        self.dual = np.concatenate([lower, upper, *own])

    def _first_multipliers(self) -> tuple[Floats, float]:
        """Return multipliers that together weigh as much as the objective, and that weight."""
        rows, n = self.rows, self.n
        y = np.where(rows.shortfall, 0.5, rows.worst / max(rows.worst.sum(), 1))
        weight = rows.problem.variance.weight + rows.matrix.weights(rows.of_terms(y))
        magnitude = float(weight @ (1 / n) + np.abs(rows.cost.rate) @ n) or 1.0
        y[rows.hard] = magnitude / max(rows.hard.sum(), 1)
        return y * ~rows.exact, magnitude

    @property
    def complementarity(self) -> float:
        """The sum of the pairs' products, which is the duality gap once the equations hold."""
        return float(self.primal @ self.dual)

    def _gradient(self) -> tuple[Floats, Floats]:
        """Return the Lagrangian's curvature and its gradient, in the sizes."""
        rows, n, own = self.rows, self.n, self.rows.problem.variance.weight
        self.system.move_to(n)
        weight, pull = self.system.transposed_times(self.y)
        curvature = 2 * (own + weight) / (n * n * n)
        # A random cost curves by at most risk/margin. To overstate that only shortens the step.
        budget = rows.problem.cost, rows.budget_multiplier(self.y)
        for cost, multiplier in ((rows.cost, 1.0), budget):
            if cost.risk is not None:
                curvature += multiplier * cost.risk / max(cost.margin(n), TINY)
        return curvature, rows.cost.tangent(n) + own * self.system.slope + pull

    def advance(self) -> float:
        """Take one step, and return its length as a share of Newton's."""
        direction = self._newton()
        affine = direction(np.zeros(len(self.primal)))
        length = self._length(affine)
        after = (self.primal + length * affine.primal) @ (self.dual + length * affine.dual)
        # Mehrotra's rule: the less the step without a barrier achieves, the more is kept.
        barrier = min(after / self.complementarity, 1.0) ** 2 * self.complementarity
        residual = self.residual * self.magnitude
        barrier = max(barrier, min(_GAP_PER_RESIDUAL * residual, self.complementarity / 2))
        step = direction(barrier / len(self.primal) - length * affine.primal * affine.dual)
        length = self._length(step)

        problem = self.rows.problem
        self.n = np.clip(self.n + length * step.n, problem.lo, problem.hi)
        self.y, self.level = self.y + length * step.y, self.level + length * step.level
        self.primal = self.primal + length * step.primal
        self.dual = self.dual + length * step.dual
        self.y[self.slack_rows] = np.split(self.dual, self._cuts)[2]
        return length

    def _newton(self) -> Callable[[Floats], _Step]:
        """Return a function that gives the step toward any products of the pairs."""
        rows, system, free = self.rows, self.system, self.free
        slack_rows, short_rows = self.slack_rows, self.short_rows
        curvature, gradient = self._gradient()
        residual = rows.at(self.n) + self.margin - self.level * rows.worst
        missed = np.where(rows.exact, np.abs(residual), residual)
        self.residual = float(missed[rows.hard].max(initial=0.0))
        # A stratum without weight has no curvature. A trace of it keeps the system well posed.
        curvature += HALF_PRECISION * self.magnitude / (self.n * self.n.sum())
        lower, upper, slack, amount = np.split(self.dual / self.primal, self._cuts)
        give = np.zeros(len(self.n))  # 1/D, and 0 for a size that is fixed
        give[free] = 1 / (curvature[free] + lower + upper)
        diagonal = np.zeros(rows.count)
        diagonal[slack_rows] = 1 / slack
        diagonal[short_rows] += 1 / amount
        solve = system.factorised(give, diagonal)
        bent = solve(rows.worst.astype(float)) if rows.worst.any() else None

        def direction(products: Floats) -> _Step:
            # What each pair's multiplier, and its slack, would become if the other stood still.
            low, high, _, _ = np.split(products / self.primal, self._cuts)
            _, _, slacks, amounts = np.split(products / self.dual, self._cuts)
            pull, right = -gradient, residual.copy()
            pull[free] += low - high
            right[slack_rows] += slacks
            right[short_rows] -= amounts
            dy, dt = solve(system.times(give * pull) + right), 0.0
            if bent is not None:
                dt = float(dy[rows.worst].sum() / bent[rows.worst].sum())
                dy -= dt * bent
            dn = give * (pull - system.transposed_times(dy)[1])

            rooms, of_rows = slice(self._cuts[1]), slice(self._cuts[1], None)
            primal, dual = np.empty((2, len(products)))
            primal[rooms] = np.append(dn[free], -dn[free])
            dual[of_rows] = np.append(dy[slack_rows], -dy[short_rows])
            lacking = products - self.primal * self.dual
            dual[rooms] = (lacking[rooms] - self.dual[rooms] * primal[rooms]) / self.primal[rooms]
            moved = lacking[of_rows] - self.primal[of_rows] * dual[of_rows]
            primal[of_rows] = moved / self.dual[of_rows]
            return _Step(dn, dy, dt, primal, dual)

        return direction

    def _length(self, step: _Step) -> float:
        fall = -min((step.primal / self.primal).min(), (step.dual / self.dual).min())
        shrinkage = -float((step.n / self.n).min())
        return 1 / max(1.0, float(fall) / _TO_BOUNDARY, shrinkage / _MOST_SHRINKAGE)

    def missed(self, n: Floats) -> Floats:
        """Return by how much the sizes miss each limit; an exact one may be missed either way."""
        values = self.rows.at(n) + self.margin
        return np.where(self.rows.exact, values, np.maximum(values, 0)) * self.rows.hard

    def projected(self, n: Floats) -> Floats:
        """Move sizes onto the limits that they miss by a trace, as little as can be.

        Near the optimum D spans so many magnitudes that steps no longer mend the residuals. This
        is a least-squares step in which each size, and each slack, moves in proportion to its room.
        """
        rows, system = self.rows, self.system
        lo, hi = rows.problem.lo, rows.problem.hi
        missed = self.missed(n)
        slack = np.where(rows.hard, missed - rows.at(n) - self.margin, 1.0)
        give = np.minimum(np.minimum(n - lo, hi - n), n) ** 2
        system.move_to(n)
        y = system.factorised(give, slack**2 + LAST_PLACE**2)(missed) * rows.hard
        return np.asarray(np.clip(n - give * system.transposed_times(y)[1], lo, hi))

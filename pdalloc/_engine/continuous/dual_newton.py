"""The continuous problem with many terms, by Newton's method on its dual.

With limits alone this is the multivariate allocation problem of Bethel and Chromy.

The dual
--------
Give each term a multiplier λ_k ≥ 0. Those of the worst terms add up to 1, and those of the
shortfalls are at most 1. Then, at any feasible plan,

    own objective + Σ λ_k·term_k  ≤  objective,

since a limit is not positive, a mean is not above a maximum, and ``λ·x ≤ max(x, 0)``. So g(λ),
the least value of the left side within the bounds and the budget, is a lower bound for *every*
such λ. The problem is convex in 1/n, so the greatest g is the optimum itself.

The left side gives each stratum one weight, ``w = own weight + Σ λ_k·a_k``, where a_k is row k of
the matrix over its scale. So g takes one water filling, ``n = clip(√(w/(μ·rate)))``, in which μ is
the budget's multiplier, or 1 when the cost itself is minimised.

The Newton step
---------------
g is concave, and its gradient is the vector of terms at that n. A stratum between its bounds has
``∂(1/n)/∂w = −1/(2nw)``, and one at a bound does not move. For a fixed μ the Hessian is thus −C,
with ``C = Σ a_h·a_hᵀ/(2·n_h·w_h)`` over the free strata. Under a budget, μ moves too, to keep
their cost S unchanged: ``dμ = b·dλ/S``, with ``b = Σ a_h/n_h``. That makes the Hessian
``−(C − b·bᵀ/(2μS))``.

A log barrier ``τ·Σ log λ`` keeps the multipliers positive, and ``τ·Σ log(1 − λ)`` keeps the
shortfalls' below 1. It adds a diagonal D to C. The step d then solves

    (C + D)·d + b·p + e·q = gradient,     b·d + 2μS·p = 0,     e·d = 0,

where e marks the worst terms. Keeping b and e as a border leaves C + D sparse. After each step
τ is cut to a small share of the duality gap that remains, and a line search makes g plus the
barrier rise.
"""

from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Flags, Floats
from pdalloc._core.tolerances import (
    CANCELLATION,
    COARSE,
    CONVERGED,
    HALF_PRECISION,
    LAST_PLACE,
    LEAST_MULTIPLIER,
    TINY,
)
from pdalloc._engine import work
from pdalloc._engine.continuous.chance import follow_tangents
from pdalloc._engine.continuous.newton_system import solve_system
from pdalloc._engine.continuous.water_filling import optimum_sizes, sizes_at_price
from pdalloc._engine.problem import Problem
from pdalloc._engine.term_matrix import TermMatrix

# Each step aims at this share of the gap that remains. Less takes more line searches.
_CENTRING = 0.03
# In one step a multiplier may shrink or grow by these factors. Where strata meet their bounds
# the curvature jumps, and the quadratic model says nothing about longer steps.
_MOST_SHRINKAGE = 100
_MOST_GROWTH = 30
# Armijo's rule: a step must deliver this share of the rise that its slope promises.
_SUFFICIENT_RISE = 0.1
_BACKTRACKING = 3


class DualPoint(NamedTuple):
    """The dual at one λ, and the sizes at which the Lagrangian is least there."""

    multipliers: Floats
    mu: float
    weight: Floats
    n: Floats
    terms: Floats
    bound: float  # g(λ)
    magnitude: float  # of the quantities that the bound adds up, and so of its rounding error

    @property
    def trace(self) -> float:
        """The multiplier below which a term has no price to speak of."""
        return COARSE * float(self.multipliers.max(initial=0.0))


class WarmStart(NamedTuple):
    """What is known from a similar problem."""

    multipliers: Floats
    n: Floats  # where to take the first tangent of a random cost


def maximise_dual(
    problem: Problem, matrix: TermMatrix, start: WarmStart | None = None
) -> tuple[Floats, DualPoint]:
    """Return the rates that stand in for the cost, and the dual near its maximum for them.

    Its sizes may miss a limit by a trace.
    """
    # A limit that the minimums meet plays no part.
    live = ~matrix.limit | (matrix.at(problem.lo) > 0)
    latest = start or WarmStart(np.zeros(matrix.count), problem.lo)

    def at_fixed_rates(linear: Problem) -> DualPoint:
        nonlocal latest
        point = _Ascent(linear, matrix, live).maximum(latest.multipliers)
        latest = WarmStart(point.multipliers, point.n)
        return point

    return follow_tangents(problem, at_fixed_rates, latest.n)


class _Ascent:
    """The barrier method for one problem with fixed rates, on its live terms."""

    def __init__(self, problem: Problem, matrix: TermMatrix, live: Flags) -> None:
        self.problem, self.matrix, self.live = problem, matrix, live
        self.limit = matrix.limit[live]
        self.worst = matrix.worst[live]
        self.shortfall = matrix.shortfall[live]
        self.scale, self.domain = matrix.scale[live], matrix.domain[live]
        self.worst_count = int(self.worst.sum())
        self.has_shortfalls = bool(self.shortfall.any())
        self.allowances = np.abs(matrix.allowance / matrix.scale)

    def maximum(self, guess: Floats) -> DualPoint:
        """Climb from a guess at all the multipliers; afresh if it is 0, or leads nowhere."""
        if not self.live.any():
            return self.evaluate(np.empty(0))
        if guess[self.live].any():
            point, converged = self._climb(self._interior(guess[self.live]), work.WARM_DUAL_STEPS)
            if converged:
                return point
        return self._climb(self._cold_start(), work.DUAL_STEPS)[0]

    def evaluate(self, live_multipliers: Floats) -> DualPoint:
        """Minimise the Lagrangian over continuous sizes."""
        problem, multipliers = self.problem, self._padded(live_multipliers)
        lo, hi, rate = problem.lo, problem.hi, problem.cost.rate
        weight = self.matrix.weights(multipliers)
        if problem.minimises_cost:
            n, mu = sizes_at_price(weight, lo, hi, rate, 1.0), 1.0
        else:
            weight += problem.variance.weight
            n, mu = optimum_sizes(weight, lo, hi, rate, problem.budget.most)
        own, terms = problem.own_value(n), self.matrix.at(n)
        magnitude = abs(own) + float(weight @ (1 / n)) + float(multipliers @ self.allowances)
        bound = own + float(multipliers @ terms)
        return DualPoint(multipliers, mu, weight, n, terms, bound, magnitude)

    def _padded(self, live_multipliers: Floats) -> Floats:
        multipliers = np.zeros(self.matrix.count)
        multipliers[self.live] = live_multipliers
        return multipliers

    def _cold_start(self) -> Floats:
        if self.problem.minimises_cost:
            return self._interior(self._chromy())
        multipliers = np.where(self.shortfall, 0.5, self.worst / max(self.worst_count, 1))
        if self.limit.any():
            # Together, the limits start out as weighty as the objective.
            magnitude = self.evaluate(multipliers).magnitude or 1.0
            multipliers[self.limit] = magnitude / self.limit.sum()
        return multipliers

    def _chromy(self) -> Floats:
        """Run Chromy's iteration: multiply each λ by the square of its variance over its limit."""
        problem, multipliers = self.problem, np.ones(len(self.scale))
        for turn in range(work.CHROMY_ROUNDS):
            weight = self.matrix.weights(self._padded(multipliers))
            if turn < work.CHROMY_UNBOUNDED_ROUNDS:
                # Without bounds it finds the common scale of the multipliers at once.
                n = np.where(weight > 0, np.sqrt(weight / problem.cost.rate), 1.0)
            else:
                n = sizes_at_price(weight, problem.lo, problem.hi, problem.cost.rate, 1.0)
            multipliers = multipliers * (self.matrix.sums(1 / n)[self.live] / self.scale) ** 2
        return multipliers

    def _interior(self, guess: Floats) -> Floats:
        """Move multipliers strictly inside their domain, which the bound and the barrier need."""
        multipliers: Floats = np.maximum(guess, LEAST_MULTIPLIER * guess.max() / len(guess))
        multipliers[self.shortfall] = np.minimum(multipliers[self.shortfall], 1 - LEAST_MULTIPLIER)
        multipliers[self.worst] /= multipliers[self.worst].sum()
        return multipliers

    def _climb(self, start: Floats, steps: int) -> tuple[DualPoint, bool]:
        """Return the last point reached, and whether it is the maximum."""
        point, barrier = self.evaluate(start), np.inf
        # If the optimum is 0, everything shrinks with it, and only this gives the goal a scale.
        least = max(self.problem.variance.unit, HALF_PRECISION * point.magnitude)
        for _ in range(steps):
            slack = self._slack(point)
            gap, violation = self._residuals(point, slack)
            goal = CONVERGED * max(abs(point.bound), least, CANCELLATION * point.magnitude)
            if gap <= goal and violation <= CONVERGED:
                return point, True
            barrier = min(barrier, _CENTRING * max(gap, goal) / len(slack))
            gradient, diagonal = self._barrier_model(point, slack, barrier)
            step = self._direction(point, gradient, diagonal)
            moved = self._line_search(point, step, gradient, barrier)
            if moved is point:
                break
            point = moved
        return point, False

    def _slack(self, point: DualPoint) -> Floats:
        """Return how far each term is below its level: 0, or the mean of the worst terms."""
        terms = point.terms[self.live]
        if not self.worst_count:
            return -terms
        level = point.multipliers[self.live][self.worst] @ terms[self.worst]
        return np.asarray(level * self.worst - terms)

    def _residuals(self, point: DualPoint, slack: Floats) -> tuple[float, float]:
        """Return the complementarity gap, and the largest violation of a limit."""
        share = point.multipliers[self.live]
        if self.has_shortfalls:
            share = np.where(self.shortfall & (slack < 0), 1 - share, share)
        gap = share @ np.abs(slack) - slack[self.worst].min(initial=0.0)
        return float(gap), float(-slack[self.limit].min(initial=0.0))

    def _barrier_model(
        self, point: DualPoint, slack: Floats, barrier: float
    ) -> tuple[Floats, Floats]:
        """Return the gradient of g plus the barrier, and the diagonal D."""
        now = point.multipliers[self.live]
        # On the central path each λ·slack is τ, so the worst terms' level is this far above
        # their mean. A common shift does not change the step, as their multipliers keep their sum.
        slack = slack + barrier * self.worst_count * self.worst
        gradient = barrier / now - slack
        # The barrier's curvature is τ/λ². Where the slack exceeds τ/λ, the primal-dual form
        # slack/λ lands on the central path in one step.
        diagonal = np.maximum(barrier / now, slack) / now
        if self.has_shortfalls:
            capped = self.shortfall
            headroom = 1 - now[capped]
            gradient[capped] -= barrier / headroom
            diagonal[capped] += np.maximum(barrier / headroom, -slack[capped]) / headroom
        return gradient, diagonal

    def _direction(self, point: DualPoint, gradient: Floats, diagonal: Floats) -> Floats:
        """Solve the bordered system: first for C + D, and then for the border's p and q."""
        problem, n, scale = self.problem, point.n, self.scale
        free = (n > problem.lo) & (n < problem.hi)
        response = np.divide(0.5, n * point.weight, out=np.zeros(len(n)), where=free)
        curvature = self.matrix.gram(response, self.live)

        border, corner = [], []
        if not problem.minimises_cost and free.any():
            border.append(self.matrix.sums(free / n)[self.live] / scale)
            corner.append(2 * point.mu * float(problem.cost.rate @ (free * n)))
        if self.worst_count:
            border.append(self.worst.astype(float))
            corner.append(0.0)
        right = np.array([gradient, *border])
        # The curvature is of unscaled rows, so the scale moves to the other parts.
        solved = solve_system(curvature, diagonal * scale**2, (right * scale).T, self.domain)
        solved *= scale[:, None]
        plain, bent = solved[:, 0], solved[:, 1:]
        if not border:
            return plain
        edge = right[1:]
        inner = edge @ bent
        norm = np.sqrt(np.abs(inner.diagonal()) + corner)
        schur = (inner - np.diag(corner)) / (norm * norm[:, None])
        # Scaling every weight alike changes no size, so this system can be singular.
        pull = np.linalg.lstsq(schur, edge @ plain / norm, rcond=LAST_PLACE)[0]
        return np.asarray(plain - bent @ (pull / norm))

    def _line_search(
        self, point: DualPoint, step: Floats, gradient: Floats, barrier: float
    ) -> DualPoint:
        """Return a better point along the step, or `point` itself if there is none."""
        now = point.multipliers[self.live]
        noise = 2 * LAST_PLACE * point.magnitude  # of the difference of two bounds
        before, length = point.bound + barrier * self._log_barrier(now), 1.0
        for _ in range(work.SHRINKINGS):
            trial = self._confined(now + length * step, now)
            moved = self.evaluate(trial)
            after = moved.bound + barrier * self._log_barrier(trial)
            promised = max(float(gradient @ (trial - now)), 0.0)
            if after >= before + _SUFFICIENT_RISE * promised - noise:
                return moved if (trial != now).any() else point
            # Skip the lengths at which the step would be confined to the same point.
            growth = max(float((step / now).max()), TINY)
            length = min(length / _BACKTRACKING, _MOST_GROWTH / growth)
        return point

    def _confined(self, trial: Floats, now: Floats) -> Floats:
        """Keep multipliers within reach of the present ones, and inside their domain."""
        trial = np.minimum(np.maximum(trial, now / _MOST_SHRINKAGE), now * _MOST_GROWTH)
        if self.has_shortfalls:
            headroom = np.maximum((1 - now[self.shortfall]) / _MOST_SHRINKAGE, LAST_PLACE)
            trial[self.shortfall] = np.minimum(trial[self.shortfall], 1 - headroom)
        if self.worst_count:
            trial[self.worst] /= trial[self.worst].sum()
        return trial

    def _log_barrier(self, multipliers: Floats) -> float:
        total = float(np.log(multipliers).sum())
        if self.has_shortfalls:
            total += float(np.log1p(-multipliers[self.shortfall]).sum())
        return total

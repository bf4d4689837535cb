"""The continuous problem with many terms, by Newton's method on its dual.

For multipliers λ, each stratum has the weight A = objective + Σ λ_k·a_k and the size
``clip(√(A/(μ·rate)))``. The budget's multiplier μ is found by `fill`, and is 1 when the cost
itself is minimised. The dual function is concave, its gradient is the vector of terms, and its
value anywhere is a lower bound. A log barrier keeps λ positive, and under 1 for shortfalls;
the multipliers of the worst terms add up to 1.
"""

from typing import NamedTuple

import numpy as np

from pdalloc._engine import check
from pdalloc._engine.chance import follow_tangents
from pdalloc._engine.linear import solve_system
from pdalloc._engine.flat import Cost, Flags, Floats, Problem
from pdalloc._engine.rows import Rows
from pdalloc._engine.threshold import clip, fill


class Dual(NamedTuple):
    """The dual at one point."""

    multipliers: Floats
    mu: float
    weight: Floats
    n: Floats
    terms: Floats
    bound: float
    size: float  # of the quantities that the bound adds up, and so of its rounding error


def at(problem: Problem, rows: Rows, multipliers: Floats) -> Dual:
    """Minimise the Lagrangian over continuous sizes."""
    rate, lo, hi = problem.cost.rate, problem.lo, problem.hi
    weight = rows.weigh(multipliers)
    if problem.objective is not None:
        weight += problem.objective
    if problem.budget is None:
        n, mu = clip(np.sqrt(weight / rate), lo, hi), 1.0
    else:
        n, t = fill(np.sqrt(weight / rate), lo, hi, Cost(rate), problem.budget)
        mu = t**-2
    own, terms = check.value(problem, None, n), rows.at(n)
    size = abs(own) + float(weight @ (1 / n)) + float(multipliers @ np.abs(rows.room / rows.scale))
    return Dual(multipliers, mu, weight, n, terms, own + float(multipliers @ terms), size)


def relax(problem: Problem, rows: Rows) -> tuple[Floats, Dual]:
    """Return the rates that stand in for the cost, and the dual's maximum for them."""

    def fixed_rates(linear: Problem) -> tuple[Floats, Dual]:
        point = _maximise(linear, rows)
        return point.n, point

    return follow_tangents(problem, fixed_rates)


def _maximise(problem: Problem, rows: Rows) -> Dual:
    """Return the dual near its maximum. Its sizes may miss a limit by a trace."""
    # A limit that the minimums meet plays no part.
    live = ~rows.limit | (rows.at(problem.lo) > 0)
    if not live.any():
        return at(problem, rows, np.zeros(rows.count))
    point = at(problem, rows, _start(problem, rows, live))
    barrier, least = np.inf, max(problem.unit, 1e-7 * point.size)
    for _ in range(300):
        residual, violation = _residuals(rows, point, live)
        goal = 1e-11 * max(abs(point.bound), least, 1e-3 * point.size)
        if residual <= goal and violation <= 1e-11:
            break
        barrier = min(barrier, max(0.03 * residual, 0.03 * goal) / live.sum())
        moved = _advance(problem, rows, point, live, barrier)
        if moved is None:
            break
        point = moved
    return point


def _start(problem: Problem, rows: Rows, live: Flags) -> Floats:
    multipliers = np.where(rows.shortfall, 0.5, rows.worst / max(rows.worst.sum(), 1))
    limits = rows.limit & live
    if problem.budget is not None:
        size = at(problem, rows, multipliers).size
        return np.where(limits, (size or 1.0) / max(limits.sum(), 1), multipliers)
    # Chromy's iteration, without bounds at first so that it finds the scale at once.
    multipliers = limits.astype(float)
    for turn in range(5):
        n = np.sqrt(rows.weigh(multipliers) / problem.cost.rate)
        n = clip(n, problem.lo, problem.hi) if turn > 1 else np.where(n > 0, n, 1.0)
        multipliers = multipliers * (rows.sums(1 / n) / rows.scale) ** 2
    return np.asarray(np.maximum(multipliers, 1e-9 * multipliers.max() * limits / limits.sum()))


def _slacks(rows: Rows, point: Dual) -> Floats:
    """Return how far each term is below its level: 0, or the mean of the worst terms."""
    level = point.multipliers[rows.worst] @ point.terms[rows.worst]
    return np.asarray(level * rows.worst - point.terms)


def _residuals(rows: Rows, point: Dual, live: Flags) -> tuple[float, float]:
    """Return the complementarity gap, and the largest violation of a limit."""
    slack = _slacks(rows, point)
    share = np.where(rows.shortfall & (slack < 0), 1 - point.multipliers, point.multipliers)
    residual = share @ np.abs(slack) - slack[rows.worst].min(initial=0.0)
    return float(residual), float(-slack[rows.limit & live].min(initial=0.0))


def _advance(problem: Problem, rows: Rows, point: Dual, live: Flags, barrier: float) -> Dual | None:
    """Take one damped Newton step, or return None if none helps."""
    capped, worst = rows.shortfall[live], rows.worst[live]
    now = point.multipliers[live]

    def merit(dual: Dual) -> float:
        x = dual.multipliers[live]
        return dual.bound + barrier * float(np.log(x).sum() + np.log1p(-x[capped]).sum())

    slack = _slacks(rows, point)[live] + barrier * worst.sum() * worst
    gradient = barrier / now - slack
    # Where the slack exceeds the barrier's estimate of it, using it lands on the central path.
    diagonal = np.maximum(barrier / now, slack) / now
    headroom = 1 - now[capped]
    gradient[capped] -= barrier / headroom
    diagonal[capped] += np.maximum(barrier / headroom, -slack[capped]) / headroom
    step = _direction(problem, rows, point, live, gradient, diagonal)

    before, length = merit(point), 1.0
    for _ in range(60):
        x = np.clip(now + length * step, now / 100, now * 30)
        x[capped] = np.minimum(x[capped], 1 - np.maximum(headroom / 100, 1e-15))
        x[worst] /= x[worst].sum()
        multipliers = np.zeros(rows.count)
        multipliers[live] = x
        moved = at(problem, rows, multipliers)
        promised = max(float(gradient @ (x - now)), 0.0)
        if merit(moved) >= before + 0.1 * promised - 2e-15 * point.size:
            return moved if (x != now).any() else None
        # Skip the lengths at which the step would be clipped to the same point.
        length = min(length / 3, 30 / max(float((step / now).max()), 1e-300))
    return None


def _direction(
    problem: Problem, rows: Rows, point: Dual, live: Flags, gradient: Floats, diagonal: Floats
) -> Floats:
    """Solve the Newton system, bordered by the budget and by the sum of the worst multipliers."""
    n, rate = point.n, problem.cost.rate
    free = (n > problem.lo) & (n < problem.hi)
    # −∂(1/n)/∂A of the strata between their bounds.
    response = np.divide(0.5, n * point.weight, out=np.zeros_like(n), where=free)
    matrix = rows.curvature(response)
    if not live.all():
        matrix = matrix[live][:, live]
    scale = rows.scale[live]

    border, corner = [], []
    if problem.budget is not None and free.any():
        border.append(rows.sums(free / n)[live] / scale)
        corner.append(2 * point.mu * float(rate @ (free * n)))
    if rows.worst.any():
        border.append(rows.worst[live].astype(float))
        corner.append(0.0)
    right = np.column_stack([gradient, *border])
    solved = solve_system(matrix, diagonal * scale**2, right * scale[:, None], rows.block[live])
    solved *= scale[:, None]
    if not border:
        return np.asarray(solved[:, 0])
    edge = right[:, 1:].T
    small = edge @ solved[:, 1:] - np.diag(corner)
    norm = np.sqrt(np.abs(np.diag(edge @ solved[:, 1:])) + corner)
    pull = np.linalg.lstsq(small / np.outer(norm, norm), edge @ solved[:, 0] / norm, rcond=1e-15)[0]
    return np.asarray(solved[:, 0] - solved[:, 1:] @ (pull / norm))

"""A continuous optimum within quotas: run `interior_point` until its sizes and its bound meet."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from pdalloc._core.arrays import Floats
from pdalloc._core.tolerances import (
    CANCELLATION,
    FRACTION_TOLERANCE,
    HALF_PRECISION,
    LAST_PLACE,
    NEGLIGIBLE,
    SEARCH_GAP,
    TINY,
    TOLERANCE,
)
from pdalloc._engine import quota_work
from pdalloc._engine.certify import feasible, objective, takes_every_unit
from pdalloc._engine.continuous.interior_point import InteriorPoint
from pdalloc._engine.continuous.quota_rows import Priced, Rows, with_size_as_quota
from pdalloc._engine.continuous.water_filling import water_fill
from pdalloc._engine.continuous.with_terms import pin_censuses
from pdalloc._engine.problem import Problem, Quotas
from pdalloc._engine.term_matrix import TermMatrix


class NoPlanError(Exception):
    """No plan was found within the limits. Unless `proved`, one may exist."""

    def __init__(self, *, proved: bool, in_fractions: bool = False) -> None:
        super().__init__(proved)
        self.proved = proved
        self.in_fractions = in_fractions  # whether it is proved that not even fractions would do


class QuotaOptimum(NamedTuple):
    """Sizes, whether they keep every limit, and the Lagrangian of the best bound."""

    n: Floats
    kept: bool
    priced: Priced
    near: Floats  # where that Lagrangian has the tangents of random costs


def rows_of(problem: Problem) -> Rows:
    """Lay out a problem with quotas for the solvers."""
    variance = problem.variance
    matrix = TermMatrix(problem.hi, problem.variance_limits, variance.worst, variance.shortfall)
    return Rows(with_size_as_quota(pin_censuses(problem, matrix)), matrix)


def relax_quotas(rows: Rows) -> QuotaOptimum:
    """Solve in fractions, or raise `NoPlanError` with a proof.

    Limits that leave no room may be only approached, and the sizes are then not `kept`.
    """
    optimum, problem, quotas = _iterated(rows), rows.problem, rows.quotas
    if optimum.kept or problem.integer:
        return optimum
    # Half of the quotas' tolerance may be the room that is lacking.
    room = FRACTION_TOLERANCE / 2
    wider = Quotas(quotas.rates, quotas.least * (1 - room), quotas.most * (1 + room))
    if problem.budget.exact:
        wider.least[-1] = wider.most[-1] = problem.budget.most
    second = _iterated(Rows(replace(problem, quotas=wider), rows.matrix))
    return optimum._replace(n=second.n, kept=bool(_kept(rows, (second.n,))))


def _iterated(rows: Rows) -> QuotaOptimum:
    problem = rows.problem
    if rows.quotas.out_of_reach(problem.lo, problem.hi, integer=problem.integer).any():
        raise NoPlanError(proved=True, in_fractions=True)
    if not rows.count or (problem.lo == problem.hi).all():
        return _without_iteration(rows)
    # The iteration nears a limit on a variance from outside, so it aims just inside.
    margin = np.where(rows.hard & (np.arange(rows.count) < rows.terms), NEGLIGIBLE, 0.0)
    point = InteriorPoint(rows, _first_sizes(rows), margin)
    best, near = rows.priced(point.y, point.n), point.n
    plans = _kept(rows, problem.known)
    for _ in range(quota_work.INTERIOR_STEPS):
        before = point.n, point.y
        with np.errstate(all="ignore"):  # Multipliers that grow without end may overflow.
            length = point.advance()
        if not (np.isfinite(point.y).all() and np.isfinite(point.n).all()):
            point.n, point.y = before
            break
        if length < quota_work.SHORT_STEP and not plans and rows.refuted_by(point.y, point.n):
            break
        value = abs(_value(rows, point.n))
        if point.complementarity > quota_work.NEAR_OPTIMUM * max(value, point.magnitude):
            continue
        if (priced := rows.priced(point.y, point.n)).bound >= best.bound:
            best, near = priced, point.n
        # If the optimum is 0, only the sums that form it give the goal a scale.
        sums = float(priced.weight @ (1 / point.n) + np.abs(priced.price) @ point.n)
        least = max(problem.variance.unit, HALF_PRECISION * point.magnitude)
        size = max(value, least, CANCELLATION * min(sums, point.magnitude))
        if point.complementarity <= SEARCH_GAP * size:
            plans += _polished(point)
            if plans and _value(rows, plans[-1]) - best.bound <= SEARCH_GAP * size:
                break
        if point.complementarity <= LAST_PLACE * CANCELLATION * size:
            break
    if not plans:
        plans += _polished(point) or _kept(rows, (np.rint(point.n),))
    if not plans and rows.refuted_by(point.y, point.n):
        raise NoPlanError(proved=True, in_fractions=True)
    if not plans:
        return QuotaOptimum(point.n, False, best, near)
    return QuotaOptimum(min(plans, key=lambda n: _value(rows, n)), True, best, near)


def _first_sizes(rows: Rows) -> Floats:
    """Return sizes of the right magnitude. From far below a minimum, steps would be very short."""
    n, quotas = _without_quotas(rows), rows.quotas
    members = quotas.rates.sign()
    for _ in range(quota_work.FIRST_RAISES):
        lacking = quotas.least / np.maximum(quotas.reached(n), TINY)
        if lacking.max(initial=0.0) < 2:
            break
        factor = (scipy.sparse.diags_array(np.maximum(lacking, 1)) @ members).max(axis=0).toarray()
        n = np.minimum(n * np.maximum(factor.ravel(), 1), rows.problem.hi)
    return n


def _without_quotas(rows: Rows) -> Floats:
    """Return the optimum for all terms weighted alike, at about the size that the limits need."""
    problem, matrix = rows.problem, rows.matrix
    weight = problem.variance.weight + matrix.weights(rows.live.astype(float))
    beta = np.sqrt(weight / np.maximum(np.abs(problem.cost.rate), np.abs(problem.cost.rate).mean()))
    if np.isfinite(problem.budget.most):
        return water_fill(beta, problem.lo, problem.hi, problem.cost, problem.budget.most)[0]
    if not rows.terms:
        return problem.lo
    ratios = matrix.sums(1 / np.maximum(beta, TINY)) / matrix.scale
    return np.asarray(np.clip(beta * ratios[rows.live].mean(), problem.lo, problem.hi))


def _without_iteration(rows: Rows) -> QuotaOptimum:
    """Solve a problem that has no rows, or no size to choose."""
    problem, y = rows.problem, rows.worst.astype(float)
    priced = rows.priced(y, problem.lo)
    n = np.where((priced.weight > 0) | (priced.price < 0), priced.n, problem.lo)
    if not _kept(rows, (n,)):
        raise NoPlanError(proved=True, in_fractions=True)
    if rows.count:
        priced = priced._replace(bound=_value(rows, n))
    return QuotaOptimum(n, True, priced, problem.lo)


def _polished(point: InteriorPoint) -> list[Floats]:
    """Return sizes next to the iterate's that keep every limit, if any are found."""
    rows = point.rows
    for n in (_at_bounds(rows, point.n), point.n):
        kept: list[Floats] = []
        for _ in range(quota_work.PROJECTIONS):
            kept = _kept(rows, (n,)) or kept
            if kept and np.abs(point.missed(n)).max() <= TOLERANCE:
                break
            n = point.projected(n)
        if kept:
            return kept
    return []


def _kept(rows: Rows, plans: tuple[Floats, ...]) -> list[Floats]:
    problem = rows.fractional
    return [n for n in plans if feasible(problem, rows.matrix, n) and takes_every_unit(problem, n)]


def _value(rows: Rows, n: Floats) -> float:
    return objective(rows.problem, rows.matrix, n)


def _at_bounds(rows: Rows, n: Floats) -> Floats:
    """Put on their bounds the sizes that only the barrier keeps off them."""
    lo, hi = rows.problem.lo, rows.problem.hi
    return np.where(hi - n <= HALF_PRECISION * n, hi, np.where(n - lo <= HALF_PRECISION * n, lo, n))

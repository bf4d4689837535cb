"""The one place that decides whether a plan is feasible, and what has been proved about it."""

import numpy as np

from pdalloc._engine.flat import PROVED, TOLERANCE, Floats, Problem, Status, TwoStage, excess
from pdalloc._engine.rows import Rows

_FAULT = "A solver returned an infeasible plan. This is a fault in pdalloc."


def feasible(problem: Problem, rows: Rows | None, n: Floats) -> bool:
    """Say whether sizes keep the bounds, the budget and the limits."""
    if not ((problem.lo <= n) & (n <= problem.hi)).all() or problem.cost.of(n) > problem.ceiling:
        return False
    return rows is None or bool((rows.at(n)[rows.limit] <= 0).all())


def value(problem: Problem, rows: Rows | None, n: Floats) -> float:
    """Return the objective at the given sizes; without `rows`, less its soft terms."""
    if problem.budget is None:
        return problem.cost.of(n)
    total = problem.constant
    if problem.objective is not None:
        total += float(problem.objective @ excess(n, problem.hi))
    if rows is not None and not rows.limit.all():
        total += float(soft_terms(rows, rows.at(n)))
    return total


def soft_terms(rows: Rows, terms: Floats) -> Floats:
    """Return what terms, along the last axis, add to the objective."""
    total = np.maximum(terms[..., rows.shortfall], 0).sum(axis=-1)
    return np.asarray(total + terms[..., rows.worst].max(axis=-1) if rows.worst.any() else total)


def gap(reached: float, bound: float, unit: float = 0.0) -> float:
    """Return how far a value may be above the best, relatively; 0 if it is proved the best."""
    size = max(min(abs(reached), abs(bound)), unit)
    if reached - bound <= PROVED * size:
        return 0.0
    return (reached - bound) / size if size else np.inf


def verdict(
    problem: Problem, rows: Rows | None, n: Floats, bound: float | None
) -> tuple[Status, float]:
    """Return a plan's status and gap. A plan that breaks the problem never gets past here."""
    complete = not problem.exact or n.sum() >= problem.ceiling * (1 - 3 * TOLERANCE)
    whole = not problem.integer or (n == np.rint(n)).all()
    if not (complete and whole and feasible(problem, rows, n)):
        raise AssertionError(_FAULT)
    if bound is None:
        return "rule", np.nan
    return _claim(gap(value(problem, rows, n), bound, problem.unit))


def two_stage_verdict(
    problem: TwoStage, n: Floats, m: Floats, bound: float
) -> tuple[Status, float]:
    """Return a two-stage plan's status and gap, on the same terms as `verdict`."""
    bounded = ((problem.lo <= n) & (n <= problem.hi)).all() and (
        (m >= 1) & (m <= problem.most)
    ).all()
    whole = not problem.integer or all((x == np.rint(x)).all() for x in (n, m))
    if not (bounded and whole and problem.cost(n, m).sum() <= problem.ceiling):
        raise AssertionError(_FAULT)
    return _claim(gap(problem.constant + float(problem.value(n, m).sum()), bound))


def _claim(distance: float) -> tuple[Status, float]:
    return "bounded" if distance else "optimal", distance

"""The continuous relaxation of a problem, with its multipliers."""

from dataclasses import dataclass

from pdalloc._engine import dual, single
from pdalloc._engine.arrays import Floats
from pdalloc._engine.chance import follow_tangents
from pdalloc._engine.problem import Problem
from pdalloc._engine.rows import Rows
from pdalloc._engine.solve import flatten


@dataclass(frozen=True)
class Relaxation:
    """A continuous optimum, its bound and its multipliers."""

    n: Floats
    bound: float
    budget_multiplier: float
    multipliers: tuple[Floats, ...] = ()


def relax(problem: Problem, start: Relaxation | None = None) -> Relaxation:
    """Solve a problem in fractions."""
    flat = flatten(problem)
    if not flat.terms:
        found = follow_tangents(flat, lambda p: ((r := single.relax(p)).n, r))[1]
        return Relaxation(found.n, found.bound, found.mu)
    rows = Rows(flat)
    point = dual.relax(flat, rows)[1]
    blocks = rows.by_terms(point.multipliers / rows.scale)[: len(problem.variance_limits)]
    return Relaxation(point.n, point.bound, point.mu, blocks)

"""Prove or improve a whole-number plan with HiGHS, on unit steps near the dual's optimum.

A plan better than the one in hand lies in a window around the Lagrangian's minimum. Each unit
given back from the top of the window is a binary variable. The steps of a stratum need no
order, since the earlier one is always the better.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pdalloc._engine import check
from pdalloc._engine.codes import runs
from pdalloc._engine.problem import Floats, Found, Problem, excess
from pdalloc._engine.rows import Rows

# The gap in hand is scaled to this, far above HiGHS' tolerances of 1e-6.
_SPAN = 1e3


@dataclass(frozen=True)
class Window:
    """Where a better plan can be."""

    low: Floats
    high: Floats
    rate: Floats  # never overstates the cost
    floor: float  # no plan is below this
    wanted: float  # a plan matters if it is at most this


def search(problem: Problem, rows: Rows, window: Window) -> tuple[Floats | None, float]:
    """Return the best plan found in the window, and a bound on the plans in it that matter."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    if (rows.at(window.high)[rows.limit] > 0).any():
        return None, np.inf
    model = _Model(problem, rows, window)
    bound = window.floor
    nodes = max(int(problem.effort * 2e6 / (sum(m.nnz for m in model.matrices) + 1000)), 1)
    for _ in range(int(20 * problem.effort) + 1):
        result = milp(
            model.objective,
            integrality=np.arange(len(model.objective)) < len(model.strata),
            bounds=Bounds(model.lower, model.upper),
            constraints=LinearConstraint(
                sparse.vstack(model.matrices), ub=np.concatenate(model.sides)
            ),
            options={"mip_rel_gap": 0.0, "node_limit": nodes},
        )
        # SciPy gives a malformed model the same status as an infeasible one.
        if result.status == 2 and "infeasible" in result.message:
            return None, np.inf
        if result.x is None:
            break
        bound = max(bound, model.offset + result.mip_dual_bound * model.unit)
        given = np.rint(result.x[: len(model.strata)])
        n = window.high - np.bincount(model.strata, given, len(window.high))
        if check.feasible(problem, rows, n):
            return Found(n, bound)
        model.exclude(n, given)
    return None, bound


class _Model:
    """The columns are the steps, then the worst term's level, then each shortfall."""

    def __init__(self, problem: Problem, rows: Rows, window: Window) -> None:
        self.problem, self.high = problem, window.high
        self.strata, place = runs((window.high - window.low).astype(np.intp))
        sizes = window.high[self.strata] - place
        step = 1 / (sizes * (sizes - 1))
        self.unit = (window.wanted - window.floor) / _SPAN
        level, soft = int(rows.worst.any()), np.flatnonzero(rows.shortfall)
        self.extra = level + len(soft)
        self.lower = np.zeros(len(step) + self.extra)
        self.upper = np.append(np.ones(len(step)), np.full(self.extra, np.inf))

        if problem.budget is None:
            self.unit = float(window.rate[self.strata].min())
            linear, self.offset = -window.rate[self.strata], float(window.rate @ window.high)
        elif problem.objective is None:
            linear, self.offset = np.zeros(len(step)), problem.constant
        else:
            linear = problem.objective[self.strata] * step
            self.offset = problem.constant + problem.objective @ excess(window.high, problem.hi)
        self.objective = np.append(linear / self.unit, np.ones(self.extra))

        # The level is counted from the worst term at the top of the window.
        terms = rows.at(window.high)
        top = float(terms[rows.worst].max()) if level else 0.0
        self.offset += top
        slack = top * rows.worst - terms
        matrix = sparse.csr_array(
            rows.columns(self.strata).multiply(step).multiply(1 / rows.scale[:, None])
        )
        binding = np.flatnonzero(matrix.sum(axis=1) > np.where(rows.limit, slack, -np.inf))
        size = np.where(rows.limit, np.maximum(slack, 1e-100) / _SPAN, self.unit)
        matrix = sparse.csr_array(matrix.multiply(1 / size[:, None]))
        # A step that alone overshoots a limit is ruled out whatever its size.
        caps = np.repeat(np.where(rows.limit, 2 * _SPAN, 1e12), np.diff(matrix.indptr))
        matrix.data = np.minimum(matrix.data, caps)
        relief = sparse.lil_array((rows.count, self.extra))
        relief[np.flatnonzero(rows.worst), :level] = -1
        relief[soft, level + np.arange(len(soft))] = -1
        self.matrices = [sparse.csr_array(sparse.hstack([matrix, relief]))[binding]]
        self.sides = [(slack / size)[binding]]

        self._add(self.objective, (window.wanted - self.offset) / self.unit + 1e-6)
        if problem.budget is not None:
            self._afford(window.rate)

    def _add(self, coefficients: Floats, side: float) -> None:
        row = np.zeros((1, len(self.lower)))
        row[0, : len(coefficients)] = coefficients
        self.matrices.append(sparse.csr_array(row))
        self.sides.append(np.array([side]))

    def _afford(self, rate: Floats) -> None:
        size = float(rate[self.strata].mean())
        self._add(-rate[self.strata] / size, (self.problem.ceiling - rate @ self.high) / size)

    def exclude(self, n: Floats, given: Floats) -> None:
        """Cut off a plan that passed HiGHS' tolerance, or a tangent, but not our own check."""
        if self.problem.cost.of(n) <= self.problem.ceiling:
            self._add(given, given.sum() - 1)
            return
        self._add(given - 1, -1.0)
        if self.problem.cost.risk is not None:
            self._afford(self.problem.cost.tangent(n))

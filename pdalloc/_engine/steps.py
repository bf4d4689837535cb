"""Prove or improve a whole-number plan with HiGHS, on unit steps near the dual's optimum.

A plan better than the one in hand lies in a window around the Lagrangian's minimum. Each unit
given back from the top of the window is a variable from 0 to 1, and each stratum's total is
whole. The steps need no order, since the earlier one is always the better.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pdalloc._engine import check
from pdalloc._engine.codes import runs
from pdalloc._engine.problem import Floats, Ints, Problem
from pdalloc._engine.rows import Rows

# The gap in hand is scaled to this, far above HiGHS' tolerances of 1e-6.
_SPAN = 30.0
# Up to this many steps in a stratum, HiGHS does best with each as a binary variable.
_NARROW = 24


@dataclass(frozen=True)
class Window:
    """Where a better plan can be."""

    low: Floats
    high: Floats
    rate: Floats  # never overstates the cost
    floor: float  # no plan is below this
    wanted: float  # a plan matters if it is at most this
    grid: float  # of which every rate is a multiple, or 0


class Outcome(NamedTuple):
    """What a search of one window found."""

    n: Floats | None
    bound: float  # on the plans in the window that matter
    easy: bool  # whether it was settled with little branching


def search(problem: Problem, rows: Rows, window: Window) -> Outcome:
    """Look for the best plan in a window."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    if (rows.at(window.high)[rows.limit] > 0).any():
        return Outcome(None, np.inf, True)
    if (window.low == window.high).all():
        return Outcome(
            window.low if check.feasible(problem, rows, window.low) else None, np.inf, True
        )
    model = _Model(problem, rows, window)
    bound = window.floor
    # With few strata, more branching usually ends in a proof; with many, it seldom does.
    work = problem.effort * 1e5 * max(1, 30 / len(window.low))
    nodes = max(int(work / (sum(m.nnz for m in model.matrices) + 200)), 1)
    for _ in range(int(20 * problem.effort) + 1):
        result = milp(
            model.objective,
            integrality=model.whole,
            bounds=Bounds(0, model.upper),
            constraints=[
                LinearConstraint(sparse.vstack(model.matrices), ub=np.concatenate(model.sides)),
                LinearConstraint(model.totals, 0, 0),
            ],
            options={"mip_rel_gap": 0.0, "node_limit": nodes},
        )
        # SciPy gives a malformed model the same status as an infeasible one.
        if result.status == 2 and "infeasible" in result.message:
            return Outcome(None, np.inf, True)
        if result.x is None:
            break
        bound = max(bound, model.offset + result.mip_dual_bound * model.unit)
        given = np.bincount(model.strata, result.x[: len(model.strata)], len(window.high))
        n = window.high - np.rint(given)
        if check.feasible(problem, rows, n):
            easy = result.status == 0 and result.mip_node_count <= max(nodes / 10, 1)
            return Outcome(n, bound, easy)
        model.exclude(n)
    return Outcome(None, bound, False)


class _Model:
    """The columns are the steps, the worst term's level, the shortfalls, and the totals."""

    def __init__(self, problem: Problem, rows: Rows, window: Window) -> None:
        self.problem, self.high = problem, window.high
        widths = (window.high - window.low).astype(np.intp)
        self.strata, place = runs(widths)
        self.sizes = sizes = window.high[self.strata] - place
        step = 1 / (sizes * (sizes - 1))
        self.unit = (window.wanted - window.floor) / _SPAN
        level, soft = int(rows.worst.any()), np.flatnonzero(rows.shortfall)
        # Branching on a stratum's total is much quicker than on many steps that are nearly alike.
        wide = np.flatnonzero(widths > _NARROW)
        extra = level + len(soft)
        self.upper = np.concatenate([np.ones(len(step)), np.full(extra, np.inf), widths[wide]])
        self.whole = np.concatenate(
            [widths[self.strata] <= _NARROW, np.zeros(extra), np.ones(len(wide))]
        ).astype(np.intp)
        parts = sparse.csr_array((np.ones(len(step)), (self.strata, np.arange(len(step)))))[wide]
        self.totals = sparse.hstack(
            [parts, sparse.csr_array((len(wide), extra)), -sparse.eye_array(len(wide))]
        )

        if problem.budget is None:
            self.unit = float(window.rate[self.strata].min())
            linear, self.offset = -window.rate[self.strata], float(window.rate @ window.high)
        else:
            linear = step * (0 if problem.objective is None else problem.objective[self.strata])
            self.offset = check.value(problem, None, self.high)
        self.objective = np.concatenate([linear / self.unit, np.ones(extra), np.zeros(len(wide))])
        if problem.budget is None:
            # With the cost on whole variables alone, HiGHS can round its bound up.
            self.objective *= self.whole
            self.objective[len(step) :] = -window.rate[wide] / self.unit

        # The level is counted from the worst term at the top of the window.
        terms = rows.at(window.high)
        top = float(terms[rows.worst].max()) if level else 0.0
        self.offset += top
        slack = top * rows.worst - terms
        matrix = sparse.csr_array(rows.columns(self.strata).multiply(step))
        matrix = sparse.csr_array(matrix.multiply(1 / rows.scale[:, None]))
        binding = np.flatnonzero(matrix.sum(axis=1) > slack)
        size = np.where(rows.limit, np.maximum(slack, 1e-100) / _SPAN, self.unit)
        matrix = sparse.csr_array(matrix.multiply(1 / size[:, None]))
        # A step that alone overshoots a limit is ruled out whatever its size.
        caps = np.repeat(np.where(rows.limit, 2 * _SPAN, 1e12), np.diff(matrix.indptr))
        matrix.data = np.minimum(matrix.data, caps)
        relief = sparse.lil_array((rows.count, extra + len(wide)))
        relief[np.flatnonzero(rows.worst), :level] = -1
        relief[soft, level + np.arange(len(soft))] = -1
        self.matrices = [sparse.csr_array(sparse.hstack([matrix, relief]))[binding]]
        self.sides = [(slack / size)[binding]]

        self._add(self.objective, (window.wanted - self.offset) / self.unit + 1e-6)
        if problem.budget is not None:
            self._afford(window.rate)
        if window.grid:
            for row in binding[rows.limit[binding]]:
                own = slice(*matrix.indptr[row : row + 2])
                self._round_down(
                    window,
                    matrix.indices[own].astype(np.intp),
                    matrix.data[own],
                    slack[row] / size[row],
                )

    def _round_down(self, window: Window, steps: Ints, use: Floats, room: float) -> None:
        """Cap what one limit lets its strata save at the whole part of a fractional knapsack."""
        saving = np.rint(window.rate[self.strata[steps]] / window.grid)
        order = np.argsort(use / saving)
        most = np.interp(room, np.cumsum([0, *use[order]]), np.cumsum([0, *saving[order]]))
        self._add(
            np.bincount(steps, saving).astype(float), float(np.floor(most * (1 + 1e-9) + 1e-6))
        )

    def _add(self, coefficients: Floats, side: float) -> None:
        row = np.zeros((1, len(self.upper)))
        row[0, : len(coefficients)] = coefficients
        self.matrices.append(sparse.csr_array(row))
        self.sides.append(np.array([side]))

    def _afford(self, rate: Floats) -> None:
        size = float(rate[self.strata].mean())
        self._add(
            -rate[self.strata] / size, (self.problem.ceiling - float(rate @ self.high)) / size
        )

    def exclude(self, n: Floats) -> None:
        """Cut off a plan that passed HiGHS' tolerance, or a tangent, but not our own check."""
        given = (self.sizes > n[self.strata]).astype(float)
        if self.problem.cost.of(n) <= self.problem.ceiling:
            self._add(given, given.sum() - 1)
            return
        self._add(given - 1, -1.0)
        if self.problem.cost.risk is not None:
            self._afford(self.problem.cost.tangent(n))

"""Prove or improve a whole-number plan with HiGHS, on unit steps near the dual's optimum.

A plan better than the one in hand lies in a window around the Lagrangian's minimum. Each unit
given back from the top of the window is a variable from 0 to 1, and each stratum's total is
whole. The steps need no order, since the earlier one is always the better.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pdalloc._engine import check, highs
from pdalloc._engine.partitions import runs
from pdalloc._engine.highs import HIGHS_TOLERANCE
from pdalloc._engine.options import Separable
from pdalloc._engine.flat import PROVED, Floats, Ints, Problem
from pdalloc._engine.rows import Rows

# The gap in hand is scaled to this, far above HiGHS' tolerances of 1e-6.
_SPAN = 30.0
# Up to this many steps in a stratum, HiGHS does best with each as a binary variable.
_NARROW = 24
# Every row gets this much more room, so that a plan which meets a limit exactly is well inside
# it for HiGHS. What then gets through wrongly is caught by our own check.
_MARGIN = 10 * HIGHS_TOLERANCE
# HiGHS' sub-searches find the last unit or two. They stay quick on this many steps, if all are
# binary, or on this many if some belong to wide strata.
_SUB_SEARCH_STEPS, _SUB_SEARCH_WIDE_STEPS = 1000, 300


@dataclass(frozen=True)
class Window:
    """Where a better plan can be."""

    low: Floats
    high: Floats
    strata: Separable  # the Lagrangian; its rates never overstate the cost
    mu: float
    centre: Floats  # where the Lagrangian is least
    floor: float  # no plan is below this
    wanted: float  # a plan matters if it is at most this
    grid: float  # of which every rate is a multiple, or 0

    def rise(self, stratum: int, sizes: Floats) -> Floats:
        """Return how far each of one stratum's sizes raises the Lagrangian."""
        return self.strata[np.array([stratum])].rise(self.mu, self.centre[stratum], sizes)


class Outcome(NamedTuple):
    """What a search of one window found."""

    n: Floats | None
    bound: float  # on the plans in the window that matter
    easy: bool  # whether it was settled with little branching


def search(problem: Problem, rows: Rows, window: Window) -> Outcome:
    """Look for the best plan in a window."""
    model = _Model(problem, rows, window)
    bound = window.floor
    # With few strata, more branching usually ends in a proof; with many, it seldom does.
    work = problem.effort * 2e5 * max(1, 30 / len(window.low))
    nodes = max(int(work / (sum(m.nnz for m in model.matrices) + 200)), 1)
    for _ in range(int(min(20 * problem.effort, 100)) + 1):
        answer = highs.minimise(model.programme(), nodes=nodes, sub_searches=model.small)
        bound = max(bound, model.offset + (answer.bound - _MARGIN) * model.unit)
        if answer.x is None:
            return Outcome(None, bound, answer.finished)
        given = np.bincount(model.strata, answer.x[: len(model.strata)], len(window.high))
        n = window.high - np.rint(given)
        if check.feasible(problem, rows, n):
            return Outcome(n, bound, answer.finished and answer.nodes <= max(nodes / 10, 1))
        model.exclude(n)
    return Outcome(None, bound, False)


def _objective_unit(problem: Problem, window: Window) -> float:
    """Return a unit for the objective in which HiGHS' tolerance cannot spoil a proof."""
    if window.grid:
        return window.grid  # The bound is rounded up to the grid, which undoes the margin.
    size = max(abs(window.wanted), problem.unit)
    return min((window.wanted - window.floor) / _SPAN, PROVED / 4 * size / _MARGIN)


class _Model:
    """The columns are the steps, the worst term's level, the shortfalls, and the totals."""

    def __init__(self, problem: Problem, rows: Rows, window: Window) -> None:
        self.problem, self.high = problem, window.high
        rate = window.strata.rate
        widths = (window.high - window.low).astype(np.intp)
        self.strata, place = runs(widths)
        self.sizes = sizes = window.high[self.strata] - place
        step = 1 / (sizes * (sizes - 1))
        self.unit = _objective_unit(problem, window)
        level, soft = int(rows.worst.any()), np.flatnonzero(rows.shortfall)
        # Branching on a stratum's total is much quicker than on many steps that are nearly alike.
        wide = np.flatnonzero(widths > _NARROW)
        self.small = len(step) <= (_SUB_SEARCH_WIDE_STEPS if len(wide) else _SUB_SEARCH_STEPS)
        extra = level + len(soft)
        self.upper = np.concatenate([np.ones(len(step)), np.full(extra, np.inf), widths[wide]])
        self.whole = np.concatenate(
            [widths[self.strata] <= _NARROW, np.zeros(extra), np.ones(len(wide))]
        ).astype(bool)
        parts = sparse.csr_array((np.ones(len(step)), (self.strata, np.arange(len(step)))))[wide]
        self.totals = sparse.hstack(
            [parts, sparse.csr_array((len(wide), extra)), -sparse.eye_array(len(wide))]
        )

        if problem.budget is None:
            linear, self.offset = -rate[self.strata], float(rate @ window.high)
        else:
            linear = step * (0 if problem.objective is None else problem.objective[self.strata])
            self.offset = check.value(problem, None, self.high)
        self.objective = np.concatenate([linear / self.unit, np.ones(extra), np.zeros(len(wide))])
        if problem.budget is None:
            # With the cost on whole variables alone, HiGHS can round its bound up.
            self.objective *= self.whole
            self.objective[len(step) :] = -rate[wide] / self.unit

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

        self._add(self.objective, (window.wanted - self.offset) / self.unit)
        if problem.budget is not None:
            self._afford(rate)
        if window.grid:
            for row in binding[rows.limit[binding]]:
                own = slice(*matrix.indptr[row : row + 2])
                self._round_down(
                    window,
                    matrix.indices[own].astype(np.intp),
                    matrix.data[own],
                    slack[row] / size[row],
                )

    def programme(self) -> highs.Programme:
        """Return the model as it now stands."""
        sides, zeros = np.concatenate(self.sides), np.zeros(self.totals.shape[0])
        return highs.Programme(
            self.objective,
            self.upper,
            self.whole,
            sparse.csr_array(sparse.vstack([*self.matrices, self.totals])),
            np.append(np.full(len(sides), -np.inf), zeros),
            np.append(sides + _MARGIN, zeros),
        )

    def _round_down(self, window: Window, steps: Ints, use: Floats, room: float) -> None:
        """Cap what one limit lets its strata save at the whole part of a fractional knapsack."""
        saving = np.rint(window.strata.rate[self.strata[steps]] / window.grid)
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

"""Search a window as a mixed-integer linear programme.

The terms are linear in 1/n, and the cost in n. Both are linear in unit steps. So start from the
top of the window, and let x_j, from 0 to 1, give back the unit that takes a stratum from k to
k − 1. It saves the stratum's rate, and adds ``1/(k(k−1))`` to its excess. The steps need no order:
an earlier one saves as much and adds less, so a plan in order is at least as good as any other.

The columns are

- the steps, which are binary in a stratum that has few;
- the *level* of the worst terms, counted from their largest at the top of the window;
- each shortfall;
- a whole total for each stratum that has many steps. Those steps are then continuous, since
  branching on the total is much quicker than on many steps that are nearly alike;
- a whole total for each rate, if many strata share a few. Those totals alone decide the cost.

The rows are

- one for each term that the window can make bind: what the steps add to it, less its level or
  shortfall if it has one, is at most its slack at the top;
- the cutoff: the objective is at most what is `wanted`;
- the budget, at rates that never overstate the cost;
- one for each side of a quota that the window can break;
- with costs on a grid, a rounding cut for each limit (see `_cap_savings`);
- one for each domain whose least value is known (see `by_domain`);
- one for each total, which equals the sum of its steps.

Every feasible plan in the window that matters satisfies these, each loosened by more than HiGHS'
tolerance. So the programme is a relaxation, and HiGHS' bound, lowered likewise, holds for those
plans. A plan that HiGHS returns is checked in our own arithmetic. If it fails, a row cuts it off,
with only such others as must fail too, and HiGHS runs again.
"""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from pdalloc._core.arrays import Floats, Ints, excess
from pdalloc._core.partitions import runs
from pdalloc._core.tolerances import (
    GRID_MARGIN,
    HIGHS_LARGEST,
    HIGHS_MARGIN,
    NO_SLACK,
    PROVED,
    SAFETY,
    TINY,
)
from pdalloc._engine import work
from pdalloc._engine.certify import feasible
from pdalloc._engine.integer import highs
from pdalloc._engine.integer.window import DomainCut, Outcome, Window
from pdalloc._engine.matrix_forms import Sparse
from pdalloc._engine.problem import Problem, Quotas
from pdalloc._engine.term_matrix import TermMatrix
from pdalloc._engine.work import Work

# The gap in hand, and each limit's slack, are scaled to this: far above HiGHS' tolerance.
_SPAN = 30.0


def search_by_milp(problem: Problem, matrix: TermMatrix, window: Window) -> Outcome:
    """Look for the best plan in a window."""
    model, allowed = _Model(problem, matrix, window), Work(problem.effort)
    nodes = allowed.milp_nodes(len(window.low), sum(rows.nnz for rows in model.rows))
    rounds = np.inf if problem.quotas is None else allowed.quota_rounds(len(model.strata))
    bound = window.floor
    for _ in range(allowed.milp_solves):
        answer = highs.minimise(
            model.programme(),
            nodes=nodes,
            sub_searches=model.small,
            rounds=rounds,
            ledger=problem.ledgers.improving,
        )
        bound = max(bound, model.offset + (answer.bound - HIGHS_MARGIN) * model.unit)
        if answer.x is None:
            return Outcome(None, bound, answer.finished)
        n = model.plan(answer.x)
        if feasible(problem, matrix, n):
            easy = answer.finished and answer.nodes <= max(work.EASY_SHARE * nodes, 1)
            return Outcome(n, bound, easy)
        model.exclude(n)
    return Outcome(None, bound, False)


def _objective_unit(problem: Problem, window: Window) -> float:
    """Return a unit for the objective in which HiGHS' tolerance cannot spoil a proof."""
    if window.grid:
        return window.grid  # The bound is rounded up to the grid, which undoes the margin.
    size = max(abs(window.wanted), problem.variance.unit)
    return min((window.wanted - window.floor) / _SPAN, PROVED / 4 * size / HIGHS_MARGIN)


class _Model:
    """The programme. A plan's objective is `offset` plus `unit` times the programme's."""

    def __init__(self, problem: Problem, matrix: TermMatrix, window: Window) -> None:
        self.problem, self.matrix, self.window = problem, matrix, window
        self.unit = _objective_unit(problem, window)
        widths = (window.high - window.low).astype(np.intp)
        #: Of each step: its stratum, the size that it leaves, and what it adds to the excess.
        self.strata, place = runs(widths)
        self.sizes = window.high[self.strata] - place
        self.added = 1 / (self.sizes * (self.sizes - 1))
        self.wide = np.flatnonzero(widths > work.NARROW_STRATUM)
        self.soft_columns = int(matrix.worst.any()) + int(matrix.shortfall.sum())
        by_stratum = self._steps_of(np.arange(len(widths)))[self.wide]
        #: For each total, the steps that it adds up.
        self.counted = scipy.sparse.csr_array(
            scipy.sparse.vstack([by_stratum, self._steps_by_rate()])
        )
        most = work.SUB_SEARCH_WIDE_STEPS if len(self.wide) else work.SUB_SEARCH_STEPS
        self.small = len(self.strata) <= most

        self.upper = self._by_column(1.0, np.inf, self.counted.sum(axis=1))
        self.whole = self._by_column(widths[self.strata] <= work.NARROW_STRATUM, 0.0, 1.0) > 0
        self.objective, self.offset = self._objective()
        self.totals = self._total_rows()

        self.rows: list[Sparse] = []
        self.sides: list[Floats] = []
        terms = matrix.at(window.high)
        level = float(terms[matrix.worst].max()) if matrix.worst.any() else 0.0
        self.offset += level
        use, slack, binding = self._add_terms(level * matrix.worst - terms)
        self._add_row(self.objective, (window.wanted - self.offset) / self.unit)
        if not problem.minimises_cost:
            self._add_budget(window.rate)
        if problem.quotas is not None:
            self._add_quotas(problem.quotas)
        if window.grid:
            for row in binding[matrix.limit[binding]]:
                own = slice(*use.indptr[row : row + 2])
                self._cap_savings(use.indices[own].astype(np.intp), use.data[own], slack[row])
        for cut in window.cuts:
            self._add_domain_cut(cut)

    def _by_column(self, steps: ArrayLike, soft: float, totals: ArrayLike) -> Floats:
        """Lay out values for the steps, for the level and the shortfalls, and for the totals."""
        values = np.full(len(self.strata) + self.soft_columns + self.counted.shape[0], soft)
        values[: len(self.strata)] = steps
        values[len(self.strata) + self.soft_columns :] = totals
        return values

    def _objective(self) -> tuple[Floats, float]:
        """Return the objective's coefficients, and its value at the top less the soft terms."""
        rate, high = self.window.rate, self.window.high
        if self.problem.minimises_cost:
            # With the cost on whole variables alone, HiGHS can round its bound up.
            totals = np.pad(rate[self.wide], (0, self.counted.shape[0] - len(self.wide)))
            savings = self._by_column(rate[self.strata], 0.0, totals) * self.whole
            return -savings / self.unit, float(rate @ high)
        losses = self.added * self.problem.variance.weight[self.strata]
        return self._by_column(losses / self.unit, 1.0, 0.0), self.problem.own_value(high)

    def _steps_of(self, code: Ints) -> Sparse:
        """Mark the steps of each class of strata."""
        count = len(self.strata)
        places = code[self.strata], np.arange(count)
        return scipy.sparse.csr_array((np.ones(count), places), shape=(code.max() + 1, count))

    def _steps_by_rate(self) -> Sparse:
        """Mark the steps of each rate, if the cost is minimised and there are few rates."""
        rates, code = np.unique(self.window.rate, return_inverse=True)
        if not self.window.grid or len(rates) * work.STRATA_PER_RATE > len(code):
            return scipy.sparse.csr_array((0, len(self.strata)))
        return self._steps_of(code)

    def _total_rows(self) -> Sparse:
        totals = self.counted.shape[0]
        no_soft = scipy.sparse.csr_array((totals, self.soft_columns))
        return scipy.sparse.csr_array(
            scipy.sparse.hstack([self.counted, no_soft, -scipy.sparse.eye_array(totals)])
        )

    def _add_terms(self, slack: Floats) -> tuple[Sparse, Floats, Ints]:
        """Add the terms that can bind. Return all terms' scaled steps and slacks, and which do."""
        matrix = self.matrix
        use = scipy.sparse.csr_array(matrix.columns(self.strata).multiply(self.added))
        use = scipy.sparse.csr_array(use.multiply(1 / matrix.scale[:, None]))
        binding = np.flatnonzero(use.sum(axis=1) > slack)
        size = np.where(matrix.limit, np.maximum(slack, NO_SLACK) / _SPAN, self.unit)
        use = scipy.sparse.csr_array(use.multiply(1 / size[:, None]))
        # Lowering a coefficient only loosens a row, and twice a limit's slack rules a step out.
        caps = np.where(matrix.limit, 2 * _SPAN, HIGHS_LARGEST)
        use.data = np.minimum(use.data, np.repeat(caps, np.diff(use.indptr)))

        levels, shortfalls = int(matrix.worst.any()), np.flatnonzero(matrix.shortfall)
        relief = scipy.sparse.lil_array((matrix.count, len(self.upper) - len(self.strata)))
        relief[np.flatnonzero(matrix.worst), :levels] = -1
        relief[shortfalls, levels + np.arange(len(shortfalls))] = -1
        slack = slack / size
        self.rows.append(scipy.sparse.csr_array(scipy.sparse.hstack([use, relief]))[binding])
        self.sides.append(slack[binding])
        return use, slack, binding

    def _add_budget(self, rate: Floats) -> None:
        size = float(rate[self.strata].mean())
        unspent = self.problem.ceiling - float(rate @ self.window.high)
        self._add_row(-rate[self.strata] / size, unspent / size)

    def _add_quotas(self, quotas: Quotas) -> None:
        """Limit what each quota's strata give back, counted on the whole variables."""
        least, most = quotas.tolerated(integer=True)
        top, bottom = quotas.reached(self.window.high), quotas.reached(self.window.low)
        no_soft = scipy.sparse.csr_array((len(top), self.soft_columns))
        no_rates = scipy.sparse.csr_array((len(top), self.counted.shape[0] - len(self.wide)))
        counts = scipy.sparse.hstack(
            [quotas.rates[:, self.strata], no_soft, quotas.rates[:, self.wide], no_rates]
        )
        size = np.maximum(quotas.rates.max(axis=1).toarray().ravel(), TINY)
        counts = scipy.sparse.csr_array(counts.multiply(self.whole).multiply(1 / size[:, None]))
        for sign, side, breakable in ((1, least, bottom < least), (-1, most, top > most)):
            rows = np.flatnonzero(breakable)
            self.rows.append(sign * counts[rows])
            self.sides.append(sign * (top - side)[rows] / size[rows])

    def _cap_savings(self, steps: Ints, use: Floats, slack: float) -> None:
        """Cap what one limit lets its strata save.

        The most is that of a fractional knapsack, which takes steps in order of use per saving.
        In steps of the grid, a plan's saving is whole, so that can be rounded down.
        """
        saving = np.rint(self.window.rate[self.strata[steps]] / self.window.grid)
        order = np.argsort(use / saving)
        most = np.interp(slack, np.cumsum([0, *use[order]]), np.cumsum([0, *saving[order]]))
        whole = float(np.floor(most * (1 + SAFETY) + GRID_MARGIN))
        self._add_row(np.bincount(steps, saving).astype(float), whole)

    def _add_domain_cut(self, cut: DomainCut) -> None:
        """Cap what each domain's steps save, less what they add at the cut's weights."""
        rate, high, count = self.window.rate, self.window.high, len(cut.least)
        top = np.bincount(
            cut.domain, rate * high + cut.weight * excess(high, self.problem.hi), count
        )
        saving = rate[self.strata] - cut.weight[self.strata] * self.added
        domain, size = cut.domain[self.strata], float(rate.mean())
        places = domain, np.arange(len(domain))
        rows = scipy.sparse.csr_array((saving / size, places), shape=(count, len(self.upper)))
        binding = np.flatnonzero(
            np.bincount(domain, np.maximum(saving, 0), count) > top - cut.least
        )
        self.rows.append(rows[binding])
        self.sides.append((top - cut.least)[binding] / size)

    def _add_row(self, coefficients: Floats, side: float) -> None:
        row = np.zeros((1, len(self.upper)))
        row[0, : len(coefficients)] = coefficients
        self.rows.append(scipy.sparse.csr_array(row))
        self.sides.append(np.array([side]))

    def programme(self) -> highs.Programme:
        """Return the model as it now stands."""
        sides, zeros = np.concatenate(self.sides), np.zeros(self.totals.shape[0])
        return highs.Programme(
            self.objective,
            self.upper,
            self.whole,
            scipy.sparse.csr_array(scipy.sparse.vstack([*self.rows, self.totals])),
            np.append(np.full(len(sides), -np.inf), zeros),
            np.append(sides + HIGHS_MARGIN, zeros),
        )

    def plan(self, x: Floats) -> Floats:
        """Return the sizes that a solution of the programme stands for."""
        high = self.window.high
        given_back = np.bincount(self.strata, x[: len(self.strata)], len(high))
        return high - np.rint(given_back)

    def exclude(self, n: Floats) -> None:
        """Cut off a plan that passed HiGHS' tolerance, or a tangent, but not our own check."""
        given = (self.sizes > n[self.strata]).astype(float)
        if not self._too_dear(n):
            # It misses a variance limit or a minimum, as does any plan that gives back these steps.
            self._add_row(given, given.sum() - 1)
            return
        # It is too dear, as is any plan that gives back no other step.
        self._add_row(given - 1, -1.0)
        if self.problem.cost.risk is not None and not self.problem.minimises_cost:
            self._add_budget(self.problem.cost.tangent(n))

    def _too_dear(self, n: Floats) -> bool:
        """Say whether a plan is over the budget, or over a quota's maximum."""
        quotas = self.problem.quotas
        if quotas is not None and (quotas.reached(n) > quotas.tolerated(integer=True)[1]).any():
            return True
        return self.problem.cost.of(n) > self.problem.ceiling

"""Search all the sizes within the bounds at once, as an integer programme over secants.

A window lists unit steps, so it cannot hold a stratum that may move by thousands at no cost, and
cannot show that no plan exists. Here each stratum has just its whole size, and a stand-in for its
excess that must lie above some *secants* of 1/n, each through two neighbouring whole sizes. By
convexity no whole size is below such a line. So the programme is a relaxation, and it is exact at
the sizes that its secants pass through.

If its optimum is not such a plan, secants are added there, and HiGHS runs again. This is Kelley's
cutting-plane method. Without variances the first programme is the problem itself.
"""

from typing import NamedTuple

import numpy as np
import scipy

from pdalloc._core.arrays import Floats, Ints, excess
from pdalloc._core.tolerances import HIGHS_MARGIN, PROVED, SMALL_GAP, TINY
from pdalloc._engine import quota_work, work
from pdalloc._engine.certify import feasible, objective, relative_gap
from pdalloc._engine.continuous.quota_rows import Rows
from pdalloc._engine.integer import highs
from pdalloc._engine.integer.cost_grid import objective_grid, up_to_grid
from pdalloc._engine.integer.repair import Repair
from pdalloc._engine.matrix_forms import Sparse
from pdalloc._engine.work import Work

# The first secants start this many units from the given sizes, and at these multiples of them.
_NEARBY = np.arange(-3.0, 3.0)
_FURTHER = np.array([0.25, 0.5, 0.8, 1.25, 2.0, 4.0])
# HiGHS drops coefficients under 1e-9. A secant this many times further out has one of 1e-6.
_FARTHEST = 1e3
# HiGHS takes a size this large for no bound. An area has no other.
_UNBOUNDED = 1e9
# A first plan this close to the bound is well within what rounding alone leaves.
_FIRST_GAP = SMALL_GAP / 10


class Found(NamedTuple):
    """The best plan found, if any, and a bound, which is infinite if there is no plan."""

    n: Floats | None
    bound: float


def search_secants(
    rows: Rows,
    repair: Repair,
    near: Floats,
    allowed: Work,
    *,
    first: bool = False,
    urgent: bool = False,
) -> Found:
    """Look for the best plan, from whole sizes `near` it; or stop at the `first` that is found."""
    problem, matrix = rows.problem, rows.matrix
    model = _Model(rows, near)
    best, value, bound = None, np.inf, -np.inf
    ledger = problem.ledgers.finding if first else problem.ledgers.improving
    for _ in range(allowed.milp_solves):
        programme = model.programme()
        nodes = allowed.milp_nodes(len(near), programme.matrix.nnz)
        # A first plan is improved later, and the optimum of a loose programme is seldom a plan.
        enough = highs.Enough(nodes, _FIRST_GAP * model.size / model.unit) if first else None
        nodes *= quota_work.URGENT_NODES if first or urgent else 1
        small = len(near) <= work.SUB_SEARCH_WIDE_STEPS
        answer = highs.minimise(
            programme, nodes=nodes, sub_searches=small or first, ledger=ledger, enough=enough
        )
        if not model.tightened:
            bound = max(bound, model.bound(answer.bound))
        if answer.x is None:
            break
        n = problem.lo + np.rint(answer.x[: len(near)])
        kept = feasible(problem, matrix, n)
        plan = n if kept else repair.mended(n)
        if plan is not None and feasible(problem, matrix, plan):
            if (reached := objective(problem, matrix, plan)) < value:
                best, value = plan, reached
            proved = not relative_gap(value, bound, problem.variance.unit)
            if first or proved or not answer.finished:
                break
        if not model.refine(n):
            if kept or model.tightened:
                break
            model.tightened = True  # The plan was within HiGHS' tolerance, but not within ours.
    return Found(best, min(bound, value))


class _Model:
    """The programme for one problem.

    Its columns are each size above its minimum; ``centre²·excess`` where that matters, a scale on
    which 1 is about a unit of size; the level of the worst terms above its least; and each
    shortfall.
    """

    def __init__(self, rows: Rows, near: Floats) -> None:
        self.rows, self.tightened = rows, False
        problem, matrix = rows.problem, rows.matrix
        self.weight = problem.variance.weight
        self.terms = np.flatnonzero(rows.live)
        in_terms = matrix.weights(rows.live.astype(float))
        self.curved = np.flatnonzero((self.weight + in_terms > 0) & (problem.hi > problem.lo))
        worst, shortfall = matrix.worst[self.terms], matrix.shortfall[self.terms]
        self.level = float(matrix.at(problem.hi)[matrix.worst].max()) if worst.any() else 0.0
        #: For each term, the soft column that relieves it, if any.
        self.relief = scipy.sparse.csr_array(
            scipy.sparse.hstack(
                [
                    scipy.sparse.csr_array(worst[:, None][:, : int(worst.any())].astype(float)),
                    scipy.sparse.eye_array(len(worst), format="csr")[:, np.flatnonzero(shortfall)],
                ]
            )
        )
        size = float(self.weight @ (1 / near) + np.abs(rows.cost.rate) @ near)
        size += float(np.abs(matrix.sums(1 / near) / matrix.scale)[~matrix.limit].max(initial=0.0))
        #: The objective's order of magnitude.
        self.size = size
        self.grid = objective_grid(problem)
        self.unit = self.grid or PROVED / 4 * max(size, TINY) / HIGHS_MARGIN
        #: The plans at which a random cost has a tangent. Scales are set by the last.
        self.visited = [near]
        #: Each secant's place in `curved`, and the lower of its two sizes.
        self.secants = np.empty((0, 2))
        centre = near[self.curved, None]
        self._add(np.hstack([centre + _NEARBY, np.floor(centre * _FURTHER)]))

    def _add(self, sizes: Floats) -> None:
        problem, curved = self.rows.problem, self.curved
        sizes = np.clip(sizes, problem.lo[curved, None], problem.hi[curved, None] - 1)
        places = np.repeat(np.arange(len(curved)), sizes.shape[1])
        added = np.column_stack([places, sizes.ravel()])
        self.secants = np.unique(np.vstack([self.secants, added]), axis=0)

    def refine(self, n: Floats) -> bool:
        """Make the programme exact at a plan, and say whether it was not already."""
        before, known = len(self.secants), any((n == plan).all() for plan in self.visited)
        self._add(n[self.curved, None] - np.array([1.0, 0.0]))
        self.visited.append(n)
        random = self.rows.problem.cost.risk is not None
        return len(self.secants) > before or (random and not known)

    def bound(self, value: float) -> float:
        """Return the bound on the objective that one on the programme gives."""
        if not np.isfinite(value):
            return value
        rate = self.rows.cost.tangent(self.visited[-1])
        problem = self.rows.problem
        offset = problem.variance.constant + self.level + float(rate @ problem.lo)
        return up_to_grid(offset + (value - HIGHS_MARGIN) * self.unit, self.grid)

    def programme(self) -> highs.Programme:
        """Return the model as it now stands."""
        problem, centre = self.rows.problem, self.visited[-1]
        per_column = 1 / centre[self.curved] ** 2
        parts = [self._term_rows(per_column), *self._linear_rows(), self._secant_rows(centre)]
        blocks, least, most = zip(*parts, strict=True)
        rates = np.append(self.rows.cost.tangent(centre), self.weight[self.curved] * per_column)
        rates = np.append(rates / self.unit, np.ones(self.relief.shape[1]))
        for block in blocks:
            block.resize((block.shape[0], len(rates)))
        widths = problem.hi - problem.lo
        upper = np.full(len(rates), np.inf)
        upper[: len(widths)] = np.where(widths < _UNBOUNDED, widths, np.inf)
        whole, matrix = (
            np.arange(len(rates)) < len(widths),
            scipy.sparse.csr_array(scipy.sparse.vstack(blocks)),
        )
        sides = np.concatenate(least), np.concatenate(most)
        return highs.Programme(rates, upper, whole, matrix, *sides)

    def _scaled(self, rows: Sparse, most: Floats, exact: Floats) -> tuple[Sparse, Floats, Floats]:
        """Give each row a largest coefficient of 1, and room for HiGHS' tolerance."""
        size = np.maximum(abs(rows).max(axis=1).toarray().ravel(), TINY) if len(most) else most
        most = most / size
        margin = np.where(self.tightened & (exact == 0), -HIGHS_MARGIN, HIGHS_MARGIN)
        scaled = scipy.sparse.csr_array(scipy.sparse.diags_array(1 / size) @ rows)
        return scaled, np.where(exact > 0, most - margin, -np.inf), most + margin

    def _term_rows(self, per_column: Floats) -> tuple[Sparse, Floats, Floats]:
        matrix, terms = self.rows.matrix, self.terms
        own = matrix.columns(self.curved)[terms] @ scipy.sparse.diags_array(per_column)
        relief = scipy.sparse.diags_array(-self.unit * matrix.scale[terms]) @ self.relief
        no_sizes = scipy.sparse.csr_array((len(terms), len(matrix.hi)))
        rows = scipy.sparse.csr_array(scipy.sparse.hstack([no_sizes, own, relief]))
        # Sizes that are pinned are at their upper bounds, and use none of the allowance.
        most = matrix.allowance + self.level * matrix.scale * matrix.worst
        return self._scaled(rows, most[terms], np.zeros(len(terms)))

    def _linear_rows(self) -> list[tuple[Sparse, Floats, Floats]]:
        """Return the quotas and the budget; a random budget again for each of its tangents."""
        rows, parts = self.rows, []
        tangents = self.visited if rows.budgeted and rows.problem.cost.risk is not None else []
        everything: Ints = np.arange(rows.count - rows.terms)
        for near, own in [(self.visited[0], everything), *((n, everything[-1:]) for n in tangents)]:
            linear = rows.linear(near)[own]
            spare = -rows.at(rows.problem.lo, near)[rows.terms + own]
            parts.append(self._scaled(linear, spare, rows.exact[rows.terms + own].astype(float)))
        return parts

    def _secant_rows(self, centre: Floats) -> tuple[Sparse, Floats, Floats]:
        """Return ``excess(n) ≥ excess(k) − (n − k)/(k(k+1))``, times the centre squared."""
        problem = self.rows.problem
        place, k = self.secants[:, 0].astype(np.intp), self.secants[:, 1]
        usable = k <= _FARTHEST * centre[self.curved[place]]
        place, k = place[usable], k[usable]
        strata, each = self.curved[place], np.arange(len(k))
        squared = centre[strata] ** 2
        slope = squared / (k * (k + 1))
        least = squared * excess(k, problem.hi[strata]) + slope * (k - problem.lo[strata])
        places = np.append(each, each), np.append(strata, len(centre) + place)
        shape = len(k), len(centre) + len(self.curved)
        rows = scipy.sparse.csr_array((np.append(slope, np.ones(len(k))), places), shape)
        return rows, least, np.full(len(k), np.inf)

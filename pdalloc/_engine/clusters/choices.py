"""Pick one listed choice in each stratum, for the least objective within linear limits.

This is a multiple-choice knapsack with several limits. A choice has a value in each of a few
*columns*, and each stratum says to which limit, if any, each column counts.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import Lists
from pdalloc._core.tolerances import COARSE, HIGHS_MARGIN, SUM_ERROR, TINY
from pdalloc._engine.clusters.work import DOUBLINGS, PIVOTS_PER_ROW, SWEEPS
from pdalloc._engine.integer import highs
from pdalloc._engine.matrix_forms import Sparse

# In the linear programme no choice uses more than this many times a limit. Less only loosens it.
_MOST_USE = 1e6
# Descent starts with penalties a little above the multipliers, and doubles those that are broken.
_FIRST_PENALTY = 1.05


class Choices(NamedTuple):
    """Pairs of n and m, in order of their stratum."""

    stratum: Ints
    n: Floats
    m: Floats
    objective: Floats
    use: Floats  # choices by columns, as shares of the limits' scales

    def taken(self, kept: Flags | Ints) -> "Choices":
        """Return some of the choices."""
        return Choices(*(field[kept] for field in self))  # type: ignore[arg-type]

    def joined(self, *others: "Choices") -> "Choices":
        """Return the distinct choices of these and the others."""
        every = Choices(*(np.concatenate(field) for field in zip(self, *others, strict=True)))
        order = np.lexsort([every.m, every.n, every.stratum])
        same = np.all([np.diff(key[order]) == 0 for key in (every.stratum, every.n, every.m)], 0)
        return every.taken(order[np.append(True, ~same)])

    def sizes(self, chosen: Ints) -> Floats:
        """Return the plan of a choice for each stratum."""
        return np.append(self.n[chosen], self.m[chosen])


class Capacities(NamedTuple):
    """The limits. The last is infinite, and takes the columns that count toward no other."""

    row: Ints  # of each stratum and column
    most: Floats

    def matrix(self, stratum: Ints, use: Floats) -> Sparse:
        """Return limits by choices, without the last limit."""
        places = self.row[stratum].ravel(), np.repeat(np.arange(len(use)), use.shape[1])
        return scipy.sparse.csr_array((use.ravel(), places), (len(self.most), len(use)))[:-1]

    def loads(self, use: Floats) -> Floats:
        """Add up, for each limit, the use of one choice in each stratum."""
        return np.bincount(self.row.ravel(), use.ravel(), len(self.most)).astype(float)

    def scores(self, choices: Choices, multipliers: Floats) -> Floats:
        """Return each choice's objective plus its priced use."""
        prices = multipliers[self.row][choices.stratum]
        return np.asarray(choices.objective + np.einsum("pw,pw->p", choices.use, prices))

    def worth(self, multipliers: Floats) -> float:
        """Return what the Lagrangian gives back for the limits."""
        return float(multipliers[:-1] @ self.most[:-1])


class Mixture(NamedTuple):
    """The optimum when each stratum may mix its choices."""

    choices: Choices
    shares: Floats
    multipliers: Floats
    value: float


def _one_each(stratum: Ints) -> Sparse:
    return scipy.sparse.csr_array((np.ones(len(stratum)), (stratum, np.arange(len(stratum)))))


def best_mixture(
    choices: Choices, limits: Capacities, scale: float, penalty: float
) -> Mixture | None:
    """Solve the linear programme, in units of `scale`. A limit may be broken, at the `penalty`."""
    count, one_each = len(limits.most) - 1, _one_each(choices.stratum)
    uses = limits.matrix(choices.stratum, np.minimum(choices.use, _MOST_USE))
    none = scipy.sparse.csr_array((one_each.shape[0], count))
    # SciPy's stubs do not know that it takes sparse matrices.
    at_most: Any = scipy.sparse.hstack([uses, -scipy.sparse.eye_array(count)])
    exactly: Any = scipy.sparse.hstack([one_each, none])
    result = scipy.optimize.linprog(
        np.append(choices.objective, np.full(count, penalty)) / scale,
        at_most,
        limits.most[:-1],
        exactly,
        np.ones(one_each.shape[0]),
        method="highs-ds",
        options={"presolve": False, "maxiter": PIVOTS_PER_ROW * (count + one_each.shape[0])},
    )
    if result.status or result.x is None or result.fun is None:
        return None
    multipliers = np.append(np.maximum(-result.ineqlin.marginals, 0) * scale, 0.0)
    return Mixture(choices, result.x[: len(choices.n)], multipliers, result.fun * scale)


def descend(
    choices: Choices, limits: Capacities, multipliers: Floats, start: Ints, single_moves: int
) -> Ints | None:
    """Change one stratum at a time, while that lowers the objective plus penalties.

    At first, each pass over the choices makes only the best move. After `single_moves` of those it
    is a sweep, which makes each stratum's best move, in order of gain, if it still gains.
    """
    chosen, stratum, row = start.copy(), choices.stratum, limits.row[choices.stratum]
    # The margin covers the difference between these sums and those of the final check.
    most = limits.most * (1 - SUM_ERROR)
    penalty = _FIRST_PENALTY * multipliers + COARSE * (choices.objective[start].sum() or 1.0)

    def changes(moves: slice, over: Floats) -> Floats:
        now, rows = chosen[stratum[moves]], row[moves]
        before = over[rows]
        after = np.maximum(before + choices.use[moves] - choices.use[now], 0)
        penalties = np.einsum("pw,pw->p", after - np.maximum(before, 0), penalty[rows])
        return np.asarray(penalties + (choices.objective[moves] - choices.objective[now]))

    for _ in range(DOUBLINGS):
        sweeps = SWEEPS
        while sweeps:
            over = limits.loads(choices.use[chosen]) - most
            change = changes(slice(None), over)
            noise = SUM_ERROR * (choices.objective[chosen].sum() + penalty @ (over > 0))
            best = int(np.argmin(change))
            if change[best] >= -noise:
                break
            if single_moves:
                chosen[stratum[best]], single_moves = best, single_moves - 1
                continue
            moves, sweeps = Lists(stratum).least(change), sweeps - 1
            moves = moves[change[moves] < -noise]
            for move in moves[np.argsort(change[moves], kind="stable")]:
                if changes(slice(move, move + 1), over)[0] < -noise:
                    more = choices.use[move] - choices.use[chosen[stratum[move]]]
                    np.add.at(over, row[move], more)
                    chosen[stratum[move]] = move
        broken = limits.loads(choices.use[chosen]) > most
        if not broken.any():
            return chosen
        penalty[broken] *= 2
    return None


class Knapsack:
    """The integer programme. Each choice counts by its difference from its stratum's `base`."""

    def __init__(
        self, choices: Choices, limits: Capacities, base: Ints, wanted: float, unit: float
    ) -> None:
        self.choices, self.unit = choices, unit
        self.offset = float(choices.objective[base].sum())
        own_base = base[choices.stratum]
        self.objective = (choices.objective - choices.objective[own_base]) / unit
        change = choices.use - choices.use[own_base]
        spare = (limits.most - limits.loads(choices.use[base]))[:-1]
        largest = np.maximum.reduceat(change, Lists(choices.stratum).starts)
        binding = np.flatnonzero(limits.loads(largest)[:-1] > spare)
        uses = limits.matrix(choices.stratum, change)[binding]
        size = (
            np.maximum(abs(uses).max(axis=1).toarray().ravel(), TINY) if len(binding) else spare[:0]
        )
        span = max(float(np.abs(self.objective).max()), 1.0)
        self.rows = [
            scipy.sparse.diags_array(1 / size) @ uses,
            scipy.sparse.csr_array([self.objective / span]),
        ]
        self.sides = [spare[binding] / size, np.array([(wanted - self.offset) / unit / span])]

    def exclude(self, chosen: Ints) -> None:
        """Cut off a plan that passed HiGHS' tolerance, but not our own check."""
        self.rows.append(
            scipy.sparse.csr_array([np.bincount(chosen, minlength=len(self.objective)) * 1.0])
        )
        self.sides.append(np.array([len(chosen) - 1.0]))

    def solve(self, nodes: int, rounds: int) -> tuple[Ints | None, float]:
        """Return the best choices found, if any, and a bound on all that are at most `wanted`."""
        one_each, most = _one_each(self.choices.stratum), np.concatenate(self.sides) + HIGHS_MARGIN
        ones = np.ones(one_each.shape[0])
        programme = highs.Programme(
            self.objective,
            np.ones(len(self.objective)),
            np.ones(len(self.objective), dtype=bool),
            scipy.sparse.csr_array(scipy.sparse.vstack([*self.rows, one_each])),
            np.append(np.full(len(most), -np.inf), ones),
            np.append(most, ones),
        )
        answer = highs.minimise(programme, nodes=nodes, sub_searches=True, rounds=rounds)
        chosen = None if answer.x is None else Lists(self.choices.stratum).least(-answer.x)
        return chosen, self.offset + (answer.bound - HIGHS_MARGIN) * self.unit

"""Which linear limits have no price of their own.

At a continuous optimum, the multipliers of the limits that bind solve one linear equation for each
stratum that is between its bounds. If some of those limits add up to another, as offices' budgets
may add up to the whole budget, the equations have many solutions, and a solver's choice among them
means nothing.
"""

import numpy as np
import scipy

from pdalloc._core.arrays import Flags, Floats
from pdalloc._engine.matrix_forms import Sparse
from pdalloc._engine.problem import Problem, Quotas

# A size or a sum this close to its limit is at it. The solver comes far closer where one binds.
_AT_LIMIT = 1e-6
# Of rows of length 1, an eigenvalue or a squared share in an eigenvector below this is rounding.
_ROUNDING = 1e-10


def tied_limits(problem: Problem, quotas: Quotas, n: Floats) -> tuple[Flags, bool]:
    """Say which quotas, and whether the budget, bind at `n` and depend on others that do."""
    reached = np.append(quotas.reached(n), problem.cost.of(n))
    least, most = np.append(quotas.least, -np.inf), np.append(quotas.most, problem.budget.most)
    binding = np.flatnonzero(_at(reached, least) | _at(reached, most))
    free = np.flatnonzero(~_at(n, problem.lo) & ~_at(n, problem.hi))
    budget = scipy.sparse.csr_array(problem.cost.tangent(n)[None])
    rates = scipy.sparse.csr_array(scipy.sparse.vstack([quotas.rates, budget]))
    tied = np.zeros(len(reached), dtype=bool)
    tied[binding] = _dependent(rates[binding][:, free])
    return tied[:-1], bool(tied[-1])


def _at(values: Floats, limits: Floats) -> Flags:
    return np.asarray(np.abs(values - limits) <= _AT_LIMIT * values)


def _dependent(rows: Sparse) -> Flags:
    """Say which rows take part in a combination that adds up to 0."""
    # A row that has a column to itself takes part in none, which settles most without algebra.
    suspect = np.ones(rows.shape[0], dtype=bool)
    while (cleared := suspect & (rows @ (suspect @ rows.sign() == 1) > 0)).any():
        suspect &= ~cleared
    rest = rows[np.flatnonzero(suspect)]
    gram = (rest @ rest.T).toarray()
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    suspect[suspect] = (vectors[:, values < _ROUNDING] ** 2).sum(axis=1) > _ROUNDING
    return suspect

"""Better multipliers for the limits that reach across domains, by cutting planes.

The continuous optimum's multipliers are not the best once each domain takes whole units, which
leaves the other limits more slack. The bound is ``Σ_d z_d(λ) − λ·allowance``, where z_d is the
least of ``cost + λ·use`` over the domain's plans. The plans seen so far overstate each z_d, and
give a linear programme for the next λ to try. It is kept in a box about the best λ so far, as it
knows nothing of plans further off. This is the dual of Dantzig and Wolfe's master problem.

The programme only suggests multipliers. A bound holds for any.
"""

from __future__ import annotations

import numpy as np
import scipy

from pdalloc._core.arrays import Floats, Ints, excess
from pdalloc._engine.integer import highs
from pdalloc._engine.problem import Problem
from pdalloc._engine.term_matrix import TermMatrix

# The box lets a multiplier move by this share of itself, and the second share of the largest.
_OWN_SHARE = 0.3
_LARGEST_SHARE = 0.05


class Planes:
    """The plans seen so far of each domain, and what they use of the given rows."""

    def __init__(self, problem: Problem, matrix: TermMatrix, domain: Ints, rows: Ints) -> None:
        self.problem, self.rows = problem, rows
        everyone = np.arange(len(domain))
        self.members = scipy.sparse.csr_array((np.ones(len(domain)), (domain, everyone)))
        scaled = scipy.sparse.diags_array(1 / matrix.scale) @ matrix.columns(everyone)
        self.coefficients = scipy.sparse.csr_array(scaled)[rows].T
        self.allowance = (matrix.allowance / matrix.scale)[rows]
        self.costs: list[Floats] = []
        self.uses: list[scipy.sparse.csr_array] = []

    def add(self, n: Floats) -> None:
        """Note a plan for every domain."""
        added = scipy.sparse.diags_array(excess(n, self.problem.hi))
        self.costs.append(np.asarray(self.members @ (self.problem.cost.rate * n)))
        self.uses.append(scipy.sparse.csr_array(self.members @ added @ self.coefficients))

    def suggest(self, multipliers: Floats) -> tuple[Floats, float]:
        """Return the most promising multipliers near these, and the most that they can bound."""
        now = multipliers[self.rows]
        step = _OWN_SHARE * now + _LARGEST_SHARE * now.max()
        least = np.maximum(now - step, 0)
        use, domains = scipy.sparse.vstack(self.uses), self.members.shape[0]
        # The columns are each λ and each z_d, counted from their least in the box.
        values = np.concatenate(self.costs) + use @ least
        base = values.reshape(-1, domains).min(axis=0)
        own = scipy.sparse.vstack([scipy.sparse.eye_array(domains)] * len(self.uses))
        programme = highs.Programme(
            objective=np.append(self.allowance, -np.ones(domains)),
            upper=np.append(now + step - least, np.full(domains, np.inf)),
            whole=np.zeros(len(now) + domains, dtype=bool),
            matrix=scipy.sparse.csr_array(scipy.sparse.hstack([-use, own])),
            least=np.full(len(values), -np.inf),
            most=values - np.tile(base, len(self.uses)),
        )
        x = highs.minimise(programme, nodes=1, sub_searches=False).x
        if x is None:
            return multipliers, -np.inf
        suggested = multipliers.copy()
        suggested[self.rows] = least + np.maximum(x[: len(now)], 0)
        return suggested, float(base.sum() - least @ self.allowance - programme.objective @ x)

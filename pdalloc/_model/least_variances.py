"""V*, the least variance of each estimate, by which the relative criteria divide."""

from dataclasses import replace

import numpy as np

from pdalloc._core.arrays import Floats, excess
from pdalloc._core.partitions import members
from pdalloc._core.tolerances import TOLERANCE
from pdalloc._engine.continuous.relaxation import relax
from pdalloc._engine.continuous.water_filling import optimum_sizes
from pdalloc._engine.problem import LeastVariance, LinearLimit, Problem
from pdalloc._inputs.options import Size
from pdalloc._model.one_stage import OneStageEstimates
from pdalloc._model.solving import solved
from pdalloc._model.spent_money import for_the_engine, random_cost
from pdalloc._support.errors import StrataError, show


def least_shares(estimates: OneStageEstimates, size: Size) -> Floats:
    """Return each estimate's summed shares, in fractions of units, if it had the whole sample."""
    design, domains = estimates.design, estimates.domains
    # The size must be one that can be drawn at all.
    problem = design.problem(size, LeastVariance(np.zeros(len(design.lo))))
    problem, cost = replace(problem, integer=False), design.cost(size)
    spare = size.net - cost.of(design.lo)
    if spare < 0 or (size.n is not None and size.n > design.hi.sum()):
        solved(problem, size, design=design)

    # The other strata stay at their minimums, so each domain can be solved alone.
    least = np.ones(estimates.shape)
    reserve = cost.margin(design.lo)
    done = np.nan_to_num(design.checked.columns.get("n_done", np.zeros(len(design.lo))))
    parts = members(domains.codes)
    for code in range(len(least)):
        part, value = domains.part_and_value(code)
        rows = parts[part]
        lo, hi, rate = design.lo[rows], design.hi[rows], cost.rate[rows]
        for j in np.flatnonzero(design.weights).tolist():
            a = estimates.coefficients[rows, value, j]
            if cost.risk is None:
                n = optimum_sizes(a, lo, hi, rate, spare + float(rate @ lo))[0]
            else:
                n = _under_risk(a, lo, hi, rate, cost.risk[rows], done[rows], spare, reserve)
            least[code, j] = a @ excess(n, hi) + estimates.floors[code, j]
            if not least[code, j] > TOLERANCE * (a @ (1 / hi)):
                raise no_ratio(estimates, code, j)
    return least


def _under_risk(
    a: Floats,
    lo: Floats,
    hi: Floats,
    rate: Floats,
    risk: Floats,
    done: Floats,
    spare: float,
    reserve: float,
) -> Floats:
    """Return a domain's best sizes, given what the whole table's minimums leave and hold back.

    The other strata add a constant under the root of the reserve. One more stratum, fixed at one
    unit, carries it. Its rate cancels, and only has to be positive.
    """
    others = max(reserve**2 - float(risk @ (lo - done) ** 2), 0.0)
    cost = random_cost(np.append(rate, rate.min()), np.append(risk, others), np.append(done, 0.0))
    lo, hi = np.append(lo, 1.0), np.append(hi, 1.0)
    budget = LinearLimit(cost, cost.of(lo) + max(spare, 0.0))
    problem = Problem(lo, hi, LeastVariance(np.append(a, 0.0)), linear_limits=(budget,))
    return relax(for_the_engine(problem)).n[:-1]


def no_ratio(estimates: OneStageEstimates, code: int, variable: int) -> StrataError:
    """Explain that a V* of 0 cannot be divided by."""
    return StrataError(
        f"The variance of {show(estimates.design.variables[variable])} can be brought to 0 "
        f"{estimates.domains.describe(code)} at this size, so it cannot enter a ratio. Leave it "
        "out with variables= or weights=, or use the criterion 'cv' or 'trace'."
    )

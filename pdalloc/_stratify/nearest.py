"""How near to a plan a stratification is that has none within the quotas."""

from typing import NamedTuple

import numpy as np

from pdalloc._engine.problem import Problem
from pdalloc._engine.refusals import (
    OverBudgetError,
    QuotaConflictError,
    TooManyUnitsError,
    UnreachableError,
)
from pdalloc._engine.solve import solve


class Shortfall(NamedTuple):
    """What the engine advises. The least sorts first."""

    more_to_come: bool  # whether that change is not enough
    share: float  # by which the quota or size must move
    cap: int = -1  # the quota whose max is to be raised, if any


def shortfall(problem: Problem) -> Shortfall:
    """Return what would have to change for a problem to have a plan."""
    enough, asked, cap = True, problem.budget.most, -1
    try:
        solve(problem)
    except UnreachableError:
        return Shortfall(True, np.inf)
    except TooManyUnitsError as refusal:
        nearest = refusal.most
    except OverBudgetError as refusal:
        nearest = refusal.needed
    except QuotaConflictError as conflict:
        enough, nearest, row = conflict.enough, conflict.nearest, conflict.change
        if row is not None and (quotas := problem.quotas) is not None:
            cap = row if nearest > quotas.most[row] else -1
            asked = quotas.least[row] if cap < 0 else quotas.most[row]
    else:
        return Shortfall(False, 0.0)
    if np.isnan(nearest):
        return Shortfall(True, np.inf)
    return Shortfall(not enough, abs(nearest - asked) / max(nearest, asked), cap)

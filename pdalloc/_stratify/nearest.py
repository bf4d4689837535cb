"""Of several stratifications that have no plan within the quotas, find the one that is nearest."""

import numpy as np

from pdalloc._engine.problem import Problem
from pdalloc._engine.refusals import (
    OverBudgetError,
    QuotaConflictError,
    TooManyUnitsError,
    UnreachableError,
)
from pdalloc._engine.solve import solve


def shortfall(problem: Problem) -> tuple[bool, float]:
    """Say whether more than one change is needed, and by what share the engine's advice moves."""
    enough, least, most = True, problem.budget.most, problem.budget.most
    try:
        solve(problem)
    except UnreachableError:
        return True, np.inf
    except TooManyUnitsError as refusal:
        nearest = refusal.most
    except OverBudgetError as refusal:
        nearest = refusal.needed
    except QuotaConflictError as conflict:
        enough, nearest = conflict.enough, conflict.nearest
        if conflict.change is not None and (quotas := problem.quotas) is not None:
            least, most = quotas.least[conflict.change], quotas.most[conflict.change]
    else:
        return False, 0.0
    if np.isnan(nearest):
        return True, np.inf
    side = least if nearest < least else most
    return not enough, abs(nearest - side) / max(nearest, side)

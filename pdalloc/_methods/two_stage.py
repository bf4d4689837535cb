"""Two-stage designs."""

import pandas as pd

from pdalloc._inputs.ignored import warn_in_two_stages
from pdalloc._inputs.labels import By
from pdalloc._inputs.options import (
    Options,
    Size,
    Variables,
    Weights,
)
from pdalloc._inputs.record import Method
from pdalloc._inputs.table import check_two_stage
from pdalloc._model.solving import solved
from pdalloc._model.two_stage import Estimator, two_stages
from pdalloc._plan.plan import Plan
from pdalloc._plan.table import to_frame
from pdalloc._support.docs import documented


@documented
def two_stage(
    table: pd.DataFrame,
    *,
    budget: float,
    overhead: float = 0.0,
    by: By = None,
    estimator: Estimator = "ratio",
    variables: Variables = None,
    weights: Weights = None,
    n_min: int | None = None,
    fpc: bool = True,
    integer: bool = True,
    effort: float = 1.0,
) -> pd.DataFrame:
    """Choose how many primary units to draw in each stratum, and how many elements in each.

    Parameters
    ----------
    table : DataFrame
        With ``c1_h`` and ``c2_h``, the costs of a primary unit and of an element. Either a row
        per stratum, with ``N_h`` units of ``M_h`` elements and the standard deviations between
        and within them, ``sb_<v>`` and ``sw_<v>``; or a row per primary unit, with ``M_hi``,
        ``mean_<v>`` and ``s_<v>``, as ``tabulate(psu=...)`` gives.
    budget : float
        The most to spend. With a row per primary unit, it holds in expectation.
    overhead : float, default 0
        A fixed cost, taken out of the budget first.
    by : str or list of str, optional
        With a row per primary unit, the columns that name its stratum. The default is the keys
        that `tabulate` recorded, else one stratum.
    estimator : {"ratio", "unbiased"}, default "ratio"
        The weighted mean that estimation packages compute, or the estimated total over the
        known number of elements. They differ only if primary units differ in size.
    variables : str or list of str, optional
        The variables to use. The default is all.
    weights : dict, optional
        The importance of each variable's variance. Those not named weigh 0.
    n_min : int, default 2
        The fewest primary units in a stratum.
    fpc : bool, default True
        Whether both stages have the finite population correction.
    {search}

    Returns
    -------
    DataFrame
        The table with ``n_h`` and ``m_h`` (or ``m_hi``), their continuous optima
        ``n_continuous`` and ``m_continuous``, ``variance_<v>``, ``variance``, ``efficiency``,
        an element's ``design_weight``, and the expected ``stratum_cost``.

    References
    ----------
    Khan, Chand and Ahmad, "Optimum allocation in two-stage and stratified two-stage sampling
    for multivariate surveys".

    Examples
    --------
    >>> table = pd.DataFrame(
    ...     {"N_h": [500], "M_h": 40, "sb_y": 2.0, "sw_y": 6.0, "c1_h": 100, "c2_h": 10}
    ... )
    >>> table.strata.two_stage(budget=6000)[["n_h", "m_h"]]
       n_h  m_h
    0   30   10
    """
    size = Size(budget=budget, overhead=overhead)
    options = Options(variables, weights, n_min, None, fpc, integer, effort)
    design = two_stages(check_two_stage(table, options), options, by, estimator)
    warn_in_two_stages(table, design.variables)
    method = Method(f"two_stage({estimator})", by=design.by, estimator=estimator)
    solution = solved(design.least_variance(size, design.weights), size)
    return to_frame(Plan(design, size, method, solution))

"""Two-stage designs."""

from typing import Literal

import pandas as pd

from pdalloc._inputs.clusters import Selection
from pdalloc._inputs.labels import By
from pdalloc._inputs.options import Options, Size, Variables, Weights
from pdalloc._inputs.record import Method
from pdalloc._inputs.targets import Targets, listed_targets, with_interval
from pdalloc._methods.stage_planner import planner
from pdalloc._model.stages import Estimator
from pdalloc._plan.table import to_frame
from pdalloc._support.docs import documented
from pdalloc._support.errors import StrataError
from pdalloc._support.progress import shows_progress
from pdalloc._survey.intervals.evidence import Name, Side


@shows_progress
@documented
def two_stage(
    table: pd.DataFrame,
    *,
    targets: Targets | None = None,
    budget: float | None = None,
    overhead: float = 0.0,
    selection: Selection | None = None,
    size: str | None = None,
    m: int | str | None = None,
    by: By = None,
    estimator: Estimator = "ratio",
    unreachable: Literal["error", "skip"] = "error",
    variables: Variables = None,
    weights: Weights = None,
    n_min: int | None = None,
    fpc: bool = True,
    integer: bool = True,
    effort: float = 1.0,
    interval: Name = "normal",
    side: Side = "both",
) -> pd.DataFrame:
    """Choose how many clusters to draw in each stratum, and how many elements in each.

    Parameters
    ----------
    table : DataFrame
        With ``c1_h`` and ``c2_h``, the costs of a cluster and of an element, in one of four shapes:

        - a row per cluster, with ``M_hi`` elements, an ``icc`` or ``icc_<v>``, and the stratum's
          ``mean_<v>`` and ``s_<v>``, or ``prop_<v>``;
        - a row per cluster, with ``M_hi`` and its own ``mean_<v>`` and ``s_<v>``, as
          ``tabulate(psu=...)`` gives;
        - a row per stratum of ``N_h`` elements, with an icc, and perhaps ``K_h`` clusters;
        - a row per stratum of ``N_h`` clusters of ``M_h`` elements, with the standard deviations
          between and within them, ``sb_<v>`` and ``sw_<v>``.

        It may have ``n_min``, ``n_max``, ``take_all``, ``m_min``, ``m_max``, ``response_rate``,
        ``response_rate_<v>`` and ``eligible_<v>``; and ``deff`` or ``deff_<v>``, a factor on the
        variance for what the clusters do not explain. All but the last shape may have ratios, and
        the second may have domains that cut across the strata.
    targets : DataFrame or list of dict, optional
        Precision to reach, as `min_cost` takes it. Alone, they are met at the least cost.
    budget : float, optional
        The most to spend, for the least weighted variance. With a row per cluster, it holds in
        expectation.
    overhead : float, default 0
        A fixed cost, taken out of the budget first.
    selection : {"srs", "pps"}, optional
        Whether clusters are drawn with equal probabilities, or in proportion to size. The default
        is the table's column ``selection``, else ``"srs"``.
    size : str, optional
        The column that measures size, if it is not ``M_hi``.
    m : int or str, optional
        A fixed take, or the column of each stratum's. By default the take is chosen too. A certain
        cluster takes more, in proportion to its size, and a smaller cluster is taken whole.
    by : str or list of str, optional
        With a row per primary unit, the columns that name its stratum. The default is the keys
        that `tabulate` recorded, else one stratum.
    estimator : {"ratio", "unbiased"}, default "ratio"
        The weighted mean that estimation packages compute, or the estimated total over the
        known number of elements. They differ only if primary units differ in size.
    unreachable : {"error", "skip"}, default "error"
        What to do about targets that the largest sample allowed would miss; see `min_cost`.
    variables : str or list of str, optional
        The variables to use. The default is all.
    weights : dict, optional
        The importance of each variable's variance. Those not named weigh 0.
    n_min : int, default 2
        The fewest primary units in a stratum.
    fpc : bool, default True
        Whether both stages have the finite population correction.
    {search}
    interval, side : optional
        The interval that each ``moe`` among the `targets` is of, as for `min_cost`.

    Returns
    -------
    DataFrame
        The table with ``n_h``, the take ``m_h``, ``n_certain`` and ``selection``; for each listed
        cluster its ``inclusion_prob`` and its own take ``m_hi``; ``n_continuous``,
        ``m_continuous``, ``variance_<v>``, ``variance``, ``efficiency``, an element's
        ``design_weight``, and the expected ``stratum_cost``.

    Notes
    -----
    With a budget alone, equal probabilities, and no icc, rates, design effects, ratios, crossing
    domains, bounds on the take or empty clusters, the design is the paper's. Each listed cluster
    then gets the take that suits it best, in ``m_hi``.

    References
    ----------
    Khan, Chand and Ahmad, "Optimum allocation in two-stage and stratified two-stage sampling
    for multivariate surveys".

    Examples
    --------
    >>> table = pd.DataFrame(
    ...     {"N_h": [80_000], "prop_yes": 0.4, "icc": 0.05, "c1_h": 300, "c2_h": 20}
    ... )
    >>> table.strata.two_stage(targets={"moe": 0.03}, selection="pps")[["n_h", "m_h"]]
       n_h  m_h
    0  111   16
    """
    if budget is None and (targets is None or overhead):
        raise StrataError("Give targets=, budget=, or both. overhead= goes with budget=.")
    spending = None if budget is None else Size(budget=budget, overhead=overhead)
    options = Options(variables, weights, n_min, None, fpc, integer, effort)
    method = Method("two_stage", estimator=estimator, selection=selection, measure=size, take=m)
    stated = with_interval([] if targets is None else listed_targets(targets), interval, side)
    return to_frame(planner(table, options, method, by, stated or None, unreachable)(spending))

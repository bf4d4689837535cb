"""Two-stage designs."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import pandas as pd

from pdalloc._inputs.checks import one_of, require_frame
from pdalloc._inputs.clusters import Selection, beyond_the_paper, check_clusters, stated_selection
from pdalloc._inputs.columns import has_icc, is_two_stage
from pdalloc._inputs.ignored import warn_in_two_stages
from pdalloc._inputs.labels import By, key_names
from pdalloc._inputs.options import Options, Size, Variables, Weights
from pdalloc._inputs.record import Method, read_record
from pdalloc._inputs.table import check_two_stage
from pdalloc._inputs.targets import Targets, listed_targets, targets_for
from pdalloc._model import doubts
from pdalloc._model.cluster_setup import clustered, warn_of_design, warn_of_lone_draws
from pdalloc._model.cluster_terms import modelled_variables
from pdalloc._model.limits import limits_of
from pdalloc._model.solving import solved
from pdalloc._model.stages import Estimator, strata_of
from pdalloc._model.two_stage import two_stages
from pdalloc._model.unreachable import pursued, warn_of_skipped
from pdalloc._plan.plan import Plan
from pdalloc._plan.table import to_frame
from pdalloc._support.docs import documented
from pdalloc._support.errors import StrataError, warn
from pdalloc._support.numbers import count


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
        ``response_rate_<v>`` and ``eligible_<v>``.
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

    Returns
    -------
    DataFrame
        The table with ``n_h``, the take ``m_h``, ``n_certain`` and ``selection``; for each listed
        cluster its ``inclusion_prob`` and its own take ``m_hi``; ``n_continuous``,
        ``m_continuous``, ``variance_<v>``, ``variance``, ``efficiency``, an element's
        ``design_weight``, and the expected ``stratum_cost``.

    Notes
    -----
    With a budget alone, equal probabilities, and no icc, rates, bounds on the take or empty
    clusters, the design is the paper's. Each listed cluster then gets the take that suits it best,
    in ``m_hi``.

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
    return to_frame(planner(table, options, method, by, targets, unreachable)(spending))


def planner(
    table: pd.DataFrame,
    options: Options,
    asked: Method,
    by: By,
    targets: Targets | None,
    unreachable: str,
) -> Callable[[Size | None], Plan]:
    """Check all that holds at any budget, and return what makes the plan for one."""
    require_frame(table)
    one_of("unreachable", unreachable, ("error", "skip"))
    if unreachable == "skip" and targets is None:
        raise StrataError("unreachable= goes with targets=.")
    selection = (stated_selection(table) or "srs") if asked.selection is None else asked.selection
    if asked.measure is not None and selection == "srs":
        raise StrataError("size= goes with selection='pps'.")
    name = f"two_stage({asked.estimator})"
    plain = selection == "srs" and targets is None and asked.take is None
    if plain and _is_the_papers(table, options, by):
        paper = two_stages(check_two_stage(table, options), options, by, str(asked.estimator))
        warn_in_two_stages(table, paper.variables, paper.checked.columns)
        made = Method(name, by=paper.by, estimator=asked.estimator)

        def papers_plan(size: Size | None) -> Plan:
            assert size is not None  # Without targets there is a budget.
            return Plan(paper, size, made, solved(paper.least_variance(size, paper.weights), size))

        return papers_plan

    checked = check_clusters(table, options, asked.measure)
    method = replace(
        asked,
        name=name,
        by=None if by is None else key_names(by),
        selection=selection,
        take=asked.take
        if asked.take is None or isinstance(asked.take, str)
        else count("m", asked.take, 1),
        targets=None if targets is None else targets_for(checked, listed_targets(targets)),
        unreachable="skip" if unreachable == "skip" else None,
    )
    design = clustered(checked, options, method)
    method = replace(method, by=design.by)
    correlations = ["icc", *(f"icc_{v}" for v in design.variables)]
    warn_in_two_stages(table, design.variables, [*checked.columns, *correlations, method.take])
    if asked.take is None and "m_h" in table and "m_continuous" not in table:
        warn("Ignoring 'm_h', as the take is chosen afresh. To keep it, give m='m_h'.")
    warn_of_design(design, method)
    stated = limits_of(design, method.targets or [], undefined=method.unreachable is not None)
    limits = pursued(method, stated)
    doubts.warn_of_odd_targets(limits)
    if method.unreachable:
        warn_of_skipped(stated)

    def plan(size: Size | None) -> Plan:
        found = solved(design.problem(size, limits), size, limits)
        sizes, continuous = design.from_solver(found.n), design.from_solver(found.continuous)
        warn_of_lone_draws(design, sizes)
        return Plan(design, size, method, replace(found, n=sizes, continuous=continuous))

    return plan


def in_two_stages(table: pd.DataFrame, given: Method) -> bool:
    """Say whether a report that makes its own plans is to make them by `planner`."""
    require_frame(table)
    return (
        is_two_stage(table.columns) or (given.selection, given.measure, given.take) != (None,) * 3
    )


def as_planned(table: pd.DataFrame, given: Method, by: By) -> tuple[Method, By]:
    """Fill in from a two-stage plan's record what the arguments leave open."""
    record = read_record(table).plan
    made = record.method if record is not None and record.method.estimator else Method("two_stage")
    measure = given.measure or (made.measure if given.selection != "srs" else None)
    take = made.take if given.take is None else given.take
    asked = replace(given, estimator=made.estimator or "ratio", measure=measure, take=take)
    return asked, made.by if by is None and "M_hi" in table else by


def _is_the_papers(table: pd.DataFrame, options: Options, by: By) -> bool:
    """Say whether the paper's design allows for all that a table holds."""
    if beyond_the_paper(table):
        return False
    if "M_hi" not in table or not has_icc(table.columns):
        return True
    checked = check_clusters(table, options)
    return not modelled_variables(checked, strata_of(checked, by)[1]).any()

"""One allocation for several variables."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import pandas as pd

from pdalloc._engine.problem import FollowRule, Problem
from pdalloc._inputs.checks import one_of
from pdalloc._inputs.labels import By, key_names
from pdalloc._inputs.options import Criterion, Options, Size, Variables, Weights
from pdalloc._inputs.quotas import QuotaTable, listed_quotas
from pdalloc._inputs.record import Method
from pdalloc._inputs.targets import Targets, listed_targets, targets_for
from pdalloc._methods.common import read_design, solved_plan, warn_of_outcome
from pdalloc._model import criteria, diagnostics
from pdalloc._model.criteria import MAX_TARGET, squared_stretch, warn_if_stuck
from pdalloc._model.limits import Limits, limits_of
from pdalloc._model.one_stage import OneStage
from pdalloc._model.solving import own_optima
from pdalloc._model.unreachable import (
    pursued,
    reachable_only,
    read_unreachable,
    unreachable_error,
    warn_of_skipped,
    warn_of_unreachable,
)
from pdalloc._plan.plan import Plan
from pdalloc._plan.table import to_frame
from pdalloc._support.docs import documented
from pdalloc._support.errors import StrataError
from pdalloc._support.progress import shows_progress

#: The criteria that follow a power mean of the variables' own optima, and their powers.
AVERAGES: dict[str | None, int] = {"cochran": 1, "chatterjee": 2}
CRITERIA = get_args(Criterion)


@shows_progress
@documented
def compromise(
    table: pd.DataFrame,
    criterion: Criterion = "trace",
    *,
    n: float | None = None,
    budget: float | None = None,
    overhead: float = 0.0,
    probability: float | None = None,
    by: By = None,
    targets: Targets | None = None,
    unreachable: Literal["error", "skip"] = "error",
    quotas: QuotaTable | None = None,
    variables: Variables = None,
    weights: Weights = None,
    n_min: int | None = None,
    max_weight: float | None = None,
    fpc: bool = True,
    integer: bool = True,
    effort: float = 1.0,
) -> pd.DataFrame:
    """Find the best allocation for several variables at once.

    Parameters
    ----------
    {table}
    criterion : str, default "trace"
        With V a variance, V* the least that it could be on its own, and w a weight, minimise
        Σ w·V (``"trace"``), Σ w·V/V* (``"relative"``) or Σ w·CV² (``"cv"``); or the largest
        w·V/V* (``"max_relative"``), w·CV² (``"max_cv"``) or w·V (``"max_se"``). ``"cochran"``
        and ``"chatterjee"`` follow the mean, and the root mean square, of the variables' own
        optima. ``"max_target"`` minimises the largest ratio of a reached to an asked standard
        error, over the `targets`.
    {size}
    by : str or list of str, optional
        A column, or columns to cross. The terms are then the variables in each of its domains.
    targets : DataFrame or list of dict, optional
        Precision that the plan must also reach; see `min_cost`. Under ``"max_target"`` the plan
        comes as near to them as it can, and `summary` says how near, as ``stretch``.
    unreachable : {"error", "skip"}, default "error"
        ``"skip"`` leaves out the targets that the largest sample allowed misses, or whose CV is not
        defined, and warns. Without it, ``"max_target"`` pursues the first kind too, and warns.
    {quotas}
    {model}
    {search}

    Returns
    -------
    {plan}

    Raises
    ------
    InfeasibleError
        If the size cannot cover the minimums or the targets, or if quotas conflict. It gives the
        nearest value that works.

    Notes
    -----
    V = Σ W²·deff·s²·(1/(r·n) − 1/N), for the mean under simple random sampling in each
    stratum, with W = N/ΣN and response rate r. V* and the variables' own optima ignore quotas.

    Examples
    --------
    >>> table = pdalloc.datasets.seven_strata()
    >>> table.strata.compromise("trace", budget=4000, fpc=False)["n_h"].tolist()
    [39, 43, 32, 54, 60, 54, 90]
    """
    size = Size(n, budget, overhead, probability)
    options = Options(variables, weights, n_min, max_weight, fpc, integer, effort)
    design = read_design(table, options)
    method, asked = read_criterion(design, criterion, by, targets, quotas, unreachable)
    limits = targets_to_pursue(method, asked)
    plan = compromise_plan(design, size, method, limits)
    warn_of_unmet(method, asked)
    if criterion == MAX_TARGET and all(own.reachable.all() for own in limits):
        warn_if_stuck(limits, plan.sizes)
    warn_of_outcome(design, plan, limits)
    return to_frame(plan)


def read_criterion(
    design: OneStage,
    criterion: str,
    by: By = None,
    targets: Targets | None = None,
    quotas: QuotaTable | None = None,
    unreachable: str = "error",
) -> tuple[Method, list[Limits]]:
    """Check the arguments of `compromise` that hold at any size."""
    one_of("criterion", criterion, CRITERIA)
    if criterion in AVERAGES and (by is not None or targets is not None):
        raise StrataError(
            f"{criterion!r} is a fixed rule, and takes neither by= nor targets=. Leave them out, "
            "or choose a criterion that optimises, such as 'relative'."
        )
    if criterion == MAX_TARGET:
        _check_max_target(design, by, targets)
    method, limits = read_demands(design, f"compromise({criterion})", targets, quotas, unreachable)
    if criterion == MAX_TARGET and not all(own.is_normal for own in limits):
        raise StrataError(
            f"{MAX_TARGET!r} compares standard errors, so its targets take no interval but "
            "'normal'. Plan with that, and see reported_moe in precision()."
        )
    keys = None if by is None else key_names(by)
    diagnostics.warn_of_odd_criterion(design, criterion, by)
    return replace(method, criterion=criterion, by=keys), limits


def read_demands(
    design: OneStage,
    name: str,
    targets: Targets | None,
    quotas: QuotaTable | None,
    unreachable: str,
) -> tuple[Method, list[Limits]]:
    """Check the targets and quotas that a method's plan must keep."""
    skip = read_unreachable(unreachable, has_targets=targets is not None)
    stated = None if targets is None else targets_for(design.checked, listed_targets(targets))
    limits = limits_of(design, stated or [], undefined=skip is not None)
    diagnostics.warn_of_odd_targets(reachable_only(limits) if skip else limits)
    held = listed_quotas(design.checked, quotas)
    return Method(name, targets=stated, quotas=held, unreachable=skip), limits


def targets_to_pursue(method: Method, asked: list[Limits]) -> list[Limits]:
    """Return the targets that are not skipped, or refuse those that leave no plan."""
    limits = pursued(method, asked)
    if method.criterion == MAX_TARGET:
        if not limits:
            raise unreachable_error(asked)
    elif not all(own.reachable.all() for own in limits):
        raise unreachable_error(asked, skippable=True)
    return limits


def warn_of_unmet(method: Method, asked: list[Limits]) -> None:
    """Warn of targets that no size would meet, whether they were skipped or pursued."""
    if method.unreachable:
        warn_of_skipped(asked)
    else:
        warn_of_unreachable(asked)


def _check_max_target(design: OneStage, by: By, targets: Targets | None) -> None:
    if targets is None:
        raise StrataError(f'{MAX_TARGET!r} needs targets=, such as [{{"cv": 0.02}}].')
    if by is not None:
        raise StrataError(f"{MAX_TARGET!r} takes no by=. Give each target its own `by`.")
    if design.options.weights is not None:
        raise StrataError(
            f"{MAX_TARGET!r} takes no weights=. To favour a variable, tighten its target."
        )


def compromise_plan(design: OneStage, size: Size, method: Method, limits: list[Limits]) -> Plan:
    """Make the plan of `compromise`."""

    def state(design: OneStage, limits: list[Limits]) -> Problem:
        return compromise_problem(design, size, method, limits)

    return solved_plan(design, size, method, state, limits)


def compromise_problem(
    design: OneStage, size: Size, method: Method, limits: list[Limits]
) -> Problem:
    """State `compromise`."""
    if method.criterion == MAX_TARGET:
        return design.problem(size, squared_stretch(design, limits))
    if method.criterion not in AVERAGES:
        return criteria.target_problem(design, size, method, limits)
    design.checked.require_variables()
    criteria.refuse_small_size(design, size, method, limits)
    optima, power = np.column_stack(own_optima(design, size)), AVERAGES[method.criterion]
    return design.problem(size, FollowRule((optima**power @ design.weights) ** (1 / power)))

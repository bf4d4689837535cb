"""Fuzzy programming: a compromise between each variable's best and worst."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats
from pdalloc._core.tolerances import PROVED
from pdalloc._engine.problem import Problem
from pdalloc._inputs.checks import one_of
from pdalloc._inputs.options import (
    Options,
    Size,
    Variables,
    Weights,
    by_variable,
    require_known,
)
from pdalloc._inputs.quotas import QuotaTable
from pdalloc._inputs.record import Method
from pdalloc._inputs.targets import Targets
from pdalloc._methods.common import read_design, solved_plan, warn_of_outcome
from pdalloc._methods.compromise import read_demands, targets_to_pursue, warn_of_unmet
from pdalloc._methods.payoff import own_designs
from pdalloc._methods.pilots import Pools
from pdalloc._model.limits import Limits
from pdalloc._model.memberships import fuzzy_problem, held_limits
from pdalloc._model.one_stage import OneStage
from pdalloc._plan.plan import Plan
from pdalloc._plan.table import to_frame
from pdalloc._support.docs import documented
from pdalloc._support.errors import InfeasibleError, StrataError, show
from pdalloc._support.numbers import number
from pdalloc._support.progress import shows_progress

Model = Literal["additive", "goal", "maxmin", "per_objective"]
MODELS = get_args(Model)
_Variances = Mapping[str, float] | None


@shows_progress
@documented
def fuzzy(
    table: pd.DataFrame,
    model: Model = "additive",
    *,
    n: float | None = None,
    budget: float | None = None,
    overhead: float = 0.0,
    probability: float | None = None,
    pools: Pools | None = None,
    lower: _Variances = None,
    upper: _Variances = None,
    quotas: QuotaTable | None = None,
    variables: Variables = None,
    weights: Weights = None,
    n_min: int | None = None,
    max_weight: float | None = None,
    fpc: bool = True,
    integer: bool = True,
    effort: float = 1.0,
    targets: Targets | None = None,
    unreachable: Literal["error", "skip"] = "error",
) -> pd.DataFrame:
    """Score each variable from 0 to 1, between its worst and its best, and maximise the scores.

    A variable's membership is g = (U − V)/(U − L), where L is its variance under its own design
    and U its worst under any variable's; see `payoff`. Those designs keep the targets and quotas
    too, so the scores are among the plans that are allowed.

    A score is a share of the range U − L, so a variable with a wide range can score well at a
    variance far above its best. ``compromise("max_relative")`` minimises the largest V/L.

    Parameters
    ----------
    {table}
    model : {"additive", "goal", "maxmin", "per_objective"}, default "additive"
        Maximise the mean of g; the mean of min(g, 1); the least g; or the mean of min(g, 1)
        with every g at least 0.
    {size}
    pools : dict, optional
        Strata that share a variance; see `payoff`. They affect only L and U.
    lower, upper : dict, optional
        ``{variable: variance}``, in place of L and U.
    {quotas}
    {model}
    {search}
    targets : DataFrame or list of dict, optional
        Precision that the plan must also reach; see `min_cost`.
    unreachable : {"error", "skip"}, default "error"
        ``"skip"`` leaves out the targets that the largest sample allowed misses, and warns.

    Returns
    -------
    {plan}
        `summary` shows each ``membership_<v>``.

    Notes
    -----
    A variable with U = L is held to that variance, and has membership 1; if all agree, the plan
    is their common optimum. Weights scale each variable's shortfall 1 − g.

    References
    ----------
    Varshney, Gupta and Ali, "An optimum multivariate-multiobjective stratified sampling design:
    fuzzy programming approach".

    Examples
    --------
    >>> table, pools = pdalloc.datasets.five_strata(), pdalloc.datasets.five_strata_pools()
    >>> table.strata.fuzzy("maxmin", n=100, pools=pools, fpc=False)["n_h"].tolist()
    [28, 8, 27, 23, 14]
    """
    size = Size(n, budget, overhead, probability)
    design = read_design(
        table, Options(variables, weights, n_min, max_weight, fpc, integer, effort)
    )
    one_of("model", model, MODELS)
    method, asked = read_demands(design, "fuzzy", targets, quotas, unreachable)
    limits = targets_to_pursue(method, asked)
    try:
        own_sizes = own_designs(design, size, pools, method, limits)
    except InfeasibleError:
        if not _covers(design, lower) or not _covers(design, upper):
            raise
        own_sizes = []  # The size to ask for may be that of `upper`, and not of the minimums.
    plan = fuzzy_plan(design, size, model, own_sizes, method, limits, lower, upper)
    warn_of_unmet(method, asked)
    warn_of_outcome(design, plan, limits)
    return to_frame(plan)


def _covers(design: OneStage, stated: _Variances) -> bool:
    """Say whether `lower` or `upper` is given for every variable with weight."""
    used = [v for v, weight in zip(design.variables, design.weights, strict=True) if weight]
    return isinstance(stated, Mapping) and set(used) <= set(map(str, stated))


def fuzzy_plan(
    design: OneStage,
    size: Size,
    model: str,
    own_sizes: list[Floats],
    method: Method,
    limits: Sequence[Limits] = (),
    lower: _Variances = None,
    upper: _Variances = None,
) -> Plan:
    """Make the plan of `fuzzy`, given each variable's own sizes, and the targets and quotas."""
    variables, used = design.variables, np.flatnonzero(design.weights)
    best, worst = np.zeros((2, len(variables)))
    if own_sizes:
        payoffs = np.array([design.variances(sizes) for sizes in own_sizes])
        best[used], worst[used] = payoffs[np.arange(len(used)), used], payoffs.max(axis=0)[used]
    for argument, stated, values in (("lower", lower, best), ("upper", upper, worst)):
        given = {} if stated is None else by_variable(argument, stated)
        require_known(argument, given, [variables[j] for j in used])
        for v, x in given.items():
            values[variables.index(v)] = number(argument, x, "at least 0", lambda x: x >= 0)
    for j in np.flatnonzero(best > worst):
        raise StrataError(
            f"For {show(variables[j])}, lower ({best[j]:g}) is above upper ({worst[j]:g}). Give "
            "the best variance in lower=, and the worst in upper=."
        )
    best = np.where(worst - best <= PROVED * worst, worst, best)

    memberships = {variables[j]: [best[j], worst[j]] for j in used}
    method = replace(method, name=f"fuzzy({model})", memberships=memberships)

    def state(design: OneStage, limits: list[Limits]) -> Problem:
        return replace(fuzzy_problem(design, size, method, limits), known=tuple(own_sizes))

    return solved_plan(design, size, method, state, [*limits, *held_limits(design, method)])

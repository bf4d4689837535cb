"""How precise a plan's estimates will be."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._inputs.intervals import planned_interval
from pdalloc._inputs.labels import By
from pdalloc._inputs.record import Target
from pdalloc._inputs.targets import (
    MEASURES,
    Of,
    Targets,
    is_total,
    listed_targets,
    targets_for,
    with_interval,
)
from pdalloc._model.diagnostics import warn_of_poor_linearisation
from pdalloc._model.domain_diagnostics import warn_of_doubtful_domains
from pdalloc._model.estimates import Estimates
from pdalloc._model.limits import Limits, limits_of
from pdalloc._model.margins import expected
from pdalloc._model.prices import target_prices
from pdalloc._model.stages import InTwoStages, design_effects
from pdalloc._plan.plan import Plan
from pdalloc._plan.reading import read_plan, recorded_targets
from pdalloc._support.errors import StrataError
from pdalloc._support.progress import shows_progress
from pdalloc._survey.intervals.evidence import Interval, Name, Side

#: The interval of a plan that names none.
NORMAL = Interval("normal")


@shows_progress
def precision(
    plan: pd.DataFrame,
    by: By = None,
    *,
    level: float = 0.95,
    of: Of | None = None,
    targets: bool | Targets | None = None,
    interval: Name = "normal",
    side: Side = "both",
) -> pd.DataFrame:
    """Predict the precision of each variable's mean, ratio or total, overall or in each domain.

    Parameters
    ----------
    plan : DataFrame
        What a method returned.
    by : str or list of str, optional
        A column, or columns to cross, whose values are the domains; one of them may cut across
        the strata. ``[]`` is the whole population, even for a plan with targets.
    level : float, default 0.95
        The confidence level of ``moe``. A target's own level comes first.
    of : {"mean", "total"}, optional
        What is estimated. The default is the mean or ratio, or else what each target is of.
    targets : bool, DataFrame or list of dict, optional
        Check these targets, as `min_cost` takes them, in place of the plan's own. A plan that was
        merged or edited no longer knows its own. They get no ``price``. As in `simulate`, True
        asks for the plan's own, and False for a row per variable.
    interval, side : optional
        The interval that ``moe`` is of, as for `min_cost`. A target's own come first.

    Returns
    -------
    DataFrame
        A row per variable and domain: ``variable``, ``by``, ``domain``, the expected ``n`` (of
        elements, in two stages), the ``mean`` or ratio, ``se``, ``cv`` and ``moe``; the
        ``estimate`` that these are of, and ``of``; with response rates, ``n_respondents``;
        in two stages, the design effect ``deff``.
        A plan with targets, if neither `by` nor `of` is given, has a row per target instead, with
        its ``measure``, the ``target``, whether it is ``met``, and its ``price``: about the cost
        saved by loosening it 1%, in the continuous problem. If some target cannot be reached, or
        the plan could skip such, ``best`` is each measure with every stratum at its upper bound.
        Last comes ``reported_moe``, the mean margin that `estimate` can be expected to give: under
        `interval`, or if that is ``"normal"`` under its own default.

    Examples
    --------
    >>> table = pd.DataFrame({"N_h": [100, 100], "s_y": [1.0, 3.0], "mean_y": [10.0, 30.0]})
    >>> plan = table.strata.allocate("neyman", n=20)
    >>> plan.strata.precision()[["variable", "n", "mean", "se", "moe", "reported_moe"]].round(3)
      variable   n  mean     se   moe  reported_moe
    0        y  20  20.0  0.418  0.82         0.867
    """
    return precision_table(
        read_plan(plan), by, planned_interval(interval, level, side), of, targets
    )


def precision_table(
    plan: Plan,
    by: By = None,
    interval: Interval = NORMAL,
    of: str | None = None,
    targets: bool | Targets | None = None,
) -> pd.DataFrame:
    """Return the table of `precision`."""
    design, sizes = plan.design, plan.sizes
    design.checked.require_variables()
    if targets is not None and targets is not False and (by is not None or of is not None):
        raise StrataError(
            "targets= go without by= and of=. Give each target its own `by` and `of`."
        )
    if targets is True:
        own_targets(plan)
    elif targets is not None and targets is not False:
        limits = _limits(plan, targets_for(design.checked, listed_targets(targets)), interval)
        warn_of_poor_linearisation([(own.estimates, own.covered) for own in limits], sizes)
        return _by_target(plan, limits, interval, [np.nan] * len(limits))
    if targets is not False and by is None and of is None and (recorded := recorded_targets(plan)):
        limits = _limits(plan, recorded, interval)
        if not plan.restatable or plan.solution.status == "searched" or interval.side != "both":
            return _by_target(plan, limits, interval, [np.nan] * len(limits))
        prices = target_prices(design, plan.size, plan.method, limits, sizes)
        return _by_target(plan, limits, interval, prices)
    of = "mean" if of is None else of
    estimates = design.estimates(design.domains(by), design.totals if is_total(of) else None)
    # A ratio that is not defined in some domain has a row of NaN, but a lack of columns is a fault.
    estimates.require(estimates.unknown.all(axis=0) | np.isfinite(estimates.divisors))
    everything = np.ones(estimates.shape, dtype=bool)
    warn_of_doubtful_domains(estimates, everything)
    warn_of_poor_linearisation([(estimates, everything)], sizes)
    return domain_rows(estimates, sizes, interval, of)


def _limits(plan: Plan, targets: list[Target], interval: Interval) -> list[Limits]:
    if any("moe" in target for target in targets):
        targets = with_interval(targets, interval.name, interval.side)
    return limits_of(plan.design, targets, undefined=True)


def own_targets(plan: Plan) -> list[Target]:
    """Return the targets that ``targets=True`` asks for, of which there must be some."""
    if not plan.method.targets:
        raise StrataError(
            "This plan has no targets, or lost them in a merge or an edit. List them in targets=."
        )
    return plan.method.targets


def domain_rows(
    estimates: Estimates, sizes: Floats, interval: Interval, of: str = "mean"
) -> pd.DataFrame:
    """Tabulate the precision of each variable in each domain."""
    variable, code = np.indices(estimates.shape[::-1]).reshape(2, -1)
    parts = [(interval, j, variable == j) for j in range(estimates.shape[1])]
    return _rows(estimates, of, sizes, code, variable, parts)


def target_rows(limits: Limits, sizes: Floats, interval: Interval) -> pd.DataFrame:
    """Tabulate the precision reached where the targets on one set of domains apply."""
    parts = []
    for stated, j, entries in limits.by_interval():
        parts += [
            (stated, j, entries & limits.are_margins),
            (interval, j, entries & ~limits.are_margins),
        ]
    rows = _rows(limits.estimates, limits.of, sizes, limits.code, limits.variable, parts)
    measures = np.array(MEASURES, dtype=object)[limits.measure]
    return rows.assign(measure=measures, target=limits.target)


def in_stated_order(parts: list[pd.DataFrame], limits: list[Limits]) -> pd.DataFrame:
    """Join a table for each set of limits, in the order of the user's targets."""
    order = np.argsort(np.concatenate([own.source for own in limits]), kind="stable")
    return pd.concat(parts).iloc[order].reset_index(drop=True)


def _rows(
    estimates: Estimates,
    of: str,
    sizes: Floats,
    code: Ints,
    variable: Ints,
    intervals: list[tuple[Interval, int, Flags]],
) -> pd.DataFrame:
    """Tabulate some domains and variables. Each interval is for the marked rows of a variable."""
    outlook = expected(estimates, of, sizes)
    moe, reported = np.empty((2, len(code)))
    for interval, j, marked in intervals:
        if marked.any():
            moe[marked] = outlook[j].margins(interval)[code[marked]]
            reported[marked] = outlook[j].reported(interval)[code[marked]]
    design, domains = estimates.design, estimates.domains
    se = np.column_stack([each.se for each in outlook])[code, variable]
    estimate = estimates.values[code, variable]
    mean = design.estimates(domains).values[code, variable] if of == "total" else estimate
    elements = design.elements(sizes)
    n = domains.sums(elements)[code]
    counted = domains.crossing is None and (elements == np.rint(elements)).all()
    rows = pd.DataFrame(
        {
            "variable": np.array(design.variables, dtype=object)[variable],
            "by": pd.Series([domains.by] * len(code), dtype=object),
            "domain": pd.Series([domains.labels[c] for c in code], dtype=object),
            "n": n.astype(np.int64) if counted else n,
            "mean": mean,
            "se": se,
            "cv": se / np.where(estimate == 0, np.nan, np.abs(estimate)),
            "moe": moe,
            "estimate": estimate,
            "of": of,
        }
    )
    if (rates := design.response_rates()) is not None:
        respondents = np.column_stack([domains.sums(elements * rate) for rate in rates.T])
        rows["n_respondents"] = respondents[code, variable]
    if isinstance(design, InTwoStages):
        rows["deff"] = design_effects(design, domains, sizes)[code, variable]
    return rows.assign(reported_moe=reported)


def _by_target(
    plan: Plan, limits: list[Limits], interval: Interval, prices: Sequence[Floats | float]
) -> pd.DataFrame:
    parts = []
    for own, price in zip(limits, prices, strict=True):
        part = target_rows(own, plan.sizes, interval)
        parts.append(part.assign(met=own.met(plan.sizes), price=price))
    skips = plan.method.unreachable is not None
    if plan.design.takes_targets and (skips or not all(own.reachable.all() for own in limits)):
        parts = [part.assign(best=own.best) for part, own in zip(parts, limits, strict=True)]
    table = in_stated_order(parts, limits)
    return table.assign(reported_moe=table.pop("reported_moe"))

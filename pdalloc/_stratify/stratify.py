"""`stratify`: read its arguments, and return the plan."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Literal, get_args

import pandas as pd

from pdalloc._frames.backends.opening import open_frame
from pdalloc._frames.measures import Measure, Ratios, read_measures
from pdalloc._frames.tabulation.per_unit import warn_of_unused_columns
from pdalloc._inputs.checks import one_of
from pdalloc._inputs.intervals import LEVEL
from pdalloc._inputs.labels import By, key_names
from pdalloc._inputs.options import Options, Size, SumCriterion, Weights, WorstCriterion
from pdalloc._inputs.quotas import QuotaTable, listed_quotas
from pdalloc._inputs.record import Method, Quota, Target
from pdalloc._inputs.table import check_one_stage
from pdalloc._inputs.targets import (
    Of,
    Shorthand,
    Targets,
    listed_targets,
    stated_targets,
    targets_for,
    with_interval,
)
from pdalloc._methods.common import warn_of_outcome
from pdalloc._methods.compromise import AVERAGES, read_criterion
from pdalloc._model import diagnostics
from pdalloc._model.criteria import MAX_TARGET
from pdalloc._model.limits import limits_of
from pdalloc._model.minimums import warn_of_zero_minimum
from pdalloc._model.one_stage import OneStage, one_stage
from pdalloc._model.quotas import quota_rows, require_whole_numbers
from pdalloc._model.unreachable import pursued, read_unreachable
from pdalloc._plan.table import to_frame
from pdalloc._stratify.atoms import Rules
from pdalloc._stratify.choosing import Chooser
from pdalloc._stratify.diagnostics import (
    warn_if_nothing_to_cut,
    warn_of_drift,
    warn_of_frame,
    warn_of_skipped,
    warn_of_tiny_cells,
    warn_of_tuning,
)
from pdalloc._stratify.reading import Candidates, read_columns, read_layout
from pdalloc._support.errors import StrataError, few, quietly
from pdalloc._support.numbers import count, flag
from pdalloc._support.progress import shows_progress
from pdalloc._survey.intervals.evidence import Name, Side

_CRITERIA = (*get_args(SumCriterion), *get_args(WorstCriterion))
# Trees are walked by recursion, and no survey has use for more.
_MOST_CLASSES = 200


@shows_progress
def stratify(
    frame: Any,
    along: str | Sequence[str],
    *,
    within: By = None,
    classes: int = 6,
    common: bool = False,
    variables: str | Sequence[str] | None = None,
    ratios: Ratios | None = None,
    anticipated: str | Sequence[str] | None = None,
    domains: By = None,
    cv: Shorthand = None,
    se: Shorthand = None,
    moe: Shorthand = None,
    level: float = 0.95,
    of: Of = "mean",
    by: By = None,
    targets: Targets | None = None,
    n: int | None = None,
    budget: float | None = None,
    overhead: float = 0.0,
    criterion: SumCriterion | WorstCriterion | None = None,
    weights: Weights = None,
    candidates: Candidates = None,
    min_size: int | None = None,
    take_all: str | None = None,
    cost: float | str | None = None,
    response_rate: float | str | None = None,
    n_min: int | None = None,
    max_weight: float | None = None,
    fpc: bool = True,
    effort: float = 1.0,
    interval: Name = "normal",
    side: Side = "both",
    quotas: QuotaTable | None = None,
    unreachable: Literal["error", "skip"] = "error",
) -> pd.DataFrame:
    """Choose the boundaries of strata and their sample sizes together.

    Parameters
    ----------
    frame : DataFrame
        A row per unit, in pandas, Polars (lazy too), DuckDB or PySpark.
    along : str or list of str
        The numeric columns to cut, at most 20. Equal values are never parted. Units that lack a
        value form a stratum of their own, with a warning.
    within : str or list of str, optional
        Columns that are always kept apart. Each of their cells, of which there may be 10,000, gets
        its own boundaries.
    classes : int, default 6
        The most strata in a cell, apart from its forced units and those that lack a value. Fewer
        are used where more do not pay.
    common : bool, default False
        Whether all cells share their boundaries.
    variables, ratios, anticipated, domains : optional
        What is estimated, as for `tabulate`. The default is `along` itself, with a warning if a
        drift of 5% in each unit's value would raise a standard error by a quarter.
    cv, se, moe, level, of, targets : optional
        Precision to reach, as for `min_cost`. Without `n` or `budget`, the plan is the cheapest.
    by : str or list of str, optional
        Columns of `within` or `domains`, in whose domains `cv`, `se` and `moe` hold; or else
        those of the `criterion`.
    n, budget, overhead, criterion, weights : optional
        A size, and what to minimise for it, as for `compromise`; by default ``"trace"``. In a
        relative criterion, V* is a variable's best over all allowed boundaries.
    candidates : list or dict, optional
        The only boundaries allowed: a list, or ``{column: list}``.
    min_size : int, optional
        The fewest units in a stratum, unless it is a whole cell: 2, or with `common` 1.
    take_all : str, optional
        A boolean column of units that must be taken. A missing value counts as False.
    cost, response_rate : float or str, optional
        A number, or a column, of which a stratum gets its units' mean.
    n_min, max_weight, fpc, effort, interval, side : optional
        As for `min_cost`.
    quotas : DataFrame, dict or list of dict, optional
        Limits on what the whole sample takes, or the domains of columns in `within`, as for
        `min_cost`. The boundaries are chosen with them in view.
    unreachable : {"error", "skip"}, default "error"
        ``"skip"`` leaves out the targets that even a census misses, with the best boundaries
        found, or whose CV is not defined, and warns.

    Returns
    -------
    DataFrame
        A plan with the `within` keys, ``stratum`` (from 1), and ``lower_<x>`` and ``upper_<x>``
        for each of `along`, where lower ≤ x < upper. A take-all stratum is one in which ``n_h``
        is ``N_h``. `summary` adds ``boundary_status`` and ``boundary_gap``, and `label` adds
        ``stratum`` to a frame.

    Examples
    --------
    >>> firms = pd.DataFrame({"sales": [round(1.06**k) for k in range(200)]})
    >>> plan = firms.strata.stratify("sales", classes=3, cv=0.05)
    >>> plan[["stratum", "lower_sales", "upper_sales", "N_h", "n_h"]]
       stratum  lower_sales  upper_sales  N_h  n_h
    0        1         -inf       2800.0  137    3
    1        2       2800.0      20000.0   33    5
    2        3      20000.0          inf   30   27
    >>> plan.strata.summary()["boundary_status"]
    'optimal'
    """
    options = Options(None, weights, n_min, max_weight, fpc, True, effort)
    size = None if n is None and budget is None else Size(n, budget, overhead)
    if size is None and (criterion is not None or overhead):
        raise StrataError("criterion= and overhead= go with n= or budget=.")
    if isinstance(criterion, str) and criterion in AVERAGES:
        raise StrataError(f"{criterion!r} is a rule for given strata, and cannot choose them.")
    if isinstance(criterion, str) and criterion == MAX_TARGET:
        raise StrataError(
            f"stratify has no criterion {MAX_TARGET!r}. Stratify for the targets alone, and then "
            f"call compromise({MAX_TARGET!r}) on that plan with the size and the targets."
        )
    one_of("criterion", "trace" if criterion is None else criterion, _CRITERIA)
    if n is not None:
        count("n", n)
    if budget is not None and cost is None:
        raise StrataError("budget= needs cost=: a number, or a column of the frame.")
    if count("classes", classes) > _MOST_CLASSES:
        raise StrataError(f"classes must be at most {_MOST_CLASSES}, not {classes}.")
    listed, by = _read_targets(size, targets, cv, se, moe, level, of, by)
    listed = with_interval(listed, interval, side)
    skip = read_unreachable(unreachable, has_targets=bool(listed))

    source = open_frame(frame)
    cut, kept, across = read_columns(source, along, within, domains, take_all)
    if variables is None and ratios is None and anticipated is None:
        variables = [name for name in cut if source.kind(name) == "number"]  # type: ignore[misc]
    measures = read_measures(source, variables, ratios, anticipated)
    _require_described(listed, by, kept + across, measures)
    per_unit = {"c_h": cost, "response_rate": response_rate}
    layout = read_layout(source, cut, kept, across, take_all, candidates, measures, per_unit)

    uncut = one_stage(check_one_stage(layout.whole_cells(), options), options)
    method = _method(uncut, size, criterion, by, listed, skip)
    method = replace(method, quotas=_read_quotas(uncut, quotas, kept, per_unit))
    common = flag("common", common)
    # In common, a least size of 2 would let one cell's lone unit bar a boundary from all cells.
    least = (1 if common else 2) if min_size is None else count("min_size", min_size)
    # Under n= costs play no part.
    unit_cost = 1.0 if n is not None else layout.constant("c_h")
    rules = Rules(int(classes), least, options, unit_cost, layout.constant("response_rate"))
    warn_of_unused_columns(source.names, per_unit | {"take_all": take_all})
    warn_of_zero_minimum(uncut.checked, options)
    warn_of_frame(layout)
    warn_of_tiny_cells(layout)
    warn_if_nothing_to_cut(layout, uncut, rules)
    warn_of_tuning(layout, uncut, method)

    design, plan, asked = Chooser(layout, uncut, rules, common).plan(size, method)
    limits = pursued(method, asked)
    warn_of_skipped(asked)
    warn_of_outcome(design, plan, limits)
    diagnostics.warn_of_odd_targets(limits)
    warn_of_drift(layout, plan)
    return to_frame(plan)


def _read_targets(
    size: Size | None,
    targets: Targets | None,
    cv: Shorthand,
    se: Shorthand,
    moe: Shorthand,
    level: float,
    of: str,
    by: By,
) -> tuple[list[Target], By]:
    """Return the targets, and the criterion's domains: `by`, unless the targets took it."""
    measured = any(x is not None for x in (cv, se, moe))
    if size is None and not measured and targets is None:
        raise StrataError("Give targets (cv=, se=, moe= or targets=), or a size (n= or budget=).")
    if size is None or measured:
        return stated_targets(targets, cv, se, moe, level, of, by), None
    if of != "mean" or level != LEVEL:
        raise StrataError("of= and level= go with cv=, se= or moe=, and not with a size alone.")
    return [] if targets is None else listed_targets(targets), by


def _require_described(
    listed: list[Target], by: By, keys: list[Hashable], measures: list[Measure]
) -> None:
    """Refuse domains and variables of which the strata will know nothing."""
    asked = [*key_names(by), *(name for own in listed for name in own.get("by", ()))]
    if unknown := [name for name in dict.fromkeys(asked) if name not in keys]:
        raise StrataError(
            f"Precision is asked for by {few(unknown)}, of which the strata will know nothing. "
            "Name it in within=, to keep its values in separate strata, or in domains=, to let it "
            "cut across them."
        )
    described = [None, *(str(own.name) for own in measures)]
    if absent := [x for own in listed if (x := own.get("variable")) not in described]:
        raise StrataError(
            f"There is a target for {few(dict.fromkeys(absent))}, but the plan's variables are "
            f"{few(described[1:])}. Name it in variables=, anticipated= or ratios=."
        )


def _read_quotas(
    uncut: OneStage, quotas: QuotaTable | None, within: list[Hashable], per_unit: dict[str, Any]
) -> list[Quota] | None:
    """Check the quotas, which must mean the same whatever the boundaries are."""
    listed = listed_quotas(uncut.checked, quotas)
    for quota in listed or ():
        if strange := [name for name in quota.get("by", ()) if name not in within]:
            raise StrataError(
                f"There is a quota by {few(strange)}, but in stratify, quotas= can only be on the "
                "whole sample or by columns of within=. Name such a column of the frame in within= "
                "alone. For quotas on single strata, call min_cost or compromise on the plan."
            )
        if quota["of"] == "cost" and per_unit["c_h"] is None:
            raise StrataError("A quota of cost needs cost=: a number, or a column of the frame.")
        if quota["of"] == "respondents" and per_unit["response_rate"] is None:
            raise StrataError(
                "A quota of respondents needs response_rate=: a number, or a column of the frame."
            )
    with quietly():
        if rows := quota_rows(uncut, listed):
            require_whole_numbers(rows)
    return listed


def _method(
    uncut: OneStage,
    size: Size | None,
    criterion: str | None,
    by: By,
    listed: list[Target],
    skip: str | None,
) -> Method:
    """Check the targets and the criterion. Warnings wait for the strata that are chosen."""
    if size is None:
        method = Method("stratify", targets=targets_for(uncut.checked, listed), unreachable=skip)
        limits_of(uncut, method.targets or [], undefined=skip is not None)
        return method
    with quietly():
        method = read_criterion(
            uncut, criterion or "trace", by, listed or None, unreachable=skip or "error"
        )[0]
    diagnostics.warn_of_odd_criterion(uncut, criterion or "trace", by)
    return replace(method, name=f"stratify({method.criterion})")

"""`stratify`: read its arguments and the frame."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._engine.arrays import Floats
from pdalloc._frames.backends.opening import open_frame
from pdalloc._frames.grid import FrameGrid, frame_grid
from pdalloc._frames.measures import Measure, Ratios, column_names, read_measures
from pdalloc._frames.source import Source, require_names
from pdalloc._frames.tabulate import refuse_reserved
from pdalloc._inputs.labels import By, key_names
from pdalloc._inputs.options import Options, Size, SumCriterion, Weights, WorstCriterion
from pdalloc._inputs.record import Method, Target
from pdalloc._inputs.table import check_one_stage
from pdalloc._inputs.targets import (
    LEVEL,
    Of,
    Shorthand,
    Targets,
    listed_targets,
    stated_targets,
    targets_for,
)
from pdalloc._methods.common import warn_of_outcome
from pdalloc._methods.compromise import AVERAGES, read_criterion
from pdalloc._model import doubts
from pdalloc._model.limits import limits_of
from pdalloc._model.one_stage import OneStage, one_stage
from pdalloc._plan.table import to_frame
from pdalloc._stratify.atoms import Rules
from pdalloc._stratify.choosing import Chooser
from pdalloc._stratify.layout import Layout
from pdalloc._stratify.stand_ins import with_stand_ins
from pdalloc._support.errors import StrataError, few, quietly, show, warn
from pdalloc._support.numbers import count, flag, floats, number

Candidates = Sequence[float] | Mapping[str, Sequence[float]] | None
# Trees are walked by recursion, and no survey has use for more.
_MOST_CLASSES = 200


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
    min_size: int = 2,
    take_all: str | None = None,
    cost: float | str | None = None,
    response_rate: float | str | None = None,
    n_min: int | None = None,
    max_weight: float | None = None,
    fpc: bool = True,
    effort: float = 1.0,
) -> pd.DataFrame:
    """Choose the boundaries of strata and their sample sizes together.

    Parameters
    ----------
    frame : DataFrame
        A row per unit, in pandas, Polars (lazy too), DuckDB or PySpark.
    along : str or list of str
        The numeric columns to cut. Equal values are never parted. Units that lack a value form a
        stratum of their own, with a warning.
    within : str or list of str, optional
        Columns that are always kept apart. Each of their cells gets its own boundaries.
    classes : int, default 6
        The most strata in a cell, apart from its forced units and those that lack a value. Fewer
        are used where more do not pay.
    common : bool, default False
        Whether all cells share their boundaries.
    variables, ratios, anticipated, domains : optional
        What is estimated, as for `tabulate`. The default is `along` itself.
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
    min_size : int, default 2
        The fewest units in a stratum, unless it is a whole cell.
    take_all : str, optional
        A boolean column of units that must be taken.
    cost, response_rate : float or str, optional
        A number, or a column, of which a stratum gets its units' mean.
    n_min, max_weight, fpc, effort : optional
        As for `min_cost`.

    Returns
    -------
    DataFrame
        A plan with the `within` keys, ``stratum`` (from 1), and ``lower_<x>`` and ``upper_<x>``
        for each of `along`, where lower ≤ x < upper. A take-all stratum is one in which ``n_h``
        is ``N_h``. `summary` adds ``boundary_status`` and ``boundary_gap``.

    See Also
    --------
    label : Add ``stratum`` to a frame.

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
    if budget is not None and cost is None:
        raise StrataError("budget= needs cost=: a number, or a column of the frame.")
    if count("classes", classes) > _MOST_CLASSES:
        raise StrataError(f"classes must be at most {_MOST_CLASSES}, not {classes}.")
    measured = any(x is not None for x in (cv, se, moe))
    if size is None or measured or of != "mean" or level != LEVEL:
        if size is None and not measured and targets is None:
            raise StrataError(
                "Give targets (cv=, se=, moe= or targets=), or a size (n= or budget=)."
            )
        listed, by = stated_targets(targets, cv, se, moe, level, of, by), None
    else:
        listed = [] if targets is None else listed_targets(targets)

    source = open_frame(frame)
    names = {"along": along, "within": within, "domains": domains}
    cut, kept, across = (column_names(given, name) for name, given in names.items())
    _require_distinct(cut, kept, across, take_all)
    require_names([*cut, *kept, *across, take_all], source.names)
    _require_domains(
        [*key_names(by), *(x for own in listed for x in own.get("by", ()))], kept + across
    )
    if variables is None and ratios is None and anticipated is None:
        variables = [name for name in cut if source.kind(name) == "number"]  # type: ignore[misc]
    measures = read_measures(source, variables, ratios, anticipated)
    per_unit = {"c_h": cost, "response_rate": response_rate}
    layout = _read_layout(source, cut, kept, across, take_all, candidates, measures, per_unit)

    uncut = one_stage(check_one_stage(layout.whole_cells(), options), options)
    method = _method(uncut, size, criterion, by, listed)
    _warn_of_frame(layout, uncut, method)
    rates = {name: layout.per_unit.get(name, 1.0) for name in per_unit}
    constant = {name: x if isinstance(x, float) else None for name, x in rates.items()}
    # Under n= costs play no part.
    unit_cost = 1.0 if n is not None else constant["c_h"]
    rules = Rules(
        int(classes), count("min_size", min_size), options, unit_cost, constant["response_rate"]
    )
    design, plan, limits = Chooser(layout, uncut, rules, flag("common", common)).plan(size, method)
    warn_of_outcome(design, plan, limits)
    doubts.warn_of_odd_targets(limits)
    return to_frame(plan)


def _require_distinct(
    along: list[Hashable], within: list[Hashable], across: list[Hashable], take_all: Hashable
) -> None:
    if not along:
        raise StrataError("along must name a column to cut.")
    keys = [*within, *across, *([] if take_all is None else [take_all])]
    if twice := [
        name for name in keys if keys.count(name) > 1 or (name in along and name in within)
    ]:
        raise StrataError(
            f"{few(dict.fromkeys(twice))} is in more than one of along, within=, domains= and "
            "take_all=. Keep it in one."
        )
    added = {"stratum", *(f"{end}_{name}" for name in along for end in ("lower", "upper"))}
    if clash := [name for name in keys if name in added]:
        raise StrataError(f"The plan adds the column {few(clash)} itself. Rename the frame's.")


def _require_domains(asked: list[Hashable], known: list[Hashable]) -> None:
    if unknown := [name for name in dict.fromkeys(asked) if name not in known]:
        raise StrataError(
            f"Precision is asked for by {few(unknown)}, of which the strata will know nothing. "
            "Name it in within=, to keep its values in separate strata, or in domains=, to let it "
            "cut across them."
        )


def _read_layout(
    source: Source,
    along: list[Hashable],
    within: list[Hashable],
    across: list[Hashable],
    take_all: Hashable,
    candidates: Candidates,
    measures: list[Measure],
    per_unit: Mapping[str, float | str | None],
) -> Layout:
    """Summarise the frame on a fine grid, with its costs and response rates."""
    if take_all is not None and source.kind(take_all) != "flag":
        raise StrataError(f"take_all={show(take_all)} must be a column of True and False.")
    forced = [] if take_all is None else [take_all]
    refuse_reserved(source, within + forced, measures)
    columns = {name: given for name, given in per_unit.items() if isinstance(given, str)}
    extra = [own for given in columns.values() for own in read_measures(source, given)]
    allowed = _read_candidates(candidates, along)
    grid = frame_grid(source, within + forced + across, along, allowed, measures + extra)
    means = {name: _entry_means(grid, len(measures) + k) for k, name in enumerate(columns)}
    checked = {
        name: _per_unit(name, given, means.get(name))
        for name, given in per_unit.items()
        if given is not None
    }
    return with_stand_ins(Layout(grid, within, across, along, allowed, take_all, measures, checked))


def _entry_means(grid: FrameGrid, place: int) -> Floats:
    joint = grid.joints[place]
    return np.where(joint.observed == grid.cells.rows, joint.mean[0], np.nan)


def _per_unit(name: str, given: float | str, means: Floats | None) -> float | Floats:
    """Check a cost or a response rate: a number, or its mean in each entry of the grid."""
    argument, most = ("cost", np.inf) if name == "c_h" else (name, 1.0)
    wanted = "above 0" + ("" if name == "c_h" else " and at most 1")
    if means is None:
        return number(argument, given, f"a column, or a number {wanted}", lambda x: 0 < x <= most)
    if not ((means > 0) & (means <= most)).all():
        raise StrataError(
            f"{argument}={show(given)} must be {wanted} for every unit, none missing."
        )
    return float(means[0]) if (means == means[0]).all() else means


def _read_candidates(candidates: Candidates, along: list[Hashable]) -> dict[Hashable, Floats]:
    if candidates is None:
        return {}
    if not isinstance(candidates, Mapping):
        if len(along) > 1:
            raise StrataError("With several columns in along, candidates must be {column: list}.")
        candidates = {along[0]: candidates}  # type: ignore[dict-item]
    found: dict[Hashable, Floats] = {}
    for name, given in candidates.items():
        if name not in along:
            raise StrataError(f"candidates names {show(name)}, which is not in along.")
        values = floats(pd.Series(list(given) if pd.api.types.is_list_like(given) else [None]))[0]
        if np.isnan(values).any():
            raise StrataError(f"candidates must be a list of numbers, not {show(given)}.")
        found[name] = np.unique(values[np.isfinite(values)])
    return found


def _method(
    uncut: OneStage, size: Size | None, criterion: str | None, by: By, listed: list[Target]
) -> Method:
    """Check the targets and the criterion. Doubts wait for the strata that are chosen."""
    if size is None:
        method = Method("stratify", targets=targets_for(uncut.checked, listed))
        limits_of(uncut, method.targets or [])
        return method
    with quietly():
        method = read_criterion(uncut, criterion or "trace", by, listed or None)[0]
    doubts.warn_of_odd_criterion(uncut, criterion or "trace", by)
    return replace(method, name=f"stratify({method.criterion})")


def _warn_of_frame(layout: Layout, uncut: OneStage, method: Method) -> None:
    rows, keys = layout.grid.cells.rows, layout.grid.cells.keys
    if layout.unplaced.any():
        warn(
            f"{rows[layout.unplaced].sum():,.0f} of the frame's rows lack a value of "
            f"{few(layout.along)}. In each cell they form a stratum of their own."
        )
    if (keyless := keys[layout.within].isna().any(axis=1).to_numpy()).any():
        warn(
            f"{rows[keyless].sum():,.0f} of the frame's rows lack a key. "
            "They form cells of their own."
        )
    targeted = {own.get("variable") for own in method.targets or ()}
    steering = uncut.weights * (method.criterion is not None) > 0
    observed = [
        own.name
        for own, steers in zip(layout.measures, steering, strict=True)
        if (steers or targeted & {None, str(own.name)})
        and not (own.anticipated or set(own.columns) <= set(layout.along))
    ]
    if observed:
        warn(
            f"The boundaries are tuned to the frame's own values of {few(observed)}, noise "
            "included, so fresh values will be less precise than planned. Unless these are the "
            "very values that the survey will find, model them with .strata.anticipate(), and give "
            "anticipated=."
        )

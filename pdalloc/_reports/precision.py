"""How precise a plan's estimates will be."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pdalloc._engine.arrays import Floats, Ints
from pdalloc._inputs.labels import By
from pdalloc._inputs.targets import (
    LEVEL,
    MEASURES,
    Targets,
    listed_targets,
    normal_quantile,
    targets_for,
)
from pdalloc._model.design import Estimates
from pdalloc._model.limits import Limits, limits_of
from pdalloc._model.prices import target_prices
from pdalloc._plan.plan import Plan
from pdalloc._plan.reading import read_plan, recorded_targets
from pdalloc._support.errors import StrataError


def precision(
    plan: pd.DataFrame, by: By = None, *, level: float = 0.95, targets: Targets | None = None
) -> pd.DataFrame:
    """Predict the precision of each variable's mean, overall or in each domain.

    Parameters
    ----------
    plan : DataFrame
        What a method returned.
    by : str or list of str, optional
        A column, or columns to cross, whose values are the domains. ``[]`` is the whole
        population, even for a plan with targets.
    level : float, default 0.95
        The confidence level of ``moe``. A target's own level comes first.
    targets : DataFrame or list of dict, optional
        Check these targets, as `min_cost` takes them, in place of the plan's own. A plan that was
        merged or edited no longer knows its own. They get no ``price``.

    Returns
    -------
    DataFrame
        A row per variable and domain: ``variable``, ``by``, ``domain``, ``n``, ``mean``,
        ``se``, ``cv`` and ``moe``. A plan with targets, if `by` is not given, has a row per
        target instead, with its ``measure``, the ``target``, whether it is ``met``, and its
        ``price``: about the cost saved by loosening it 1%, in the continuous problem.
        In two stages, ``n`` is the expected number of elements.

    Examples
    --------
    >>> table = pd.DataFrame({"N_h": [100, 100], "s_y": [1.0, 3.0], "mean_y": [10.0, 30.0]})
    >>> table.strata.allocate("neyman", n=20).strata.precision().round(3)
      variable    by domain   n  mean     se     cv   moe
    0        y  None   None  20  20.0  0.418  0.021  0.82
    """
    return precision_table(read_plan(plan), by, level, targets)


def precision_table(
    plan: Plan, by: By = None, level: float = LEVEL, targets: Targets | None = None
) -> pd.DataFrame:
    """Return the table of `precision`."""
    design = plan.design
    design.checked.require_variables()
    if targets is not None:
        if by is not None:
            raise StrataError("targets= name their own domains, and go without by=.")
        limits = limits_of(design, targets_for(design.checked, listed_targets(targets)))
        return _by_target(plan, limits, level, [np.nan] * len(limits))
    if by is None and (recorded := recorded_targets(plan)):
        limits = limits_of(design, recorded)
        prices = target_prices(design, plan.size, plan.method, limits, plan.sizes)
        return _by_target(plan, limits, level, prices)
    return domain_rows(design.estimates(design.domains(by)), plan.sizes, level)


def domain_rows(estimates: Estimates, sizes: Floats, level: float) -> pd.DataFrame:
    """Tabulate the precision of each variable in each domain."""
    variable, code = np.indices(estimates.shape[::-1]).reshape(2, -1)
    return _rows(estimates, sizes, code, variable, np.full(len(code), level))


def target_rows(limits: Limits, sizes: Floats, level: float) -> pd.DataFrame:
    """Tabulate the precision reached where the targets on one set of domains apply."""
    levels = np.where(limits.measure == MEASURES.index("moe"), limits.level, level)
    rows = _rows(limits.estimates, sizes, limits.code, limits.variable, levels)
    measures = np.array(MEASURES, dtype=object)[limits.measure]
    return rows.assign(measure=measures, target=limits.target)


def _rows(
    estimates: Estimates, sizes: Floats, code: Ints, variable: Ints, level: Floats
) -> pd.DataFrame:
    design, domains = estimates.design, estimates.domains
    se = np.sqrt(estimates.variances(sizes))[code, variable]
    mean = estimates.values[code, variable]
    elements = design.elements(sizes)
    n = domains.sums(elements)[code]
    levels, which = np.unique(level, return_inverse=True)
    return pd.DataFrame(
        {
            "variable": np.array(design.variables, dtype=object)[variable],
            "by": pd.Series([domains.by] * len(code), dtype=object),
            "domain": pd.Series([domains.labels[c] for c in code], dtype=object),
            "n": n.astype(np.int64) if (elements == np.rint(elements)).all() else n,
            "mean": mean,
            "se": se,
            "cv": se / np.where(mean == 0, np.nan, np.abs(mean)),
            "moe": se * np.array([normal_quantile(x) for x in levels])[which],
        }
    )


def _by_target(
    plan: Plan, limits: list[Limits], level: float, prices: Sequence[Floats | float]
) -> pd.DataFrame:
    parts = []
    for own, price in zip(limits, prices, strict=True):
        part = target_rows(own, plan.sizes, level)
        parts.append(part.assign(met=own.met_by(part["se"].to_numpy() ** 2), price=price))
    order = np.argsort(np.concatenate([own.source for own in limits]), kind="stable")
    return pd.concat(parts).iloc[order].reset_index(drop=True)

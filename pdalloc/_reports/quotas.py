"""How a plan stands against its quotas."""

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats
from pdalloc._inputs.quotas import QuotaTable, listed_quotas
from pdalloc._methods.restating import restated
from pdalloc._model.prices import quota_prices
from pdalloc._model.quotas import QuotaRows, quota_rows
from pdalloc._plan.plan import Plan
from pdalloc._plan.reading import read_plan, recorded_quotas
from pdalloc._support.progress import shows_progress

_COLUMNS = dict.fromkeys(["by", "domain", "of"], "object")
_COLUMNS |= {"min": "float", "max": "float", "reached": "float", "met": "bool", "price": "float"}


@shows_progress
def quotas(plan: pd.DataFrame, quotas: QuotaTable | None = None) -> pd.DataFrame:
    """Show what a plan reaches in each of its quotas, and what each costs.

    Parameters
    ----------
    plan : DataFrame
        What a one-stage method returned.
    quotas : DataFrame, dict or list of dict, optional
        Check these quotas, as `allocate` takes them, in place of the plan's own; an earlier
        report will do. A plan that was merged or edited needs them. They get no ``price``.

    Returns
    -------
    DataFrame
        A row per quota and domain: ``by``, ``domain``, ``of``, ``min`` and ``max`` (both, for an
        exact quota), what is ``reached``, whether it is ``met``, and its ``price``.

    Notes
    -----
    The price is what one unit of a quota costs, in the continuous problem: the rise in the cost of
    `min_cost`, or else the further budget (or units, under ``n=``) that would make up for it. It is
    0 if a quota does not bind, and NaN if no money would make up for it. Where limits bind
    together, loosening one saves less than tightening it costs: the price is then between the two,
    or NaN if the limits add up to one another, as exact margins do to `n`.

    Examples
    --------
    >>> table = pd.DataFrame({"region": ["a", "b"], "N_h": [900, 100], "c_h": [4.0, 9.0]})
    >>> plan = table.strata.min_cost(quotas={"by": "region", "min": {"b": 30}})
    >>> plan.strata.quotas().round(2)
           by domain of   min  max  reached   met  price
    0  region      b  n  30.0  NaN     30.0  True    9.0
    """
    return quota_table(read_plan(plan), quotas)


def quota_table(made: Plan, quotas: QuotaTable | None = None) -> pd.DataFrame:
    """Return the table of `quotas`."""
    listed = recorded_quotas(made) if quotas is None else listed_quotas(made.design.checked, quotas)
    rows = quota_rows(made.design, listed)
    if rows is None:
        return pd.DataFrame(columns=list(_COLUMNS)).astype(_COLUMNS)
    problem = restated(made) if quotas is None else None
    prices = np.nan if problem is None else quota_prices(problem, rows, made.sizes)
    return _table(rows, made, prices)


def _table(rows: QuotaRows, plan: Plan, prices: Floats | float) -> pd.DataFrame:
    subjects, limits, sizes = rows.subjects, rows.limits, plan.sizes
    return pd.DataFrame(
        {
            "by": pd.Series([own.domains.by for own in subjects], dtype=object),
            "domain": pd.Series([own.label for own in subjects], dtype=object),
            "of": [own.of for own in subjects],
            "min": np.where(np.isinf(limits.least), np.nan, limits.least),
            "max": np.where(np.isinf(limits.most), np.nan, limits.most),
            "reached": limits.reached(sizes),
            "met": rows.met_by(sizes, integer=plan.design.options.integer),
            "price": prices,
        }
    )

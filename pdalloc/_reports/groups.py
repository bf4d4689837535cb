"""A mixed plan, group by group."""

import numpy as np
import pandas as pd

from pdalloc._inputs.labels import text_form
from pdalloc._plan.reading import read_plan
from pdalloc._support.errors import StrataError
from pdalloc._support.progress import shows_progress


@shows_progress
def groups(plan: pd.DataFrame) -> pd.DataFrame:
    """Describe each group of a mixed plan.

    Parameters
    ----------
    plan : DataFrame
        What `mixed` returned.

    Returns
    -------
    DataFrame
        A row per group, in the order given: ``rule``, ``alpha``, ``n``, ``cost``, ``variance``,
        and ``stage_budget``, the continuous cost (size, under ``n=``) of this group and those
        before it.

    Examples
    --------
    >>> rules = {"equal": [1, 2, 3], "proportional": [4, 5], "optimum": [6, 7]}
    >>> plan = pdalloc.datasets.seven_strata().strata.mixed(rules, budget=4000, fpc=False)
    >>> plan.strata.groups()["stage_budget"].round(1).tolist()
    [807.3, 2112.4, 4000.0]
    """
    made = read_plan(plan)
    if not {"mixed_group", "mixed_rule", "alpha", "n_continuous"} <= set(plan.columns):
        raise StrataError(
            "groups() describes a plan from mixed(), and this is not one. For any other plan, use "
            "report() or summary()."
        )
    design, checked = made.design, made.design.checked
    continuous = checked.unchecked("n_continuous")
    counts_units = made.size is not None and made.size.budget is None
    rows = pd.DataFrame(
        {
            "group": plan["mixed_group"].array,
            "rule": plan["mixed_rule"].array,
            "alpha": plan["alpha"].array,
            "n": plan["n_h"].array,
            "cost": checked.with_empty(design.costs(made.sizes)),
            "variance": checked.with_empty(checked.overall(made.shares)),
            "stage_budget": checked.with_empty(
                continuous if counts_units else design.costs(continuous)
            ),
        }
    )
    found = rows.groupby("group", sort=False, observed=True).agg(
        dict.fromkeys(rows.columns[1:], "sum") | {"rule": "first", "alpha": "first"}
    )
    places = {name: place for place, name in enumerate(made.method.groups or ())}
    order = np.argsort([places.get(text_form(name), 0) for name in found.index], kind="stable")
    found = found.iloc[order]
    return found.assign(stage_budget=found["stage_budget"].cumsum())

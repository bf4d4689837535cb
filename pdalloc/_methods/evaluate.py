"""A plan from sizes that were chosen elsewhere."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._engine.problem import Floats, Solution
from pdalloc._inputs.checks import require_columns
from pdalloc._inputs.ignored import warn_in_one_stage
from pdalloc._inputs.matching import aligned
from pdalloc._inputs.options import Options, Size, Variables, Weights
from pdalloc._model.one_stage import Sheet, read_sheet, survey_of
from pdalloc._plan.table import make_plan
from pdalloc._support.docs import documented
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.numbers import floats, number

Sizes = str | float | Sequence[float] | dict[Any, float] | pd.Series | np.ndarray[Any, Any]


@documented
def evaluate(
    table: pd.DataFrame,
    n_h: Sizes = "n_h",
    *,
    variables: Variables = None,
    weights: Weights = None,
    n_min: int | None = None,
    max_weight: float | None = None,
    fpc: bool = True,
) -> pd.DataFrame:
    """Work out the variance and cost of given sample sizes.

    Parameters
    ----------
    {table}
    n_h : str, number, Series, dict or list, default "n_h"
        The sizes: a column; one number for every stratum, of which a smaller one is taken whole;
        a Series or dict by label, of the index or of the keys that `tabulate` recorded; or a list
        by position. Each must be above 0 and at most ``N_h``; one outside the other bounds gets
        a warning.
    {model}

    Returns
    -------
    {plan}

    Examples
    --------
    >>> table = pd.DataFrame({"N_h": [100, 100], "s_h": [1.0, 3.0]})
    >>> table.strata.evaluate([10, 10])["variance"].round(4).tolist()
    [0.0225, 0.2025]
    """
    options = Options(variables, weights, n_min, max_weight, fpc)
    sheet = read_sheet(table, options)
    warn_in_one_stage(table, priced=sheet.priced)
    return given_plan(sheet, options, n_h)


def given_plan(
    sheet: Sheet, options: Options, n_h: Sizes, size: Size | None = None
) -> pd.DataFrame:
    """Make the plan of `evaluate` from a checked table."""
    n = read_sizes(sheet, n_h)
    if (undone := n < sheet.columns.get("n_done", 0)).any():
        warn(f"The given sizes are below n_done in {sheet.where(undone)}. They must include it.")
    survey = survey_of(sheet, replace(options, integer=bool((n == np.rint(n)).all())), n)
    outside = (n < survey.asked) & (survey.asked > 1) | (n > sheet.columns.get("n_max", np.inf))
    if (outside := outside & ~undone).any():
        warn(f"The given sizes break the bounds of {sheet.where(outside)}.")
    return make_plan(survey, size, Solution(n, n, "rule", np.nan), {"method": "evaluate"})


def read_sizes(sheet: Sheet, n_h: Sizes) -> Floats:
    """Return the given sizes of the non-empty strata."""
    table = sheet.table
    if isinstance(n_h, str):
        require_columns(table, [n_h], " of sample sizes: allocate a sample first")
        column = table[n_h]
    elif isinstance(n_h, pd.Series | dict):
        column = aligned(table, n_h, "n_h")
    elif np.ndim(n_h) == 0:
        each = number("n_h", n_h, "a number above 0", lambda x: x > 0)
        column = pd.Series(np.minimum(each, sheet.spread(sheet.size)))
    elif np.shape(n_h) == (len(table),):
        column = pd.Series(n_h)
    else:
        raise StrataError(f"n_h must give {len(table)} sizes, one for each row, not {show(n_h)}.")
    sizes = floats(column)[0]
    n: Floats = sheet.take(sizes)
    if (bad := ~((n > 0) & (n <= sheet.size))).any():
        name = n_h if isinstance(n_h, str) else "n_h"
        raise StrataError(
            f"{name} must be above 0 and at most the number there are, but is not in "
            f"{sheet.where(bad)}."
        )
    if (extra := (sheet.spread(sheet.size) == 0) & (sizes > 0)).any():
        raise StrataError(f"n_h takes units from the empty strata {few(table.index[extra])}.")
    return n.copy()

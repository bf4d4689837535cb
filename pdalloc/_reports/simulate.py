"""Check a plan's predicted precision by drawing it many times."""

import numpy as np
import pandas as pd

from pdalloc._engine.arrays import Floats
from pdalloc._estimation.repeated_draws import repeated_totals
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.selection import join_keys, match
from pdalloc._frames.source import require_names
from pdalloc._inputs.labels import By
from pdalloc._inputs.table import CheckedTable
from pdalloc._inputs.targets import normal_quantile
from pdalloc._plan.reading import read_plan
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.numbers import Seed, count, generator


def simulate(
    plan: pd.DataFrame,
    frame: pd.DataFrame,
    *,
    reps: int = 1000,
    rng: Seed = None,
    on: By = None,
    psu: str | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Draw a plan from the real frame many times, and compare what happens with the prediction.

    Parameters
    ----------
    plan : DataFrame
        What a method returned, in one stage or two.
    frame : DataFrame
        A pandas frame with a row per unit, and a column named after each variable.
    reps : int, default 1000
        The number of samples.
    rng : int or numpy.random.Generator, optional
        The seed.
    on, psu : optional
        As for `sample`.
    level : float, default 0.95
        The confidence level of the intervals.

    Returns
    -------
    DataFrame
        A row per variable: ``variable``, the frame's ``mean``, the estimates' ``bias``,
        ``predicted_se``, ``observed_se``, and ``coverage``, the share of normal intervals from
        each sample's own variance estimate that hold the mean.

    Notes
    -----
    Every selected unit responds, and missing values are left out. A stratum or a primary unit
    with a sample of one adds nothing to the variance estimate, which lowers the coverage.

    Examples
    --------
    >>> frame = pd.DataFrame({"town": ["a"] * 600 + ["b"] * 400, "rent": range(1000)})
    >>> plan = frame.strata.tabulate("town", "rent").strata.allocate("neyman", n=100)
    >>> check = plan.strata.simulate(frame, rng=1).iloc[0]
    >>> bool(0.9 < check["observed_se"] / check["predicted_se"] < 1.1)
    True
    """
    reps, random, z = count("reps", reps, 2), generator(rng), normal_quantile(level)
    made, (keys, unit), source = read_plan(plan), join_keys(plan, on, psu), PandasSource(frame)
    variables = made.design.variables
    cell_keys = keys if unit is None else [*keys, unit]
    columns = {str(name): name for name in source.names}
    require_names([*cell_keys, *(columns.get(v, v) for v in variables)], source.names)
    y = np.column_stack(
        [source.values(columns[v]) for v in variables] or [np.empty((len(frame), 0))]
    )
    if not variables or np.isinf(y).any() or np.isnan(y).all(axis=0).any():
        raise StrataError(
            f"simulate needs variables with finite numbers; the plan has {variables}."
        )
    selection = match(plan, source.summarise(cell_keys, [], None), keys, unit)
    seen, truth = ~np.isnan(y), np.nanmean(y, axis=0)
    _warn_of_differences(made.design.checked, 1 - seen.mean(axis=0))

    ratio = not made.design.divides_by_known_count
    values = np.hstack([np.where(seen, y - truth * ratio, 0), seen])
    total, number, yy, xy, xx = np.split(
        repeated_totals(selection, source.codes, values, reps, random), 5, axis=1
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        if ratio:
            error = total / number
            se = np.sqrt(np.maximum(yy - 2 * error * xy + error**2 * xx, 0)) / number
        else:
            error, se = total / seen.sum(axis=0) - truth, np.sqrt(yy) / seen.sum(axis=0)
    noise = 1e-12 * np.nanmax(np.abs(y), axis=0)
    return pd.DataFrame(
        {
            "variable": variables,
            "mean": truth,
            "bias": np.nanmean(error, axis=0),
            "predicted_se": np.sqrt(made.variances),
            "observed_se": np.nanstd(error, axis=0, ddof=1),
            "coverage": (np.abs(error) <= z * se + noise).mean(axis=0),
        }
    )


def _warn_of_differences(checked: CheckedTable, missing: Floats) -> None:
    """Warn of what only the prediction, or only the simulation, allows for."""
    allowed = [name for name in checked.columns if name.startswith(("response_rate", "deff"))]
    for v, share in zip(checked.variables, missing, strict=True):
        if share and f"response_rate_{v}" in allowed:
            allowed.remove(f"response_rate_{v}")  # The frame's gaps stand for it.
        elif share > 0.05:
            warn(
                f"{show(v)} is missing for {share:.0%} of the frame. The simulation loses those "
                "units, and the prediction assumes that the survey will measure them. If it will "
                f"not, give the table a column response_rate_{v}."
            )
    if allowed:
        warn(f"The prediction allows for {few(allowed)}, and the simulation does not.")

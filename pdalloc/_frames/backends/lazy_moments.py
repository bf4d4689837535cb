"""The moments of variables in each cell, as expressions that an engine works out.

A frame here has its keys in the columns `by`, and its variables as floats in the columns `names`.
"""

from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats
from pdalloc._frames.source import Moments, Outline, Range


def fetched_floats(column: "pd.Series[Any]") -> Floats:
    """Return a column that an engine handed over, with NaN where it is missing."""
    return column.to_numpy(dtype=float, na_value=np.nan)


def _range_totals(names: list[str]) -> dict[str, nw.Expr]:
    totals: dict[str, nw.Expr] = {}
    for x in names:
        totals |= {f"least_{x}": nw.col(x).min(), f"most_{x}": nw.col(x).max()}
    return totals


def fetched_range(found: pd.DataFrame, x: str) -> Range:
    """Read the ends of a column whose range was taken."""
    return Range(fetched_floats(found[f"least_{x}"]), fetched_floats(found[f"most_{x}"]))


def outline_totals(frame: Any, by: list[str], names: list[str]) -> Any:
    """Take what an `Outline` holds of each variable."""
    totals = {"size": nw.len(), **_range_totals(names)}
    for x in names:
        totals[f"mean_root_{x}"] = nw.col(x).abs().sqrt().mean()
    return frame.group_by(by).agg(**totals)


def fetched_outline(found: pd.DataFrame, x: str) -> Outline:
    """Read one variable from the result of `outline_totals`."""
    return Outline(fetched_range(found, x), fetched_floats(found[f"mean_root_{x}"]))


def plain_totals(frame: Any, by: list[str], names: list[str], ranged: list[str]) -> Any:
    """Take each variable's count, mean and variance, in one pass over the frame.

    The columns `ranged` get their range, which shows a constant whatever the rounding.
    """
    totals = {"size": nw.len()}
    for x in names:
        totals[f"count_{x}"] = nw.col(x).count()
        totals[f"mean_{x}"] = nw.col(x).mean()
        totals[f"variance_{x}"] = nw.col(x).var()
    totals |= _range_totals(ranged)
    return frame.group_by(by).agg(**totals)


def plain_moments(found: pd.DataFrame, x: str) -> Moments:
    """Read one variable from the result of `plain_totals`."""
    n, mean, variance = (
        fetched_floats(found[f"{part}_{x}"]) for part in ("count", "mean", "variance")
    )
    if f"least_{x}" in found:
        least, most = fetched_range(found, x)
        constant = (least == most) & np.isfinite(mean)
        mean, variance = np.where(constant, least, mean), np.where(constant, 0.0, variance)
    second = np.where(n == 1, 0.0, variance * (n - 1) / np.maximum(n, 1))
    return Moments(n, n, mean, second)


def is_weight(w: nw.Expr) -> nw.Expr:
    """Say whether a value can be a weight."""
    return ((w >= 0) & w.is_finite()).fill_null(False)


def central_totals(frame: Any, by: list[str], names: list[str], ranged: list[str]) -> Any:
    """Sum the powers of each variable's deviations from its cell's mean, weighted by ``w``.

    The columns `ranged` get their range.
    """
    w = nw.col("w")

    def add(part: str, expression: Any) -> Any:
        columns = {f"{part}_{x}": expression(x) for x in names}
        return frame.with_columns(**columns) if columns else frame

    def own(part: str, x: str) -> nw.Expr:
        return nw.col(f"{part}_{x}")

    frame = add("seen", lambda x: nw.when(w > 0).then(nw.col(x)))
    frame = add("weight", lambda x: nw.when(~own("seen", x).is_null()).then(w))
    # Measuring from a member of each cell avoids cancellation, and keeps constants exact.
    frame = add("origin", lambda x: own("seen", x).min().over(by))
    frame = add("offset", lambda x: own("seen", x) - own("origin", x))
    frame = add("first", lambda x: w * own("offset", x))
    frame = add("shift", lambda x: own("first", x).sum().over(by) / own("weight", x).sum().over(by))
    frame = add("square", lambda x: (own("offset", x) - own("shift", x)) ** 2)
    frame = add("second", lambda x: w * own("square", x))
    frame = add("fourth", lambda x: own("second", x) * own("square", x))
    frame = frame.with_columns(good=is_weight(w).cast(nw.Int64))

    totals = {"size": nw.len(), "weight": w.sum(), "good": nw.col("good").sum()}
    for x in names:
        totals[f"count_{x}"] = own("seen", x).count()
        totals |= {f"{part}_{x}": own(part, x).max() for part in ("origin", "shift")}
        totals |= {f"{part}_{x}": own(part, x).sum() for part in ("weight", "second", "fourth")}
    totals |= _range_totals(ranged)
    return frame.group_by(by).agg(**totals)


def central_moments(found: pd.DataFrame, x: str) -> Moments:
    """Read one variable from the result of `central_totals`."""
    parts = ("count", "origin", "shift", "weight", "second", "fourth")
    n, origin, shift, weight, second, fourth = (
        fetched_floats(found[f"{part}_{x}"]) for part in parts
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        return Moments(n, weight, origin + shift, second / weight, fourth / weight)

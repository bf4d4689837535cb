"""Check the frame and the earlier data, and turn them into arrays."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._anticipation.fitting import FEWEST_ROWS, Form, Model, Observations
from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._frames.backends.dialect import ENGINES
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.source import bad_weights
from pdalloc._inputs.checks import require_frame
from pdalloc._inputs.keys import plain_values
from pdalloc._inputs.labels import key, numbered
from pdalloc._support.errors import StrataError, few, show, warn

_ENGINE_NAMES = {"polars": "Polars", "duckdb": "DuckDB", "spark": "Spark"}


def open_pandas(frame: Any, what: str, columns: dict[str, Any], by: list[Hashable]) -> PandasSource:
    """Refuse anything but a pandas frame that has the columns which the arguments name."""
    if engine := ENGINES.get(type(frame).__module__.split(".")[0]):
        raise StrataError(
            f"{what} is held by {_ENGINE_NAMES[engine[1]]}, and anticipate needs pandas. Convert "
            "it. For a large frame, convert only the distinct rows of the proxy and by= columns, "
            "anticipate those, and join the result back on them."
        )
    require_frame(frame, what)
    source = PandasSource(frame)
    for argument, name in columns.items():
        if not isinstance(name, str | int | np.integer):
            raise StrataError(f"{argument} must name one column, not {show(name)}.")
    for argument, name in [*columns.items(), *(("by", name) for name in by)]:
        if name not in (source.names if argument == "by" else frame.columns):
            advice = "" if argument in ("variable", "weight") else " Both frames need it."
            raise StrataError(
                f"{what} has no column {show(name)}, which {argument}= names.{advice} Merge it "
                f"in, or rename one of {few(frame.columns, 12)}."
            )
    return source


def read_proxy(source: PandasSource, proxy: str, what: str, used: Flags | bool = True) -> Floats:
    """Return the proxy, which must be a number from 0 up in the rows that are used."""
    if source.kind(proxy) != "number":
        raise StrataError(
            f"proxy={show(proxy)} must be a column of numbers in {what}. Categories go in by=."
        )
    x = source.values(proxy)
    faults = {
        "missing": (np.isnan(x), "Fill it in. Units given 0 are fitted as a class of their own."),
        "infinite": (np.isinf(x), "Replace those values."),
        "negative": (
            x < 0,
            "The variance is a power of it, so use a measure of size, such as its absolute value. "
            "If the variable shares its sign, also give by= a column that holds the sign.",
        ),
    }
    for fault, (marked, advice) in faults.items():
        if (rows := marked & used).any():
            raise StrataError(
                f"The proxy {show(proxy)} is {fault} in {rows.sum():,} of the rows of {what}: see "
                f"index {few(source.frame.index[rows])}. {advice}"
            )
    return x


def read_observations(
    fit: PandasSource, variable: str, proxy: str, weight: str | None
) -> tuple[Observations, Flags]:
    """Return the rows that have a value and a weight, and which rows of `fit` they are."""
    if fit.kind(variable) == "other":
        raise StrataError(
            f"{show(variable)} must hold numbers or booleans in fit. For the share of a category, "
            "compare with it first to make a boolean column."
        )
    y, w = fit.values(variable), _read_weights(fit, weight)
    used = ~np.isnan(y) & (w > 0)
    data = Observations(read_proxy(fit, proxy, "fit", used), y, w).take(used)
    if np.isinf(data.y).any():
        raise StrataError(f"{show(variable)} holds infinite values. Replace them, or drop them.")
    if (rows := np.count_nonzero(data.x)) < FEWEST_ROWS:
        raise StrataError(
            f"fit has too few rows: {rows} with a value of {show(variable)}, and a proxy and "
            f"weight above 0. A model needs {FEWEST_ROWS}, and a good one some hundreds."
        )
    return data, used


def _read_weights(fit: PandasSource, weight: str | None) -> Floats:
    if weight is None:
        if "design_weight" in fit.frame and fit.frame["design_weight"].nunique() > 1:
            warn(
                "fit has unequal design weights, which are not used, so the model leans to the "
                'strata that were sampled most. Give weight="design_weight", or drop that column.'
            )
        return np.ones(len(fit.frame))
    if fit.kind(weight) != "number":
        raise StrataError(f"weight={show(weight)} must be a column of numbers.")
    w = fit.values(weight)
    if (bad := ~((w >= 0) & (w < np.inf))).any():
        raise bad_weights(weight, int(bad.sum()), f"index {few(fit.frame.index[bad])} of fit")
    return w


def choose_form(fit: PandasSource, variable: str, y: Floats, model: Model) -> Form:
    """Return the model that is fitted, if it suits the variable's values."""
    if fit.kind(variable) == "flag":
        if model != "log_linear":
            raise StrataError(
                f"{show(variable)} is a boolean, whose odds are fitted as a power of the proxy. "
                f"Leave out model={show(model)}."
            )
        return "logistic"
    if model == "log_linear" and (y < 0).any():
        raise StrataError(
            f"{show(variable)} is negative in {(y < 0).sum():,} of the rows of fit, and a "
            'log-linear mean never is. Use model="linear" or model="ratio".'
        )
    if np.ptp(y) > 0 and np.isin(y, (0, 1)).all():
        warn(
            f"{show(variable)} holds only 0 and 1, but is fitted as an amount, which may be "
            'expected to pass 1. For a probability, convert it with .astype("boolean").'
        )
    return model


def rows_by_group(frame: pd.DataFrame, by: list[Hashable], used: Flags) -> dict[Hashable, Ints]:
    """Return the places of each group's rows among those used, by a label that frames share."""
    if not by:
        return {(): np.arange(used.sum())}
    columns = [key(frame, name).array[used] for name in by]
    codes, first = numbered(columns)
    values = [plain_values(pd.Series(column[first])) for column in columns]
    labels = values[0] if len(by) == 1 else list(zip(*values, strict=True))
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(labels, rows, strict=True))

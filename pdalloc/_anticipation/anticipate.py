"""Predict a survey variable for every unit of a frame."""

from collections.abc import Hashable
from typing import get_args

import numpy as np
import pandas as pd

from pdalloc._anticipation.fitting import FEWEST_ROWS, Fitted, Form, Model, Observations, fit_model
from pdalloc._anticipation.reading import (
    choose_form,
    open_pandas,
    read_observations,
    read_proxy,
    rows_by_group,
)
from pdalloc._core.arrays import Floats, Ints
from pdalloc._inputs.checks import one_of
from pdalloc._inputs.labels import By, key_names
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.progress import shows_progress

# A group's own model has four parameters. From fewer rows it is too noisy to plan on.
_ROWS_FOR_A_GROUP = 30
# A proxy is far outside if it misses the fitted range by this factor, or by half that range's
# width in logs. The largest unit of a skewed frame is often twice the next.
_FAR = 3.0
# One large unit can spoil a plan, but small ones only in numbers: this share of the frame. A
# probability stays below 1, so for it every unit is small.
_MANY_SMALL = 0.05
# Units with a proxy of 0 need not be small, so fewer of them matter.
_MANY_ZEROS = 0.01


@shows_progress
def anticipate(
    frame: pd.DataFrame,
    variable: str,
    *,
    proxy: str,
    fit: pd.DataFrame,
    weight: str | None = None,
    by: By = None,
    model: Model = "log_linear",
) -> pd.DataFrame:
    """Predict a variable from a proxy, with its scatter, for ``tabulate(anticipated=)``.

    Parameters
    ----------
    frame : DataFrame
        A row per unit, in pandas.
    variable : str
        The column of `fit` to predict: numbers, or booleans.
    proxy : str
        A column of both frames, with a number from 0 up for every unit. Units with 0 are a class
        of their own, with one mean and variance.
    fit : DataFrame
        An earlier sample or census. Rows in which the variable is missing are left out. At least
        10 must remain with a proxy above 0.
    weight : str, optional
        The design weights in `fit`. A row with a weight of 0 is no observation.
    by : str or list of str, optional
        Columns of both frames, whose groups each get a model. A group with under 30 usable rows
        in `fit` gets the model of all rows, with a warning.
    model : {"log_linear", "ratio", "linear"}, default "log_linear"
        The mean at a proxy x: a·x^b, b·x, or a + b·x. Only the last two take negative values.
        The variance is c·x^g in each. A boolean has odds of a·x^b, and takes no other model.

    Returns
    -------
    DataFrame
        A copy of the frame with ``expected_<v>`` and ``residual_sd_<v>``. For a boolean there is
        only ``expected_<v>``, a probability.

    Examples
    --------
    >>> earlier = pd.DataFrame({"staff": [1, 1, 4, 4] * 5, "sales": [9, 11, 36, 44] * 5})
    >>> firms = pd.DataFrame({"staff": [1, 2, 5]})
    >>> firms.strata.anticipate("sales", proxy="staff", fit=earlier).round(1)
       staff  expected_sales  residual_sd_sales
    0      1            10.0                1.1
    1      2            20.0                2.1
    2      5            50.0                5.3
    """
    one_of("model", model, get_args(Model))
    keys = key_names(by)
    named = {"variable": variable, "proxy": proxy} | ({} if weight is None else {"weight": weight})
    units = open_pandas(frame, "The frame", {"proxy": proxy}, keys)
    earlier = open_pandas(fit, "fit", named, keys)
    if variable == proxy:
        raise StrataError(
            f"{show(variable)} cannot be its own proxy: it would be predicted without error. In "
            "fit, the proxy is what was known before the variable was measured."
        )
    x = read_proxy(units, proxy, "the frame")
    data, used = read_observations(earlier, variable, proxy, weight)
    form = choose_form(earlier, variable, data.y, model)

    groups = rows_by_group(frame, keys, np.ones(len(frame), dtype=bool))
    observed = rows_by_group(fit, keys, used)
    models = _fit_groups(data, form, groups, observed, variable)
    expected, residual_sd = np.empty(len(x)), np.empty(len(x))
    for fitted, rows in models:
        expected[rows], residual_sd[rows] = fitted.predict(x[rows])
    _warn_of_extrapolation(models, x, proxy, form)

    columns = {f"expected_{variable}": expected, f"residual_sd_{variable}": residual_sd}
    if stale := [name for name in columns if name in frame.columns]:
        warn(f"The frame's {few(stale)} is dropped for the new prediction. Rename it to keep it.")
    if form == "logistic":
        del columns[f"residual_sd_{variable}"]
    return frame.drop(columns=stale).assign(**columns)


def _fit_groups(
    data: Observations,
    form: Form,
    groups: dict[Hashable, Ints],
    observed: dict[Hashable, Ints],
    variable: str,
) -> list[tuple[Fitted, Ints]]:
    """Return each model with the rows of the frame that it predicts."""
    models, thin, flat = [], [], []
    for label, rows in groups.items():
        own = data.take(observed.get(label, rows[:0]))
        if np.count_nonzero(own.x) < _ROWS_FOR_A_GROUP:
            thin.append(label)
            continue
        models.append((fit_model(own, form), rows))
        if np.ptp(own.y) == 0:
            flat.append(label)
    if thin:
        models.append((fit_model(data, form), np.concatenate([groups[label] for label in thin])))
    if groups.keys().isdisjoint(observed):
        warn(
            f"No group of the frame ({few(groups)}) is observed in fit ({few(observed)}), so all "
            "get one model. Give the by= columns the same type and spelling in both."
        )
    elif thin and thin != [()]:
        warn(
            f"fit has under {_ROWS_FOR_A_GROUP} usable rows in {len(thin):,} of the frame's "
            f"{len(groups):,} groups: {few(thin)}. They get the model of all rows. If they are "
            "unlike the rest, merge each with a group that it resembles."
        )
    if flat or np.ptp(data.y) == 0:
        where = f" for {few(flat)}" if np.ptp(data.y) > 0 else ""
        warn(
            f"{show(variable)} never varies in fit{where}, so a plan will take next to no units "
            "for it there. If it can vary, fit to more rows."
        )
    return models


def _warn_of_extrapolation(
    models: list[tuple[Fitted, Ints]], x: Floats, proxy: str, form: Form
) -> None:
    above, below, zero = np.zeros((3, len(x)), dtype=bool)
    for fitted, rows in models:
        own = x[rows]
        margin = min(_FAR, np.sqrt(fitted.largest / fitted.smallest))
        above[rows] = own > fitted.largest * margin
        below[rows] = (own > 0) & (own < fitted.smallest / margin)
        zero[rows] = (own == 0) & (fitted.zeros < FEWEST_ROWS)
    if above.mean() > (_MANY_SMALL if form == "logistic" else 0):
        warn(
            f"In {above.sum():,} of the frame's rows {show(proxy)} is far above what was fitted, "
            f"up to {x[above].max():g}, so their predictions are guesses. Check that both frames "
            "measure it in the same unit, and put such rows in a take-all stratum."
        )
    if below.mean() > _MANY_SMALL:
        warn(
            f"In {below.sum():,} of the frame's rows {show(proxy)} is far below what was fitted, "
            f"down to {x[below].min():g}, so their predictions are guesses. Check that both frames "
            "measure it in the same unit, and add small units to fit."
        )
    if zero.mean() > _MANY_ZEROS:
        warn(
            f"In {zero.sum():,} of the frame's rows {show(proxy)} is 0, and their model has under "
            f"{FEWEST_ROWS} such rows in fit. They are taken to be like its {FEWEST_ROWS} smallest "
            "units. If they may be larger, add more of them to fit."
        )

"""Estimate means, totals and ratios from a sample, with their standard errors."""

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Ints
from pdalloc._core.partitions import interaction, representatives
from pdalloc._estimation.drawn import read_drawn
from pdalloc._estimation.estimator import Survey
from pdalloc._estimation.issued import as_issued
from pdalloc._estimation.known_totals import read_known_totals
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.measures import Ratios, read_measures
from pdalloc._inputs.labels import By, key, key_names, numbered
from pdalloc._inputs.targets import is_total, normal_quantile
from pdalloc._support.errors import StrataError, few, warn
from pdalloc._support.progress import shows_progress

# The names that svy gives to weights that it has raked, poststratified, calibrated or raised.
_ADJUSTED_BY_SVY = ("rk_wgt", "ps_wgt", "calib_wgt", "nr_wgt")


@shows_progress
def estimate(
    sample: pd.DataFrame,
    variables: By = None,
    by: By = None,
    of: Literal["mean", "total"] = "mean",
    ratios: Ratios | None = None,
    known_totals: Mapping[Any, Any] | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Estimate means, proportions, totals and ratios, overall or in each domain.

    Parameters
    ----------
    sample : DataFrame
        All the rows that `sample`, `attach` or `reweight` returned, with their design columns and
        the measured values.
    variables : str or list of str, optional
        Columns of numbers, or of True and False. Where values are missing, the answers of each
        stratum, or of each class of `reweight`, are weighted up to it.
    by : str or list of str, optional
        A column, or columns to cross, whose values are the domains. They may cut across strata,
        and a missing value is a domain of its own.
    of : {"mean", "total"}, default "mean"
        What to estimate.
    ratios : dict, optional
        ``{name: (numerator, denominator)}``, as for `tabulate`.
    known_totals : dict, optional
        For the total of a ratio, ``{denominator: its total in the population}``. With `by`, each
        total is a dict or a Series by domain. A product's key is the tuple of its columns.
    level : float, default 0.95
        The confidence level of the intervals.

    Returns
    -------
    DataFrame
        A row per variable and domain: ``variable``, ``by``, ``domain``, the number of answers
        ``n``, the ``estimate``, its ``se`` and ``cv``, and the interval from ``low`` to ``high``.

    Notes
    -----
    Standard errors are by linearisation, as in `simulate`. Intervals use Student's t, and for
    proportions Wilson's form, widened for strata in which no event was seen. A stratum with one
    respondent gets a warning and a cautious variance. For units drawn by size, the mean of an
    amount in whole strata is over their known count; a ratio to a column of ones is over the sum
    of the weights.

    Examples
    --------
    >>> frame = pd.DataFrame({"town": ["a"] * 60 + ["b"] * 40, "rent": range(100)})
    >>> plan = frame.strata.tabulate("town", "rent").strata.allocate("proportional", n=20)
    >>> found = plan.strata.sample(frame, rng=1).strata.estimate("rent").iloc[0]
    >>> bool(found["low"] < frame["rent"].mean() < found["high"])
    True
    """
    drawn, total = read_drawn(sample), is_total(of)
    normal_quantile(level)
    source, names = PandasSource(_with_flags(sample)), key_names(by)
    measures = read_measures(source, [] if variables is None else variables, ratios)
    if not measures:
        raise StrataError("Name the variables to estimate, or give ratios=.")
    if adjusted := [name for name in _ADJUSTED_BY_SVY if name in sample]:
        warn(f"estimate uses design_weight, and not {few(adjusted)}. To use that, stay in svy.")
    domain, labels = _domains(sample, names)
    known = read_known_totals(known_totals, measures, labels if names else None, total=total)
    block = _blocks(sample, names, drawn.stratum)
    survey = Survey(drawn, as_issued(drawn), source, domain, labels, block, float(level))
    parts, lone = [], np.zeros(len(survey.issued.row), dtype=bool)
    for measure in measures:
        answers, y, x = survey.read(measure)
        with np.errstate(divide="ignore", invalid="ignore"):
            found = survey.estimated(measure, answers, y, x, total, known.get(measure.name))
        heading = {
            "variable": measure.name,
            "by": pd.Series([_one_or_tuple(names)] * len(labels), dtype=object),
            "domain": pd.Series(labels, dtype=object),
        }
        parts.append(pd.DataFrame(heading | found))
        lone |= answers.lone
    if lone.any():
        warn(
            f"One respondent or cluster stands alone for its stratum or class in "
            f"{drawn.where(survey.issued.row[lone])}. Its variance cannot be estimated, so a "
            "cautious one is used, which is too large on average."
        )
    return pd.concat(parts, ignore_index=True)


def _one_or_tuple(values: Any) -> Any:
    return tuple(values) if len(values) > 1 else next(iter(values), None)


def _domains(sample: pd.DataFrame, names: list[Hashable]) -> tuple[Ints, list[Any]]:
    if not names:
        return np.zeros(len(sample), dtype=np.intp), [None]
    columns = [key(sample, name).array for name in names]
    domain, first = numbered(columns)
    values = zip(*(pd.Series(column[first]).tolist() for column in columns), strict=True)
    return domain, [_one_or_tuple(own) for own in values]


def _blocks(sample: pd.DataFrame, names: list[Hashable], stratum: Ints) -> Ints:
    """Cross those columns of by= that follow the strata. A domain cannot leave its block."""
    block, leader = np.zeros(len(sample), dtype=np.intp), representatives(stratum)[stratum]
    for name in names:
        own = numbered([key(sample, name).array])[0]
        if (own == own[leader]).all():
            block = interaction(block, own)
    return block


def _with_flags(sample: pd.DataFrame) -> pd.DataFrame:
    """Read as booleans the columns that mix True and False with 0 or 1, as `fillna(0)` leaves."""
    found = sample.copy(deep=False)
    for place, (_, column) in enumerate(sample.items()):
        mixed = pd.api.types.infer_dtype(column, skipna=True).startswith("mixed")
        if mixed and all(isinstance(x, Real | np.bool_) and x in (0, 1) for x in column.dropna()):
            found.isetitem(place, column.map(bool, na_action="ignore").astype("boolean").array)
    return found

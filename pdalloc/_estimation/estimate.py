"""Estimate means, totals and ratios from a sample, with their standard errors."""

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats
from pdalloc._core.partitions import Groups
from pdalloc._estimation.diagnostics import Diagnostics
from pdalloc._estimation.known_totals import read_known_totals
from pdalloc._estimation.marks import read_marks
from pdalloc._estimation.reading import Sample, read_sample
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.measures import Measure, Ratios, read_measures
from pdalloc._inputs import steps
from pdalloc._inputs.checks import one_of
from pdalloc._inputs.intervals import read_interval, suiting
from pdalloc._inputs.labels import By, key, key_names, numbered
from pdalloc._inputs.targets import is_total
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.progress import shows_progress
from pdalloc._survey.domains import Domains
from pdalloc._survey.estimator import Divisor, Estimate, Estimator, Missing, Variable
from pdalloc._survey.influence import Layout
from pdalloc._survey.intervals.evidence import Name, Side
from pdalloc._survey.singletons import Rule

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
    *,
    where: Any = None,
    missing: Missing = "adjust",
    singleton: Rule | None = None,
    divisor: Divisor | None = None,
    interval: Name = "auto",
    side: Side = "both",
) -> pd.DataFrame:
    """Estimate means, proportions, totals and ratios, overall or in each domain.

    Parameters
    ----------
    sample : DataFrame
        All the rows that `sample`, `declare`, `attach` or `reweight` returned, with their design
        columns and the measured values.
    variables : str or list of str, optional
        Columns of numbers, or of True and False.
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
    where : str or Series, optional
        A column of True and False. Estimates are for the rows that it marks, as a domain.
    missing : {"adjust", "drop"}, default "adjust"
        Where a value is missing, the answers of its stratum, or class of `reweight`, are weighted
        up to stand for it; or the row is outside the domain, as in R and Stata.
    singleton : {"average", "center", "certainty"}, optional
        What stands in for the variance of a stratum with one unit: the average of the other
        strata's, its squared distance from the mean of all units, or nothing. The default is
        ``"average"``, with a warning.
    divisor : {"weights", "count"}, optional
        What a mean's weighted total is divided by: the sum of the weights, or the known count of
        a domain of whole strata. A total is the count times that mean. The default is ``"count"``
        for totals, and for means of amounts from units drawn by size; otherwise ``"weights"``.
    interval : {"auto", "normal", "t", "score", "exact", "skewed", "stringer"}, default "auto"
        How the limits are found. ``"auto"`` is the score interval for shares, Poisson's exact one
        for rates, and Student's t for the rest. With one `side`, or a `level` under 0.95, shares
        are exact too. ``"skewed"`` widens t's long side. ``"stringer"`` is the upper bound for a
        ratio of errors to book values.
    side : {"both", "upper", "lower"}, default "both"
        For a one-sided bound, the side that is limited. The other is the end of the range.

    Returns
    -------
    DataFrame
        A row per variable and domain: ``variable``, ``by``, ``domain``, the number of answers
        ``n``, the ``estimate``, its ``se`` and ``cv``, and the interval from ``low`` to ``high``.

    Notes
    -----
    Standard errors are by linearisation, or from the replicate weights if there are any.

    Examples
    --------
    >>> frame = pd.DataFrame({"town": ["a"] * 60 + ["b"] * 40, "rent": range(100)})
    >>> plan = frame.strata.tabulate("town", "rent").strata.allocate("proportional", n=20)
    >>> rent = plan.strata.sample(frame, rng=1).strata.estimate("rent").iloc[0]
    >>> bool(rent["low"] < frame["rent"].mean() < rent["high"])
    True
    """
    drawn, total, names = read_sample(sample), is_total(of), key_names(by)
    check_choices(missing, singleton, divisor)
    method = read_interval(interval, level, side)
    source = PandasSource(_with_flags(sample))
    measures = read_measures(source, [] if variables is None else variables, ratios)
    if not measures:
        raise StrataError("Name the variables to estimate, or give ratios=.")
    _refuse_unused(drawn, measures, singleton, divisor)
    if steps.TO_CALIBRATE in sample and not drawn.design.is_calibrated:
        warn(
            "This sample was planned to be calibrated, and is far less precise without. Call "
            "sample.strata.calibrate(frame) first."
        )
    if adjusted := [name for name in _ADJUSTED_BY_SVY if name in sample]:
        warn(f"estimate uses design_weight, and not {few(adjusted)}. To use that, declare it.")

    inside = _inside(sample, where)
    domain, labels = _domains(sample, names, inside)
    known = read_known_totals(known_totals, measures, labels if names else None, total=total)
    counts = None
    if divisor is not None or drawn.design.stages[0].by_size:
        counts = drawn.known_counts(domain, inside)
    if divisor is not None and counts is None and (divisor == "count") != total:
        raise StrataError(
            f"divisor={divisor!r} needs each domain's count in the population. The sample states "
            "it only for whole strata, and in stages only if it was drawn from a frame of elements."
            " Give the count in known_totals=, for a ratio to a column of ones."
        )
    layout = Layout(Groups(domain.codes[drawn.row], domain.count))
    counted = inside[drawn.row] & (drawn.design.weight != 0)
    respondents = Domains(drawn.design, layout, counted, singleton or "average")
    estimator = Estimator(respondents, method, missing, divisor, counts)

    diagnostics, results = Diagnostics(drawn, estimator, source, names, labels), []
    for measure in measures:
        variable = _variable(source, measure, drawn, estimator)
        with np.errstate(divide="ignore", invalid="ignore"), suiting(measure.name):
            result = estimator.estimate(variable, total=total, known=known.get(measure.name))
            diagnostics.check(measure, result, total=total)
        results.append(_columns(result))
    if singleton is None:
        diagnostics.warn_of_singletons()
    diagnostics.warn_of_hidden_stages()
    return _table(measures, names, labels, results)


def check_choices(missing: str, singleton: str | None, divisor: str | None) -> None:
    """Refuse an argument that is none of its few values."""
    one_of("missing", missing, get_args(Missing))
    if singleton is not None:
        one_of("singleton", singleton, get_args(Rule))
    if divisor is not None:
        one_of("divisor", divisor, get_args(Divisor))


def _refuse_unused(
    drawn: Sample, measures: list[Measure], singleton: str | None, divisor: str | None
) -> None:
    if divisor is not None and all(measure.is_ratio for measure in measures):
        raise StrataError("divisor= is for means and totals of variables. A ratio has its own.")
    if singleton is not None and drawn.design.replicates is not None:
        raise StrataError("singleton= does not go with replicate weights, which give the variance.")


def _inside(sample: pd.DataFrame, where: Any) -> Flags:
    if where is None:
        return np.ones(len(sample), dtype=bool)
    inside = read_marks(sample, where, "where", "Write False for rows that are not in the domain.")
    if not inside.any():
        raise StrataError("where is False in every row, so there is nothing to estimate.")
    return inside


def _domains(
    sample: pd.DataFrame, names: list[Hashable], inside: Flags
) -> tuple[Groups, list[Any]]:
    """Return each row's domain, and their labels. A row that is not `inside` gets the first."""
    codes = np.zeros(len(sample), dtype=np.intp)
    if not names:
        return Groups(codes, 1), [None]
    columns = [key(sample, name).array for name in names]
    columns = columns if inside.all() else [column[inside] for column in columns]
    codes[inside], first = numbered(columns)
    values = zip(*(pd.Series(column[first]).tolist() for column in columns), strict=True)
    return Groups(codes, len(first)), [_one_or_tuple(label) for label in values]


def _variable(
    source: PandasSource, measure: Measure, drawn: Sample, estimator: Estimator
) -> Variable:
    terms = [measure.value(term, source.values)[drawn.row] for term in measure.terms]
    inside = estimator.respondents.inside
    blank = np.logical_or.reduce([np.isnan(term) for term in terms])
    if blank[inside].all() or any((np.isinf(term) & inside).any() for term in terms):
        raise StrataError(f"{show(measure.name)} has infinite values, or no values at all.")
    needs_count = estimator.divisor is not None and estimator.counts is not None
    if needs_count and estimator.missing == "drop" and not measure.is_ratio and blank[inside].any():
        raise StrataError(
            f"divisor= does not go with missing='drop' where there are gaps, as in "
            f"{show(measure.name)}: the count of those who would answer is not known."
        )
    return Variable(terms[0], terms[1] if measure.is_ratio else None, measure.form(source))


def _columns(result: Estimate) -> dict[str, Floats]:
    with np.errstate(divide="ignore", invalid="ignore"):
        cv = result.se / np.abs(result.value)
    figures = {"estimate": result.value, "se": result.se, "cv": cv}
    return {
        "n": result.observed.domains.n.astype(np.int64),
        **figures,
        "low": result.low,
        "high": result.high,
    }


def _table(
    measures: list[Measure], names: list[Hashable], labels: list[Any], results: list[dict[str, Any]]
) -> pd.DataFrame:
    rows = pd.RangeIndex(len(measures) * len(labels))
    heading = {
        "variable": [measure.name for measure in measures for _ in labels],
        "by": pd.Series([_one_or_tuple(names)] * len(rows), rows, dtype=object),
        "domain": pd.Series(labels * len(measures), rows, dtype=object),
    }
    figures = {name: np.concatenate([result[name] for result in results]) for name in results[0]}
    return pd.DataFrame(heading | figures, rows, copy=False)


def _one_or_tuple(values: Any) -> Any:
    return tuple(values) if len(values) > 1 else next(iter(values), None)


def _with_flags(sample: pd.DataFrame) -> pd.DataFrame:
    """Read as booleans the columns that mix True and False with 0 or 1, as `fillna(0)` leaves."""
    mended = sample
    for place in np.flatnonzero(sample.dtypes.to_numpy() == np.dtype(object)).tolist():
        column = sample[sample.columns[place]]
        mixed = pd.api.types.infer_dtype(column, skipna=True).startswith("mixed")
        if mixed and all(isinstance(x, Real | np.bool_) and x in (0, 1) for x in column.dropna()):
            mended = mended.copy(deep=False)
            mended.isetitem(place, column.map(bool, na_action="ignore").astype("boolean").array)
    return mended

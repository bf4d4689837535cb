"""Estimate means, totals, ratios, shares and quantiles from a sample, with their intervals."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from pdalloc._estimation.labelling import DomainLabels
from pdalloc._estimation.questions import Answer, Questions
from pdalloc._estimation.reading import read_sample
from pdalloc._estimation.results import Block, results_table
from pdalloc._frames.measures import Ratios
from pdalloc._inputs.intervals import read_interval
from pdalloc._inputs.keys import Keys
from pdalloc._inputs.labels import By
from pdalloc._inputs.targets import is_total
from pdalloc._support.errors import StrataError, few, show
from pdalloc._support.progress import shows_progress
from pdalloc._survey.contrasts import correlation, difference
from pdalloc._survey.estimator import Divisor, Missing
from pdalloc._survey.intervals.evidence import Name, Side
from pdalloc._survey.singletons import Rule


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
    quantiles: float | Sequence[float] | None = None,
    versus: Any = None,
) -> pd.DataFrame:
    """Estimate means, shares, totals, ratios and quantiles, overall or in each domain.

    Parameters
    ----------
    sample : DataFrame
        All the rows that `sample`, `declare`, `reweight` or `calibrate` returned, with their design
        columns and the measured values.
    variables : str or list of str, optional
        Columns of numbers, or of True and False. Text or a categorical gives each value's share,
        or with ``of="total"`` its count.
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
    quantiles : float or list of float, optional
        Estimate these quantiles, such as 0.5 for the median, with Woodruff's interval.
    versus : optional
        A domain of `by`. Each other domain's estimate is then given less that one's.

    Returns
    -------
    DataFrame
        A row per variable and domain: ``variable``, ``by``, ``domain``, the number of answers
        ``n``, the ``estimate``, its ``se`` and ``cv``, and the interval from ``low`` to ``high``.
        Then the answers' sum of weights ``weighted_n``, the design effect ``deff`` and the degrees
        of freedom ``df``; any ``category``, ``quantile`` or ``versus``; and each column of `by`, as
        ``by_<name>`` if its name is taken.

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
    drawn, method = read_sample(sample), read_interval(interval, level, side)
    options = where, missing, singleton, divisor, quantiles, versus is not None
    questions = Questions(variables, by, is_total(of), ratios, method, *options)
    domains, answers = questions.put_to([drawn], [known_totals])
    if versus is None:
        blocks = [Block(x.heading, x.figures, np.arange(len(x.figures.n)), {}) for (x,) in answers]
    else:
        reference = _reference(domains, versus)
        blocks = [_less(x, reference, domains.labels[reference], side) for (x,) in answers]
    return results_table(domains, blocks)


def _reference(domains: DomainLabels, versus: Any) -> int:
    if not domains.names:
        raise StrataError(
            "versus= names one domain of by=, to compare the others with. Give by= too, as in "
            "by='region', versus='south'."
        )
    labels = domains.labels
    found = Keys(labels).find([versus])[0] if pd.api.types.is_hashable(versus) else -1
    if found < 0 or len(labels) == 1:
        raise StrataError(
            f"versus={show(versus)} must be one of two or more domains. The sample has "
            f"{few(labels, 8)}."
        )
    return int(found)


def _less(answer: Answer, domain: int, label: Any, side: Side) -> Block:
    """Return each other domain's results, less those of this one."""
    estimate, observed = answer.estimate, answer.estimate.observed
    places = np.arange(len(estimate.value))
    reference = domain * observed.width + places % observed.width
    with np.errstate(divide="ignore", invalid="ignore"):
        covariance = observed.domains.covariances(observed.statistic, reference)
        r = correlation(covariance, estimate, estimate, reference)
        figures = difference(answer.figures, answer.figures.at(reference), r, side)
    others = places[places != reference]
    return Block(answer.heading, figures.at(others), others, {"versus": [label] * len(others)})

"""Estimate means, totals and ratios from a sample, with their standard errors."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from pdalloc._engine.arrays import Flags, Floats, Ints
from pdalloc._engine.partitions import examples
from pdalloc._estimation import intervals
from pdalloc._estimation.drawn import Drawn, read_drawn
from pdalloc._estimation.frame_values import FEW_GAPS
from pdalloc._estimation.in_domains import Answers
from pdalloc._estimation.issued import Issued, as_issued
from pdalloc._estimation.known_totals import read_known_totals
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.measures import Measure, Ratios, read_measures
from pdalloc._inputs.labels import By, key, key_names, numbered
from pdalloc._inputs.targets import is_total, normal_quantile
from pdalloc._support.errors import StrataError, few, show, warn

# The names that svy gives to weights that it has raked, poststratified, calibrated or raised.
_ADJUSTED_BY_SVY = ("rk_wgt", "ps_wgt", "calib_wgt", "nr_wgt")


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
    proportions Wilson's form. A stratum with one respondent gets a warning and a cautious variance.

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
    source, names = PandasSource(sample), key_names(by)
    measures = read_measures(source, [] if variables is None else variables, ratios)
    if not measures:
        raise StrataError("Name the variables to estimate, or give ratios=.")
    if adjusted := [name for name in _ADJUSTED_BY_SVY if name in sample]:
        warn(f"estimate uses design_weight, and not {few(adjusted)}. To use that, stay in svy.")
    domain, labels = _domains(sample, names)
    known = read_known_totals(known_totals, measures, labels if names else None, total=total)
    survey = _Survey(drawn, as_issued(drawn), source, domain, labels, float(level))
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


@dataclass(frozen=True)
class _Survey:
    """A sample and its domains."""

    drawn: Drawn
    issued: Issued
    source: PandasSource
    domain: Ints  # of each row
    labels: list[Any]
    level: float

    @cached_property
    def _everyone(self) -> Answers:
        return Answers(self.issued, self.domain[self.issued.row], self.issued.factor > 0)

    def read(self, measure: Measure) -> tuple[Answers, Floats, Floats]:
        """Return who answered, and the numerator and denominator, which are 0 for the others."""
        terms = [measure.value(term, self.source.values)[self.issued.row] for term in measure.terms]
        y, x = terms if measure.is_ratio else (terms[0], np.ones(len(terms[0])))
        answers = self._everyone
        seen = answers.seen & ~np.isnan(y) & ~np.isnan(x)
        if not seen.any() or np.isinf(y).any() or np.isinf(x).any():
            raise StrataError(f"{show(measure.name)} has infinite values, or no values at all.")
        if (seen != answers.seen).any():
            answers = Answers(self.issued, answers.domain, seen)
        return answers, np.where(seen, y, 0), np.where(seen, x, 0)

    def estimated(
        self,
        measure: Measure,
        answers: Answers,
        y: Floats,
        x: Floats,
        total: bool,
        known: Floats | None,
    ) -> dict[str, Any]:
        """Return the columns of the result."""
        t, proportion = intervals.quantile(answers, self.level), self._is_proportion(measure, y, x)
        expanded = total and not measure.is_ratio
        plain = not (measure.is_ratio or proportion) and answers is self._everyone
        count = 1.0 if expanded else self._known_counts if plain else None
        if count is None:
            value, se = self._ratio(measure, answers, y, x)
        else:
            value, se = answers.totals(y) / count, np.sqrt(answers.variances(y)) / count
        low, high = value - t * se, value + t * se
        if proportion and expanded:
            # A count is as unsure as its share of the domain, which matters when it is small.
            share = intervals.of_proportion(answers, *_linearised(answers, y, x), x, t)
            least, most = (end * answers.totals(x) for end in share)
            low, high = np.maximum(np.fmin(low, least), 0), np.fmax(high, most)
        elif proportion:
            low, high = intervals.of_proportion(answers, value, se, x, t)
        elif not y.any() and answers.uncertain.any():
            warn(
                f"{show(measure.name)} is 0 throughout the sample, so its interval has no width. "
                "For a bound on how often it is not, estimate a column of True and False."
            )
        if known is not None:
            value, se = value * known, se * np.abs(known)
            low, high = np.minimum(low * known, high * known), np.maximum(low * known, high * known)
        n = answers.sums(answers.seen).astype(np.int64)
        unknown = (n == 0) | self._check_gaps(measure, answers, expanded)
        found = {"estimate": value, "se": se, "cv": se / np.abs(value), "low": low, "high": high}
        return {"n": n} | {name: np.where(unknown, np.nan, own) for name, own in found.items()}

    def _ratio(
        self, measure: Measure, answers: Answers, y: Floats, x: Floats
    ) -> tuple[Floats, Floats]:
        value, se = _linearised(answers, y, x)
        if (single := (answers.clusters == 1) & (answers.sums(answers.uncertain) > 0)).any():
            warn(
                f"{show(measure.name)} rests on one unit or cluster{self._where(single)}, so it "
                "has no standard error. Join small domains."
            )
        return value, np.where(single, np.nan, se)

    def _is_proportion(self, measure: Measure, y: Floats, x: Floats) -> bool:
        """Say whether y marks some of the elements that x marks. Amounts may all be 0 by chance."""
        marks = ((y == 0) | (y == 1)) & ((x == 0) | (x == 1)) & (y <= x)
        flags = all(self.source.kind(name) == "flag" for name in measure.terms[0])
        return bool(marks.all() and (flags or y.any()))

    @cached_property
    def _known_counts(self) -> Floats | None:
        """The domains' counts, if they are whole strata of units that were drawn by size.

        Such a sample estimates its own count badly.
        """
        drawn, first = self.drawn, examples(self.drawn.stratum)
        if drawn.in_two_stages or self.issued.simple:
            return None
        table = drawn.table
        if drawn.is_reweighted and (table["response_class"] != table["design_stratum"]).any():
            return None
        if (self.domain != self.domain[first][drawn.stratum]).any():
            return None
        # The rest of stratum_n are certain units, which are a stratum of their own.
        undrawn = (drawn.stratum_size - drawn.stratum_n)[first] * (drawn.probability[first] < 1)
        return np.bincount(self.domain[first], self.issued.design.n + undrawn).astype(float)

    def _check_gaps(self, measure: Measure, answers: Answers, expanded: bool) -> Flags:
        """Warn of missing values, and mark the domains whose total they leave unknown."""
        everyone, name = self._everyone, show(measure.name)
        gaps = everyone.seen & ~answers.seen
        lost = gaps & (answers.in_class == 0)
        if lost.any():
            warn(
                f"{name} has no value at all in {self.drawn.where(self.issued.row[lost])}. Means "
                "and ratios leave those units out, and totals that need them are missing. To let "
                "others stand for them, call reweight with wider classes in by=."
            )
        elif gaps.sum() > (0 if expanded else FEW_GAPS * everyone.seen.sum()):
            warn(
                f"{name} is missing in {gaps.sum():,} of {everyone.seen.sum():,} rows, and the "
                "answers of each stratum or class are weighted up to stand for them. Where it "
                "does not apply, fill in 0 instead, and give by= a column that marks where it does."
            )
        return np.asarray(expanded & (answers.sums(lost) > 0))

    def _where(self, marked: Flags) -> str:
        named = [label for label, own in zip(self.labels, marked, strict=True) if own]
        return "" if len(self.labels) == 1 else f" in the domain {few(named)}"


def _linearised(answers: Answers, y: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Return each domain's ratio R, and its standard error: that of (y − R·x)'s total over x's."""
    divisor = answers.totals(x)
    ratio = answers.totals(y) / np.where(divisor == 0, np.nan, divisor)
    residual = y - np.nan_to_num(ratio)[answers.domain] * x
    se = np.sqrt(answers.variances(residual)) / np.abs(divisor)
    return ratio, np.where(divisor == 0, np.nan, se)

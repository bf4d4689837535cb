"""Put the same questions to one round of a survey, or to two."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats
from pdalloc._core.partitions import Groups
from pdalloc._estimation.diagnostics import Diagnostics
from pdalloc._estimation.known_totals import read_known_totals
from pdalloc._estimation.labelling import (
    DomainLabels,
    has_categories,
    read_categories,
    read_domains,
)
from pdalloc._estimation.marks import read_marks
from pdalloc._estimation.reading import Sample
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.measures import Measure, Ratios, column_names, read_measures
from pdalloc._inputs import steps
from pdalloc._inputs.checks import one_of
from pdalloc._inputs.intervals import suiting
from pdalloc._inputs.labels import By, key_names
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.numbers import number
from pdalloc._survey.contrasts import Figures
from pdalloc._survey.domains import Domains
from pdalloc._survey.estimator import Divisor, Estimate, Estimator, Missing, Variable
from pdalloc._survey.influence import Layout
from pdalloc._survey.intervals.evidence import Interval
from pdalloc._survey.singletons import Rule

# The names that svy gives to weights that it has raked, poststratified, calibrated or raised.
_ADJUSTED_BY_SVY = ("rk_wgt", "ps_wgt", "calib_wgt", "nr_wgt")


class Heading(NamedTuple):
    """What some results are of."""

    variable: Hashable
    categories: "pd.Series[Any] | None" = None
    quantile: float | None = None


class Answer(NamedTuple):
    """One round's results under one heading."""

    heading: Heading
    estimate: Estimate
    figures: Figures


@dataclass(frozen=True)
class Questions:
    """The arguments that `estimate` and `change` share."""

    variables: By
    by: By
    total: bool
    ratios: Ratios | None
    interval: Interval
    where: Any
    missing: Missing
    singleton: Rule | None
    divisor: Divisor | None
    quantiles: Any
    are_compared: bool

    def put_to(
        self, samples: Sequence[Sample], known_totals: Sequence[Any]
    ) -> tuple[DomainLabels, Iterator[tuple[Answer, ...]]]:
        """Return the domains, and under each heading an answer from each round."""
        self._check()
        tables = [sample.stated.columns.table for sample in samples]
        sources = [PandasSource(_with_flags(table)) for table in tables]
        insides = [_inside(table, self.where) for table in tables]
        domains = read_domains(tables, key_names(self.by), insides)
        names = column_names(self.variables, "variables")
        categorical = [x for x in names if _has_categories_throughout(sources, x)]
        if categorical and self.quantiles is not None:
            raise StrataError(
                f"quantiles= needs numbers, and {few(categorical)} has categories. Leave out "
                "quantiles= to get the share of each category."
            )
        categories = {name: read_categories(tables, name) for name in categorical}
        rounds = []
        for place, (sample, source) in enumerate(zip(samples, sources, strict=True)):
            own = {name: (labels, codes[place]) for name, (labels, codes) in categories.items()}
            asked = _Round(self, sample, source, domains, domains.of_rows[place], insides[place])
            rounds.append(asked.answers(own, known_totals[place]))
        return domains, zip(*rounds, strict=True)

    def _check(self) -> None:
        check_choices(self.missing, self.singleton, self.divisor)
        if self.are_compared and self.interval.name == "stringer":
            raise StrataError(
                "interval='stringer' bounds one ratio, and not a difference. With versus= or "
                "change, leave out interval=."
            )
        others = {"of='total'": self.total, "ratios=": self.ratios, "divisor=": self.divisor}
        if self.quantiles is not None and (given := [name for name, x in others.items() if x]):
            raise StrataError(f"quantiles= does not go with {given[0]}. Make two calls.")

    @property
    def levels(self) -> list[float]:
        """The levels of the quantiles."""
        listed = list(self.quantiles) if np.ndim(self.quantiles) else [self.quantiles]
        wanted = "between 0 and 1, such as 0.5 for the median"
        levels = [number("A quantile", p, wanted, lambda x: 0 < x < 1) for p in listed or [listed]]
        return list(dict.fromkeys(levels))


@dataclass(frozen=True)
class _Round:
    asked: Questions
    sample: Sample
    source: PandasSource
    labels: DomainLabels
    domain: Groups
    inside: Flags

    def answers(
        self, categories: "dict[Hashable, tuple[pd.Series[Any], Floats]]", known_totals: Any
    ) -> Iterator[Answer]:
        asked, measures, labels = self.asked, self._measures(categories), self.labels.labels
        names = self.labels.names
        known = read_known_totals(
            known_totals, measures, labels if names else None, total=asked.total
        )
        estimator = self._estimator(measures)
        diagnostics = Diagnostics(self.sample, estimator, self.source, names, labels)
        for measure in measures:
            listed, codes = categories.get(measure.name, (None, None))
            if listed is None or codes is None:
                terms = [measure.value(term, self.source.values) for term in measure.terms]
                variable = Variable(*terms)._replace(form=measure.form(self.source))
            else:
                variable = Variable(codes, None, "flag", len(listed))
            variable = variable.at(self.sample.row)
            _check_values(measure, variable, estimator)
            with np.errstate(divide="ignore", invalid="ignore"), suiting(measure.name):
                if asked.quantiles is None:
                    scale = known.get(measure.name)
                    result = estimator.estimate(variable, total=asked.total, known=scale)
                    figures = _figures(result, self._per_mean(result, scale))
                    answers = [Answer(Heading(measure.name, listed), result, figures)]
                else:
                    each = zip(
                        asked.levels, estimator.quantiles(variable, asked.levels), strict=True
                    )
                    answers = [
                        Answer(Heading(measure.name, None, p), x, _figures(x, _per_share(x)))
                        for p, x in each
                    ]
                diagnostics.check(measure, answers[0].estimate, total=asked.total)
                if listed is None and asked.quantiles is None:
                    diagnostics.check_values(measure, result, total=asked.total)
            yield from answers
        if asked.singleton is None:
            diagnostics.warn_of_singletons()
        diagnostics.warn_of_hidden_stages()

    def _per_mean(self, result: Estimate, known: Floats | None) -> Floats | float:
        """Return what the mean or ratio is multiplied by, to give the result."""
        if known is not None or not self.asked.total:
            return 1.0 if known is None else known
        return np.asarray(result.observed.each(result.observed.domains.weighted_n))

    def _measures(self, categories: "dict[Hashable, Any]") -> list[Measure]:
        names = column_names(self.asked.variables, "variables")
        numeric = [name for name in names if name not in categories]
        read = read_measures(self.source, numeric, self.asked.ratios)
        if not (read or categories):
            raise StrataError("Name the variables to estimate, or give ratios=.")
        plain = dict(zip(numeric, read, strict=False))
        return [plain.get(name, Measure(name, ((name,),))) for name in names] + read[len(numeric) :]

    def _estimator(self, measures: list[Measure]) -> Estimator:
        asked, sample, design = self.asked, self.sample, self.sample.design
        self._refuse_unused(measures)
        counts, divisor = None, asked.divisor
        if divisor is not None or design.stages[0].by_size:
            counts = sample.known_counts(self.domain, self.inside)
        if divisor is not None and counts is None and (divisor == "count") != asked.total:
            raise StrataError(
                f"divisor={divisor!r} needs each domain's count in the population. The sample "
                "states it only for whole strata, and in stages only if it was drawn from a frame "
                "of elements. Leave out divisor=. Or, for a total from a count that you know, "
                "estimate a ratio to a column of ones, and give the count in known_totals=."
            )
        layout = Layout(Groups(self.domain.codes[sample.row], self.domain.count))
        counted = self.inside[sample.row] & (design.weight != 0)
        respondents = Domains(design, layout, counted, asked.singleton or "average")
        return Estimator(
            respondents, asked.interval, asked.missing, divisor, counts, asked.are_compared
        )

    def _refuse_unused(self, measures: list[Measure]) -> None:
        design, table = self.sample.design, self.source.frame
        if self.asked.divisor is not None and all(measure.is_ratio for measure in measures):
            raise StrataError(
                "divisor= is for means and totals of variables. A ratio has its own denominator, "
                "so leave out divisor=."
            )
        if self.asked.singleton is not None and design.replicates is not None:
            raise StrataError(
                "singleton= does not go with replicate weights, which give the variance. Leave out "
                "singleton=."
            )
        if steps.TO_CALIBRATE in table and not design.is_calibrated:
            warn(
                "This sample was planned to be calibrated, and is far less precise without. Call "
                "sample.strata.calibrate(frame) first."
            )
        if adjusted := [name for name in _ADJUSTED_BY_SVY if name in table]:
            warn(
                f"estimate uses design_weight, and not {few(adjusted)}. To use that column "
                "instead, name it as the weight in rows.strata.declare."
            )


def check_choices(missing: str, singleton: str | None, divisor: str | None) -> None:
    """Refuse an argument that is none of its few values."""
    one_of("missing", missing, get_args(Missing))
    if singleton is not None:
        one_of("singleton", singleton, get_args(Rule))
    if divisor is not None:
        one_of("divisor", divisor, get_args(Divisor))


def _has_categories_throughout(rounds: Sequence[PandasSource], name: Hashable) -> bool:
    found = {has_categories(source, name) for source in rounds}
    if len(found) > 1:
        raise StrataError(
            f"{show(name)} has categories in only one round. Both need it, with the same values."
        )
    return found.pop()


def _figures(result: Estimate, multiple: Floats | float) -> Figures:
    """Return what is published, given how many times its mean, ratio or share a result moves."""
    observed, domains = result.observed, result.observed.domains
    n, size, degrees = map(
        observed.each, (domains.n, domains.weighted_n, domains.degrees_of_freedom)
    )
    srs_variance = observed.srs_variance * multiple**2
    return Figures(n, result.value, result.se, result.low, result.high, size, srs_variance, degrees)


def _per_share(quantile: Estimate) -> Floats:
    """Return how far a quantile moves with the share below it, whose design effect it so has."""
    return quantile.se / quantile.observed.estimate[1]


def _inside(sample: pd.DataFrame, where: Any) -> Flags:
    if where is None:
        return np.ones(len(sample), dtype=bool)
    inside = read_marks(sample, where, "where", "Write False for rows that are not in the domain.")
    if not inside.any():
        raise StrataError("where is False in every row, so there is nothing to estimate.")
    return inside


def _check_values(measure: Measure, variable: Variable, estimator: Estimator) -> None:
    terms = [term for term in variable[:2] if isinstance(term, np.ndarray)]
    inside = estimator.respondents.inside
    blank = np.logical_or.reduce([np.isnan(term) for term in terms])
    if blank[inside].all() or any((np.isinf(term) & inside).any() for term in terms):
        raise StrataError(f"{show(measure.name)} has infinite values, or no values at all.")
    needs_count = estimator.divisor is not None and estimator.counts is not None
    if needs_count and estimator.missing == "drop" and not measure.is_ratio and blank[inside].any():
        raise StrataError(
            "divisor= does not go with missing='drop' where there are gaps, as in "
            f"{show(measure.name)}: the count of those who would answer is not known. Leave out "
            "one of the two."
        )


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

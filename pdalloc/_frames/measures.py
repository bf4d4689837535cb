"""What is measured on each unit: `variables=`, `ratios=` and `anticipated=`, read and checked."""

from collections import Counter
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from numbers import Integral
from operator import mul
from typing import Any

from pdalloc._frames.source import Getter, Source, comma_advice, require_names
from pdalloc._inputs.labels import By, key_names
from pdalloc._inputs.record import Record
from pdalloc._inputs.steps import design_columns
from pdalloc._support.errors import StrataError, few, show
from pdalloc._survey.intervals.observed import Form

#: By name, a numerator and a denominator: each a column, or a list of columns to multiply.
Ratios = Mapping[str, Sequence[str | Sequence[str]]]
#: The names of the factors of a product.
Term = tuple[Hashable, ...]


@dataclass(frozen=True)
class Anticipated:
    """A variable that the frame lacks, but predicts for each unit."""

    name: Hashable
    expected: str
    residual_sd: str | None  # None if the variable is 0 or 1, and `expected` its probability

    @property
    def columns(self) -> list[str]:
        """The frame's columns that describe it."""
        return [self.expected] if self.residual_sd is None else [self.expected, self.residual_sd]

    def variance(self, get: Getter) -> Any:
        """Return each unit's variance about its expected value."""
        if self.residual_sd is None:
            return get(self.expected) * (1 - get(self.expected))
        return get(self.residual_sd) * get(self.residual_sd)


@dataclass(frozen=True)
class Measure:
    """A variable, which has one term, or a ratio, which has a numerator and a denominator.

    At most one factor is anticipated, and it is in a term at most once.
    """

    name: Hashable
    terms: tuple[Term, ...]
    is_proportion: bool = False
    anticipated: Anticipated | None = None

    @property
    def is_ratio(self) -> bool:
        """Whether there is a denominator."""
        return len(self.terms) > 1

    @property
    def columns(self) -> tuple[Hashable, ...]:
        """The frame's columns that are read. A unit is observed if it has them all."""
        known = [factor for term in self.terms for factor in self._known(term)]
        predicting = self.anticipated.columns if self.anticipated else []
        return tuple(dict.fromkeys([*known, *predicting]))

    def form(self, source: Source) -> Form:
        """Say whether the numerator is made of flags, or is the denominator times flags."""
        top, bottom = self.terms[0], self.terms[1] if self.is_ratio else ()
        if all(source.kind(name) == "flag" for name in top):
            return "flag"
        is_part = set(bottom) <= set(top) and len(set(top)) == len(top)
        is_marked = all(source.kind(name) == "flag" for name in top if name not in bottom)
        return "part" if is_part and is_marked else "amount"

    def _known(self, term: Term) -> list[Hashable]:
        return [x for x in term if self.anticipated is None or x != self.anticipated.name]

    def is_noisy(self, term: Term) -> bool:
        """Say whether a term has the anticipated factor."""
        return self.anticipated is not None and self.anticipated.name in term

    def value(self, term: Term, get: Getter) -> Any:
        """Return a term for each unit: its expected value, if it is anticipated."""
        read = {self.anticipated.name: self.anticipated.expected} if self.anticipated else {}
        return reduce(mul, (get(read.get(factor, factor)) for factor in term))

    def noise(self, one: Term, other: Term, get: Getter) -> Any:
        """Return each unit's covariance of two noisy terms: for a·y and b·y, a·b·var(y)."""
        assert self.anticipated is not None
        known = map(get, [*self._known(one), *self._known(other)])
        return reduce(mul, known, self.anticipated.variance(get))


def read_measures(
    source: Source,
    variables: By,
    ratios: Ratios | None = None,
    anticipated: By = None,
    *,
    skip: Collection[Hashable] = (),
) -> list[Measure]:
    """Return the variables, then the anticipated variables, then the ratios.

    If none of the three is given, they are all the numbers and booleans that are not in `skip`.
    """
    names = column_names(variables, "variables")
    if variables is None and ratios is None and anticipated is None:
        skip = [*skip, *design_columns(source.names)]
        names = [v for v in source.names if v not in skip and source.kind(v) != "other"]
    predicted = {y: _read_anticipated(source, y) for y in column_names(anticipated, "anticipated")}
    if both := [name for name in names if name in predicted]:
        raise StrataError(f"{few(both)} is in both variables= and anticipated=. Keep it in one.")
    _require_numbers(source, names, "Variables")

    measures = [Measure(v, ((v,),), source.kind(v) == "flag") for v in names]
    measures += [Measure(y, ((y,),), x.residual_sd is None, x) for y, x in predicted.items()]
    measures += read_ratios(source, ratios, predicted)
    counts = Counter(str(measure.name) for measure in measures)
    if twice := [name for name, count in counts.items() if count > 1]:
        raise StrataError(f"{few(twice)} is the name of two variables or ratios. Rename one.")
    return measures


def read_ratios(
    source: Source, ratios: Ratios | None, predicted: Mapping[Hashable, Anticipated] | None = None
) -> list[Measure]:
    """Return the ratios. A factor is a column of the frame, unless it is among `predicted`."""
    if ratios is None:
        return []
    if not isinstance(ratios, Mapping) or not all(isinstance(x, str) and x for x in ratios):
        raise StrataError(
            "ratios= must give each ratio a name, as in {'yield': ('harvest', 'area')}, "
            f"not {show(ratios)}."
        )
    return [_read_ratio(source, name, pair, predicted or {}) for name, pair in ratios.items()]


def column_names(given: By, argument: str) -> list[Hashable]:
    """Return the columns that an argument names."""
    try:
        return key_names(given)
    except StrataError:
        raise StrataError(
            f"{argument}= must name a column, or a list of columns, not {show(given)}."
        ) from None


def _read_ratio(
    source: Source, name: str, pair: Any, predicted: Mapping[Hashable, Anticipated]
) -> Measure:
    listed = pair if isinstance(pair, list | tuple) else []
    terms = [tuple(term) if isinstance(term, list | tuple) else (term,) for term in listed]
    factors = [factor for term in terms for factor in term]
    if len(terms) != 2 or not all(terms) or not all(isinstance(x, str | Integral) for x in factors):
        raise StrataError(
            f"The ratio {show(name)} must be (numerator, denominator), each a column or a list "
            f"of columns to multiply, not {show(pair)}."
        )
    factors = key_names(factors)
    _require_numbers(source, [x for x in factors if x not in predicted], "The terms of a ratio")
    unknown = [x for x in factors if x in predicted]
    if not unknown:
        return Measure(name, tuple(terms))
    if len(unknown) > 1:
        raise StrataError(
            f"The ratio {show(name)} has the anticipated variables {few(unknown)}, and the frame "
            "does not say how their errors go together. A ratio may have only one."
        )
    y = predicted[unknown[0]]
    return Measure(name, tuple(_linear(name, term, y) for term in terms), anticipated=y)


def _linear(ratio: str, term: Term, y: Anticipated) -> Term:
    """Return the term with `y` in it at most once: y·y is y, if y is 0 or 1."""
    if term.count(y.name) <= 1:
        return term
    if y.residual_sd is not None:
        raise StrataError(
            f"The ratio {show(ratio)} has the square of {show(y.name)}, whose variance does not "
            "follow from an expected value and a deviation. Anticipate the square itself."
        )
    return (y.name, *(factor for factor in term if factor != y.name))


def _read_anticipated(source: Source, name: Hashable) -> Anticipated:
    expected, residual_sd = f"expected_{name}", f"residual_sd_{name}"
    if expected not in source.names:
        raise StrataError(
            f"anticipated={show(name)} needs the column {show(expected)}, with each unit's "
            f"predicted value, and {show(residual_sd)} unless that is a probability."
        )
    found = Anticipated(name, expected, residual_sd if residual_sd in source.names else None)
    if other := [column for column in found.columns if source.kind(column) == "other"]:
        raise StrataError(f"{few(other)} must be a column of numbers.{comma_advice(source, other)}")
    return found


def _require_numbers(source: Source, names: Sequence[Hashable], subject: str) -> None:
    require_names(names, source.names)
    if other := [name for name in names if source.kind(name) == "other"]:
        if advice := comma_advice(source, other):
            raise StrataError(f"{subject} must be numbers or booleans.{advice}")
        raise StrataError(
            f"{subject} must be numbers or booleans, and {few(other)} is neither. For the share "
            "of a category, compare with it first to make a boolean column, and keep what is not "
            'known missing, as in (y == "yes").where(y.isin(["yes", "no"])).'
        )


def table_record(keys: list[Hashable], measures: Sequence[Measure], psu: Hashable = None) -> Record:
    """Return what a table of these measures remembers."""
    ratios = {str(own.name): [*map(list, own.terms)] for own in measures if own.is_ratio}
    if not ratios:
        return Record(keys, psu)
    variables = [str(own.name) for own in measures if not own.is_ratio]
    return Record(keys, psu, ratios=ratios, variables=variables)

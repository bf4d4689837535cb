"""The estimator: a variable's value, standard error and interval in each domain."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import representatives
from pdalloc._estimation import intervals
from pdalloc._estimation.drawn import Drawn
from pdalloc._estimation.frame_values import FEW_GAPS
from pdalloc._estimation.in_domains import Answers
from pdalloc._estimation.issued import Issued
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.measures import Measure
from pdalloc._support.errors import StrataError, few, show, warn

# With fewer values than this that are not 0, a total is too skewed for Student's t.
_FEW_AMOUNTS = 20
# A standard error this many times another is more than the noise in the two explains.
_MUCH_LARGER = 2


@dataclass(frozen=True)
class Survey:
    """A sample and its domains."""

    drawn: Drawn
    issued: Issued
    source: PandasSource
    domain: Ints  # of each row
    labels: list[Any]
    block: Ints  # of each row: the strata in which its domain could have members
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
        counts = None if measure.is_ratio or proportion or total else self._known_counts
        if expanded:
            value, se = answers.totals(y), np.sqrt(answers.variances(y))
        elif counts is not None and answers is self._everyone:
            value, se = answers.totals(y) / counts, np.sqrt(answers.variances(y)) / counts
            self._check_divisor(measure, y, x, value, se)
        else:
            value, se = self._ratio(measure, answers, y, x)
            if counts is not None:
                warn(
                    f"{show(measure.name)} has gaps, so its mean is over the sum of the weights. "
                    "Without gaps it is over the known count, as the plan assumes for units drawn "
                    "by size, and the two can be far apart."
                )
        low, high = value - t * se, value + t * se
        if not proportion:
            self._check_amounts(measure, answers, y)
        elif expanded:
            low, high = self._of_count(measure, answers, y, x, se, t)
        else:
            low, high = intervals.of_proportion(answers, value, se, y, x, t)
            # One more element of weight w moves p by p·w/(X + w) down, or (1 − p)·w/(X + w) up.
            unseen = self._unseen_weight(answers, x)
            shift = np.maximum(value, 1 - value) * unseen / (answers.totals(x) + unseen)
            self._check_unseen(measure, shift > np.maximum(value - low, high - value) / t)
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
        top, bottom = measure.terms[0], measure.terms[1] if measure.is_ratio else ()
        flags = all(self.source.kind(name) == "flag" for name in top if name not in bottom)
        marks = ((y == 0) | (y == x)).all() and (x >= 0).all()
        # x is 0 or 1, or it is an amount of which y is a share, as in (["bad", "book"], "book").
        return bool(marks and (flags or (y.any() and np.isin(x, (0, 1)).all())))

    def _of_count(
        self, measure: Measure, answers: Answers, y: Floats, x: Floats, se: Floats, t: Floats
    ) -> tuple[Floats, Floats]:
        """Return a count's interval. It is as unsure as its share of the domain, or more so."""
        value = answers.totals(y)
        share = intervals.of_proportion(answers, *_linearised(answers, y, x), y, x, t)
        least, most = (end * answers.totals(x) for end in share)
        low, high = np.maximum(np.fmin(value - t * se, least), 0), np.fmax(value + t * se, most)
        self._check_unseen(measure, self._unseen_weight(answers, x) > (high - value) / t)
        fixed = (se == 0) & (value > 0) & (low < high)
        if (y == x).all() and self.source.kind(measure.terms[0][0]) != "flag":
            # A column of ones counts the domain, which is known if it is made of whole strata.
            return np.where(fixed, value, low), np.where(fixed, value, high)
        if fixed.any() and (y != x).any():
            warn(
                f"{show(measure.name)} does not vary within any stratum{self._where(fixed)}. If "
                "the strata settle it, as they do a mapped area, the count is exact. Its interval "
                "allows for exceptions that the sample may have missed."
            )
        return low, high

    def _unseen_weight(self, answers: Answers, x: Floats) -> Floats:
        """Return the weight of an element that a domain, or a denominator, may have missed."""
        if not np.isin(x, (0, 1)).all():
            return np.zeros(len(self.labels))
        return intervals.unseen_weight(answers, x > 0, self.block[self.issued.row])

    def _check_unseen(self, measure: Measure, fragile: Flags) -> None:
        if fragile.any():
            warn(
                f"The interval of {show(measure.name)} may be much too short{self._where(fragile)}"
                ". A stratum with large weights has no sampled row in the domain or denominator, "
                "and one such row could move the estimate by more than its standard error. Unless "
                "there can be none, sample more in the strata with the largest weights."
            )

    def _check_amounts(self, measure: Measure, answers: Answers, y: Floats) -> None:
        """Warn of domains where an amount is nearly always 0. Certain units show no variance."""
        rows, amounts = answers.sums(answers.uncertain), answers.sums(answers.uncertain & (y != 0))
        name = show(measure.name)
        bound = (
            "For a bound, mark the rows where it is not 0 in a column 'bad' of True and False, "
            "take a column 'book' that it cannot exceed, and give ratios={'bound': (['bad', "
            "'book'], 'book')}, of='total', known_totals={'book': its total}."
        )
        if (none := (rows > 0) & (amounts == 0)).any():
            warn(
                f"{name} is 0 in every row that was drawn by chance{self._where(none)}, so its "
                f"interval has no width. {bound}"
            )
        if (rare := (amounts > 0) & (amounts < np.minimum(_FEW_AMOUNTS, rows / 2))).any():
            warn(
                f"{name} is 0 in all but {few(amounts[rare].astype(int).tolist())} of the rows "
                f"that were drawn by chance{self._where(rare)}, so its interval is likely to be "
                f"too short. {bound}"
            )

    def _check_divisor(
        self, measure: Measure, y: Floats, x: Floats, mean: Floats, se: Floats
    ) -> None:
        """Warn where a mean over the known count is poor: y is far from proportional to size."""
        answers = self._everyone
        other = _linearised(answers, y, x)[1]
        above, below = (
            answers.sums(answers.seen & side(y, mean[answers.domain]))
            for side in (np.greater_equal, np.less_equal)
        )
        outside = (above == 0) | (below == 0)
        poor = (se > np.where(outside, 1, _MUCH_LARGER) * other) & (answers.clusters > 1)
        if poor.any():
            name = show(measure.name)
            warn(
                f"The mean of {name} is over the known count, as the plan assumes for units drawn "
                f"by size. Over the sum of the weights it is more precise{self._where(poor)}, with "
                f"a standard error of {other[poor][0]:.3g} for {se[poor][0]:.3g}, and stays among "
                "the values seen. For that, with the same by=, call sample.assign(one=1)"
                f".strata.estimate(ratios={{{str(measure.name)!r}: ({name}, 'one')}})."
            )

    @cached_property
    def _known_counts(self) -> Floats | None:
        """The domains' counts, if they are whole strata of units that were drawn by size.

        Such a sample estimates its own count badly.
        """
        drawn, first = self.drawn, representatives(self.drawn.stratum)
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
        everyone = self._everyone
        gaps = everyone.seen & ~answers.seen
        rows = self.issued.row[gaps]
        blank = [x for x in measure.columns if np.isnan(self.source.values(x)[rows]).any()]
        name = " or ".join(map(show, blank))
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
                "does not apply, fill in 0 or False instead, and give by= a column that marks "
                "where it does."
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

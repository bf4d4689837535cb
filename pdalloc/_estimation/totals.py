"""The known totals that `calibrate` takes: as people type them, or from a frame."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import Groups
from pdalloc._estimation.labelling import one_or_tuple
from pdalloc._frames.backends.opening import open_frame
from pdalloc._frames.source import Source, require_names, warn_of_codes
from pdalloc._inputs.keys import Keys, plain_values
from pdalloc._inputs.labels import key, key_names, numbered
from pdalloc._inputs.steps import WEIGHT
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.numbers import STORED_PRECISION, floats, number

# Published shares are rounded, and may add up to this much more or less than the whole.
_ROUNDED_SHARES = 0.025
# A sample's estimate of an amount's total is seldom off by more than this factor.
_NEAR_A_SUM = 2
#: The name of the margin that only fixes the population's size.
EVERYONE = "the count of rows"
_BY_CLASS = (
    " For an amount's total in each class, give {'amount': frame.groupby('class')['amount'].sum()}."
)


class Margin(NamedTuple):
    """The rows' classes, and the total of each."""

    name: Hashable
    classes: Groups
    totals: Floats


class Amount(NamedTuple):
    """The rows' values, and their total."""

    name: Hashable
    values: Floats
    total: float


@dataclass(frozen=True)
class Totals:
    """All that the weights are to reproduce."""

    margins: list[Margin]
    amounts: list[Amount]
    are_shares: bool = False  # whether the margins add up to 1, for want of the population's size

    @property
    def values(self) -> Floats:
        """The classes' totals, and then the amounts'."""
        return np.concatenate([*(x.totals for x in self.margins), [x.total for x in self.amounts]])

    def with_strata(self, strata: Margin) -> "Totals":
        """Return a frame's totals, with the counts of the strata that were drawn from."""
        if _disagree(self.margins[0], strata):
            raise StrataError(
                f"The frame has {self.margins[0].totals.sum():,.0f} rows, and the sample's strata "
                f"have {strata.totals.sum():,.0f} units. Give the frame that it was drawn from, or "
                "name the columns to calibrate on, the strata's too, in variables=."
            )
        return replace(self, margins=_agreeing([*self.margins, strata]))


@dataclass(frozen=True)
class TotalsReader:
    """A sample. Its rows without a weight need no class and no amount."""

    sample: pd.DataFrame
    weight: Floats

    def typed(self, given: "Mapping[Any, Any] | pd.Series[Any]") -> Totals:
        """Read ``{column: {value: count}}`` and ``{column: total}``, or one Series of counts."""
        if isinstance(given, pd.Series) and None not in given.index.names:
            names = tuple(given.index.names)
            given = {names if len(names) > 1 else names[0]: given}
        margins, amounts = [], []
        for name, total in given.items():
            if self._is_amount_by_class(name, total):
                amounts += self._amounts_by_class(name, total)
            elif isinstance(total, Mapping | pd.Series):
                margins.append(self._margin(name, *_labelled_counts(name, total)))
                self._warn_of_sums_as_counts(margins[-1], total)
            else:
                wanted = "a number, or a dict or a Series of counts, such as crosstab(...).stack()"
                amounts.append(self._amount(name, _total(show(name), total, wanted)))
                self._refuse_a_mean(amounts[-1])
        if not (margins or amounts):
            raise StrataError("totals is empty. Give {column: {value: count}} or {column: total}.")
        counts = [margin for margin in margins if not self._are_shares(margin, margins)]
        population = _agreeing(counts)[0].totals.sum() if counts else 1.0
        margins = [_scaled(margin, population) for margin in margins]
        return Totals(margins, amounts, are_shares=bool(margins) and not counts)

    def from_frame(
        self, frame: Any, variables: Sequence[Any], *, is_planned: bool = False
    ) -> Totals:
        """Count and add up a frame's columns. A tuple of columns is crossed."""
        source = open_frame(frame)
        if WEIGHT in source.names:
            raise StrataError(
                f"The frame has {WEIGHT}, as a sample does, but its rows would be counted as the "
                "population. To calibrate to another survey, give its weighted totals, as "
                "{column: other.groupby(column)['design_weight'].sum()}; they are taken as exact. "
                "If these rows are the population, drop that column."
            )
        require_names([name for own in variables for name in key_names(own)], source.names)
        numeric = [x for x in variables if not isinstance(x, tuple) and source.kind(x) == "number"]
        whole = source.summarise([], numeric, None)
        size = float(whole.rows.sum())
        if size < len(self.sample):
            raise StrataError(
                f"The frame has {size:,.0f} rows, fewer than the sample. It must have a row for "
                "each unit of the population. Give a table of totals as {column: {value: count}}."
            )
        warn_of_codes(source, [] if is_planned else numeric)
        amounts = []
        for name, moments in zip(numeric, whole.moments, strict=True):
            if moments.observed[0] < size or not np.isfinite(moments.mean[0]):
                raise StrataError(
                    f"{show(name)} is missing or infinite in the frame, so its total is not known. "
                    "Fill it in the same way in the frame and the sample, as with its mean."
                )
            amounts.append(self._amount(name, moments.mean[0] * size))
        margins = [self._counted(source, name) for name in variables if name not in numeric]
        everyone = Groups(np.zeros(len(self.sample), dtype=np.intp), 1)
        return Totals(margins or [Margin(EVERYONE, everyone, np.array([size]))], amounts)

    def _counted(self, source: Source, name: Hashable) -> Margin:
        cells = source.summarise(key_names(name), [], None)
        labels = _labels([cells.keys[column] for column in key_names(name)])
        return self._margin(name, labels, cells.rows.tolist())

    @property
    def _weighted(self) -> Flags:
        return np.asarray(self.weight != 0)

    def _classes(self, name: Hashable) -> tuple[Ints, list[Any]]:
        """Return each row's class, and the classes' labels."""
        rows = slice(None) if self._weighted.all() else self._weighted
        columns = [key(self.sample, column).array[rows] for column in key_names(name)]
        codes = np.zeros(len(self.sample), dtype=np.intp)
        codes[rows], first = numbered(columns)
        return codes, _labels([pd.Series(column[first]) for column in columns])

    def _margin(self, name: Hashable, labels: list[Any], counts: list[Any]) -> Margin:
        codes, values = self._classes(name)
        given = np.array(
            [
                _total(f"{show(name)} at {show(label)}", count, "a number from 0 up", least=0)
                for label, count in zip(labels, counts, strict=True)
            ]
        )
        place = Keys(values).find(labels)
        totals = np.bincount(place[place >= 0], given[place >= 0], len(values))
        unseen = [labels[k] for k in np.flatnonzero((place < 0) & (given > 0))]
        if lacking := [values[k] for k in np.flatnonzero(totals == 0)]:
            others = f" The totals have {few(unseen)}, which the sample lacks." if unseen else ""
            gaps = " Fill in missing values, or give them a total." if None in lacking else ""
            raise StrataError(
                f"The sample has rows where {show(name)} is {few(lacking)}, and totals has no "
                f"count above 0 for that.{others}{gaps}"
            )
        _refuse_unseen(name, unseen, _BY_CLASS if isinstance(name, tuple) else "")
        return Margin(name, Groups(codes, len(values)), totals.astype(float))

    def _amount(self, name: Hashable, total: float) -> Amount:
        if isinstance(name, tuple):
            raise StrataError(f"{show(name)} crosses columns, and needs a count for each class.")
        values = floats(pd.Series(key(self.sample, name)), flags=True)[0]
        if (bad := ~np.isfinite(values) & self._weighted).any():
            raise StrataError(
                f"{show(name)} has one total, so it must hold a number in every row, and does not "
                f"at index {few(self.sample.index[bad])}. For classes, give a count for each value."
            )
        return Amount(name, np.where(self._weighted, values, 0), total)

    def _is_amount_by_class(self, name: Hashable, totals: Any) -> bool:
        """Say whether totals are labelled by other columns, as ``groupby(...)[name].sum()`` is."""
        if not isinstance(totals, pd.Series) or name not in self.sample.columns:
            return False
        by_others = all(x != name and x in self.sample.columns for x in totals.index.names)
        return by_others and totals.name == name

    def _amounts_by_class(self, name: Hashable, totals: "pd.Series[Any]") -> list[Amount]:
        """Return an amount for each class, which is 0 in the rows of the others."""
        values, labels = self._amount(name, np.nan).values, list(totals.index)
        given = np.array(
            [_total(f"{show(name)} at {show(label)}", x, "a number") for label, x in totals.items()]
        )
        self._refuse_a_mean(Amount(name, values, given.sum()))
        by = one_or_tuple(totals.index.names)
        codes, classes = self._classes(by)
        place = Keys(classes).find(labels)
        if lacking := [label for k, label in enumerate(classes) if k not in place]:
            raise StrataError(
                f"The sample has rows where {show(by)} is {few(lacking)}, and totals has no total "
                f"of {show(name)} for that."
            )
        _refuse_unseen(by, [labels[k] for k in np.flatnonzero((place < 0) & (given != 0))])
        amounts = [
            Amount(f"{name} in a class of {by}", values * (codes == k), given[place == k].sum())
            for k in range(len(classes))
        ]
        # Any weights reproduce a class that has none of the amount.
        return [amount for amount in amounts if amount.total or amount.values.any()]

    def _refuse_a_mean(self, amount: Amount) -> None:
        """Refuse a total far below the sample's own sum, which is part of the population's."""
        # Weights under 1 were rescaled, and so may the total be.
        if self.weight[self._weighted].min() < 1 or amount.values.min() < 0:
            return
        own = amount.values.sum()
        # Weights of 1 may stand for no population, and a skewed panel may have several times its
        # due. A mean is n times too small, so the line is drawn half way to that, in logs.
        room = 2 if self.weight.max() > 1 else np.sqrt(self._weighted.sum())
        if amount.total < own / room:
            raise StrataError(
                f"The total of {show(amount.name)} is {amount.total:,.6g}, but the sample's own "
                f"rows add up to {own:,.6g}. Give the population's total, and not its mean."
            )

    def _warn_of_sums_as_counts(self, margin: Margin, given: Any) -> None:
        """Warn of counts that are named for an amount, and are nearer its sum than the weights'."""
        name = getattr(given, "name", None)
        if name not in self.sample.columns or name in (WEIGHT, *key_names(margin.name)):
            return
        values = floats(self.sample[name], flags=True)[0]
        total, size = margin.totals.sum(), self.weight.sum()
        of_amount = np.nansum(self.weight * values)
        is_near_amount = of_amount / _NEAR_A_SUM < total < of_amount * _NEAR_A_SUM
        if is_near_amount and abs(total - of_amount) < abs(total - size):
            warn(
                f"The totals of {show(margin.name)} are taken for counts of units, but look like "
                f"sums of {show(name)}. If they are, give them as {{{show(name)}: totals}}."
            )

    def _are_shares(self, margin: Margin, margins: list[Margin]) -> bool:
        """Say whether a margin adds up to 1, or to 100 in a population that is not of 100."""

        def is_near(total: float, whole: float) -> bool:
            return abs(total / whole - 1) <= _ROUNDED_SHARES

        total, size = margin.totals.sum(), self.weight.sum()
        if not is_near(total, 100):
            if total < len(self.sample) <= size and not is_near(total, 1):
                raise StrataError(
                    f"The totals of {show(margin.name)} add up to {total:.6g}, which is neither 1, "
                    "100 nor a population as large as the sample. Give every class its count."
                )
            return is_near(total, 1)
        sums = [other.totals.sum() for other in margins]
        has_counts = any(not (is_near(x, 1) or is_near(x, 100)) for x in sums)
        if has_counts or self._weighted.sum() > total or size > 2 * total:
            return True
        if not is_near(size, total):
            warn(
                f"The totals of {show(margin.name)} add up to {total:.6g}, and are taken for "
                "counts. If they are percentages, divide them by 100."
            )
        return False


def _refuse_unseen(name: Hashable, unseen: list[Any], advice: str = "") -> None:
    if unseen:
        raise StrataError(
            f"The sample has no row where {show(name)} is {few(unseen)}, so no weights can add up "
            f"to that total. Join it to a similar class, in the sample and in the totals.{advice}"
        )


def _total(name: str, value: Any, wanted: str, least: float = -np.inf) -> float:
    return number(f"The total of {name}", value, wanted, lambda x: x >= least)


def _labelled_counts(
    name: Hashable, counts: "Mapping[Any, Any] | pd.Series[Any]"
) -> tuple[list[Any], list[Any]]:
    """Return labels and counts. Levels that are named for the crossed columns take their order."""
    if isinstance(counts, pd.Series) and isinstance(counts.index, pd.MultiIndex):
        columns = key_names(name)
        if set(counts.index.names) == set(columns):
            counts = counts.reorder_levels([counts.index.names.index(x) for x in columns])
    return list(counts.keys()), [count for _, count in counts.items()]


def _labels(columns: "list[pd.Series[Any]]") -> list[Any]:
    values = [plain_values(column) for column in columns]
    return values[0] if len(values) == 1 else list(zip(*values, strict=True))


def _scaled(margin: Margin, population: float) -> Margin:
    return margin._replace(totals=margin.totals * (population / margin.totals.sum()))


def _disagree(first: Margin, second: Margin) -> bool:
    return bool(abs(second.totals.sum() / first.totals.sum() - 1) > STORED_PRECISION)


def _agreeing(margins: list[Margin]) -> list[Margin]:
    """Return margins of counts, which must add up to one population."""
    population = margins[0].totals.sum()
    for margin in margins[1:]:
        if _disagree(margins[0], margin):
            raise StrataError(
                f"The margins disagree: {show(margins[0].name)} adds up to {population:,.10g}, and "
                f"{show(margin.name)} to {margin.totals.sum():,.10g}. Give one of them as shares, "
                "which add up to 1."
            )
    return [_scaled(margin, population) for margin in margins]

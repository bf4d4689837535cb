"""What a regression on some of a frame's columns leaves of each variable, in each stratum.

Strata have intercepts of their own, and share the slopes. Classes are further keys of the cells, in
which an engine gives means and variances; covariances follow as in `moments`.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import Groups
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.measures import Measure
from pdalloc._frames.pooling import Joint
from pdalloc._frames.source import Cells, Derived, Getter, Source, require_names
from pdalloc._inputs.labels import numbered, ranks
from pdalloc._support.errors import StrataError, few, show

# Each class is a column of a dense matrix. A sample needs ten rows for each, too.
_MOST_CLASSES = 1000
# A direction in which the standardised columns vary by less than this is rounding error.
_COLLINEAR = 1e-9


@dataclass(frozen=True)
class Linearised:
    """What an estimate varies as: a variable, or for a ratio y − R·x."""

    measure: Measure
    whole: Joint  # in each stratum

    @cached_property
    def _multiples(self) -> Floats:
        if not self.measure.is_ratio:
            return np.ones(1)
        top, bottom = np.nansum(self.whole.mean * self.whole.weight, axis=1)
        return np.array([1, -top / bottom])

    def value(self, get: Getter) -> Any:
        """Return each unit's value, or its expected one."""
        terms = [self.measure.value(term, get) for term in self.measure.terms]
        return terms[0] if len(terms) == 1 else terms[0] + terms[1] * float(self._multiples[1])

    @property
    def noise(self) -> Floats:
        """Each stratum's mean variance about the expected values, which no column explains."""
        return np.asarray(
            np.einsum("i,ijh,j->h", self._multiples, self.whole.noise, self._multiples)
        )

    @property
    def scale(self) -> float:
        """A typical deviation within strata."""
        variances = np.einsum("i,ijh,j->h", self._multiples, self.whole.spread, self._multiples)
        return _deviation(np.nan_to_num(variances), self.whole.weight)


@dataclass(frozen=True)
class Fit:
    """One variable's regression."""

    slopes: int
    variances: Floats  # of the residuals in each stratum, as a survey will find them
    on_amounts: dict[Hashable, float]
    of_cells: Floats  # what its classes add in each cell
    keys: list[Hashable]  # of the cells

    def explained(self, frame: PandasSource) -> Floats:
        """Return each unit's fitted value, but for its stratum's intercept."""
        fitted: Floats = self.of_cells[ranks(frame.frame, self.keys)]
        for name, slope in self.on_amounts.items():
            fitted += slope * frame.values(name)
        return fitted


class Regression:
    """A frame's strata, and the columns that its sample will be calibrated on."""

    def __init__(
        self, source: Source, keys: list[Hashable], columns: Sequence[Hashable], weight: Hashable
    ) -> None:
        require_names(columns, source.names)
        self.source, self.keys, self.weight = source, keys, weight
        columns = [name for name in columns if name not in keys]  # The strata fix those.
        self.amounts = [name for name in columns if source.kind(name) == "number"]
        self.classes = [name for name in columns if name not in self.amounts]
        if many := [name for name in self.classes if source.distinct([name]) > _MOST_CLASSES]:
            raise StrataError(
                f"calibrate={few(many)} has over {_MOST_CLASSES:,} classes. Join them."
            )
        strata = source.summarise(keys, self.amounts, weight)
        self.scales = []
        for name, moments in zip(self.amounts, strata.moments, strict=True):
            if (moments.weight < strata.weight).any() or np.isinf(moments.mean).any():
                raise StrataError(
                    f"calibrate={show(name)} is missing or infinite for some units, so its total "
                    "is not known. Fill it in, as with its mean."
                )
            self.scales.append(_deviation(np.nan_to_num(moments.second), moments.weight))

    def fit(self, variable: Linearised, size: Floats, ddof: int) -> Fit:
        """Regress a variable, over the units where it is observed."""
        cells, observed, weight, means, within = self._moments(variable)
        strata = Groups(self._codes(cells, self.keys), len(size))
        dummies = [np.eye(x.max() + 1)[x] for x in (self._codes(cells, [c]) for c in self.classes)]
        # The variable, the amounts and the classes in each cell, about their stratum's means.
        between, total = np.column_stack([means, *dummies]), strata.sum(weight)
        share = weight / np.where(total > 0, total, np.inf)[strata.codes]
        between -= np.column_stack([strata.total(share * x) for x in between.T])
        gram, numeric = between.T @ (between * weight[:, None]), means.shape[1]
        gram[:numeric, :numeric] += within @ weight
        gram /= weight.sum()
        inverse = np.linalg.pinv(gram[1:, 1:], _COLLINEAR, hermitian=True)
        slopes, rank = inverse @ gram[1:, 0], round(np.trace(inverse @ gram[1:, 1:]))

        residual = np.append(1, -slopes)
        squares = np.einsum("i,ijc,j->c", residual[:numeric], within, residual[:numeric])
        n = strata.sum(observed)
        variances = strata.sum(share * (squares + (between @ residual) ** 2)).clip(0)
        variances *= variable.scale**2 * n / np.maximum(n - ddof, 1)
        variances *= self._overfit(variable, n, size, rank)
        variances = np.where(n > 1, variances + variable.noise, np.where(size > 1, np.nan, 0))
        of_cells = between[:, numeric:] @ slopes[numeric - 1 :] * variable.scale
        on_amounts = slopes[: numeric - 1] * variable.scale / self.scales
        names = [*self.keys, *self.classes]
        of_cells = of_cells[np.argsort(self._codes(cells, names))]
        return Fit(
            rank, variances, dict(zip(self.amounts, on_amounts, strict=True)), of_cells, names
        )

    def _moments(self, variable: Linearised) -> tuple[Cells, Floats, Floats, Floats, Floats]:
        """Return the cells, their observed rows and weights, and the standardised moments."""
        needs, scales = variable.measure.columns, [variable.scale, *self.scales]
        builds: list[Callable[[Getter], Any]] = [variable.value]
        builds += [partial(lambda name, get: get(name), name) for name in self.amounts]

        def pair(i: int, j: int, get: Getter) -> Any:
            first = builds[i](get) * (1 / scales[i])
            return first if i == j else first + builds[j](get) * (1 / scales[j])

        pairs = list(combinations_with_replacement(range(len(builds)), 2))
        asked = [Derived(partial(pair, i, j), needs) for i, j in pairs]
        cells = self.source.summarise([*self.keys, *self.classes], asked, self.weight)
        found = dict(zip(pairs, cells.moments, strict=True))
        within = np.empty((len(builds), len(builds), len(cells.rows)))
        for (i, j), moments in found.items():
            covariance = (moments.second - found[i, i].second - found[j, j].second) / 2
            within[i, j] = within[j, i] = moments.second if i == j else covariance
        means = np.column_stack([found[i, i].mean for i in range(len(builds))])
        observed, weight = found[0, 0].observed, np.nan_to_num(found[0, 0].weight)
        return cells, observed, weight, np.nan_to_num(means), np.nan_to_num(within)

    @staticmethod
    def _codes(cells: Cells, names: list[Hashable]) -> Ints:
        return numbered([cells.keys[name] for name in names] or [np.zeros(len(cells.rows))])[0]

    @staticmethod
    def _overfit(variable: Linearised, n: Floats, size: Floats, slopes: int) -> float:
        """Return what makes up for fitting the slopes to a pilot, and not to the whole frame."""
        if (n >= size).all():
            return 1.0
        degrees = np.maximum(n - 1, 0).sum()
        if degrees <= slopes:
            raise StrataError(
                f"{show(variable.measure.name)} is known for too few units to fit the {slopes} "
                "slopes of calibrate=. Name fewer columns."
            )
        return float(degrees / (degrees - slopes))


def _deviation(variances: Floats, weight: Floats) -> float:
    return float(np.sqrt(max(np.average(variances, weights=weight), 0))) or 1.0

"""The truths that could have given a pilot's figures, and the degrees of freedom of its s²."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._inputs.checks import checked_columns
from pdalloc._inputs.crossing import Crossing
from pdalloc._inputs.table import CheckedTable
from pdalloc._support.numbers import ratio

# The kurtosis of three values is always 1.5, so it takes four to say anything about tails.
_FEWEST_UNITS = 4
# Standard errors by which a pilot must differ from the normal. Normal data seldom get this far,
# and so keep their exact chi-squared distribution; skewed data pass it many times over.
_CLEARLY_HEAVY = 3
# Below two degrees of freedom, σ² given s² has so long a tail that one stratum swamps every sum.
LEAST_FREEDOM = 2


@dataclass(frozen=True)
class Pilot:
    """What a pilot found of one variable, in each stratum or in each cell of a crossing."""

    variable: str
    statistics: dict[str, Floats]  # the statistic s, or the proportion, or a ratio's two s
    units: Floats
    size: Floats
    freedom: Floats | None  # behind s²; None for a proportion

    def draw(self, rng: np.random.Generator) -> dict[str, Floats]:
        """Return the statistics, as the truth might have them."""
        if self.freedom is None:
            return {
                name: self._with_rest(observed, rng.beta(*self._jeffreys(observed)))
                for name, observed in self.statistics.items()
            }
        # N − 1 degrees of freedom make up the stratum's variance, and the pilot saw n′ − 1.
        seen = np.maximum(self.units - 1, 1)
        unseen = np.maximum(self.size - 1 - seen, 0) / np.maximum(self.size - 1, 1)
        factor = np.sqrt(1 + unseen * (self.freedom / rng.chisquare(self.freedom) - 1))
        # One factor on both of a ratio's deviations is that factor on its residual's.
        return {name: observed * factor for name, observed in self.statistics.items()}

    def draw_mean(self, mean: Floats, drawn: Floats, rng: np.random.Generator) -> Floats:
        """Return the means of a truth whose s, or proportion, is `drawn`."""
        if self.freedom is None:
            # The prior adds half an event to each stratum. Over many strata that would inflate a
            # rare share and flatter its CV, so the draws are scaled to average the pilot's own.
            (observed,) = self.statistics.values()
            events, others = self._jeffreys(observed)
            return np.asarray(
                observed * ratio(drawn, self._with_rest(observed, events / (events + others)))
            )
        error = np.nan_to_num(drawn) * np.sqrt(1 / np.maximum(self.units, 1) - 1 / self.size)
        return mean + error * rng.standard_normal(len(mean))

    def _jeffreys(self, observed: Floats) -> tuple[Floats, Floats]:
        share = np.nan_to_num(observed)
        return self.units * share + 0.5, self.units * (1 - share) + 0.5

    def _with_rest(self, observed: Floats, rest: Floats) -> Floats:
        return observed + (1 - self.units / self.size) * (rest - observed)


def read_pilot(checked: CheckedTable, v: str, crossing: Crossing | None = None) -> Pilot:
    """Return what the pilot found of a variable."""
    names = [f"num_s_{v}", f"den_s_{v}"] if checked.is_ratio(v) else [checked.deviation_column(v)]
    units = checked.needed(
        checked.pilot_column(v), "sensitivity", ~np.isnan(checked.columns[names[0]])
    )
    units, size = np.nan_to_num(np.minimum(units, checked.count)), checked.count
    freedom = None if names[0].startswith("prop_") else degrees_of_freedom(checked, v, units)
    statistic: Callable[[str], Floats] = checked.columns.__getitem__
    if crossing is not None:
        statistic, shares = crossing.statistic, crossing.shares
        units, size = units[:, None] * shares, np.maximum(size[:, None] * shares, 1)
        if freedom is not None:
            freedom = np.maximum(freedom[:, None] * shares, LEAST_FREEDOM)
    return Pilot(v, {name: statistic(name) for name in names}, units, size, freedom)


def degrees_of_freedom(checked: CheckedTable, variable: str, pilot: Floats) -> Floats:
    """Return each d for which d·s²/σ² is about chi-squared, given the pilots' sizes.

    For n values with an excess kurtosis of γ, Var(s²/σ²) = 2/(n − 1) + γ/n. A chi-squared over
    its degrees of freedom has the variance 2/d, and equating the two gives d.
    """
    # A pilot of under two units, filled in from elsewhere, counts as the least that gives an s.
    normal = np.maximum(pilot - 1, 1)
    excess = _excess_kurtosis(checked, variable, pilot)
    if not excess:
        return normal
    heavy = 2 / (2 / normal + excess / (normal + 1))
    return np.asarray(np.clip(heavy, np.minimum(normal, LEAST_FREEDOM), normal))


def _excess_kurtosis(checked: CheckedTable, variable: str, pilot: Floats) -> float:
    """Pool ``kurtosis_<v>`` over strata; 0 without it, or if the values may well be normal."""
    name = f"kurtosis_{variable}"
    if name not in checked.table.columns:
        return 0.0
    kurtosis = checked_columns(checked.table, "strata", [name], checked.rows)[name]
    usable = (pilot >= _FEWEST_UNITS) & ~np.isnan(kurtosis)
    n, kurtosis = pilot[usable], kurtosis[usable]

    # The mean and variance of m4/m2² in n normal values. Strata are weighted by their units.
    expected = 3 * (n - 1) / (n + 1)
    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    surplus = n @ (kurtosis - expected)
    if surplus <= _CLEARLY_HEAVY * np.sqrt(n**2 @ variance):
        return 0.0
    # The kurtosis of n values is below n, so a small pilot understates heavy tails, the more so
    # the nearer it comes to that ceiling. Dividing by the share of room that is left is a rule of
    # thumb, checked on real frames, whose effect vanishes as pilots grow.
    room = 1 - (n @ np.minimum(kurtosis, n - 1)) / (n @ n)
    return float(3 * surplus / (n @ expected) / room)

"""The truths that could have given a pilot's figures."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._inputs.crossing import Crossing
from pdalloc._inputs.table import CheckedTable
from pdalloc._model.tails import LEAST_FREEDOM, degrees_of_freedom
from pdalloc._support.numbers import ratio


@dataclass(frozen=True)
class Pilot:
    """What a pilot found of one variable, in each stratum or in each cell of a crossing."""

    variable: str
    found: dict[str, Floats]  # the statistic s, or the proportion, or a ratio's two s
    units: Floats
    size: Floats
    freedom: Floats | None  # behind s²; None for a proportion

    def draw(self, rng: np.random.Generator) -> dict[str, Floats]:
        """Return the statistics, as the truth might have them."""
        if self.freedom is None:
            return {
                name: self._with_rest(own, rng.beta(*self._jeffreys(own)))
                for name, own in self.found.items()
            }
        # N − 1 degrees of freedom make up the stratum's variance, and the pilot saw n′ − 1.
        seen = np.maximum(self.units - 1, 1)
        unseen = np.maximum(self.size - 1 - seen, 0) / np.maximum(self.size - 1, 1)
        factor = np.sqrt(1 + unseen * (self.freedom / rng.chisquare(self.freedom) - 1))
        # One factor on both of a ratio's deviations is that factor on its residual's.
        return {name: own * factor for name, own in self.found.items()}

    def draw_mean(self, mean: Floats, drawn: Floats, rng: np.random.Generator) -> Floats:
        """Return the means of a truth whose s, or proportion, is `drawn`."""
        if self.freedom is None:
            # The prior adds half an event to each stratum. Over many strata that would inflate a
            # rare share and flatter its CV, so the draws are scaled to average the pilot's own.
            (own,) = self.found.values()
            events, others = self._jeffreys(own)
            return np.asarray(own * ratio(drawn, self._with_rest(own, events / (events + others))))
        error = np.nan_to_num(drawn) * np.sqrt(1 / np.maximum(self.units, 1) - 1 / self.size)
        return mean + error * rng.standard_normal(len(mean))

    def _jeffreys(self, own: Floats) -> tuple[Floats, Floats]:
        share = np.nan_to_num(own)
        return self.units * share + 0.5, self.units * (1 - share) + 0.5

    def _with_rest(self, own: Floats, rest: Floats) -> Floats:
        return own + (1 - self.units / self.size) * (rest - own)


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

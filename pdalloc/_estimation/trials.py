"""What repeated samples make of an estimand: their errors, and their own standard errors.

A mean or a ratio is estimated as ŷ/x̂. Its error is ẑ/x̂ for the residual z = y − θ·x, and its
standard error is that of the estimated total of y − θ̂·x = z − error·x, over x̂. A total in whole
strata is that estimate times the known total of x. Other totals are estimated directly.
"""

from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._estimation.cluster_draws import ClusterDraws
from pdalloc._estimation.frame_values import Values
from pdalloc._estimation.repeated_draws import Response, repeated_totals
from pdalloc._frames.drawing.selection import Selection

# The most numbers in the columns that are drawn from at once. More are drawn in turns, from the
# same random numbers.
_MOST_NUMBERS = 10_000_000


class Quantity(NamedTuple):
    """One variable in one domain."""

    variable: int
    inside: tuple[Ints, int]  # each unit's domain, and the one that is meant
    direct: bool  # whether ŷ is divided by the frame's own total of x, and not by x̂
    scale: float  # what the estimate is multiplied by: 1, or the known total of x


class Trials(NamedTuple):
    """Each quantity's true value, and samples by quantities of errors and standard errors."""

    mean: Floats  # or the ratio
    truth: Floats
    error: Floats
    se: Floats
    size: Floats  # the largest value, which says how large a rounding error can be


@dataclass(frozen=True)
class Experiment:
    """A frame, and the selection that is drawn from it again and again."""

    selection: Selection
    cells: Ints  # of each unit
    values: Values
    response: Response | None
    reps: int
    clusters: ClusterDraws | None = None  # unless every stage is a simple random sample

    def run(self, quantities: list[Quantity], rng: np.random.Generator) -> Trials:
        """Draw the samples, and estimate every quantity from each."""
        step = max(_MOST_NUMBERS // (2 * len(self.cells)), 1)
        turns = [quantities[start : start + step] for start in range(0, len(quantities), step)]
        found = [self._run(own, rng if own is turns[-1] else deepcopy(rng)) for own in turns]
        return Trials(*(np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)))

    def _run(self, quantities: list[Quantity], rng: np.random.Generator) -> Trials:
        variables = np.array([own.variable for own in quantities])
        direct = np.array([own.direct for own in quantities])
        inside = np.column_stack([own.inside[0] == own.inside[1] for own in quantities])
        y, x = (column[:, variables] * inside for column in (self.values.y, self.values.x))
        seen = ~np.isnan(y)
        y, x = np.nan_to_num(y), np.nan_to_num(x)
        response = None if self.response is None else self.response.of(variables, seen)
        # With nonresponse, each stratum's answers stand for its gaps as well.
        weights = 1.0 if response is None else self._standing_for(seen)
        with np.errstate(invalid="ignore", divide="ignore"):
            known = (x * weights).sum(axis=0)
            truth = (y * weights).sum(axis=0) / known
            columns = np.hstack([y - x * np.nan_to_num(truth) * ~direct, x])
            z, x_hat, zz, xz, xx = np.split(self._totals(columns, response, rng), 5, axis=1)
            error = np.where(direct, z / known - truth, z / x_hat)
            ratio_variance = np.maximum(zz - 2 * error * xz + error**2 * xx, 0) / x_hat**2
            se = np.sqrt(np.where(direct, zz / known**2, ratio_variance))
        scale = np.array([own.scale for own in quantities])
        size = np.maximum(np.abs(y).max(axis=0), np.abs(truth)) * np.abs(scale)
        return Trials(truth, truth * scale, error * scale, se * np.abs(scale), size)

    def _totals(
        self, columns: Floats, response: Response | None, rng: np.random.Generator
    ) -> Floats:
        if self.clusters is not None:
            return self.clusters.repeated_totals(columns, self.reps, rng, response)
        return repeated_totals(self.selection, self.cells, columns, self.reps, rng, response)

    def _standing_for(self, seen: Flags) -> Floats:
        """Return, for each unit, its stratum's units over those of them that have a value."""
        strata = self.selection.stratum[self.cells]
        units = np.bincount(strata)
        answered = np.column_stack([np.bincount(strata, own) for own in seen.T])
        return np.asarray((units[:, None] / np.maximum(answered, 1))[strata])

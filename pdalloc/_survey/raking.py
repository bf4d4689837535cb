"""Find calibration factors, by raking or linear regression, within any bounds.

The factors nearest to 1 that give Σ d·g·x = T are g = F(x'λ), where F is exp(u) for raking and
1 + u for the linear method, clipped to the bounds (Deville and Särndal, 1992). λ minimises a convex
function whose gradient is Σ d·g·x − T and whose Hessian is Σ d·F'·x·x', so Newton's method finds
it. Rows with the same x get the same factor, and are solved for as one cell.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from pdalloc._core.arrays import Floats
from pdalloc._core.partitions import Groups
from pdalloc._survey.calibration import Auxiliaries, group_means, normal_equations
from pdalloc._survey.influence import Sparse, scale_rows

# A total is met to this share of Σ |w·x|, which is far above the rounding error of a sum.
_ACCURACY = 1e-10
# Newton's method takes under ten steps, or a few dozen when many factors are at their bounds.
_MOST_STEPS = 60
# A factor at its bound has the slope 0. With this one instead, a step can still free it.
_SLOPE_AT_BOUND = 1e-7
# Halving a step this often undoes that slope, and any overflow.
_MOST_HALVINGS = 50
# Raking meets a total that needs some weights to be 0 only by taking them below this share.
_VANISHING = 1e-7
# Where it cannot meet a total at all, they soon fall below this.
_DIVERGED = 1e-100
# A class that a replicate has lost comes back with this share of its full weights.
_RESTORED = 1e-3
# Replicates are solved together until they have about this many cells.
_STACKED_CELLS = 200_000
# Each bound is found to 2⁻¹⁰ of its distance from the unbounded factors.
_BISECTIONS = 10


class Distance(NamedTuple):
    """A method, and the least and greatest factor."""

    is_raking: bool = True
    low: float = -np.inf
    high: float = np.inf

    def factors(self, u: Floats) -> Floats:
        """Return F(u)."""
        return np.clip(np.exp(u) if self.is_raking else 1 + u, self.low, self.high)

    def slopes(self, g: Floats) -> Floats:
        """Return F' where F is g."""
        is_free = (self.low < g) & (g < self.high)
        return np.where(is_free, g if self.is_raking else 1.0, _SLOPE_AT_BOUND)

    def rules_out(self, u: Floats, d: Floats, totals: float) -> bool:
        """Say whether no factors within the bounds take Σ d·g·u up to its wanted total."""
        low = max(self.low, 0.0) if self.is_raking else self.low
        if not np.isfinite(self.high - low):
            return False
        most = d @ np.maximum(low * u, self.high * u)
        return bool(most < totals - _ACCURACY * (np.abs(d) @ np.abs(u)))

    def fallbacks(self) -> list["Distance"]:
        """Return this and the looser distances. The last meets any totals that agree."""
        return list(dict.fromkeys([self, Distance(self.is_raking), Distance(is_raking=False)]))


def solve(x: Sparse, d: Floats, totals: Floats, distance: Distance) -> Floats | None:
    """Return each row's factor, or None if no factors were found that meet the totals."""
    columns = x.T.tocsr()
    magnitudes, multipliers, u = abs(columns), np.zeros(len(totals)), np.zeros(len(d))
    g = distance.factors(u)
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_MOST_STEPS):
            gap, scale = totals - columns @ (d * g), magnitudes @ np.abs(d * g) + np.abs(totals)
            if (np.abs(gap) <= _ACCURACY * scale).all():
                return g
            has_diverged = distance.is_raking and distance.low <= 0 and g.min() < _DIVERGED
            if has_diverged or distance.rules_out(u, d, float(totals @ multipliers)):
                return None
            hessian = columns @ scale_rows(x, d * distance.slopes(g))
            step = normal_equations(hessian)(gap[:, None])[:, 0]
            along, inverse = x @ step, 1 / np.where(scale > 0, scale, 1)
            # Take the whole step if it halves the error, and else stop short of the minimum.
            for halvings in range(_MOST_HALVINGS):
                g = distance.factors(u + along)
                left = totals - columns @ (d * g)
                is_close = 2 * np.abs(left * inverse).max() < np.abs(gap * inverse).max()
                if np.isfinite(left).all() and (left @ step >= 0 or (is_close and not halvings)):
                    break
                step, along = step / 2, along / 2
            else:
                return None
            multipliers, u = multipliers + step, u + along
    return None


def solve_anyhow(x: Sparse, d: Floats, totals: Floats, distance: Distance) -> Floats:
    """Return factors for a simulated sample or a replicate, giving up what must be given up."""
    tried = (solve(x, d, totals, looser) for looser in distance.fallbacks())
    return next((g for g in tried if g is not None), np.ones(len(d)))


@dataclass(frozen=True)
class Calibrator:
    """What a sample's weights are to reproduce."""

    auxiliaries: Auxiliaries
    totals: Floats
    are_shares: bool  # whether those of the classes are shares of the weights' own sum
    distance: Distance
    households: Groups | None = None

    @cached_property
    def _cells(self) -> Groups | None:
        return self.auxiliaries.cells() if self.households is None else self.households

    @cached_property
    def _x(self) -> Sparse:
        if self._cells is None or self.households is not None:
            return self.auxiliaries.matrix()
        return self.auxiliaries.matrix(self._cells.member)

    def _problem(self, weight: Floats) -> tuple[Sparse, Floats, Floats]:
        """Return the cells' x and weights, and the totals."""
        d = weight if self._cells is None else self._cells.sum(weight)
        x = self._x if self.households is None else group_means(self._x, self.households, weight)
        totals = self.totals.copy()
        totals[: self.auxiliaries.n_classes] *= d.sum() if self.are_shares else 1
        return x, d, totals

    def _by_row(self, g: Floats) -> Floats:
        return g if self._cells is None else g[self._cells.codes]

    def factors(self, weight: Floats) -> Floats | None:
        """Return each row's factor, or None if there are none."""
        x, d, totals = self._problem(weight)
        g = solve(x, d, totals, self.distance)
        if g is None:
            return None
        is_unbounded_raking = self.distance.is_raking and self.distance.low <= 0
        vanishes = is_unbounded_raking and g[d > 0].min() < _VANISHING * np.average(g, weights=d)
        return None if vanishes else self._by_row(g)

    def replicated(self, replicates: Sequence[Floats], full: Floats) -> Iterator[Floats]:
        """Calibrate each replicate's weights. Several at once are one block-diagonal problem."""
        cells = len(full) if self._cells is None else self._cells.count
        batch = max(_STACKED_CELLS // cells, 1)
        for first in range(0, len(replicates), batch):
            weights = list(replicates[first : first + batch])
            problems = [self._problem(weight) for weight in weights]
            for place, (x, d, _) in enumerate(problems):
                if not (d.all() or (d @ x)[: self.auxiliaries.n_classes].all()):
                    weights[place] = self._restored(weights[place], full)
                    problems[place] = self._problem(weights[place])
            matrices, starts, totals = zip(*problems, strict=True)
            stacked = scipy.sparse.csr_array(scipy.sparse.block_diag(matrices))
            g = solve(stacked, np.concatenate(starts), np.concatenate(totals), self.distance)
            if g is None:
                g = np.concatenate([solve_anyhow(*own, self.distance) for own in problems])
            for weight, factors in zip(weights, np.split(g, len(weights)), strict=True):
                yield weight * self._by_row(factors)

    def _restored(self, weight: Floats, full: Floats) -> Floats:
        """Give the classes that a replicate has lost a trace of weight, for it to raise."""
        lost = np.any([margin.total(weight) == 0 for margin in self.auxiliaries.margins], axis=0)
        return np.where(lost, _RESTORED * full, weight)

    def nearest_bounds(self, weight: Floats, unbounded: Floats) -> tuple[float, float]:
        """Return bounds that can hold: both widened as little as need be, then each drawn in."""
        asked = np.array([self.distance.low, self.distance.high])
        loose = np.array([min(unbounded.min(), asked[0]), max(unbounded.max(), asked[1])])
        problem, moves = self._problem(weight), np.flatnonzero(asked != loose)

        def holds(bounds: Floats) -> bool:
            return solve(*problem, Distance(self.distance.is_raking, *bounds)) is not None

        for sides in [moves, *moves[:, None]]:
            tight = loose.copy()
            tight[sides] = asked[sides]
            if holds(tight):
                loose = tight
                continue
            for _ in range(_BISECTIONS):
                middle = (tight + loose) / 2
                tight, loose = (tight, middle) if holds(middle) else (middle, loose)
        return float(loose[0]), float(loose[1])

    def with_distance(self, distance: Distance) -> "Calibrator":
        """Return the same totals, to be met in another way."""
        return replace(self, distance=distance)

"""Make replicate weights from a design's stages: the bootstrap and the jackknife."""

from collections.abc import Iterator

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import Groups, runs
from pdalloc._survey.design import SampleDesign
from pdalloc._survey.stages import Stage


def bootstrap(
    design: SampleDesign, number: Ints, reps: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """Yield the weights of the rescaled bootstrap of Rao, Wu and Yue (1992), for the scale 1/reps.

    Of a stratum's n uncertain units, n − 1 are drawn with replacement. A unit that is drawn k times
    gets the factor 1 + λ·(k·n/(n − 1) − 1), whose variance is λ². Later stages multiply in theirs.
    The factors so far have the mean square 2 − reach, so λ² = reach·(1 − π)/(2 − reach) gives each
    stage its part of the variance (Beaumont and Émond, 2022). Rows are taken in order of `number`.
    """
    stages = [
        _Resampler(stage, reach, number)
        for stage, reach in zip(design.stages, design.reaches, strict=False)
        if (reach * (1 - stage.probability)).any()
    ]
    for _ in range(reps):
        weight = design.weight
        for stage in stages:
            weight = weight * stage.factors(rng)
        yield weight


class _Resampler:
    """One stage's uncertain units, sorted by stratum."""

    def __init__(self, stage: Stage, reach: Floats, number: Ints) -> None:
        units = Groups.of(number) if stage.units is None else stage.units
        probability, stratum = stage.probability[units.member], stage.stratum[units.member]
        uncertain = np.flatnonzero(probability < 1)
        order = uncertain[np.argsort(stratum[uncertain], kind="stable")]
        self.strata = Groups.of(np.unique(stratum[order], return_inverse=True)[1])
        n = self.strata.sizes
        of_draw = runs(n - 1)[0]
        self.first, self.among = (np.cumsum(n) - n)[of_draw], n[of_draw]
        reach, size = reach[units.member[order]], n[self.strata.codes]
        spread = np.sqrt(reach * (1 - probability[order]) / (2 - reach)) * (size > 1)
        self.base, self.per_draw = 1 - spread, spread * size / np.maximum(size - 1, 1)
        self.is_uneven = bool(self.strata.varies(spread).any())
        # Certain units take the factor 1, which stands after the others.
        place = np.full(units.count, len(order))
        place[order] = np.arange(len(order))
        self.place = place[units.codes]

    def factors(self, rng: np.random.Generator) -> Floats:
        """Return each row's factor in one replicate."""
        drawn = self.first + (rng.random(len(self.first)) * self.among).astype(np.intp)
        factors = self.base + self.per_draw * np.bincount(drawn, minlength=len(self.base))
        if self.is_uneven:  # The design fixes a stratum's size, so the replicates must too.
            factors *= (self.strata.sizes / self.strata.sum(factors))[self.strata.codes]
        return np.asarray(np.append(factors, 1.0)[self.place])


def jackknife(design: SampleDesign, number: Ints) -> tuple[Iterator[Floats], Floats]:
    """Return the weights without each uncertain primary unit in turn, and their scales.

    A scale is (1 − π)·(n − 1)/n. The 1 − π is left out where a later stage adds variance, which
    these replicates would otherwise miss a share π of.
    """
    strata, units, probability, _ = design.primary
    units = Groups.of(number) if units.count == len(number) else units
    deleted = np.flatnonzero(probability[units.member] < 1)
    stratum = strata.codes[units.member[deleted]]
    n = np.bincount(stratum)[stratum]
    is_subsampled = strata.sum(design.reaches[-1] < probability)[stratum] > 0
    scale = np.where(is_subsampled, 1, 1 - probability[units.member[deleted]]) * (n - 1) / n
    weights = (
        design.weight * np.where(strata.codes == h, (units.codes != unit) * size / (size - 1), 1)
        for unit, h, size in zip(deleted, stratum, n, strict=True)
    )
    return weights, scale

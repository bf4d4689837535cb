"""The covariance of two rounds of a survey that share some units.

Let e be a primary unit's total of residuals, less its stratum's mean, weighted as in `stages`. A
unit that both rounds hold with probability π₁₂ adds (1 − π₁·π₂/π₁₂)·e₁·e₂. π₁₂ is taken to be the
smaller π times the share of its stratum's sample that the rounds have in common.

In simple random strata that have not changed, this estimates Σ N²·(n_c/(n₁·n₂) − 1/N)·s₁₂ without
bias. At small sampling fractions it is the covariance of Berger and Priam (2016), which allows for
births, deaths and units that change stratum. Unlike theirs, it keeps the finite population
correction, without which a large fraction makes a change look more precise than it is.
"""

from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import Groups
from pdalloc._survey.influence import Sparse, indicators, inner, scale_rows
from pdalloc._survey.intervals.observed import Observed


class _Round(NamedTuple):
    """A round's primary units. Their e are the product of `columns` and `coefficients`."""

    of_row: Ints
    strata: Groups
    responded: Flags
    chance: Floats
    part: Floats  # each unit's weight in its stratum's mean
    columns: Sparse
    coefficients: Sparse


def _round(observed: Observed) -> _Round:
    design = observed.domains.design
    values = observed.statistic.influence(design.weight, observed.estimate[0])
    for step in reversed(design.steps):
        values = step.linearised(values)
    strata, units, probability, _ = design.primary
    strata, totals = Groups(strata.codes[units.member], strata.count), values.summed(units)
    drawn = probability[units.member]
    # Certain units have strata of their own, in which only response is left to chance.
    part = np.where(drawn < 1, 1 - drawn, 1)
    part /= strata.total(part)
    deviations = totals.plus(indicators(strata), -totals.projected(indicators(strata, part)))
    # A unit that is a single row has the chance of responding in its π too.
    chance = np.where(units.sizes == 1, design.reaches[-1][units.member], drawn)
    responded = units.sum(design.responded) > 0
    return _Round(units.codes, strata, responded, chance, part, *deviations.factored(units.count))


def _pairs(first: _Round, second: _Round, rows: tuple[Ints, Ints]) -> tuple[Ints, Ints]:
    """Pair each responding unit with the one that it has most linked rows in."""
    a, b, width = first.of_row[rows[0]], second.of_row[rows[1]], len(second.chance)
    pairs, links = np.unique(
        (a * width + b)[first.responded[a] & second.responded[b]], return_counts=True
    )
    a, b = np.divmod(pairs[np.argsort(-links, kind="stable")], width)
    is_first = np.zeros((2, len(a)), dtype=bool)
    for marks, units in zip(is_first, (a, b), strict=True):
        marks[np.unique(units, return_index=True)[1]] = True
    return a[is_first.all(axis=0)], b[is_first.all(axis=0)]


def covariance(one: Observed, other: Observed, rows: tuple[Ints, Ints]) -> Floats:
    """Return the covariance of each pair of results, given rows that are of the same unit."""
    rounds = _round(one), _round(other)
    paired = _pairs(*rounds, rows)
    if not len(paired[0]):
        return np.zeros(len(one.estimate[0]))
    first, second = rounds
    both_parts = first.part[paired[0]] * second.part[paired[1]]
    chance, in_common, squares, crossed = [], [], [], []
    for own, units in zip(rounds, paired, strict=True):
        stratum = own.strata.codes[units]
        chance.append(own.chance[units])
        in_common.append(np.bincount(stratum)[stratum] / own.strata.sum(own.responded)[stratum])
        squares.append(own.strata.sum(own.part**2)[stratum])
        crossed.append(np.bincount(stratum, both_parts)[stratum])
    # A unit that is certain in one round is in both whenever it is in the other.
    joint = np.maximum(np.minimum(*chance) * np.maximum(*in_common), np.add(*chance) - 1)
    weight = 1 - np.multiply(*chance) / np.where(joint > 0, joint, np.inf)
    # Taking out the two means leaves a shared unit this much of the covariance.
    left = 1 - np.add(*squares) + np.minimum(*crossed)
    weight /= np.where(left > 0, left, np.inf)

    products = inner(scale_rows(first.columns[paired[0]], weight), second.columns[paired[1]])
    return np.asarray(first.coefficients.multiply(products @ second.coefficients).sum(axis=0))

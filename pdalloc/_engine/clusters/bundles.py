"""The linear programme for many strata, in which a bundle of them mixes its choices as one.

The simplex method takes a pivot or more for each stratum, and each pivot passes over all choices.
But strata that count toward the same limits face the same prices. A bundle of them can stand as
one stratum, whose choices are the sums of theirs in each plan that has been proposed. Any mixture
of those is a mixture of the strata's own choices, and column generation ends at the same optimum.
"""

import numpy as np
import scipy

from pdalloc._core.arrays import Ints
from pdalloc._core.partitions import Lists, interaction, representatives
from pdalloc._engine.clusters.choices import Capacities, Choices, Mixture, best_mixture

# Up to this many strata, the programme is quick with a row for each.
_FEW_STRATA = 300
# Beyond that they make about this many bundles, or more if they share fewer limits.
_BUNDLES = 40
# A stratum keeps this many of its best choices in the programme, beside those in use.
_KEPT = 8


class ByStratum:
    """The programme with a row for each stratum, and its pool of choices."""

    def __init__(self, pool: Choices, limits: Capacities) -> None:
        self.pool, self.limits = pool, limits

    def solve(self, size: float, penalty: float) -> Mixture | None:
        """Return the best mixture, whose value is about `size`, or None if HiGHS fails."""
        return best_mixture(self.pool, self.limits, size / len(self.limits.row), penalty)

    def add(self, plan: Choices, last: Mixture) -> None:
        """Add a choice for each stratum, and drop those that did worst in the last mixture."""
        pool = self.pool
        order = np.lexsort([self.limits.scores(pool, last.multipliers), pool.stratum])
        rank = np.empty(len(order))
        rank[order] = np.arange(len(order)) - Lists(pool.stratum).starts[pool.stratum]
        self.pool = pool.taken((rank < _KEPT) | (last.shares > 0)).joined(plan)


class ByBundle:
    """The programme with a row for each bundle, and the plans that have been proposed."""

    def __init__(self, pool: Choices, limits: Capacities, bundle: Ints) -> None:
        self.bundle, self.limits = (
            bundle,
            Capacities(limits.row[representatives(bundle)], limits.most),
        )
        self._adding = scipy.sparse.csr_array(
            (np.ones(len(bundle)), (bundle, np.arange(len(bundle))))
        )
        # The first plans take each stratum's first choice, then its second, and so on to its last.
        starts, count = Lists(pool.stratum).starts, np.bincount(pool.stratum)
        self.plans = [pool.taken(starts + np.minimum(k, count - 1)) for k in range(count.max())]

    def solve(self, size: float, penalty: float) -> Mixture | None:
        """Return the best mixture, whose value is about `size`, or None if HiGHS fails."""
        bundles, plans = len(self.limits.row), len(self.plans)
        objective = np.stack(
            [np.asarray(self._adding @ plan.objective) for plan in self.plans], axis=1
        )
        use = np.stack([np.asarray(self._adding @ plan.use) for plan in self.plans], axis=1)
        owner, no_size = np.repeat(np.arange(bundles), plans), np.zeros(objective.size)
        sums = Choices(owner, no_size, no_size, objective.ravel(), use.reshape(len(owner), -1))
        mixture = best_mixture(sums, self.limits, size / bundles, penalty)
        if mixture is None:
            return None
        shares = mixture.shares.reshape(bundles, plans)[self.bundle]
        stratum, number = np.nonzero(shares > 0)
        fields = (np.stack(field)[number, stratum] for field in zip(*self.plans, strict=True))
        return mixture._replace(choices=Choices(*fields), shares=shares[stratum, number])

    def add(self, plan: Choices, last: Mixture) -> None:
        """Add a choice for each stratum."""
        self.plans.append(plan)


def programme_for(pool: Choices, limits: Capacities) -> ByStratum | ByBundle:
    """Return the quicker form of the programme, starting with the given choices."""
    strata = len(limits.row)
    if strata <= _FEW_STRATA:
        return ByStratum(pool, limits)
    same_limits = np.unique(limits.row, axis=0, return_inverse=True)[1].ravel()
    parts = max(_BUNDLES // (same_limits.max() + 1), 1)
    bundle = interaction(same_limits, np.arange(strata) * parts // strata)
    # Bundles of one or two save nothing, and keep choices that a stratum would drop.
    few = 2 * (bundle.max() + 1) < strata
    return ByBundle(pool, limits, bundle) if few else ByStratum(pool, limits)

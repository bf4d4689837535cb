"""The limits on work of the search for clusters. What the engine's `work` says holds for these."""

from pdalloc._engine.work import Work

#: Column generation usually takes 10 to 30 rounds, and the exact listing adds to it once or twice.
ROUNDS, EXACT_ROUNDS = 60, 4
#: The simplex method takes a few pivots for each row. This many only guards against a stall.
PIVOTS_PER_ROW = 200
#: Descent doubles its penalties at most this often, by when they are far above any move's cost.
DOUBLINGS = 40
#: Between doublings it makes at most this many sweeps. Each moves every stratum that gains.
SWEEPS = 10


class ClusterWork(Work):
    """The limits that grow with `effort`."""

    def boxes(self, strata: int) -> int:
        """Return how many boxes of clusters and takes a listing may follow, within memory."""
        return min(50_000 + 300 * strata + self._scaled(50_000), 1_000_000)

    def tries_quick_descent(self, strata: int) -> bool:
        """Say whether to descend before listing more. With many strata that is usually enough."""
        return strata > 300 * max(self.effort, 1)

    def descent_choices(self, strata: int) -> int:
        """Return the choices among which descent finds a first plan: a few steps on each side."""
        return 100 + 25 * strata

    def single_moves(self, entries: int) -> int:
        """Return how often descent may pass over all its choices to make only the best move."""
        return 50 + self._scaled(30_000_000 / entries)

    def highs_choices(self, strata: int) -> list[int]:
        """Return the choices for each try of HiGHS. A better plan leaves fewer for the next."""
        counts = [strata + min(self._scaled(count), 50_000) for count in (150, 600, 3_000)]
        return counts if self._scaled(150) else []

    def highs_nodes(self, strata: int, entries: int) -> int:
        """Return HiGHS' nodes among choices, which branch far better than unit steps do."""
        return 10 * self.milp_nodes(strata, entries)

"""The limits on a search for boundaries. They count rounds and numbers, never the clock."""

from dataclasses import dataclass
from itertools import pairwise

# The amounts were set on real frames, where more seldom saved a unit. Up to this many groups get
# them in full. Beyond it, whole numbers matter less, and each gets the root of its share.
_FEW_GROUPS = 8
_CONTINUOUS_ROUNDS, _LEAST_CONTINUOUS_ROUNDS = 5, 4
_WHOLE_ROUNDS = 16
# Among many groups no round suits all at once, so these last rounds choose group by group.
_BLENDS = 2
# In this share of the later rounds, trees are built afresh, and not only improved.
_THOROUGH_EVERY = 3
# A search among many groups is large beyond so many atoms times columns, where a round takes about
# a second. It then blends for as long as that pays, which is by this share of the cost in a round.
_LARGE, _WORTH_A_BLEND = 1e6, 0.005
# Enough to try each pair of four columns twice.
_MOST_BLENDS = 12
# The lines on each side of a grid of rectangles, for up to this many sums. Work goes as its
# fourth power.
_GRID_LINES, _FEWEST_GRID_LINES, _FEW_SUMS = 20, 6, 8
# The engine's effort for a first look at each stratification: a rounding, and a short search.
_QUICK = 0.02
_FULL_SOLVES = 2
# The sums that a bound over every boundary may work through: about three seconds' worth.
_PROOF = 3e8
_CLOSING = 2e7
# The stratifications that are sized one by one to close a gap, each in some milliseconds.
_NEAR_OPTIMAL = 60
# A conflict of quotas is explained for this many of the last stratifications, and the first two.
_EXPLAINED = 3
# Before a range of cost is refused, all stratifications are tried if they are at most so many.
_LISTED = 1000
# However great the effort, that search must fit in memory, and the rounds must end.
_MOST_CLOSING, _MOST_EFFORT = 1e8, 100


@dataclass(frozen=True)
class SearchWork:
    """The work for a frame with so many groups, and so many atoms to cut along so many columns."""

    effort: float
    groups: int
    atoms: int
    axes: int

    @property
    def _share(self) -> float:
        return min(self.effort, _MOST_EFFORT) * float(min(1, _FEW_GROUPS / self.groups) ** 0.5)

    @property
    def continuous_rounds(self) -> int:
        """The rounds that follow the continuous optimum."""
        return max(round(_CONTINUOUS_ROUNDS * min(self._share, 2)), _LEAST_CONTINUOUS_ROUNDS)

    @property
    def whole_rounds(self) -> int:
        """The rounds that follow the whole-number plan."""
        return round(_WHOLE_ROUNDS * self._share)

    @property
    def rounds(self) -> int:
        """Both kinds together."""
        return self.continuous_rounds + self.whole_rounds

    def blends(self, groups: int) -> int:
        """Return the rounds that blend old trees with new, for so many groups that share terms."""
        return round(_BLENDS * min(self.effort, 2)) if groups > _FEW_GROUPS else 0

    def is_large(self, groups: int) -> bool:
        """Say whether a search of so many groups, if it can blend, should lean on that."""
        return self.blends(groups) > 0 and self.atoms * self.axes > _LARGE * self.effort

    def affords_blend(self, costs: list[float]) -> bool:
        """Say whether a large search goes on, given its cost at first and after each blend.

        Each round that paid earns one that does not, since the next pair of columns may pay again.
        """
        paid = sum(after < before * (1 - _WORTH_A_BLEND) for before, after in pairwise(costs))
        return len(costs) - 1 < min(max(2 * paid, 1), _MOST_BLENDS)

    def is_thorough(self, turn: int) -> bool:
        """Say whether a later round builds its trees afresh."""
        return turn % _THOROUGH_EVERY == _THOROUGH_EVERY - 1

    def grid_lines(self, sums: int) -> int:
        """Return the lines on each side of a grid whose rectangles have so many sums."""
        share = min(self._share, 1) * min(1, _FEW_SUMS / sums)
        return max(round(_GRID_LINES * float(share**0.25)), _FEWEST_GRID_LINES)

    @property
    def quick(self) -> float:
        """The engine's effort for a first look."""
        return _QUICK * min(self.effort, 1)

    @property
    def full_solves(self) -> int:
        """How many stratifications get the engine's full effort."""
        return int(_FULL_SOLVES * self._share)

    def affords_proof(self, sums: float) -> bool:
        """Say whether a bound over every boundary is within reach."""
        return sums <= _PROOF * min(self.effort, _MOST_EFFORT)

    def near_optimal(self, *, planned: bool) -> int:
        """Return the most stratifications to size one by one. A refusal gets no less than usual."""
        return int(_NEAR_OPTIMAL * (self._share if planned else max(self._share, 1)))

    @property
    def explained(self) -> int:
        """How many of the last stratifications a refusal may speak of."""
        return _EXPLAINED

    @property
    def listed(self) -> int:
        """The most stratifications to list in full."""
        return _LISTED

    @property
    def closing(self) -> int:
        """The paths that closing a gap may form."""
        return int(min(_CLOSING * self.effort, _MOST_CLOSING))

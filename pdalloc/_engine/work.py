"""The limits on work, and what `effort` buys.

Work is counted in steps, states and nodes, never by the clock, so a call repeats exactly. No
limit here can make a claim false: reaching one leaves a poorer plan or a weaker bound, and the
gap shows it. The amounts were set by timing, so that a search usually takes about a second.
Those of the solvers for quotas are in ``quota_work``.
"""

from dataclasses import dataclass
from typing import NamedTuple

from pdalloc._core.tolerances import SMALL_GAP

# Iterations that converge. These caps only guard against a stall.

#: Bisection on a log scale takes any bracket of doubles to its last place in about 60 steps.
ROOT_STEPS = 200
#: Newton's method needs one step for each piece that it crosses. After this many, bisect.
ROOT_NEWTON_STEPS = 30
#: The dual usually takes 10 to 30 Newton steps.
DUAL_STEPS = 300
#: A warm start that needs more steps than a cold one would is given up for a cold one.
WARM_DUAL_STEPS = 30
#: This many cuts by a third or a half shrink a step, or a slack, to nothing.
SHRINKINGS = 60
#: A slack that lists too much is divided by these: for a window, and for two stages' steps and
#: pairs. Any factor above 1 would do; the costlier a try, the larger.
WINDOW_CUT, STEPS_CUT, PAIRS_CUT = 3, 10, 2
#: Chromy's iteration only finds the multipliers' magnitudes, the first rounds without bounds.
CHROMY_ROUNDS = 5
CHROMY_UNBOUNDED_ROUNDS = 2
#: Tangents to a random cost settle in about 15 rounds. After the first number, they are cycling.
STEADY_TANGENTS = 25
TANGENTS = 80
#: Conjugate gradients that stop short only give a poorer direction.
CONJUGATE_GRADIENT_STEPS = 300
#: Each round of greedy rounding moves many strata, so a few dozen are the most that occur.
ROUNDING_ROUNDS = 200
#: Bisections on the level of the worst term, which narrow it to a 4,000th.
LEVEL_BISECTIONS = 12
#: Bisections on the units to give back at once, which leave a 32nd of them to the rounds.
BULK_BISECTIONS = 5
#: A rounding that overspends is retried at budgets lower by these multiples of the excess.
BUDGET_CUTS = (2, 3, 5, 10, 30, 100)

# Sizes at which one method takes over from another.

#: Terms outside the largest block are what fills the Newton system. More are refused.
MOST_COUPLED_TERMS = 5_000
#: Up to this order, LAPACK solves a system before a sparse factorisation has started.
SMALL_SYSTEM = 150
#: Up to this order Cholesky's method, at half the work, is quicker however few the entries.
CHOLESKY_SYSTEM = 300
#: Up to this order LAPACK is also quicker, if more than the given share of the entries is filled.
MEDIUM_SYSTEM = 1_000
DENSE_SHARE = 1 / 8
#: A larger system whose rows are this many times as full as a domain's has a dense factor.
HEAVY_CROSSING = 12
#: With up to this many entries, dense products cost less than the overhead of sparse ones.
SMALL_MATRIX = 50_000
#: From this many coefficients in the average cell, a call to BLAS for each beats a sparse product.
LARGE_CELL = 2_000
#: From this many columns of coefficients, a square of them for each cell is costly.
WIDE_BLOCK = 32
#: BLAS then wins with up to this many terms for each column, while the matrix fits in 32 MB.
DENSE_TERMS_PER_COLUMN = 4
LARGEST_DENSE_MATRIX = 4_000_000
#: Sorting this many unit steps costs about as much as another bisection to have fewer.
SORTED_STEPS = 2_048
#: A round of giving back looks at this many of the least useful units, and more if many drop out.
SHORTLIST = 2_000
#: Of those that fit alone it tries this many together, and more for each that the last round took.
STEPS_TRIED = 300
TRIED_PER_TAKEN = 4
#: Free strata are solved afresh if the groups leave them this many of their dearest units.
LEFTOVER_UNITS = 8

# The knapsack.

#: Its first lists hold this many candidates, and each next try this many times more.
FIRST_CANDIDATES = 32
CANDIDATE_GROWTH = 8
#: Beside groups, free strata get this many times more, to make up for a large tie.
FREE_CANDIDATES_BESIDE_GROUPS = 4
#: From this mean size, groups are chosen before the free strata. Below it one knapsack is quicker.
LARGE_SIZE = 300
#: Up to this many free strata are then listed like groups.
FEW_FREE = 4
#: Up to this many strata, one knapsack gets a try as well if that ends without a proof.
SECOND_SEARCH_STRATA = 100
#: A range of α is then cut into this many, until each part has this many steps for each stratum.
ALPHA_CUTS = 12
ALPHA_STEPS = 24
#: At most this many ranges are followed for a group, which keeps its table within memory.
ALPHA_RANGES = 256
#: About this many unit steps at most make the free strata's hull.
FREE_HULL_STEPS = 100_000
#: The fixed cost of a round of array operations, and of a look at a list, in array elements.
ROUND_OVERHEAD = 1_000
LOOK_OVERHEAD = 20
#: Two stages list this many steps for each unit, and this many steps and pairs for each candidate.
STEPS_PER_UNIT = 4
STEPS_PER_CANDIDATE = 64
PAIRS_PER_CANDIDATE = 8
#: The slack is cut to a tenth at most this often to keep to those steps, and is then set to 0.
SLACK_CUTS = 11

# Domains that are solved alone.

#: The most strata in a domain. With more, a last unit is a small share of the domain's cost.
LARGEST_DOMAIN = 64
#: A size is tried if its rise is within this many of the domain's dearest units, and it is within
#: the second number of units from the centre. The best plan seldom rises by more than one unit.
DOMAIN_SLACK = 2
DOMAIN_REACH = 12
#: Each domain first keeps this many partial plans, and each next try this many times more.
FIRST_BEAM = 8
BEAM_GROWTH = 8
#: Other multipliers are tried while they promise to close this share of the gap.
REPRICING_GAIN = 0.02

# Tables of a few strata.

#: Up to this many strata and terms, a table is searched outright.
FEW_STRATA = 10
FEW_TERMS = 60
#: This many times as many plans as are kept get multipliers of their own.
FEW_CANDIDATES = 2
#: Newton's step moves at most this many multipliers, so that a set of them fits in an integer.
FEW_PRICED = 30

# Windows, for problems with terms.

#: The unit steps in each window, at an effort of 1. A short search comes first, since a better
#: plan narrows the window that a proof needs. The last can take a minute at its root.
WINDOW_STEPS = (120, 400, 2_000)
#: Decomposition bounds bring a proof within reach of smaller windows, and their cuts make large
#: ones slow. Such a window shrinks slowly with its slack, and is narrowed in smaller cuts.
DECOMPOSED_WINDOW_STEPS = (150, 300)
DECOMPOSED_WINDOW_CUT = 1.3
#: Up to this many strata, a gap that those leave is worth the wider, plain windows too.
STRATA_FOR_BOTH_WINDOWS = 30
#: If this many of the best listed plans all fail the exact check, HiGHS gets the window.
MOST_CHECKS = 50
#: Up to this many steps in a stratum, HiGHS does best with each as a binary variable.
NARROW_STRATUM = 24
#: With this many strata for each rate, it pays to branch on the units bought at a rate.
STRATA_PER_RATE = 3
#: HiGHS' sub-searches find the last unit or two. They stay quick on this many steps, if all are
#: binary, or on the second number if some belong to wide strata.
SUB_SEARCH_STEPS = 1_000
SUB_SEARCH_WIDE_STEPS = 300
#: A window is easy if HiGHS settled it within this share of its nodes.
EASY_SHARE = 0.1
#: HiGHS passes a checkpoint after each round of cuts at the root, and about four in a node.
ROOT_CHECKPOINTS = 200
CHECKPOINTS_PER_NODE = 8
#: A node or a checkpoint takes time in proportion to the model's entries, plus this many.
ENTRIES_OVERHEAD = 200
#: To start HiGHS takes as long as this many checkpoints, and one of those as this many pivots.
START_CHECKPOINTS = 10
PIVOTS_PER_CHECKPOINT = 3

#: Groups with limits: the most unit steps to list, which take about 400 MB; the steps listed at
#: first, if no budget bounds them; and each chain's first links, and the rounds that add more.
MOST_CHAIN_STEPS, FIRST_CHAIN_STEPS, FIRST_LINKS, LINK_ROUNDS = 10_000_000, 4_000, 12, 60
#: Chains with up to this many steps in all are listed whole, which is quicker than to try twice.
SHORT_CHAIN_STEPS = 500_000
#: With up to this many chains, a proof is pursued however small the gap.
FEW_CHAINS = 30
#: A chain is cut between two mixed links if they are over this many apart, which the first window
#: would not span, and if the link between them loses over this share of the objective. After the
#: cuts that `effort` buys, this many more may lead down to a part that needs none.
NEAR_LINKS, LOSS_TO_CUT, DIVING_CUTS = 30, 1e-3, 8
#: Up to so many integer programmes search a part, and each gets this many links on either side of
#: each group's mixture.
LINK_WINDOWS, LINKS_AROUND = 3, 4


def few_reach(strata: int) -> int:
    """Return how far from the centre to try the sizes of a few strata. The fewest fill no beam."""
    return 100 if strata > 3 else 500


def group_listing(candidates: int) -> int:
    """Return the array elements that listing one group's candidates may work through."""
    return 4_000_000 + 4_000 * candidates


@dataclass
class Ledger:
    """What is left of the work that all of a search's runs of HiGHS share.

    A limit on each run would not do, as runs repeat within searches that themselves repeat. The
    unit is one entry of a model at one checkpoint.
    """

    left: float = float("inf")


class Ledgers(NamedTuple):
    """The work left for finding any plan, and apart from it that for better plans and bounds."""

    finding: Ledger
    improving: Ledger


@dataclass(frozen=True)
class Work:
    """The limits that grow with `effort`. Each is an amount at an effort of 1, scaled."""

    effort: float

    def _scaled(self, amount: float) -> int:
        return int(amount * self.effort)

    def ledgers(self) -> Ledgers:
        """Return the work for all the runs of HiGHS in a search.

        Improving gets a second or two. Finding gets more, as without a plan the request is refused.
        """
        finding, improving = self.for_promises()._scaled(12_000_000), self._scaled(4_000_000)
        return Ledgers(Ledger(finding), Ledger(improving))

    def chain_cuts(self, chains: int) -> int:
        """Return how often chains are cut to raise the bound. Each cut solves two programmes."""
        overhead = 100
        return self._scaled(600 / (chains + overhead))

    def searches_part(self, turn: int, gap: float) -> bool:
        """Say whether, given a plan, one more part of the chains is worth a search."""
        return turn <= self._scaled(1) and gap * self.effort > 0.01

    def link_window(self, chains: int, turn: int) -> int:
        """Return how many links each integer programme in turn may choose among."""
        return 2 * chains + 50 + self._scaled((0, 500, 4_000)[turn])

    def piece_nodes(self, pieces: int) -> int:
        """Return the nodes for choosing the groups' pieces. Each passes over all of them."""
        overhead = 10_000
        return self._scaled(3_000_000 / (pieces + overhead)) + 1

    @property
    def candidates(self) -> int:
        """The number of candidates from which the knapsack's lists grow no more."""
        return self._scaled(2_048)

    def knapsack_states(self, items: int) -> int:
        """Return how many states may be extended by a list, so that the result fits in cache."""
        return max(1, self._scaled(300_000) // items)

    @property
    def knapsack_extensions(self) -> int:
        """The states that one knapsack may form in all."""
        return self._scaled(4_000_000)

    @property
    def hull_tries(self) -> tuple[tuple[int, int], ...]:
        """Each try at large groups: the states to form at a time, and the solves of free strata.

        The first only finds a plan.
        """
        first, solves = 2_000, 1 + self._scaled(8)
        return (first, 1), *((first + self._scaled(more), solves) for more in (20_000, 300_000))

    def group_branches(self, strata: int) -> int:
        """Return the cuts of groups. A dozen remove most of a gap; large tables afford fewer."""
        return self._scaled(min(12, 20_000 / strata))

    def reserve_branches(self, strata: int) -> int:
        """Return the secants of the reserve. Each takes a knapsack, so large tables get fewer."""
        return self._scaled(min(60, 4 + 40_000 / strata))

    def for_secants(self, strata: int) -> "Work":
        """Return the work for each of those. With many strata, the secants decide the gap."""
        return Work(self.effort * min(1, max(200 / strata, 0.01)))

    def for_rounding(self) -> "Work":
        """Return the work for a knapsack that only supplies one of several first plans."""
        return Work(self.effort / 8)

    def for_promises(self) -> "Work":
        """Return the work for finding any plan of the kind asked for, which is never skimped."""
        return Work(max(self.effort, 1.0))

    def for_feasibility(self) -> tuple["Work", "Work"]:
        """Return the work for two tries at any plan within the budget. A rounding usually fits."""
        return Work(0.0), self.for_promises()

    @property
    def strata_by_domain(self) -> int:
        """The most strata for which to solve domains alone."""
        return self._scaled(3_000)

    def domain_states(self, strata: int) -> int:
        """The partial plans that one sweep of the domains may keep, within memory."""
        return min(self._scaled(min(1_000 * strata, 500_000)), 1_000_000)

    @property
    def domain_levels(self) -> int:
        """The bisections on the worst term in which domains are solved alone."""
        return min(self._scaled(24), 60) + 1

    def repricings(self, strata: int) -> int:
        """Return the tries of other multipliers. Each solves all domains again."""
        return min(self._scaled(min(20, 12_000 / strata)), 200)

    @property
    def beams(self) -> list[int]:
        """The partial plans to keep in each search of a few strata, within memory."""
        widest = min(self._scaled(1_500), 20_000)
        return [width for width in (16, 128) if width < widest] + [widest] * (widest > 0)

    @property
    def goes_beyond_beams(self) -> bool:
        """Whether HiGHS gets what those leave open. That takes seconds, to close a tiny gap."""
        return self.effort > 1

    def window_steps(self, steps: int) -> int:
        """Return the size of a window, which must fit in memory however great the effort."""
        return min(self._scaled(steps), 20_000)

    def strata_without_proof(self, gap: float) -> int:
        """Return the most strata for which to search a window that can prove nothing.

        Beyond a few dozen that takes seconds, too long for a small gap. Beyond hundreds, rounding
        errors average out.
        """
        return self._scaled(800 if gap * self.effort > SMALL_GAP else 40)

    @property
    def enumeration(self) -> int:
        """The numbers to list: about the time that HiGHS takes to start, and within memory."""
        return min(self._scaled(1_000_000), 30_000_000)

    def milp_nodes(self, strata: int, entries: int) -> int:
        """Return HiGHS' nodes. With under 30 strata, more of them usually end in a proof."""
        return max(self._scaled(200_000 * max(1, 30 / strata) / (entries + ENTRIES_OVERHEAD)), 1)

    def quota_rounds(self, steps: int) -> int:
        """Return HiGHS' rounds of cuts beside quotas, whose long rows make each round slow."""
        return self._scaled(20 + 10_000_000 / (steps + 1) ** 2)

    @property
    def milp_solves(self) -> int:
        """How often HiGHS may run on one window, after plans that fail the exact check."""
        return min(self._scaled(20), 100) + 1

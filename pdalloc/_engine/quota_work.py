"""The limits on work of the solvers for quotas. What `work` says of its own holds for these."""

# In fractions.

#: The interior-point method usually takes 10 to 40.
INTERIOR_STEPS = 150
#: After a step this much shorter than Newton's, it looks for a proof that the limits conflict.
SHORT_STEP = 0.3
#: The first sizes are raised toward the minimums this often, as bounds may stop some of them.
FIRST_RAISES = 4
#: It works out its bound only from this relative gap on, as that costs a third of a step.
NEAR_OPTIMUM = 1e-6
#: Each projection onto the limits squares what is missed, so that two or three are enough.
PROJECTIONS = 4

# In whole numbers.

#: A round of repair tries this many moves in turn, and one more for each row at stake. Then it is
#: quicker to score them all afresh.
MOVES_PER_ROUND = 100
#: The rounds of a repair, and those that may end in higher penalties: by then they have grown
#: far past the cost of any move, and the search is going round in circles.
REPAIR_ROUNDS = 200
BREAKOUTS = 40
#: After this many, the strata of the rows that are still broken join those that may move.
BREAKOUTS_PER_SHORTLIST = 10
#: Up to this many strata, the limits often rule out enough for all plans to be listed.
LISTED_STRATA = 20
#: After a failed repair, limits get room for this many units more in each stratum, in turn.
ROUNDING_ROOM = (0.1, 0.25, 0.5)
#: Each bisection on the level of the worst term is a whole repair, so there are fewer.
QUOTA_LEVEL_BISECTIONS = 6
#: Windows cannot narrow down strata whose score is flat. With more of them, HiGHS only cycles.
FLAT_STRATA_IN_WINDOW = 10
#: A first plan with a gap above this is hemmed in by quotas, far from any window.
WIDE_GAP = 0.01
#: HiGHS gets this many times the nodes to find a first plan, without which the request is refused,
#: or to close such a gap on a table that is small enough to list.
URGENT_NODES = 10
#: The sets of quotas that are tried to narrow a conflict down: enough for a dozen among hundreds.
#: Without a proof each try is a long search, and gets no proof either.
CONFLICT_TRIES = 100
DOUBTFUL_TRIES = 8
#: The quotas of a conflict for which a nearest value is sought, until one has it.
CHANGES_TRIED = 4


def repair_shortlist(strata: int, rows: int) -> int:
    """Return how many strata may move in a repair.

    A row's rounding error grows as the root of its strata, which makes about √(strata·rows) units
    over all rows, half of them on the wrong side. Each row needs a stratum besides, and a few
    hundred cost nothing.
    """
    return 600 + int((strata * rows) ** 0.5 / 2) + rows

"""Every tolerance of the engine, with its reason. All are relative unless they say otherwise.

The first group is a ladder, from what arithmetic can deliver up to what is promised. Each
solver works a rung or two below the promise that rests on it.
"""

#: A few units in the last place of a double. Numbers this close are the same number.
LAST_PLACE = 1e-15
#: The rounding error of a long sum. A root is found, and a running total trusted, to this.
SUM_ERROR = 1e-14
#: A tenth of `TOLERANCE`: a difference that a solver may ignore, as the certificate will.
NEGLIGIBLE = 1e-13
#: Budgets, targets and ties hold to this, so that three units at 1.1 fit a budget of 3.3.
TOLERANCE = 1e-12
#: A continuous solver stops at this duality gap, which leaves room to repair its plan.
CONVERGED = 1e-11
#: An integer search stops at this gap, well inside `PROVED`.
SEARCH_GAP = 1e-10
#: A plan this close to its bound is called optimal.
PROVED = 1e-9
#: Fractional sizes keep quotas to this. Quotas can leave no room at all, as exact ones do, and an
#: iteration then only approaches them.
FRACTION_TOLERANCE = 1e-9
#: A quota's value in fractions is rounded to this many digits, which is within that tolerance.
FRACTION_DIGITS = 10

#: A bracket on a rule's factor is widened by this, so that no tie straddles one of its ends.
TIE_MARGIN = 100 * TOLERANCE
#: A quantity that is only safe on one side is moved this far that way, beyond any rounding error.
SAFETY = 1e-9
#: For an iteration whose error enters a plan's value squared: the tangents of a random cost, a
#: Newton direction, or a multiplier near the maximum of its dual.
HALF_PRECISION = 1e-8
#: For a multiplier that only centres a search. The search's bound holds for any multiplier.
COARSE = 1e-4
#: A gap below this is what rounding alone leaves, and is not worth a long search without a proof.
SMALL_GAP = 1e-4
#: A bisection on the worst term stops at this gap, as whole numbers seldom differ by less.
LEVEL_GAP = 1e-6
#: Costs on a grid are compared with this share of a step to spare, for their rounding error.
GRID_MARGIN = 1e-6

#: HiGHS holds rows, whole numbers and the objective to about this, in the model's own units.
HIGHS_TOLERANCE = 1e-6
#: Rows for HiGHS are loosened by this, and its bound lowered, so that its tolerance cuts no plan.
HIGHS_MARGIN = 10 * HIGHS_TOLERANCE
#: Coefficients for HiGHS are capped at this, as it refuses models with far larger ones.
HIGHS_LARGEST = 1e12

#: A bound that nearly cancels is held to `CONVERGED` times this share of the sums that form it.
#: The product is `SUM_ERROR`, and nothing finer can be seen.
CANCELLATION = SUM_ERROR / CONVERGED
#: No first multiplier is below this share of the largest, as the barrier needs positive ones.
LEAST_MULTIPLIER = 1e-9
#: A stratum is fixed at its upper bound if a limit lets it fall short by less than this share.
PINNED = 1e-10
#: Only limits whose allowance is below this share of their scale are searched for such strata.
NEAR_CENSUS = 10 * PINNED
#: The margins by which a repair overshoots a limit, in turn. The last takes the upper bounds.
REPAIR_MARGINS = (LAST_PLACE, NEGLIGIBLE, CONVERGED, HALF_PRECISION, 1.0)
#: Remainders that agree to this many decimals are tied: sizes in millions carry no more.
REMAINDER_DECIMALS = 9
#: Rates are tried as multiples of 1, 0.1 and so on, to this many decimals: beyond any currency.
GRID_DECIMALS = 4
#: In grid steps, a rate must be below this for sums of rates to be exact in a double.
LARGEST_ON_GRID = 1e12

#: Stands in for a slack of 0 in a divisor, as a share of the row's scale. It leaves the quotient
#: room to be multiplied by coefficients.
NO_SLACK = 1e-100
#: Stands in for 0 in any other divisor. It is absolute, and far below any real quantity.
TINY = 1e-250
#: A multiplier this many times its guess, or as many times smaller, counts as infinite or as 0.
EXTREME = 1e40

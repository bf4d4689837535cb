"""Choosing the boundaries of strata together with their sample sizes.

The frame is reduced to *atoms*: the occupied cells of a fine grid, with sums that add up. Any
stratum that may be built is a set of atoms, and a stratification is a `tree` of cuts for each
group of cells.

Give each variance a multiplier λ, in units of cost. The Lagrangian ``cost + Σ λ·variance`` is then
a sum over strata, and each stratum's summand, at its best whole n, follows from its atoms' sums
(`pricing`). So its least value over *all* stratifications is a shortest path: dynamic programming
finds it along one column (`intervals`) and among rectangles on a grid of two (`rectangles`), and
`growing` improves a tree in any number. Less what the multipliers charge for the limits, that
least value is a lower bound, by weak duality (`goal`). A quota's multiplier changes the price of a
unit in its cells (`tolls`).

`search` adjusts the multipliers, and hands the stratifications that it meets to the engine, which
finds their sizes. Where one multiplier leaves a gap, `closing` searches what the bound leaves open.
"""

"""The solvers. They see only arrays, and return a plan with a bound on the best possible.

The map
-------
``problem``        what can be asked, and the `Solution` that comes back
``refusals``       why a problem gets no plan
``solve``          which solver runs
``conflicts``      which quotas conflict, and the nearest value that works
``spare_money``    what to aim for next, where quotas leave part of a budget unused
``certify``        the one check of a plan, and its status and gap
``term_matrix``    the variance terms as one matrix; ``matrix_forms`` stores it
``tolerances``     every tolerance
``work``           the limits on work, and what `effort` buys; with quotas, also ``quota_work``
``continuous/``    sizes that may be fractions: optima, and their multipliers
``integer/``       whole sizes, found near those optima
``chains/``        groups that keep their rules, beside variance limits or quotas
``clusters/``      two stages with one take in each stratum, by size or not

Why the bound is valid
----------------------
A solver may find its plan in any way, since `certify` checks it afresh. What must be argued is
the bound, and every bound comes from this chain.

1. *Weak duality.* Add each limit to the objective, times a multiplier of at least 0. On a
   feasible plan this adds nothing positive, so the least value of the sum, the Lagrangian, is a
   bound. A worst term is replaced by a weighted mean of the terms, and a shortfall by at most 1
   times itself; neither raises the objective. That holds for any multipliers, so stopping an
   iteration early can only weaken it. The budget's own term is left out where water filling has
   spent it, or more would not help; the tolerance on the budget then moves the bound by far less
   than a proof allows. See ``continuous/dual_newton``.
2. *Separation.* The Lagrangian is a constant plus ``Σ (weight/n + μ·rate·n)``, with one convex
   summand for each stratum. So its minimum is found exactly, in fractions
   (``continuous/water_filling``) and in whole numbers (``integer/lagrangian``). A group that
   follows a rule, or a stratum of two stages, is one summand, whose minimum takes a search.
   So is a domain that keeps its own limits unpriced, which raises the minimum
   (``integer/by_domain``).
3. *The window.* A feasible plan's objective is at least that minimum, plus how far each of its
   strata raises its own summand. So a better plan than the one in hand has every size close to
   the minimum's, and the least rise outside a window bounds all the plans that leave it.
4. *The search.* Inside the window, a knapsack, a list of all plans, or an integer programme
   finds the best plan, or reports the least bound among the parts that it gave up. The bound on
   all plans is the smaller of the bounds inside and outside.
   A beam search bounds each partial plan that it gives up by steps 1 and 2, applied to the strata
   that remain. See ``integer/core_search``, ``integer/window_search`` and ``integer/few_strata``.
5. *Relaxing and branching.* A random cost is replaced by separable ones that never overstate
   it, so no feasible plan is lost (``continuous/chance``, ``integer/branch_on_reserve``). Where
   plans are split into cases, the bound is the least over the cases. The only restriction is
   that strata which a limit leaves no real choice are pinned (``continuous/with_terms``).

The argument is carried out in floating point, with the margins that ``tolerances`` names. One
step rests on other code: the bound that HiGHS reports for an integer programme.
"""

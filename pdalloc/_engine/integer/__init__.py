"""Solvers for whole sizes. They start from the multipliers of a continuous optimum.

A rule               ``divisor_method``, and ``exact_size`` for the units left over
One objective        ``one_objective``, by ``divisor_method`` or by ``budget_knapsack``, under
                     ``branch_on_groups`` or ``branch_on_reserve``
Large groups         ``large_groups`` lists the sizes in ``alpha_ranges``, and picks among them by
                     ``hull_search``
Two stages           ``two_stage``
The knapsack itself  ``candidates`` lists sizes, ``knapsack`` picks among them, and
                     ``core_search`` lengthens the lists until the pick is proved
Variance terms       ``with_terms`` starts from ``rounding``; ``window_search`` then hands a
                     ``window`` to ``enumeration``, or to ``milp`` and ``highs``
Small domains        ``by_domain`` finds decomposition bounds first, by ``domain_search`` and
                     ``repricing``
Few strata           ``few_strata`` searches the whole table
Quotas               ``with_quotas`` starts from ``repair``, and goes on to windows or ``secants``

All that prove anything rest on ``lagrangian``.
"""

"""Solvers for sizes that may be fractions. Nothing here imports the integer solvers.

``relaxation``     the way in: an optimum, its bound and its multipliers
``water_filling``  one objective and one budget
``groups``         the same, where groups of strata follow a rule
``with_terms``     variance limits and soft terms, by ``dual_newton`` and ``newton_system``
``with_quotas``    any objective within quotas, by ``interior_point`` and ``quota_system``; their
                   Lagrangian is in ``quota_rows``
``chance``         a random cost, as a sequence of any of those
``two_stage``      primary units and their elements
``multiplier``     bisection on the multiplier of a budget
"""
